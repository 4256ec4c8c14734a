//! The fewest parts that fit a TCAM.
//!
//! First the fullest piece is cut, again and again, until all fit. That sequence of cuts does not
//! depend on the capacity, so where it gets stuck is exactly the least capacity that works. It
//! uses up to twice the parts needed, so balanced partitions into fewer are then tried.

use std::collections::BinaryHeap;

use super::tree::{Piece, Rules};
use super::{MAX_PARTS, Partition};
use crate::{Match, Policy};

/// Cutting stops once the parts hold this many times the policy, plus [`SPARE_ENTRIES`].
const MAX_GROWTH: usize = 4;
const SPARE_ENTRIES: usize = 250_000;
/// Cutting also stops after handling each of those entries this many times.
const MAX_PASSES: usize = 12;
/// Balanced partitions are tried until they have held this many entries between them.
const SEARCH_ENTRIES: usize = 400_000;
/// However large the policy, this many are tried.
const MIN_TRIES: usize = 3;

/// No partition was found whose parts fit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the rules cannot be cut into parts of {asked}; the least capacity that works is {least}")]
pub struct CapacityError {
    /// The capacity asked for.
    pub asked: usize,
    /// The least for which [`to_capacity`] succeeds.
    pub least: usize,
}

/// Partitions a policy into as few parts as it can find that each meet at most `capacity` rules.
pub fn to_capacity(policy: &Policy, capacity: usize) -> Result<Partition, CapacityError> {
    let rules = Rules::new(policy);
    let whole = rules.within(Match::any());
    let mut best = cut_fullest(&rules, whole.clone(), capacity, MAX_PARTS);
    let least = best.iter().map(|piece| piece.rules.len()).max().unwrap_or(0);
    if least > capacity {
        return Err(CapacityError { asked: capacity, least });
    }
    let mut too_few = whole.rules.len().div_ceil(capacity.max(1)).saturating_sub(1);
    let (mut count, mut tries, mut entries) = (too_few + 1, 0, 0);
    while too_few + 1 < best.len() && (tries < MIN_TRIES || entries < SEARCH_ENTRIES) {
        let pieces = rules.divide(whole.clone(), count);
        let sizes = pieces.iter().map(|piece| piece.rules.len());
        let largest = sizes.clone().max().unwrap_or(0);
        (tries, entries) = (tries + 1, entries + sizes.sum::<usize>());
        if largest <= capacity {
            best = pieces;
        } else {
            too_few = count;
        }
        // Parts shrink more slowly than their number grows, hence the power.
        let ratio = largest as f64 / capacity as f64;
        count = (count as f64 * ratio.powf(1.25)).ceil() as usize;
        if count <= too_few || count >= best.len() {
            count = too_few.midpoint(best.len());
        }
    }
    Ok(rules.finish(best))
}

/// Partitions a policy into at most `count` parts, by cutting the fullest again and again.
pub fn by_fullest(policy: &Policy, count: usize) -> Partition {
    let rules = Rules::new(policy);
    rules.finish(cut_fullest(&rules, rules.within(Match::any()), 0, count.min(MAX_PARTS)))
}

/// Stops when all pieces fit, when there are `most`, or when the fullest cannot be cut.
fn cut_fullest(rules: &Rules, whole: Piece, capacity: usize, most: usize) -> Vec<Piece> {
    let mut entries = whole.rules.len();
    let max_entries = MAX_GROWTH * entries + SPARE_ENTRIES;
    let mut handled = 0;
    let mut by_size = BinaryHeap::from([(entries, 0)]);
    let mut pieces = vec![whole];
    while let Some((size, at)) = by_size.pop().filter(|&(size, _)| size > capacity) {
        let may_go_on =
            pieces.len() < most && entries < max_entries && handled < MAX_PASSES * max_entries;
        let Some(cut) = may_go_on.then(|| rules.choose(&pieces[at], 2)).flatten() else { break };
        let [below, above] = rules.apply(&pieces[at], cut);
        entries = entries + below.rules.len() + above.rules.len() - size;
        handled += size;
        by_size.extend([(below.rules.len(), at), (above.rules.len(), pieces.len())]);
        pieces[at] = below;
        pieces.push(above);
    }
    pieces
}
