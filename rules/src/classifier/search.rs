//! The lookup loops. Each kernel instantiates them with two probes: `N` for trees whose lanes are
//! [near](super::lanes::Lanes::near), and `F` for the others.

#![allow(unsafe_code)]

use super::MISS;
use super::block::{NO_RANK, Rivals, Tag};
use super::places::{CHUNK, Places, Vectors};
use super::store::{NODE, View};
use super::walker::{Best, Probe, Walker};
use crate::Key;

/// The blocks after a leaf's first that keys go through together.
const SHARED_BLOCKS: usize = 2;
/// Up to this many keys, walking one at a time is faster.
const FEW: usize = 2;
/// Likewise for the keys of a batch that need one tree.
const FEW_IN_TREE: u32 = 3;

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
pub(super) unsafe fn forest<N: Probe, F: Probe>(
    vectors: impl Vectors,
    views: &[View],
    keys: &[&Key],
    out: &mut [u32],
) {
    let Some((first, later)) = views.split_first() else { return out.fill(MISS) };
    for (keys, out) in keys.chunks(CHUNK).zip(out.chunks_mut(CHUNK)) {
        if keys.len() <= FEW {
            for (key, out) in keys.iter().zip(out) {
                let mut best = Best::NONE;
                for view in views {
                    if best.fears(view) {
                        best = with_walker!(view, |walker| walker.walk(key, best));
                    }
                }
                *out = best.value;
            }
            continue;
        }
        let (all, out) = (Places::first(keys.len()), &mut out[..keys.len()]);
        let (mut ranks, mut rivals) = ([NO_RANK; CHUNK], [0; CHUNK]);
        let mut walk = Walk { vectors, keys, slots: [0; CHUNK], tags: [0; CHUNK], rivals };
        with_walker!(first, |walker| {
            walk.through(&walker, 0..keys.len(), all, &ranks);
            for (at, out) in out.iter_mut().enumerate() {
                // SAFETY: the walk left the number of one of the view's rules.
                let record = unsafe { walker.record(walk.tags[at]) };
                // SAFETY: it is a reference. A volatile read is never made into a vector gather, which
                // is slower.
                (ranks[at], *out) =
                    (unsafe { std::ptr::read_volatile(&record.rank) }, record.value);
            }
        });
        rivals = walk.rivals;
        for view in later {
            let mut wanted = vectors.having(all, &rivals, view.bit.0);
            if view.unrated_rank != NO_RANK {
                wanted = vectors.ranked_after(wanted, &ranks, view.best_rank);
                wanted.0 |= vectors.ranked_after(all, &ranks, view.unrated_rank).0;
            }
            if wanted.is_empty() {
                continue;
            }
            with_walker!(view, |walker| {
                walk.through(&walker, wanted, wanted, &ranks);
                for at in wanted {
                    // SAFETY: as above; and `wanted` holds only places in `out`.
                    let (record, out) =
                        unsafe { (walker.record(walk.tags[at]), out.get_unchecked_mut(at)) };
                    let best = Best { rank: ranks[at], value: *out, rivals: Rivals(rivals[at]) };
                    let best = best.or(record, Rivals(walk.rivals[at]));
                    (ranks[at], *out, rivals[at]) = (best.rank, best.value, best.rivals.0);
                }
            });
        }
    }
}

/// Up to [`CHUNK`] keys on their way down a tree.
#[repr(C, align(64))]
struct Walk<'a, V> {
    /// The content of the slot that each has reached, and then the block.
    slots: [u32; CHUNK],
    /// The [`Tag`] and [`Rivals`] of each one's candidate.
    tags: [u32; CHUNK],
    rivals: [u8; CHUNK],
    keys: &'a [&'a Key],
    vectors: V,
}

impl<V: Vectors> Walk<'_, V> {
    /// Takes the `wanted` keys, which `each` lists, down a tree a level at a time. Each is left with
    /// the number of its match, which may be 0 if that ranks no better than `ranks` says.
    ///
    /// The keys do not depend on each other, so their cache misses overlap, and the only branches to
    /// mispredict are the ends of the loops. The shorter a loop, the more keys are in flight.
    #[inline(always)]
    fn through<P: Probe>(
        &mut self,
        walker: &Walker<P>,
        each: impl Iterator<Item = usize> + Clone,
        wanted: Places,
        ranks: &[u64; CHUNK],
    ) {
        let (vectors, keys, view) = (self.vectors, self.keys, walker.view());
        // SAFETY: `wanted` holds only places in `keys`.
        let key = |at: usize| unsafe { *keys.get_unchecked(at) };
        if wanted.0.count_ones() <= FEW_IN_TREE {
            for at in wanted {
                self.note(at, walker.find(key(at), ranks[at]));
            }
            return;
        }
        if let Some(root) = walker.root() {
            for at in each.clone() {
                self.slots[at] = root.step(key(at));
            }
            let mut at_nodes = if view.store.cuts.len() > 1 { wanted } else { Places(0) };
            while !at_nodes.is_empty() {
                at_nodes = vectors.above(at_nodes, &self.slots, NODE - 1);
                for at in at_nodes {
                    // SAFETY: the slot was read from this tree, and names a node.
                    self.slots[at] = unsafe { walker.step(self.slots[at], key(at)) };
                }
            }
        } else {
            self.slots.fill(walker.top());
        }

        if view.is_large {
            for at in each.clone() {
                walker.prefetch_block(self.slots[at]);
            }
        }
        for at in each {
            // SAFETY: the slot was read from this tree, and by now names a leaf.
            self.note(at, unsafe { walker.candidate(self.slots[at], key(at)) });
        }
        let mut in_doubt = vectors.above(wanted, &self.tags, view.rules - 1);
        if !in_doubt.is_empty() {
            let mut going_on = in_doubt;
            for _ in 0..SHARED_BLOCKS {
                going_on = vectors.above(going_on, &self.tags, Tag::MORE.0 - 1);
                for at in going_on {
                    self.slots[at] += 1;
                    // SAFETY: the leaf goes on in that block.
                    self.note(at, unsafe { walker.candidate(self.slots[at], key(at)) });
                }
            }
            in_doubt = vectors.above(in_doubt, &self.tags, view.rules - 1);
        }
        if view.removals > 0 {
            let plain = Places(wanted.0 & !in_doubt.0);
            // SAFETY: their tags are below the count of rules.
            let is_gone = |at: usize| !walker.holds(unsafe { walker.record(self.tags[at]) });
            in_doubt.0 |= plain.such_that(is_gone).0;
        }
        for at in in_doubt {
            // SAFETY: the key has reached that block of a leaf.
            self.note(at, unsafe { walker.settle(self.slots[at], key(at), ranks[at]) });
        }
    }

    #[inline(always)]
    fn note(&mut self, at: usize, (tag, rivals): (Tag, Rivals)) {
        (self.tags[at], self.rivals[at]) = (tag.0, rivals.0);
    }
}
