//! The memory of one tree, which the writer and all snapshots share.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::MISS;
use super::block::{Block, NO_RANK, Rivals};
use super::cut::Cut;
use super::lanes::Lanes;
use super::log::Log;
use super::pattern::{Pattern, Unchecked};
use crate::sync::AtomicU32;

/// A slot holds the index of a leaf's first block, or this bit and the index of a node.
pub(super) const NODE: u32 = 1 << 31;
/// The slot of the empty leaf: block 0 holds no rule.
pub(super) const VACANT: u32 = 0;
/// The removal number of a rule that is still present.
pub(super) const PRESENT: u32 = u32::MAX;

/// What a lookup reads of a rule that matched.
#[repr(align(16))]
pub(super) struct Record {
    pub rank: u64,
    pub value: u32,
    /// How many of the tree's rules were removed before this one, or [`PRESENT`].
    pub removal: AtomicU32,
}

impl Record {
    pub fn new(rank: u64, value: u32) -> Record {
        Record { rank, value, removal: PRESENT.into() }
    }

    /// The record of [`super::block::Tag::NONE`].
    pub fn miss() -> Record {
        Record::new(NO_RANK, MISS)
    }
}

/// What only inexact matches and the writer read of a rule.
#[derive(Clone)]
pub(super) struct Detail {
    pub pattern: Pattern,
    pub unchecked: Unchecked,
}

/// Lookups skip bounds checks, and rely on this: every node's slots exist; a slot names a node
/// that exists, or a block pushed before the slot was stored; a block that has a next rank is
/// followed by another, pushed by then too; and every tag in a block names an earlier record.
pub(super) struct Store {
    pub lanes: Lanes,
    /// The root, if there is one, comes first.
    pub cuts: Box<[Cut]>,
    /// Slot 0 leads to the root.
    pub slots: Log<AtomicU32>,
    pub blocks: Log<Block>,
    pub records: Log<Record>,
    pub details: Log<Detail>,
}

impl Store {
    /// A copy with room to grow. Snapshots keep the original, which then changes no more.
    pub fn enlarged(&self, spare_blocks: usize, spare_rules: usize) -> Store {
        let records = self.records.items().iter();
        let records =
            records.map(|old| Record { removal: old.removal.load(Relaxed).into(), ..*old });
        Store {
            lanes: self.lanes,
            cuts: self.cuts.clone(),
            slots: Log::new(self.slots.items().iter().map(|slot| slot.load(Relaxed).into()), 0),
            blocks: Log::new(self.blocks.items().iter().copied(), spare_blocks),
            records: Log::new(records, spare_rules),
            details: Log::new(self.details.items().iter().cloned(), spare_rules),
        }
    }

    pub fn memory(&self) -> usize {
        let patterns: usize =
            self.details.items().iter().map(|d| d.pattern.memory() + d.unchecked.memory()).sum();
        let logs = self.blocks.memory() + self.records.memory() + self.details.memory();
        size_of::<Store>() + size_of_val(&*self.cuts) + self.slots.memory() + logs + patterns
    }
}

/// A tree at one moment.
#[derive(Clone)]
pub(super) struct View {
    pub store: Arc<Store>,
    /// Rules from this number up came later.
    pub rules: u32,
    /// Rules whose removal number is below this are gone.
    pub removals: u32,
    /// No rule ranks before this.
    pub best_rank: u64,
    /// The tree's bit among the rivals of earlier trees' rules.
    pub bit: Rivals,
    /// The best rank among the rules that those rivals do not account for.
    pub unrated_rank: u64,
    /// Whether the tree is too large for the nearer caches, so that prefetching pays.
    pub is_large: bool,
}

impl View {
    /// Becomes a copy of `other`, without touching a reference count unless the store differs.
    pub fn catch_up(&mut self, other: &View) {
        let View { ref store, rules, removals, best_rank, bit, unrated_rank, is_large } = *other;
        if !Arc::ptr_eq(&self.store, store) {
            self.store = Arc::clone(store);
        }
        (self.rules, self.removals, self.best_rank) = (rules, removals, best_rank);
        (self.bit, self.unrated_rank, self.is_large) = (bit, unrated_rank, is_large);
    }
}
