//! Recognising a trigger, or a rule, whose answer is already on its way.

use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use rules::replacement::nanos;
use rustc_hash::FxBuildHasher;

const ENTRIES: usize = 1 << 13;

/// What has passed lately, by hash. It may forget early, which costs a repeat. A repeat does not
/// prolong the memory, so one passes again when the time is up, whatever became of the first.
#[derive(Clone, Default)]
pub struct Recent {
    /// A hash, and the tick at which it passed.
    entries: Box<[[u64; 2]]>,
    /// The time of the batch in nanoseconds, but different for each batch.
    tick: u64,
    hold: u64,
}

impl Recent {
    /// The bytes that one takes.
    pub const MEMORY: usize = ENTRIES * size_of::<[u64; 2]>();

    /// One that has seen nothing. The default one has no memory, and lets everything pass.
    pub fn new() -> Self {
        Self { entries: vec![[0; 2]; ENTRIES].into(), ..Self::default() }
    }

    /// Starts a batch, in which what passed within `hold` is a repeat. With zero, only what has
    /// passed in the batch itself is.
    #[inline]
    pub fn begin(&mut self, now: Duration, hold: Duration) {
        (self.tick, self.hold) = (nanos(now).max(self.tick.saturating_add(1)), nanos(hold));
    }

    /// Whether `value` is a repeat. If not, it has now passed.
    #[inline]
    pub fn is_repeat(&mut self, value: impl Hash) -> bool {
        let hash = FxBuildHasher.hash_one(value);
        let Some(entry) = self.entries.get_mut(hash as usize % ENTRIES) else { return false };
        let is_repeat = entry[0] == hash && self.tick - entry[1] <= self.hold;
        if !is_repeat {
            *entry = [hash, self.tick];
        }
        is_repeat
    }
}
