//! The parts of the flow space, and which authorities hold them.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rules::partition::{self, Part};
use rules::{Key, SwitchId};

use super::book::Book;
use super::{PartSummary, Urgency};
use crate::routing::Paths;
use crate::{Network, PartitionRule, Range, SwitchConfig, Version};

/// A repartition for balance must bring the fullest part below this share of its size.
const WORTHWHILE: f64 = 0.9;

/// The authorities that are up, with their distances to every switch.
pub(super) struct Authorities {
    distances: BTreeMap<SwitchId, Vec<u64>>,
    /// How many should hold each part.
    copies: usize,
}

impl Authorities {
    pub fn of(network: &Network, down: &BTreeSet<SwitchId>) -> Self {
        let paths = Paths::new(network, down);
        let far = |distance: Option<u64>| distance.unwrap_or(u32::MAX.into());
        let up =
            network.switches.iter().filter(|switch| switch.authority && !down.contains(&switch.id));
        let distances: BTreeMap<_, _> = up
            .map(|switch| (switch.id, paths.distances(switch.id).into_iter().map(far).collect()))
            .collect();
        Self { copies: network.settings.copies.min(distances.len()), distances }
    }

    pub fn is_empty(&self) -> bool {
        self.distances.is_empty()
    }

    /// The sum over all switches of the distance to the nearest of `copies` and `extra`.
    fn cost(&self, copies: &[SwitchId], extra: SwitchId) -> u64 {
        let nearest = |(switch, &own): (usize, &u64)| {
            copies.iter().map(|copy| self.distances[copy][switch]).fold(own, u64::min)
        };
        self.distances[&extra].iter().enumerate().map(nearest).sum()
    }
}

#[derive(Clone)]
pub(super) struct Share {
    pub range: Arc<Range>,
    pub copies: Vec<SwitchId>,
    pub floor: Version,
}

/// Shares that tile the flow space.
#[derive(Clone)]
pub(super) struct Layout(pub Vec<Share>);

impl Layout {
    /// One part for each authority.
    pub fn balanced(book: &Book, authorities: &Authorities, old: Option<&Self>) -> Self {
        let parts = partition::into_parts(&book.policy, authorities.distances.len()).parts;
        let share = |(part, &first): (&Part, &SwitchId)| {
            // What was withdrawn in the old regions stays withdrawn in the new.
            let met = old
                .into_iter()
                .flat_map(|old| &old.0)
                .filter(|share| share.range.region.intersects(&part.region));
            Share {
                range: Arc::new(book.range(part)),
                copies: vec![first],
                floor: met.map(|share| share.floor).max().unwrap_or_default(),
            }
        };
        let mut layout = Self(parts.iter().zip(authorities.distances.keys()).map(share).collect());
        layout.fill(authorities);
        layout
    }

    /// Gives each part its missing copies, a round at a time: among the least loaded authorities,
    /// the one that brings the part nearest to the switches.
    fn fill(&mut self, authorities: &Authorities) {
        let mut loads: BTreeMap<SwitchId, usize> =
            authorities.distances.keys().map(|&switch| (switch, 0)).collect();
        for copy in self.0.iter().flat_map(|share| &share.copies) {
            loads.entry(*copy).and_modify(|load| *load += 1);
        }
        for round in 1..=authorities.copies {
            for share in self.0.iter_mut().filter(|share| share.copies.len() < round) {
                let candidates =
                    || loads.iter().filter(|(switch, _)| !share.copies.contains(switch));
                let lightest = candidates().map(|(_, &load)| load).min();
                let best = candidates()
                    .filter(|&(_, &load)| Some(load) == lightest)
                    .min_by_key(|&(&switch, _)| authorities.cost(&share.copies, switch));
                if let Some((&switch, _)) = best {
                    share.copies.push(switch);
                    loads.entry(switch).and_modify(|load| *load += 1);
                }
            }
        }
    }

    /// Brings the ranges up to the book's policy. One whose rules are the same stays the same object,
    /// so that its authorities are not told.
    pub fn follow(&mut self, book: &Book, urgency: Urgency) {
        for share in &mut self.0 {
            let range = book.range(&Part::new(&book.policy, share.range.region.clone()));
            if !range.has_same_rules(&share.range) {
                share.range = Arc::new(range);
            }
            if urgency == Urgency::Urgent {
                share.floor = share.range.version;
            }
        }
    }

    /// Gives every range the book's version, and withdraws all earlier ones.
    pub fn reissue(&mut self, book: &Book) {
        for share in &mut self.0 {
            share.range =
                Arc::new(book.range(&Part::new(&book.policy, share.range.region.clone())));
            share.floor = book.version;
        }
    }

    fn largest(&self) -> usize {
        self.0.iter().map(|share| share.range.rule_count()).max().unwrap_or(0)
    }

    /// A new partition, if this one is too uneven and that is better, or has too many parts.
    pub fn rebalanced(
        &self,
        book: &Book,
        authorities: &Authorities,
        threshold: f64,
    ) -> Option<Self> {
        let total: usize = self.0.iter().map(|share| share.range.rule_count()).sum();
        let is_uneven = self.largest() as f64 > threshold * total as f64 / self.0.len() as f64;
        let is_splintered = self.0.len() > 2 * authorities.distances.len();
        let next =
            (is_uneven || is_splintered).then(|| Self::balanced(book, authorities, Some(self)))?;
        (is_splintered || (next.largest() as f64) < WORTHWHILE * self.largest() as f64)
            .then_some(next)
    }

    /// The same parts with their lost copies replaced, if any is lost or missing.
    pub fn repaired(&self, authorities: &Authorities) -> Option<Self> {
        let mut next = self.clone();
        next.0
            .iter_mut()
            .for_each(|share| share.copies.retain(|copy| authorities.distances.contains_key(copy)));
        next.fill(authorities);
        next.0.iter().zip(&self.0).any(|(new, old)| new.copies != old.copies).then_some(next)
    }

    /// The layout in which `switch` has half of the fullest range, unless it holds a range already.
    pub fn joined(&self, book: &Book, authorities: &Authorities, switch: SwitchId) -> Option<Self> {
        if !authorities.distances.contains_key(&switch)
            || self.0.iter().any(|share| share.copies.contains(&switch))
        {
            return None;
        }
        let mut next = self.clone();
        let fullest = next.0.iter_mut().min_by_key(|share| Reverse(share.range.rule_count()))?;
        let [kept, given] = partition::split(&book.policy, &fullest.range.region)?
            .map(|half| Arc::new(book.range(&half)));
        let given = Share { range: given, copies: vec![switch], floor: fullest.floor };
        fullest.range = kept;
        next.0.push(given);
        Some(next.repaired(authorities).unwrap_or(next))
    }

    pub fn range_of(&self, key: &Key) -> Option<&Range> {
        self.0.iter().map(|share| share.range.as_ref()).find(|range| range.region.matches(key))
    }

    /// The partition rules of one switch. Equally near copies keep the layout's order, which differs
    /// from part to part and so spreads the load.
    pub fn partition_rules(
        &self,
        network: &Network,
        authorities: &Authorities,
        switch: SwitchId,
    ) -> Vec<PartitionRule> {
        let rule = |share: &Share| {
            let mut copies = share.copies.clone();
            // One that is no authority any more comes last, until its ranges have moved.
            let distance = |copy: &SwitchId| {
                authorities.distances.get(copy).map_or(u64::MAX, |all| all[Network::index(switch)])
            };
            copies.sort_by_key(distance);
            let authorities = copies.into_iter().map(|copy| network.switch(copy).address).collect();
            PartitionRule { region: share.range.region.clone(), authorities, floor: share.floor }
        };
        self.0.iter().map(rule).collect()
    }

    /// Adds each range to the configurations of its authorities.
    pub fn hand_out(&self, configs: &mut [SwitchConfig]) {
        for share in &self.0 {
            for &copy in &share.copies {
                let ranges = &mut configs[Network::index(copy)].ranges;
                if !ranges.contains(&share.range) {
                    ranges.push(share.range.clone());
                    // The newest first, and in an order that does not depend on the transition.
                    ranges.sort_by_key(|range| {
                        (Reverse(range.version), range.region.least_key().words)
                    });
                }
            }
        }
    }

    pub fn summary(&self) -> Vec<PartSummary> {
        let summary = |share: &Share| PartSummary {
            region: share.range.region.clone(),
            rules: share.range.rule_count(),
            copies: share.copies.clone(),
        };
        self.0.iter().map(summary).collect()
    }
}
