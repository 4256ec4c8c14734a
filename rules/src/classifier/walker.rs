//! The steps of a lookup in one tree: through a node, and through a block.

#![allow(unsafe_code)]

use std::hint::select_unpredictable;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use super::MISS;
use super::block::{Block, NO_RANK, Rivals, Tag, WIDTH};
use super::cut::Cut;
use super::lanes::Lanes;
use super::log::prefetch;
use super::store::{NODE, Record, View};
use crate::Key;
use crate::sync::AtomicU32;

/// Compares a key with the eight rules of a block.
pub(super) trait Probe: Copy {
    /// # Safety
    /// The processor must have the instructions that the implementation uses.
    unsafe fn new(lanes: &Lanes) -> Self;

    /// One bit for each rule whose bounds hold the key, the first rule's lowest.
    fn matches(&self, block: &Block, key: &Key) -> u8;
}

/// The best rule so far, and the trees that could still beat it.
#[derive(Clone, Copy)]
pub(super) struct Best {
    pub rank: u64,
    pub value: u32,
    pub rivals: Rivals,
}

impl Best {
    pub const NONE: Best = Best { rank: NO_RANK, value: MISS, rivals: Rivals::ALL };

    /// A tree that cannot beat one of two matches cannot beat the better of them.
    #[inline(always)]
    pub fn or(self, other: &Record, rivals: Rivals) -> Best {
        let wins = other.rank < self.rank;
        Best {
            rank: select_unpredictable(wins, other.rank, self.rank),
            value: select_unpredictable(wins, other.value, self.value),
            rivals: Rivals(self.rivals.0 & rivals.0),
        }
    }

    /// Whether the tree may hold a better match.
    #[inline(always)]
    pub fn fears(self, view: &View) -> bool {
        let rated = select_unpredictable(self.rivals.0 & view.bit.0 != 0, view.best_rank, NO_RANK);
        rated.min(view.unrated_rank) < self.rank
    }
}

/// One tree, with what the loops need of it at hand.
pub(super) struct Walker<'a, P> {
    view: &'a View,
    probe: P,
    cuts: &'a [Cut],
    slots: &'a [AtomicU32],
    blocks: *const Block,
    records: *const Record,
    rules: u32,
    removals: u32,
}

impl<'a, P: Probe> Walker<'a, P> {
    /// # Safety
    /// As for [`Probe::new`].
    #[inline(always)]
    pub unsafe fn new(view: &'a View) -> Self {
        let store = &*view.store;
        Walker {
            view,
            // SAFETY: the caller's promise.
            probe: unsafe { P::new(&store.lanes) },
            cuts: &store.cuts,
            slots: store.slots.items(),
            blocks: store.blocks.as_ptr(),
            records: store.records.as_ptr(),
            rules: view.rules,
            removals: view.removals,
        }
    }

    /// The content of the slot that leads to the root.
    #[inline(always)]
    pub fn top(&self) -> u32 {
        self.slots[0].load(Acquire)
    }

    /// The step through the root, if that is a node.
    #[inline(always)]
    pub fn root(&self) -> Option<Fork<'a>> {
        self.cuts.first().map(|cut| Fork::new(cut, self.slots))
    }

    /// The content of the key's slot in a node.
    ///
    /// # Safety
    /// `node` must be the content of a slot of this tree, with [`NODE`] set.
    #[inline(always)]
    pub unsafe fn step(&self, node: u32, key: &Key) -> u32 {
        // SAFETY: slots name only nodes that exist.
        Fork::new(unsafe { self.cuts.get_unchecked((node & !NODE) as usize) }, self.slots).step(key)
    }

    #[inline(always)]
    pub fn view(&self) -> &'a View {
        self.view
    }

    /// Starts to fetch a leaf's first block.
    #[inline(always)]
    pub fn prefetch_block(&self, leaf: u32) {
        let block = self.blocks.wrapping_add(leaf as usize).cast::<[u8; 64]>();
        (0..size_of::<Block>() / 64).for_each(|line| prefetch(block.wrapping_add(line)));
    }

    /// The first rule of a block whose bounds hold the key.
    ///
    /// # Safety
    /// `leaf` must be the content of a slot of this tree, with [`NODE`] clear, or a later block of
    /// that leaf.
    #[inline(always)]
    pub unsafe fn candidate(&self, leaf: u32, key: &Key) -> (Tag, Rivals) {
        self.view.store.blocks.witness.read(leaf as usize);
        // SAFETY: the block was pushed before the slot that we acquired was stored.
        let block = unsafe { &*self.blocks.add(leaf as usize) };
        let at = (u32::from(self.probe.matches(block, key)) | 1 << WIDTH).trailing_zeros() as usize;
        (block.tags[at], block.rivals[at])
    }

    /// The value of a leaf's match, if its first candidate settles that.
    ///
    /// # Safety
    /// As for [`Walker::candidate`].
    #[inline(always)]
    pub unsafe fn plain_value(&self, leaf: u32, key: &Key) -> Option<u32> {
        // SAFETY: the caller's promise.
        let (Tag(id), _) = unsafe { self.candidate(leaf, key) };
        if id >= self.rules {
            return None;
        }
        // SAFETY: just checked.
        let record = unsafe { self.record(id) };
        self.holds(record).then_some(record.value)
    }

    /// Whether a rule was still present when the view was made.
    #[inline(always)]
    pub fn holds(&self, record: &Record) -> bool {
        record.removal.load(Relaxed) >= self.removals
    }

    /// # Safety
    /// `id` must be below the view's count of rules.
    #[inline(always)]
    pub unsafe fn record(&self, id: u32) -> &'a Record {
        self.view.store.records.witness.read(id as usize);
        // SAFETY: the view's rules were pushed before it was made.
        unsafe { &*self.records.add(id as usize) }
    }

    /// The number and rivals of the first rule, from a block to its leaf's end, that the view holds
    /// and that truly matches. It may give up on rules that do not rank before `bound`.
    ///
    /// # Safety
    /// As for [`Walker::candidate`].
    #[inline(always)]
    pub unsafe fn settle(&self, leaf: u32, key: &Key, bound: u64) -> (Tag, Rivals) {
        let mut index = leaf as usize;
        loop {
            self.view.store.blocks.witness.read(index);
            // SAFETY: the whole chain was pushed before the slot that we acquired was stored.
            let block = unsafe { &*self.blocks.add(index) };
            let mut matches = self.probe.matches(block, key);
            while matches != 0 {
                let at = matches.trailing_zeros() as usize;
                matches &= matches - 1;
                let (tag, id) = (block.tags[at], block.tags[at].id());
                if id >= self.rules {
                    continue;
                }
                // SAFETY: the view holds the rule, so it was pushed before the view was made.
                let (record, detail) = unsafe {
                    (self.record(id), &*self.view.store.details.as_ptr().add(id as usize))
                };
                if self.holds(record)
                    && (tag.is_exact() || detail.pattern.verify(&detail.unchecked, key))
                {
                    return (Tag(id), block.rivals[at]);
                }
            }
            if block.next_rank >= bound {
                return (Tag::NONE, Rivals::ALL);
            }
            index += 1;
        }
    }

    /// As [`Walker::settle`], from the top of the tree.
    #[inline(always)]
    pub fn find(&self, key: &Key, bound: u64) -> (Tag, Rivals) {
        let mut slot = self.top();
        while slot & NODE != 0 {
            // SAFETY: `slot` was read from this tree.
            slot = unsafe { self.step(slot, key) };
        }
        // SAFETY: likewise.
        unsafe { self.settle(slot, key, bound) }
    }

    /// Improves `best` from the whole tree.
    #[inline(always)]
    pub fn walk(&self, key: &Key, best: Best) -> Best {
        let (Tag(id), rivals) = self.find(key, best.rank);
        // SAFETY: what is found is one of the view's rules.
        best.or(unsafe { self.record(id) }, rivals)
    }
}

/// A node and its slots, copied so that a loop can keep them in registers.
pub(super) struct Fork<'a> {
    cut: Cut,
    slots: &'a [AtomicU32],
}

impl<'a> Fork<'a> {
    /// `slots` are all those of the node's tree.
    #[inline(always)]
    fn new(cut: &Cut, slots: &'a [AtomicU32]) -> Fork<'a> {
        // SAFETY: every node's slots exist.
        Fork { cut: *cut, slots: unsafe { slots.get_unchecked(cut.base as usize..) } }
    }

    /// Whether the node reads one word only. Saying so lets the compiler drop the other.
    #[inline(always)]
    pub fn is_simple(&self) -> bool {
        self.cut.is_simple()
    }

    /// The content of the key's slot.
    #[inline(always)]
    pub fn step(&self, key: &Key) -> u32 {
        // SAFETY: a cut's words lie in the key, and its slots in its tree.
        unsafe {
            let [first, second] = self.cut.words().map(usize::from);
            let values = [*key.words.get_unchecked(first), *key.words.get_unchecked(second)];
            self.slots.get_unchecked(self.cut.offset(values)).load(Acquire)
        }
    }
}
