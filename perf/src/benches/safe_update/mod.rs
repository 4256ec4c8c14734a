//! `safe-update`: ways to change the policy under traffic, on the in-process network.

mod scenario;
mod two_phase;

use std::time::Duration;

use control::Network;
use control::update::{ConsistencyCheck, Mode, Violations};
use engine::{Result, Time};
use fabric::event::Event;
use fabric::{Fabric, Faults, Options, Oracle};
use hdrhistogram::Histogram;
use serde::Serialize;

use self::scenario::Scenario;
use crate::harness::Harness;
use crate::{Axis, Comparison, Figure, Origin, Report};

/// The longest that a message takes between the controller and a switch.
const CHANNEL: Duration = Duration::from_millis(20);
const MAX_LATENCY: Duration = Duration::from_millis(5);
const TICK: Duration = Duration::from_micros(500);
const PACKETS_PER_TICK: usize = 10;
/// The ticks of traffic before each update.
const PAUSE: usize = 200;

/// Each method's name, and its mode unless it is the two-phase one.
const METHODS: [(&str, Option<Mode>); 5] = [
    ("naive", Some(Mode::Urgent)),
    ("safe", Some(Mode::Safe)),
    ("compact", Some(Mode::Compact)),
    ("authority", Some(Mode::Authority)),
    ("two-phase", None),
];

/// What one method did, over all the updates.
#[derive(Default, Serialize)]
struct Outcome {
    packets: u64,
    /// Those that the two policies deliver differently.
    affected_packets: u64,
    inconsistent_packets: u64,
    mixed_packets: u64,
    regressed_packets: u64,
    diverted_packets: u64,
    redirected_packets: u64,
    lost_packets: u64,
    /// Authority, partition and intermediate rules in all switches: the most between updates, and ever.
    rules: usize,
    peak_rules: usize,
    /// For each update.
    control_messages: f64,
    control_bytes: f64,
    update_ms: f64,
    /// Of the packets that were delivered.
    mean_added_delay_ms: f64,
    max_added_delay_ms: f64,
}

struct Trial<'a> {
    scenario: &'a Scenario,
    fabric: Fabric,
    /// The flow and the time of each packet since the last judgement.
    sent: Vec<(usize, Time)>,
    outcome: Outcome,
    delays: Histogram<u64>,
}

/// A frame with a number in a trailer, which no rule can see.
fn numbered(frame: &[u8], number: usize) -> Vec<u8> {
    [frame, &number.to_be_bytes()].concat()
}

impl Trial<'_> {
    fn rules(&self) -> usize {
        self.scenario.network.switches.iter().map(|it| self.fabric.table_size(it.id)).sum()
    }

    fn tick(&mut self) {
        let Scenario { flows, packets, .. } = self.scenario;
        for _ in 0..PACKETS_PER_TICK {
            let flow = packets[self.outcome.packets as usize % packets.len()];
            self.fabric.send(flows[flow].0, &numbered(&flows[flow].1, self.sent.len()));
            self.sent.push((flow, self.fabric.now()));
            self.outcome.packets += 1;
        }
        self.fabric.advance_to(self.fabric.now() + TICK);
        self.outcome.peak_rules = self.outcome.peak_rules.max(self.rules());
    }

    /// Makes each change once the one before has reached every switch, and its packets have left.
    fn update(&mut self, steps: Vec<(rules::Policy, Mode)>) -> Result<()> {
        (0..PAUSE).for_each(|_| self.tick());
        self.outcome.rules = self.outcome.rules.max(self.rules());
        let start = self.fabric.now();
        for (nth, (policy, mode)) in steps.into_iter().enumerate() {
            if nth == 2 {
                (0..MAX_LATENCY.as_micros() / TICK.as_micros()).for_each(|_| self.tick());
            }
            self.fabric.apply(Event::Update(policy, mode))?;
            while !self.fabric.controller().is_settled() {
                self.tick();
            }
        }
        self.outcome.update_ms += (self.fabric.now() - start).as_secs_f64() * 1e3;
        self.outcome.rules = self.outcome.rules.max(self.rules());
        match self.fabric.updates().last().and_then(|update| update.abort) {
            Some(abort) => Err(self.fabric.controller().explain(abort)),
            None => Ok(()),
        }
    }

    /// Compares the hosts that each packet reached with those of its flow, before and after.
    fn judge(&mut self, [old, new]: [&[Vec<usize>]; 2]) -> Violations {
        let mut receivers = vec![Vec::new(); self.sent.len()];
        for delivery in self.fabric.take_deliveries() {
            let number = delivery.frame.last_chunk().map_or(0, |it| usize::from_be_bytes(*it));
            receivers[number].push(delivery.host);
            self.delays.saturating_record((delivery.time - self.sent[number].1).as_nanos() as u64);
        }
        let mut check = ConsistencyCheck::default();
        for (((flow, _), hosts), number) in self.sent.drain(..).zip(&receivers).zip(0..) {
            check.see(flow, number, hosts, [&old[flow], &new[flow]]);
            self.outcome.affected_packets += u64::from(old[flow] != new[flow]);
        }
        check.violations()
    }
}

/// The hosts that each flow reaches under each policy, by the linear scan.
fn expectations(scenario: &Scenario) -> Vec<Vec<Vec<usize>>> {
    let under = |policy: &rules::Policy| {
        let mut oracle =
            Oracle::new(&Network { policy: policy.clone(), ..scenario.network.clone() });
        Vec::from_iter(scenario.flows.iter().map(|(host, frame)| {
            let fate = oracle.judge(*host, &numbered(frame, 0));
            oracle.receivers(*host, fate)
        }))
    };
    scenario.policies.iter().map(under).collect()
}

fn try_method(
    scenario: &Scenario,
    expected: &[Vec<Vec<usize>>],
    mode: Option<Mode>,
    seed: u64,
) -> Result<(Outcome, Histogram<u64>)> {
    let first = &scenario.policies[0];
    let policy = if mode.is_some() { first.clone() } else { two_phase::at_rest(first, 0) };
    let faults = Faults { delay: CHANNEL, seed, ..Faults::default() };
    let network = Network { policy, ..scenario.network.clone() };
    let mut fabric = Fabric::start(network, Options { faults, ..Options::default() })?;
    fabric.take_channel_load();
    let delays = Histogram::new_with_max(1 << 40, 3).expect("these bounds are valid");
    let mut trial =
        Trial { scenario, fabric, sent: Vec::new(), outcome: Outcome::default(), delays };
    let mut violations = Violations::default();
    for (nth, pair) in scenario.policies.windows(2).enumerate() {
        trial.update(match mode {
            Some(mode) => vec![(pair[1].clone(), mode)],
            None => two_phase::steps(&pair[0], &pair[1], nth),
        })?;
        violations += trial.judge([&expected[nth], &expected[nth + 1]]);
    }
    let Trial { mut fabric, outcome, delays, .. } = trial;
    let (load, updates) = (fabric.take_channel_load(), (scenario.policies.len() - 1) as f64);
    let report = fabric.finish()?;
    let full = elements::difane::reason::UPDATE_BUFFER_FULL.0;
    let outcome = Outcome {
        inconsistent_packets: violations.total(),
        mixed_packets: violations.mixed,
        regressed_packets: violations.regressed,
        diverted_packets: report.diverted,
        redirected_packets: report.redirected,
        lost_packets: report.dropped.get(full).copied().unwrap_or(0),
        control_messages: load.messages as f64 / updates,
        control_bytes: load.bytes as f64 / updates,
        update_ms: outcome.update_ms / updates,
        mean_added_delay_ms: delays.mean() / 1e6,
        max_added_delay_ms: delays.max() as f64 / 1e6,
        ..outcome
    };
    Ok((outcome, delays))
}

pub fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let settings = harness.settings;
    let scenario = Scenario::new(settings, 2 * settings.rounds, MAX_LATENCY.as_secs_f64())?;
    let (expected, mut outcomes) = (expectations(&scenario), Vec::new());
    for (name, mode) in METHODS {
        let (outcome, delays) = try_method(&scenario, &expected, mode, settings.seed)?;
        report.key(name, &outcome);
        if delays.max() > 0 {
            report.latencies.push((format!("delay added by a {name} update"), delays));
        }
        outcomes.push(outcome);
    }
    let names = METHODS.map(|(name, _)| name);
    let counts = names
        .iter()
        .zip(&outcomes)
        .map(|(name, it)| (name.to_string(), it.inconsistent_packets.into()));
    report.key("inconsistent_packets", serde_json::Map::from_iter(counts));

    let (rival, ours) = outcomes.split_last().expect("there are methods");
    for (name, outcome) in names.iter().zip(ours).skip(1) {
        let [ours, theirs] = [outcome, rival].map(|it| [it.peak_rules as f64]);
        report.add(
            Comparison::of(format!("peak rules, {name}"), "two-phase", [&ours, &theirs], "rules")
                .lower_is_better(),
        );
    }
    let method = format!(
        "In-process network under virtual time: {}. Hosts send {} packets a second. Control messages \
         take up to {} ms, links take no time, and max_latency is {} ms.",
        scenario.description,
        PACKETS_PER_TICK as f64 / TICK.as_secs_f64(),
        CHANNEL.as_millis(),
        MAX_LATENCY.as_millis(),
    );
    type Measure = fn(&Outcome) -> f64;
    let measures: [(&str, &str, Measure); 4] = [
        ("inconsistent packets", "packets", |it| it.inconsistent_packets as f64),
        ("rule space", "peak rules, % above those at rest", |it| {
            100.0 * (it.peak_rules as f64 / it.rules as f64 - 1.0)
        }),
        ("control traffic", "kB for each update", |it| it.control_bytes / 1e3),
        ("added delay", "longest, ms", |it| it.max_added_delay_ms),
    ];
    for (title, unit, measure) in measures {
        let points = outcomes.iter().zip(0..).map(|(it, x)| (f64::from(x), measure(it)));
        let figure = Figure::bars(
            format!("Safe update: {title}"),
            &names,
            Axis::linear(unit).lower_is_better(),
        );
        report.figures.push(figure.caption(&method).with("Detent", Origin::Simulated, points));
    }
    report.notes.push(method);
    Ok(())
}
