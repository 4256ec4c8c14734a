//! The packet classifier: finds the best of up to millions of wildcard rules, while they change.
//!
//! # Goal
//!
//! Given a [`Key`], return the value of the lowest-ranked [`Entry`] whose box holds it. One
//! structure serves a three-rule module, a policy of millions, and a cache of overlapping ranges
//! that turns over many times a second.
//!
//! # Invariant
//!
//! Each rule lives in exactly one tree, and is in the leaf of every key that it matches. A leaf may
//! hold other rules too, since it compares each in full. So the shape of a tree decides only speed:
//! no hash collision or poor choice by the builder can change an answer.
//!
//! # The naive design
//!
//! Scan the rules in rank order and stop at the first match. That is the oracle of the tests, and
//! at ten thousand rules it takes tens of microseconds.
//!
//! # Optimisations
//!
//! **Compare eight rules at once** (`block`, `lanes`, `kernel`). Each tree picks the 128 key bits
//! that its rules use most, and a block holds eight rules' ranges over them. That decides an IPv4
//! five-tuple. A rule with holes or further fields is only bounded by its block, and pays for a
//! scalar check of the remainder (`pattern`) whenever a key falls inside the bounds.
//!
//! **Hash down to a few rules** (`cut`, `choose`, `plan`). A node hashes chosen bits of two fields
//! to a slot. Unlike a cut into equal intervals, that separates clustered addresses in one step, so
//! paths have one to three nodes. A rule that leaves some of those bits open is copied to each slot
//! that it can reach. Every subtree has a budget of copies, which keeps memory linear; the price is
//! that rules which no bits separate end in long leaves, scanned eight at a time.
//!
//! **Spill wide rules to another tree.** A rule with any source would be copied all over a tree
//! that hashes sources, so it is left to the next tree, which hashes something else. Access lists
//! take two to eight trees, the first with most of the rules (`forest`). Each costs a walk.
//!
//! **Skip trees that cannot win** (`rivals`). The builder marks each rule with the later trees that
//! hold a better, overlapping rule, and a key that has matched visits only those. Most keys then walk
//! one tree. Rules inserted since are not in the marks, so a tree that took any is also walked by
//! keys whose match ranks after them. If all ranks are equal, the first match ends the search.
//!
//! **Share blocks** (`layout`). Small leaves of one node are packed into the same block, which
//! keeps ten thousand rules in the second-level cache. An insertion must tell them apart again.
//!
//! **Walk a batch level by level** (`search`, `walker`, `places`). Each step is a short loop over up
//! to 64 keys, with no branch that depends on a key, so cache misses overlap and unequal depths are
//! not mispredicted. Between steps, a few vector comparisons pick the keys that need another node,
//! block or tree. Large trees add prefetches and huge pages. Whatever is unusual (a very long leaf,
//! an inexact rule, a removed one) is put off to a slower loop, which compares the block again. A
//! small lone tree of one node, and a tree that only a few keys need, are walked key by key.
//!
//! **Test simple lists on many keys at once** (`direct`). A list of a few rules needs no tree: the
//! batch is transposed, and each condition is one comparison for sixteen keys. Neighbouring rules
//! that differ only in the first bits of one field, as short routes do, become one table. The trees
//! are built all the same: they serve small batches, and everything after the first update.
//!
//! **Update in place, by appending** (`tree`, `store`, `log`). An insertion writes longer copies of
//! a few leaves and swings their slots; a removal stamps the rule's record. A snapshot is two
//! counters for each tree, and ignores rules numbered after the first or stamped after the second.
//! Old leaves and removed rules take memory until the next rebuild.
//!
//! **Rebuild in generations** (`generation`). A rule that suits no tree starts a new generation of
//! trees, and generations of like size merge. One that has seen as many changes as it had rules is
//! rebuilt. So an update takes amortised logarithmic time, but now and then one takes as long as a
//! build, and an insertion into a tree that is full copies it. Readers do not notice.
//!
//! # Threads
//!
//! A [`Classifier`] has one writer, as `&mut self` enforces. Any number of threads look up in
//! [`Snapshot`]s, with no lock, retry or write to shared memory. A snapshot holds exactly the
//! updates made before it was taken, and keeps its memory alive; whoever drops the last one frees
//! it. There is nothing else for callers to remember.

mod block;
mod choose;
mod cut;
mod direct;
mod directory;
mod forest;
mod generation;
mod kernel;
mod lanes;
mod layout;
mod log;
mod pattern;
mod places;
mod plan;
mod rivals;
mod search;
mod snapshot;
mod store;
mod tree;
mod walker;

use std::fmt;
use std::sync::Arc;

use direct::Direct;
use generation::Generations;
use kernel::Dispatch;
pub use kernel::{Kernel, KernelError};
use pattern::{Pattern, Rule};
use rustc_hash::FxHashSet;
pub use snapshot::Snapshot;

use crate::{Key, Match, Priority};

/// What a batch lookup writes for a key that matches no entry.
pub const MISS: u32 = u32::MAX;

/// A rule, as the classifier sees it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    /// The keys that it matches.
    pub pattern: Match,
    /// The lowest rank wins, and among equals any may. Where overlapping entries agree, as in a cache,
    /// give them all one rank: lookups then stop at the first match. `u64::MAX` counts as one less.
    pub rank: u64,
    /// What lookups return, and the entry's name for removal. It must not be [`MISS`].
    pub value: u32,
}

impl Entry {
    /// The rank that puts higher priorities first, and among equals the earlier position.
    pub const fn rank(priority: Priority, position: u32) -> u64 {
        (!priority.0 as u64) << 32 | position as u64
    }

    fn compile(self) -> Rule {
        assert!(self.value != MISS, "an entry's value must not be MISS");
        let rank = self.rank.min(block::NO_RANK - 1);
        Rule { pattern: Pattern::new(&self.pattern), rank, value: self.value }
    }
}

/// Sorts rules by rank, and keeps only the last of those that have one value.
fn in_rank_order(mut rules: Vec<Rule>) -> Vec<Rule> {
    if !rules.is_sorted_by(|a, b| a.value < b.value) {
        let mut seen = FxHashSet::with_capacity_and_hasher(rules.len(), Default::default());
        rules.reverse();
        rules.retain(|rule| seen.insert(rule.value));
        rules.reverse();
    }
    rules.sort_by_key(|rule| rule.rank);
    rules
}

/// A set of entries that can be searched and changed.
///
/// ```
/// use detent_rules::classifier::{Classifier, Entry};
/// use detent_rules::{Field, FieldMatch, Key, Match};
///
/// let web = Match::any().with(Field::TpDst, FieldMatch::range(80, 88));
/// let mut classifier = Classifier::build([
///     Entry { pattern: web, rank: 0, value: 7 },
///     Entry { pattern: Match::any(), rank: 1, value: 9 },
/// ]);
/// let before = classifier.snapshot();
/// classifier.remove(7);
///
/// let key = Key::default().with(Field::TpDst, 80);
/// assert_eq!(classifier.lookup(&key), Some(9));
/// assert_eq!(before.lookup(&key), Some(7));
/// ```
#[derive(Default)]
pub struct Classifier {
    generations: Generations,
    current: Snapshot,
}

impl Classifier {
    /// An empty classifier, with the kernel that [`Kernel::detect`] gives.
    pub fn new() -> Classifier {
        Classifier::default()
    }

    /// A classifier of these entries. Of two with the same value, the later stands.
    ///
    /// # Panics
    /// If a value is [`MISS`].
    pub fn build(entries: impl IntoIterator<Item = Entry>) -> Classifier {
        let entries = entries.into_iter();
        let mut rules = log::room_for(entries.size_hint().0);
        rules.extend(entries.map(Entry::compile));
        let rules = in_rank_order(rules);
        let direct = Direct::new(&rules).map(Arc::new);
        let mut classifier =
            Classifier { generations: Generations::new(rules), current: Snapshot::default() };
        classifier.publish();
        classifier.current.direct = direct;
        classifier
    }

    /// Adds an entry, in place of any that has the same value.
    ///
    /// # Panics
    /// If the value is [`MISS`].
    pub fn insert(&mut self, entry: Entry) {
        let rule = entry.compile();
        self.generations.remove(rule.value);
        self.generations.insert(rule);
        self.publish();
    }

    /// Removes the entry with this value, and says whether there was one.
    pub fn remove(&mut self, value: u32) -> bool {
        let removed = self.generations.remove(value);
        if removed {
            self.publish();
        }
        removed
    }

    fn publish(&mut self) {
        self.generations.refresh(&mut self.current.views);
        self.current.direct = None;
        self.current.len = self.generations.len();
    }

    /// The entries as they are now, for other threads to search.
    pub fn snapshot(&self) -> Snapshot {
        self.current.clone()
    }

    /// See [`Snapshot::lookup`].
    #[inline]
    pub fn lookup(&self, key: &Key) -> Option<u32> {
        self.current.lookup(key)
    }

    /// See [`Snapshot::lookup_batch`].
    #[inline]
    pub fn lookup_batch(&self, keys: &[&Key], out: &mut [u32]) {
        self.current.lookup_batch(keys, out);
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.current.len()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.current.is_empty()
    }

    /// The bytes that the classifier holds, without what only old snapshots keep alive. It visits
    /// every entry.
    pub fn memory(&self) -> usize {
        self.generations.memory() + self.current.direct.as_deref().map_or(0, Direct::memory)
    }

    /// The kernel that lookups use.
    pub fn kernel(&self) -> Kernel {
        self.current.kernel()
    }

    /// Uses `kernel` from now on, here and in later snapshots.
    pub fn set_kernel(&mut self, kernel: Kernel) -> Result<(), KernelError> {
        self.current.dispatch = Dispatch::new(kernel)?;
        Ok(())
    }
}

impl fmt::Debug for Classifier {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("Classifier").field(&self.current).finish()
    }
}
