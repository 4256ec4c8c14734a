use std::time::Duration;

use super::{edited, hex, packet, through};
use crate::{error, rig};

#[test]
fn an_error_quotes_the_packet_and_carries_its_types_field() {
    let original = packet(17, &[], &[7; 900]);
    let cases = [
        ("timeexceeded", "0b00", "00000000"),
        ("unreachable, needfrag, PMTU 300", "0304", "0000012c"),
        ("redirect, host", "0501", "05050505"),
    ];
    for (arguments, kind, field) in cases {
        let chain = format!(
            "SetIPAddress(5.5.5.5) -> ICMPError(9.9.9.9, {arguments}) -> CheckIPHeader -> CheckICMPHeader"
        );
        let out = through(&chain, &original).remove(0);
        assert_eq!(out[..10], hex("45000240 00010000 c801"));
        assert_eq!(out[12..22], hex(&format!("09090909 0a000001 {kind}")));
        assert_eq!(out[24..], [&hex(field), &original[..548]].concat());
    }
    assert!(
        error("Idle -> ICMPError(9.9.9.9, unreachable, needfrog) -> Idle").contains("needfrag")
    );
}

#[test]
fn an_error_retraces_a_source_route() {
    let routed = packet(17, &hex("890f0c01 01010102 02020203 03030300"), &[0; 8]);
    let out = through("ICMPError(9.9.9.9, 11) -> CheckIPHeader -> CheckICMPHeader", &routed);
    assert_eq!(out[0][20..32], hex("890b0402 02020201 01010100"));
    assert!(through("ICMPError(9.9.9.9, redirect)", &routed).is_empty());
}

#[test]
fn some_packets_never_cause_an_error() {
    let plain = packet(17, &[], &[0; 8]);
    let from = |address: [u8; 4]| edited(&plain, |ip| ip.set_source(address.into()));
    let to = |address: [u8; 4]| edited(&plain, |ip| ip.set_destination(address.into()));
    let mut rig = rig(
        "in :: Feed -> MarkIPHeader -> ICMPError(9.9.9.9, 3, BADADDRS 10.0.0.255) -> out :: Collect",
    );
    rig.feed("in", [[0; 4], [127, 0, 0, 1], [224, 0, 0, 1], [255; 4], [10, 0, 0, 255]].map(from));
    rig.feed("in", [[224, 0, 0, 1], [255; 4], [10, 0, 0, 255]].map(to));
    rig.feed("in", [packet(1, &[], &[11; 36]), edited(&plain, |ip| ip.set_fragment(1))]);
    rig.feed_with("in", [&plain], |packet| packet.set_packet_type(engine::PacketType::Broadcast));
    assert!(rig.take("out").is_empty());
    rig.feed("in", [packet(1, &[], &[8; 8])]);
    assert_eq!(rig.take("out").len(), 1);
}

#[test]
fn pings_are_answered_and_timed() {
    let mut rig =
        rig("p :: ICMPPingSource(1.1.1.1, 2.2.2.2, LIMIT 3, DATA hi, IDENTIFIER 5, STOP true)
        -> a :: Tee -> ICMPPingResponder -> b :: Tee -> Queue -> DelayUnqueue(0.0123) -> p;
        a[1] -> requests :: Collect; b[1] -> replies :: Collect");
    let start = rig.now();
    rig.run();
    assert_eq!(rig.now() - start, Duration::from_secs(4));
    assert_eq!(
        rig.take("requests")[0],
        hex("4500001e 00010000 c801ecd8 01010101 02020202 08008a95 05000001 6869")
    );
    assert_eq!(
        rig.take("replies")[2],
        hex("4500001e 00030000 ff01b5d6 02020202 01010101 00009293 05000003 6869")
    );
    assert!(rig.printed().starts_with(
        "p :: ICMPPingSource: 2 bytes from 2.2.2.2: icmp_seq=1 ttl=255 time=12.300 ms\n"
    ));
    assert_eq!(rig.read("p.rtt_avg"), "0.0123s");
    assert_eq!(
        rig.read("p.summary"),
        "3 packets transmitted, 3 received, 0% packet loss\nrtt min/avg/max/mdev = 12.300/12.300/12.300/0.000\n"
    );
}

#[test]
fn a_pinger_goes_on_when_its_handlers_allow() {
    let mut rig = rig("p :: ICMPPingSource(1.1.1.1, 2.2.2.2, LIMIT 2, ACTIVE false) -> Discard");
    for (handler, value, count) in
        [("p.interval", "2", "0"), ("p.active", "true", "2"), ("p.limit", "99", "7")]
    {
        rig.write(handler, value);
        rig.run_for(Duration::from_secs(11));
        assert_eq!(rig.read("p.count"), count);
    }
}
