//! The order in which a switch lists the rules of its ranges, and which of them is in each slot.

use std::collections::BTreeMap;
use std::sync::Arc;

use control::message::CacheRule;
use control::{Outcome, Range};
use rules::list::{Difference, Run};
use rules::{Key, Match, ModuleId};

const UNUSED: u32 = u32::MAX;
static NO_MATCH: Outcome = Outcome::NO_MATCH;

/// The entries of one range in a listing: its rules, and then one for no match, so that the first
/// range that holds a key decides it alone.
#[derive(Clone)]
struct Span {
    start: usize,
    range: Arc<Range>,
    /// A position in the range's modules.
    module: usize,
}

impl Span {
    fn rule_count(&self) -> usize {
        self.range.modules[self.module].rule_count()
    }

    /// The runs of rules that it is known to have from `old`, without reading either.
    fn runs_from(&self, old: &Self) -> Option<Vec<Run>> {
        let (range, earlier) = (&self.range, &old.range);
        if range.region != earlier.region {
            None
        } else if Arc::ptr_eq(range, earlier) || range.digest() == earlier.digest() {
            Some(vec![Run { old: 0, new: 0, length: self.rule_count() }])
        } else {
            Some(range.differences_from(earlier.digest())?[self.module].runs().into())
        }
    }
}

/// One module's entries over all ranges.
#[derive(Clone, Default)]
pub(crate) struct Listing(Vec<Span>);

impl Listing {
    pub fn of_each_module(ranges: &[Arc<Range>]) -> BTreeMap<ModuleId, Self> {
        // A configuration has the range that changed last first. That matters only if some overlap,
        // and otherwise would move all of that range's entries.
        let mut ranges = Vec::from_iter(ranges);
        let meets_earlier = |at: usize| {
            ranges[..at].iter().any(|other| other.region.intersects(&ranges[at].region))
        };
        if !(0..ranges.len()).any(meets_earlier) {
            ranges.sort_by_cached_key(|range| range.region.least_key().words);
        }
        let mut all = BTreeMap::<ModuleId, Self>::new();
        for range in ranges {
            for (module, rules) in range.modules.iter().enumerate() {
                let listing = all.entry(rules.id).or_default();
                listing.0.push(Span { start: listing.len(), range: range.clone(), module });
            }
        }
        all
    }

    pub fn len(&self) -> usize {
        self.0.last().map_or(0, |span| span.start + span.rule_count() + 1)
    }

    /// An entry's range, and its position there unless it stands for no match.
    fn locate(&self, at: usize) -> (&Span, Option<usize>) {
        let span = &self.0[self.0.partition_point(|span| span.start <= at) - 1];
        (span, Some(at - span.start).filter(|&rule| rule < span.rule_count()))
    }

    pub fn entry(&self, at: usize) -> (&Match, &Outcome) {
        match self.locate(at) {
            (span, Some(rule)) => span.range.modules[span.module].entry(rule),
            (span, None) => (&span.range.region, &NO_MATCH),
        }
    }

    /// The entries that are known to be in `old` too, among the first `lengths` of each.
    pub fn known_from(&self, old: &Self, (old_len, new_len): (usize, usize)) -> Difference {
        let mut known = Difference::unpaired(old_len, new_len);
        for span in &self.0 {
            let found = old.0.iter().find_map(|old| Some((old, span.runs_from(old)?)));
            let Some((old, runs)) = found else { continue };
            let no_match = Run { old: old.rule_count(), new: span.rule_count(), length: 1 };
            for run in runs.into_iter().chain([no_match]) {
                known.pair(Run { old: old.start + run.old, new: span.start + run.new, ..run });
            }
        }
        known
    }
}

/// The ranges that a switch holds, and which of their rules is in each slot.
#[derive(Default)]
pub struct Origins {
    /// Each after the number of its first entry. Entries are numbered through all of them.
    listings: Vec<(usize, Listing)>,
    by_slot: Vec<u32>,
}

impl Origins {
    /// Of listings, each with the slots of its entries.
    pub(crate) fn new<'a>(all: impl Iterator<Item = (&'a Listing, &'a [u32])> + Clone) -> Self {
        let last = all.clone().filter_map(|(_, slots)| slots.iter().copied().max()).max();
        let mut by_slot = vec![UNUSED; last.map_or(0, |slot| slot as usize + 1)];
        let (mut listings, mut first) = (Vec::new(), 0);
        for (listing, slots) in all {
            slots.iter().zip(first as u32..).for_each(|(&slot, at)| by_slot[slot as usize] = at);
            listings.push((first, listing.clone()));
            first += slots.len();
        }
        Self { listings, by_slot }
    }

    fn find(&self, slot: u32) -> Option<(&Span, Option<usize>)> {
        let at = *self.by_slot.get(slot as usize).filter(|&&at| at != UNUSED)? as usize;
        let (first, listing) = self.listings.iter().rfind(|(first, _)| *first <= at)?;
        Some(listing.locate(at - first))
    }

    /// The box of the authority rule in `slot`, clipped to its range.
    pub fn pattern(&self, slot: u32) -> Option<&Match> {
        let (span, rule) = self.find(slot)?;
        Some(span.range.modules[span.module].entry(rule?).0)
    }

    /// The cache rule for a key that matched the authority rule in `slot`. If the slot has changed
    /// hands since, there is either no rule or one that is safe all the same.
    pub fn cache_rule(&self, slot: u32, key: &Key) -> Option<CacheRule> {
        let (span, winner) = self.find(slot)?;
        span.range.cache_rule(span.module, key, winner)
    }
}
