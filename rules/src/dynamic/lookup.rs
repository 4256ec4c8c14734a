//! The paper's three ways to tell a packet that matches a whole rule from one that matches only
//! its fixed fields.

use std::str::FromStr;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use text::Diagnostic;

use super::{Live, LiveId};
use crate::classifier::{Classifier, Entry, MISS, Snapshot};
use crate::{Key, Match};

/// The most keys that are searched together.
const GROUP: usize = 64;

/// How dynamic rules are laid out. All give every packet the same result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Realisation {
    /// Two entries of one table: all the fields, and just below it the fixed ones.
    Priority,
    /// An entry for the fixed fields, which leads to a table of two for the others.
    Pipeline,
    /// One entry, with a second match line for the reconfigurable fields.
    #[default]
    Parallel,
}

impl Realisation {
    /// All three.
    pub const ALL: [Self; 3] = [Self::Priority, Self::Pipeline, Self::Parallel];

    /// Its name in files and reports.
    pub fn name(self) -> &'static str {
        ["priority", "pipeline", "parallel"][self as usize]
    }
}

impl FromStr for Realisation {
    type Err = Diagnostic;

    fn from_str(text: &str) -> Result<Self, Diagnostic> {
        Self::ALL.into_iter().find(|it| it.name().eq_ignore_ascii_case(text)).ok_or_else(|| {
            Diagnostic::new(format!("unknown realisation `{text}`"))
                .suggest(text, Self::ALL.map(Self::name))
                .help("the realisations are priority, pipeline and parallel")
        })
    }
}

/// What follows a match in the first table.
enum Second {
    /// Nothing: the entry's lowest bit says whether the values are new.
    Nothing,
    /// Another table, whose entries each say so. The first match wins.
    Table(Vec<(Match, bool)>),
    /// A comparison with this value under this mask.
    Line(Key, Key),
}

struct Row<T> {
    second: Second,
    entries: usize,
    payload: T,
}

/// The rule that a key has met.
#[derive(Debug, PartialEq, Eq)]
pub struct Hit<'a, T> {
    /// What was given with the rule.
    pub payload: &'a T,
    /// Whether the key matches only its fixed fields.
    pub is_new: bool,
}

/// One table's rules, each with a `T`, as their writer holds them.
pub struct Lookup<T> {
    realisation: Realisation,
    /// An entry's value is twice its row, plus one for the lower of a pair.
    first: Classifier,
    rows: Vec<Option<Arc<Row<T>>>>,
    row_of: FxHashMap<LiveId, u32>,
    free: Vec<u32>,
}

impl<T> Lookup<T> {
    /// A table of these rules.
    pub fn new(realisation: Realisation, rules: impl IntoIterator<Item = (Live, T)>) -> Self {
        let (first, rows, row_of, free) = Default::default();
        let mut lookup = Self { realisation, first, rows, row_of, free };
        let entries = rules.into_iter().flat_map(|(rule, payload)| lookup.fill_row(rule, payload));
        lookup.first = Classifier::build(Vec::from_iter(entries));
        lookup
    }

    /// Gives a rule its row, and returns its entries for the first table.
    fn fill_row(&mut self, rule: Live, payload: T) -> Vec<Entry> {
        let row = self.free.pop().unwrap_or_else(|| {
            self.rows.push(None);
            self.rows.len() as u32 - 1
        });
        let (patterns, second) = match self.realisation {
            _ if rule.current.is_any() => (vec![rule.fixed], Second::Nothing),
            Realisation::Priority => {
                let whole = rule.fixed.iter().chain(rule.current.iter()).collect();
                (vec![whole, rule.fixed], Second::Nothing)
            }
            Realisation::Pipeline => {
                (vec![rule.fixed], Second::Table(vec![(rule.current, false), (Match::any(), true)]))
            }
            Realisation::Parallel => {
                let line = Second::Line(rule.current.least_key(), rule.mask());
                (vec![rule.fixed], line)
            }
        };
        let entries = patterns.len() + if let Second::Table(it) = &second { it.len() } else { 0 };
        self.rows[row as usize] = Some(Arc::new(Row { second, entries, payload }));
        self.row_of.insert(rule.id, row);
        let entry = |(pattern, lower): (Match, u32)| Entry {
            pattern,
            rank: rule.rank << 1 | u64::from(lower),
            value: row << 1 | lower,
        };
        patterns.into_iter().zip(0..).map(entry).collect()
    }

    /// Adds a rule, in place of any with its ID.
    pub fn insert(&mut self, rule: Live, payload: T) {
        self.remove(rule.id);
        self.fill_row(rule, payload).into_iter().for_each(|entry| self.first.insert(entry));
    }

    /// Removes a rule, if it is there.
    pub fn remove(&mut self, id: LiveId) {
        let Some(row) = self.row_of.remove(&id) else { return };
        self.first.remove(row << 1);
        self.first.remove(row << 1 | 1);
        self.rows[row as usize] = None;
        self.free.push(row);
    }

    /// How many entries the rules take, in all tables.
    pub fn entries(&self) -> usize {
        self.rows.iter().flatten().map(|row| row.entries).sum()
    }

    /// The rules as they are now, for other threads to search.
    pub fn snapshot(&self) -> LookupSnapshot<T> {
        LookupSnapshot { first: self.first.snapshot(), rows: self.rows.clone() }
    }

    /// The former name of [`Lookup::snapshot`].
    #[deprecated = "renamed to `snapshot`"]
    pub fn picture(&self) -> LookupSnapshot<T> {
        self.snapshot()
    }
}

/// A [`Lookup`] at one moment.
pub struct LookupSnapshot<T> {
    first: Snapshot,
    rows: Vec<Option<Arc<Row<T>>>>,
}

impl<T> LookupSnapshot<T> {
    /// Whether it has no rule.
    pub fn is_empty(&self) -> bool {
        self.first.is_empty()
    }

    /// Calls `each`, in order, with the position and the hit of each key that meets a rule. It does
    /// not allocate.
    pub fn search<'a>(&'a self, keys: &[&Key], mut each: impl FnMut(usize, Hit<'a, T>)) {
        let mut found = [MISS; GROUP];
        for (group, start) in keys.chunks(GROUP).zip((0..).step_by(GROUP)) {
            self.first.lookup_batch(group, &mut found);
            for ((key, &value), position) in group.iter().zip(&found).zip(start..) {
                let Some(Some(row)) = self.rows.get(value as usize >> 1) else { continue };
                let is_new = match &row.second {
                    Second::Nothing => value & 1 == 1,
                    Second::Table(table) => {
                        table.iter().find(|entry| entry.0.matches(key)).is_some_and(|entry| entry.1)
                    }
                    Second::Line(values, mask) => {
                        let words = key.words.iter().zip(&mask.words).zip(&values.words);
                        words.fold(0, |bits, ((word, mask), value)| bits | word & mask ^ value) != 0
                    }
                };
                each(position, Hit { payload: &row.payload, is_new });
            }
        }
    }
}
