//! A chain that is fused does what it does while it is watched, when nothing is fused.

use std::net::Ipv4Addr;

use engine::testing::Rig;
use engine::{Packet, PacketType, anno};
use fastrand::Rng;
use wire::{Ipv4, ipv4};

use crate::rig;

const HANDLERS: [&str; 4] = ["check.count", "check.drop_details", "broadcasts.drops", "ttl.drops"];

/// The router's path, with some elements left out or set otherwise. Failures join the others.
fn graph(random: &mut Rng) -> String {
    let choices: [&[&str]; 11] = [
        &["Paint(1)", "Paint(2)", "Paint(2, 21)", "Null"],
        &["Strip(14)", "Strip(14)", "Strip(14)", "Strip(4) -> Strip(10)"],
        &["check :: CheckIPHeader", "check :: CheckIPHeader(BADSRC 10.0.0.7)"],
        &["", "", "", "", "StripIPHeader", "Unstrip(2)"],
        &["broadcasts :: DropBroadcasts"],
        &["tee :: PaintTee(3)", "tee :: PaintTee(2)", "tee :: PaintTee(2, 21)", ""],
        &["IPGWOptions(192.0.2.1)", ""],
        &["FixIPSrc(192.0.2.1)", ""],
        &["ttl :: DecIPTTL", "ttl :: DecIPTTL", "ttl :: DecIPTTL(MULTICAST false)"],
        &["IPFragmenter(100)", "IPFragmenter(1500)", ""],
        &["EtherEncap(0x0800, 2:0:0:0:0:1, 2:0:0:0:0:2)", ""],
    ];
    let chain = choices.iter().map(|each| each[random.usize(..each.len())]);
    let chain = Vec::from_iter(chain.filter(|it| !it.is_empty())).join(" -> ");
    let mut text = format!("in :: Feed -> {chain} -> out :: Collect;");
    for name in ["check", "broadcasts", "ttl", "tee"] {
        if chain.contains(&format!("{name} ::")) && (name == "tee" || random.bool()) {
            text += &format!("{name}[1] -> out;");
        }
    }
    text
}

/// One in `rarity` is unusual. Its first byte tells [`annotate`] how.
fn frame(random: &mut Rng, rarity: u32) -> Vec<u8> {
    let oddity = if random.u32(..rarity) == 0 { random.u8(1..12) } else { 0 };
    let (source, destination) = (Ipv4Addr::new(10, 0, 0, 6), random.u32(..).into());
    let payload = if oddity == 4 { 200 } else { random.u16(8..60) };
    let header = ipv4::header(source, destination, ipv4::UDP, 0, random.u8(2..), payload);
    let mut frame = [&[oddity; 14][..], &header].concat();
    frame.resize(frame.len() + usize::from(payload) + random.usize(..3), 1);
    let mut ip = Ipv4::new(&mut frame[14..]).unwrap();
    ip.set_fragment(0);
    match oddity {
        5 => ip.set_ttl(random.u8(..2)),
        6 => ip.set_version_and_length(0x46),
        7 => ip.set_source(Ipv4Addr::new(10, 0, 0, 7)),
        8 => ip.set_total_len(random.u16(..100)),
        _ => {}
    }
    // Half the checksums are those at which an update carries, or nearly.
    ip.fill_checksum();
    if random.bool() {
        let wanted = [0, 1, 0xfefe, 0xfeff, 0xff00, 0xfffe][random.usize(..6)];
        ip.set_id(!wire::checksum::update(!ip.checksum(), wanted, 0));
        ip.fill_checksum();
    }
    match oddity {
        9 => frame[24] ^= 1,
        10 => frame.truncate(random.usize(1..40)),
        _ => {}
    }
    frame
}

fn annotate(packet: &mut Packet) {
    match packet.data()[0] {
        1 => packet.set_packet_type(PacketType::Broadcast),
        2 => packet.set_anno(anno::FIX_IP_SRC, 1_u8),
        3 => packet.set_anno(anno::PAINT, 3_u8),
        11 => packet.set_packet_type(PacketType::OtherHost),
        _ => {}
    }
}

fn outcome(rig: &mut Rig, frames: &[Vec<u8>]) -> (Vec<String>, [String; 4], String) {
    rig.feed_with("in", frames, annotate);
    let sent = rig.take_with("out", |packet| {
        let marks = [packet.mac_offset(), packet.network_offset(), packet.transport_offset()];
        format!("{:?} {marks:?} {:?}", packet.data(), packet.annotations())
    });
    (sent, HANDLERS.map(|path| rig.read(path)), format!("{:?}", rig.router().accounts()))
}

#[test]
fn bytes_annotations_order_and_counts_are_those_of_the_elements_one_by_one() {
    let (mut random, mut sent) = (Rng::with_seed(1), 0);
    for _ in 0..150 {
        let graph = graph(&mut random);
        let (mut fused, mut watched) = (rig(&graph), rig(&graph));
        let _profiler = watched.router().profile();
        for round in 0..12 {
            if round == 10 {
                fused.write("ttl.active", "false");
                watched.write("ttl.active", "false");
            }
            let (count, rarity) = (random.usize(6..24), [3, 15, 1000][random.usize(..3)]);
            let frames = Vec::from_iter((0..count).map(|_| frame(&mut random, rarity)));
            let expected = outcome(&mut watched, &frames);
            assert_eq!(outcome(&mut fused, &frames), expected, "{graph}");
            sent += expected.0.len();
        }
    }
    assert!(sent > 20_000, "{sent}");
}
