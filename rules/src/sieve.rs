//! Finds the rules that may match a key, where masks with holes leave the [index](crate::index)
//! nothing to prune by.
//!
//! No tree helps with such rules, so all are tried, but 512 at once. For each value of four bits of
//! the key there is a set of the rules that allow it, and a search intersects those sets.

use std::ops::ControlFlow;

use crate::{Field, Key, Match};

const WORDS: usize = 8;
/// The rules of one block.
pub const BLOCK: usize = 64 * WORDS;
/// The most groups of four bits that are looked at.
const MAX_NIBBLES: usize = 32;
/// About how many rules choose them.
const SAMPLE: usize = 1024;

pub struct Sieve {
    /// A field and a shift for each nibble, the most telling first.
    nibbles: Vec<(Field, u32)>,
    /// For each block and each nibble: by its value, the rules that allow that.
    sets: Vec<[[u64; WORDS]; 16]>,
}

/// The value and the mask that a rule has for a nibble.
fn ternary(pattern: &Match, (field, shift): (Field, u32)) -> (usize, usize) {
    let side = pattern.get(field);
    ((side.value >> shift) as usize & 15, (side.mask >> shift) as usize & 15)
}

impl Sieve {
    pub fn new(patterns: &[&Match]) -> Sieve {
        // A nibble tells as much as the rules disagree about its bits.
        let disagreement = |&nibble: &(Field, u32)| {
            let mut votes = [[0usize; 2]; 4];
            for pattern in patterns.iter().step_by(patterns.len() / SAMPLE + 1) {
                let (value, mask) = ternary(pattern, nibble);
                (0..4).for_each(|bit| votes[bit][value >> bit & 1] += mask >> bit & 1);
            }
            votes.iter().map(|[zeros, ones]| zeros * ones).sum::<usize>()
        };
        let of_field = |field: Field| (0..field.bits()).step_by(4).map(move |shift| (field, shift));
        let all = Field::ALL.into_iter().flat_map(of_field);
        let mut ranked = Vec::from_iter(all.map(|nibble| (disagreement(&nibble), nibble)));
        ranked.sort_by_key(|&(worth, _)| std::cmp::Reverse(worth));
        let telling = ranked.into_iter().take_while(|&(worth, _)| worth > 0).take(MAX_NIBBLES);
        let nibbles = Vec::from_iter(telling.map(|(_, nibble)| nibble));

        let mut sets = vec![[[0; WORDS]; 16]; patterns.len().div_ceil(BLOCK) * nibbles.len()];
        for (rank, pattern) in patterns.iter().enumerate() {
            for (sets, &nibble) in sets[rank / BLOCK * nibbles.len()..].iter_mut().zip(&nibbles) {
                let (value, mask) = ternary(pattern, nibble);
                for (own, set) in sets.iter_mut().enumerate() {
                    set[rank % BLOCK / 64] |= u64::from(own & mask == value) << (rank % 64);
                }
            }
        }
        Sieve { nibbles, sets }
    }

    /// Visits, in order, each rank below `limit` whose pattern may match the key.
    pub fn search(
        &self,
        key: &Key,
        limit: usize,
        mut visit: impl FnMut(u32) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let value = |&(field, shift): &(Field, u32)| (key.get(field) >> shift) as usize & 15;
        let values = Vec::from_iter(self.nibbles.iter().map(value));
        for block in 0..limit.div_ceil(BLOCK) {
            let mut left = [u64::MAX; WORDS];
            for (sets, &value) in self.sets[block * values.len()..].iter().zip(&values) {
                left.iter_mut().zip(&sets[value]).for_each(|(left, set)| *left &= set);
            }
            for (word, mut bits) in left.into_iter().enumerate() {
                while bits != 0 {
                    let rank = block * BLOCK + word * 64 + bits.trailing_zeros() as usize;
                    if rank >= limit {
                        return ControlFlow::Continue(());
                    }
                    visit(rank as u32)?;
                    bits &= bits - 1;
                }
            }
        }
        ControlFlow::Continue(())
    }
}
