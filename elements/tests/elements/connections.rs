//! `ConnTracker`, with each direction on a worker of its own, in both versions of IP.

use std::time::Duration;

use engine::testing::{PacketBuilder as Build, Rig};
use wire::tcp::{ACK, FIN, RST, SYN};

use crate::{error, rig_on, through};

/// A host inside and one outside.
const HOSTS: [[&str; 2]; 2] = [["10.0.0.1", "9.0.0.1"], ["2001:db8::1", "2001:db8:9::1"]];
const FEEDS: [&str; 2] = ["inside", "outside"];

fn graph(arguments: &str) -> String {
    format!(
        "ct :: ConnTracker({arguments}); out :: Collect; inside :: Feed -> ct -> out;
         outside, astray :: Feed; outside, astray -> [1]ct[1] -> out;
         StaticThreadSched(inside 0, outside 1, astray 2)"
    )
}

fn end(host: &str, port: u16) -> String {
    std::net::SocketAddr::new(host.parse().unwrap(), port).to_string()
}

fn ends(hosts: [&str; 2], from: usize) -> [String; 2] {
    [from, 1 - from].map(|side| end(hosts[side], [4000, 80][side]))
}

fn udp(hosts: [&str; 2], from: usize) -> Build {
    let [from, to] = ends(hosts, from);
    Build::udp(&from, &to)
}

fn passes(rig: &mut Rig, from: usize, packet: &Build) -> bool {
    through(rig, FEEDS[from], &[packet.ip()]) == [packet.ip()]
}

/// Sender, flags, sequence and acknowledgment numbers from each end's first, bytes of data, and whether it passes.
type Line = (usize, u8, u32, u32, usize, bool);

const HANDSHAKE: [Line; 3] =
    [(0, SYN, 0, 0, 0, true), (1, SYN | ACK, 0, 1, 0, true), (0, ACK, 1, 1, 0, true)];

#[track_caller]
fn converse(parts: &[&[Line]], options: [&[u8]; 2], state: &str) {
    for hosts in HOSTS {
        let (mut rig, firsts) = (rig_on(3, &graph("all, none")), [u32::MAX - 50, 7000]);
        for line @ (from, flags, sequence, acknowledgment, length, expected) in parts.concat() {
            let [source, destination] = ends(hosts, from);
            let segment = Build::tcp(&source, &destination)
                .flags(flags)
                .sequence(firsts[from].wrapping_add(sequence))
                .acknowledgment(firsts[1 - from].wrapping_add(acknowledgment))
                .window(1000)
                .options(if flags & SYN != 0 { options[from] } else { &[] })
                .payload(vec![0; length]);
            assert_eq!(passes(&mut rig, from, &segment), expected, "{line:?}");
        }
        assert_eq!(rig.read("ct.table").split(' ').nth(3).unwrap_or_default(), state);
    }
}

#[test]
fn only_a_syn_from_inside_opens() {
    let others = [ACK, SYN | ACK, FIN | ACK, RST, 0, FIN, SYN | FIN, SYN | RST]
        .map(|flags| (0, flags, 0, 0, 0, false));
    converse(&[&others, &[(1, SYN, 0, 0, 0, false), (1, ACK, 0, 0, 0, false)]], [&[]; 2], "");
}

#[test]
fn a_whole_connection_passes_and_its_ports_can_be_used_again_from_inside() {
    let rest = [
        (0, ACK, 1, 1, 100, true),
        (1, ACK, 1, 101, 900, true),
        (1, ACK, 1, 101, 900, true),
        (0, FIN | ACK, 101, 901, 0, true),
        (1, ACK, 901, 102, 500, true),
        (1, FIN | ACK, 1401, 102, 0, true),
        (0, ACK, 102, 1402, 0, true),
    ];
    converse(&[&HANDSHAKE, &rest], [&[]; 2], "finished");
    converse(
        &[&HANDSHAKE, &rest, &[(1, SYN, 9000, 0, 0, false), (0, SYN, 9000, 0, 0, true)]],
        [&[]; 2],
        "syn-sent",
    );
}

#[test]
fn a_handshake_needs_the_right_answer() {
    let wrong = [
        (0, SYN, 0, 0, 0, true),
        (1, SYN | ACK, 0, 2, 0, false),
        (1, RST | ACK, 0, 0, 0, false),
        (1, ACK, 1, 1, 9, false),
        (0, ACK, 1, 1, 0, false),
    ];
    converse(&[&wrong], [&[]; 2], "syn-sent");
    converse(&[&wrong, &[(1, RST | ACK, 0, 1, 0, true)]], [&[]; 2], "reset");
    let both = [
        (0, SYN, 0, 0, 0, true),
        (1, SYN, 0, 0, 0, true),
        (0, SYN | ACK, 0, 1, 0, true),
        (1, SYN | ACK, 0, 1, 0, true),
    ];
    converse(&[&both], [&[]; 2], "established");
}

#[test]
fn windows_bound_segments_and_scale_only_if_both_ends_agree() {
    let far = |passes| {
        [
            (1, ACK, 1, 1, 0, true),
            (1, ACK, 5000, 1, 10, passes),
            (1, ACK, 17_000, 1, 10, false),
            (1, ACK, 1, 2, 0, false),
        ]
    };
    let scale: &[u8] = &[2, 4, 5, 180, 1, 3, 3, 4];
    converse(&[&HANDSHAKE, &far(true)], [scale; 2], "established");
    converse(&[&HANDSHAKE, &far(false)], [scale, &[]], "established");
    converse(
        &[
            &HANDSHAKE,
            &[(1, ACK, u32::MAX - 5000, 1, 10, false), (1, ACK, 1, u32::MAX - 70_000, 0, false)],
        ],
        [&[]; 2],
        "established",
    );
}

#[test]
fn a_reset_closes_unless_it_is_a_guess() {
    let guesses = [(1, RST, 5000, 0, 0, false), (1, RST, 500, 0, 0, true), (1, ACK, 1, 1, 9, true)];
    converse(&[&HANDSHAKE, &guesses], [&[]; 2], "established");
    converse(
        &[
            &HANDSHAKE,
            &[(1, RST, 1, 0, 0, true), (1, ACK, 1, 1, 9, false), (0, ACK, 1, 1, 0, false)],
        ],
        [&[]; 2],
        "reset",
    );
}

#[test]
fn ends_that_have_both_restarted_connect_again() {
    let again = [
        (1, SYN | ACK, 900_000, 800_001, 0, false),
        (0, SYN, 800_000, 0, 0, true),
        (1, SYN | ACK, 900_000, 800_001, 0, true),
        (0, ACK, 800_001, 900_001, 5, true),
    ];
    converse(&[&HANDSHAKE, &again], [&[]; 2], "established");
}

#[test]
fn udp_and_pings_are_answered_until_their_timeouts_and_across_a_reload() {
    for hosts in HOSTS {
        let mut rig = rig_on(3, &graph("all, none"));
        let ping = |from: usize, identifier, is_answer| {
            Build::ping(hosts[from], hosts[1 - from], identifier, is_answer)
        };
        assert!(!passes(&mut rig, 1, &udp(hosts, 1)) && !passes(&mut rig, 0, &ping(0, 5, true)));
        assert!(passes(&mut rig, 0, &udp(hosts, 0)) && passes(&mut rig, 0, &ping(0, 5, false)));
        rig.reload(&graph("all, none, UDP_ANSWERED_TIMEOUT 50")).unwrap();
        assert!(!passes(&mut rig, 1, &udp(hosts, 0)), "the outside passed for the opener");
        let pings = [ping(1, 5, true), ping(1, 6, true), ping(1, 5, false)];
        assert_eq!(pings.each_ref().map(|it| passes(&mut rig, 1, it)), [true, false, false]);
        for (seconds, is_open) in [(29, true), (49, true), (50, false)] {
            rig.run_for(Duration::from_secs(seconds));
            assert_eq!(passes(&mut rig, 1, &udp(hosts, 1)), is_open);
        }
        assert_eq!(rig.read("ct.count"), "0");
    }
}

#[test]
fn an_error_passes_only_to_the_sender_of_a_connections_packet() {
    for (hosts, [router, other]) in
        HOSTS.into_iter().zip([["8.0.0.1", "10.0.0.2"], ["2001:db8:8::1", "2001:db8::2"]])
    {
        let mut rig = rig_on(3, &graph("all, none"));
        let error = |to| Build::icmp(router, to, 3, 0, 0).payload(udp(hosts, 0).ip());
        assert!(!passes(&mut rig, 1, &error(hosts[0])) && passes(&mut rig, 0, &udp(hosts, 0)));
        assert!(passes(&mut rig, 1, &error(hosts[0])) && !passes(&mut rig, 1, &error(other)));
    }
}

#[test]
fn fragments_share_their_firsts_fate_in_any_order_on_any_workers() {
    let mut random = fastrand::Rng::with_seed(1);
    for hosts in HOSTS {
        let mut rig = rig_on(3, &graph("all, none"));
        for id in 0..40 {
            let mut fragments = udp(hosts, 1).payload([7; 100]).fragments(id, 24);
            random.shuffle(&mut fragments);
            let mut send = |it: &Vec<u8>| {
                through(
                    &mut rig,
                    ["outside", "astray"][random.usize(..2)],
                    std::slice::from_ref(it),
                )
            };
            let mut out = Vec::from_iter(fragments.iter().flat_map(&mut send));
            out.sort();
            fragments.sort();
            assert_eq!(out, if id < 10 { Vec::new() } else { fragments });
            assert!(id < 9 || passes(&mut rig, 0, &udp(hosts, 0)));
        }
        assert!(
            through(&mut rig, "outside", &udp(hosts, 1).payload([7; 100]).fragments(99, 56)[1..])
                .is_empty()
        );
        rig.run_for(Duration::from_secs(3));
        assert_eq!(rig.drops("fragment without its first"), 1);

        let [from, to] = ends(hosts, 0);
        let syn = Build::tcp(&from, &to).flags(SYN).payload([0; 20]);
        assert!(
            through(&mut rig, "inside", &syn.fragments(1, 16)).is_empty(),
            "the header was cut in two"
        );
        assert_eq!(
            through(
                &mut rig,
                "inside",
                &[syn.fragments(2, 24).remove(0), syn.fragments(2, 8).remove(1)]
            )
            .len(),
            1
        );
    }
}

#[test]
fn a_flood_of_openings_evicts_only_its_own_kind() {
    let mut rig = rig_on(3, &graph("all, dst udp port 53, CAPACITY 3"));
    let query = |n: u16| Build::udp(&end("9.0.0.9", n), "10.0.0.1:53");
    assert!(passes(&mut rig, 0, &udp(HOSTS[0], 0)) && passes(&mut rig, 1, &udp(HOSTS[0], 1)));
    assert!(
        (1..50).all(|n| passes(&mut rig, 1, &query(n))) && passes(&mut rig, 1, &udp(HOSTS[0], 1))
    );
    assert!(!passes(&mut rig, 1, &Build::udp("9.0.0.9:1", "10.0.0.1:54")));
    assert!([48, 49].iter().all(|&n| passes(
        &mut rig,
        0,
        &Build::udp("10.0.0.1:53", &end("9.0.0.9", n))
    )));
    assert!(!passes(&mut rig, 1, &query(50)));
    assert_eq!(["ct.count", "ct.refused"].map(|it| rig.read(it)), ["3", "1"]);
}

#[test]
fn a_mixed_batch_with_damage_comes_out_as_its_packets_would_one_by_one() {
    let mut random = fastrand::Rng::with_seed(3);
    let packets = Vec::from_iter((0..900).map(|nth| {
        let (hosts, from) = (HOSTS[usize::from(nth > 200 && random.bool())], random.usize(..2));
        let [source, destination] = ends(hosts, from);
        let tcp = Build::tcp(&source, &destination)
            .flags([SYN, ACK, SYN | ACK, ACK][random.usize(..4)])
            .acknowledgment(1);
        let mut packet = if nth < 150 || random.bool() { udp(hosts, from) } else { tcp }.ip();
        let at = random.usize(..packet.len());
        match random.u8(..if nth < 150 { 1 } else { 8 }) {
            1 => packet.truncate(at),
            2 => packet[at] = random.u8(..),
            _ => {}
        }
        packet
    }));
    let [whole, single] = [300, 1].map(|size| {
        let mut rig = rig_on(3, &graph("all, none"));
        Vec::from_iter(packets.chunks(size).flat_map(|some| through(&mut rig, "inside", some)))
    });
    assert!(whole == single && (500..900).contains(&whole.len()), "{}", whole.len());
}

#[test]
fn mistakes_are_located() {
    for (arguments, problem) in [
        ("all", "2 inputs"),
        ("all, dst prot 5", "prot"),
        ("all, none, CAPACITY 99999999", "at most"),
    ] {
        let error = error(&graph(arguments));
        assert!(error.contains("test.click:1") && error.contains(problem), "{error}");
    }
}

#[test]
fn a_pattern_of_ports_opens_both_versions_of_ip_and_one_with_an_address_only_ipv4() {
    for (pattern, expected) in [
        ("dst udp port 4000", [true, true]),
        ("dst port 4001 or tcp", [false, false]),
        ("not src host 1.1.1.1", [true, false]),
    ] {
        let mut rig = rig_on(3, &graph(&format!("none, {pattern}")));
        assert_eq!(HOSTS.map(|hosts| passes(&mut rig, 1, &udp(hosts, 1))), expected, "{pattern}");
    }
}
