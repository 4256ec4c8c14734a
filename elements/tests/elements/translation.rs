//! IPv6 headers, and translation to and from IPv4. The packet builder is the oracle.

use std::time::Duration;

use engine::testing::PacketBuilder;
use wire::{Ipv4, Ipv6};

use crate::headers::after;
use crate::{error, rig};

fn udp(from: &str, to: &str) -> PacketBuilder {
    PacketBuilder::udp(from, to).payload("some twenty-odd bytes")
}

/// A packet without the IPv4 header's ID, flags and checksum, which translation does not keep.
fn essence(packet: &[u8]) -> Vec<u8> {
    assert!(Ipv4::checked(packet).unwrap().checksum_is_valid());
    [&packet[..4], &packet[8..10], &packet[12..]].concat()
}

#[test]
fn ipv6_headers_are_added_and_changed() {
    let (there, back) =
        (udp("[1::2]:5", "[3::4]:6").ttl(255).ip(), udp("[3::4]:6", "[1::2]:5").ttl(255).ip());
    assert_eq!(after("UDPIP6Encap(1::2, 5, 3::4, 6)", &there[48..]), [&there[..]]);
    assert_eq!(
        after("SetIP6Address(3::4) -> IP6Encap(udp, 1::2, DST_ANNO, HLIM 255)", &there[40..]),
        [&there[..]]
    );
    assert_eq!(after("MarkIP6Header -> IP6Mirror", &there), [back]);
    assert_eq!(
        after("IP6Encap(59, 1::2, 3::4, CLASS 255) -> SetIP6DSCP(1)", "")[0][..2],
        [0x60, 0x70]
    );
    let mut rig =
        rig("in :: Feed -> MarkIP6Header -> IP6Print(seen, NBYTES 5, CONTENTS true) -> Discard");
    rig.feed("in", [there]);
    assert_eq!(rig.printed(), "seen: 1::2 -> 3::4 plen 29, next 17, hlim 255\n  60000000 00\n");
}

#[test]
fn a_long_packet_is_cut_or_turned_away() {
    let packet = udp("[1::2]:5", "[3::4]:6");
    let fragments = after("IP6Fragmenter(67)", packet.ip());
    let without_id =
        |all: &[Vec<u8>]| Vec::from_iter(all.iter().map(|it| [&it[..44], &it[48..]].concat()));
    assert_eq!(without_id(&fragments), without_id(&packet.fragments(1, 16)));
    assert_eq!(fragments[0][44..48], fragments[1][44..48]);
    assert_eq!(after("IP6Fragmenter(69)", packet.ip()), [packet.ip()]);
    assert_eq!(after("f :: IP6Fragmenter(67) -> Discard; f[1]", packet.ip()), [packet.ip()]);
    assert!(after("IP6Fragmenter(60)", &fragments[0]).is_empty());
}

#[test]
fn both_versions_of_a_packet_translate_to_each_other() {
    let [four, six] =
        [["10.0.0.1", "10.0.0.2"], ["::ffff:10.0.0.1", "::ffff:10.0.0.2"]].map(|[a, b]| {
            let at = |host: &str, port| {
                if host.contains(':') {
                    format!("[{host}]:{port}")
                } else {
                    format!("{host}:{port}")
                }
            };
            let (from, to) = (at(a, 5), at(b, 6));
            let mut all = vec![
                udp(&from, &to).ip(),
                PacketBuilder::tcp(&from, &to).payload("x").ip(),
                PacketBuilder::ping(a, b, 7, false).ip(),
            ];
            all.extend(udp(&from, &to).fragments(9, 16));
            all
        });
    for (four, six) in four.iter().zip(&six) {
        assert_eq!(after("ProtocolTranslator46", four), [&six[..]]);
        assert_eq!(essence(&after("ProtocolTranslator64", six)[0]), essence(four));
    }
    assert_eq!(after("ProtocolTranslator64", &six[4]), [&four[4][..]]);
    let compatible = udp("[::10.0.0.1]:5", "[::10.0.0.2]:6").ip();
    assert_eq!(essence(&after("ProtocolTranslator64", compatible)[0]), essence(&four[0]));
    assert!(after("ProtocolTranslator64", udp("[1::2]:5", "[::10.0.0.2]:6").ip()).is_empty());
    assert_eq!(after(r"StoreData(26, \<0000>) -> ProtocolTranslator46", &four[0]), [&six[0][..]]);
}

#[test]
fn an_error_is_translated_with_the_packet_that_it_quotes() {
    let quoted = udp("[::ffff:10.0.0.1]:5", "[::ffff:10.0.0.2]:6").ip();
    let too_big = PacketBuilder::icmp("::ffff:10.0.0.9", "::ffff:10.0.0.1", 2, 0, 1400)
        .payload(&quoted[..56])
        .ip();
    let error = &after("ProtocolTranslator64 -> CheckIPHeader -> CheckICMPHeader", &too_big)[0];
    assert_eq!((&error[20..22], &error[26..28]), (&[3, 4][..], &1380_u16.to_be_bytes()[..]));
    assert_eq!(Ipv4::new(&error[28..]).unwrap().total_len(), 49);
    assert_eq!(after("ProtocolTranslator46", error), [too_big]);
}

#[test]
fn damaged_packets_never_stop_a_translator() {
    let mut random = fastrand::Rng::with_seed(1);
    let six = udp("[::ffff:10.0.0.1]:5", "[::ffff:10.0.0.2]:6");
    let error =
        PacketBuilder::icmp("::ffff:10.0.0.9", "::ffff:10.0.0.1", 3, 0, 0).payload(six.ip()).ip();
    let samples = [
        after("ProtocolTranslator64", &error).remove(0),
        error,
        six.fragments(1, 16).remove(0),
        six.ip(),
    ];
    let mut rig = rig("in :: Feed -> t :: Tee -> ProtocolTranslator46 -> MarkIPHeader -> TCPFragmenter(8) -> CheckIP6Header -> c :: Counter -> Discard;
        t[1] -> ProtocolTranslator64 -> check :: CheckIPHeader -> c; t[2] -> MarkIP6Header -> IP6Mirror -> IP6Fragmenter(64) -> Discard;
        t[3] -> x :: AddressTranslator(0, 1, 1, 0, ::1 1 999) -> Discard; t[4] -> [1]x[1] -> Discard");
    for _ in 0..3000 {
        let mut packet = samples[random.usize(..4)].clone();
        for _ in 0..3 {
            let position = random.usize(..packet.len());
            packet[position] = [0, 1, 6, 43, 44, 58, 60, random.u8(..)][random.usize(..8)];
        }
        rig.feed("in", [packet]);
    }
    assert!(rig.read("c.count").parse::<u32>().unwrap() > 500 && rig.read("check.drops") == "0");
}

#[test]
fn addresses_are_mapped_both_ways() {
    for (settings, outer, second) in [
        ("1, false, 1::2 9::1, false", "[9::1]:5", None),
        ("1, true, 1::2 5 9::1 77, false", "[9::1]:77", None),
        ("0, true, false, 0, 9::1, 9::2", "[9::1]:5", Some("[9::2]:5")),
        ("0, true, true, 0, 9::1 6000 6001", "[9::1]:6000", Some("[9::1]:6001")),
    ] {
        let mut rig = rig(&format!(
            "x :: AddressTranslator({settings}); up :: Feed -> x -> out :: Collect; down :: Feed -> [1]x[1] -> out"
        ));
        let (outward, inward) =
            (|from: &str| udp(from, "[5::5]:53").ip(), |to: &str| udp("[5::5]:53", to).ip());
        rig.feed("up", ["[1::2]:5", "[1::3]:5", "[1::4]:5", "[1::2]:5"].map(outward));
        assert_eq!(
            rig.take("out"),
            Vec::from_iter([Some(outer), second, Some(outer)].into_iter().flatten().map(outward)),
            "{settings}"
        );
        rig.feed("down", [outer, "[9::7]:5"].map(inward));
        assert_eq!(rig.take("out"), [inward("[1::2]:5")], "{settings}");
        rig.run_for(Duration::from_secs(301));
        rig.feed("up", [outward("[1::2]:5"), outward("[1::4]:5")]);
        let sources = rig.take_with("out", |packet| Ipv6::new(packet.data()).unwrap().source());
        assert_eq!(sources.len(), 1 + second.iter().len(), "{settings}");
    }
    assert!(
        error("Idle => [0, 1]AddressTranslator(1, 0, 1::2, 0)[0, 1] => Idle")
            .contains("argument 3")
    );
}
