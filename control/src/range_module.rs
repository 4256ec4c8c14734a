//! One module's rules within a range.
//!
//! They are a long list that many versions share, with its indexes, and a few amendments. So a small
//! change copies and indexes nothing. When the amendments grow many, they become a new list.

use std::sync::{Arc, OnceLock};

use rules::classifier::{Classifier, Entry};
use rules::cover::{Amendments, Covers, Shape};
use rules::list::Difference;
use rules::{Key, Match, ModuleId};

use crate::Outcome;

/// The most rules that may have come or gone since the list was made. Each cover tries the former.
const MAX_AMENDMENTS: usize = 512;
/// Nor may more than one in this many have.
const AMENDED_SHARE: usize = 8;

struct List {
    patterns: Vec<Match>,
    outcomes: Vec<Outcome>,
    covers: OnceLock<Covers>,
    /// Only a controller that computes cache rules has to find winners itself.
    winners: OnceLock<Classifier>,
}

/// One module's rules within a range: clipped to it, and ordered so that the first match wins. They
/// have no priorities or lines, so an edit elsewhere in the file leaves them equal.
#[derive(Clone)]
pub struct RangeModule {
    /// The module.
    pub id: ModuleId,
    list: Arc<List>,
    /// From the list to these rules.
    difference: Difference,
    /// The rules that the list lacks, by position.
    added: Vec<(usize, Match)>,
    added_outcomes: Vec<Outcome>,
}

impl RangeModule {
    /// A module of these rules, of which the first that matches wins.
    pub fn new(id: ModuleId, rules: impl IntoIterator<Item = (Match, Outcome)>) -> Self {
        let (patterns, outcomes): (Vec<_>, _) = rules.into_iter().unzip();
        let difference = Difference::none(patterns.len());
        let list = List { patterns, outcomes, covers: OnceLock::new(), winners: OnceLock::new() };
        Self { id, list: list.into(), difference, added: Vec::new(), added_outcomes: Vec::new() }
    }

    /// The rules after a change, unless `difference` and `added` do not suit these or each other.
    pub(crate) fn amended(
        &self,
        difference: &Difference,
        added: Vec<(Match, Outcome)>,
    ) -> Option<Self> {
        let count = difference.kept() + added.len();
        if difference.lengths() != (self.rule_count(), count) {
            return None;
        }
        let mut added = added.into_iter();
        let mut rule = |position| match difference.origin(position) {
            Some(was) => self.rule(was).map(|(pattern, outcome)| (pattern.clone(), outcome)),
            None => added.next(),
        };
        let whole = self.difference.then(difference);
        if whole.changes() > MAX_AMENDMENTS.min(count / AMENDED_SHARE) {
            return Some(Self::new(self.id, (0..count).map_while(rule)));
        }
        let placed = |at| rule(at).map(|(pattern, outcome)| ((at, pattern), outcome));
        let (added, added_outcomes) = whole.added().map_while(placed).unzip();
        let list = self.list.clone();
        Some(Self { id: self.id, list, difference: whole, added, added_outcomes })
    }

    /// How many rules there are.
    pub fn rule_count(&self) -> usize {
        self.difference.lengths().1
    }

    /// The rules, in an order in which the first match wins.
    pub fn rules(&self) -> impl ExactSizeIterator<Item = (&Match, Outcome)> {
        self.entries().map(|(pattern, outcome)| (pattern, outcome.clone()))
    }

    /// The rule at a position in [`RangeModule::rules`].
    pub fn rule(&self, position: usize) -> Option<(&Match, Outcome)> {
        let (pattern, outcome) = (position < self.rule_count()).then(|| self.entry(position))?;
        Some((pattern, outcome.clone()))
    }

    /// The rule at a position that exists.
    pub fn entry(&self, position: usize) -> (&Match, &Outcome) {
        match self.difference.origin(position) {
            Some(at) => (&self.list.patterns[at], &self.list.outcomes[at]),
            None => {
                let at = self.added.partition_point(|it| it.0 < position);
                (&self.added[at].1, &self.added_outcomes[at])
            }
        }
    }

    pub(crate) fn entries(&self) -> impl ExactSizeIterator<Item = (&Match, &Outcome)> {
        (0..self.rule_count()).map(|position| self.entry(position))
    }

    fn amendments(&self) -> Amendments<'_> {
        Amendments { difference: &self.difference, added: &self.added }
    }

    /// All that share a list have one region and shape.
    fn covers(&self, region: &Match, shape: Shape) -> &Covers {
        let build = || Covers::of_list(&Vec::from_iter(&self.list.patterns), region, shape);
        self.list.covers.get_or_init(build)
    }

    fn winners(&self) -> &Classifier {
        let entry = |(pattern, value): (&Match, u32)| Entry {
            pattern: pattern.clone(),
            rank: value.into(),
            value,
        };
        let build = || Classifier::build(self.list.patterns.iter().zip(0..).map(entry));
        self.list.winners.get_or_init(build)
    }

    /// Builds now what the first miss otherwise would.
    pub(crate) fn index(&self, region: &Match, shape: Shape) {
        self.covers(region, shape);
        self.winners();
    }

    pub(crate) fn cover(
        &self,
        (region, shape): (&Match, Shape),
        key: &Key,
        winner: Option<usize>,
    ) -> Option<Match> {
        let covers = self.covers(region, shape);
        if self.added.is_empty() && self.rule_count() == self.list.patterns.len() {
            covers.cover(key, winner)
        } else {
            covers.cover_amended(key, winner, self.amendments())
        }
    }

    pub(crate) fn winner(&self, (region, shape): (&Match, Shape), key: &Key) -> Option<usize> {
        match self.winners().lookup(key).map(|at| self.difference.destination(at as usize)) {
            Some(None) => self.covers(region, shape).winner_amended(key, self.amendments()),
            listed => {
                let added = self.added.iter().find(|it| it.1.matches(key)).map(|it| it.0);
                listed.flatten().into_iter().chain(added).min()
            }
        }
    }
}
