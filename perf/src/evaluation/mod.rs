//! Runs many benchmarks, and writes their results as one page.
//!
//! `child` runs each in a process of its own, since DPDK starts only once in a process and a
//! benchmark may fail or hang. `files` writes the folder, and `page` the HTML in it.

mod child;
mod files;
mod page;

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant, SystemTime};

use engine::Result;
use hdrhistogram::Histogram;
use serde::Deserialize;

use crate::harness::Harness;
use crate::{Bench, Comparison, Figure, Load, Machine, Report, Settings};

/// When benchmarks that are still running are ended, so that the whole takes under 20 minutes; and
/// how much of that time is kept for each one still to come.
const LIMIT: [Duration; 2] = [Duration::from_secs(19 * 60), Duration::from_secs(45)];
/// The same, for 15 seconds.
const QUICK_LIMIT: [Duration; 2] = [Duration::from_millis(13_800), Duration::from_millis(450)];
/// The benchmark that leaves the cores nearly idle. A quick run does it last.
const WAITING: &str = "failover";
/// The benchmarks that mostly count. A quick run does them beside [`WAITING`], at a low priority.
const COUNTING: [&str; 8] = [
    "dynamic-rules",
    "safe-update",
    "overlap",
    "capacity",
    "split",
    "miss-rate",
    "stretch",
    "fdrc",
];

/// The parts of a benchmark's JSON that the page shows.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Findings {
    results: Vec<Comparison>,
    missing: Vec<String>,
    notes: Vec<String>,
    bursts: BTreeMap<String, usize>,
    figures: Vec<Figure>,
    #[serde(with = "crate::latencies")]
    latencies: Vec<(String, Histogram<u64>)>,
}

/// One benchmark's part in an evaluation.
pub struct Experiment {
    /// The benchmark.
    pub bench: Bench,
    /// The command that repeats it.
    pub command: String,
    /// How long it ran.
    pub took: Duration,
    /// Its JSON; null if it gave none.
    json: serde_json::Value,
    findings: Findings,
}

impl Experiment {
    /// `outcome` is the benchmark's JSON, or why there is none.
    fn new(
        bench: Bench,
        command: String,
        took: Duration,
        outcome: Result<serde_json::Value, String>,
    ) -> Self {
        let read = |json: serde_json::Value| match Findings::deserialize(&json) {
            Ok(findings) => Ok((json, findings)),
            Err(error) => Err(format!("its results cannot be read: {error}")),
        };
        let (json, findings) = outcome.and_then(read).unwrap_or_else(|why| {
            (serde_json::Value::Null, Findings { missing: vec![why], ..Findings::default() })
        });
        Self { bench, command, took, json, findings }
    }

    /// Why it has no results, if it has none.
    pub fn absence(&self) -> Option<String> {
        let Findings { results, figures, latencies, missing, .. } = &self.findings;
        let is_empty = results.is_empty() && figures.is_empty() && latencies.is_empty();
        (is_empty && !missing.is_empty()).then(|| missing.join("; "))
    }

    /// How many of its results reach their `goal`, and how many have one.
    pub fn targets(&self) -> (usize, usize) {
        let verdicts = Vec::from_iter(self.findings.results.iter().filter_map(Comparison::is_met));
        (verdicts.iter().filter(|&&is_met| is_met).count(), verdicts.len())
    }
}

/// News of a running evaluation.
pub enum Progress<'a> {
    /// This benchmark has started.
    Began(&'a Bench),
    /// This one is over.
    Ended(&'a Experiment),
}

/// The results of several benchmarks on one machine.
pub struct Evaluation {
    /// The command that made it.
    pub command: String,
    /// In the order of [`BENCHES`](crate::BENCHES).
    pub experiments: Vec<Experiment>,
    /// How long it all took.
    pub took: Duration,
    machine: Machine,
    seed: u64,
    is_quick: bool,
    ended: SystemTime,
}

/// A command of `detent`, as it would be typed into a shell.
pub fn command_line(arguments: impl IntoIterator<Item = impl AsRef<std::ffi::OsStr>>) -> String {
    let is_plain = |letter: char| letter.is_alphanumeric() || "-_./=,:+@".contains(letter);
    arguments.into_iter().fold("detent".into(), |line, word| {
        match &*word.as_ref().to_string_lossy() {
            word if !word.is_empty() && word.chars().all(is_plain) => format!("{line} {word}"),
            word => format!("{line} '{}'", word.replace('\'', r"'\''")),
        }
    })
}

impl Evaluation {
    /// Runs the benchmarks. One that fails, or that runs out of time, is missing and the others go
    /// on. Setting `stop` ends the one that is running, and leaves the rest missing.
    pub fn run(
        benches: &[Bench],
        settings: &Settings,
        command: String,
        stop: &AtomicBool,
        progress: &(dyn Fn(Progress) + Sync),
    ) -> Result<Self> {
        let (started, load) = (Instant::now(), Load::watch());
        let machine = Machine::this(Harness::new(settings)?.hugepages);
        let [limit, reserve] = if settings.quick { QUICK_LIMIT } else { LIMIT };
        let run = |bench: Bench, is_background: bool, to_come: usize| {
            let deadline = started + limit.saturating_sub(reserve * to_come as u32);
            progress(Progress::Began(&bench));
            let experiment = child::run(bench, settings, is_background, deadline, stop);
            progress(Progress::Ended(&experiment));
            experiment
        };
        let is_together = |bench: &Bench| {
            settings.quick && (bench.name == WAITING || COUNTING.contains(&bench.name))
        };
        let (together, alone): (Vec<Bench>, Vec<Bench>) =
            benches.iter().copied().partition(is_together);
        let in_turn =
            alone.into_iter().zip(1..).map(|(bench, nth)| run(bench, false, benches.len() - nth));
        let mut experiments = Vec::from_iter(in_turn);
        std::thread::scope(|scope| {
            let start = |bench: Bench| scope.spawn(move || run(bench, bench.name != WAITING, 0));
            for thread in Vec::from_iter(together.into_iter().map(start)) {
                experiments
                    .push(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            }
        });
        experiments.sort_by_key(|it| benches.iter().position(|bench| bench.name == it.bench.name));
        let machine = Machine { load: load(), ..machine };
        Ok(Self::new(command, experiments, started.elapsed(), machine, settings))
    }

    /// Of one benchmark, which has run in this process.
    pub fn of_one(
        bench: Bench,
        report: &Report,
        settings: &Settings,
        command: String,
        took: Duration,
    ) -> Self {
        let experiment =
            Experiment::new(bench, command.clone(), took, Ok(serde_json::json!(report)));
        Self::new(command, vec![experiment], took, report.machine.clone(), settings)
    }

    fn new(
        command: String,
        experiments: Vec<Experiment>,
        took: Duration,
        machine: Machine,
        settings: &Settings,
    ) -> Self {
        let (seed, is_quick, ended) = (settings.seed, settings.quick, SystemTime::now());
        Self { command, experiments, took, machine, seed, is_quick, ended }
    }

    /// Everything, with each benchmark's own JSON under its name in `experiments`.
    pub fn json(&self) -> serde_json::Value {
        let (mut experiments, mut missing) = (serde_json::Map::new(), Vec::new());
        for experiment in &self.experiments {
            let name = experiment.bench.name;
            missing.extend(experiment.absence().map(|why| format!("{name}: {why}")));
            if let Some(mut own) = experiment.json.as_object().cloned() {
                own.insert("command".into(), experiment.command.clone().into());
                experiments.insert(name.into(), own.into());
            }
        }
        serde_json::json!({
            "command": self.command,
            "version": env!("CARGO_PKG_VERSION"),
            "machine": self.machine,
            "seed": self.seed,
            "quick": self.is_quick,
            "seconds": self.took.as_secs_f64(),
            "missing": missing,
            "experiments": experiments,
        })
    }
}
