//! A short cut for simple lists: a few tests and tables, each applied to many keys at once.

#![allow(unsafe_code)]

use super::MISS;
use super::pattern::{Rule, Side};
use super::places::{CHUNK, Column, GROUP, Vectors, WINDOW};
use crate::Key;

/// The most windows of a key that a list may read.
const MAX_WINDOWS: usize = 2;
/// The most that a list may cost, counted in tests. Beyond that a tree is as fast.
const MAX_COST: usize = 24;
/// What a table costs, counted in tests.
const TABLE_COST: usize = 8;
/// The most bits that index a table.
const MAX_TABLE_BITS: u32 = 16;
/// The most table entries that are made, or written, for each rule.
const ENTRIES_PER_RULE: usize = 64;

/// A key passes if `(word & mask) - low <= span`, unsigned.
struct Test {
    column: usize,
    mask: u32,
    low: u32,
    span: u32,
}

/// Values by `(word & mask) >> shift`, with [`MISS`] where no rule applies.
struct Table {
    column: usize,
    mask: u32,
    shift: u32,
    values: Box<[u32]>,
}

enum Outcome {
    Value(u32),
    Table(Table),
}

/// One rule, or rules of neighbouring ranks that differ on one axis alone.
struct Step {
    tests: Vec<Test>,
    outcome: Outcome,
}

/// A whole list of rules, as steps from the best rank down.
pub(super) struct Direct {
    /// The first word of each window. A column is a word of a window, counted through them all.
    windows: Vec<usize>,
    steps: Vec<Step>,
    cost: usize,
}

impl Direct {
    /// The steps for `rules`, which are in rank order, if they are few.
    pub fn new(mut rules: &[Rule]) -> Option<Direct> {
        if rules.len() > 1 << MAX_TABLE_BITS {
            return None;
        }
        let mut direct = Direct { windows: windows(rules)?, steps: Vec::new(), cost: 0 };
        while let Some(first) = rules.first() {
            let sides = first.pattern.sides();
            let runs = sides.iter().map(|side| (run(rules, side.axis), side.axis));
            let tabled = runs.max().filter(|&(len, _)| len > TABLE_COST / 2);
            let (len, axis) = tabled.map_or((1, None), |(len, axis)| (len, Some(axis)));
            let (taken, rest) = rules.split_at(len);
            let outcome = match axis {
                Some(axis) => Outcome::Table(direct.table(taken, axis)?),
                None => Outcome::Value(first.value),
            };
            let mut tests = Vec::new();
            for side in sides.iter().filter(|side| Some(side.axis) != axis) {
                direct.test(side, &mut tests);
            }
            direct.cost += tests.len() + if axis.is_some() { TABLE_COST } else { 1 };
            direct.steps.push(Step { tests, outcome });
            if direct.cost > MAX_COST || !taken.iter().all(|rule| rule.pattern.is_product()) {
                return None;
            }
            rules = rest;
        }
        Some(direct)
    }

    fn column(&self, side: &Side) -> usize {
        let word = usize::from(side.axis().word);
        let window = self.windows.partition_point(|&first| first <= word) - 1;
        window * WINDOW + word - self.windows[window]
    }

    /// Appends the tests that the values in `side` pass, and no others.
    fn test(&self, side: &Side, tests: &mut Vec<Test>) {
        let column = self.column(side);
        if side.has_holes() {
            tests.push(Test { column, mask: side.care, low: side.low & side.care, span: 0 });
        }
        let (mask, span) = (side.axis().bits, side.high - side.low);
        tests.push(Test { column, mask, low: side.low, span });
    }

    /// The best of `rules` for each value of an axis, if the axis's first bits decide that.
    fn table(&self, rules: &[Rule], axis: u8) -> Option<Table> {
        let any = Side::any(axis);
        let (mask, below) = (any.high, (1 << any.high.trailing_zeros()) - 1);
        let sides = || rules.iter().map(|rule| rule.pattern.side(axis));
        let edges = sides().fold(0, |edges, side| edges | side.low | !(side.high | below));
        let shift = edges.trailing_zeros().min(mask.ilog2());
        let entries = |side: Side| (side.low >> shift) as usize..(side.high >> shift) as usize + 1;
        let written: usize = sides().chain([any]).map(|side| entries(side).len()).sum();
        if mask >> shift >> MAX_TABLE_BITS != 0 || written > ENTRIES_PER_RULE * rules.len() {
            return None;
        }
        let mut values = vec![MISS; entries(any).len()];
        for (side, rule) in sides().zip(rules).rev() {
            values[entries(side)].fill(rule.value);
        }
        Some(Table { column: self.column(&any), mask, shift, values: values.into() })
    }

    /// Bytes on the heap.
    pub fn memory(&self) -> usize {
        let table = |step: &Step| match &step.outcome {
            Outcome::Value(_) => 0,
            Outcome::Table(table) => size_of_val(&*table.values),
        };
        let step = |step: &Step| size_of::<Step>() + size_of_val(&*step.tests) + table(step);
        size_of::<Direct>() + self.steps.iter().map(step).sum::<usize>()
    }

    /// Whether so many keys are found sooner here than in a tree. A test costs the same for one key
    /// as for a whole chunk.
    #[inline]
    pub fn suits(&self, keys: usize) -> bool {
        keys >= GROUP.max(2 * self.cost)
    }

    /// Looks up at least [`GROUP`] keys. The loops are over whole columns, for the compiler to
    /// vectorise.
    #[inline(always)]
    pub fn search(&self, vectors: impl Vectors, keys: &[&Key], out: &mut [u32]) {
        let mut columns = [[Column::ZERO; WINDOW]; MAX_WINDOWS];
        let mut start = 0;
        while start < keys.len() {
            // A short chunk or group reaches back over keys that are done.
            let chunk = start.min(keys.len() - GROUP)..keys.len().min(start + CHUNK);
            let (keys, out) = (&keys[chunk.clone()], &mut out[chunk]);
            for (&word, columns) in self.windows.iter().zip(&mut columns) {
                for group in 0..keys.len().div_ceil(GROUP) {
                    let at = (group * GROUP).min(keys.len() - GROUP);
                    let group = keys[at..].first_chunk().expect("a whole group is left");
                    for (column, words) in columns.iter_mut().zip(vectors.transpose(group, word)) {
                        column.0[at..at + GROUP].copy_from_slice(&words);
                    }
                }
            }
            let mut best = [MISS; CHUNK];
            for step in self.steps.iter().rev() {
                step.apply(columns.as_flattened(), keys.len(), &mut best);
            }
            match out.first_chunk_mut() {
                Some(whole) => *whole = best,
                None => out.copy_from_slice(&{ best }[..out.len()]),
            }
            start += CHUNK;
        }
    }
}

impl Step {
    /// Overwrites `best` for the keys that the step matches, among the first `len`.
    #[inline(always)]
    fn apply(&self, columns: &[Column], len: usize, best: &mut [u32; CHUNK]) {
        let mut found = match &self.outcome {
            Outcome::Value(value) => [*value; CHUNK],
            Outcome::Table(table) => table.look_up(&columns[table.column], len).0,
        };
        for &Test { column, mask, low, span } in &self.tests {
            for (found, word) in found.iter_mut().zip(&columns[column].0) {
                *found = if (word & mask).wrapping_sub(low) <= span { *found } else { MISS };
            }
        }
        for (best, found) in best.iter_mut().zip(found) {
            *best = if found == MISS { *best } else { found };
        }
    }
}

impl Table {
    /// The values for at least the first `len` words.
    #[inline(always)]
    fn look_up(&self, words: &Column, len: usize) -> Column {
        let mut column = *words;
        column.0.iter_mut().for_each(|word| *word = (*word & self.mask) >> self.shift);
        for group in column.0.as_chunks_mut::<GROUP>().0.iter_mut().take(len.div_ceil(GROUP)) {
            for place in group {
                // SAFETY: the table has an entry for `mask >> shift`. A volatile read is never made
                // into a vector gather, which is slower.
                *place = unsafe { self.values.as_ptr().add(*place as usize).read_volatile() };
            }
        }
        column
    }
}

/// The first words of the fewest windows that hold all that the rules read, if they are few.
fn windows(rules: &[Rule]) -> Option<Vec<usize>> {
    let sides = rules.iter().flat_map(|rule| rule.pattern.sides());
    let mut words = sides.fold(0u64, |words, side| words | 1 << side.axis().word);
    let mut windows = Vec::new();
    while words != 0 {
        let first = (words.trailing_zeros() as usize).min(Key::WORDS - WINDOW);
        words &= u64::MAX << (first + WINDOW);
        windows.push(first);
    }
    (windows.len() <= MAX_WINDOWS).then_some(windows)
}

/// How many rules from the first have no holes on `axis`, and equal the first on all others.
fn run(rules: &[Rule], axis: u8) -> usize {
    fn others(rule: &Rule, axis: u8) -> impl Iterator<Item = &Side> {
        rule.pattern.sides().iter().filter(move |side| side.axis != axis)
    }
    let fits = |rule: &&Rule| {
        !rule.pattern.side(axis).has_holes() && others(rule, axis).eq(others(&rules[0], axis))
    };
    rules.iter().take_while(fits).count()
}
