//! Each edit gives the frame that is built afresh from the changed fields.

use detent_rules::action::{Program, Progress, Stop};
use detent_rules::file::parse_action;
use detent_rules::generate::{self, Repertoire, Rng};

use crate::packet::{ICMP, ICMPV6, Kind, Packet, SCTP, TCP, UDP, checksum, crc32c};

/// Where a packet keeps a field, if it has it.
type Place = fn(&mut Packet) -> Option<&mut u128>;

fn is_arp(packet: &Packet) -> bool {
    matches!(packet.kind, Kind::Arp | Kind::Rarp)
}

fn has_ports(packet: &Packet) -> bool {
    [TCP, UDP, SCTP].into_iter().any(|protocol| packet.has(protocol))
}

const FIELDS: &[(&str, u32, Place)] = &[
    ("eth_src", 48, |it| Some(&mut it.macs[0])),
    ("eth_dst", 48, |it| Some(&mut it.macs[1])),
    ("ip_dscp", 6, |it| Some(&mut it.dscp)),
    ("nw_ecn", 2, |it| Some(&mut it.ecn)),
    ("ipv6_label", 20, |it| Some(&mut it.label)),
    ("ip_src", 32, |it| (it.kind == Kind::V4).then_some(&mut it.addresses[0])),
    ("ip_dst", 32, |it| (it.kind == Kind::V4).then_some(&mut it.addresses[1])),
    ("ipv6_src", 128, |it| (it.kind == Kind::V6).then_some(&mut it.addresses[0])),
    ("ipv6_dst", 128, |it| (it.kind == Kind::V6).then_some(&mut it.addresses[1])),
    ("tp_src", 16, |it| has_ports(it).then_some(&mut it.ports[0])),
    ("tp_dst", 16, |it| has_ports(it).then_some(&mut it.ports[1])),
    ("tcp_src", 16, |it| it.has(TCP).then_some(&mut it.ports[0])),
    ("tcp_dst", 16, |it| it.has(TCP).then_some(&mut it.ports[1])),
    ("udp_src", 16, |it| it.has(UDP).then_some(&mut it.ports[0])),
    ("udp_dst", 16, |it| it.has(UDP).then_some(&mut it.ports[1])),
    ("sctp_src", 16, |it| it.has(SCTP).then_some(&mut it.ports[0])),
    ("sctp_dst", 16, |it| it.has(SCTP).then_some(&mut it.ports[1])),
    ("icmp_type", 8, |it| Some(&mut it.icmp[0])),
    ("icmp_code", 8, |it| Some(&mut it.icmp[1])),
    ("icmpv4_type", 8, |it| it.has(ICMP).then_some(&mut it.icmp[0])),
    ("icmpv6_code", 8, |it| it.has(ICMPV6).then_some(&mut it.icmp[1])),
    ("arp_op", 16, |it| Some(&mut it.arp_op)),
    ("arp_spa", 32, |it| is_arp(it).then_some(&mut it.addresses[0])),
    ("arp_tpa", 32, |it| is_arp(it).then_some(&mut it.addresses[1])),
    ("arp_sha", 48, |it| Some(&mut it.arp_macs[0])),
    ("arp_tha", 48, |it| Some(&mut it.arp_macs[1])),
];

fn program(actions: &str) -> Program {
    parse_action(actions).unwrap().program().clone()
}

#[track_caller]
fn assert_edit(actions: &str, before: &Packet, after: &Packet) {
    let mut frame = before.frame();
    assert_eq!(program(actions).run(0, &mut frame), Progress::Finished);
    assert_eq!(frame, after.frame(), "{actions} on {before:?}");
}

#[test]
fn the_checksums_of_these_tests_give_the_published_values() {
    // RFC 1071, section 3, and RFC 3720, appendix B.4.
    assert_eq!(checksum(&[0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7]), !0xddf2);
    assert_eq!(crc32c(&[0; 32]).to_le_bytes(), [0xaa, 0x36, 0x91, 0x8a]);
}

#[test]
fn setting_a_field_changes_it_and_its_checksums_and_nothing_else() {
    let rng = &mut Rng::with_seed(1);
    for &(name, bits, place) in FIELDS {
        let mut changed = 0;
        for _ in 0..1000 {
            let (before, all) = (Packet::random(rng), u128::MAX >> (128 - bits));
            let (value, mask) = (rng.u128(..=all), if rng.bool() { all } else { rng.u128(..=all) });
            let mut after = before.clone();
            if let Some(field) = place(&mut after) {
                *field = *field & !mask | value & mask;
            }
            assert_edit(&format!("set_field:{value:#x}/{mask:#x}->{name}"), &before, &after);
            changed += usize::from(before.frame() != after.frame());
        }
        assert!(changed > 10, "{name} changed {changed} frames");
    }
}

#[test]
fn a_udp_checksum_never_becomes_zero_or_ceases_to_be() {
    let (program, before) = (program("mod_tp_dst:81"), Packet::plain(Kind::V4, UDP));
    let mut sums = Vec::new();
    for port in 0..=0xffff {
        let packet = Packet { ports: [port, 80], ..before.clone() };
        let mut frame = packet.frame();
        assert_eq!(program.run(0, &mut frame), Progress::Finished);
        assert_eq!(frame, Packet { ports: [port, 81], ..packet }.frame());
        sums.push([frame[40], frame[41]]);
    }
    assert!(sums.contains(&[0xff; 2]) && !sums.contains(&[0; 2]));
    let bare = Packet { has_udp_checksum: false, ..before };
    assert_edit(
        "mod_nw_dst:0.0.0.9",
        &bare,
        &Packet { addresses: [bare.addresses[0], 9], ..bare.clone() },
    );
}

#[test]
fn a_wrong_checksum_stays_wrong() {
    for protocol in [TCP, UDP, SCTP] {
        let before = Packet::plain(Kind::V4, protocol);
        let after = Packet { ports: [4000, 9], ..before.clone() };
        let [mut frame, mut expected] = [before.frame(), after.frame()];
        [&mut frame, &mut expected].into_iter().for_each(|it| *it.last_mut().unwrap() ^= 1);
        assert_eq!(program("mod_tp_dst:9").run(0, &mut frame), Progress::Finished);
        assert_eq!(frame, expected);
    }
}

#[test]
fn the_ttl_is_set_and_lowered_until_it_would_be_zero() {
    let rng = &mut Rng::with_seed(2);
    for _ in 0..2000 {
        let (before, ttl) = (Packet::random(rng), rng.u128(..256));
        assert_edit(&format!("mod_nw_ttl:{ttl}"), &before, &Packet { ttl, ..before.clone() });
        if before.is_ip() && before.ttl < 2 {
            let progress = program("dec_ttl").run(0, &mut before.frame());
            assert_eq!(progress, Progress::Stopped(Stop::TtlExpired));
        } else {
            let after = Packet { ttl: before.ttl.wrapping_sub(1), ..before.clone() };
            assert_edit("dec_ttl", &before, &after);
        }
    }
}

#[test]
fn tags_are_pushed_set_and_popped_at_the_outside() {
    let (c, s) = (0x8100, 0x88a8);
    let two = [(s, 0x7005), (c, 0x2009)];
    type Tags<'a> = &'a [(u16, u16)];
    let cases: [(&str, Tags, Tags); 12] = [
        ("push_vlan:0x8100", &[], &[(c, 0)]),
        ("push_vlan:0x88a8,set_field:4103->vlan_vid", &[(c, 0x7005)], &[(s, 0x6007), (c, 0x7005)]),
        ("mod_vlan_vid:7", &[], &[(c, 7)]),
        ("mod_vlan_vid:7", &two, &[(s, 0x7007), two[1]]),
        ("mod_vlan_pcp:5", &[], &[(c, 0xa000)]),
        ("mod_vlan_pcp:4", &two, &[(s, 0x9005), two[1]]),
        ("set_field:0x3008->vlan_tci", &[(c, 0xe001)], &[(c, 0x2008)]),
        ("load:0->NXM_OF_VLAN_TCI[0..1]", &[(c, 0xe007)], &[(c, 0xe004)]),
        ("set_field:0->vlan_tci", &two, &two[1..]),
        ("pop_vlan", &two, &two[1..]),
        ("strip_vlan,strip_vlan", &two, &[]),
        ("pop_vlan", &[], &[]),
    ];
    let rng = &mut Rng::with_seed(3);
    for (actions, before, after) in cases {
        let packet = Packet::random(rng);
        let [before, after] =
            [before, after].map(|it| Packet { tags: it.into(), ..packet.clone() });
        assert_edit(actions, &before, &after);
    }
}

#[test]
fn a_packet_that_is_cut_short_keeps_all_above_its_tags() {
    let rng = &mut Rng::with_seed(4);
    let all = String::from_iter(FIELDS[2..].iter().map(|it| format!("set_field:1->{},", it.0)));
    let above_link = program(&(all + "mod_nw_ttl:9,dec_ttl"));
    for _ in 0..300 {
        let whole = Packet { padding: 0, ..Packet::random(rng) }.frame();
        for length in 0..whole.len() {
            let mut frame = whole[..length].to_vec();
            assert_eq!(above_link.run(0, &mut frame), Progress::Finished);
            assert_eq!(frame, whole[..length]);
        }
    }
}

#[test]
fn no_damaged_frame_makes_a_program_panic_or_lose_bytes() {
    let rng = &mut Rng::with_seed(5);
    for _ in 0..30_000 {
        let mut frame = Packet::random(rng).frame();
        for _ in 0..rng.usize(..4) {
            let at = rng.usize(12..frame.len());
            frame[at] = rng.u8(..) >> rng.u8(..8);
        }
        frame.truncate(rng.usize(..300));
        let before = frame.len();
        let _ = generate::program(rng, &Repertoire::default(), 6).run(0, &mut frame);
        assert!(frame.len().abs_diff(before).is_multiple_of(4));
    }
}
