use detent_rules::generate::{self, Flavour, Rng, exact_frame, frame};
use detent_rules::{Field, Key, Malformed, PortId, SwitchId, file};

fn parse(frame: &[u8]) -> Result<Key, Malformed> {
    Key::parse(frame, SwitchId(0), PortId(0))
}

fn key(text: &str) -> Key {
    file::parse_match(text).unwrap().usual_key()
}

fn bytes(hex: &str) -> Vec<u8> {
    let digits = Vec::from_iter(hex.chars().filter_map(|digit| digit.to_digit(16)));
    digits.chunks(2).map(|pair| (pair[0] << 4 | pair[1]) as u8).collect()
}

const MACS: &str = "dl_dst=02:00:00:00:00:02,dl_src=02:00:00:00:00:01";

#[test]
fn tags_options_and_extension_headers_are_passed_over() {
    let six = "20010db8000000000000000000000001 20010db8000000000000000000000002";
    let six_key = "ipv6_src=2001:db8::1,ipv6_dst=2001:db8::2";
    for (hex, expected) in [
        (
            "88a8 e00a 8100 0014 0800 46b8 0020 0000 4000 4011 0000 0a000001 0a000002 01010100
             0035 0400 0008 0000"
                .to_string(),
            "udp,dl_vlan=10,vlan_pcp=7,dscp=46,nw_src=10.0.0.1,nw_dst=10.0.0.2,tp_src=53,tp_dst=1024"
                .to_string(),
        ),
        (
            "0800 4500 001c 0000 00b9 4011 0000 0a000001 0a000002 0035 0400 0008 0000".into(),
            "udp,frag=3,nw_src=10.0.0.1,nw_dst=10.0.0.2".into(),
        ),
        (
            format!("86dd 6b800000 0014 0040 {six} 2c00 000000000000 3a00 0001 00000000 8001 0000"),
            format!("icmp6,{six_key},dscp=46,frag=1,icmp_type=128,icmp_code=1"),
        ),
        (
            format!("86dd 60000000 0008 2c40 {six} 1100 0008 00000000"),
            format!("{six_key},nw_proto=17,frag=3"),
        ),
        (
            "0806 0001 0800 0604 0002 020000000001 0a000001 020000000002 0a000002".into(),
            "arp_op=2,arp_spa=10.0.0.1,arp_tpa=10.0.0.2".into(),
        ),
        ("8100 0000 0026".into(), "dl_vlan=0,dl_type=0x05ff".into()),
    ] {
        let frame = bytes(&format!("020000000002 020000000001 {hex}"));
        let expected = Ok(key(&format!("{MACS},{expected}")));
        assert_eq!(parse(&frame), expected);
        assert_eq!(parse(&[&frame[..], &[0xff; 40]].concat()), expected, "with padding");
        assert!((0..frame.len()).all(|length| parse(&frame[..length]).is_err()), "{hex}");
    }
}

/// An IPv6 frame whose payload begins with this protocol.
fn ipv6(protocol: u8, payload: &str) -> Vec<u8> {
    let (payload, mut frame) = (bytes(payload), frame(&key("ipv6"), 54));
    (frame[19], frame[20]) = (payload.len() as u8, protocol);
    [frame, payload].concat()
}

const TELNET: &str = "0400 0017 00000000 00000000 5002 ffff 00000000";

#[test]
fn a_protocol_that_may_be_an_extension_header_hides_nothing_and_can_still_be_named() {
    let seen =
        |frame: &[u8]| parse(frame).map(|it| [Field::NwProto, Field::TpDst].map(|f| it.get(f)));
    for protocol in [135, 139, 140, 253, 254] {
        assert_eq!(seen(&ipv6(protocol, &format!("0600 000000000000 {TELNET}"))), Ok([6, 23]));
        for alone in ["3b00 000000000000", "06ff 000000000000", "0000 000000000000", ""] {
            assert_eq!(seen(&ipv6(protocol, alone)), Ok([protocol.into(), 0]), "{alone}");
        }
        // The next fragment could hold the rest of the header, and then any port.
        let first = ipv6(44, &format!("{protocol:02x}00 0001 00000000 0601 000000000000"));
        assert_eq!(seen(&first), Err(Malformed::Extension));
        let named = key(&format!("ipv6,nw_proto={protocol}"));
        assert_eq!(parse(&frame(&named, 100)), Ok(named));
    }
}

#[test]
fn no_fragment_may_start_within_a_tcp_header() {
    for (offset, error) in [(1, Some(Malformed::Overlap)), (2, Some(Malformed::Overlap)), (3, None)]
    {
        for (protocol, error) in [(6, error), (17, None)] {
            let mut four = frame(&key(&format!("ip,nw_proto={protocol}")), 64);
            four[21] = offset;
            let six =
                ipv6(44, &format!("{protocol:02x}00 00{:02x} 00000000 {TELNET}", offset << 3));
            assert_eq!([parse(&four).err(), parse(&six).err()], [error; 2], "{protocol} {offset}");
        }
    }
}

#[test]
fn ip_in_an_llc_frame_is_malformed_and_other_llc_is_not() {
    for (hex, is_ip) in [
        ("0030 aaaa03 000000 0800", true),
        ("0030 aaaa03 0000f8 86dd", true),
        ("8100 0000 05ff abaa03 000000 8100", true),
        ("8870 aaaa03 000000 0800", true),
        ("0030 060603", true),
        ("0030 aaaa03 00000c 2000", false),
        ("0030 424203", false),
    ] {
        let frame = [bytes(&format!("ffffffffffff 020000000001 {hex}")), vec![0; 48]].concat();
        assert_eq!(parse(&frame).err(), is_ip.then_some(Malformed::Llc), "{hex}");
    }
}

#[test]
fn a_flow_may_still_know_later_fragments_of_ipv6_by_protocol_44() {
    let later = parse(&ipv6(44, "1100 0100 00000000")).unwrap();
    let matches = |text, key: &Key| file::parse_match(text).unwrap().matches(key);
    assert!(matches("ipv6,nw_proto=44", &later) && matches("udp6", &later));
    assert!(!matches("tcp6", &later) && !matches("ipv6,nw_proto=44", &key("udp6")));
}

#[test]
fn ip_lengths_that_lie_are_malformed() {
    let with_length = |length| {
        let mut frame = frame(&key("tcp,tp_dst=80"), 64);
        frame[17] = length;
        parse(&frame).err()
    };
    let (length, transport) = (Some(Malformed::IpLength), Some(Malformed::Transport));
    assert_eq!(
        [0, 19, 39, 40, 50, 51].map(with_length),
        [length, length, transport, None, None, length]
    );
}

#[test]
fn a_generated_frame_has_its_key() {
    let mut rng = Rng::with_seed(1);
    for rule in generate::classbench(Flavour::Firewall, 2000, 1) {
        let inside = generate::key_in(&rule.pattern, &mut rng);
        assert!(rule.pattern.matches(&inside));
        let dense = generate::dense_key(&mut rng).with(Field::InSwitch, 0).with(Field::InPort, 0);
        for key in [inside, dense] {
            assert_eq!(parse(&frame(&key, rng.usize(..200))), Ok(key));
        }
        let impossible = generate::point_in(&generate::dense_match(&mut rng), &mut rng);
        assert!(parse(&frame(&impossible, 0)).is_ok(), "{impossible}");
    }
}

/// The parser is the one thing that does not derive from the table of fields.
#[test]
fn the_parser_finds_each_field_where_its_row_says() {
    let kinds = ["arp", "tcp", "udp", "sctp", "icmp", "tcp6", "udp6", "sctp6", "icmp6"];
    let models = kinds.map(|kind| [key(kind), key(&format!("{kind},dl_vlan=1"))]);
    for field in Field::ALL {
        for place in field.row().places {
            let mut models =
                models.as_flattened().iter().filter(|it| it.has(place.header)).peekable();
            assert!(models.peek().is_some(), "no packet here has {:?}", place.header);
            for (model, bit) in
                models.flat_map(|it| (0..field.bits().min(place.bits)).map(move |bit| (it, bit)))
            {
                let key = model.with(field, model.get(field) ^ 1 << bit);
                assert_eq!(parse(&exact_frame(&key, 64)), Ok(key), "bit {bit} of {field}");
            }
        }
    }
}

#[test]
fn a_described_packet_has_a_ttl_unless_it_says_otherwise() {
    let ttl = |text, at: usize| exact_frame(&key(text), 64)[at];
    assert_eq!([ttl("udp", 22), ttl("udp,nw_ttl=0", 22), ttl("udp6,nw_ttl=255", 21)], [64, 0, 255]);
    assert_eq!(["udp", "udp,nw_ttl=0"].map(|text| key(text).to_string()), ["udp", "udp,nw_ttl=0"]);
}

#[test]
fn generated_checksums_are_right() {
    let sums_to_zero = |bytes: &[u8]| {
        let sum: u32 =
            bytes.iter().zip([256, 1].iter().cycle()).map(|(&b, w)| u32::from(b) * w).sum();
        sum.is_multiple_of(0xffff)
    };
    let frame = frame(&key("udp,nw_src=10.0.0.1,nw_dst=192.0.2.9,tp_src=7,tp_dst=9"), 61);
    assert!(sums_to_zero(&frame[14..34]));
    assert!(sums_to_zero(&[&[0, 17, 0, 27], &frame[26..]].concat()));
}
