//! Throughput and latency by frame size, after RFC 2544, of whatever a tester feeds.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use elements::measure::FRAMING;
use engine::lang::words::quote;
use engine::{Diagnostic, Result};
use hdrhistogram::Histogram;
use rules::generate::{self, Rng};
use serde::Serialize;
use text::Source;

use crate::harness::Harness;
use crate::latencies::{percentile, summary};
use crate::report::figure;
use crate::tester::{Drops, Load, Tester, Trial};
use crate::workload::write_capture;
use crate::{Axis, Figure, Origin, Report, rfc2544};

/// How many trials a rate gets before it fails.
const ATTEMPTS: usize = 3;
/// The light load, as a share of the throughput.
const LIGHT: f64 = 0.1;

/// How `bench graph` tests. `device` and `compare` take from it what applies to them.
#[derive(Debug, Clone, Default)]
pub struct GraphTest {
    /// The graph's `NAME=value` pairs.
    pub definitions: Vec<(String, String)>,
    /// Frame sizes, with the CRC.
    pub sizes: Vec<u16>,
    /// The port to feed, in place of the lowest.
    pub port: Option<String>,
    /// How many flows to send, unless a capture decides.
    pub flows: u32,
    /// More arguments for the `Generator`.
    pub traffic: Option<String>,
    /// How long a trial lasts.
    pub trial: Duration,
    /// The share of frames that a passing trial may lose.
    pub loss: f64,
    /// How many frames each queue of a port holds.
    pub descriptors: usize,
}

/// The words of the figures.
pub(super) struct Method {
    /// What was measured.
    pub name: String,
    /// A sentence on how it was fed, and one on how its latency was taken.
    pub feeding: String,
    pub timing: String,
}

/// One trial at a set rate.
#[derive(Serialize)]
struct Sample {
    packets_per_second: f64,
    sent: u64,
    lost: u64,
    reordered: u64,
    duplicates: u64,
    #[serde(flatten)]
    latency: serde_json::Map<String, serde_json::Value>,
    #[serde(skip)]
    histogram: Histogram<u64>,
}

/// The results for one frame size.
#[derive(Serialize)]
pub(super) struct Row {
    size: u16,
    /// Larger than `size` where headers left no room for the stamp.
    mean_size: f64,
    /// The highest rate without loss.
    pub throughput_mpps: f64,
    throughput_gbps: f64,
    /// The rate under saturation.
    peak_mpps: f64,
    /// Whether the graph took all that the generator could make.
    limited_by_tester: bool,
    /// The share of frames that the graph chose to send on.
    forwarded: f64,
    at_throughput: Sample,
    at_light_load: Sample,
}

/// Writes a capture of frames from inside the rules of a file.
fn frames_in_rules(harness: &Harness, rules: &Path, list: Option<&str>) -> Result<String> {
    let (policy, _) = rules::file::read(&Source::read(rules)?)?.select(list)?;
    let first = policy.modules.first().map_or(&[][..], |module| &module.rules);
    let mut random = Rng::with_seed(harness.settings.seed);
    let frames = Vec::from_iter((0..harness.settings.graph_test.flows).map_while(|_| {
        let key = generate::key_in(&random.choice(first)?.pattern, &mut random);
        Some(generate::frame(&key, 0))
    }));
    if frames.is_empty() {
        return Err(format!("{} has no rule to draw flows from", rules.display()).into());
    }
    let path = harness.path("flows.pcap");
    write_capture(&path, frames.iter().map(Vec::as_slice), Duration::ZERO)?;
    Ok(format!("FILE {}", quote(path.as_os_str().as_bytes())))
}

/// The generator's arguments, and the same in words. `own_rules` count if the user names none.
pub(super) fn traffic(
    harness: &Harness,
    own_rules: Option<&Path>,
    list: Option<&str>,
) -> Result<(String, String)> {
    let (settings, test) = (harness.settings, &harness.settings.graph_test);
    let rules = settings.rules.first().map(PathBuf::as_path).or(own_rules);
    let (arguments, words) = match (&settings.pcap, rules) {
        (Some(pcap), _) => (
            format!("FILE {}", quote(pcap.as_os_str().as_bytes())),
            format!("the headers of {}", pcap.display()),
        ),
        (None, Some(rules)) => (
            frames_in_rules(harness, rules, list)?,
            format!("{} flows from inside the rules of {}", test.flows, rules.display()),
        ),
        (None, None) => (format!("FLOWS {}", test.flows), format!("{} UDP flows", test.flows)),
    };
    Ok(match &test.traffic {
        Some(more) => (format!("{arguments}, {more}"), format!("{words} ({more})")),
        None => (arguments, words),
    })
}

fn shares<'a>(trial: &Trial, drops: impl IntoIterator<Item = &'a Drops>) -> String {
    let share = |count: u64| figure(100.0 * count as f64 / trial.sent.max(1) as f64);
    let each =
        drops.into_iter().flatten().map(|(why, count)| format!("{}% at {why}", share(*count)));
    Vec::from_iter(each).join(", ")
}

/// Fills the graph's caches, and checks that there is something to measure.
fn warm_up<T: Tester>(tester: &mut T, size: u16, duration: Duration) -> Result<Trial> {
    let mut trial = tester.trial(Load::Saturating, duration)?;
    // The first frames may have waited for ARP, or a busy machine may have let few be sent.
    for longer in [1, 2, 4] {
        if trial.received == 0 {
            trial = tester
                .trial(Load::Saturating, duration.max(Duration::from_millis(100 * longer)))?;
        }
    }
    if trial.received > 0 {
        return Ok(trial);
    }
    let error =
        Diagnostic::new(format!("no test frame of {size} bytes came out of the {}", T::SUBJECT));
    if !T::HAS_BACKPRESSURE {
        return Err(error.help("if that is beyond its MTU, leave it out of --sizes"));
    }
    Err(match (trial.reading.unstamped, shares(&trial, [&trial.discarded, &trial.losses])) {
        (0, none) if none.is_empty() => error.help("choose the port that it forwards from with `--port`"),
        (0, drops) => error.note(format!("it dropped {drops}")).help(
            "give it frames that it forwards: `--traffic 'DSTIP ADDRESS, DSTETH ADDRESS'`, `--rules FILE` or `--pcap FILE`",
        ),
        _ => error.help("the graph must leave the last 16 bytes of each frame as they are"),
    })
}

/// Measures one size, with the generator's arguments `traffic`.
pub(super) fn measure<T: Tester>(
    tester: &mut T,
    test: &GraphTest,
    traffic: &str,
    size: u16,
    report: &mut Report,
) -> Result<Row> {
    let mean_size = tester.configure(&format!("{traffic}, SIZE {size}"))?;
    let warm = warm_up(tester, size, test.trial)?;
    // The quietest of a few short floods, since a pause of the graph's core loses frames too.
    let mut limited_by_tester = false;
    for _ in 0..ATTEMPTS {
        let flood = tester.trial(Load::Flood, test.trial / 4)?;
        limited_by_tester |=
            flood.lost * 100 < flood.sent && flood.sent > 2 * test.descriptors as u64;
    }
    let full = tester.trial(Load::Saturating, test.trial)?;
    let rate = |trial: &Trial| (trial.sent - trial.lost) as f64 / trial.elapsed.as_secs_f64();
    let peak = rate(&full).max(rate(&warm));
    // A device that is overloaded may forward less than it would at a lower rate.
    let offered = full.sent as f64 / full.elapsed.as_secs_f64();
    let ceiling = if T::HAS_BACKPRESSURE { peak } else { peak.max(offered.min(8.0 * peak)) };
    let throughput = rfc2544::search(ceiling, ATTEMPTS, |rate| {
        let trial = tester.trial(Load::Rate(rate), test.trial)?;
        Ok(trial.kept_up && trial.lost as f64 <= test.loss * trial.sent as f64)
    })?;
    if throughput == 0.0 {
        report
            .notes
            .push(format!("no rate passed at {size} bytes, so latency is taken at the peak"));
    }
    if size == test.sizes[0] && !warm.discarded.is_empty() {
        let drops = shares(&warm, [&warm.discarded]);
        report.notes.push(format!("deliberate drops are not losses: {drops}"));
    }
    if size == test.sizes[0] && !warm.losses.is_empty() {
        report.notes.push(format!(
            "drops that no element declares deliberate are losses; under saturation: {}",
            shares(&warm, [&warm.losses])
        ));
    }
    // Fresh trials, since those of the search were picked for going well.
    let mut sample = |share: f64, name: &str| {
        let rate = (share * if throughput > 0.0 { throughput } else { peak }).round();
        let Trial { sent, lost, reading, .. } = tester.trial(Load::Rate(rate), test.trial)?;
        let (histogram, reordered, duplicates) =
            (reading.all(), reading.reordered, reading.duplicates);
        let latency = summary(&histogram);
        report.latencies.push((format!("{size} bytes, {name}"), histogram.clone()));
        Result::<_>::Ok(Sample {
            packets_per_second: rate,
            sent,
            lost,
            reordered,
            duplicates,
            latency,
            histogram,
        })
    };
    Ok(Row {
        size,
        mean_size,
        throughput_mpps: throughput / 1e6,
        throughput_gbps: throughput * (mean_size + FRAMING as f64) * 8.0 / 1e9,
        peak_mpps: peak / 1e6,
        limited_by_tester,
        forwarded: warm.received as f64 / (warm.sent - warm.lost).max(1) as f64,
        at_light_load: sample(LIGHT, "light load")?,
        at_throughput: sample(1.0, "at throughput")?,
    })
}

fn figures(rows: &[Row], test: &GraphTest, method: &Method) -> [Figure; 2] {
    let Method { name, feeding, timing } = method;
    let sizes = Vec::from_iter(rows.iter().map(|row| row.size));
    let by_size = |value: fn(&Row) -> f64| (0..).map(f64::from).zip(rows.iter().map(value));
    let bars = |title: &str, y: Axis| Figure {
        x: Axis::linear("frame size (bytes)"),
        ..Figure::bars(format!("{title} of {name}"), &sizes, y)
    };
    let passing = match test.loss * 100.0 {
        0.0 => "no loss".into(),
        percent => format!("at most {percent}% lost"),
    };
    let throughput = bars("Throughput", Axis::linear("Mpps").higher_is_better())
        .caption(format!(
            "{feeding} A rate passes if one of {ATTEMPTS} trials of {:?} does. The peak is the rate \
             under saturation.",
            test.trial
        ))
        .with(passing, Origin::Measured, by_size(|row| row.throughput_mpps))
        .with("peak", Origin::Measured, by_size(|row| row.peak_mpps));
    let mut latency = bars("Latency", Axis::log("microseconds").lower_is_better())
        .caption(format!("{timing} The light load is a tenth of the throughput."));
    let light = Vec::from_iter(rows.iter().map(|row| &row.at_light_load));
    let full = Vec::from_iter(rows.iter().map(|row| &row.at_throughput));
    for (load, samples) in [(", light load", light), (" at throughput", full)] {
        for (name, one_in) in [("p50", 2), ("p99", 100)] {
            let values = samples.iter().map(|sample| percentile(&sample.histogram, one_in));
            let points = (0..).zip(values).filter_map(|(x, y)| Some((f64::from(x), y?)));
            latency = latency.with(format!("{name}{load}"), Origin::Measured, points);
        }
    }
    [throughput, latency]
}

fn add_notes(rows: &[Row], subject: &str, report: &mut Report) {
    let mut note = |text: &str, each: fn(&Row) -> Option<String>| {
        let list = Vec::from_iter(rows.iter().filter_map(each));
        if !list.is_empty() {
            report.notes.push(format!("{text}: {}", list.join(", ")));
        }
    };
    note(
        &format!(
            "the {subject} took all that the tester could send, and may be faster, at these sizes"
        ),
        |row| row.limited_by_tester.then(|| row.size.to_string()),
    );
    note("some headers left no room for the 16-byte stamp, so the mean size was", |row| {
        let is_longer = row.mean_size > f64::from(row.size);
        is_longer.then(|| format!("{} for {}", figure(row.mean_size), row.size))
    });
    note("the latency trial at the throughput lost frames", |row| {
        let Sample { lost, sent, .. } = row.at_throughput;
        (lost > 0).then(|| format!("{lost} of {sent} at {} bytes", row.size))
    });
}

pub(super) fn tell<T: Tester>(
    rows: Vec<Row>,
    test: &GraphTest,
    method: &Method,
    report: &mut Report,
) {
    report.figures.extend(figures(&rows, test, method));
    add_notes(&rows, T::SUBJECT, report);
    report.key("sizes", rows);
}
