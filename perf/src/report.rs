//! The results of benchmarks.

use std::collections::BTreeMap;
use std::fmt;
use std::io::Write;

use hdrhistogram::Histogram;
use rules::classifier::Kernel;
use serde::Serialize;

pub(crate) use crate::comparison::median;
use crate::table::Table;
use crate::{Comparison, Figure, Load};

/// Where the benchmarks ran.
#[derive(Debug, Clone, Serialize)]
pub struct Machine {
    /// The processor's name.
    pub cpu: String,
    /// How many of its cores this process may use.
    pub cores: usize,
    /// The classifier's kernel.
    pub kernel: String,
    /// Whether the programs' mbufs were on hugepages.
    pub hugepages: bool,
    /// The ports that packets crossed, in words.
    pub ports: String,
    /// What else it was doing.
    pub load: Load,
}

impl Machine {
    pub(crate) fn this(hugepages: bool) -> Self {
        let info = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let name = info.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':'));
        Self {
            cpu: name.map_or("unknown", |(_, name)| name.trim()).into(),
            cores: std::thread::available_parallelism().map_or(1, usize::from),
            kernel: Kernel::detect().to_string(),
            hugepages,
            ports: "virtual ports".into(),
            load: Load::default(),
        }
    }
}

/// The results of one run.
#[derive(Debug, Clone, Serialize)]
pub struct Report {
    /// Where it ran.
    pub machine: Machine,
    /// The seed.
    pub seed: u64,
    /// The first result's ratio: the benchmark's headline.
    pub ratio: Option<f64>,
    /// The results.
    pub results: Vec<Comparison>,
    /// The peers that could not be run, and why.
    pub missing: Vec<String>,
    /// Whatever else a reader should know.
    pub notes: Vec<String>,
    /// The most packets that each program takes from a port, or looks up, at a time.
    pub bursts: BTreeMap<String, usize>,
    /// What can be plotted.
    pub figures: Vec<Figure>,
    /// Named distributions of latency, in nanoseconds.
    #[serde(with = "crate::latencies", skip_serializing_if = "Vec::is_empty")]
    pub latencies: Vec<(String, Histogram<u64>)>,
    /// The benchmark's own results, which stand at the top level of the JSON.
    #[serde(flatten)]
    pub keys: serde_json::Map<String, serde_json::Value>,
}

impl Report {
    pub(crate) fn new(machine: Machine, seed: u64) -> Self {
        Self {
            machine,
            seed,
            ratio: None,
            results: Vec::new(),
            missing: Vec::new(),
            notes: Vec::new(),
            bursts: BTreeMap::new(),
            figures: Vec::new(),
            latencies: Vec::new(),
            keys: serde_json::Map::new(),
        }
    }

    /// Sets a key at the top level of the JSON.
    pub fn key(&mut self, name: &str, value: impl Serialize) {
        self.keys.insert(name.into(), serde_json::json!(value));
    }

    pub(crate) fn add(&mut self, result: Comparison) {
        self.ratio.get_or_insert(result.ratio);
        self.results.push(result);
    }

    pub(crate) fn burst(&mut self, program: &str, size: usize) {
        self.bursts.insert(program.into(), size);
    }

    /// Notes Detent's own rate, the first of `rates`, if there was nobody to compare it with.
    pub(crate) fn alone(&mut self, work: &str, rates: &[Vec<f64>]) {
        if let [own] = rates {
            self.notes.push(format!(
                "{work} runs at {} Mpps, with no peer to compare",
                figure(median(own))
            ));
        }
    }

    /// The peer, or `None` once its absence is noted.
    pub(crate) fn peer<T>(&mut self, peer: Result<T, String>) -> Option<T> {
        peer.map_err(|why| (!self.missing.contains(&why)).then(|| self.missing.push(why))).ok()
    }
}

/// Tells whoever waits how far a long benchmark has come.
pub(crate) fn say(line: fmt::Arguments) {
    let _ = writeln!(std::io::stderr(), "{line}");
}

/// Three significant digits, or all before the point.
pub(crate) fn figure(value: f64) -> String {
    if !value.is_finite() {
        return "-".into();
    }
    let decimals = if value == 0.0 { 0.0 } else { 2.0 - value.abs().log10().floor() };
    format!("{value:.*}", decimals.clamp(0.0, 9.0) as usize)
}

/// The burst sizes in a sentence, if there are any.
pub(crate) fn bursts(sizes: &BTreeMap<String, usize>) -> Option<String> {
    let each = Vec::from_iter(sizes.iter().map(|(program, size)| format!("{program} {size}")));
    (!each.is_empty()).then(|| format!("Burst sizes: {}", each.join(", ")))
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Machine { cpu, cores, kernel, hugepages, ports, load } = &self.machine;
        let memory = if *hugepages { "on" } else { "without" };
        writeln!(f, "{cpu}, {cores} cores, {kernel} classifier, {memory} hugepages, {ports}")?;
        writeln!(f, "Load: {load}")?;
        bursts(&self.bursts).into_iter().try_for_each(|line| writeln!(f, "{line}"))?;
        writeln!(f)?;
        if !self.results.is_empty() {
            writeln!(f, "{}", Table::of_results(&self.results))?;
        }
        self.figures.iter().try_for_each(|figure| writeln!(f, "{figure}"))?;
        if !self.latencies.is_empty() {
            writeln!(f, "{}", Table::of_latencies(&self.latencies))?;
        }
        self.notes.iter().try_for_each(|note| writeln!(f, "Note: {note}"))?;
        self.missing.iter().try_for_each(|why| writeln!(f, "Missing: {why}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_constant_is_in_the_json_alone() {
        let mut report = Report::new(Machine::this(false), 1);
        report.add(Comparison::of("size", "4 GB", [&[1.0], &[4.0]], "GB").against_constant());
        assert!(report.to_string().contains("1.00 GB"));
        assert!(!(report.to_string() + &report.plot()).contains("4 GB"));
        assert_eq!(serde_json::json!(report)["results"][0]["against"], "4 GB");
    }

    #[test]
    fn results_say_which_way_is_better_and_keep_their_goals_for_the_json() {
        let mut report = Report::new(Machine::this(false), 1);
        report.add(Comparison::of("rate", "peer", [&[0.0205], &[82.4]], "Mpps").at_least(0.4));
        report.add(Comparison::of("time", "peer", [&[1.0; 4], &[4.0; 4]], "s").at_most(0.5));
        let text = report.to_string();
        let words = text.split_whitespace().collect::<Vec<_>>().join(" ");
        let table = "Work Against Ratio Better Quartiles Values \
                     rate peer 0.000249 higher - 0.0205 / 82.4 Mpps \
                     time peer 0.250 lower 0.250-0.250 1.00 / 4.00 s";
        assert!(words.ends_with(table), "{text}");
        assert!(!report.plot().contains("target"));
        assert_eq!(serde_json::json!(report)["results"][0]["goal"]["at_least"], 0.4);
    }
}
