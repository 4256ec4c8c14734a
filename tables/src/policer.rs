//! A token bucket that any number of workers share without a lock.
//!
//! Its state is one word: the time at which the bucket will be full again. A packet that is within
//! the rate moves that on by a compare-and-swap, and one that is not writes nothing.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use rules::action::{Meter, RateUnit};

/// Time is kept in ticks, this many to a nanosecond, and wraps round.
const TICKS: u64 = 256;
const SECOND: u64 = 1_000_000_000 * TICKS;
/// The bits of a price that lie below one tick.
const FRACTION: u32 = 24;
/// Workers' clocks differ by less. A time that is further ahead has wrapped round, and is past.
const SKEW: u64 = 3600 * SECOND;
const UNUSED: u64 = 0;

/// Enforces one [`Meter`].
#[repr(align(64))]
pub struct Policer {
    full_at: AtomicU64,
    unit: RateUnit,
    /// The ticks that one packet or one bit costs.
    price: u64,
    /// The ticks that a full bucket is worth.
    depth: u64,
}

impl Policer {
    /// A full bucket.
    pub fn new(meter: &Meter) -> Self {
        let scale = if meter.unit == RateUnit::Kilobits { 1000 } else { 1 };
        let price = (SECOND << FRACTION) / (u64::from(meter.rate.max(1)) * scale);
        let depth = (u128::from(u64::from(meter.burst) * scale) * u128::from(price)) >> FRACTION;
        let depth = depth.min(1 << 62) as u64;
        Self { full_at: AtomicU64::new(UNUSED), unit: meter.unit, price, depth }
    }

    /// Takes the tokens for a frame of `length` bytes at `now` nanoseconds. False if they are lacking.
    #[inline]
    pub fn admit(&self, length: usize, now: u64) -> bool {
        let units = if self.unit == RateUnit::Packets { 1 } else { 8 * length as u128 };
        let (cost, now) =
            (((units * u128::from(self.price)) >> FRACTION) as u64, now.wrapping_mul(TICKS));
        let take = |full_at: u64| {
            let ahead = full_at.wrapping_sub(now);
            let owed = if full_at == UNUSED || ahead > self.depth + SKEW { 0 } else { ahead };
            (owed + cost <= self.depth).then(|| now.wrapping_add(owed + cost).max(UNUSED + 1))
        };
        self.full_at.fetch_update(Relaxed, Relaxed, take).is_ok()
    }
}
