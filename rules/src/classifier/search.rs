//! The lookup loops. Each kernel instantiates them with two probes: `N` for trees whose lanes are
//! [near](super::lanes::Lanes::near), and `F` for the others.

#![allow(unsafe_code)]

use super::block::{NO_RANK, Rivals, Tag};
use super::store::{NODE, Record, View};
use super::walker::{Best, Probe, Walker};
use crate::Key;

/// The keys that walk a tree together.
const CHUNK: usize = 32;
/// Up to this many keys, walking one at a time is faster.
const FEW: usize = 2;

/// Evaluates `$body` with a walker of the right probe. A closure cannot be generic.
macro_rules! with_walker {
    ($view:expr, |$walker:ident| $body:expr) => {
        if $view.store.lanes.near().is_some() {
            // SAFETY: the enclosing function's caller promises the instructions.
            let $walker = unsafe { Walker::<N>::new($view) };
            $body
        } else {
            // SAFETY: likewise.
            let $walker = unsafe { Walker::<F>::new($view) };
            $body
        }
    };
}

/// Looks keys up in a lone tree of at most one node, where they all take the same path. It stops
/// at the first key that a glance does not settle, and returns the number done.
///
/// # Safety
/// As for [`Probe::new`]; and the tree must have at most one node.
#[inline(always)]
pub(super) unsafe fn shallow<N: Probe, F: Probe>(
    view: &View,
    keys: &[&Key],
    out: &mut [u32],
) -> usize {
    with_walker!(view, |walker| match walker.root() {
        // SAFETY: as for the next arm.
        Some(root) if root.is_simple() => unsafe {
            glance_at_each(&walker, keys, out, |key| root.step(key))
        },
        // SAFETY: below the only node, slots name leaves.
        Some(root) => unsafe { glance_at_each(&walker, keys, out, |key| root.step(key)) },
        None => {
            let leaf = walker.top();
            // SAFETY: with no node, the top slot names a leaf.
            unsafe { glance_at_each(&walker, keys, out, |_| leaf) }
        }
    })
}

/// # Safety
/// `leaf` must return leaves of the walker's tree.
#[inline(always)]
unsafe fn glance_at_each<P: Probe>(
    walker: &Walker<P>,
    keys: &[&Key],
    out: &mut [u32],
    leaf: impl Fn(&Key) -> u32,
) -> usize {
    for (done, (key, out)) in keys.iter().zip(out).enumerate() {
        // SAFETY: the caller's promise.
        let Some(value) = (unsafe { walker.plain_value(leaf(key), key) }) else { return done };
        *out = value;
    }
    keys.len()
}

/// Looks keys up in any number of trees.
///
/// # Safety
/// As for [`Probe::new`].
#[inline(always)]
pub(super) unsafe fn forest<N: Probe, F: Probe>(views: &[View], keys: &[&Key], out: &mut [u32]) {
    for (keys, out) in keys.chunks(CHUNK).zip(out.chunks_mut(CHUNK)) {
        if keys.len() <= FEW {
            for (key, out) in keys.iter().zip(out) {
                let mut best = Best::NONE;
                for view in views {
                    if best.fears(view) {
                        best = with_walker!(view, |walker| walker.walk(key, best));
                    }
                }
                *out = best.record.value;
            }
            continue;
        }
        let mut chunk = Chunk::NEW;
        let all = Places(u32::MAX >> (CHUNK - keys.len()));
        if let Some((first, later)) = views.split_first() {
            with_walker!(first, |walker| chunk.walk::<_, true>(&walker, keys, all));
            for view in later {
                let wanted = chunk.fearing(view, all);
                if wanted.0 != 0 {
                    with_walker!(view, |walker| chunk.walk::<_, false>(&walker, keys, wanted));
                }
            }
        }
        out.iter_mut().zip(chunk.records).for_each(|(out, record)| *out = record.value);
    }
}

/// Some keys of a chunk, one bit for each.
#[derive(Clone, Copy)]
struct Places(u32);

impl Places {
    /// Adds a place if it is `wanted`. That takes no branch to mispredict.
    #[inline(always)]
    fn offer(&mut self, at: usize, wanted: bool) {
        self.0 |= u32::from(wanted) << at;
    }
}

impl Iterator for Places {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let at = std::num::NonZero::new(self.0)?.trailing_zeros();
        self.0 &= self.0 - 1;
        Some(at as usize)
    }
}

/// The [`Best`] of each key so far, and the content of the slot that it has reached.
struct Chunk<'a> {
    ranks: [u64; CHUNK],
    records: [&'a Record; CHUNK],
    rivals: [u8; CHUNK],
    slots: [u32; CHUNK],
}

impl<'a> Chunk<'a> {
    const NEW: Chunk<'static> = Chunk {
        ranks: [NO_RANK; CHUNK],
        records: [Best::NONE.record; CHUNK],
        rivals: [Rivals::ALL.0; CHUNK],
        slots: [0; CHUNK],
    };

    #[inline(always)]
    fn best(&self, at: usize) -> Best<'a> {
        Best { rank: self.ranks[at], record: self.records[at], rivals: Rivals(self.rivals[at]) }
    }

    #[inline(always)]
    fn set_best(&mut self, at: usize, best: Best<'a>) {
        self.ranks[at] = best.rank;
        (self.records[at], self.rivals[at]) = (best.record, best.rivals.0);
    }

    /// Takes in what a glance found. In the first tree there is nothing to compare it with.
    #[inline(always)]
    fn note<const FIRST: bool>(
        &mut self,
        at: usize,
        (found, settled): (Best<'a>, bool),
        in_doubt: &mut Places,
    ) {
        in_doubt.offer(at, !settled);
        self.set_best(at, if FIRST { found } else { self.best(at).or(found) });
    }

    /// Those of `all` that must walk the tree.
    #[inline(always)]
    fn fearing(&self, view: &View, all: Places) -> Places {
        let mut wanted = Places(0);
        (0..CHUNK).for_each(|at| wanted.offer(at, self.rivals[at] & view.bit.0 != 0));
        if view.unrated_rank != NO_RANK {
            wanted.0 &= self.ranked_after(view.best_rank).0;
            wanted.0 |= self.ranked_after(view.unrated_rank).0;
        }
        Places(wanted.0 & all.0)
    }

    #[inline(always)]
    fn ranked_after(&self, rank: u64) -> Places {
        let mut places = Places(0);
        (0..CHUNK).for_each(|at| places.offer(at, rank < self.ranks[at]));
        places
    }

    /// Takes the `wanted` keys down a tree a level at a time. They do not depend on each other, so
    /// their cache misses overlap, and the only branches to mispredict are the ends of the loops.
    #[inline(always)]
    fn walk<P: Probe, const FIRST: bool>(
        &mut self,
        walker: &Walker<'a, P>,
        keys: &[&Key],
        wanted: Places,
    ) {
        // SAFETY: `wanted` holds only places in `keys`.
        let key = |at: usize| unsafe { *keys.get_unchecked(at) };
        let mut at_nodes = Places(0);
        if let Some(root) = walker.root() {
            for at in wanted {
                self.slots[at] = root.step(key(at));
                at_nodes.offer(at, self.slots[at] & NODE != 0);
            }
        } else {
            self.slots.fill(walker.top());
        }
        while at_nodes.0 != 0 {
            for at in std::mem::replace(&mut at_nodes, Places(0)) {
                // SAFETY: the slot was read from this tree, and names a node.
                self.slots[at] = unsafe { walker.step(self.slots[at], key(at)) };
                at_nodes.offer(at, self.slots[at] & NODE != 0);
            }
        }
        let mut in_doubt = Places(0);

        if walker.is_large() {
            // Shorter loops keep more cache misses in flight.
            let mut candidates = [(Tag::NONE, Rivals::ALL); CHUNK];
            wanted.for_each(|at| walker.prefetch_block(self.slots[at]));
            for at in wanted {
                // SAFETY: the slot was read from this tree, and by now names a leaf.
                candidates[at] = unsafe { walker.candidate(self.slots[at], key(at)) };
                walker.prefetch_record(candidates[at].0);
            }
            for at in wanted {
                self.note::<FIRST>(at, walker.glance(candidates[at]), &mut in_doubt);
            }
        } else {
            for at in wanted {
                // SAFETY: likewise.
                let candidate = unsafe { walker.candidate(self.slots[at], key(at)) };
                self.note::<FIRST>(at, walker.glance(candidate), &mut in_doubt);
            }
        }
        for at in in_doubt {
            // SAFETY: likewise.
            self.set_best(at, unsafe { walker.settle(self.slots[at], key(at), self.best(at)) });
        }
    }
}
