//! The numbered places in which a TCAM keeps each entry's action and counters.
//!
//! Each worker has its own meter for each slot, and is its only writer, so counting takes plain
//! loads and stores. The agent reads them at any time. It reuses a slot only once every worker has
//! moved on to tables without it, and folds its counts into the rule's totals first.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytemuck::NoUninit;
use control::CounterId;
pub use control::openflow::Counts;
use rustc_hash::FxHashMap;

use crate::sync::{AtomicU64, CHUNK};

/// One worker's record of one slot.
#[derive(Default)]
#[repr(align(32))]
pub struct Meter {
    packets: AtomicU64,
    bytes: AtomicU64,
    last_hit: AtomicU64,
    /// The first epoch whose tables hold the present entry; the maximum once it is removed.
    since: AtomicU64,
}

impl Meter {
    #[inline(always)]
    pub fn count(&self, length: usize, now: u64) {
        self.packets.store(self.packets.load(Relaxed) + 1, Relaxed);
        self.bytes.store(self.bytes.load(Relaxed) + length as u64, Relaxed);
        self.last_hit.store(now, Relaxed);
    }

    /// Whether the slot still holds the entry that it held in `epoch`.
    #[inline(always)]
    pub fn is_unchanged_since(&self, epoch: u64) -> bool {
        self.since.load(Relaxed) <= epoch
    }
}

/// An array that grows by chunks. Clones share the items.
pub struct Chunks<T>(Arc<[Arc<[T; CHUNK]>]>);

impl<T> Clone for Chunks<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Default for Chunks<T> {
    fn default() -> Self {
        Self(Arc::new([]))
    }
}

/// [`Chunks`] in a form that a loop keeps in registers, however many atomic stores it makes.
pub struct Borrowed<'a, T>(&'a [Arc<[T; CHUNK]>]);

impl<T> Clone for Borrowed<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Borrowed<'_, T> {}

impl<'a, T> Borrowed<'a, T> {
    #[inline(always)]
    pub fn at(self, slot: u32) -> &'a T {
        &self.0[slot as usize / CHUNK][slot as usize % CHUNK]
    }
}

impl<T: Default> Chunks<T> {
    #[inline(always)]
    pub fn borrow(&self) -> Borrowed<'_, T> {
        Borrowed(&self.0)
    }

    #[inline(always)]
    pub fn at(&self, slot: u32) -> &T {
        self.borrow().at(slot)
    }

    pub fn grow_to(&mut self, length: usize) {
        if length > self.0.len() * CHUNK {
            let fresh = (self.0.len()..length.div_ceil(CHUNK))
                .map(|_| Arc::new(std::array::from_fn(|_| T::default())));
            self.0 = self.0.iter().cloned().chain(fresh).collect();
        }
    }
}

/// The agent's side of the slots.
pub struct Slots {
    /// Each slot's step: eight bytes that say what to do with its packets.
    pub steps: Chunks<AtomicU64>,
    /// By worker.
    pub meters: Vec<Chunks<Meter>>,
    /// The latest epoch that was given to [`Slots::retire`].
    pub last_retirement: u64,
    counters: Vec<CounterId>,
    free: Vec<u32>,
    /// Removed slots, each with the first epoch that lacks it.
    retired: VecDeque<(u64, u32)>,
    /// The counts of slots that were reused.
    folded: FxHashMap<CounterId, Counts>,
}

impl Slots {
    pub fn new(workers: usize) -> Self {
        let meters = vec![Chunks::default(); workers];
        Self {
            steps: Chunks::default(),
            meters,
            last_retirement: 0,
            counters: Vec::new(),
            free: Vec::new(),
            retired: VecDeque::new(),
            folded: FxHashMap::default(),
        }
    }

    /// Makes room for `count` more slots in one go.
    pub fn reserve(&mut self, count: usize) {
        let length = self.counters.len() + count.saturating_sub(self.free.len());
        self.steps.grow_to(length);
        self.meters.iter_mut().for_each(|meters| meters.grow_to(length));
    }

    /// A slot for an entry that workers will first see in `epoch`.
    pub fn take(&mut self, step: impl NoUninit, counter: CounterId, epoch: u64) -> u32 {
        self.reserve(1);
        let slot = self.free.pop().unwrap_or_else(|| {
            self.counters.push(counter);
            self.counters.len() as u32 - 1
        });
        self.counters[slot as usize] = counter;
        self.steps.at(slot).store(bytemuck::cast(step), Relaxed);
        self.meters_of(slot).for_each(|meter| meter.since.store(epoch, Relaxed));
        slot
    }

    /// Gives up a slot that the tables lack from `epoch` on.
    pub fn retire(&mut self, slot: u32, epoch: u64) {
        self.meters_of(slot).for_each(|meter| meter.since.store(u64::MAX, Relaxed));
        self.retired.push_back((epoch, slot));
        self.last_retirement = epoch;
    }

    /// Frees the slots that no worker can reach, now that all have seen `epoch`.
    pub fn reclaim(&mut self, epoch: u64) {
        while let Some(&(_, slot)) = self.retired.front().filter(|(gone, _)| *gone <= epoch) {
            self.retired.pop_front();
            let counts = self.counts(slot);
            let counter = std::mem::replace(&mut self.counters[slot as usize], CounterId::NONE);
            if counts.packets > 0 {
                *self.folded.entry(counter).or_default() += counts;
                self.meters_of(slot)
                    .flat_map(|meter| [&meter.packets, &meter.bytes])
                    .for_each(|count| count.store(0, Relaxed));
            }
            self.free.push(slot);
        }
    }

    fn meters_of(&self, slot: u32) -> impl Iterator<Item = &Meter> {
        self.meters.iter().map(move |meters| meters.at(slot))
    }

    /// The counter of a slot that still holds the entry that it held in `epoch`.
    pub fn counter_since(&self, slot: u32, epoch: u64) -> Option<CounterId> {
        let is_unchanged = self.meters_of(slot).all(|meter| meter.is_unchanged_since(epoch));
        is_unchanged.then(|| self.counters[slot as usize])
    }

    pub fn last_hit(&self, slot: u32) -> u64 {
        self.meters_of(slot).map(|meter| meter.last_hit.load(Relaxed)).max().unwrap_or(0)
    }

    pub fn counts(&self, slot: u32) -> Counts {
        let mut counts = Counts::default();
        for meter in self.meters_of(slot) {
            counts +=
                Counts { packets: meter.packets.load(Relaxed), bytes: meter.bytes.load(Relaxed) };
        }
        counts
    }

    /// What each policy rule has matched here, through any entry, present or past.
    pub fn totals(&self) -> FxHashMap<CounterId, Counts> {
        let mut totals = self.folded.clone();
        for (slot, &counter) in (0..).zip(&self.counters) {
            let counts = self.counts(slot);
            if counts.packets > 0 {
                *totals.entry(counter).or_default() += counts;
            }
        }
        totals.remove(&CounterId::NONE);
        totals
    }
}
