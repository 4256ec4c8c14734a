//! Mappers, the address rewriters, and FTP.

use engine::testing::PacketBuilder as Build;
use wire::tcp;

use crate::{error, rig, rig_on, through};

const SERVER: &str = "198.51.100.7:80";

fn graph(element: &str) -> String {
    format!(
        "rw :: {element}; out :: Collect; inside :: Feed -> rw -> out; outside :: Feed -> [1]rw[1] -> out;"
    )
}

#[test]
fn a_round_robin_mapper_takes_turns_and_passes_over_a_pattern_with_no_port() {
    let mappers = "turns :: RoundRobinIPMapper(- - one - 0 1, few 0 1, - - 10.9.0.3 - 0 1);
        AddressInfo(one 10.9.0.1); IPRewriterPatterns(few 192.0.2.1 1-2 10.9.0.2 -)";
    let mut rig = rig(&(graph("IPRewriter(turns, drop)") + mappers));
    let packets =
        Vec::from_iter((0..9).map(|host| Build::udp(&format!("10.0.0.{host}:5"), SERVER).ip()));
    for _ in 0..2 {
        let backends =
            Vec::from_iter(through(&mut rig, "inside", &packets).iter().map(|packet| packet[19]));
        assert_eq!(backends, [1, 2, 3, 1, 2, 3, 1, 3, 3]);
    }
}

#[test]
fn a_hash_mapper_keeps_a_source_together_and_moves_only_what_a_removed_pattern_had() {
    let backends = |list: &[u8], port: u16| {
        let patterns =
            String::from_iter(list.iter().map(|n| format!(", - - 10.9.0.{n} - 0 1 {n}")));
        let mut rig = rig(&(graph("IPRewriter(hash, drop)")
            + &format!("hash :: SourceIPHashMapper(129 0xbadbeef{patterns})")));
        let packets = Vec::from_iter(
            (0..=255).map(|host| Build::udp(&format!("10.0.0.{host}:{port}"), SERVER).ip()),
        );
        Vec::from_iter(through(&mut rig, "inside", &packets).iter().map(|packet| packet[19]))
    };
    let (before, after) = (backends(&[1, 2, 3], 5), backends(&[3, 1], 6));
    assert!(before.iter().zip(&after).all(|(before, after)| before == after || *before == 2));
    assert!((1..=3).all(|n| before.iter().filter(|&&it| it == n).count() > 50));
}

#[test]
fn an_address_rewriter_translates_any_protocol_and_fragments_until_addresses_run_out() {
    let mut rig = rig(&graph("IPAddrRewriter(pattern 192.0.2.0/30# - 0 1, drop)"));
    let all = |from: &str, to: &str| {
        let (ends, data) = ([from, to].map(|it| format!("{it}:7")), [9; 40]);
        let mut packets = Build::udp(&ends[0], &ends[1]).payload(data).fragments(1, 16);
        packets.extend(
            [
                Build::tcp(&ends[0], &ends[1]),
                Build::ping(from, to, 3, false),
                Build::new(47, from, to).payload(data),
            ]
            .map(|it| it.ip()),
        );
        packets
    };
    for (host, public) in [("10.0.0.8", "192.0.2.1"), ("10.0.0.9", "192.0.2.2")] {
        assert_eq!(
            through(&mut rig, "inside", &all(host, "198.51.100.7")),
            all(public, "198.51.100.7")
        );
        assert_eq!(
            through(&mut rig, "outside", &all("198.51.100.8", public)),
            all("198.51.100.8", host)
        );
    }
    assert!(through(&mut rig, "inside", &all("10.0.0.10", "198.51.100.7")).is_empty());
}

#[test]
fn a_pair_rewriter_shares_an_address_towards_different_destinations() {
    let mut rig = rig(&graph("IPAddrPairRewriter(pattern 192.0.2.1-192.0.2.9# - 0 1, drop)"));
    let packet =
        |from: &str, to: &str| vec![Build::tcp(&format!("{from}:1"), &format!("{to}:2")).ip()];
    assert_eq!(
        through(&mut rig, "inside", &packet("10.0.0.1", "8.0.0.1")),
        packet("192.0.2.1", "8.0.0.1")
    );
    assert_eq!(
        through(&mut rig, "inside", &packet("10.0.0.1", "8.0.0.2")),
        packet("192.0.2.2", "8.0.0.2")
    );
    assert_eq!(
        through(&mut rig, "outside", &packet("8.0.0.2", "192.0.2.2")),
        packet("8.0.0.2", "10.0.0.1")
    );
    assert!(through(&mut rig, "outside", &packet("8.0.0.2", "192.0.2.1")).is_empty());
}

#[test]
fn a_port_command_opens_the_data_connection_and_the_numbers_stay_right() {
    let mut rig = rig_on(
        2,
        "rw :: TCPRewriter(pattern 192.0.2.200 50000-50009# - - 0 1, drop); out :: Collect;
         first, inside :: Feed; first, inside -> FTPPortMapper(rw, rw, 0) -> rw -> out; outside :: Feed -> [1]rw[1] -> out;
         StaticThreadSched(first 1, inside 0, outside 0)",
    );
    let (client, public, server) = ("10.0.0.1:4000", "192.0.2.200:50000", "198.51.100.7:21");
    through(&mut rig, "first", &[Build::tcp(client, server).flags(tcp::SYN).ip()]);
    let (mut sent, mut seen) = (u32::MAX - 30, u32::MAX - 30);
    for (command, rewritten) in [
        ("PORT 10,0,0,1,3,9\r\n", "PORT 192,0,2,200,195,81\r\n"),
        ("LIST\r\n", "LIST\r\n"),
        ("port 10,0,0,1,3,10\r\nLIST\r\n", "port 192,0,2,200,195,82\r\nLIST\r\n"),
        ("PORT 10,0,0,2,3,9\r\n", "PORT 10,0,0,2,3,9\r\n"),
    ] {
        // The second is a retransmission.
        for _ in 0..2 {
            let out = through(
                &mut rig,
                "inside",
                &[Build::tcp(client, server).sequence(sent).payload(command).ip()],
            );
            assert_eq!(out, [Build::tcp(public, server).sequence(seen).payload(rewritten).ip()]);
        }
        let answer = |to, start: u32, length: usize| {
            let end = start.wrapping_add(length as u32);
            let selective = [&[1, 5, 10][..], &start.to_be_bytes(), &end.to_be_bytes()].concat();
            ([Build::tcp(server, to).acknowledgment(end).options(&selective).ip()], end)
        };
        let (arriving, leaving);
        ((arriving, seen), (leaving, sent)) =
            (answer(public, seen, rewritten.len()), answer(client, sent, command.len()));
        assert_eq!(through(&mut rig, "outside", &arriving), leaving);
    }
    let data = |to| [Build::tcp("198.51.100.7:20", to).flags(tcp::SYN).ip()];
    assert_eq!(through(&mut rig, "outside", &data("192.0.2.200:50001")), data("10.0.0.1:777"));
}

#[test]
fn mistakes_are_located() {
    for (element, problem) in [
        ("IPRewriter(nobody, drop)", "does not specify an input"),
        ("IPRewriter(m, drop); m :: RoundRobinIPMapper(- - - - 0 2)", "output 2 is not connected"),
        ("IPRewriter(m, drop); m :: SourceIPHashMapper(7, - - - - 0 1 1)", "two numbers"),
        ("IPRewriter(pattern 1.0.0.0/8 - 0 1, drop)", "no range of addresses"),
        ("IPAddrRewriter(pattern 1.0.0.9-1.0.0.1 - 0 1, drop)", "bad source address"),
        ("IPAddrRewriter(pattern 1.0.0.1 2.0.0.1 0 1, drop)", "changes no destination"),
        ("IPAddrPairRewriter(pattern 1.0.0.1 5 - - 0 1, drop)", "changes no ports"),
    ] {
        let error = error(&graph(element));
        assert!(error.contains("test.click:1") && error.contains(problem), "{error}");
    }
}
