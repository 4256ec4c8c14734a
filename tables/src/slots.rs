//! The numbered places in which a table keeps each rule's action and counters.
//!
//! Each worker has its own counters for each slot, and is their only writer, so counting takes plain
//! loads and stores. The writer reads them at any time. It reuses a slot only once every worker has
//! moved on to an edition without it.
//!
//! A slot costs 24 bytes, and 16 on each worker. One that is [timed](Timing) costs 8 more there.
//! The times of all other slots go to one chunk that nobody reads, so a worker need not tell them
//! apart.

use std::collections::VecDeque;
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytemuck::Pod;
use rules::Counts;

use crate::sync::{AtomicU64, CHUNK, prefetch};

/// The slots below this number belong to no rule and never go. Their action is all zeros.
pub const BLANK_SLOTS: u32 = 4;

/// Whether the writer wants to know when a slot was last hit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Timing {
    /// It does not.
    Untimed,
    /// It does, for expiry or replacement.
    Timed,
}

#[derive(Default)]
#[repr(align(16))]
struct Pair([AtomicU64; 2]);

type Column<T> = Arc<[T; CHUNK]>;

fn column<T: Default>() -> Column<T> {
    Arc::new(std::array::from_fn(|_| T::default()))
}

/// One worker's view of a run of slots.
#[derive(Clone)]
struct Chunk {
    actions: Column<Pair>,
    /// Packets and bytes.
    counts: Column<Pair>,
    last_hits: Column<AtomicU64>,
    /// The first epoch whose edition holds the present rule; the maximum once it is removed.
    since: Column<AtomicU64>,
}

/// One slot, as one worker sees it. `A` is the action, of 16 bytes.
#[derive(Clone, Copy)]
pub struct Slot<'a, A> {
    chunk: &'a Chunk,
    index: usize,
    action: PhantomData<A>,
}

impl<A: Pod> Slot<'_, A> {
    /// What to do with its packets.
    #[inline(always)]
    pub fn action(self) -> A {
        const { assert!(size_of::<A>() == size_of::<[u64; 2]>()) };
        let [first, second] = &self.chunk.actions[self.index].0;
        bytemuck::cast([first.load(Relaxed), second.load(Relaxed)])
    }

    /// The first eight bytes of the action.
    #[inline(always)]
    pub fn action_head(self) -> u64 {
        self.chunk.actions[self.index].0[0].load(Relaxed)
    }

    /// Counts a packet of this length.
    #[inline(always)]
    pub fn count(self, length: usize) {
        let [packets, bytes] = &self.chunk.counts[self.index].0;
        packets.store(packets.load(Relaxed) + 1, Relaxed);
        bytes.store(bytes.load(Relaxed) + length as u64, Relaxed);
    }

    /// Notes the time of a hit.
    #[inline(always)]
    pub fn stamp(self, now: u64) {
        self.chunk.last_hits[self.index].store(now, Relaxed);
    }

    /// Whether it still holds the rule that it held in `epoch`.
    #[inline(always)]
    pub fn is_unchanged_since(self, epoch: u64) -> bool {
        self.chunk.since[self.index].load(Relaxed) <= epoch
    }

    /// Starts to fetch its counters.
    #[inline(always)]
    pub fn prefetch_counts(self) {
        prefetch(&self.chunk.counts[self.index]);
    }

    /// Starts to fetch its action.
    #[inline(always)]
    pub fn prefetch_action(self) {
        prefetch(&self.chunk.actions[self.index]);
    }
}

/// All slots, as one worker sees them. A loop keeps it in registers.
#[derive(Clone, Copy)]
pub struct SlotView<'a, A>(&'a [Chunk], PhantomData<A>);

impl<'a, A> SlotView<'a, A> {
    /// The slot of this number, which must have been taken before the view's edition was made.
    #[inline(always)]
    pub fn at(self, slot: u32) -> Slot<'a, A> {
        let chunk = &self.0[slot as usize / CHUNK];
        Slot { chunk, index: slot as usize % CHUNK, action: PhantomData }
    }
}

/// The slots that had been taken at some moment, for an edition to hold.
#[derive(Clone)]
pub struct SlotReader<A>(Arc<[Box<[Chunk]>]>, PhantomData<A>);

impl<A: Pod> SlotReader<A> {
    /// The view of one worker. No two threads may count through the same one at a time.
    #[inline(always)]
    pub fn of(&self, worker: usize) -> SlotView<'_, A> {
        SlotView(&self.0[worker], PhantomData)
    }

    fn all(&self, slot: u32) -> impl Iterator<Item = Slot<'_, A>> {
        (0..self.0.len()).map(move |worker| self.of(worker).at(slot))
    }

    /// What a slot has counted, on all workers.
    pub fn counts(&self, slot: u32) -> Counts {
        let mut counts = Counts::default();
        for Slot { chunk, index, .. } in self.all(slot) {
            let [packets, bytes] = chunk.counts[index].0.each_ref().map(|it| it.load(Relaxed));
            counts += Counts { packets, bytes };
        }
        counts
    }

    /// When a [timed](Timing) slot was last hit; any time before its taking if it has not been.
    pub fn last_hit(&self, slot: u32) -> u64 {
        self.all(slot).map(|it| it.chunk.last_hits[it.index].load(Relaxed)).max().unwrap_or(0)
    }

    /// Changes a slot's action at once, in every edition. A worker may see its two halves change
    /// at different times.
    pub fn set_action(&self, slot: u32, action: A) {
        let Slot { chunk, index, .. } = self.of(0).at(slot);
        let words: [u64; 2] = bytemuck::cast(action);
        chunk.actions[index].0.iter().zip(words).for_each(|(to, word)| to.store(word, Relaxed));
    }

    fn set_since(&self, slot: u32, epoch: u64) {
        let Slot { chunk, index, .. } = self.of(0).at(slot);
        chunk.since[index].store(epoch, Relaxed);
    }
}

/// The writer's side of the slots.
pub struct Slots<A> {
    reader: SlotReader<A>,
    /// For each worker, where the times of untimed slots go.
    sinks: Vec<Column<AtomicU64>>,
    /// By chunk.
    timings: Vec<Timing>,
    /// By timing.
    free: [Vec<u32>; 2],
    /// Removed slots, each with the first epoch that lacks it.
    retired: VecDeque<(u64, u32)>,
    last_retirement: u64,
}

impl<A: Pod> Slots<A> {
    /// Slots for at least one worker.
    pub fn new(workers: usize) -> Self {
        let mut slots = Self {
            reader: SlotReader((0..workers).map(|_| Box::default()).collect(), PhantomData),
            sinks: (0..workers).map(|_| column()).collect(),
            timings: Vec::new(),
            free: Default::default(),
            retired: VecDeque::new(),
            last_retirement: 0,
        };
        (0..BLANK_SLOTS).for_each(|_| _ = slots.take(A::zeroed(), Timing::Untimed, 0));
        slots
    }

    /// The slots so far.
    pub fn reader(&self) -> &SlotReader<A> {
        &self.reader
    }

    /// Makes room for `count` more slots in one go.
    pub fn reserve(&mut self, count: usize, timing: Timing) {
        let free = &mut self.free[timing as usize];
        if count <= free.len() {
            return;
        }
        let (first, more) = (self.timings.len(), (count - free.len()).div_ceil(CHUNK));
        free.splice(..0, (first * CHUNK..(first + more) * CHUNK).rev().map(|slot| slot as u32));
        self.timings.resize(first + more, timing);
        let shared: Vec<_> = (0..more).map(|_| (column(), column())).collect();
        let grown = self.reader.0.iter().zip(&self.sinks).map(|(chunks, sink)| {
            let fresh = shared.iter().cloned().map(|(actions, since)| {
                let last_hits = if timing == Timing::Timed { column() } else { sink.clone() };
                Chunk { actions, counts: column(), last_hits, since }
            });
            chunks.iter().cloned().chain(fresh).collect()
        });
        self.reader.0 = grown.collect();
    }

    /// A slot for a rule that no edition before `epoch` holds.
    pub fn take(&mut self, action: A, timing: Timing, epoch: u64) -> u32 {
        self.reserve(1, timing);
        let slot = self.free[timing as usize].pop().expect("one was just reserved");
        self.reader.set_action(slot, action);
        self.reader.set_since(slot, epoch);
        slot
    }

    /// Gives up a slot that the editions lack from `epoch` on.
    pub fn retire(&mut self, slot: u32, epoch: u64) {
        self.reader.set_since(slot, u64::MAX);
        self.retired.push_back((epoch, slot));
        self.last_retirement = epoch;
    }

    /// The latest epoch that was given to [`Slots::retire`].
    pub fn last_retirement(&self) -> u64 {
        self.last_retirement
    }

    /// Whether any slot waits to be reclaimed.
    pub fn has_retired(&self) -> bool {
        !self.retired.is_empty()
    }

    /// Frees the slots that no worker can reach, now that none reads an edition before `epoch`.
    /// `last` is told the action and the final counts of each, in the order of their retiring.
    pub fn reclaim(&mut self, epoch: u64, mut last: impl FnMut(A, Counts)) {
        while let Some(&(_, slot)) = self.retired.front().filter(|(gone, _)| *gone <= epoch) {
            self.retired.pop_front();
            let counts = self.reader.counts(slot);
            last(self.action(slot), counts);
            if counts.packets > 0 {
                let counters = self.reader.all(slot).flat_map(|it| &it.chunk.counts[it.index].0);
                counters.for_each(|counter| counter.store(0, Relaxed));
            }
            self.free[self.timings[slot as usize / CHUNK] as usize].push(slot);
        }
    }

    /// A slot's action.
    pub fn action(&self, slot: u32) -> A {
        self.reader.of(0).at(slot).action()
    }

    /// The action and the counts of each slot that has counted a packet and is not yet reclaimed.
    pub fn counted(&self) -> impl Iterator<Item = (A, Counts)> {
        (BLANK_SLOTS..(self.timings.len() * CHUNK) as u32)
            .map(|slot| (slot, self.reader.counts(slot)))
            .filter(|(_, counts)| counts.packets > 0)
            .map(|(slot, counts)| (self.action(slot), counts))
    }
}
