use std::time::Duration;

use engine::PacketType;

use crate::{error, rig};

pub fn hex(text: &str) -> Vec<u8> {
    let digits: String = text.split_whitespace().collect();
    (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}

fn frame(to: u32, from: u32) -> Vec<u8> {
    hex(&format!("0200{to:08x} 0200{from:08x} 0800 abcd"))
}

#[test]
fn headers_are_added_rewritten_and_mirrored() {
    let mut rig =
        rig("a :: Feed -> e :: EtherEncap(0x0800, 2:0:0:0:0:1, 2:0:0:0:0:2) -> out :: Collect;
        b :: Feed -> EtherRewrite(2:0:0:0:0:3, 2:0:0:0:0:4) -> EtherMirror -> out");
    rig.feed("a", [[0xab, 0xcd]]);
    rig.write("e.dst", "2:0:0:0:0:a");
    rig.feed("a", [[0xab, 0xcd]]);
    rig.feed("b", [frame(8, 9), vec![0; 13]]);
    assert_eq!(rig.take("out"), [frame(2, 1), frame(10, 1), frame(3, 4)]);
    assert_eq!([rig.read("e.dst"), rig.read("e.ethertype")], ["02-00-00-00-00-0A", "2048"]);
    assert_eq!(rig.drops("no Ethernet header"), 1);
}

#[test]
fn a_host_filter_sets_the_type_that_drop_broadcasts_reads() {
    let mut rig = rig(
        "in :: Feed -> HostEtherFilter(2:0:0:0:0:1, true) -> d :: DropBroadcasts -> out :: Collect;
        d[1] -> groups :: Collect",
    );
    let to = |address: &str| hex(&format!("{address} 020000000002 0800"));
    rig.feed("in", [frame(1, 2), frame(3, 2), frame(1, 1), to("ffffffffffff"), to("01005e000001")]);
    assert_eq!(rig.take("out"), [frame(1, 2)]);
    let types = rig.take_with("groups", |packet| packet.packet_type());
    assert_eq!(types, [PacketType::Broadcast, PacketType::Multicast]);
    assert_eq!([rig.drops("for another host"), rig.drops("sent by this host")], [1, 1]);
    assert_eq!(rig.read("d.drops"), "2");
}

#[test]
fn tags_stack_and_leave_the_network_mark_true() {
    let mut rig = rig("in :: Feed -> v :: VLANEncap(VLAN_ID 5, VLAN_PCP 2) -> VLANEncap(7, ETHERTYPE 0x88a8) -> t :: Tee -> tagged :: Collect;
        t[1] -> VLANDecap -> VLANDecap(ETHERTYPE 0x88a8) -> VLANDecap -> VLANEncap(ANNO, NATIVE_VLAN 6) -> again :: Collect");
    rig.feed_with("in", [frame(1, 2)], |packet| packet.set_network(14));
    let tagged =
        rig.take_with("tagged", |packet| (packet.data()[12..].to_vec(), packet.network().to_vec()));
    assert_eq!(tagged, [(hex("88a80007 81004005 0800 abcd"), hex("abcd"))]);
    rig.write("v.vlan_id", "6");
    rig.feed("in", [frame(1, 2)]);
    assert_eq!(
        rig.take("again"),
        [hex("020000000001 020000000002 81004005 0800 abcd"), frame(1, 2)]
    );
    assert_eq!(rig.read("v.vlan_tci"), "16390");
    assert!(error("Feed -> SetVLANAnno(VLAN_ID 4096) -> Collect").contains("0 to 4095"));
}

const SWITCH: &str = "s :: EtherSwitch(TIMEOUT 10);
    i0 :: Feed -> [0]s[0] -> o0 :: Collect; i1 :: Feed -> [1]s[1] -> o1 :: Collect; i2 :: Feed -> [2]s[2] -> o2 :: Collect";

#[test]
fn a_switch_floods_learns_follows_a_move_and_forgets() {
    let mut rig = rig(SWITCH);
    let send = |rig: &mut engine::testing::Rig, input, frame| {
        rig.feed(input, [frame]);
        ["o0", "o1", "o2"].map(|output| rig.take(output).len())
    };
    assert_eq!(send(&mut rig, "i0", frame(2, 1)), [0, 1, 1]);
    assert_eq!(send(&mut rig, "i1", frame(1, 2)), [1, 0, 0]);
    assert_eq!(send(&mut rig, "i1", frame(2, 3)), [0, 0, 0]);
    assert_eq!(send(&mut rig, "i2", frame(2, 1)), [0, 1, 0]);
    rig.reload(&SWITCH.replace("10", "20")).unwrap();
    assert_eq!(send(&mut rig, "i1", frame(1, 2)), [0, 0, 1]);
    assert_eq!(
        rig.read("s.table"),
        "02-00-00-00-00-01 2\n02-00-00-00-00-02 1\n02-00-00-00-00-03 1\n"
    );
    rig.run_for(Duration::from_secs(21));
    assert_eq!(send(&mut rig, "i1", frame(1, 2)), [1, 0, 1]);
    rig.write("s.timeout", "0");
    assert_eq!(send(&mut rig, "i0", frame(2, 1)), [0, 1, 1]);
}

#[test]
fn a_flood_of_addresses_evicts_no_live_station() {
    let mut rig = rig(SWITCH);
    rig.feed("i2", [frame(0, 0)]);
    for first in (1..100_000).step_by(500) {
        rig.feed("i0", (first..first + 500).map(|station| frame(1, station)));
    }
    assert!((60_000..66_000).contains(&rig.read("s.table").lines().count()));
    rig.feed("i0", [frame(0, 1)]);
    assert_eq!([rig.take("o1").len(), rig.take("o2").len()], [0, 1]);
}

#[test]
fn frames_cut_at_every_length_are_accounted_for() {
    let whole = [
        crate::arp::request(1),
        crate::arp::reply(7, 7),
        crate::ip6::solicitation(),
        crate::ip6::datagram(1),
    ];
    let elements = [
        "EtherMirror",
        "VLANEncap(1)",
        "VLANDecap(ETHERTYPE 0x0806)",
        "HostEtherFilter(2:0:0:0:0:1, OFFSET 9)",
        "ARPResponder(0/0 2:0:0:0:0:1)",
        "ARPPrint(ETHER true)",
        "CheckIP6Header",
        "CheckIP6Header(OFFSET 14)",
        "GetIP6Address(24)",
        "DecIP6HLIM",
        "ICMP6Error(::1, 3, 0)",
        "IP6NDAdvertiser(::/0 2:0:0:0:0:1)",
        "[1]q :: ARPQuerier(1.0.0.1, 2:0:0:0:0:1); Feed -> q",
        "[1]q :: IP6NDSolicitor(::1, 2:0:0:0:0:1); Feed -> q",
    ];
    for element in elements {
        let mut rig = rig(&format!("in :: Feed -> {element} -> Collect"));
        for (packet, mark) in whole.iter().flat_map(|packet| [(packet, 0), (packet, 14)]) {
            rig.feed_with("in", (0..=packet.len()).map(|length| &packet[..length]), |cut| {
                cut.set_network(mark)
            });
        }
        assert!(rig.router().accounts().is_balanced(), "{element}");
    }
}
