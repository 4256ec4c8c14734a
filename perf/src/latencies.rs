//! Named histograms in JSON, where each has its percentiles beside it, and as a figure.

use elements::measure::{Latency, decode_histogram, encode_histogram};
use hdrhistogram::Histogram;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::{Map, Value};

use crate::{Axis, Figure, Origin};

type Named = (String, Histogram<u64>);

#[derive(Serialize, Deserialize)]
struct Entry {
    name: String,
    #[serde(flatten, skip_deserializing)]
    latency: Map<String, Value>,
    histogram: String,
}

/// The key of each percentile, and the number of samples of which one lies above it.
pub const PERCENTILES: [(&str, u64); 5] =
    [("p50_us", 2), ("p90_us", 10), ("p99_us", 100), ("p99_9_us", 1000), ("p99_99_us", 10_000)];
/// With fewer samples above it, a percentile of the tail is only some packet's bad luck.
const SUPPORT: u64 = 10;

/// The microseconds that one packet in `one_in` exceeds, if there are packets enough to say.
pub fn percentile(histogram: &Histogram<u64>, one_in: u64) -> Option<f64> {
    let least = if one_in > 2 { SUPPORT * one_in } else { 1 };
    let quantile = 1.0 - 1.0 / one_in as f64;
    (histogram.len() >= least).then(|| histogram.value_at_quantile(quantile) as f64 / 1e3)
}

/// The keys of a [`Latency`]. A percentile of the tail with no sample above it is null.
pub fn summary(histogram: &Histogram<u64>) -> Map<String, Value> {
    let Value::Object(mut keys) = serde_json::json!(Latency::of(histogram)) else {
        unreachable!("a struct is an object")
    };
    for (key, _) in PERCENTILES[1..].iter().filter(|(_, one_in)| histogram.len() < *one_in) {
        keys[*key] = Value::Null;
    }
    keys
}

pub fn serialize<S: Serializer>(latencies: &[Named], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(latencies.iter().map(|(name, histogram)| Entry {
        name: name.clone(),
        latency: summary(histogram),
        histogram: encode_histogram(histogram),
    }))
}

pub fn deserialize<'a, D: Deserializer<'a>>(deserializer: D) -> Result<Vec<Named>, D::Error> {
    let decode = |Entry { name, histogram, .. }| {
        Ok((name, decode_histogram(&histogram).map_err(|error| D::Error::custom(error.message()))?))
    };
    Vec::<Entry>::deserialize(deserializer)?.into_iter().map(decode).collect()
}

/// The points of a histogram's CDF: microseconds, and the percentage of packets within them. They
/// lie closer together in the tail.
pub fn cdf(histogram: &Histogram<u64>) -> Vec<(f64, f64)> {
    let steps = histogram.iter_quantiles(20).filter(|step| step.count_since_last_iteration() > 0);
    steps.map(|step| (step.value_iterated_to() as f64 / 1e3, step.percentile())).collect()
}

impl Figure {
    /// The CDFs of histograms of nanoseconds.
    pub fn cdf(title: impl Into<String>, latencies: &[Named]) -> Self {
        let empty = Self::new(
            title,
            Axis::log("latency (µs)"),
            Axis::linear("packets within it (%)").higher_is_better(),
        );
        latencies.iter().fold(empty, |figure, (name, histogram)| {
            figure.with(name, Origin::Measured, cdf(histogram))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_percentile_needs_samples_above_it() {
        let mut histogram = Histogram::new(5).unwrap();
        (1..=100).for_each(|micros| histogram.record(1000 * micros).unwrap());
        let shown = PERCENTILES.map(|(_, one_in)| percentile(&histogram, one_in));
        assert_eq!(shown, [Some(50.0), Some(90.0), None, None, None]);
        let keys = summary(&histogram);
        assert!(keys["p99_us"] == 99.0 && keys["p99_9_us"].is_null() && keys["max_us"] == 100.0);
    }
}
