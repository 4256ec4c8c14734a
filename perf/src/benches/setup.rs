//! `setup`: the delay of a flow's first packet, and the peak rate of new flows, under DIFANE and
//! under reactive controllers.

use std::path::Path;

use control::Network;
use dpdk::Pool;
use elements::difane::read_network;
use elements::measure::Reading;
use engine::Result;
use serde_json::json;

use crate::harness::{Harness, Process};
use crate::latencies::summary;
use crate::peers::controllers::Reactive;
use crate::report::{figure, median};
use crate::testbed::{self, FLOWS, INGRESSES, PROBE_RATE, Testbed, Turn};
use crate::{Axis, Comparison, Figure, Origin, Report};

const TARGET: f64 = 16.0;

/// A network under measurement, and its results so far.
struct Candidate {
    name: &'static str,
    testbed: Testbed,
    /// The sets of cores on which its switches' control threads are tried. The best counts.
    placements: Vec<Vec<usize>>,
    delays: Reading,
    lost: u64,
    /// By the number of ingresses, less one; then by round.
    turns: [Vec<Turn>; INGRESSES],
    _controller: Option<Process>,
}

fn rate(turn: &Turn) -> f64 {
    turn.flows as f64 / turn.seconds
}

impl Candidate {
    fn new(
        name: &'static str,
        testbed: Testbed,
        controller: Option<Process>,
        cores: [usize; 2],
    ) -> Self {
        // An OpenFlow switch leaves the data plane's core nearly idle, so its channels may use that.
        let placements = [&cores[1..], &cores[..1], &cores[..]].map(<[usize]>::to_vec);
        let placements = placements[..if controller.is_some() { 3 } else { 1 }].to_vec();
        let (delays, turns) = Default::default();
        Self { name, testbed, placements, delays, lost: 0, turns, _controller: controller }
    }

    fn reactive(
        harness: &Harness,
        program: &Reactive,
        (file, network): (&Path, &Network),
        pool: &Pool,
    ) -> Result<Self> {
        testbed::pin(0, &harness.cores[1..]);
        let started = program.start(harness, file);
        testbed::pin(0, &harness.cores[..1]);
        let (controller, target) = started?;
        let mut testbed = Testbed::reactive(network, &target, pool)?;
        if matches!(program, Reactive::Ovs(_)) {
            testbed.introduce_receivers()?;
        }
        Ok(Self::new(program.name(), testbed, Some(controller), harness.cores))
    }

    /// Measures delay, with the control threads where a short trial found it least.
    fn time(&mut self, flows: usize) -> Result<()> {
        let mut best = (u64::MAX, &self.placements[0]);
        for cores in &self.placements {
            testbed::place_agents(cores);
            let (trial, _) = self.testbed.probe((flows / 100).max(1) * 10)?;
            best = best.min((trial.first.value_at_quantile(0.5), cores));
        }
        testbed::place_agents(best.1);
        (self.delays, self.lost) = self.testbed.probe(flows)?;
        Ok(())
    }

    /// Finds the best place for the control threads under this load, which also warms it up.
    fn rehearse(&mut self, harness: &Harness, ingresses: usize) -> Result<Vec<usize>> {
        let mut best = (0.0, Vec::new());
        for cores in &self.placements {
            testbed::place_agents(cores);
            let reached = rate(&self.testbed.turn(ingresses, harness.settings.turn)?);
            if reached >= best.0 {
                best = (reached, cores.clone());
            }
        }
        Ok(best.1)
    }

    fn rates(&self, position: usize) -> Vec<f64> {
        self.turns[position].iter().map(rate).collect()
    }

    fn curve(&self) -> impl Iterator<Item = (f64, f64)> {
        (0..INGRESSES).map(|position| (position as f64 + 1.0, median(&self.rates(position))))
    }

    /// The position of the number of ingresses at which it was fastest.
    fn peak(&self) -> usize {
        let medians = self.curve().map(|point| point.1).enumerate();
        medians.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |best| best.0)
    }

    /// The median delays of first and of later packets, in microseconds.
    fn micros(&self) -> [f64; 2] {
        [&self.delays.first, &self.delays.later].map(|all| all.value_at_quantile(0.5) as f64 / 1e3)
    }

    fn summary(&self, position: usize) -> serde_json::Value {
        let turns = &self.turns[position];
        let total = |of: fn(&Turn) -> u64| turns.iter().map(of).sum::<u64>();
        let seconds: f64 = turns.iter().map(|turn| turn.seconds).sum();
        json!({
            "ingresses": position + 1,
            "flows_per_second": median(&self.rates(position)).round(),
            "rules_per_second": (total(|turn| turn.installed) as f64 / seconds) as u64,
            "flows": total(|turn| turn.flows),
            "hits": total(|turn| turn.hits),
            "lost_under_load": total(|turn| turn.lost),
            "triggers_served": total(|turn| turn.triggers),
            "triggers_shed": total(|turn| turn.shed),
            "triggers_merged": total(|turn| turn.merged),
            "rules_made": total(|turn| turn.made),
            "rules_wasted": total(|turn| turn.wasted),
        })
    }

    fn json(&self) -> serde_json::Value {
        let mut all = self.summary(self.peak());
        for (kind, delays) in [("first", &self.delays.first), ("later", &self.delays.later)] {
            let percentiles = summary(delays);
            for key in ["p50_us", "p99_us"] {
                all[format!("{kind}_packet_{key}")] = percentiles[key].clone();
            }
        }
        all["lost"] = self.lost.into();
        all["by_ingresses"] = (0..INGRESSES).map(|position| self.summary(position)).collect();
        all
    }
}

/// Gives each candidate its turns, alternating.
fn race(harness: &Harness, candidates: &mut [Candidate], rounds: usize) -> Result<()> {
    for ingresses in 1..=INGRESSES {
        let places = candidates.iter_mut().map(|candidate| candidate.rehearse(harness, ingresses));
        let places = places.collect::<Result<Vec<_>>>()?;
        for _ in 0..rounds {
            for (candidate, cores) in candidates.iter_mut().zip(&places) {
                testbed::place_agents(cores);
                let turn = candidate.testbed.turn(ingresses, harness.settings.turn)?;
                candidate.turns[ingresses - 1].push(turn);
            }
        }
    }
    Ok(())
}

fn compare(report: &mut Report, difane: &Candidate, other: &Candidate, goal: Option<f64>) {
    let at_peak = |work: &str, count: fn(&Turn) -> u64| {
        let [ours, theirs] = [difane, other].map(|candidate| {
            let turns = candidate.turns[candidate.peak()].iter();
            Vec::from_iter(turns.map(|turn| count(turn) as f64 / turn.seconds / 1e3))
        });
        Comparison::of(work, other.name, [&ours, &theirs], "thousand a second")
    };
    let peak = at_peak("flows forwarded at the peak", |turn| turn.flows);
    report.add(if let Some(goal) = goal { peak.at_least(goal) } else { peak });
    report.add(at_peak("rules installed meanwhile", |turn| turn.installed));
    for (which, work) in ["a flow's first packet", "its later packets"].into_iter().enumerate() {
        let [ours, theirs] = [difane, other].map(|candidate| [candidate.micros()[which]]);
        report.add(
            Comparison::of(work, other.name, [&ours, &theirs], "us, median").lower_is_better(),
        );
    }
}

fn draw(report: &mut Report, candidates: &[Candidate]) {
    let (x, y) = (Axis::linear("Ingress switches"), Axis::log("Flows a second").higher_is_better());
    let mut rates = Figure::new("Peak flow set-up rate", x, y).caption(format!(
        "Single-packet 64-byte flows, with a rule for each of {FLOWS}. All switches and hosts share \
         one core, where the paper gave each a machine, so more ingresses add load but no capacity. \
         The paper's DIFANE is limited by its clients, at 75,000 each; its one authority peaks at 800,000."
    ));
    let groups = ["First packet", "Later packets"];
    let mut delays = Figure::bars(
        "Delay of a flow's packets",
        &groups,
        Axis::log("Microseconds").lower_is_better(),
    )
    .caption(format!(
        "At {PROBE_RATE} new flows a second. Ours are one-way medians over in-memory links, from \
             the intended time of sending. The paper's are mean round trips between machines."
    ));
    for candidate in candidates {
        rates = rates.with(candidate.name, Origin::Measured, candidate.curve());
        let points = [0.0, 1.0].into_iter().zip(candidate.micros());
        delays = delays.with(candidate.name, Origin::Measured, points);
        for (kind, all) in [("first", &candidate.delays.first), ("later", &candidate.delays.later)]
        {
            report.latencies.push((format!("{}, {kind} packets", candidate.name), all.clone()));
        }
    }
    report.figures.extend([
        rates.with("DIFANE's peak", Origin::Paper, [(1.0, 800e3), (4.0, 800e3)]).with(
            "NOX",
            Origin::Paper,
            [(1.0, 20e3), (4.0, 50e3)],
        ),
        delays.with("DIFANE", Origin::Paper, [(0.0, 400.0), (1.0, 300.0)]).with(
            "NOX",
            Origin::Paper,
            [(0.0, 10_000.0), (1.0, 300.0)],
        ),
    ]);
}

/// Says how many cores every candidate had, and for what.
fn tell_cores(report: &mut Report, [data, control]: [usize; 2]) {
    report.key("cores_used", if data == control { 1 } else { 2 });
    report.notes.push(if data == control {
        "each side has 1 core, for its switches, hosts and control alike".into()
    } else {
        "each side has 2 cores: one for all switches and hosts, and one for the cache managers or the controller".into()
    });
}

fn tell(report: &mut Report, candidates: &[Candidate]) {
    let [difane, baseline, outside @ ..] = candidates else { return };
    compare(report, difane, baseline, Some(TARGET));
    outside.iter().for_each(|other| compare(report, difane, other, None));
    report.key("difane", difane.json());
    report.key("reactive", baseline.json());
    let others = outside.iter().map(|other| (other.name.to_owned(), other.json()));
    report.key("outside", serde_json::Map::from_iter(others));
    for candidate in candidates {
        let rates = Vec::from_iter(candidate.curve().map(|(_, rate)| figure(rate / 1e3)));
        let under_load: u64 = candidate.turns.iter().flatten().map(|turn| turn.lost).sum();
        report.notes.push(format!(
            "{}: {} thousand flows a second with 1 to {INGRESSES} ingresses; {under_load} packets \
             lost there, and {} at {PROBE_RATE} flows a second",
            candidate.name,
            rates.join(", "),
            candidate.lost,
        ));
    }
    let peak = difane.summary(difane.peak());
    report.notes.push(format!(
        "at its peak DIFANE shed {} triggers and served {}, so its ingresses took {} rules a second; \
         a flow whose trigger is shed is forwarded, but not cached",
        peak["triggers_shed"], peak["triggers_served"], peak["rules_per_second"],
    ));
    report.key("replacement", "lru");
    report.notes.push(format!(
        "of the {} rules that it made there, {} were never installed; the caches replace by LRU",
        peak["rules_made"], peak["rules_wasted"],
    ));
    report.notes.push(
        "the paper: 800 against NOX's 50 thousand flows a second, and 400 us against 10,000".into(),
    );
    draw(report, candidates);
}

pub(super) fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let settings = harness.settings;
    let file = testbed::write_network(harness, 1)?;
    let network = read_network(&file)?;
    let outside = if settings.quick { Vec::new() } else { Reactive::find_outside().into() };
    let outside = Vec::from_iter(outside.into_iter().filter_map(|found| report.peer(found)));
    let (flows, rounds) =
        if settings.quick { (100, settings.rounds.min(3)) } else { (500, settings.rounds) };
    let flows = if settings.glance { 20 } else { flows };
    testbed::on_data_core(harness, |pool| {
        let mut candidates = vec![
            Candidate::new("DIFANE", Testbed::difane(&network, pool)?, None, harness.cores),
            Candidate::reactive(harness, &Reactive::Detent, (&file, &network), pool)?,
        ];
        candidates.iter_mut().try_for_each(|candidate| candidate.time(flows))?;
        race(harness, &mut candidates, rounds)?;
        for program in &outside {
            let mut candidate = [Candidate::reactive(harness, program, (&file, &network), pool)?];
            candidate[0].time(flows / 20 * 10)?;
            race(harness, &mut candidate, rounds.min(2))?;
            candidates.extend(candidate);
        }
        tell_cores(report, harness.cores);
        tell(report, &candidates);
        Ok(())
    })
}
