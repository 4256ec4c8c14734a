//! The Toeplitz hash on the CPU, and the arguments of RSS.

use std::net::{IpAddr, SocketAddr};

use engine::anno;

use crate::{error, rig};

/// From the verification suite in Microsoft's specification of RSS: the source, the destination,
/// the hash of the addresses, and that with the TCP ports.
const PUBLISHED: [(&str, &str, u32, u32); 8] = [
    ("66.9.149.187:2794", "161.142.100.80:1766", 0x323e_8fc2, 0x51cc_c178),
    ("199.92.111.2:14230", "65.69.140.83:4739", 0xd718_262a, 0xc626_b0ea),
    ("24.19.198.95:12898", "12.22.207.184:38024", 0xd2d0_a5de, 0x5c2b_394a),
    ("38.27.205.30:48228", "209.142.163.6:2217", 0x8298_9176, 0xafc7_327f),
    ("153.39.163.191:44251", "202.188.127.2:1303", 0x5d18_09c5, 0x10e8_28a2),
    ("[3ffe:2501:200:1fff::7]:2794", "[3ffe:2501:200:3::1]:1766", 0x2cc1_8cd5, 0x4020_7d3d),
    ("[3ffe:501:8::260:97ff:fe40:efab]:14230", "[ff02::1]:4739", 0x0f0c_461c, 0xdde5_1bbf),
    (
        "[3ffe:1900:4545:3:200:f8ff:fe21:67cf]:44251",
        "[fe80::200:f8ff:fe21:67cf]:38024",
        0x4b61_e985,
        0x02d1_feef,
    ),
];

fn frame(source: &str, destination: &str, protocol: u8) -> Vec<u8> {
    let ends = [source, destination].map(|end| end.parse::<SocketAddr>().unwrap());
    let network = match ends.map(|end| end.ip()) {
        [IpAddr::V4(from), IpAddr::V4(to)] => [
            &[8, 0, 0x45, 0, 0, 40, 0, 0, 0, 0, 64, protocol, 0, 0][..],
            &from.octets(),
            &to.octets(),
        ]
        .concat(),
        [IpAddr::V6(from), IpAddr::V6(to)] => {
            [&[0x86, 0xdd, 0x60, 0, 0, 0, 0, 20, protocol, 64][..], &from.octets(), &to.octets()]
                .concat()
        }
        _ => unreachable!(),
    };
    let ports = ends.map(|end| end.port().to_be_bytes());
    [&[2; 12][..], &network, ports.as_flattened(), &[0; 16]].concat()
}

fn hashes(arguments: &str, frames: impl IntoIterator<Item = Vec<u8>>) -> Vec<u32> {
    let mut rig =
        rig(&format!("in :: Feed -> RSSSwitch(RSS_AGGREGATE true, {arguments}) -> out :: Collect"));
    rig.feed("in", frames);
    rig.take_with("out", |packet| packet.anno(anno::AGGREGATE))
}

#[test]
fn hashes_are_the_published_ones() {
    let key = "RSS_KEY 6d:5a:56:da:25:5b:0e:c2:41:67:25:3d:43:a3:8f:b0:d0:ca:2b:cb:ae7b30b477cb2da38030f20c6a42b73bbeac01fa";
    for (source, destination, of_addresses, with_ports) in PUBLISHED {
        let [tcp, udp, other] = [6, 17, 47].map(|protocol| frame(source, destination, protocol));
        let tagged = [&tcp[..12], &[0x81, 0, 0, 5], &tcp[12..]].concat();
        let frames = [tcp, udp, tagged, other];
        assert_eq!(hashes("", frames.clone()), [with_ports, with_ports, with_ports, of_addresses]);
        assert_eq!(hashes(key, frames.clone()), hashes("", frames));
    }
}

#[test]
fn fragments_and_cut_packets_are_hashed_by_what_they_all_have() {
    let (source, destination, of_addresses, with_ports) = PUBLISHED[0];
    let whole = frame(source, destination, 6);
    let fragments = [[0x20, 0], [0, 1]].map(|field| [&whole[..20], &field, &whole[22..]].concat());
    assert_eq!(hashes("", fragments), [of_addresses; 2]);
    let expected: Vec<u32> = [(34, 0), (4, of_addresses), (16, with_ports)]
        .into_iter()
        .flat_map(|(count, hash)| vec![hash; count])
        .collect();
    assert_eq!(hashes("", (0..whole.len()).map(|length| whole[..length].to_vec())), expected);
}

#[test]
fn the_symmetric_key_gives_both_directions_one_hash() {
    let there = hashes("RSS_SYMMETRIC true", PUBLISHED.map(|(from, to, ..)| frame(from, to, 6)));
    assert_eq!(
        there,
        hashes("RSS_SYMMETRIC true", PUBLISHED.map(|(from, to, ..)| frame(to, from, 6)))
    );
    assert_eq!(std::collections::BTreeSet::from_iter(there).len(), PUBLISHED.len());
}

#[test]
fn the_table_chooses_the_outputs() {
    let mut rig = rig(
        "in :: Feed -> rss :: RSSSwitch(RSS_TABLE 1 0); rss[0] -> odd :: Collect; rss[1] -> even :: Collect",
    );
    let frames = PUBLISHED.map(|(from, to, ..)| frame(from, to, 6));
    rig.feed("in", &frames);
    assert_eq!(rig.take("odd"), [3, 5, 6, 7].map(|index| frames[index].clone()));
    rig.write("rss.rss_table", "1");
    rig.feed("in", &frames);
    assert_eq!(rig.take("even").len(), 4 + 8);
}

#[test]
fn bad_arguments_are_located() {
    let long = format!("RSS_TABLE {}", "0 ".repeat(513));
    let lopsided = format!("RSS_SYMMETRIC true, RSS_KEY {}", "0102030405".repeat(8));
    for (arguments, problem) in [
        ("RSS_KEY 6d5a", "expected an RSS key"),
        (&lopsided, "not symmetric"),
        (&long, "1 to 512 entries"),
        ("MARK 1 udp - -", "N PROTO SADDR"),
        ("MARK 0 udp - - - -", "marks start at 1"),
        ("MARK 1 icmp - - - 53", "have ports"),
        ("MTU 9", "too small"),
    ] {
        let found = error(&format!("FromDPDKDevice(0, {arguments}) -> Discard"));
        assert!(found.contains(problem), "{found}");
    }
    assert!(error("Idle -> RSSSwitch(RSS_TABLE 0 1) -> Discard").contains("no output 1"));
}
