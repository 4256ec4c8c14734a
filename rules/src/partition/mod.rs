//! Divides the flow space among authority switches.
//!
//! The parts are the leaves of a decision tree, which cuts one field at a time, at a rule's edge.
//! A rule that spans a cut is held on both sides, so the aim is equal parts and few such rules.
//! One partition serves all modules, so that a packet is redirected at most once, unless a rule
//! rewrites it into another part.
//!
//! - `sketch` chooses a cut, from a sample of the rules.
//! - `tree` applies cuts to all the rules.
//! - `capacity` searches for the fewest parts that fit.
//! - `part` is the result: a range, and the rules that can win in it.

mod capacity;
mod part;
mod sketch;
mod tree;

pub use capacity::{CapacityError, by_fullest, to_capacity};
pub use part::Part;

use crate::{Key, Match, Policy};
use tree::Rules;

/// The most parts of a partition: one for each switch that a network can have.
pub const MAX_PARTS: usize = u16::MAX as usize;

/// Parts that tile the whole flow space.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Partition {
    /// The parts. Every key lies in the region of exactly one.
    pub parts: Vec<Part>,
}

impl Partition {
    /// The index of the part that holds a key, by trying them all.
    pub fn part_of(&self, key: &Key) -> Option<usize> {
        self.parts.iter().position(|part| part.region.matches(key))
    }

    /// The number of rules in all parts together.
    pub fn total(&self) -> usize {
        self.parts.iter().map(|part| part.rules.len()).sum()
    }

    /// The number of rules in the fullest part.
    pub fn largest(&self) -> usize {
        self.parts.iter().map(|part| part.rules.len()).max().unwrap_or(0)
    }
}

/// Partitions a policy into exactly `count` parts, taken to be from 1 to [`MAX_PARTS`]. The same
/// input always gives the same parts.
pub fn into_parts(policy: &Policy, count: usize) -> Partition {
    let rules = Rules::new(policy);
    rules.finish(rules.divide(rules.within(Match::any()), count.clamp(1, MAX_PARTS)))
}

/// Divides one region in two, for an authority that joins. It fails if the region is one key.
pub fn split(policy: &Policy, region: &Match) -> Option<[Part; 2]> {
    let rules = Rules::new(policy);
    rules.finish(rules.divide(rules.within(region.clone()), 2)).parts.try_into().ok()
}
