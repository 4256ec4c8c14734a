//! `cache-manager`: how many cache rules an authority makes in a second, from few rules and from many.
//!
//! Making a rule is what the manager does for a trigger: find the cover, encode it, and seal it.

use std::hint::black_box;
use std::time::{Duration, Instant};

use control::message::{Hello, ToController};
use control::seal::Seals;
use control::{Boot, Controller, Network, SwitchConfig};
use engine::Result;
use rules::classifier::{Classifier, MISS};
use rules::generate::Flavour;
use rules::{Key, Module, Policy, SwitchId};
use serde_json::json;
use text::Source;

use super::FLOWS;
use crate::harness::Harness;
use crate::report::median;
use crate::workload::{FRAME_LENGTH, RuleSet, flows};
use crate::{Axis, Comparison, Figure, Origin, Report};

/// The paper's sizes, with its rules a second.
const PAPER: [(usize, f64); 2] = [(10, 30e3), (9000, 12e3)];
/// The most lookups that making a rule may cost.
const TARGET: f64 = 100.0;
const PAIR: &str = "switch = [{ name = 'ingress' }, { name = 'authority', authority = true }]\n\
                    link = [{ between = ['ingress', 'authority'] }]";

/// Nanoseconds for each of the `count` things that `work` does, as it is repeated for `time`.
fn nanos_each(time: Duration, count: usize, mut work: impl FnMut()) -> f64 {
    let (start, mut done) = (Instant::now(), 0);
    while done == 0 || start.elapsed() < time {
        work();
        done += count;
    }
    start.elapsed().as_nanos() as f64 / done as f64
}

/// The configuration, keys included, of an authority that holds this module.
fn authority(module: &Module) -> Result<std::sync::Arc<SwitchConfig>> {
    let mut network = Network::parse(&Source::new("pair", PAIR), &|name| Err(name.into()))?;
    network.policy = Policy::new(vec![module.clone()]);
    let mut controller = Controller::new(network);
    for switch in [1, 2].map(SwitchId) {
        let hello = Hello {
            boot: Boot::random(),
            generation: Default::default(),
            digest: SwitchConfig::default().digest(),
            lineage: None,
            version: Default::default(),
        };
        controller.receive(switch, ToController::Hello(hello));
    }
    controller.poll(Duration::ZERO);
    Ok(controller.config(SwitchId(2)))
}

/// The nanoseconds to make a rule, and those of a lookup, in each round.
fn measure(harness: &Harness, set: &RuleSet) -> Result<[Vec<f64>; 2]> {
    let (settings, module) = (harness.settings, set.access_list());
    let config = authority(&module)?;
    let (range, mut seals) = (&config.ranges[0], Seals::default());
    seals.configure(&config);
    let ingress = *config.keys.to.keys().next().ok_or("the authority has no key")?;
    let count = FLOWS.min(100 * module.rules.len());
    let flows = flows(&module.rules, count, FRAME_LENGTH, settings.seed)?;
    let keys: Vec<&Key> = flows.iter().map(|flow| &flow.key).collect();
    // A trigger names the rule that its packet matched.
    let rules = Vec::from_iter(range.modules[0].rules());
    let winner = |key: &&Key| rules.iter().position(|(pattern, _)| pattern.matches(key));
    let winners = Vec::from_iter(keys.iter().map(winner));

    let (mut bytes, mut sealed) = (Vec::new(), Vec::new());
    let mut make_all = || {
        keys.iter().zip(&winners).all(|(key, &winner)| {
            range.cache_rule(0, key, winner).is_some_and(|rule| {
                rule.encode(&mut bytes);
                black_box(seals.seal(ingress, &bytes, &mut sealed)).is_some()
            })
        })
    };
    if !make_all() {
        return Err(format!("a flow of {} got no cache rule", set.name).into());
    }
    let (classifier, mut found) = (Classifier::of(&module), [MISS; engine::BURST]);
    let mut look_up_all = || {
        for batch in keys.chunks(engine::BURST) {
            classifier.lookup_batch(batch, black_box(&mut found[..batch.len()]));
        }
    };
    let round = |_| {
        let making = nanos_each(settings.turn, count, || _ = make_all());
        (making, nanos_each(settings.turn / 2, count, &mut look_up_all))
    };
    Ok(<(Vec<f64>, Vec<f64>)>::from_iter((0..settings.rounds).map(round)).into())
}

pub(super) fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let (settings, [(few, _), (many, _)]) = (harness.settings, PAPER);
    let flavours = [Flavour::Acl, Flavour::Firewall, Flavour::IpChain];
    let flavours = &flavours[..if settings.glance { 1 } else { 3 }];
    let mut sets = RuleSet::chosen(&settings.rules, flavours, many, settings.seed)?;
    let small = RuleSet::generated(Flavour::Acl, few, settings.seed);
    sets.push(RuleSet { name: format!("generated acl of {few}"), ..small });
    let (mut rows, mut points) = (Vec::new(), Vec::new());
    for (position, set) in sets.iter().enumerate() {
        let [making, lookup] = measure(harness, set)?;
        let work = format!("making a rule, {}", set.name);
        let result = Comparison::of(work, "a lookup", [&making, &lookup], "ns").lower_is_better();
        let (size, rate) = (set.module.rules.len(), (1e9 / median(&making)).round());
        report.notes.push(format!("{}: {rate} cache rules a second", set.name));
        rows.push(json!({
            "set": set.name,
            "authority_rules": size,
            "rules_per_second": rate,
            "lookups_per_rule": result.ratio,
        }));
        points.push((position as f64, rate));
        report.add(if size > few { result.at_most(TARGET) } else { result });
    }
    report.key("cache_manager", rows);
    report.notes.push("the paper: 30,000 a second from 10 rules, and 12,000 from 9,000".into());
    let names = Vec::from_iter(sets.iter().map(|set| &set.name));
    let paper = [(0.0, PAPER[1].1), (sets.len() as f64 - 1.0, PAPER[0].1)];
    let figure = Figure::bars(
        "The cache manager",
        &names,
        Axis::log("Cache rules a second").higher_is_better(),
    )
    .caption(
        "One core finds the cover, encodes it and seals it, for flows from inside random rules. \
         The paper's bars are for its own 9,000 and 10 rules, which are private.",
    );
    let figure = figure.with("Detent", Origin::Measured, points);
    report.figures.push(figure.with("DIFANE", Origin::Paper, paper));
    Ok(())
}
