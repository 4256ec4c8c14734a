//! A token bucket that workers share without a lock.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use rules::action::{Meter, RateUnit};

pub struct Policer {
    meter: Meter,
    /// When the bucket will be full again, in nanoseconds.
    full_at: AtomicU64,
}

impl Policer {
    pub fn new(meter: &Meter) -> Self {
        Self { meter: *meter, full_at: AtomicU64::new(0) }
    }

    pub fn admit(&self, length: usize, now: u64) -> bool {
        let time = |thousandths: u64| thousandths * 1_000_000 / u64::from(self.meter.rate);
        let cost =
            time(if self.meter.unit == RateUnit::Packets { 1000 } else { 8 * length as u64 });
        let depth = time(u64::from(self.meter.burst) * 1000);
        let take = |full_at: u64| Some(full_at.max(now) + cost).filter(|&at| at <= now + depth);
        self.full_at.fetch_update(Relaxed, Relaxed, take).is_ok()
    }
}
