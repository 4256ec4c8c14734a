//! Whatever is cached, evicted or partitioned, fates and rule counters equal the linear scan's.

use std::time::Duration;

use detent_fabric::{DIFANE_GRAPH, Fabric, Options, Oracle, Report};
use fastrand::Rng;
use text::Source;

use crate::{capacity, scene};

/// Runs one seed's network, policy and packets on a graph. `finish` fails on a leaked mbuf.
fn run(seed: u64, graph: &str) -> Report {
    let random = &mut Rng::with_seed(seed);
    let settings = format!(
        "cache = {}\ncopies = {}\nidle_timeout = 1\nmax_age = 4\ncovers = {:?}\ntunnel = {:?}\ncache_rules_from = {:?}",
        [0, 1, 2, 7, 30, 4096, 4096][random.usize(..7)],
        random.usize(1..4),
        ["ranges", "prefixes"][random.usize(..2)],
        ["geneve", "geneve", "vlan"][random.usize(..3)],
        ["authority", "authority", "controller"][random.usize(..3)],
    );
    let settings = format!(
        "{settings}\nreplacement = {:?}",
        ["lru", "fifo", "fdrc", "adaptive"][seed as usize % 4]
    );
    let switches = random.usize(3..8);
    let mut network = scene::ring(switches, random.u32(..), &settings, random);
    if seed.is_multiple_of(3) {
        capacity::tighten(&mut network, random);
    }
    let options = Options { graph: Source::new("switch.click", graph), ..Options::default() };
    let (mut fabric, mut oracle) =
        (Fabric::start(network.clone(), options).unwrap(), Oracle::new(&network));
    let (flows, context) = (scene::flows(120, random), format!("seed {seed}"));
    capacity::assert_fits(&fabric, &context);
    for _ in 0..25 {
        scene::check_burst(&mut fabric, &mut oracle, &scene::burst(&flows, 70, random), &context);
        check_cache_rules_stay_in_one_range(&fabric, &context);
        fabric.advance_to(fabric.now() + Duration::from_millis(random.u64(1..600)));
    }
    assert_eq!(fabric.counters(), oracle.counters, "{context}");
    let report = fabric.finish().unwrap();
    assert_eq!(report.dropped, oracle.dropped, "{context}");
    let malformed = report.dropped.get("malformed").unwrap_or(&0);
    assert_eq!(
        report.cache_hits + report.local + report.redirected + malformed,
        report.sent,
        "{context}"
    );
    report
}

fn check_cache_rules_stay_in_one_range(fabric: &Fabric, context: &str) {
    let parts = fabric.controller().parts();
    for switch in &fabric.network().switches {
        let rules = fabric.agent(switch.id).cache_rules();
        assert!(rules.len() <= fabric.network().settings.cache.capacity, "{context}");
        assert!(
            rules.iter().all(|rule| parts.iter().any(|part| part.region.contains(&rule.pattern))),
            "{context}"
        );
    }
}

fn small_tables() -> String {
    DIFANE_GRAPH.replace("$FLOWS 32768", "$FLOWS 64").replace("$QUEUE 4096", "$QUEUE 512")
}

#[test]
fn random_networks_agree_with_the_scan() {
    let reports: Vec<Report> = (0..60).map(|seed| run(seed, &small_tables())).collect();
    let total = |count: fn(&Report) -> u64| reports.iter().map(count).sum::<u64>();
    let exercised: [fn(&Report) -> u64; 6] = [
        |r| r.delivered,
        |r| r.cache_hits,
        |r| r.redirected,
        |r| r.local,
        |r| r.cache_evictions,
        |r| r.cache_expiries,
    ];
    assert!(exercised.into_iter().all(|count| total(count) > 500), "{:?}", exercised.map(total));
}

#[test]
fn removing_the_flow_cache_changes_nothing() {
    let without = small_tables().replace("flows :: FlowCache(tcam, SIZE $FLOWS) ->", "");
    assert!(!without.contains("FlowCache"));
    for seed in 100..120 {
        assert_eq!(run(seed, &small_tables()), run(seed, &without), "seed {seed}");
    }
}

#[test]
fn a_full_trigger_channel_sheds_triggers_and_never_packets() {
    let network = scene::diamond("", "actions=next");
    let options = Options {
        graph: Source::new("switch.click", DIFANE_GRAPH.replace("$QUEUE 4096", "$QUEUE 1")),
        ..Options::default()
    };
    let mut fabric = Fabric::start(network.clone(), options).unwrap();
    (0..32).for_each(|port| fabric.send(0, &scene::tcp(port, 80)));
    fabric.settle();
    let mut total = |handler: &str| {
        network
            .switches
            .iter()
            .map(|switch| fabric.read(switch.id, handler).unwrap().parse::<u64>().unwrap())
            .sum::<u64>()
    };
    let (sent, shed) = (total("trigger.count"), total("trigger.shed"));
    assert!(shed > 0 && sent + shed == 2 * 32, "{sent} sent and {shed} shed, for two modules");
    assert_eq!(fabric.finish().unwrap().delivered, 32);
}
