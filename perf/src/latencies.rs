//! Named histograms in JSON, where each has its percentiles beside it, and as a figure.

use elements::measure::{Latency, decode_histogram, encode_histogram};
use hdrhistogram::Histogram;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{Axis, Figure, Origin};

type Named = (String, Histogram<u64>);

#[derive(Serialize, Deserialize)]
struct Entry {
    name: String,
    #[serde(flatten, skip_deserializing)]
    latency: Option<Latency>,
    histogram: String,
}

pub fn serialize<S: Serializer>(latencies: &[Named], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(latencies.iter().map(|(name, histogram)| Entry {
        name: name.clone(),
        latency: Some(Latency::of(histogram)),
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
        let empty =
            Self::new(title, Axis::log("latency (µs)"), Axis::linear("packets within it (%)"));
        latencies.iter().fold(empty, |figure, (name, histogram)| {
            figure.with(name, Origin::Measured, cdf(histogram))
        })
    }
}
