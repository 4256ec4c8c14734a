//! The parts of the flow space, and which authorities hold them.

use std::cmp::Reverse;
use std::sync::Arc;

use rules::partition::{self, Part};
use rules::{Key, Match, SwitchId};

use super::copies::Authorities;
use super::policy_store::PolicyStore;
use crate::{Network, PartitionRule, Range, SwitchConfig, Version};

/// A repartition for balance must bring the fullest part below this share of its size.
const WORTHWHILE: f64 = 0.9;

/// How soon cache rules must follow a change of policy.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Urgency {
    /// When they reach their maximum age. Only the authorities concerned are told.
    Routine,
    /// At once. Every switch is told to drop, and to refuse, older rules in the ranges concerned.
    Urgent,
}

/// One part of the partition in force.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PartSummary {
    /// Its region.
    pub region: Match,
    /// How many rules it holds.
    pub rules: usize,
    /// The authorities that hold it.
    pub copies: Vec<SwitchId>,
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
    pub fn balanced(store: &PolicyStore, authorities: &Authorities, old: Option<&Self>) -> Self {
        let parts = partition::into_parts(&store.policy, authorities.distances.len()).parts;
        let share = |part: &Part| {
            // What was withdrawn in the old regions stays withdrawn in the new.
            let met = old
                .into_iter()
                .flat_map(|old| &old.0)
                .filter(|share| share.range.region.intersects(&part.region));
            Share {
                range: Arc::new(store.range(part)),
                copies: Vec::new(),
                floor: met.map(|share| share.floor).max().unwrap_or_default(),
            }
        };
        let mut layout = Self(parts.iter().map(share).collect());
        layout.fill(authorities);
        layout
    }

    /// Gives each part its missing copies, and evens out the authorities' loads.
    fn fill(&mut self, authorities: &Authorities) {
        let mut parts: Vec<_> = self.0.iter().map(|share| share.copies.clone()).collect();
        authorities.fill(&mut parts);
        self.0.iter_mut().zip(parts).for_each(|(share, copies)| share.copies = copies);
    }

    /// Brings the ranges up to the store's policy. One whose rules are the same stays the same object,
    /// so that its authorities are not told.
    pub fn follow(&mut self, store: &PolicyStore, urgency: Urgency) {
        for share in &mut self.0 {
            let range = store.range(&Part::new(&store.policy, share.range.region.clone()));
            if !range.has_same_rules(&share.range) {
                share.range = Arc::new(range);
            }
            if urgency == Urgency::Urgent {
                share.floor = share.range.version;
            }
        }
    }

    /// Gives every range the store's version, and withdraws all earlier ones.
    pub fn reissue(&mut self, store: &PolicyStore) {
        for share in &mut self.0 {
            share.range =
                Arc::new(store.range(&Part::new(&store.policy, share.range.region.clone())));
            share.floor = store.version;
        }
    }

    fn largest(&self) -> usize {
        self.0.iter().map(|share| share.range.rule_count()).max().unwrap_or(0)
    }

    /// A new partition, if this one is too uneven and that is better, or has too many parts.
    pub fn rebalanced(
        &self,
        store: &PolicyStore,
        authorities: &Authorities,
        threshold: f64,
    ) -> Option<Self> {
        let total: usize = self.0.iter().map(|share| share.range.rule_count()).sum();
        let is_uneven = self.largest() as f64 > threshold * total as f64 / self.0.len() as f64;
        let is_splintered = self.0.len() > 2 * authorities.distances.len();
        let next =
            (is_uneven || is_splintered).then(|| Self::balanced(store, authorities, Some(self)))?;
        (is_splintered || (next.largest() as f64) < WORTHWHILE * self.largest() as f64)
            .then_some(next)
    }

    /// The same parts with their lost copies replaced, if any is lost, missing or unevenly spread.
    pub fn repaired(&self, authorities: &Authorities) -> Option<Self> {
        let mut next = self.clone();
        next.0
            .iter_mut()
            .for_each(|share| share.copies.retain(|copy| authorities.distances.contains_key(copy)));
        next.fill(authorities);
        next.0.iter().zip(&self.0).any(|(new, old)| new.copies != old.copies).then_some(next)
    }

    /// The layout in which `switch` has half of the fullest range, unless it holds a range already.
    pub fn joined(
        &self,
        store: &PolicyStore,
        authorities: &Authorities,
        switch: SwitchId,
    ) -> Option<Self> {
        if !authorities.distances.contains_key(&switch)
            || self.0.iter().any(|share| share.copies.contains(&switch))
        {
            return None;
        }
        let mut next = self.clone();
        let fullest = next.0.iter_mut().min_by_key(|share| Reverse(share.range.rule_count()))?;
        let [kept, given] = partition::split(&store.policy, &fullest.range.region)?
            .map(|half| Arc::new(store.range(&half)));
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
