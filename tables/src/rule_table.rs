//! A list of rules in which the first match wins, and that changes by difference.

use rules::Match;
use rules::classifier::{Classifier, Entry, Snapshot};
use rules::list::Difference;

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
    pub fn replace<'a>(
        &mut self,
        pattern: impl Fn(usize) -> &'a Match,
        slots: Vec<u32>,
        difference: &Difference,
    ) -> Vec<u32> {
        let (mut gone, mut fresh) = (Vec::new(), Vec::new());
        for (at, (olds, news)) in difference.gaps().enumerate() {
            gone.extend_from_slice(&self.slots[olds]);
            fresh.extend(news);
            let run = difference.runs().get(at);
            let run = run.filter(|run| self.slots[run.olds()] != slots[run.news()]);
            for (was, at) in run.into_iter().flat_map(|run| run.olds().zip(run.news())) {
                if self.slots[was] != slots[at] {
                    gone.push(self.slots[was]);
                    fresh.push(at);
                }
            }
        }
        let is_small = (gone.len() + fresh.len()) * REBUILD_SHARE <= slots.len();
        let ranks = is_small.then(|| self.ranks_between(difference)).flatten();
        let entry = |position: usize, rank| Entry {
            pattern: pattern(position).clone(),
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
    fn ranks_between(&self, difference: &Difference) -> Option<Vec<u64>> {
        let mut ranks = Vec::with_capacity(difference.lengths().1);
        for (at, (_, news)) in difference.gaps().enumerate() {
            let kept = difference.runs().get(at).map_or(&[][..], |run| &self.ranks[run.olds()]);
            let (count, floor) = (news.len() as u64, ranks.last().copied().unwrap_or(0));
            let step = kept.first().map_or(GAP, |ceiling| (ceiling - floor) / (count + 1));
            floor.checked_add(count.checked_mul(step)?).filter(|_| step > 0)?;
            ranks.extend((1..=count).map(|nth| floor + nth * step));
            ranks.extend_from_slice(kept);
        }
        Some(ranks)
    }
}
