//! A list of rules in which the first match wins, and that changes by difference.

use rules::Match;
use rules::classifier::{Classifier, Entry, Snapshot};

use crate::Difference;

/// The distance between ranks after a build, which leaves room to insert rules.
const GAP: u64 = 1 << 32;
/// A change of more than one rule in this many is quicker to build anew, and gives better trees.
const REBUILD_SHARE: usize = 32;

/// The classifier of a list, with each rule's slot. The patterns stay with the caller.
#[derive(Default)]
pub struct RuleTable {
    classifier: Classifier,
    slots: Vec<u32>,
    ranks: Vec<u64>,
}

impl RuleTable {
    /// The slot of each rule, in order.
    pub fn slots(&self) -> &[u32] {
        &self.slots
    }

    /// The rules as they are now, for workers to search.
    pub fn snapshot(&self) -> Snapshot {
        self.classifier.snapshot()
    }

    /// Takes a new list, and returns the slots that it no longer has. `difference` is that of the
    /// patterns. A rule that it pairs may keep its slot, and every other must have a fresh one.
    pub fn replace(
        &mut self,
        patterns: &[&Match],
        slots: Vec<u32>,
        difference: &Difference,
    ) -> Vec<u32> {
        let (mut stays, mut fresh) = (vec![false; self.slots.len()], Vec::new());
        for (position, &slot) in slots.iter().enumerate() {
            match difference.origin(position).filter(|&was| self.slots[was] == slot) {
                Some(was) => stays[was] = true,
                None => fresh.push(position),
            }
        }
        let gone = self.slots.iter().zip(stays).filter(|(_, stays)| !stays);
        let gone: Vec<u32> = gone.map(|(&slot, _)| slot).collect();
        let is_small = (gone.len() + fresh.len()) * REBUILD_SHARE <= slots.len();
        let ranks = is_small.then(|| self.ranks_between(difference, slots.len())).flatten();
        let entry = |position: usize, rank| Entry {
            pattern: patterns[position].clone(),
            rank,
            value: slots[position],
        };
        if let Some(ranks) = ranks {
            gone.iter().for_each(|&slot| _ = self.classifier.remove(slot));
            fresh.into_iter().for_each(|at| self.classifier.insert(entry(at, ranks[at])));
            self.ranks = ranks;
        } else {
            self.ranks = (1..=slots.len() as u64).map(|position| position * GAP).collect();
            let entries = self.ranks.iter().enumerate().map(|(at, &rank)| entry(at, rank));
            self.classifier = Classifier::build(entries);
        }
        self.slots = slots;
        gone
    }

    /// Ranks that leave the paired rules theirs. `None` if some gap is used up.
    fn ranks_between(&self, difference: &Difference, count: usize) -> Option<Vec<u64>> {
        let mut ranks = Vec::with_capacity(count);
        while ranks.len() < count {
            let (first, floor) = (ranks.len(), ranks.last().copied().unwrap_or(0));
            let kept = (first..count).find_map(|at| Some((at, self.ranks[difference.origin(at)?])));
            let run = (kept.map_or(count, |(at, _)| at) - first) as u64;
            let step = kept.map_or(GAP, |(_, ceiling)| (ceiling - floor) / (run + 1));
            floor.checked_add(run.checked_mul(step)?).filter(|_| step > 0)?;
            ranks.extend((1..=run).map(|nth| floor + nth * step).chain(kept.map(|(_, rank)| rank)));
        }
        Some(ranks)
    }
}
