//! Several paths, IPv6 changes, and route files.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr};

use engine::testing::{PacketBuilder, Rig};

use crate::{error, rig, rig_on};

const FLOWS: usize = 2000;
const OUTPUTS: &str = "=> o0 :: Collect, o1 :: Collect, o2 :: Collect, o3 :: Collect";

/// The output of each flow, by its number.
fn spread(rig: &mut Rig, feed: &str, (from, to): (&str, &str)) -> Vec<usize> {
    let packet = |flow: usize| {
        let udp = PacketBuilder::udp(&format!("{from}:{flow}"), &format!("{to}:53"));
        udp.payload((flow as u16).to_be_bytes()).ip()
    };
    rig.feed_ip(feed, (0..FLOWS).map(packet));
    let mut outputs = vec![usize::MAX; FLOWS];
    for output in 0..4 {
        for packet in rig.take(&format!("o{output}")) {
            outputs[usize::from(u16::from_be_bytes(*packet.last_chunk().unwrap()))] = output;
        }
    }
    outputs
}

#[track_caller]
fn assert_shares(outputs: &[usize], percents: [usize; 4]) {
    let seen =
        [0, 1, 2, 3].map(|it| outputs.iter().filter(|&&out| out == it).count() * 100 / FLOWS);
    assert!(seen.iter().zip(percents).all(|(seen, it)| seen.abs_diff(it) <= 4), "{seen:?}");
}

#[test]
fn flows_share_paths_by_weight_and_only_those_of_a_path_that_comes_or_goes_move() {
    let versions = [
        ("RadixIPLookup", "0/0", "192.0.2.", ("10.0.0.1", "10.9.9.9")),
        ("LookupIP6Route", "::/0", "fe80::", ("[fd00::1]", "[fd00::2]")),
    ];
    for (class, all, gateway, ends) in versions {
        let [p0, p1, p2, p3] = [0, 1, 2, 3].map(|it| format!("{gateway}{} {it}", it + 1));
        let mut rig = rig_on(
            2,
            &format!(
                "a :: Feed -> r :: {class}({all} {p0} + {p1} + {p2}) {OUTPUTS};
                 b :: Feed -> r; StaticThreadSched(a 0, b 1)"
            ),
        );
        let three = spread(&mut rig, "a", ends);
        assert_shares(&three, [33, 33, 33, 0]);

        rig.write("r.append", &format!("{all} {p3}"));
        let four = spread(&mut rig, "b", ends);
        assert_shares(&four, [25; 4]);
        assert!(three.iter().zip(&four).all(|(old, new)| old == new || *new == 3));

        rig.write("r.remove", &format!("{all} {p1}"));
        let rest = spread(&mut rig, "a", ends);
        assert_shares(&rest, [33, 0, 33, 33]);
        assert!(four.iter().zip(&rest).all(|(old, new)| old == new || *old == 1));

        rig.write("r.append", &format!("{all} {p2} weight 3"));
        let weighted = spread(&mut rig, "b", ends);
        assert_shares(&weighted, [20, 0, 60, 20]);
        assert!(rest.iter().zip(&weighted).all(|(old, new)| old == new || *new == 2));

        assert!(rig.router().write_handler("r.remove", &format!("{all} {p1}")).is_err());
        rig.write("r.set", &format!("{all} drop"));
        spread(&mut rig, "a", ends);
        assert_eq!(rig.drops("drop route"), FLOWS as u64);
    }
}

#[test]
fn fragments_keep_together_and_a_path_without_a_gateway_keeps_the_address() {
    let mut rig = rig(&format!(
        "in :: Feed -> GetIPAddress(16) -> RadixIPLookup(10/8 0 + 192.0.2.1 1, 11/8 2, 0/0 3) {OUTPUTS}"
    ));
    let mut seen = [0, 0];
    for host in 1..40 {
        let packet = PacketBuilder::udp("1.1.1.1:7", &format!("10.0.0.{host}:9")).payload([0; 40]);
        rig.feed_ip("in", packet.fragments(1, 16));
        let hops = ["o0", "o1"].map(|name| rig.take_with(name, |packet| packet.dst_ip()));
        let output = usize::from(hops[0].is_empty());
        let hop = [Ipv4Addr::new(10, 0, 0, host), Ipv4Addr::new(192, 0, 2, 1)][output];
        assert_eq!(hops[output], [hop; 3]);
        seen[output] += 1;
    }
    assert!(seen.iter().all(|&count| count > 8), "{seen:?}");
}

#[test]
fn ipv6_changes_agree_with_a_linear_scan_and_a_failed_group_changes_nothing() {
    let mut random = fastrand::Rng::with_seed(6);
    let mut rig = rig(&format!("in :: Feed -> GetIP6Address(0) -> r :: LookupIP6Route {OUTPUTS}"));
    let bases = [0, u128::MAX, random.u128(..)];
    let address = |random: &mut fastrand::Rng| {
        bases[random.usize(..3)] ^ random.u128(..) >> random.u32(..128)
    };
    let host_bits = |length: u32| u128::MAX.checked_shr(length).unwrap_or(0);
    let mut routes = BTreeMap::<(u128, u32), (u128, usize)>::new();
    for round in 0..120 {
        let (mut next, mut commands) = (routes.clone(), String::new());
        for _ in 0..random.usize(1..60) {
            if !next.is_empty() && random.usize(..4) < if round < 80 { 1 } else { 4 } {
                let (network, length) = *next.keys().nth(random.usize(..next.len())).unwrap();
                next.remove(&(network, length));
                commands += &format!("remove {}/{length}\n", Ipv6Addr::from(network));
            } else {
                let length = random.u32(..=128);
                let network = address(&mut random) & !host_bits(length);
                let (gateway, output) = (random.u128(..40), random.usize(..4));
                next.insert((network, length), (gateway, output));
                let [network, gateway] = [network, gateway].map(Ipv6Addr::from);
                commands += &format!("add {network}/{length} {gateway} {output}\n");
            }
        }
        if round % 5 == 0 {
            assert!(rig.router().write_handler("r.ctrl", &(commands + "add ::/0 9")).is_err());
        } else {
            rig.write("r.ctrl", &commands);
            routes = next;
        }
        let edges = routes.keys().flat_map(|&(first, length)| [first, first | host_bits(length)]);
        let near = edges.flat_map(|edge| [edge.wrapping_sub(1), edge, edge.wrapping_add(1)]);
        let probes = random.choose_multiple(near.chain(bases), 50);
        rig.feed("in", probes.iter().map(|probe| probe.to_be_bytes()));
        let mut expected = [const { Vec::new() }; 4];
        for probe in probes {
            let holding =
                routes.iter().filter(|((first, length), _)| probe & !host_bits(*length) == *first);
            if let Some((_, &(gateway, output))) = holding.max_by_key(|((_, length), _)| length) {
                expected[output].push(if gateway == 0 { probe } else { gateway });
            }
        }
        let hop = |packet: &engine::Packet| u128::from_be_bytes(packet.anno(0));
        assert_eq!([0, 1, 2, 3].map(|it| rig.take_with(&format!("o{it}"), hop)), expected);
        assert_eq!(rig.read("r.route_count"), routes.len().to_string());
    }
}

const IP_ROUTE: &str = "\
default via \x1b[35m192.0.2.1 \x1b[0mdev eth0 proto dhcp metric 100
default via 198.51.100.1 dev eth1 metric 50
10.1.0.0/16 proto bgp metric 20
\tnexthop via 192.0.2.7 dev eth0 weight 1
\tnexthop via 198.51.100.7 dev eth1 weight 2
\tnexthop via 198.51.100.8 dev eth1 weight 1 dead
blackhole 10.2.0.0/16
10.3.0.0/16 dev docker0 scope link
10.4.0.0/16 192.0.2.9
10.5.0.0/16 via 192.0.2.5 dev eth0 table blue
192.0.2.0/24 dev eth0 proto kernel scope link src 192.0.2.2
local 192.0.2.2 dev eth0 table local proto kernel scope host src 192.0.2.2
2001:db8::/32 via fe80::1 dev eth1 metric 1024 pref medium
";
const WIRING: &str = "INTERFACE eth0 0, INTERFACE eth1 1, INTERFACE d* drop, LOCAL 2";

fn graph_of(folder: &tempfile::TempDir, class: &str, text: &str, more: &str) -> String {
    let path = folder.path().join("routes.txt");
    std::fs::write(&path, text).unwrap();
    format!("Idle -> r :: {class}(FILE {}, {more}) {OUTPUTS}", path.display())
}

#[test]
fn what_ip_route_prints_is_a_table_and_so_is_what_the_table_prints() {
    let folder = tempfile::tempdir().unwrap();
    let expected = [
        ("8.8.8.8", "1 198.51.100.1"),
        ("10.1.0.1", "0 192.0.2.7 + 1 198.51.100.7 weight 2"),
        ("10.2.0.1", "-1"),
        ("10.3.0.1", "-1"),
        ("10.4.0.1", "0 192.0.2.9"),
        ("10.5.0.1", "1 198.51.100.1"),
        ("192.0.2.2", "2"),
        ("192.0.2.3", "0"),
    ];
    let check = |rig: &mut Rig| {
        for (address, answer) in expected {
            assert_eq!(rig.read(&format!("r.lookup {address}")), answer, "{address}");
        }
    };
    let mut rig = rig(&graph_of(&folder, "RadixIPLookup", IP_ROUTE, WIRING));
    check(&mut rig);
    let own = format!("\u{feff}# Saved\r\n{}", rig.read("r.table").replace('\n', "\r\n"));
    rig.reload(&graph_of(&folder, "RadixIPLookup", &own, "")).unwrap();
    check(&mut rig);

    // The same arguments, and another file.
    rig.reload(&graph_of(&folder, "RadixIPLookup", "0/0 3", "")).unwrap();
    assert_eq!(rig.read("r.lookup 10.1.0.1"), "3");
    rig.reload(&graph_of(&folder, "RadixIPLookup", IP_ROUTE, "TABLE_NAME blue, INTERFACE * 3"))
        .unwrap();
    assert_eq!(rig.read("r.table"), "10.5.0.0/16\t\t192.0.2.5\t3\n");
    rig.reload(&graph_of(&folder, "LookupIP6Route", IP_ROUTE, WIRING)).unwrap();
    assert_eq!(rig.read("r.table"), "# Active routes\n2001:db8::/32\tfe80::1\t1\n");
}

#[test]
fn a_route_that_cannot_be_followed_is_refused_by_its_line() {
    let folder = tempfile::tempdir().unwrap();
    for (line, words) in [
        ("10.0.0.0/8 dev wlan0", "INTERFACE wlan0"),
        ("10.0.0.0/8 203.0.113.1", "which output"),
        ("10.0.0.0/8 tos 0x10 dev eth0", "more than the destination"),
        ("10.0.0.0/8 via inet6 fe80::1 dev eth0", "other version"),
        ("10.0.0.0/33 dev eth0", "33"),
        ("local 10.0.0.1 dev eth0", "LOCAL"),
    ] {
        let text = format!("default via 192.0.2.1 dev eth0\n{line}\n");
        let error = error(&graph_of(&folder, "RadixIPLookup", &text, "INTERFACE eth0 0"));
        assert!(error.contains("routes.txt:2") && error.contains(words), "{error}");
    }
    let error = error(&graph_of(&folder, "RadixIPLookup", "0/0 0\n10/8 7\n", ""));
    assert!(error.contains("routes.txt:2") && error.contains("output 7"), "{error}");
}
