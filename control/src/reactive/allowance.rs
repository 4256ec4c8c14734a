//! The token buckets of what the controller does itself: its share of the meters, and log records.

use std::sync::Arc;
use std::time::Duration;

use rules::action::{Meter, RateUnit};
use rules::{Key, SwitchId};
use rustc_hash::FxHashMap;

/// Records a second, and at once, for each label.
const RECORD_RATE: u32 = 10;
/// The most records that wait to be taken.
const MAX_RECORDS: usize = 1024;

/// What a `log` action has written.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct LogRecord {
    /// The packet's ingress.
    pub switch: SwitchId,
    /// The rule's name, or its place.
    pub label: Arc<str>,
    /// The packet, as the rule met it.
    pub packet: Key,
    /// How many records with this label were left out since the last.
    pub suppressed: u64,
}

/// How long a bucket will take to be full again, as a time. The default is full.
#[derive(Default)]
struct Bucket(Duration);

impl Bucket {
    fn take(&mut self, units: f64, rate: u32, burst: u32, now: Duration) -> bool {
        let time = |units: f64| Duration::from_nanos((units * 1e9 / f64::from(rate)) as u64);
        let full = self.0.max(now) + time(units);
        let has_enough = full <= now + time(burst.into());
        if has_enough {
            self.0 = full;
        }
        has_enough
    }
}

#[derive(Default)]
pub(super) struct Allowances {
    pub now: Duration,
    meters: FxHashMap<(SwitchId, Meter), Bucket>,
    labels: FxHashMap<Arc<str>, (Bucket, u64)>,
    pub records: Vec<LogRecord>,
}

impl Allowances {
    /// Whether a frame of this length is within the meter's rate.
    pub fn police(&mut self, switch: SwitchId, meter: Meter, length: usize) -> bool {
        let units = if meter.unit == RateUnit::Packets { 1.0 } else { length as f64 * 0.008 };
        let bucket = self.meters.entry((switch, meter)).or_default();
        bucket.take(units, meter.rate, meter.burst, self.now)
    }

    pub fn log(&mut self, switch: SwitchId, label: Arc<str>, packet: Key) {
        let (bucket, left_out) = self.labels.entry(label.clone()).or_default();
        if self.records.len() < MAX_RECORDS && bucket.take(1.0, RECORD_RATE, RECORD_RATE, self.now)
        {
            let suppressed = std::mem::take(left_out);
            self.records.push(LogRecord { switch, label, packet, suppressed });
        } else {
            *left_out += 1;
        }
    }

    /// Forgets the labels and meters of an earlier policy.
    pub fn keep_only(&mut self, meters: &[Meter]) {
        self.meters.retain(|(_, meter), _| meters.binary_search(meter).is_ok());
        self.labels.clear();
    }
}
