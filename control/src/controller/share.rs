//! One part of the flow space: its range, its authorities, and how the range follows the policy.
//!
//! A share remembers the rank of each rule that meets its region. After a small edit it therefore
//! looks only at the rules that came or went, and at the hidden ones that those may expose.

use std::sync::{Arc, Weak};

use rules::list::{Difference, Run};
use rules::partition::Part;
use rules::{Match, SwitchId};

use super::policy_store::{ModuleChange, NumberedPolicy, PolicyStore, Ranked, Targets};
use crate::{Amendment, CacheSource, Outcome, Range, RangeModule, Version};

/// The most comparisons that are spent on finding which hidden rules an edit exposes.
const MAX_COMPARISONS: usize = 1 << 22;

/// The ranks of one module's rules that meet a region, ascending.
struct Ranks {
    /// Those in the range.
    held: Vec<u32>,
    /// Those that can win nothing there, since held ones outrank them everywhere.
    hidden: Vec<u32>,
}

impl Ranks {
    /// The ranks that stay hidden after a change, and those that must now be held. `None` if it is
    /// quicker to start afresh.
    fn after(&self, new: Ranked, change: &ModuleChange, region: &Match) -> Option<[Vec<u32>; 2]> {
        let pattern = |rank| &new.rule(rank).pattern;
        let added = change.difference.added().map(|rank| rank as u32);
        let added = Vec::from_iter(added.filter(|&rank| pattern(rank).intersects(region)));
        if self.hidden.is_empty() {
            return Some([Vec::new(), added]);
        }
        let gone = change.removed.iter().filter(|(rank, _)| self.held.binary_search(rank).is_ok());
        if gone.clone().count() * (added.len() + self.hidden.len()) > MAX_COMPARISONS {
            return None;
        }
        // A rule whose action was edited hides all that it hid before.
        let heir = |old| added.iter().copied().find(|&rank| pattern(rank).contains(old));
        let gone = Vec::from_iter(gone.map(|(rank, old)| (*rank, old, heir(old))));
        let (mut hidden, mut incoming) = (Vec::new(), added);
        for &was in &self.hidden {
            let Some(rank) = change.difference.destination(was as usize) else { continue };
            let rank = rank as u32;
            let is_exposed = gone.iter().any(|&(above, old, heir)| {
                above < was && heir.is_none_or(|heir| heir > rank) && old.intersects(pattern(rank))
            });
            if is_exposed { &mut incoming } else { &mut hidden }.push(rank);
        }
        incoming.sort_unstable();
        Some([hidden, incoming])
    }
}

#[derive(Clone)]
pub(super) struct Share {
    pub range: Arc<Range>,
    pub copies: Vec<SwitchId>,
    pub floor: Version,
    /// By module.
    ranks: Arc<[Ranks]>,
    /// What the range was made from.
    rules: Weak<NumberedPolicy>,
    targets: Arc<Targets>,
}

fn clipped(store: &PolicyStore, module: Ranked, rank: u32, region: &Match) -> (Match, Outcome) {
    let pattern = module.rule(rank).pattern.intersect(region).expect("the rule meets the region");
    (pattern, store.outcome(module, rank))
}

impl Share {
    /// The share of a part of the store's policy, at its version, and held by nobody.
    pub fn new(store: &PolicyStore, part: &Part) -> Self {
        let ranks = store.rules.modules().map(|it| Ranks {
            held: it.ranks_of(part.rules_of(it.module.id)),
            hidden: it.ranks_of(&part.hidden),
        });
        Self::of_ranks(store, &part.region, ranks.collect())
    }

    /// As [`Share::new`], but leaving out the rules that [`Share::hidden`] gave for this policy.
    pub fn without(store: &PolicyStore, region: &Match, hidden: &[Vec<u32>]) -> Self {
        let ranks = store.rules.modules().enumerate().map(|(at, it)| {
            let hidden = hidden.get(at).map_or(&[][..], |ranks| ranks);
            let ranks = 0..it.module.rules.len() as u32;
            let met = ranks.filter(|&rank| it.rule(rank).pattern.intersects(region));
            let (hidden, held) = met.partition(|rank| hidden.binary_search(rank).is_ok());
            Ranks { held, hidden }
        });
        Self::of_ranks(store, region, ranks.collect())
    }

    fn of_ranks(store: &PolicyStore, region: &Match, ranks: Arc<[Ranks]>) -> Self {
        let modules = store.rules.modules().zip(ranks.iter()).map(|(it, ranks)| {
            let rules = ranks.held.iter().map(|&rank| clipped(store, it, rank, region));
            RangeModule::new(it.module.id, rules)
        });
        let range =
            Range::of_modules(region.clone(), store.version, store.shape, modules.collect());
        let (rules, targets) = (Arc::downgrade(&store.rules), store.targets.clone());
        let (copies, floor) = Default::default();
        Self { range: range.into(), copies, floor, ranks, rules, targets }.finished(store)
    }

    /// Does the work that would otherwise fall to whoever first sends the range or asks it.
    fn finished(self, store: &PolicyStore) -> Self {
        self.range.digest();
        if store.cache_source == CacheSource::Controller {
            self.range.index();
        }
        self
    }

    /// By module, the ranks of the rules that meet the region and are left out.
    pub fn hidden(&self) -> Vec<Vec<u32>> {
        self.ranks.iter().map(|ranks| ranks.hidden.clone()).collect()
    }

    /// With the rules of the store, and still of this version. This is the part that takes time.
    pub fn revised(&self, store: &PolicyStore) -> Self {
        let (range, ranks) = self.edited(store).unwrap_or_else(|| {
            let fresh = Self::new(store, &Part::new(store.policy(), self.range.region.clone()));
            (fresh.range.at_version(self.range.version).after(&self.range).into(), fresh.ranks)
        });
        let (rules, targets) = (Arc::downgrade(&store.rules), store.targets.clone());
        Self { range, ranks, rules, targets, ..self.clone() }.finished(store)
    }

    /// Takes the rules of a [revised](Share::revised) share. A range whose rules are the same stays
    /// the same object, so that its authorities are not told.
    pub fn adopt(&mut self, revised: &Self, version: Version) {
        let range = if revised.range.digest() == self.range.digest() {
            self.range.clone()
        } else {
            revised.range.at_version(version).after(&self.range).into()
        };
        let (copies, floor) = (std::mem::take(&mut self.copies), self.floor);
        *self = Self { range, copies, floor, ..revised.clone() };
    }

    /// The range and the ranks, if they follow from these by a small edit.
    fn edited(&self, store: &PolicyStore) -> Option<(Arc<Range>, Arc<[Ranks]>)> {
        if self.range.shape != store.shape {
            return None;
        }
        let (region, has_moved) = (&self.range.region, self.targets != store.targets);
        let unchanged: Vec<ModuleChange>;
        let changes = if !self.rules.ptr_eq(&Arc::downgrade(&store.rules)) {
            store.rules.changes_since(&self.rules)?
        } else if has_moved {
            let none = |it: Ranked| Difference::none(it.module.rules.len());
            let change = |it| ModuleChange { difference: none(it), removed: Vec::new() };
            unchanged = store.rules.modules().map(change).collect();
            &unchanged
        } else {
            return Some((self.range.clone(), self.ranks.clone()));
        };
        let (mut all_ranks, mut amendments) = (Vec::new(), Vec::new());
        for (at, (module, change)) in store.rules.modules().zip(changes).enumerate() {
            let (old, ranks) = (&self.range.modules[at], &self.ranks[at]);
            let [hidden, incoming] = ranks.after(module, change, region)?;
            let (mut held, mut runs) = (Vec::with_capacity(ranks.held.len()), Vec::<Run>::new());
            let mut incoming = incoming.into_iter().peekable();
            for (position, &was) in ranks.held.iter().enumerate() {
                let Some(rank) = change.difference.destination(was as usize) else { continue };
                let rank = rank as u32;
                while let Some(earlier) = incoming.next_if(|&other| other < rank) {
                    held.push(earlier);
                }
                let leads_elsewhere = has_moved
                    && module.rule(rank).action.targets().next().is_some()
                    && store.outcome(module, rank) != *old.entry(position).1;
                match runs.last_mut() {
                    _ if leads_elsewhere => {}
                    Some(run) if (run.olds().end, run.news().end) == (position, held.len()) => {
                        run.length += 1
                    }
                    _ => runs.push(Run { old: position, new: held.len(), length: 1 }),
                }
                held.push(rank);
            }
            held.extend(incoming);
            let difference = Difference::checked(ranks.held.len(), held.len(), &runs)?;
            let added = difference.added().map(|at| clipped(store, module, held[at], region));
            amendments.push(Amendment { module: old.id, added: added.collect(), difference });
            all_ranks.push(Ranks { held, hidden });
        }
        let is_same = amendments.iter().all(|it| it.difference.changes() == 0);
        let range =
            if is_same { self.range.clone() } else { self.range.amended(amendments)?.into() };
        Some((range, all_ranks.into()))
    }
}
