//! With every action, and stock elements between the passes and at visits, a network gives the scan's
//! fates, bytes and counters. The scan has a second router show it what those elements do.

use std::time::Duration;

use detent_fabric::{DIFANE_GRAPH, Fabric, Options, Oracle, Report};
use engine::anno;
use engine::testing::Rig;
use fastrand::Rng;
use rules::generate::{Repertoire, add_programs};
use rules::scan::{FramePacket, Hooks, Loss};
use rules::{ModuleId, RuleId};
use text::Source;

use crate::scene;

/// Each treats a packet the same whenever it comes.
const HARMLESS: &[&str] = &[
    "Null",
    "Paint(2)",
    "{ input -> p :: PaintSwitch; p[0], p[3] -> output; p[1] -> StoreData(11, \\<01>) -> output; p[2] -> EtherMirror -> output }",
    "EtherMirror",
    "StoreData(5, \\<02>)",
    "VLANEncap(VLAN_ID 3)",
    "VLANDecap",
    "Strip(14) -> Unstrip(14)",
    "Align(4, 2)",
    "Queue -> Unqueue",
    "Pipeliner",
    "{ input -> c :: Classifier(12/080045, -) -> MarkIPHeader(14) -> SetIPDSCP(1) -> output; c[1] -> output }",
    "{ input -> c :: Classifier(12/080045, -) -> MarkIPHeader(14) -> StoreIPAddress(10.0.0.1, dst) -> output; c[1] -> output }",
    "{ input -> t :: Tee -> Discard; t[1] -> output }",
];
/// These drop packets, or leave them malformed.
const HARMFUL: &[&str] = &["CheckLength(1600)", "Truncate(100)"];
const VISITS: u8 = 2;

fn chain(most: usize, may_harm: bool, random: &mut Rng) -> String {
    let element = |_| {
        let kind = if may_harm && random.u8(..10) == 0 { HARMFUL } else { HARMLESS };
        format!("{} ->", kind[random.usize(..kind.len())])
    };
    (0..most).map(element).collect::<Vec<_>>().join(" ")
}

/// What stands in front of the lookup, behind it, and at each visit.
struct Wiring {
    chains: [String; 2 + VISITS as usize],
    rig: Rig,
    /// How many packets should have met each chain.
    met: [u64; 2 + VISITS as usize],
}

impl Wiring {
    fn new(random: &mut Rng) -> Self {
        let is_closed = random.bool();
        let chains = std::array::from_fn(|nth| {
            let most = if nth < 2 && is_closed { 0 } else { random.usize(..3) };
            // A packet that no rule matches passes the second chain, but the scan does not say so.
            chain(most, nth != 1, random)
        });
        let line = |(nth, chain)| format!("in{nth} :: Feed -> {chain} out{nth} :: Collect;");
        let graph: String = chains.iter().enumerate().map(line).collect();
        Self { rig: Rig::new(&elements::registry(), &graph), chains, met: [0; _] }
    }

    /// The shipped graph with these chains, and a counter in front of each that the scan can follow.
    fn graph(&self, has_flow_cache: bool) -> String {
        let [before, behind, visits @ ..] = &self.chains;
        let counter = if before.is_empty() { "" } else { "met0 :: Counter ->" };
        let cache = if has_flow_cache { "flows :: FlowCache(tcam, SIZE 256) ->" } else { "" };
        let edits = [
            ("stage[0]  -> lookup;", format!("stage[0] -> {counter} {before} lookup;")),
            ("lookup[0] -> stage;", format!("lookup[0] -> {behind} stage;")),
            ("CacheTrigger(tcam) -> stage;", format!("CacheTrigger(tcam) -> {behind} stage;")),
            ("flows :: FlowCache(tcam, SIZE $FLOWS) ->", cache.into()),
            ("$QUEUE 4096", "$QUEUE 512".into()),
        ];
        let mut graph = DIFANE_GRAPH.to_owned();
        for (from, to) in edits {
            assert!(graph.contains(from), "{from}");
            graph = graph.replace(from, &to);
        }
        let visit =
            |(chain, nth)| format!("stage[{nth}] -> met{nth} :: Counter -> {chain} stage;\n");
        graph + &visits.iter().zip(2..).map(visit).collect::<String>()
    }

    fn pass(&mut self, nth: usize, packet: &mut FramePacket) -> Result<(), Loss> {
        self.met[nth] += 1;
        if self.chains[nth].is_empty() {
            return Ok(());
        }
        let paint = packet.paint;
        self.rig
            .feed_with(&format!("in{nth}"), [&packet.frame], |it| it.set_anno(anno::PAINT, paint));
        self.rig.run_for(Duration::ZERO);
        let read = |it: &engine::Packet| (it.data().to_vec(), it.anno(anno::PAINT));
        let result = self.rig.take_with(&format!("out{nth}"), read).pop();
        (packet.frame, packet.paint) = result.ok_or(Loss::Taken("too long"))?;
        Ok(())
    }
}

impl Hooks for Wiring {
    fn before_pass(&mut self, _: ModuleId, packet: &mut FramePacket) -> Result<(), Loss> {
        if packet.counted.is_empty() {
            packet.key().map_err(Loss::Malformed)?;
        }
        self.pass(0, packet)
    }

    fn after_lookup(&mut self, _: RuleId, packet: &mut FramePacket) -> Result<(), Loss> {
        self.pass(1, packet)
    }

    fn visit(&mut self, branch: u8, packet: &mut FramePacket) -> Result<(), Loss> {
        self.pass(2 + usize::from(branch), packet)
    }
}

/// Runs one seed. Returns the network's totals, and how many packets flow caches knew.
fn run(seed: u64, has_flow_cache: bool, workers: usize) -> (Report, u64) {
    let random = &mut Rng::with_seed(seed);
    let settings = format!(
        "cache = {}\ncopies = {}\nidle_timeout = 1\nmax_age = 4\ntunnel = {:?}\ncache_rules_from = {:?}",
        [0, 1, 7, 30, 4096, 4096][random.usize(..6)],
        random.usize(1..3),
        ["geneve", "geneve", "vlan"][random.usize(..3)],
        ["authority", "authority", "controller"][random.usize(..3)],
    );
    let mut network = scene::ring(random.usize(3..7), random.u32(..), &settings, random);
    let repertoire = Repertoire::full(&["h0", "h1", "h3"], &["s0", "s1", "s2"], VISITS);
    add_programs(&mut network.policy, random, &repertoire);
    let mut wiring = Wiring::new(random);
    let graph = Source::new("switch.click", wiring.graph(has_flow_cache));
    let context = format!("seed {seed}, {workers} workers, {:?}", wiring.chains);
    let options = Options { graph: graph.clone(), workers, ..Options::default() };
    let mut fabric =
        Fabric::start(network.clone(), options).unwrap_or_else(|error| panic!("{error}"));
    let (mut oracle, flows) = (Oracle::new(&network), scene::flows(80, random));
    for round in 0..14 {
        let burst = scene::burst(&flows, 70, random);
        scene::check_burst_with(&mut fabric, &mut oracle, &burst, &mut wiring, &context);
        fabric.advance_to(fabric.now() + Duration::from_millis(random.u64(1..600)));
        if round == 5 {
            fabric.reload(graph.clone()).unwrap();
        } else if round == 9 {
            let switch = network.switches[random.usize(..3)].id;
            let config = fabric.read(switch, "tcam.config").unwrap();
            fabric.router(switch).write_handler("tcam.config", &config).unwrap();
        }
    }
    assert_eq!(fabric.counters(), oracle.counters, "{context}");
    let mut total = |handler: &str| -> Option<u64> {
        let read =
            |it: &control::network::Switch| fabric.read(it.id, handler).ok()?.parse::<u64>().ok();
        network.switches.iter().map(read).sum()
    };
    for (nth, expected) in wiring.met.into_iter().enumerate() {
        let counted = total(&format!("met{nth}.count"));
        assert!(
            counted.is_none_or(|count| count == expected),
            "{context}: {counted:?} met chain {nth}, not {expected}"
        );
    }
    let hits = total("flows.hits").unwrap_or(0);
    let mut report = fabric.finish().unwrap();
    report.dropped.remove("discarded");
    assert_eq!(report.dropped, oracle.dropped, "{context}");
    (report, hits)
}

#[test]
fn rewired_networks_with_every_action_agree_with_the_scan() {
    let runs = Vec::from_iter(
        (0..48).map(|seed| run(seed, seed % 4 != 0, 1 + 2 * (seed as usize % 3 / 2))),
    );
    let total =
        |count: &dyn Fn(&Report) -> u64| runs.iter().map(|(report, _)| count(report)).sum::<u64>();
    let dropped = |why: &str| total(&|report| report.dropped.get(why).copied().unwrap_or(0));
    let exercised = [
        total(&|report| report.delivered),
        total(&|report| report.cache_hits),
        total(&|report| report.redirected),
        total(&|report| report.cache_evictions),
        runs.iter().map(|(_, hits)| hits).sum(),
        dropped("reject rule"),
        dropped("ttl expired"),
    ];
    assert!(exercised.iter().all(|&count| count > 50), "{exercised:?}");
}

#[test]
fn the_flow_cache_changes_nothing_that_actions_do() {
    for seed in 100..112 {
        assert_eq!(run(seed, true, 1).0, run(seed, false, 1).0, "seed {seed}");
    }
}
