//! The parts of the flow space, and which authorities hold them.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use rules::partition::{self, Partition};
use rules::{Key, Match, SwitchId};

use super::capacity::{Search, pack};
use super::copies::Authorities;
use super::policy_store::PolicyStore;
use super::share::Share;
use crate::{Network, PartitionRule, Range, SwitchConfig};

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

/// Shares that have been [revised](Share::revised), so that no region is done twice.
#[derive(Default)]
pub(super) struct RevisedShares(Vec<Share>);

impl RevisedShares {
    pub fn of(&self, region: &Match) -> Option<&Share> {
        self.0.iter().rfind(|share| share.range.region == *region)
    }
}

/// Shares that tile the flow space.
#[derive(Clone)]
pub(super) struct Layout(pub Vec<Share>);

impl Layout {
    fn of(store: &PolicyStore, partition: &Partition) -> Self {
        Self(partition.parts.iter().map(|part| Share::new(store, part)).collect())
    }

    /// One part for each authority, whatever their capacities.
    pub fn balanced(store: &PolicyStore, authorities: &Authorities) -> Self {
        let partition = partition::into_parts(store.policy(), authorities.distances.len());
        Self::of(store, &partition).filled(authorities)
    }

    /// A layout that fits, with as many copies as there is room for, but at least `fewest`.
    pub fn fitted(store: &PolicyStore, authorities: &Authorities, fewest: usize) -> Option<Self> {
        let mut search = Search::new(store.policy());
        (fewest..=authorities.copies).rev().find_map(|copies| {
            let (partition, holders) = search.fit(&authorities.capacities, copies)?;
            let bare = Self::of(store, partition);
            let near = bare.filled(authorities);
            Some(if near.fits(authorities) {
                near
            } else {
                bare.held_by(holders).packed(authorities)
            })
        })
    }

    fn holders(&self) -> Vec<Vec<SwitchId>> {
        self.0.iter().map(|share| share.copies.clone()).collect()
    }

    fn held_by(&self, holders: Vec<Vec<SwitchId>>) -> Self {
        let mut next = self.clone();
        next.0.iter_mut().zip(holders).for_each(|(share, copies)| share.copies = copies);
        next
    }

    fn live_holders(&self, authorities: &Authorities) -> Vec<Vec<SwitchId>> {
        let mut holders = self.holders();
        holders
            .iter_mut()
            .for_each(|it| it.retain(|copy| authorities.distances.contains_key(copy)));
        holders
    }

    /// With lost and missing copies replaced, and the authorities' loads evened out.
    fn filled(&self, authorities: &Authorities) -> Self {
        let mut holders = self.live_holders(authorities);
        authorities.fill(&mut holders);
        self.held_by(holders)
    }

    /// With those replaced for which there is room. A part that finds none at all stays with the
    /// switches that it has, which may only be out of the controller's reach.
    fn packed(&self, authorities: &Authorities) -> Self {
        let sizes = Vec::from_iter(self.0.iter().map(|share| share.range.rule_count()));
        let mut holders = self.live_holders(authorities);
        pack(&sizes, &mut holders, authorities.capacities.clone(), authorities.copies);
        for (holders, share) in holders.iter_mut().zip(&self.0).filter(|it| it.0.is_empty()) {
            holders.clone_from(&share.copies);
        }
        self.held_by(holders)
    }

    /// Whether no authority has more rules than its capacity.
    pub fn fits(&self, authorities: &Authorities) -> bool {
        let mut loads = BTreeMap::<SwitchId, usize>::new();
        for share in &self.0 {
            let rules = share.range.rule_count();
            share.copies.iter().for_each(|&copy| *loads.entry(copy).or_default() += rules);
        }
        loads.iter().all(|(id, load)| authorities.capacities.get(id).is_none_or(|it| load <= it))
    }

    /// How many of these authorities hold the part that the fewest do.
    pub fn fewest_copies(&self, authorities: &Authorities) -> usize {
        self.live_holders(authorities).iter().map(Vec::len).min().unwrap_or(0)
    }

    /// Whether both have the same regions on the same switches.
    pub fn is_placed_as(&self, other: &Self) -> bool {
        let same =
            |(a, b): (&Share, &Share)| a.range.region == b.range.region && a.copies == b.copies;
        self.0.len() == other.0.len() && self.0.iter().zip(&other.0).all(same)
    }

    /// Brings the ranges up to the store's policy. Those that change get its version.
    pub fn revise(&mut self, store: &PolicyStore, done: &mut RevisedShares) {
        for share in &mut self.0 {
            let revised = done.of(&share.range.region).unwrap_or(share).revised(store);
            share.adopt(&revised, store.version);
            done.0.push(revised);
        }
    }

    /// Has cache rules refused that are older than their ranges.
    pub fn withdraw_old_versions(&mut self) {
        self.0.iter_mut().for_each(|share| share.floor = share.floor.max(share.range.version));
    }

    /// Gives every range the store's version, and withdraws all earlier ones.
    pub fn reissue(&mut self, store: &PolicyStore) {
        for share in &mut self.0 {
            share.range = share.range.at_version(store.version).into();
            share.floor = store.version;
        }
    }

    /// Gets ready to follow `present`. It was planned from `earlier`, which lay as that does, but
    /// versions and hosts may have moved on.
    pub fn succeed(&mut self, earlier: &Self, present: &Self, store: &PolicyStore) {
        for share in &mut self.0 {
            let copies = std::mem::take(&mut share.copies);
            let mut pairs = earlier.0.iter().zip(&present.0);
            if let Some((_, kept)) = pairs.find(|it| Arc::ptr_eq(&it.0.range, &share.range)) {
                *share = kept.clone();
            } else {
                *share = share.revised(store);
                share.range = share.range.at_version(store.version).into();
            }
            // What was withdrawn in the old regions stays withdrawn in the new.
            let met = present.0.iter().filter(|it| it.range.region.intersects(&share.range.region));
            (share.floor, share.copies) =
                (met.map(|it| it.floor).max().unwrap_or_default(), copies);
        }
    }

    fn largest(&self) -> usize {
        self.0.iter().map(|share| share.range.rule_count()).max().unwrap_or(0)
    }

    fn is_splintered(&self, authorities: &Authorities) -> bool {
        self.0.len() > 2 * authorities.distances.len()
    }

    /// Whether it lacks copies that only another partition may find room for.
    pub fn is_cramped(&self, authorities: &Authorities) -> bool {
        authorities.are_limited()
            && self.packed(authorities).fewest_copies(authorities) < authorities.copies
    }

    /// Whether [`Layout::rebalanced`] is worth trying on a layout that fits.
    pub fn could_improve(&self, authorities: &Authorities) -> bool {
        let total: usize = self.0.iter().map(|share| share.range.rule_count()).sum();
        self.largest() as f64 > authorities.imbalance * total as f64 / self.0.len() as f64
            || self.is_splintered(authorities)
            || self.is_cramped(authorities)
    }

    /// A new partition, if that fits where this one does not, has more copies, is more even, or
    /// does away with too many parts.
    pub fn rebalanced(&self, store: &PolicyStore, authorities: &Authorities) -> Option<Self> {
        if !self.fits(authorities) {
            return Self::fitted(store, authorities, 1);
        }
        if self.is_cramped(authorities) {
            return Self::fitted(store, authorities, self.fewest_copies(authorities) + 1);
        }
        let next = Self::balanced(store, authorities);
        let is_better = (next.largest() as f64) < WORTHWHILE * self.largest() as f64;
        (next.fits(authorities) && (is_better || self.is_splintered(authorities))).then_some(next)
    }

    /// The same parts with their lost copies replaced, if any is lost, missing or unevenly spread.
    /// No authority is given more than it has room for.
    pub fn repaired(&self, authorities: &Authorities) -> Option<Self> {
        let even = self.filled(authorities);
        let next = if even.fits(authorities) { even } else { self.packed(authorities) };
        (!next.is_placed_as(self)).then_some(next)
    }

    /// Whether `switch` is an authority that holds nothing.
    pub fn lacks(&self, authorities: &Authorities, switch: SwitchId) -> bool {
        authorities.distances.contains_key(&switch)
            && self.0.iter().all(|share| !share.copies.contains(&switch))
    }

    /// The layout in which `switch` has half of the fullest range, if that fits.
    pub fn joined(
        &self,
        store: &PolicyStore,
        authorities: &Authorities,
        switch: SwitchId,
    ) -> Option<Self> {
        let mut next = self.clone();
        let fullest = next.0.iter_mut().min_by_key(|share| Reverse(share.range.rule_count()))?;
        let [mut kept, mut given] = partition::split(store.policy(), &fullest.range.region)?
            .map(|half| Share::new(store, &half));
        (kept.copies, given.copies) = (std::mem::take(&mut fullest.copies), vec![switch]);
        *fullest = kept;
        next.0.push(given);
        Some(next.repaired(authorities).unwrap_or(next)).filter(|next| next.fits(authorities))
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
