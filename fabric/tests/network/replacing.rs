//! Which rule a full cache gives up, as network files and graphs choose.

use std::time::Duration;

use control::{Network, SwitchConfig};
use detent_fabric::{DIFANE_GRAPH, Fabric, Options};
use rules::SwitchId;
use text::Source;

use crate::scene::{arrives, diamond, start, tcp};

const THREE_PORTS: &str = "tcp,tp_dst=1,actions=forward:h2\ntcp,tp_dst=2,actions=forward:h2\ntcp,tp_dst=3,actions=forward:h2";

/// Sends a packet to each of these ports, a second apart, and says which hit.
fn hits(fabric: &mut Fabric, ports: &[u16]) -> String {
    let hit = |&port: &u16| {
        let before = fabric.report().unwrap().cache_hits;
        assert!(arrives(fabric, &tcp(9, port)));
        fabric.advance_to(fabric.now() + Duration::from_secs(1));
        if fabric.report().unwrap().cache_hits > before { 'H' } else { '-' }
    };
    ports.iter().map(hit).collect()
}

fn with_arguments(network: Network, arguments: &str) -> engine::Result<Fabric> {
    let graph = DIFANE_GRAPH.replace("QUEUE $QUEUE", &format!("QUEUE $QUEUE, {arguments}"));
    Fabric::start(
        network,
        Options { graph: Source::new("switch.click", graph), ..Options::default() },
    )
}

#[test]
fn each_kind_gives_up_its_own_rule() {
    // When port 3 comes, 1 is the oldest and the busiest, and 2 has had one packet.
    let run = |kind: &str, ports| {
        hits(
            &mut start(&diamond(&format!("cache = 2\nreplacement = '{kind}'"), THREE_PORTS)),
            ports,
        )
    };
    let kinds = ["fifo", "lru", "fdrc"];
    assert_eq!(kinds.map(|kind| run(kind, &[1, 2, 1, 3, 1])), ["--H--", "--H-H", "--H-H"]);
    assert_eq!(kinds.map(|kind| run(kind, &[1, 1, 2, 3, 1])), ["-H---", "-H---", "-H--H"]);
}

/// Figure 1 of the FDRC paper: three flows take turns in a cache of two.
#[test]
fn declared_flows_get_the_optimum_from_a_file_or_a_graph() {
    let turns = [1, 2, 3].repeat(4);
    assert_eq!(hits(&mut start(&diamond("cache = 2", THREE_PORTS)), &turns), "------------");

    let table =
        |port| format!("[[periodic]]\nmatch = 'tcp,tp_dst={port}'\nperiod = 3\nactive = 0.5\n");
    let settings =
        format!("cache = 2\nreplacement = 'fdrc'\nt_max = 2\n{}", [1, 2, 3].map(table).concat());
    let mut fabric = start(&diamond(&settings, THREE_PORTS));
    assert_eq!(hits(&mut fabric, &turns), "---H-H-H-H-H");
    // A switch that is a process gets them in this form.
    let config = fabric.agent(SwitchId(1)).config();
    assert_eq!(
        SwitchConfig::from_profile(&config.profile()).unwrap().replacement,
        config.replacement
    );

    let argument = |port| format!(", PERIODIC 3s 500ms \"tcp,tp_dst={port}\"");
    let arguments = format!("REPLACEMENT fdrc, T_MAX 2s{}", [1, 2, 3].map(argument).concat());
    let mut fabric = with_arguments(diamond("cache = 2", THREE_PORTS), &arguments).unwrap();
    assert_eq!(fabric.agent(SwitchId(1)).config().replacement, config.replacement);
    assert_eq!(hits(&mut fabric, &turns), "---H-H-H-H-H");
}

#[test]
fn a_flow_with_a_rule_in_each_of_two_modules_gets_both_into_a_full_cache() {
    let rules = format!("{THREE_PORTS}\ntcp,tp_dst=4,actions=next");
    let mut fabric = start(&diamond("cache = 3\nreplacement = 'fdrc'", &rules));
    let hits = hits(&mut fabric, &[1, 2, 3, 1, 2, 3, 4, 4, 4, 4, 4]);
    assert!(hits.ends_with("HH"), "{hits}");
}

#[test]
fn bad_arguments_are_located() {
    for (arguments, expected) in [
        ("REPLACEMENT fdcr", "did you mean `fdrc`"),
        ("T_MAX 0", "out of range"),
        ("PERIODIC 60s tcp", "two or three times"),
        ("PERIODIC 1s 2s tcp", "part of its period"),
        ("PERIODIC 2s 1s \"tcp,tp_dts=1\"", "tp_dst"),
    ] {
        let error = with_arguments(diamond("", THREE_PORTS), arguments).err().unwrap().to_string();
        assert!(error.contains(expected) && error.contains("switch.click:"), "{error}");
    }
}

/// The share of 3,000 steady flows' packets that hit while 60,000 probes pass the same ingress.
fn steady_hits_during_a_scan(settings: &str) -> f64 {
    const FLOWS: u32 = 3000;
    const PROBES: u32 = 60_000;
    // Even ports are closed, so each pair of odd ones needs a cache rule of its own.
    let closed = |port| {
        let rule = |field| format!("priority=2,tcp,{field}={port},actions=drop\n");
        rule("tp_src") + &rule("tp_dst")
    };
    let rules = String::from_iter((0..=512).step_by(2).map(closed));
    let mut fabric = start(&diamond(settings, &(rules + "priority=1,actions=forward:h2")));
    let send = |fabric: &mut Fabric, pairs: std::ops::Range<u32>| {
        let (count, odd) = (pairs.len(), |half: u32| 2 * half as u16 + 1);
        pairs.for_each(|pair| fabric.send(0, &tcp(odd(pair / 256), odd(pair % 256))));
        fabric.settle();
        assert_eq!(fabric.take_deliveries().len(), count);
        fabric.advance_to(fabric.now() + Duration::from_millis(1));
    };
    let steady = |turn: u32| turn * 30 % FLOWS..turn * 30 % FLOWS + 30;
    (0..2 * FLOWS / 30).for_each(|turn| send(&mut fabric, steady(turn)));
    let before = fabric.report().unwrap().cache_hits;
    // A flow has one packet for each 10,000 probes.
    for turn in 0..PROBES / 100 {
        send(&mut fabric, FLOWS + 100 * turn..FLOWS + 100 * (turn + 1));
        send(&mut fabric, steady(turn));
    }
    let report = fabric.report().unwrap();
    assert!(report.cache_evictions >= u64::from(FLOWS + PROBES - 4096));
    (report.cache_hits - before) as f64 / f64::from(30 * PROBES / 100)
}

#[test]
fn by_default_a_port_scan_costs_steady_flows_under_a_tenth_of_their_hits() {
    let share = steady_hits_during_a_scan("cache = 4096");
    assert!(share > 0.9, "{share}");
}

#[test]
fn under_lru_the_same_scan_costs_them_most() {
    let share = steady_hits_during_a_scan("cache = 4096\nreplacement = 'lru'");
    assert!(share < 0.5, "{share}");
}
