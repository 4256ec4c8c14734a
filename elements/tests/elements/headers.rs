//! Adding, removing and changing bytes and headers.

use std::time::Duration;

use engine::testing::PacketBuilder;
use wire::{Ipv4, Tcp, tcp};

use crate::rig;

const MACS: &str = "1:1:1:1:1:1, 2:2:2:2:2:2";

/// What `chain` makes of one packet.
#[track_caller]
pub fn after(chain: &str, packet: impl AsRef<[u8]>) -> Vec<Vec<u8>> {
    let mut rig = rig(&format!("in :: Feed -> {chain} -> out :: Collect"));
    rig.feed("in", [packet]);
    rig.take("out")
}

fn udp() -> PacketBuilder {
    PacketBuilder::udp("10.0.0.1:5", "10.0.0.2:6").payload("hello")
}

#[test]
fn bytes_are_edited() {
    for (chain, expected) in [
        (r"StoreData(1, \<ff00>, \<40>)", &b"1r\x00456789"[..]),
        ("StoreData(10, x, GROW true)", b"123456789\0x"),
        ("Resize(-2, -3) -> Resize(1, 1)", b"23456\0"),
        ("SetCRC32", b"123456789\xe7\xe6\x76\x03"),
        ("SetCRC32 -> CheckCRC32", b"123456789"),
        ("MoveData(0, 6, 3)", b"789456789"),
        ("MoveData(8, 0, 2) -> MoveData(8, 0, 2, true)", b"1234567812"),
        ("Strip(2) -> MoveData(-2, 0, 1) -> Unstrip(2)", b"323456789"),
        ("Search(45)", b"6789"),
        ("Search(45, STRIP_AFTER false) -> StoreData(0, x) -> UnstripAnno", b"123x56789"),
        ("TruncateFCS -> Pad", b"12345\0\0\0\0"),
        ("Pad(20, MAXLENGTH 10)", b"123456789\0"),
        ("EnsureHeadroom(500)", b"123456789"),
        (
            "RandomBitErrors(1, clear) -> Truncate(2) -> RandomBitErrors(1) -> RandomBitErrors(0)",
            b"\xff\xff",
        ),
        (
            "SetTXRate(22, TRIES 3) -> RadiotapEncap -> Truncate(15)",
            b"\0\0\x0e\0\x04\x84\x02\0\x16\0\0\0\x02\x001",
        ),
        (
            "SetTXRate(22) -> ExtraEncap -> Strip(12) -> Truncate(13)",
            b"\x16\0\0\0\x0c\0\0\0\0\0\0\x001",
        ),
        ("SetAnnoByte(PAINT, 4) -> CheckPaint(4)", b"123456789"),
        ("StoreEtherAddress(41:41:41:41:41:41, 2)", b"12AAAAAA9"),
        ("GetEtherAddress(8, 3) -> StoreEtherAddress(OFFSET dst, ANNO 8)", b"456789789"),
        (
            "SetEtherAddress(41:41:41:41:41:41, 8) -> StoreEtherAddress(OFFSET 0, ANNO 8)",
            b"AAAAAA789",
        ),
    ] {
        assert_eq!(after(chain, "123456789"), [expected], "{chain}");
    }
    for chain in [
        "CheckCRC32",
        "Search(54)",
        "SetPacketType(MULTICAST) -> DropBroadcasts",
        "StoreEtherAddress(1:1:1:1:1:1, src)",
        "Truncate(2) -> CheckLength(8, EXTRA_LENGTH true)",
    ] {
        assert!(after(chain, "123456789").is_empty(), "{chain}");
    }
    let time = 1_500_000_000_u64.to_ne_bytes();
    assert_eq!(
        after("SetTimestamp(1.5) -> StoreTimestamp(OFFSET 1)", "ab"),
        [[b"a", &time[..]].concat()]
    );
    assert_eq!(
        after("SetTimestamp(1.5) -> StoreTimestamp(TAIL true)", "ab"),
        [[b"ab", &time[..]].concat()]
    );
}

#[test]
fn random_edits_are_as_frequent_as_asked() {
    let ones = |chain| after(chain, [0; 1000])[0].iter().map(|byte| byte.count_ones()).sum::<u32>();
    assert!((700..900).contains(&ones("RandomBitErrors(0.1)")));
    assert!((3700..4300).contains(&ones("Pad(2000, RANDOM true)")));
    let mut rig = rig("in :: Feed -> SetRandIPAddress(10.1.0.0/16, 5) -> out :: Collect");
    rig.feed("in", ["x"; 200]);
    let drawn =
        std::collections::BTreeSet::from_iter(rig.take_with("out", |packet| packet.dst_ip()));
    assert!(drawn.len() == 5 && drawn.iter().all(|address| address.octets()[..2] == [10, 1]));
}

#[test]
fn a_clipboard_carries_bytes_between_packets() {
    let mut rig = rig(
        "copy :: Feed -> c :: Clipboard(0/1, 2/2) -> Discard; paste :: Feed -> [1]c[1] -> out :: Collect",
    );
    rig.feed("copy", ["abcde"]);
    rig.feed("paste", ["12345", "123"]);
    assert_eq!(rig.take("out"), [&b"a2cd5"[..], b"a23"]);
}

#[test]
fn tagged_headers_go_on_and_come_off() {
    let tagged = [&[2; 6][..], &[1; 6], &[0x81, 0, 0x60, 5, 8, 0], b"x"].concat();
    let plain = [&tagged[..12], &tagged[16..]].concat();
    let again = format!("EtherVLANEncap(0x0800, {MACS}, ANNO)");
    assert_eq!(after(&format!("EtherVLANEncap(0x0800, {MACS}, 5, 3)"), "x"), [&tagged[..]]);
    assert_eq!(after(&format!("StripEtherVLANHeader -> {again}"), &tagged), [&tagged[..]]);
    assert_eq!(after(&format!("StripEtherVLANHeader -> {again}"), &plain), [&plain[..]]);
    assert!(after("StripEtherVLANHeader(-1)", &plain).is_empty());
}

#[test]
fn an_ethernet_header_is_kept_restored_or_made() {
    let (frame, ip) = (udp().frame(), udp().ip());
    for chain in [
        "EnsureEther",
        "CheckIPHeader(14) -> EnsureEther",
        "MarkMACHeader -> Strip(14) -> CheckIPHeader -> EnsureEther",
    ] {
        assert_eq!(after(chain, &frame), [&frame[..]], "{chain}");
    }
    assert_eq!(
        after("CheckIPHeader -> EnsureEther", &ip),
        after(&format!("EtherEncap(0x0800, {MACS})"), &ip)
    );
}

#[test]
fn unasked_arp_replies_pass_the_check_until_they_are_damaged() {
    let mut rig = rig(
        "ARPFaker(10.0.0.1, 1:1:1:1:1:1, 10.0.0.2, 2:2:2:2:2:2) -> CheckARPHeader(14) -> out :: Collect",
    );
    rig.run_for(Duration::from_secs(12));
    let replies = rig.take("out");
    let arp = wire::Arp::in_frame(&replies[1], wire::arp::REPLY).unwrap();
    assert_eq!(
        (replies.len(), arp.sender_ip().octets(), arp.sender_ether().0),
        (2, [10, 0, 0, 2], [2; 6])
    );
    for damage in ["Truncate(20)", "Truncate(41)", r"StoreData(18, \<05>)", r"StoreData(19, \<03>)"]
    {
        assert!(
            after(&format!("{damage} -> CheckARPHeader(14)"), &replies[0]).is_empty(),
            "{damage}"
        );
    }
}

#[test]
fn a_listening_switch_copies_even_what_it_drops() {
    let mut rig = rig(
        "in :: Feed -> s :: ListenEtherSwitch -> Discard; Idle -> [1]s[1] -> other :: Collect; s[2] -> out :: Collect",
    );
    let frame = udp().frame();
    rig.feed("in", [frame.clone(), [&frame[6..12], &frame[..6], &frame[12..]].concat()]);
    assert_eq!((rig.take("other").len(), rig.take("out").len()), (1, 2));
}

#[test]
fn marked_packets_are_edited() {
    let ip = udp().ip();
    let spoil = r"StoreData(10, \<1234>) -> StoreData(26, \<1234>)";
    for (chain, expected) in [
        ("StripIPHeader -> UnstripIPHeader -> UnstripIPHeader", &ip[..]),
        ("IPFilter(allow proto 'udp' && src port \"5\") -> StripTransportHeader", b"hello"),
        ("StripTransportHeader -> UnstripTransportHeader", &ip[20..]),
        ("TruncateIPPayload(2)", &ip[..30]),
        ("TruncateIPPayload(2, false)", &ip[..22]),
        ("EraseIPPayload", &[&ip[..26], &[0; 7]].concat()),
        (&format!("{spoil} -> CheckIPHeader2 -> ResetIPChecksum(L4 true)"), &ip),
        ("SetIPAddress(IPADDR 97.98.99.100) -> StoreIPAddress(29) -> Strip(29)", b"abcd"),
    ] {
        assert_eq!(after(&format!("CheckIPHeader -> {chain}"), &ip), [expected], "{chain}");
    }
    let ecn = |chain| {
        Vec::from_iter(
            after(&format!("CheckIPHeader -> {chain} -> CheckIPHeader"), &ip)
                .iter()
                .map(|ip| ip[1]),
        )
    };
    assert_eq!(
        ["SetIPECN(ect2)", "SetIPECN(1) -> MarkIPCE", "MarkIPCE(true)", "MarkIPCE"].map(ecn),
        [&[2][..], &[3], &[3], &[]]
    );
    let error = after(
        "CheckIPHeader -> ICMPError(1.1.1.1, 11, SET_FIX_ANNO false) -> FixIPSrc(2.2.2.2)",
        &ip,
    );
    assert_eq!(error[0][12..16], [1; 4]);
}

#[test]
fn the_combinations_do_what_their_parts_do() {
    let outputs = "a -> o0 :: Collect; b -> o1 :: Collect; c -> o2 :: Collect; d -> o3 :: Collect; e -> o4 :: Collect";
    let whole =
        "IPInputCombo(1, INTERFACES 10.0.0.1/24) -> IPOutputCombo(1, 9.9.9.9, 60) => a, b, c, d, e";
    let parts = "Paint(1) -> Strip(14) -> CheckIPHeader(INTERFACES 10.0.0.1/24) -> DropBroadcasts -> p :: PaintTee(1)
        -> g :: IPGWOptions(9.9.9.9) -> FixIPSrc(9.9.9.9) -> t :: DecIPTTL -> l :: CheckLength(60) -> a;
        p[1] -> b; g[1] -> c; t[1] -> d; l[1] -> e";
    let with_option = |pointer| {
        let mut ip =
            Ipv4::new([&udp().ip()[..20], &[7, 7, pointer, 0, 0, 0, 0, 0]].concat()).unwrap();
        ip.set_version_and_length(0x47);
        ip.set_total_len(28);
        ip.fill_checksum();
        [&udp().frame()[..14], ip.bytes()].concat()
    };
    let bad_source = PacketBuilder::udp("10.0.0.255:5", "10.0.0.2:6").frame();
    let frames = [
        udp().frame(),
        udp().ttl(1).frame(),
        udp().payload([0; 80]).frame(),
        bad_source,
        with_option(4),
        with_option(1),
    ];
    let [whole, parts] = [whole, parts].map(|chain| {
        let mut rig = rig(&format!("a, b, c, d, e :: Null; in :: Feed -> {chain}; {outputs}"));
        rig.feed("in", &frames);
        ["o0", "o1", "o2", "o3", "o4"].map(|name| rig.take(name))
    });
    assert_eq!(whole.each_ref().map(Vec::len), [2, 5, 1, 1, 1]);
    assert_eq!(whole, parts);
}

#[test]
fn encapsulators_number_their_packets() {
    let sent = |chain: &str| {
        let mut rig = rig(&format!("in :: Feed -> {chain} -> Strip(20) -> out :: Collect"));
        rig.feed("in", ["x"; 3]);
        rig.take("out")
    };
    let pings =
        sent("ICMPPingEncap(1.0.0.1, 2.0.0.2, IDENTIFIER 9) -> CheckIPHeader -> CheckICMPHeader");
    assert_eq!((pings[2][0], &pings[2][4..]), (8, &[0, 9, 0, 3, b'x'][..]));
    assert_eq!(sent("ICMPIPEncap(1.0.0.1, 2.0.0.2, unreachable, port)")[0][..2], [3, 3]);
    let datagrams = sent("DynamicUDPIPEncap(1.0.0.1, 1, 2.0.0.2, 5, true, 2) -> CheckUDPHeader");
    assert_eq!(Vec::from_iter(datagrams.iter().map(|it| (it[1], it[3]))), [(1, 5), (1, 5), (2, 6)]);
}

#[test]
fn a_long_segment_is_cut_into_sound_ones() {
    let segment = PacketBuilder::tcp("10.0.0.1:5", "10.0.0.2:6")
        .sequence(100)
        .flags(tcp::ACK | tcp::FIN)
        .payload("abcdefgh");
    let pieces = after(
        "CheckIPHeader(14) -> TCPFragmenter(3) -> Strip(14) -> CheckIPHeader -> CheckTCPHeader",
        segment.frame(),
    );
    let seen = pieces.iter().map(|ip| {
        let header = Tcp::new(&ip[20..]).unwrap();
        (header.sequence(), header.flags() & tcp::FIN, &ip[40..])
    });
    assert_eq!(Vec::from_iter(seen), [(100, 0, &b"abc"[..]), (103, 0, b"def"), (106, 1, b"gh")]);
}
