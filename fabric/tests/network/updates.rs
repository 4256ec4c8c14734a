//! Safe updates through the real elements, with warm rule caches and flow caches.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use control::update::{
    Abort, ConsistencyCheck, Diversion, Held, Mode, Order, Report, Scope, Stage, Violations,
};
use control::{Controller, Network};
use detent_fabric::deployment::updates::{OrderReader, body, of_order, of_report, read_report};
use detent_fabric::event::Event;
use detent_fabric::{DIFANE_GRAPH, Fabric, Faults, Options, Oracle};
use fastrand::Rng;
use rules::generate::{dense_key, dense_match, frame};
use rules::{Policy, PortId, SwitchId};
use text::Source;

use crate::scene::{HOSTS, diamond, policy, ring, tcp};

const MS: Duration = Duration::from_millis(1);
const S1: SwitchId = SwitchId(1);
const S2: SwitchId = SwitchId(4);
const MODES: [Mode; 3] = [Mode::Safe, Mode::Compact, Mode::Authority];

/// Port 80 comes to be allowed. The drop of port 23 moves, so that only a mixture lets it through.
const OLD: &str = "table=0,tcp,tp_dst=80,actions=drop\ntable=1,tcp,tp_dst=23,actions=drop\n\
                   table=0,priority=0,actions=next\ntable=1,priority=0,actions=next";
const NEW: &str = "table=0,tcp,tp_dst=23,actions=drop\n\
                   table=0,priority=0,actions=next\ntable=1,priority=0,actions=next";

fn slow_channel(seed: u64) -> Options {
    let faults = Faults { delay: 5 * MS, loss: 0.02, duplication: 0.05, seed };
    Options { faults, ..Options::default() }
}

/// Sends packets, each with its number in a trailer, and judges what arrives.
struct Traffic {
    fabric: Fabric,
    networks: [Network; 2],
    flows: Vec<(usize, Vec<u8>)>,
    /// The flow of each packet.
    sent: Vec<usize>,
}

impl Traffic {
    /// The diamond, with warm caches and flows to the ports 80, 23 and 443.
    fn on_diamond(settings: &str, options: Options) -> Self {
        let networks =
            [OLD, NEW].map(|flows| diamond(&format!("max_latency = 0.01\n{settings}"), flows));
        let fabric = Fabric::start(networks[0].clone(), options).unwrap();
        let flows = [80, 23, 443].map(|port| (0, tcp(1000, port))).into();
        let mut traffic = Self { fabric, networks, flows, sent: Vec::new() };
        traffic.run(5);
        traffic
    }

    fn begin(&mut self, mode: Mode) {
        self.fabric.apply(Event::Update(self.networks[1].policy.clone(), mode)).unwrap();
    }

    /// Each flow sends a packet every millisecond.
    fn run(&mut self, milliseconds: usize) {
        for _ in 0..milliseconds {
            for (flow, (host, frame)) in self.flows.iter().enumerate() {
                self.fabric.send(*host, &[frame, &self.sent.len().to_be_bytes()[..]].concat());
                self.sent.push(flow);
            }
            self.fabric.advance_to(self.fabric.now() + MS);
        }
    }

    fn stage(&self) -> Option<Stage> {
        self.fabric.controller().updater().stage()
    }

    #[track_caller]
    fn run_until(&mut self, holds: impl Fn(&Self) -> bool) {
        let mut patience = 0..10_000;
        while !holds(self) {
            patience.next().expect("the update is stuck");
            self.run(1);
        }
    }

    /// Runs past the end of the update, and judges all packets but those that `may_be_lost` and were.
    fn judge(&mut self, may_be_lost: bool) -> (Violations, Vec<Vec<usize>>) {
        self.run_until(|it| it.fabric.controller().is_settled());
        self.run(3);
        let (mut receivers, mut latest) = (vec![Vec::new(); self.sent.len()], HashMap::new());
        for delivery in self.fabric.take_deliveries() {
            let number = usize::from_be_bytes(*delivery.frame.last_chunk().unwrap());
            let flow = self.sent[number];
            assert_eq!(delivery.frame[..delivery.frame.len() - 8], self.flows[flow].1);
            assert!(latest.insert((flow, delivery.host), number) < Some(number), "out of order");
            receivers[number].push(delivery.host);
        }
        let expected = self.networks.each_ref().map(|network| {
            let mut oracle = Oracle::new(network);
            Vec::from_iter(self.flows.iter().map(|(host, frame)| {
                let fate = oracle.judge(*host, &[frame, &[0; 8][..]].concat());
                oracle.receivers(*host, fate)
            }))
        });
        let mut check = ConsistencyCheck::default();
        for ((hosts, &flow), number) in receivers.iter_mut().zip(&self.sent).zip(0..) {
            hosts.sort_unstable();
            if !(may_be_lost && hosts.is_empty()) {
                check.see(flow, number, hosts, [&expected[0][flow], &expected[1][flow]]);
            }
        }
        self.sent.clear();
        (check.violations(), receivers)
    }

    /// Checks the guarantee on the diamond, and which policy is left. Returns the totals.
    #[track_caller]
    fn finish(mut self, may_be_lost: bool, is_new: bool) -> detent_fabric::Report {
        let (violations, receivers) = self.judge(may_be_lost);
        assert_eq!(violations, Violations::default());
        let last = receivers.last_chunk::<3>().unwrap().each_ref().map(|hosts| !hosts.is_empty());
        assert_eq!(last, [is_new, false, true]);
        let report = self.fabric.finish().unwrap();
        assert_eq!(report.sent, report.delivered + report.total_dropped(), "{report:?}");
        report
    }
}

/// A short random policy, since the difference of two long ones is slow to find.
fn short_policy(random: &mut Rng) -> Policy {
    let mut policy = policy(random);
    policy.modules.truncate(3);
    for module in &mut policy.modules {
        module.rules.drain(..module.rules.len().saturating_sub(5));
    }
    policy
}

/// Three updates in a row on a random network, with policies that have nothing in common.
fn random_updates(mode: Mode, seed: u64) -> Violations {
    let random = &mut Rng::with_seed(seed);
    let tunnel = ["geneve", "vlan"][seed as usize % 2];
    let source = if seed % 4 == 3 { "controller" } else { "authority" };
    let settings = format!(
        "cache = {}\nmax_latency = 0.002\ntunnel = '{tunnel}'\ncache_rules_from = '{source}'",
        [4, 100][random.usize(..2)]
    );
    let mut network = ring(7, 0b101_1000 | random.u32(..2), &settings, random);
    network.policy = short_policy(random);
    let fabric = Fabric::start(network.clone(), slow_channel(seed)).unwrap();
    let flows = (0..10).map(|_| (random.usize(..HOSTS), frame(&dense_key(random), 64))).collect();
    let mut traffic =
        Traffic { fabric, networks: [network.clone(), network], flows, sent: Vec::new() };
    let mut violations = Violations::default();
    for _ in 0..3 {
        traffic.networks.swap(0, 1);
        traffic.networks[1].policy = short_policy(random);
        traffic.run(2);
        traffic.begin(mode);
        traffic.run(1);
        violations += traffic.judge(false).0;
    }
    assert!(traffic.fabric.updates().iter().all(|update| update.abort.is_none()));
    let report = traffic.fabric.finish().unwrap();
    assert_eq!(report.diverted > 0, matches!(mode, Mode::Safe | Mode::Compact));
    violations
}

#[test]
fn random_updates_keep_the_guarantee_and_naive_ones_do_not() {
    for (mode, seed) in MODES.into_iter().flat_map(|mode| (0..4).map(move |seed| (mode, seed))) {
        assert_eq!(random_updates(mode, seed), Violations::default(), "{mode}, seed {seed}");
    }
    assert!((0..100).any(|seed| random_updates(Mode::Urgent, seed).total() > 0));
}

#[test]
fn only_affected_packets_are_diverted_and_each_is_counted_once() {
    for mode in MODES {
        let mut traffic = Traffic::on_diamond("", slow_channel(1));
        assert_ne!(traffic.fabric.read(S1, "flows.hits").unwrap().trim(), "0");
        let before = traffic.fabric.table_size(S1);
        traffic.begin(mode);
        traffic.run_until(|it| matches!(it.stage(), Some(Stage::Flushing(_))));
        let extra = traffic.fabric.table_size(S1) - before;
        assert_eq!(extra, if mode == Mode::Compact { 0 } else { 2 });

        let taken = |traffic: &mut Traffic| {
            ["divert.diverted", "divert.redirected"]
                .map(|name| traffic.fabric.read(S1, name).unwrap().trim().parse::<u64>().unwrap())
        };
        let earlier = taken(&mut traffic);
        traffic.run(1);
        let now = taken(&mut traffic);
        match (mode, [now[0] - earlier[0], now[1] - earlier[1]]) {
            (Mode::Safe, [2, 0]) | (Mode::Compact, [2..=3, 0]) | (Mode::Authority, [0, 2]) => {}
            other => panic!("{other:?}"),
        }
        traffic.run_until(|it| it.stage().is_none());
        let (hosts, counters) = (Network::HOSTS_MODULE, traffic.fabric.counters());
        let routed = counters.iter().filter(|(rule, _)| rule.module == hosts);
        let routed: u64 = routed.map(|(_, counts)| counts.packets).sum();
        assert_eq!(routed, traffic.fabric.report().unwrap().delivered);
        assert_eq!(traffic.fabric.table_size(S1), before);
        assert_eq!(traffic.finish(false, true).dropped.len(), 1);
    }
}

#[test]
fn an_ingress_that_is_its_own_authority_skips_the_intermediate_step() {
    let mut traffic = Traffic::on_diamond("", Options::default());
    for network in &mut traffic.networks {
        network.switches.iter_mut().for_each(|it| it.authority = [S1, S2].contains(&it.id));
    }
    traffic.fabric = Fabric::start(traffic.networks[0].clone(), slow_channel(2)).unwrap();
    traffic.sent.clear();
    traffic.run(3);
    traffic.begin(Mode::Safe);
    traffic.run(1);
    assert_eq!(traffic.fabric.controller().updater().summary().diverting, 0);
    assert_eq!(traffic.finish(false, true).diverted, 0);
}

#[test]
fn a_full_buffer_drops_the_newest_and_counts_them() {
    let mut traffic = Traffic::on_diamond("update_buffer = 6", Options::default());
    traffic.begin(Mode::Safe);
    traffic.run_until(|it| !it.fabric.updates().is_empty());
    let summary = traffic.fabric.updates()[0];
    assert_eq!((summary.peak, summary.dropped), (6, summary.diverted - 6));
    let report = traffic.finish(true, true);
    assert!(summary.dropped > 0 && report.dropped["update buffer full"] == summary.dropped);
}

const STAGES: [fn(Option<Stage>) -> bool; 7] = [
    |_| true,
    |stage| stage == Some(Stage::Diverting),
    |stage| matches!(stage, Some(Stage::Flushing(_))),
    |stage| stage == Some(Stage::Installing),
    |stage| stage == Some(Stage::Releasing),
    |stage| matches!(stage, Some(Stage::Settling(_))),
    |stage| stage.is_none(),
];

/// An update that has just reached the nth of [`STAGES`].
fn at_stage(mode: Mode, nth: usize) -> Traffic {
    let mut traffic = Traffic::on_diamond("", slow_channel(3));
    traffic.begin(mode);
    STAGES[..=nth].iter().for_each(|is_there| traffic.run_until(|it| is_there(it.stage())));
    traffic
}

#[test]
fn a_controller_that_dies_in_any_epoch_loses_its_packets_and_the_next_finishes() {
    for (mode, nth) in
        [Mode::Safe, Mode::Authority].into_iter().flat_map(|it| (0..7).map(move |n| (it, n)))
    {
        let mut traffic = at_stage(mode, nth);
        let (state, held) =
            (traffic.fabric.save_controller("net"), traffic.fabric.controller().updater().held());
        let next = Controller::restore(traffic.networks[1].clone(), "net", state.as_bytes());
        traffic.fabric.replace_controller(next.unwrap());
        traffic.run(10);
        let report = traffic.finish(mode == Mode::Safe, true);
        let lost = report.dropped.get("controller down").copied().unwrap_or(0);
        assert!(lost >= held as u64 && (mode == Mode::Safe || lost == 0), "{mode}, {nth}");
        assert!(mode != Mode::Safe || nth != 3 || held > 0);
    }
}

#[test]
fn an_authority_that_dies_in_any_epoch_only_delays_the_update() {
    for (mode, nth) in
        [Mode::Safe, Mode::Authority].into_iter().flat_map(|it| (0..7).map(move |n| (it, n)))
    {
        let mut traffic = at_stage(mode, nth);
        let authority = SwitchId(2 + nth as u16 % 2);
        traffic.fabric.apply(Event::Fail(authority)).unwrap();
        traffic.run(5);
        traffic.run_until(|it| !it.fabric.controller().is_updating());
        // It comes back with the rules that it had.
        traffic.fabric.apply(Event::Recover(authority)).unwrap();
        traffic.run(5);
        traffic.finish(true, true);
    }
}

#[test]
fn an_ingress_that_dies_before_it_diverts_calls_the_update_off_and_later_does_not() {
    for nth in 0..7 {
        let mut traffic = at_stage(Mode::Safe, nth);
        traffic.fabric.apply(Event::Fail(S1)).unwrap();
        traffic.run(5);
        traffic.run_until(|it| !it.fabric.controller().is_updating());
        let abort = traffic.fabric.updates()[0].abort;
        assert_eq!(abort, (nth < 2).then_some(Abort::Silent(S1)), "stage {nth}");
        traffic.fabric.apply(Event::Recover(S1)).unwrap();
        traffic.run(10);
        traffic.finish(true, abort.is_none());
    }
}

#[test]
fn a_graph_that_cannot_divert_calls_the_update_off() {
    let graph = DIFANE_GRAPH.replace("divert[1] -> redirect;", "");
    let options = Options { graph: Source::new("own.click", graph), ..Options::default() };
    let mut traffic = Traffic::on_diamond("", options);
    traffic.begin(Mode::Safe);
    traffic.run_until(|it| !it.fabric.updates().is_empty());
    assert!(matches!(traffic.fabric.updates()[0].abort, Some(Abort::Unable(_))));
    traffic.finish(false, false);
}

#[test]
fn an_urgent_change_ends_an_update_and_frees_its_packets() {
    let mut traffic = at_stage(Mode::Safe, 2);
    traffic.run(5);
    traffic.fabric.apply(Event::Update(traffic.networks[0].policy.clone(), Mode::Urgent)).unwrap();
    traffic.run_until(|it| !it.fabric.updates().is_empty());
    assert_eq!(traffic.fabric.updates()[0].abort, Some(Abort::Overruled));
    assert!(traffic.finish(false, false).diverted > 0);
}

#[test]
fn orders_and_reports_read_back_and_intermediate_rules_arrive_whole_or_not_at_all() {
    let random = &mut Rng::with_seed(1);
    let boxes = Scope::Boxes((0..450).map(|_| dense_match(random)).collect());
    let held = Held { port: PortId(7), frame: vec![1, 2, 3] };
    let closes = [boxes, Scope::Regions(vec![0, 3]), Scope::All]
        .map(|scope| Order::Close(9, Arc::new(Diversion { scope, to_authority: true, buffer: 5 })));
    let read = |messages: &[_]| {
        let mut reader = OrderReader::default();
        messages.iter().map(|it| reader.take(body(it).unwrap())).collect::<Result<Vec<_>, _>>()
    };
    for order in
        closes.iter().chain(&[Order::Drain(1), Order::Open(2), Order::Release(held.clone())])
    {
        let orders = read(&of_order(order)).unwrap();
        assert_eq!(Vec::from_iter(orders.iter().flatten()), [order]);
    }
    assert!(read(&of_order(&closes[0])[1..]).is_err());
    for report in [Report::Done(1), Report::Unable(2), Report::Closed, Report::Diverted(held)] {
        assert_eq!(read_report(body(&of_report(&report)).unwrap()), Ok(report));
    }
}
