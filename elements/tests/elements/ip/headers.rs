use engine::anno;
use wire::Ipv4;

use super::{edited, hex, packet, through, with_two_outputs};
use crate::{error, rig};

const DATAGRAM: &str = "45000020 00000000 fa11bac7 01010101 02020202 00010002 000c3507 61626364";

#[test]
fn the_header_check_names_each_fault_and_trims_good_packets() {
    let mut rig = with_two_outputs("CheckIPHeader(INTERFACES 10.0.0.9/24)");
    let (plain, with_options) = (packet(17, &[], b"data"), packet(17, &[1; 4], b"data"));
    let from_broadcast = edited(&plain, |ip| ip.set_source([10, 0, 0, 255].into()));
    let to_us = edited(&from_broadcast, |ip| ip.set_destination([10, 0, 0, 9].into()));
    let bad = [
        plain[..19].to_vec(),
        edited(&plain, |ip| ip.set_version_and_length(0x65)),
        edited(&plain, |ip| ip.set_version_and_length(0x44)),
        plain[..23].to_vec(),
        edited(&plain, |ip| ip.set_total_len(19)),
        [&plain[..11], &[0], &plain[12..]].concat(),
        from_broadcast,
    ];
    let good = [plain, with_options, to_us];
    let padded = good.clone().map(|bytes| [bytes, vec![0; 9]].concat());
    rig.feed("in", padded.iter().chain(&bad));
    assert_eq!((rig.take("out"), rig.take("failed")), (good.to_vec(), bad.to_vec()));
    assert_eq!(
        rig.read("e.drop_details"),
        "1\ttiny packet\n1\tbad IP version\n1\tbad IP header length\n2\tbad IP length\n1\tbad IP checksum\n1\tbad source address\n"
    );
    assert_eq!(rig.printed(), "e: IP header check failed: tiny packet\n");
}

#[test]
fn the_header_check_takes_its_older_arguments() {
    let framed = |source: [u8; 4]| {
        [vec![0; 14], edited(&packet(17, &[], &[]), |ip| ip.set_source(source.into()))].concat()
    };
    for arguments in ["9.9.9.9 8.8.8.8, 14", "8.8.8.8, OFFSET 14", "14, BADSRC 0.0.0.0 8.8.8.8"] {
        let passed =
            |source| through(&format!("CheckIPHeader({arguments})"), &framed(source)).len();
        assert_eq!([[8; 4], [0; 4], [7; 4]].map(passed), [0, 0, 1], "{arguments}");
    }
}

#[test]
fn encapsulators_write_clicks_bytes_and_count_their_ids() {
    let mut rig = rig("in :: Feed -> UDPIPEncap(1.1.1.1, 1, 2.2.2.2, 2)
        -> e :: IPEncap(ipip, 1.1.1.1, 3.3.3.3, DF true) -> out :: Collect");
    rig.feed("in", [b"abcd"; 2]);
    let out = rig.take("out");
    assert_eq!(out[0], hex(&format!("45000034 00004000 fa0478be 01010101 03030303 {DATAGRAM}")));
    assert_eq!(out[1][..12], hex("45000034 00014000 fa0478bd"));
    rig.write("e.dst", "DST_ANNO");
    rig.feed("in", [vec![0; 4], vec![0; 65_500]]);
    assert_eq!(rig.take("out")[0][16..20], [2; 4]);
    assert_eq!(rig.drops("no buffer"), 1);
    assert!(error("Idle -> IPEncap(4, 1.1.1.1, 2.2.2.2, TOS 1, CE true) -> Idle").contains("TOS"));
}

#[test]
fn edits_keep_every_checksum_right() {
    let segment = through("SetTCPChecksum(true)", &packet(6, &[], &[3; 31])).remove(0);
    let edits = "StoreIPAddress(9.8.7.6, src) -> SetIPAddress(5.5.5.5) -> StoreIPAddress(dst)
        -> SetIPDSCP(46) -> DecIPTTL -> IPMirror -> CheckIPHeader";
    for (bytes, check) in [(hex(DATAGRAM), "CheckUDPHeader"), (segment, "CheckTCPHeader")] {
        let mut out = through(&format!("{edits} -> {check}"), &bytes).remove(0);
        assert_eq!((out[1], &out[12..20]), (46 << 2, &[5, 5, 5, 5, 9, 8, 7, 6][..]));
        assert_eq!(out[20..22], bytes[22..24]);
        *out.last_mut().unwrap() ^= 1;
        assert!(through(check, &out).is_empty());
    }
}

#[test]
fn a_transport_checksum_covers_the_end_of_a_source_route() {
    let datagram = &hex(DATAGRAM)[20..];
    let routed = packet(17, &hex("83070402 02020200"), datagram);
    let routed = edited(&routed, |ip| ip.set_source([1; 4].into()));
    assert_eq!(through("SetUDPChecksum -> CheckUDPHeader", &routed), [routed]);
}

#[test]
fn a_gateway_fills_in_options_and_points_at_bad_ones() {
    // Virtual time starts 6,400,000 ms into a day.
    let cases = [
        ("07070400 00000000", Ok("07070801 02030400")),
        ("07070809 09090900", Ok("07070809 09090900")),
        ("44080500 00000000", Ok("44080900 0061a800")),
        ("440c0501 00000000 00000000", Ok("440c0d01 01020304 0061a800")),
        ("440c0503 05050505 00000000", Ok("440c0d03 05050505 0061a800")),
        ("440c0503 06060606 00000000", Ok("440c0503 06060606 00000000")),
        ("44040520", Ok("44040530")),
        ("440405f0", Err(23)),
        ("07070600 00000000", Err(22)),
        ("01016309", Err(23)),
    ];
    let mut rig = with_two_outputs("IPGWOptions(1.2.3.4, 5.5.5.5)");
    for (options, expected) in cases {
        rig.feed("in", [packet(17, &hex(options), &[])]);
        let pointer =
            rig.take_with("failed", |packet| packet.anno::<u8>(anno::ICMP_PARAMPROB)).pop();
        let result = rig.take("out").pop().ok_or_else(|| pointer.unwrap());
        assert_eq!(result, expected.map(|options| packet(17, &hex(options), &[])), "{options}");
    }
}

#[test]
fn the_source_is_fixed_once_and_only_on_request() {
    let original = packet(17, &[], &[0; 8]);
    assert_eq!(through("FixIPSrc(1.1.1.1)", &original), std::slice::from_ref(&original));
    let chain = "ICMPError(9.9.9.9, 11) -> FixIPSrc(1.1.1.1) -> FixIPSrc(2.2.2.2) -> CheckIPHeader";
    assert_eq!(Ipv4::new(&through(chain, &original)[0]).unwrap().source().octets(), [1; 4]);
}

#[test]
fn packets_are_printed_as_click_prints_them() {
    let quote = packet(6, &[], &hex("00010050 00000000"));
    let cases = [
        (
            packet(6, &[], &hex("000a0014 00000064 00000005 50120200 00000000 ff")),
            ".10 > 10.0.0.2.20: S 100:102(2,41,41) ack 5 win 512",
        ),
        (packet(6, &[], &hex("000a0014 00")), ".10 > 10.0.0.2.20: truncated-tcp"),
        (packet(17, &[], &hex("000a0014 00080000")), ".10 > 10.0.0.2.20: udp 8"),
        (
            edited(&packet(17, &[], &[0; 16]), |ip| ip.set_fragment(0x2003)),
            " > 10.0.0.2: udp (frag 7:16@24+)",
        ),
        (packet(1, &[], &hex("08000000 00050001")), " > 10.0.0.2: icmp echo (5, 1)"),
        (
            packet(1, &[], &[hex("03030000 00000000"), quote].concat()),
            " > 10.0.0.2: icmp 10.0.0.2 unreachable port tcp/80",
        ),
        (packet(1, &[], &hex("0b010000")), " > 10.0.0.2: icmp timeexceeded reassembly"),
        (packet(47, &[], &[]), " > 10.0.0.2: ip-proto-47"),
    ];
    let mut rig = rig("in :: Feed -> MarkIPHeader -> IPPrint(TIMESTAMP false) -> Discard;
        more :: Feed -> MarkIPHeader -> IPPrint(x, ID true, TTL true, PAINT true, CONTENTS hex) -> Discard");
    for (bytes, line) in cases {
        rig.feed("in", [bytes]);
        assert_eq!(rig.printed(), format!("10.0.0.1{line}\n"));
    }
    rig.feed("more", [hex(DATAGRAM)]);
    assert_eq!(
        rig.printed(),
        "x: 0.000000: paint 0: id 0 ttl 250 1.1.1.1.1 > 2.2.2.2.2: udp 12\n  45000020 00000000 fa11bac7 01010101 02020202 00010002\n  000c3507 61626364\n"
    );
}

#[test]
fn addresses_are_printed_truly_after_tags_are_pushed() {
    let mut rig = rig("in :: Feed -> CheckIPHeader -> EtherEncap(0x0800, 2:0:0:0:0:1, 2:0:0:0:0:2)
        -> VLANEncap(5) -> IPPrint(TIMESTAMP false)
        -> VLANEncap(7, ETHERTYPE 0x88a8) -> IPPrint(TIMESTAMP false) -> Discard");
    rig.feed("in", [packet(47, &[], &[])]);
    assert_eq!(rig.printed(), "10.0.0.1 > 10.0.0.2: ip-proto-47\n".repeat(2));
}
