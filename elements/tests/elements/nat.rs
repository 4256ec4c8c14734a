//! The rewriters. Checksums are checked against packets that are built whole.

use std::net::SocketAddrV4;
use std::time::Duration;

use engine::testing::Rig;
use wire::checksum::{self, Sum};
use wire::ipv4::{ICMP, TCP, UDP};
use wire::{Ipv4, icmp, tcp};

use crate::{error, rig};

const SERVER: &str = "198.51.100.7:80";
const MASQUERADE: &str = "pattern 192.0.2.1 1024-1026# - - 0 1, drop";

fn ip(protocol: u8, ends: [SocketAddrV4; 2], payload: &[u8]) -> Vec<u8> {
    let mut bytes = [&[0x45; 1][..], &[0; 19], payload].concat();
    let mut header = Ipv4::new(&mut bytes).unwrap();
    header.set_total_len(20 + payload.len() as u16);
    header.set_protocol(protocol);
    header.set_source(*ends[0].ip());
    header.set_destination(*ends[1].ip());
    header.fill_checksum();
    bytes
}

fn ends(from: &str, to: &str) -> [SocketAddrV4; 2] {
    [from, to].map(|end| end.parse().unwrap())
}

fn with_ports(protocol: u8, ends: [SocketAddrV4; 2], rest: &[u8]) -> Vec<u8> {
    let mut bytes = [ends.map(|end| end.port().to_be_bytes()).as_flattened(), rest].concat();
    let sum = Sum::pseudo_v4(*ends[0].ip(), *ends[1].ip(), protocol, bytes.len() as u16);
    let sum = sum.bytes(&bytes).finish().to_be_bytes();
    bytes[if protocol == TCP { 16 } else { 6 }..][..2].copy_from_slice(&sum);
    ip(protocol, ends, &bytes)
}

fn udp(from: &str, to: &str) -> Vec<u8> {
    with_ports(UDP, ends(from, to), &[0, 9, 0, 0, b'x'])
}

fn segment(from: &str, to: &str, flags: u8, data: &[u8]) -> Vec<u8> {
    with_ports(TCP, ends(from, to), &[&[0; 8][..], &[0x50, flags], &[0; 6], data].concat())
}

fn message(from: &str, to: &str, kind: u8, identifier: u16, data: &[u8]) -> Vec<u8> {
    let mut bytes = [&[kind, 0, 0, 0][..], &identifier.to_be_bytes(), &[0, 0], data].concat();
    let sum = checksum::of(&bytes).to_be_bytes();
    bytes[2..4].copy_from_slice(&sum);
    ip(ICMP, ends(&format!("{from}:0"), &format!("{to}:0")), &bytes)
}

fn graph(class: &str, arguments: &str) -> String {
    format!(
        "rw :: {class}({arguments}); out :: Collect; inside :: Feed -> rw -> out;
         outside :: Feed -> [1]rw[1] -> out; errors :: Feed -> ICMPRewriter(rw) -> out;"
    )
}

fn nat(keywords: &str) -> Rig {
    rig(&graph("IPRewriter", &format!("{MASQUERADE}, {keywords}")))
}

fn send(rig: &mut Rig, feed: &str, packet: &[u8]) -> Option<Vec<u8>> {
    rig.feed_with(feed, [packet], |packet| packet.mark_network(0, 20));
    rig.take("out").pop()
}

/// The public port that a datagram from inside host number `host` gets.
fn open(rig: &mut Rig, host: u8) -> Option<u16> {
    let packet = send(rig, "inside", &udp(&format!("10.0.0.{host}:5000"), SERVER))?;
    Some(u16::from_be_bytes([packet[20], packet[21]]))
}

/// The inside host that an answer to `port` reaches.
fn answer(rig: &mut Rig, port: u16) -> Option<u8> {
    send(rig, "outside", &udp(SERVER, &format!("192.0.2.1:{port}"))).map(|packet| packet[19])
}

fn wait(rig: &mut Rig, seconds: u64) {
    rig.run_for(Duration::from_secs(seconds));
}

#[test]
fn both_directions_come_out_as_if_built_whole() {
    let mut rig = rig(&graph("IPRewriter", "pattern 192.0.2.1 1-65535 203.0.113.9 8080 0 1, drop"));
    let tcp = |from: &str, to: &str| segment(from, to, tcp::ACK, b"odd");
    for port in (1..u16::MAX).step_by(331) {
        let (client, public) =
            (format!("10.0.{}.1:{port}", port >> 8), format!("192.0.2.1:{port}"));
        for build in [udp, tcp] {
            let out = send(&mut rig, "inside", &build(&client, SERVER));
            assert_eq!(out, Some(build(&public, "203.0.113.9:8080")));
            let back = send(&mut rig, "outside", &build("203.0.113.9:8080", &public));
            assert_eq!(back, Some(build(SERVER, &client)));
        }
    }
}

#[test]
fn a_datagram_without_a_checksum_gets_none() {
    let mut packet = udp("10.0.0.1:5000", SERVER);
    packet[26..28].fill(0);
    assert_eq!(send(&mut nat(""), "inside", &packet).unwrap()[20..28], [4, 0, 0, 80, 0, 9, 0, 0]);
}

#[test]
fn ports_run_out_for_one_destination_until_they_are_reaped() {
    let mut rig = nat("UDP_TIMEOUT 10, REAP_INTERVAL 30");
    let ports = [1, 2, 3, 4, 4].map(|host| open(&mut rig, host));
    assert_eq!(ports, [Some(1024), Some(1025), Some(1026), None, None]);
    assert_eq!((rig.read("rw.mapping_failures"), rig.drops("no free port")), ("2".into(), 2));
    assert!(send(&mut rig, "inside", &udp("10.0.0.4:5000", "198.51.100.8:80")).is_some());
    wait(&mut rig, 29);
    assert_eq!(answer(&mut rig, 1025), Some(2), "an expired mapping works until it is reaped");
    wait(&mut rig, 1);
    assert_eq!((answer(&mut rig, 1024), open(&mut rig, 4)), (None, Some(1026)));
}

#[test]
fn a_full_table_evicts_only_what_is_not_guaranteed() {
    let mut rig = nat("MAPPING_CAPACITY 2");
    assert_eq!([1, 2, 3].map(|host| open(&mut rig, host)), [Some(1024), Some(1025), None]);
    wait(&mut rig, 5);
    assert_eq!(answer(&mut rig, 1024), Some(1));
    assert_eq!(open(&mut rig, 3), Some(1026));
    assert_eq!([1024, 1025].map(|port| answer(&mut rig, port)), [Some(1), None]);
    rig.write("rw.capacity", "1");
    assert_eq!(rig.read("rw.size"), "1");
}

#[test]
fn a_connection_lasts_as_long_as_its_phase_allows() {
    let mut rig = nat("TCP_NODATA_TIMEOUT 20, TCP_TIMEOUT 300, TCP_DONE_TIMEOUT 10");
    for (is_out, flags, data, left) in [
        (true, tcp::SYN, "", 20),
        (true, tcp::ACK, "get", 20),
        (false, tcp::ACK, "got", 300),
        (true, tcp::FIN, "", 300),
        (false, tcp::FIN, "", 10),
        (true, tcp::ACK, "", 10),
        (true, tcp::SYN, "", 300),
        (false, tcp::RST, "", 10),
    ] {
        let (feed, from, to) = if is_out {
            ("inside", "10.0.0.1:5", SERVER)
        } else {
            ("outside", SERVER, "192.0.2.1:1024")
        };
        send(&mut rig, feed, &segment(from, to, flags, data.as_bytes())).unwrap();
        let line =
            "(10.0.0.1, 5, 198.51.100.7, 80) => (192.0.2.1, 1024, 198.51.100.7, 80) [*0 1] i0";
        assert!(
            rig.read("rw.tcp_table").contains(&format!("{line} exp{left}\n")),
            "{flags} {left}"
        );
    }
    assert_eq!(
        rig.read("rw.tcp_lookup 198.51.100.7 80 192.0.2.1 1024"),
        "198.51.100.7 80 10.0.0.1 5"
    );
}

#[test]
fn an_error_reaches_the_sender_of_what_it_quotes() {
    let mut rig = nat("");
    let original = segment("10.0.0.1:5000", SERVER, tcp::SYN, b"");
    let translated = send(&mut rig, "inside", &original).unwrap();
    let about = |to, quoted: &[u8]| message("203.0.113.1", to, icmp::TIME_EXCEEDED, 0, quoted);
    for length in 0..=original.len() {
        let back = send(&mut rig, "errors", &about("192.0.2.1", &translated[..length]));
        // A quote that ends inside the checksum keeps the stale half.
        if length != 37 {
            assert_eq!(back, (length >= 28).then(|| about("10.0.0.1", &original[..length])));
        }
    }
    assert_eq!(send(&mut rig, "errors", &about("192.0.2.1", &udp("192.0.2.1:1024", SERVER))), None);
}

#[test]
fn pings_never_share_an_identifier() {
    let mut rig = rig(&graph("ICMPPingRewriter", "pattern 192.0.2.1 - 7-8# 0 1, drop"));
    let ping = |from, identifier| message(from, "198.51.100.7", icmp::ECHO, identifier, b"");
    let pong = |to, identifier| message("198.51.100.7", to, icmp::ECHO_REPLY, identifier, b"");
    assert_eq!(send(&mut rig, "inside", &ping("10.0.0.1", 0)), Some(ping("192.0.2.1", 7)));
    assert_eq!(send(&mut rig, "inside", &ping("10.0.0.2", 5)), Some(ping("192.0.2.1", 8)));
    assert_eq!(send(&mut rig, "inside", &ping("10.0.0.3", 9)), None);
    assert_eq!(send(&mut rig, "outside", &pong("192.0.2.1", 7)), Some(pong("10.0.0.1", 0)));
    assert_eq!(send(&mut rig, "inside", &pong("192.0.2.1", 9)), None);
}

#[test]
fn short_packets_and_later_fragments_make_no_mapping() {
    let mut rig = nat("");
    let mut packet = segment("10.0.0.1:5000", SERVER, tcp::SYN, b"");
    for length in 0..=packet.len() {
        assert_eq!(send(&mut rig, "inside", &packet[..length]).is_some(), length >= 28);
    }
    packet[7] = 1;
    assert_eq!((send(&mut rig, "inside", &packet), rig.drops("not translatable")), (None, 29));
}

#[test]
fn a_reload_keeps_the_mappings_that_still_fit() {
    let mut rig = nat("");
    assert_eq!([1, 2].map(|host| open(&mut rig, host)), [Some(1024), Some(1025)]);
    rig.reload(&graph("IPRewriter", &format!("{MASQUERADE}, UDP_TIMEOUT 60"))).unwrap();
    assert_eq!((answer(&mut rig, 1024), open(&mut rig, 3)), (Some(1), Some(1026)));
    rig.reload(&graph("IPRewriter", "pattern 192.0.2.1 1025-2000 - - 0 1, drop")).unwrap();
    assert_eq!([1024, 1025].map(|port| answer(&mut rig, port)), [None, Some(2)]);
    rig.write("rw.pattern0", "keep 0 1");
    assert_eq!((answer(&mut rig, 1025), open(&mut rig, 2)), (None, Some(5000)));
}

#[test]
fn a_shared_table_outlasts_a_reload_of_its_owner() {
    let shared = |capacity: u32| {
        graph("IPRewriter", &format!("{MASQUERADE}, MAPPING_CAPACITY owner"))
            + &format!(
                "other :: Feed -> owner :: UDPRewriter(keep 0 0, CAPACITY {capacity}) -> out"
            )
    };
    let mut rig = rig(&shared(2));
    send(&mut rig, "other", &udp("10.0.0.1:5000", SERVER)).unwrap();
    assert_eq!([1, 2].map(|host| open(&mut rig, host)), [Some(1024), None]);
    rig.reload(&shared(3)).unwrap();
    assert_eq!((answer(&mut rig, 1024), open(&mut rig, 2)), (Some(1), Some(1026)));
    assert_eq!(["rw.table_size", "rw.size"].map(|handler| rig.read(handler)), ["2", "3"]);
}

#[test]
fn mistakes_are_located() {
    for (arguments, problem) in [
        ("pattern 192.0.2.1 9-1 - - 0 1, drop", "bad source port"),
        ("keep 0 2, drop", "output 2 is not connected"),
        ("pattern nameless 0 1, drop", "no pattern `nameless`"),
        ("drop", "the graph connects 2"),
        ("drop, drop, TCP_TIMEOUTS 3", "TCP_TIMEOUTS"),
        ("drop, drop, MAPPING_CAPACITY out", "has no mappings"),
        ("drop, drop, MAPPING_CAPACITY rw", "leads to no table"),
    ] {
        let error = error(&graph("IPRewriter", arguments));
        assert!(error.contains("test.click:1") && error.contains(problem), "{error}");
    }
}
