//! The results of benchmarks.

use std::borrow::Cow;
use std::fmt;

use hdrhistogram::Histogram;
use rules::classifier::Kernel;
use serde::{Deserialize, Deserializer, Serialize};

use crate::Figure;
use crate::table::Table;

/// What a ratio should be.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Goal {
    /// This or more.
    AtLeast(f64),
    /// This or less.
    AtMost(f64),
}

impl Goal {
    /// How a ratio stands to the goal: 1 or more if it is met.
    pub fn attainment(self, ratio: f64) -> f64 {
        match self {
            Self::AtLeast(least) => ratio / least,
            Self::AtMost(most) => most / ratio,
        }
    }
}

/// One thing measured against another.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Comparison {
    /// What was measured.
    pub work: String,
    /// What it was measured against.
    pub against: String,
    /// The median of the rounds' ratios.
    #[serde(deserialize_with = "number")]
    pub ratio: f64,
    /// Their lower and upper quartiles.
    #[serde(deserialize_with = "pair")]
    pub spread: [f64; 2],
    /// The medians of the two things themselves.
    #[serde(deserialize_with = "pair")]
    pub values: [f64; 2],
    /// Their unit.
    pub unit: Cow<'static, str>,
    /// The project's target, if there is one.
    pub goal: Option<Goal>,
}

/// JSON has null for a number that is not finite.
fn number<'a, D: Deserializer<'a>>(json: D) -> Result<f64, D::Error> {
    Ok(Option::deserialize(json)?.unwrap_or(f64::NAN))
}

fn pair<'a, D: Deserializer<'a>>(json: D) -> Result<[f64; 2], D::Error> {
    Ok(<[Option<f64>; 2]>::deserialize(json)?.map(|value| value.unwrap_or(f64::NAN)))
}

fn quantile(values: &[f64], share: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let position = share * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[position.floor() as usize], sorted[position.ceil() as usize]);
    below + (above - below) * position.fract()
}

pub(crate) fn median(values: &[f64]) -> f64 {
    quantile(values, 0.5)
}

impl Comparison {
    /// Compares measurements that were taken in pairs, one pair a round.
    pub(crate) fn of(
        work: impl Into<String>,
        against: impl Into<String>,
        [ours, theirs]: [&[f64]; 2],
        unit: &'static str,
    ) -> Self {
        let ratios: Vec<f64> =
            ours.iter().zip(theirs).map(|(ours, theirs)| ours / theirs).collect();
        Self {
            work: work.into(),
            against: against.into(),
            ratio: median(&ratios),
            spread: [0.25, 0.75].map(|share| quantile(&ratios, share)),
            values: [ours, theirs].map(median),
            unit: unit.into(),
            goal: None,
        }
    }

    /// Whether it meets its target, if it has one.
    pub fn is_met(&self) -> Option<bool> {
        self.goal.map(|goal| goal.attainment(self.ratio) >= 1.0)
    }

    pub(crate) fn at_least(self, ratio: f64) -> Self {
        Self { goal: Some(Goal::AtLeast(ratio)), ..self }
    }

    pub(crate) fn at_most(self, ratio: f64) -> Self {
        Self { goal: Some(Goal::AtMost(ratio)), ..self }
    }
}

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

/// Three significant digits.
pub(crate) fn figure(value: f64) -> String {
    let decimals = if value >= 100.0 {
        0
    } else if value >= 10.0 {
        1
    } else if value >= 1.0 {
        2
    } else {
        3
    };
    format!("{value:.decimals$}")
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Machine { cpu, kernel, hugepages, .. } = &self.machine;
        writeln!(
            f,
            "{cpu}, {kernel} classifier, {} hugepages, virtual ports\n",
            if *hugepages { "on" } else { "without" }
        )?;
        self.figures.iter().try_for_each(|figure| writeln!(f, "{figure}"))?;
        if !self.latencies.is_empty() {
            writeln!(f, "{}", Table::of_latencies(&self.latencies))?;
        }
        let header =
            ["Work", "Against", "Ratio", "Quartiles", "Values", "Target"].map(String::from);
        let row = |result: &Comparison| {
            let ([low, high], [ours, theirs]) =
                (result.spread.map(figure), result.values.map(figure));
            let target = result.goal.map_or(String::new(), |goal| {
                let (sign, limit) = match goal {
                    Goal::AtLeast(limit) => (">=", limit),
                    Goal::AtMost(limit) => ("<=", limit),
                };
                format!(
                    "{sign} {} {}",
                    figure(limit),
                    if goal.attainment(result.ratio) >= 1.0 { "met" } else { "MISSED" }
                )
            });
            [
                result.work.clone(),
                result.against.clone(),
                figure(result.ratio),
                format!("{low}-{high}"),
                format!("{ours} / {theirs} {}", result.unit),
                target,
            ]
        };
        let rows: Vec<[String; 6]> =
            std::iter::once(header).chain(self.results.iter().map(row)).collect();
        let widths: [usize; 6] = std::array::from_fn(|column| {
            rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0)
        });
        for row in rows.iter().filter(|_| !self.results.is_empty()) {
            let line: String =
                row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
            writeln!(f, "{}", line.trim_end())?;
        }
        self.notes.iter().try_for_each(|note| writeln!(f, "Note: {note}"))?;
        self.missing.iter().try_for_each(|why| writeln!(f, "Missing: {why}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ratio_is_the_median_of_pairs_and_not_of_the_medians() {
        let result = Comparison::of(
            "a",
            "b",
            [&[2.0, 30.0, 8.0, 4.0, 100.0], &[1.0, 10.0, 2.0, 4.0, 20.0]],
            "Mpps",
        );
        assert_eq!((result.ratio, result.spread, result.values), (3.0, [2.0, 4.0], [8.0, 4.0]));
    }
}
