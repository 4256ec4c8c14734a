//! The samples of a `TimestampDiff`: workers append to one list, which other threads read meanwhile.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

pub const MAX_SAMPLES: usize = 1 << 26;
/// Memory is taken for this many samples at a time.
const CHUNK: usize = 1 << 12;
const DELAY_BITS: u32 = 55;
/// Tells a sample from a place that has been claimed, but not yet written.
const WRITTEN: u64 = 1 << 63;

#[derive(Clone, Copy)]
pub struct Sample {
    pub delay: u64,
    pub traffic_class: u8,
}

pub struct Delays {
    chunks: Box<[OnceLock<Box<[AtomicU64]>>]>,
    capacity: usize,
    /// It goes on counting when the list is full.
    claimed: AtomicUsize,
}

impl Delays {
    pub fn new(capacity: usize) -> Self {
        let chunks = (0..capacity.div_ceil(CHUNK)).map(|_| OnceLock::new()).collect();
        Self { chunks, capacity, claimed: AtomicUsize::new(0) }
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    pub fn len(&self) -> usize {
        self.claimed.load(Relaxed).min(self.capacity)
    }

    /// How many samples found no room.
    pub fn refused(&self) -> usize {
        self.claimed.load(Relaxed).saturating_sub(self.capacity)
    }

    pub fn append(&self, samples: &[Sample]) {
        let first = self.claimed.fetch_add(samples.len(), Relaxed);
        for (at, sample) in (first..self.capacity).zip(samples) {
            let chunk = self.chunks[at / CHUNK]
                .get_or_init(|| (0..CHUNK).map(|_| AtomicU64::new(0)).collect());
            let delay = sample.delay.min((1 << DELAY_BITS) - 1);
            chunk[at % CHUNK]
                .store(WRITTEN | u64::from(sample.traffic_class) << DELAY_BITS | delay, Relaxed);
        }
    }

    /// The samples from position `first` on.
    pub fn since(&self, first: usize) -> impl DoubleEndedIterator<Item = Sample> {
        (first..self.len()).filter_map(|at| {
            let word = self.chunks[at / CHUNK].get()?[at % CHUNK].load(Relaxed);
            let (delay, traffic_class) =
                (word & ((1 << DELAY_BITS) - 1), (word >> DELAY_BITS) as u8);
            (word & WRITTEN != 0).then_some(Sample { delay, traffic_class })
        })
    }

    /// The least delay that exceeds `percent` of those from `first` on; 0 if there are none.
    pub fn percentile(&self, percent: f64, first: usize) -> u64 {
        let mut delays = Vec::from_iter(self.since(first).map(|sample| sample.delay));
        let Some(last) = delays.len().checked_sub(1) else { return 0 };
        let rank = (percent * delays.len() as f64 / 100.0) as usize;
        *delays.select_nth_unstable(rank.min(last)).1
    }
}

/// Zero if there are no values.
pub fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (count, sum) = values.fold((0_usize, 0.0), |(count, sum), value| (count + 1, sum + value));
    sum / count.max(1) as f64
}
