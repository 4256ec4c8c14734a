//! Finds the first matching pattern by bit vectors, for pattern sets that make a poor tree.
//!
//! For each byte that patterns test, a table says which patterns each value leaves possible. The
//! intersection over a packet's bytes leaves few, and those are then tried in full. The cost
//! follows the number of bytes tested, whatever the masks are.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::pattern::Pattern;

const WORDS: usize = 4;
/// Patterns that share a set of tables.
const BLOCK: usize = WORDS * 64;
/// The most tables, of 8 kB each, for one block. Bytes that get none are left to the full try.
const MAX_TABLES: usize = 64;

/// A bit for each pattern of a block.
type Set = [u64; WORDS];

struct Table {
    offset: usize,
    possible: Box<[Set; 256]>,
}

pub struct Sieve(Vec<Vec<Table>>);

fn tables(block: &[Pattern]) -> Vec<Table> {
    let mut by_offset: BTreeMap<usize, Vec<(usize, u8, u8)>> = BTreeMap::new();
    for (index, pattern) in block.iter().enumerate() {
        for (offset, mask, value) in pattern.required_bytes() {
            by_offset.entry(offset).or_default().push((index, mask, value));
        }
    }
    let mut most_tested: Vec<_> = by_offset.into_iter().collect();
    most_tested.sort_by_key(|(_, tests)| Reverse(tests.len()));
    let table = |(offset, tests): (usize, Vec<(usize, u8, u8)>)| {
        let mut possible = Box::new([[u64::MAX; WORDS]; 256]);
        for (index, mask, value) in tests {
            for byte in (0..=u8::MAX).filter(|byte| byte & mask != value) {
                possible[usize::from(byte)][index / 64] &= !(1 << (index % 64));
            }
        }
        Table { offset, possible }
    };
    most_tested.into_iter().take(MAX_TABLES).map(table).collect()
}

impl Sieve {
    pub fn new(patterns: &[Pattern]) -> Self {
        Self(patterns.chunks(BLOCK).map(tables).collect())
    }

    /// `patterns` are those that it was made from.
    #[inline(never)]
    pub fn first_match(&self, patterns: &[Pattern], data: &[u8]) -> Option<usize> {
        for (block, tables) in self.0.iter().enumerate() {
            let mut left = [u64::MAX; WORDS];
            for table in tables {
                // Any value will do for a missing byte: patterns that ignore it survive them all.
                let row =
                    &table.possible[usize::from(data.get(table.offset).copied().unwrap_or(0))];
                left = std::array::from_fn(|word| left[word] & row[word]);
            }
            for (word, mut bits) in left.into_iter().enumerate() {
                while bits != 0 {
                    let index = block * BLOCK + word * 64 + bits.trailing_zeros() as usize;
                    if patterns.get(index)?.matches(data) {
                        return Some(index);
                    }
                    bits &= bits - 1;
                }
            }
        }
        None
    }
}
