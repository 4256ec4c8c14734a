//! Changes of policy, partition, switches and hosts, under traffic and over faulty channels.

use std::fmt::Write;
use std::time::Duration;

use control::{Network, Urgency};
use detent_fabric::event::Event;
use detent_fabric::{DIFANE_GRAPH, Fabric, Faults, Options, Oracle};
use fastrand::Rng;
use rules::{Policy, SwitchId};
use text::Source;

use crate::scene::{self, arrives, diamond, start, tcp};

pub const MILLISECOND: Duration = Duration::from_millis(1);
pub const ALLOW: &str = "priority=1,actions=next";
pub const DENY_WEB: &str = "priority=2,tcp,tp_dst=80,actions=drop\npriority=1,actions=next";

fn policy(flows: &str) -> Policy {
    diamond("", flows).policy
}

pub fn wait(fabric: &mut Fabric, time: Duration) {
    fabric.advance_to(fabric.now() + time);
}

/// Options whose switches send their cache messages through `path`.
pub fn with_message_path(path: &str) -> Options {
    let plain = "tcam -> Encap(cache) -> underlay;";
    assert!(DIFANE_GRAPH.contains(plain));
    let graph = DIFANE_GRAPH
        .replace(plain, &format!("tcam -> Encap(cache) -> {path}"))
        .replace("$FLOWS 32768", "$FLOWS 256")
        .replace("$QUEUE 4096", "$QUEUE 512");
    Options { graph: Source::new("switch.click", graph), ..Options::default() }
}

/// Every kind of control message is delayed, reordered, duplicated and lost.
pub fn faulty(seed: u64) -> Options {
    let path = "Tee => RandomSample(0.6), RandomSample(0.6) -> spread :: RoundRobinSwitch;
                spread[0] -> underlay;
                spread[1] -> SetTimestamp -> Queue(4000) -> DelayUnqueue(0.007) -> underlay;
                spread[2] -> SetTimestamp -> Queue(4000) -> DelayUnqueue(0.09) -> underlay;";
    Options {
        faults: Faults { delay: 150 * MILLISECOND, loss: 0.3, duplication: 0.3, seed },
        ..with_message_path(path)
    }
}

#[test]
fn a_drop_rule_over_a_flow_that_never_idles_holds_by_the_maximum_age() {
    let mut fabric = start(&diamond("max_age = 3", ALLOW));
    assert!(arrives(&mut fabric, &tcp(9, 80)));
    fabric.apply(Event::Policy(policy(DENY_WEB), Urgency::Routine)).unwrap();
    let passed = (0..50).filter(|_| {
        wait(&mut fabric, 100 * MILLISECOND);
        arrives(&mut fabric, &tcp(9, 80))
    });
    assert_eq!(passed.count(), 29);
}

#[test]
fn an_urgent_change_holds_at_once_even_with_an_install_in_flight() {
    let options = with_message_path("Queue -> DelayUnqueue(1) -> underlay;");
    let mut fabric = Fabric::start(diamond("", ALLOW), options).unwrap();
    assert!(arrives(&mut fabric, &tcp(9, 80)));
    wait(&mut fabric, 999 * MILLISECOND);
    assert!(arrives(&mut fabric, &tcp(9, 80)));
    wait(&mut fabric, 2 * MILLISECOND);
    assert!(fabric.agent(SwitchId(1)).cache_size() > 0);

    fabric.apply(Event::Policy(policy(DENY_WEB), Urgency::Urgent)).unwrap();
    for _ in 0..30 {
        wait(&mut fabric, 100 * MILLISECOND);
        assert!(!arrives(&mut fabric, &tcp(9, 80)));
    }
    assert!(fabric.agent(SwitchId(1)).cache_counts().stale >= 2);
}

pub fn port_rules(ports: impl Iterator<Item = u16>) -> String {
    ports.fold(String::new(), |mut text, port| {
        let _ = writeln!(text, "tcp,tp_dst={port},actions=forward:h2");
        text
    })
}

#[test]
fn a_rule_change_touches_only_the_authorities_concerned() {
    let rules = port_rules(1..=100);
    let mut fabric = start(&diamond("copies = 1", &rules));
    assert!(arrives(&mut fabric, &tcp(9, 7)));
    let counted = fabric.counters().into_values().collect::<Vec<_>>();
    // The new first line moves every other rule down.
    fabric
        .apply(Event::Policy(
            policy(&format!("tcp,tp_src=9,tp_dst=3,actions=drop\n{rules}")),
            Urgency::Routine,
        ))
        .unwrap();
    fabric.converge();
    assert_eq!(fabric.report().unwrap().configurations, 1);
    assert_eq!(fabric.counters().into_values().collect::<Vec<_>>(), counted);
    assert!(!arrives(&mut fabric, &tcp(9, 3)));
}

#[test]
fn imbalance_repartitions_and_loses_no_packet() {
    for seed in 0..4 {
        let mut fabric =
            Fabric::start(diamond("copies = 1\ncache = 0", &port_rules(1..=40)), faulty(seed))
                .unwrap();
        fabric.apply(Event::Policy(policy(&port_rules(1..=400)), Urgency::Routine)).unwrap();
        let mut ports = (1..=40).cycle().step_by(7);
        while !fabric.controller().is_settled() {
            assert!(
                ports.by_ref().take(6).all(|port| arrives(&mut fabric, &tcp(9, port))),
                "seed {seed}"
            );
            wait(&mut fabric, 5 * MILLISECOND);
        }
        let sizes: Vec<usize> = fabric.controller().parts().iter().map(|part| part.rules).collect();
        assert!(sizes.iter().all(|&size| size < 220), "{sizes:?}");
        assert!(
            [2, 3]
                .into_iter()
                .all(|switch| fabric.agent(SwitchId(switch)).config().ranges.len() == 1)
        );
        assert_eq!(fabric.finish().unwrap().repartitions, 1);
    }
}

#[test]
fn a_backup_takes_over_with_no_word_from_the_controller() {
    for failed in [2, 3] {
        let options = Options { news_delay: Duration::from_secs(60), ..Options::default() };
        let mut fabric = Fabric::start(diamond("cache = 0", &port_rules(1..=40)), options).unwrap();
        fabric.apply(Event::Fail(SwitchId(failed))).unwrap();
        assert!((1..=40).all(|port| arrives(&mut fabric, &tcp(9, port))));
        assert_eq!(fabric.report().unwrap().configurations, 0);
    }
}

#[test]
fn a_transit_switch_that_knows_of_a_failure_tunnels_to_the_backup() {
    let toml = r#"
        switch = [{ name = "s1" }, { name = "transit" }, { name = "near", authority = true }, { name = "far", authority = true }]
        link = [{ between = ["s1", "transit"] }, { between = ["transit", "near"] }, { between = ["transit", "far"], cost = 5 }]
        host = [{ name = "h1", switch = "s1", ip = "192.0.2.1" }, { name = "h2", switch = "transit", ip = "192.0.2.2" }]"#;
    let mut fabric = start(&scene::parse(toml, ""));
    fabric.apply(Event::Fail(SwitchId(3))).unwrap();
    assert!(arrives(&mut fabric, &tcp(9, 80)));
    assert_eq!(fabric.read(SwitchId(2), "underlay.rescued").unwrap(), "1");
    assert!(
        fabric.agent(SwitchId(1)).cache_size() > 0,
        "the backup should answer the ingress, not the transit switch"
    );
}

#[test]
fn an_authority_that_recovers_or_joins_takes_half_of_a_range() {
    let mut fabric = start(&diamond("copies = 1", &port_rules(1..=400)));
    let holding = |fabric: &Fabric, switch: u16| {
        fabric
            .agent(SwitchId(switch))
            .config()
            .ranges
            .iter()
            .map(|range| range.modules[0].rules().count())
            .sum::<usize>()
    };
    let steps = [
        (Event::Fail(SwitchId(2)), 3, 400),
        (Event::Recover(SwitchId(2)), 2, 100),
        (Event::Join(SwitchId(4)), 4, 100),
    ];
    for (event, switch, rules) in steps {
        fabric.apply(event).unwrap();
        fabric.converge();
        assert!(
            holding(&fabric, switch).abs_diff(rules) < 10,
            "switch {switch} holds {}",
            holding(&fabric, switch)
        );
        assert!((1..=400).step_by(13).all(|port| arrives(&mut fabric, &tcp(9, port))));
    }
}

#[test]
fn the_old_switch_forwards_to_a_moved_host_until_caches_catch_up() {
    let mut fabric = start(&diamond("max_age = 2", ALLOW));
    assert!(arrives(&mut fabric, &tcp(9, 80)));
    fabric.apply(Event::Move(1, SwitchId(2))).unwrap();
    for _ in 0..10 {
        wait(&mut fabric, 450 * MILLISECOND);
        assert!(arrives(&mut fabric, &tcp(9, 80)));
    }
    assert_eq!(fabric.read(SwitchId(4), "egress.chased").unwrap(), "4");
    assert_eq!(fabric.agent(SwitchId(4)).config().departures, []);
}

#[test]
fn a_host_that_keeps_moving_back_causes_no_loop() {
    for seed in 0..6 {
        let random = &mut Rng::with_seed(seed);
        let mut fabric = Fabric::start(diamond("", ALLOW), faulty(seed)).unwrap();
        for _ in 0..12 {
            fabric.apply(Event::Move(1, SwitchId(random.u16(2..=4)))).unwrap();
            for _ in 0..random.usize(1..12) {
                arrives(&mut fabric, &tcp(9, 80));
                wait(&mut fabric, 20 * MILLISECOND);
            }
        }
        fabric.converge();
        assert!(arrives(&mut fabric, &tcp(9, 80)), "seed {seed}");
        let report = fabric.finish().unwrap();
        assert!(!report.dropped.contains_key("too many hops"), "seed {seed}: {report:?}");
    }
}

/// Switches 1 to 3 have the hosts and always stay joined; the others may fail.
pub fn random_network(random: &mut Rng, authorities: u32) -> Network {
    let settings = format!(
        "cache = {}\ncopies = {}\nmax_age = 2\nimbalance = 1.05\ntunnel = {:?}\ncache_rules_from = {:?}",
        [0, 8, 4096][random.usize(..3)],
        random.usize(1..3),
        ["geneve", "geneve", "vlan"][random.usize(..3)],
        ["authority", "authority", "controller"][random.usize(..3)],
    );
    scene::ring(5, authorities, &settings, random)
}

#[test]
fn every_packet_meets_its_fate_while_authorities_join() {
    for seed in 0..8 {
        let random = &mut Rng::with_seed(seed);
        let network = random_network(random, 0b01000);
        let (mut fabric, mut oracle) =
            (Fabric::start(network.clone(), faulty(seed)).unwrap(), Oracle::new(&network));
        let flows = scene::flows(80, random);
        for switch in [5, 2, 1] {
            fabric.apply(Event::Join(SwitchId(switch))).unwrap();
        }
        while !fabric.controller().is_settled() {
            scene::check_burst(
                &mut fabric,
                &mut oracle,
                &scene::burst(&flows, 12, random),
                &format!("seed {seed}"),
            );
            wait(&mut fabric, random.u32(1..60) * MILLISECOND);
        }
        assert_eq!(fabric.counters(), oracle.counters, "seed {seed}");
        assert!(
            [5, 2, 1].into_iter().all(|switch| !fabric
                .agent(SwitchId(switch))
                .config()
                .ranges
                .is_empty())
        );
        fabric.finish().unwrap();
    }
}

#[test]
fn once_things_settle_no_packet_has_a_stale_fate() {
    for seed in 0..20 {
        let random = &mut Rng::with_seed(seed);
        let mut fabric = Fabric::start(random_network(random, 0b11000), faulty(seed)).unwrap();
        let flows = scene::flows(60, random);
        let is_urgent = seed % 2 == 0;
        // DelayUnqueue ignores timestamps of the first second, so its delays would add up.
        wait(&mut fabric, Duration::from_secs(1));
        for _ in 0..10 {
            let event = match random.u8(..6) {
                0 => Event::Fail(SwitchId(random.u16(4..=5))),
                1 => Event::Recover(SwitchId(random.u16(4..=5))),
                2 => Event::Join(SwitchId(random.u16(1..=5))),
                3 if !is_urgent => {
                    Event::Move(random.usize(..scene::HOSTS), SwitchId(random.u16(1..=3)))
                }
                _ => Event::Policy(
                    scene::policy(random),
                    if is_urgent { Urgency::Urgent } else { Urgency::Routine },
                ),
            };
            fabric.apply(event).unwrap();
            for _ in 0..random.usize(..6) {
                scene::burst(&flows, 20, random)
                    .into_iter()
                    .for_each(|(host, frame)| fabric.send(*host, frame));
                wait(&mut fabric, random.u32(1..150) * MILLISECOND);
            }
        }
        fabric.apply(Event::Recover(SwitchId(4))).unwrap();
        fabric.converge();
        // Urgent changes need no wait. Others take the maximum age, with flows that never go idle.
        for _ in 0..if is_urgent { 0 } else { 5 } {
            wait(&mut fabric, 450 * MILLISECOND);
            flows.iter().for_each(|(host, frame)| fabric.send(*host, frame));
        }
        fabric.settle();
        fabric.take_deliveries();
        let mut oracle = Oracle::new(fabric.network());
        for _ in 0..3 {
            scene::check_burst(
                &mut fabric,
                &mut oracle,
                &Vec::from_iter(&flows),
                &format!("seed {seed}"),
            );
            wait(&mut fabric, 100 * MILLISECOND);
        }
        fabric.finish().unwrap();
    }
}
