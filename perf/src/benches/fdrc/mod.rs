//! `fdrc`: hit ratios of each replacement in the FDRC paper's set-up, under Belady's optimum, and
//! during a scan.

mod network;
mod scan;

use std::path::Path;

use engine::Result;
use serde_json::{Value, json};

use self::network::{Network, STEPS, SWITCHES, SetUp, Tally};
use crate::caches::exact::{self, Replacer};
use crate::caches::trace::{Trace, flow_count};
use crate::harness::Harness;
use crate::{Axis, Comparison, Figure, Origin, Report, parallel};

const HOUR: u64 = 3600;
const DAY: u64 = 24 * HOUR;
/// The paper omits the number of flows. With this many, LRU does about as well as it reports.
const USUAL: SetUp = SetUp { flows: 120, caches: [15, 25], predictable: 0.4, seconds: HOUR };
/// The paper's percentages at the end of a day, for FIFO, LRU and FDRC.
const PAPER: [f64; 3] = [83.8, 89.0, 99.4];
/// Positions in [`Replacer::ALL`].
const FIFO: usize = 0;
const LRU: usize = 1;
const FDRC: usize = 2;
const ADAPTIVE: usize = 3;
const OPTIMAL: usize = 4;

/// A value for each of [`Replacer::ALL`].
type Ratios = [f64; Replacer::ALL.len()];

/// Ratios with prefetch leave out the last: Belady's choice is the best only for a switch alone.
fn object(ratios: &[f64]) -> Value {
    Replacer::ALL.iter().map(|replacer| replacer.name()).zip(ratios.iter().copied()).collect()
}

/// Each network's tallies, by replacer and step.
struct Runs(Vec<[[Tally; STEPS]; Replacer::ALL.len()]>);

impl Runs {
    fn new(set_up: SetUp, seeds: &[u64]) -> Self {
        Self(parallel::map(seeds, |&seed| {
            let network = Network::new(set_up, seed);
            Replacer::ALL.map(|replacer| network.play(replacer))
        }))
    }

    fn each(&self, replacer: usize, step: usize, measure: fn(Tally) -> f64) -> Vec<f64> {
        self.0.iter().map(|network| measure(network[replacer][step])).collect()
    }

    /// The mean over the networks.
    fn at(&self, step: usize, measure: fn(Tally) -> f64) -> Ratios {
        std::array::from_fn(|replacer| {
            self.each(replacer, step, measure).iter().sum::<f64>() / self.0.len() as f64
        })
    }

    fn json(&self) -> Value {
        json!({
            "hit_ratio": object(&self.at(STEPS - 1, Tally::hit_ratio)),
            "with_prefetch": object(&self.at(STEPS - 1, Tally::with_prefetch)[..OPTIMAL]),
        })
    }

    fn compare(&self, span: &str, report: &mut Report) {
        let percent = |replacer, measure| {
            Vec::from_iter(self.each(replacer, STEPS - 1, measure).iter().map(|it| it * 100.0))
        };
        let ours = percent(FDRC, Tally::hit_ratio);
        for other in [LRU, FIFO, OPTIMAL] {
            let (name, theirs) = (Replacer::ALL[other].name(), percent(other, Tally::hit_ratio));
            let result =
                Comparison::of(format!("fdrc's hits, {span}"), name, [&ours, &theirs], "%");
            report.add(if other < FDRC { result.at_least(1.0) } else { result });
        }
        let work = format!("fdrc's hits with prefetch, {span}");
        let both = [&percent(FDRC, Tally::with_prefetch)[..], &percent(LRU, Tally::hit_ratio)];
        report.add(Comparison::of(work, "lru without", both, "%"));
    }
}

/// A line for each replacer.
fn figure(title: &str, x: &str, points: &[(f64, Ratios)]) -> Figure {
    let empty =
        Figure::new(title, Axis::linear(x), Axis::linear("Hit ratio (%)").higher_is_better());
    Replacer::ALL.iter().zip(0..).fold(empty, |figure, (replacer, at)| {
        let line = points.iter().map(|(x, ratios)| (*x, 100.0 * ratios[at]));
        figure.with(replacer.name(), Origin::Simulated, line)
    })
}

/// The same, and FDRC with prefetching, for runs up to some step.
fn network_figure(title: &str, x: &str, points: &[(f64, &Runs, usize)]) -> Figure {
    let plain = points.iter().map(|&(x, runs, step)| (x, runs.at(step, Tally::hit_ratio)));
    let prefetched = points
        .iter()
        .map(|&(x, runs, step)| (x, 100.0 * runs.at(step, Tally::with_prefetch)[FDRC]));
    let caption = format!(
        "The mean of {} networks of {SWITCHES} switches. Unless varied: {} flows, 40% of them periodic, and caches \
         of 15 to 25 rules. The paper prefetches for FDRC alone, and omits its number of flows. No rule times out.",
        points[0].1.0.len(),
        USUAL.flows
    );
    figure(title, x, &Vec::from_iter(plain))
        .with("fdrc with prefetch", Origin::Simulated, prefetched)
        .caption(caption)
}

fn over_time(title: &str, (unit, length): (&str, f64), runs: &Runs) -> Figure {
    let point = |step: usize| (length * (step + 1) as f64 / STEPS as f64, runs, step);
    network_figure(title, unit, &Vec::from_iter((0..STEPS).map(point)))
}

/// One of the things that can be varied.
struct Sweep {
    key: &'static str,
    title: &'static str,
    x: &'static str,
    values: &'static [usize],
    apply: fn(SetUp, usize) -> SetUp,
    /// What the paper's text says of FDRC.
    paper: &'static [(f64, f64)],
}

const SWEEPS: [Sweep; 3] = [
    Sweep {
        key: "cache_size",
        title: "Hit ratio by cache size (FDRC, Figure 6)",
        x: "Mean rules in a cache",
        values: &[10, 20, 30, 40, 50],
        apply: |set_up, mean| SetUp { caches: [mean - 5, mean + 5], ..set_up },
        paper: &[(10.0, 90.0)],
    },
    Sweep {
        key: "predictable_percent",
        title: "Hit ratio by share of predictable flows (FDRC, Figure 7)",
        x: "Predictable flows (%)",
        values: &[0, 20, 40, 60, 80],
        apply: |set_up, percent| SetUp { predictable: percent as f64 / 100.0, ..set_up },
        paper: &[],
    },
    Sweep {
        key: "flows",
        title: "Hit ratio by number of flows",
        x: "Flows",
        values: &[80, 120, 160],
        apply: |set_up, flows| SetUp { flows, ..set_up },
        paper: &[],
    },
];

impl Sweep {
    fn run(&self, base: SetUp, seeds: &[u64], report: &mut Report) -> Value {
        let run = |&value: &usize| (value, Runs::new((self.apply)(base, value), seeds));
        let runs = Vec::from_iter(self.values.iter().map(run));
        let points = Vec::from_iter(runs.iter().map(|(x, runs)| (*x as f64, runs, STEPS - 1)));
        let mut figure = network_figure(self.title, self.x, &points);
        if !self.paper.is_empty() {
            figure = figure.with("fdrc, at least", Origin::Paper, self.paper.iter().copied());
        }
        report.figures.push(figure);
        let row = |(value, runs): &(usize, Runs)| {
            let mut row = runs.json();
            row[self.key] = json!(value);
            row
        };
        runs.iter().map(row).collect()
    }
}

/// One switch, a rule for each microflow, and no flow declared.
fn capture(path: &Path, report: &mut Report) -> Result<()> {
    let trace = Trace::read(path, report)?;
    let packets = trace.microflows();
    let ratios =
        |&size: &usize| (size as f64, Replacer::ALL.map(|it| exact::hit_ratio(it, size, &packets)));
    let points = parallel::map(&[5, 10, 20, 30, 40, 50, 100, 200], ratios);
    let (usual, flows) = (points[2].1, flow_count(&packets));
    let work = format!("fdrc's hits, {} in 20 rules", trace.name);
    for other in [LRU, FIFO, OPTIMAL] {
        let both = [&[100.0 * usual[FDRC]][..], &[100.0 * usual[other]]];
        report.add(Comparison::of(&work, Replacer::ALL[other].name(), both, "%"));
    }
    let work = format!("adaptive's hits, {} in 20 rules", trace.name);
    let both = [&[100.0 * usual[ADAPTIVE]][..], &[100.0 * usual[LRU]]];
    report.add(Comparison::of(work, "lru", both, "%"));
    let caption = format!(
        "{} packets of {flows} microflows, at one switch. None is declared periodic.",
        packets.len()
    );
    let title = format!("Hit ratio on {}", trace.name);
    report.figures.push(figure(&title, "Rules in the cache", &points).caption(caption));
    let row = |&(size, ratios): &(f64, Ratios)| json!({ "cache_size": size as usize, "hit_ratio": object(&ratios) });
    let sizes = Vec::from_iter(points.iter().map(row));
    report.key(
        "capture",
        json!({ "name": trace.name, "packets": packets.len(), "flows": flows, "hit_ratio": object(&usual), "sizes": sizes }),
    );
    Ok(())
}

pub fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let settings = harness.settings;
    match &settings.pcap {
        Some(path) => capture(path, report)?,
        None => report.notes.push("--pcap adds a run on a real capture".into()),
    }
    scan::run(settings.quick, settings.seed, report);
    let networks = if settings.quick { 4 } else { 20 };
    let seeds = Vec::from_iter((0..networks).map(|network| settings.seed << 8 | network));
    let hour = Runs::new(USUAL, &seeds);
    let day = (!settings.quick).then(|| Runs::new(SetUp { seconds: DAY, ..USUAL }, &seeds));
    let longest = day.as_ref().unwrap_or(&hour);
    let [plain, prefetched] =
        [Tally::hit_ratio, Tally::with_prefetch].map(|it| longest.at(STEPS - 1, it));
    report.key("hit_ratio", object(&plain));
    report.key("with_prefetch", object(&prefetched[..OPTIMAL]));
    report.key("flows", USUAL.flows);
    report.key("switches", SWITCHES);
    report.key("networks", networks);
    report.key("seconds", if day.is_some() { DAY } else { HOUR });
    report.key("hour", hour.json());

    let bars = |values: &[f64], scale: f64| {
        Vec::from_iter((0..).map(f64::from).zip(values.iter().map(|it| it * scale)))
    };
    let span = if day.is_some() { "a day" } else { "an hour" };
    let summary = Figure::bars(
        format!("Hit ratio after {span}"),
        &Replacer::ALL.map(Replacer::name),
        Axis::linear("Hit ratio (%)").higher_is_better(),
    )
    .with("each switch for itself", Origin::Simulated, bars(&plain, 100.0))
    .with("with prefetch", Origin::Simulated, bars(&prefetched[..OPTIMAL], 100.0))
    .with("after a day", Origin::Paper, bars(&PAPER, 1.0));
    report.figures.push(summary.caption("The paper prefetches for FDRC alone."));
    report.figures.push(over_time(
        "Hit ratio in the first hour (FDRC, Figure 4)",
        ("Minutes", 60.0),
        &hour,
    ));
    if let Some(day) = &day {
        day.compare("a day", report);
        let figure = over_time("Hit ratio over a day (FDRC, Figure 5)", ("Hours", 24.0), day);
        let quoted = |figure: Figure, (replacer, percent): (Replacer, f64)| {
            figure.with(replacer.name(), Origin::Paper, [(24.0, percent)])
        };
        report.figures.push(Replacer::ALL.into_iter().zip(PAPER).fold(figure, quoted));
    }
    hour.compare("an hour", report);

    let (base, seeds) = if settings.quick {
        (SetUp { seconds: HOUR / 6, ..USUAL }, &seeds[..2])
    } else {
        (USUAL, &seeds[..])
    };
    let sweeps: Value =
        SWEEPS.iter().map(|sweep| (sweep.key, sweep.run(base, seeds, report))).collect();
    report.key("sweeps", sweeps);
    let [fifo, lru, fdrc] = PAPER;
    report.notes.push(format!(
        "simulated on {networks} networks of {SWITCHES} switches and {} flows; after a day the paper has \
         {fifo:.1}% for FIFO, {lru:.1}% for LRU and {fdrc:.1}% for FDRC with prefetch",
        USUAL.flows
    ));
    if settings.quick {
        report
            .notes
            .push("--quick leaves out the day, and sweeps ten minutes of two networks".into());
    }
    Ok(())
}
