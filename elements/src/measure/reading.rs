//! What a meter has found.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use engine::{Result, Time};
use hdrhistogram::Histogram;
use hdrhistogram::serialization::{Deserializer, Serializer, V2DeflateSerializer};
use serde::Serialize;

/// Longer latencies are recorded as this: an hour.
const LONGEST: u64 = 3_600_000_000_000;

/// A meter's counts, and its latencies in nanoseconds to three digits.
#[derive(Debug, Clone)]
pub struct Reading {
    /// Stamped packets, each counted once.
    pub count: u64,
    /// Their bytes, without the CRC.
    pub bytes: u64,
    /// Packets that are known to have been sent, and have not come.
    pub lost: u64,
    /// Packets that had come before.
    pub duplicates: u64,
    /// Packets that came after one that was sent later.
    pub reordered: u64,
    /// Packets without a stamp.
    pub unstamped: u64,
    /// Packets that came before they were due, which means that two clocks disagree.
    pub early: u64,
    /// When the first and the latest packets came.
    pub span: Option<(Time, Time)>,
    /// The latencies of the first packets of flows.
    pub first: Histogram<u64>,
    /// The latencies of the others.
    pub later: Histogram<u64>,
}

impl Default for Reading {
    fn default() -> Self {
        let empty = Histogram::new_with_max(LONGEST, 3).expect("the bounds are valid");
        Self {
            count: 0,
            bytes: 0,
            lost: 0,
            duplicates: 0,
            reordered: 0,
            unstamped: 0,
            early: 0,
            span: None,
            first: empty.clone(),
            later: empty,
        }
    }
}

fn add(sum: &mut Histogram<u64>, part: &Histogram<u64>) {
    sum.add(part).expect("a reading's histograms have the same bounds");
}

impl Reading {
    /// Adds what another meter found.
    pub fn add(&mut self, other: &Self) {
        self.count += other.count;
        self.bytes += other.bytes;
        self.lost += other.lost;
        self.duplicates += other.duplicates;
        self.reordered += other.reordered;
        self.unstamped += other.unstamped;
        self.early += other.early;
        let spans = self.span.into_iter().chain(other.span);
        self.span = spans.reduce(|one, other| (one.0.min(other.0), one.1.max(other.1)));
        add(&mut self.first, &other.first);
        add(&mut self.later, &other.later);
    }

    /// The latencies of all packets.
    pub fn all(&self) -> Histogram<u64> {
        let mut all = self.later.clone();
        add(&mut all, &self.first);
        all
    }

    fn seconds(&self) -> f64 {
        self.span.map_or(0.0, |(first, last)| (last - first).as_secs_f64())
    }

    /// Packets a second, from the first to the latest.
    pub fn rate(&self) -> f64 {
        let seconds = self.seconds();
        if seconds > 0.0 { self.count.saturating_sub(1) as f64 / seconds } else { 0.0 }
    }

    pub(super) fn json(&self) -> serde_json::Value {
        serde_json::json!({
            "count": self.count,
            "bytes": self.bytes,
            "lost": self.lost,
            "duplicates": self.duplicates,
            "reordered": self.reordered,
            "unstamped": self.unstamped,
            "early": self.early,
            "rate": self.rate().round(),
            "seconds": self.seconds(),
            "all": Latency::of(&self.all()),
            "first": Latency::of(&self.first),
            "later": Latency::of(&self.later),
        })
    }
}

/// The usual percentiles of a histogram, in microseconds.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Latency {
    /// How many packets.
    pub count: u64,
    /// The least.
    pub min_us: f64,
    /// The mean.
    pub mean_us: f64,
    /// The median.
    pub p50_us: f64,
    /// The 90th percentile.
    pub p90_us: f64,
    /// The 99th.
    pub p99_us: f64,
    /// The 99.9th.
    pub p99_9_us: f64,
    /// The 99.99th.
    pub p99_99_us: f64,
    /// The greatest.
    pub max_us: f64,
}

impl Latency {
    /// Of a histogram of nanoseconds. All zero if it is empty.
    pub fn of(histogram: &Histogram<u64>) -> Self {
        let at = |quantile: f64| histogram.value_at_quantile(quantile) as f64 / 1e3;
        Self {
            count: histogram.len(),
            min_us: histogram.min() as f64 / 1e3,
            mean_us: histogram.mean().round() / 1e3,
            p50_us: at(0.5),
            p90_us: at(0.9),
            p99_us: at(0.99),
            p99_9_us: at(0.999),
            p99_99_us: at(0.9999),
            max_us: histogram.max() as f64 / 1e3,
        }
    }
}

/// A histogram as HdrHistogram's logs hold it: compressed, in base 64.
pub fn encode_histogram(histogram: &Histogram<u64>) -> String {
    let mut bytes = Vec::new();
    V2DeflateSerializer::new().serialize(histogram, &mut bytes).expect("counts are below 2^63");
    STANDARD.encode(bytes)
}

/// The inverse of [`encode_histogram`], for the text of a meter's `histogram` handlers.
pub fn decode_histogram(text: &str) -> Result<Histogram<u64>> {
    let bytes = STANDARD.decode(text.trim()).ok();
    let histogram = bytes.and_then(|bytes| Deserializer::new().deserialize(&mut &*bytes).ok());
    histogram.ok_or_else(|| "the text is not an HDR histogram".into())
}
