//! The lookup loops, which every kernel instantiates with its own block comparison.

#![allow(unsafe_code)]

use std::hint::select_unpredictable;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use super::MISS;
use super::block::{Block, NO_RANK, Tag, WIDTH};
use super::cut::Cut;
use super::lanes::Lanes;
use super::store::{NODE, Record, VACANT, View};
use crate::Key;

/// The keys that walk a tree together.
const CHUNK: usize = 32;
/// Up to this many keys, walking one at a time is faster.
const FEW: usize = 3;

/// Compares a key with the eight rules of a block.
pub(super) trait Probe: Copy {
    /// # Safety
    /// The processor must have the instructions that the implementation uses.
    unsafe fn new(lanes: &Lanes) -> Self;

    /// One bit for each rule whose bounds hold the key, the first rule's lowest.
    fn matches(&self, block: &Block, key: &Key) -> u8;
}

/// The best rule so far.
#[derive(Clone, Copy)]
struct Best {
    rank: u64,
    value: u32,
}

impl Best {
    const NONE: Best = Best { rank: NO_RANK, value: MISS };

    #[inline(always)]
    fn or(self, other: Best) -> Best {
        let wins = other.rank < self.rank;
        Best {
            rank: select_unpredictable(wins, other.rank, self.rank),
            value: select_unpredictable(wins, other.value, self.value),
        }
    }
}

/// Keys of a chunk that wait at a node or a block: the slot's content, and the key's place.
struct Queue([(u32, u32); CHUNK]);

impl Queue {
    /// Writes an item at `len`, and keeps it if `wanted`. That takes no branch to mispredict.
    #[inline(always)]
    fn offer(&mut self, len: &mut usize, item: (u32, u32), wanted: bool) {
        self.0[*len % CHUNK] = item;
        *len += usize::from(wanted);
    }
}

/// One tree, with what the loops need of it held in registers.
struct Walker<'a, P> {
    view: &'a View,
    probe: P,
    cuts: &'a [Cut],
    slots: &'a [std::sync::atomic::AtomicU32],
    blocks: *const Block,
    records: *const Record,
    rules: u32,
    removals: u32,
}

impl<'a, P: Probe> Walker<'a, P> {
    /// # Safety
    /// As for [`Probe::new`].
    #[inline(always)]
    unsafe fn new(view: &'a View) -> Self {
        let store = &*view.store;
        Walker {
            view,
            // SAFETY: the caller's promise.
            probe: unsafe { P::new(&store.lanes) },
            cuts: &store.cuts,
            slots: &store.slots,
            blocks: store.blocks.as_ptr(),
            records: store.records.as_ptr(),
            rules: view.rules,
            removals: view.removals,
        }
    }

    /// The content of the key's slot in `cut`, which is a node of this tree.
    #[inline(always)]
    fn step(&self, cut: &Cut, key: &Key) -> u32 {
        let [first, second] = cut.words().map(usize::from);
        // SAFETY: a cut's words lie in the key, and its slots in the store.
        unsafe {
            let values = [*key.words.get_unchecked(first), *key.words.get_unchecked(second)];
            self.slots.get_unchecked(cut.slot(values)).load(Acquire)
        }
    }

    /// The node that a slot of this tree names.
    #[inline(always)]
    fn node(&self, slot: u32) -> &Cut {
        // SAFETY: slots name only nodes that exist.
        unsafe { self.cuts.get_unchecked((slot & !NODE) as usize) }
    }

    /// The best match in a block that a slot or a chain of this tree names, and the best rank
    /// further down its chain.
    #[inline(always)]
    fn scan(&self, index: u32, key: &Key) -> (Best, u64) {
        // SAFETY: the whole chain was pushed before the slot that we acquired was stored.
        let block = unsafe { &*self.blocks.add(index as usize) };
        let matches = self.probe.matches(block, key);
        let Tag(tag) = block.tags[(u32::from(matches) | 1 << WIDTH).trailing_zeros() as usize];
        if tag < self.rules {
            // SAFETY: the view's rules were pushed before it was made.
            let record = unsafe { &*self.records.add(tag as usize) };
            if record.removal.load(Relaxed) >= self.removals {
                return (Best { rank: record.rank, value: record.value }, block.next_rank);
            }
        }
        (settle(self.view, block, matches, key), block.next_rank)
    }

    /// Improves `best` from the leaf below `slot`.
    #[inline(always)]
    fn finish(&self, mut slot: u32, key: &Key, mut best: Best) -> Best {
        while slot & NODE != 0 {
            slot = self.step(self.node(slot), key);
        }
        loop {
            let (found, next_rank) = self.scan(slot, key);
            best = best.or(found);
            if next_rank >= best.rank {
                return best;
            }
            slot += 1;
        }
    }

    /// Looks up one key after another. It is fastest where they all take the same path.
    #[inline(always)]
    fn each(&self, keys: &[&Key], out: &mut [u32]) {
        if let Some(&root) = self.cuts.first() {
            for (key, out) in keys.iter().zip(out) {
                *out = self.first_value(self.step(&root, key), key);
            }
        } else {
            let leaf = self.slots[0].load(Acquire);
            for (key, out) in keys.iter().zip(out) {
                *out = self.first_value(leaf, key);
            }
        }
    }

    /// As [`Walker::finish`], when there is no other tree to compare ranks with.
    #[inline(always)]
    fn first_value(&self, mut slot: u32, key: &Key) -> u32 {
        while slot & NODE != 0 {
            slot = self.step(self.node(slot), key);
        }
        loop {
            let (found, next_rank) = self.scan(slot, key);
            if next_rank >= found.rank {
                return found.value;
            }
            slot += 1;
        }
    }

    /// Takes a chunk down the tree a level at a time. Keys do not depend on each other, so their
    /// cache misses overlap, and the only branches to mispredict are the ends of the loops.
    #[inline(always)]
    fn together(&self, keys: &[&Key], chunk: &mut Chunk) {
        let Chunk { ranks, values, nodes, leaves } = chunk;
        // SAFETY: queues hold only places in `keys`.
        let key = |at: u32| unsafe { *keys.get_unchecked(at as usize) };
        let (mut at_nodes, mut at_leaves) = (0, 0);
        let top = self.slots[0].load(Acquire);
        for (at, &rank) in (0..).zip(&ranks[..keys.len()]) {
            leaves.offer(&mut at_leaves, (top, at), self.view.best_rank < rank);
        }
        if let Some(&root) = self.cuts.first() {
            for next in 0..std::mem::take(&mut at_leaves) {
                let (_, at) = leaves.0[next % CHUNK];
                let slot = self.step(&root, key(at));
                nodes.offer(&mut at_nodes, (slot, at), slot & NODE != 0);
                leaves.offer(&mut at_leaves, (slot, at), slot as i32 > VACANT as i32);
            }
        }
        while at_nodes > 0 {
            for next in 0..std::mem::take(&mut at_nodes) {
                let (slot, at) = nodes.0[next % CHUNK];
                let slot = self.step(self.node(slot), key(at));
                nodes.offer(&mut at_nodes, (slot, at), slot & NODE != 0);
                leaves.offer(&mut at_leaves, (slot, at), slot as i32 > VACANT as i32);
            }
        }
        while at_leaves > 0 {
            for next in 0..std::mem::take(&mut at_leaves) {
                let (block, at) = leaves.0[next % CHUNK];
                let (found, next_rank) = self.scan(block, key(at));
                let place = at as usize % CHUNK;
                let best = Best { rank: ranks[place], value: values[place] }.or(found);
                (ranks[place], values[place]) = (best.rank, best.value);
                leaves.offer(&mut at_leaves, (block + 1, at), next_rank < best.rank);
            }
        }
    }
}

struct Chunk {
    ranks: [u64; CHUNK],
    values: [u32; CHUNK],
    nodes: Queue,
    leaves: Queue,
}

/// The first of a block's candidates that the view holds and that truly matches.
#[cold]
#[inline(always)]
fn settle(view: &View, block: &Block, mut matches: u8, key: &Key) -> Best {
    while matches != 0 {
        let tag = block.tags[matches.trailing_zeros() as usize];
        matches &= matches - 1;
        if tag.id() >= view.rules {
            continue;
        }
        let id = tag.id() as usize;
        // SAFETY: the view's rules were pushed before it was made.
        let (record, detail) = unsafe {
            (&*view.store.records.as_ptr().add(id), &*view.store.details.as_ptr().add(id))
        };
        if record.removal.load(Relaxed) >= view.removals
            && (tag.is_exact() || detail.pattern.verify(detail.unchecked, key))
        {
            return Best { rank: record.rank, value: record.value };
        }
    }
    Best::NONE
}

/// Writes the value of each key's best rule, or [`MISS`].
///
/// # Safety
/// As for [`Probe::new`].
#[inline(always)]
pub(super) unsafe fn search<P: Probe>(views: &[View], keys: &[&Key], out: &mut [u32]) {
    if let [view] = views
        && (view.store.cuts.len() <= 1 || keys.len() <= FEW)
    {
        // SAFETY: the caller's promise.
        return unsafe { Walker::<P>::new(view) }.each(keys, out);
    }
    if keys.len() <= FEW {
        for (key, out) in keys.iter().zip(out) {
            let mut best = Best::NONE;
            for view in views {
                if view.best_rank < best.rank {
                    // SAFETY: the caller's promise.
                    let walker = unsafe { Walker::<P>::new(view) };
                    best = walker.finish(walker.slots[0].load(Acquire), key, best);
                }
            }
            *out = best.value;
        }
        return;
    }
    for (keys, out) in keys.chunks(CHUNK).zip(out.chunks_mut(CHUNK)) {
        let mut chunk = Chunk {
            ranks: [NO_RANK; CHUNK],
            values: [MISS; CHUNK],
            nodes: Queue([(0, 0); CHUNK]),
            leaves: Queue([(0, 0); CHUNK]),
        };
        for view in views {
            // SAFETY: the caller's promise.
            unsafe { Walker::<P>::new(view) }.together(keys, &mut chunk);
        }
        out.copy_from_slice(&chunk.values[..out.len()]);
    }
}
