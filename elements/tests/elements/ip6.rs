//! The expected frames are what Click writes for the same input.

use std::net::Ipv6Addr;

use engine::anno;

use crate::ethernet::hex;
use crate::{error, rig};

const A: &str = "20010db8000000000000000000000001";
const B: &str = "20010db80000000000000000aabbcc02";
const ROUTER: &str = "20010db8000000000000000000000009";

pub fn datagram(hop_limit: u8) -> Vec<u8> {
    hex(&format!("61234567 0009 11 {hop_limit:02x} {A} {B} 010203040506070809"))
}

pub fn solicitation() -> Vec<u8> {
    hex(&format!(
        "3333ffbbcc02 020000000005 86dd 60000000 0020 3aff {ROUTER} ff0200000000000000000001ffbbcc02
         8700d8a2 00000000 {B} 0101020000000005"
    ))
}

fn with(mut packet: Vec<u8>, at: usize, bytes: &str) -> Vec<u8> {
    packet[at..][..bytes.len() / 2].copy_from_slice(&hex(bytes));
    packet
}

#[test]
fn headers_are_checked_and_padding_is_cut() {
    let mut rig =
        rig("in :: Feed -> c :: CheckIP6Header(::7 2001:db8::9) -> DecIP6HLIM -> out :: Collect");
    let good = datagram(9);
    let bad =
        [(0, "41"), (4, "000a"), (8, ROUTER)].map(|(at, bytes)| with(good.clone(), at, bytes));
    rig.feed("in", bad.into_iter().chain([[good, vec![0; 3]].concat(), datagram(1)]));
    assert_eq!(rig.take("out"), [datagram(8)]);
    for reason in ["bad IP version", "bad IP length", "bad source address", "hop limit expired"] {
        assert_eq!(rig.drops(reason), 1, "{reason}");
    }
    assert_eq!([rig.read("c.count"), rig.read("c.drops")], ["2", "3"]);
}

#[test]
fn routes_set_the_next_hop_and_can_be_changed() {
    let mut rig = rig("in :: Feed -> GetIP6Address(24) -> r :: LookupIP6Route(2001:db8::5/32 0, 2001:db8::aabb:0/112 fe80::1 1);
        r[0] -> out :: Collect; r[1] -> out");
    for command in ["add 3::/16 0", "remove 2001:db8::aabb:0/112", "remove 2001:db8::/32"] {
        rig.write("r.ctrl", command);
        rig.feed("in", [datagram(9)]);
    }
    let hops = rig.take_with("out", |packet| {
        Ipv6Addr::from(packet.anno::<[u8; 16]>(anno::DST_IP)).to_string()
    });
    assert_eq!(hops, ["fe80::1", "2001:db8::aabb:cc02"]);
    assert_eq!(
        (rig.drops("no route"), rig.read("r.table")),
        (1, "# Active routes\n3::/16\t::\t0\n".into())
    );
    assert!(error("Feed -> LookupIP6Route(::/0 0,\n ::1 1) -> Collect").contains("test.click:2"));
}

#[test]
fn an_error_quotes_the_packet_unless_none_is_allowed() {
    let mut rig =
        rig("in :: Feed -> CheckIP6Header -> ICMP6Error(2001:db8::9, 3, 0) -> out :: Collect");
    let expected =
        [hex(&format!("60000000 0039 3aff {ROUTER} {A} 0300fe35 00000000")), datagram(1)].concat();
    let behind_options =
        hex(&format!("60000000 0010 0001 {A} {B} 3a00010400000000 0100000000000000"));
    let long = [with(datagram(1), 4, "0500"), vec![0; 0x500]].concat();
    let refused = [
        expected.clone(),
        behind_options,
        with(datagram(1), 24, "ff02"),
        with(datagram(1), 8, "ff02"),
    ];
    rig.feed("in", refused.into_iter().chain([datagram(1), long]));
    let errors = rig.take("out");
    assert_eq!((&errors[0], errors[1].len(), errors.len()), (&expected, 616, 2));
}

#[test]
fn a_solicitor_learns_only_what_it_asked_for() {
    let mut rig = rig("in :: Feed -> GetIP6Address(24) -> s :: IP6NDSolicitor(2001:db8::9, 2:0:0:0:0:5) -> out :: Collect;
        s[1] -> queries :: Collect;
        asked :: Feed -> IP6NDAdvertiser(2001:db8::/32 2:9:9:9:9:9, 2001:db8::/64 2:1:1:1:1:1) -> t :: Tee -> [1]s;
        t[1] -> answers :: Collect");
    rig.feed(
        "asked",
        [solicitation(), with(solicitation(), 21, "fe"), with(solicitation(), 56, "0000")],
    );
    let answer = format!(
        "020000000005 020101010101 86dd 60000000 0020 3aff {B} {ROUTER} 88003aef c0000000 {B} 0201020101010101"
    );
    assert_eq!(rig.take("answers"), [hex(&answer)]);
    assert_eq!(rig.read("s.table"), "");

    rig.feed("in", [datagram(1), datagram(2)]);
    assert_eq!(rig.take("queries"), [solicitation(), solicitation()]);
    rig.feed("asked", [solicitation()]);
    assert_eq!(rig.take("out"), [[hex("020101010101 020000000005 86dd"), datagram(2)].concat()]);
    assert_eq!(rig.read("s.table"), "2001:db8::aabb:cc02 1 02-01-01-01-01-01\n");
    assert_eq!(rig.read("s.stats"), "1 packets killed\n2 ND Solicitation Message sent\n");
}
