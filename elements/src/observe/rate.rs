//! Totals of packets and bytes, and their recent rates.

use std::time::Duration;

use engine::{Context, Packet, Time};

/// The age, in seconds, at which a packet counts 1/e as much as a new one.
const MEMORY: f64 = 0.5;
/// While readings of the clock come closer than this, they are spaced further apart.
const CLOSE: Duration = Duration::from_millis(1);
const MAX_STRIDE: u64 = 2048;

#[derive(Debug, Clone, Copy, Default)]
pub struct Totals {
    pub packets: u64,
    pub bytes: u64,
}

impl Totals {
    #[inline]
    pub fn count(&mut self, batch: &[Packet]) {
        let bytes = batch.iter().map(|packet| packet.len() as u64).sum();
        self.add(Self { packets: batch.len() as u64, bytes });
    }

    #[inline]
    pub fn add(&mut self, other: Self) {
        self.packets += other.packets;
        self.bytes += other.bytes;
    }
}

/// Exponentially weighted rates of some growing [`Totals`]. Reading the clock costs more than
/// counting a batch, so under load it is read only once in many batches.
#[derive(Debug, Clone, Default)]
pub struct RateEstimator {
    began: Time,
    sampled_at: Time,
    sampled: Totals,
    /// Packets and bytes, each weighted by its age at `sampled_at`.
    weighted: [f64; 2],
    /// Packets between two samples.
    stride: u64,
}

fn weight(age: Duration) -> f64 {
    (-age.as_secs_f64() / MEMORY).exp()
}

impl RateEstimator {
    pub fn new(now: Time, totals: Totals) -> Self {
        Self { began: now, sampled_at: now, sampled: totals, ..Self::default() }
    }

    #[inline]
    pub fn observe(&mut self, totals: Totals, cx: &mut Context) {
        if totals.packets - self.sampled.packets > self.stride {
            self.sample(totals, cx.now());
        }
    }

    fn unsampled(&self, totals: Totals) -> [f64; 2] {
        [totals.packets - self.sampled.packets, totals.bytes - self.sampled.bytes].map(|n| n as f64)
    }

    #[inline(never)]
    fn sample(&mut self, totals: Totals, now: Time) {
        let (age, new) = (now - self.sampled_at, self.unsampled(totals));
        let kept = weight(age);
        self.weighted = [0, 1].map(|unit| self.weighted[unit] * kept + new[unit]);
        self.stride =
            if age < CLOSE { MAX_STRIDE.min(self.stride * 2 + 1) } else { self.stride / 2 };
        (self.sampled, self.sampled_at) = (totals, now);
    }

    /// Packets and bytes a second.
    pub fn rates(&self, totals: Totals, now: Time) -> [f64; 2] {
        // A young estimator has seen only a part of its memory.
        let seconds = MEMORY * (1.0 - weight(CLOSE.max(now - self.began)));
        let (kept, new) = (weight(now - self.sampled_at), self.unsampled(totals));
        [0, 1].map(|unit| (self.weighted[unit] + new[unit]) * kept / seconds)
    }
}
