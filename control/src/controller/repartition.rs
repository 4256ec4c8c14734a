//! Moving ranges between authorities, in the paper's order.
//!
//! Each step waits for every switch that is up to acknowledge the one before: new authority rules,
//! then partition rules, then deletion. Ranges of both layouts follow the policy meanwhile, so either
//! kind of authority gives the same fates.

use std::collections::BTreeSet;
use std::time::Duration;

use rules::SwitchId;

use super::copies::Authorities;
use super::desired::Controller;
use super::layout::Layout;
use super::planner::{Repartition, Repartitioned};
use super::share::Share;
use super::transition::{Replan, Transition};
use crate::Network;

/// How long old authority rules outlast the last partition rule that leads to them, for the sake
/// of packets in flight. A packet that is later still is redirected again, not lost.
const DRAIN: Duration = Duration::from_millis(200);

impl Controller {
    /// Learns that a switch has failed, or cannot be reached. In the first case its backups have
    /// taken over by themselves, and the controller only restores the number of copies. In the
    /// second it goes on with the rules that it has, and all the others still serve it.
    pub fn switch_down(&mut self, switch: SwitchId) {
        self.is_unsaved = true;
        if self.down.insert(switch) && self.network.switch(switch).authority {
            self.want(Replan::Repair);
        }
    }

    /// Learns that a switch is back. If it is an authority and was replaced, it joins anew.
    pub fn switch_up(&mut self, switch: SwitchId) {
        if self.down.remove(&switch) {
            self.is_unsaved = true;
            self.sessions.reopen(switch);
            self.updates.updater.reconnected(switch);
            if self.network.switch(switch).authority {
                self.want(Replan::Join(switch));
            }
        }
    }

    /// Makes a switch an authority, which takes half of a range.
    pub fn authority_joins(&mut self, switch: SwitchId) {
        let own = &mut self.network_mut().switches[Network::index(switch)];
        if !std::mem::replace(&mut own.authority, true) {
            self.promoted.insert(switch);
        }
        self.want(Replan::Join(switch));
    }

    /// From now on it cuts no new ranges itself, but [offers](Controller::take_repartition) that work.
    /// Lost copies are replaced meanwhile.
    pub fn defer_repartitions(&mut self) {
        self.planner.is_deferred = true;
    }

    /// The repartition that is to be computed, after a poll. There is one at a time.
    pub fn take_repartition(&mut self) -> Option<Repartition> {
        self.planner.to_compute.take()
    }

    /// Takes the result. If the policy or the authorities have changed since, it asks again.
    pub fn finish_repartition(&mut self, result: Repartitioned) {
        self.planner.computed = Some(result);
    }

    /// Whether ranges are moving, or may be about to.
    pub fn is_moving(&self) -> bool {
        !matches!(self.transition, Transition::None) || self.is_planning()
    }

    /// Whether new ranges are being cut, or may be about to be.
    pub fn is_planning(&self) -> bool {
        !self.replans.is_empty() || self.planner.current.is_some()
    }

    /// How many of the authorities that are up hold the range that the fewest do, and how many should.
    pub fn fewest_copies(&self) -> (usize, usize) {
        let authorities = Authorities::of(&self.network, &self.down);
        (self.layout.fewest_copies(&authorities), authorities.copies)
    }

    pub(super) fn is_wanted(&self, replan: Replan) -> bool {
        self.replans.contains(&replan) || self.planner.current == Some(replan)
    }

    pub(super) fn has_nothing_to_move(&self) -> bool {
        !self.is_moving() && self.hellos.is_empty() && self.sessions.are_current(&self.down)
    }

    pub(super) fn want(&mut self, replan: Replan) {
        if !self.replans.contains(&replan) {
            self.is_unsaved = true;
            self.replans.push_back(replan);
        }
    }

    /// Takes one step of a transition, if one can be taken.
    pub(super) fn advance(&mut self, now: Duration) -> bool {
        let acknowledged = self.sessions.are_current(&self.down);
        self.transition = match std::mem::replace(&mut self.transition, Transition::None) {
            Transition::None => match self.next_layout() {
                Some(next) => Transition::Preparing(next),
                None => return false,
            },
            // A switch that is only out of reach would draw packets for ranges that it never got.
            Transition::Preparing(next) if self.relies_on_absent(&next) => {
                let holders: BTreeSet<_> =
                    next.0.into_iter().flat_map(|share| share.copies).collect();
                self.planner.last_cut = None;
                self.want(Replan::Repair);
                holders.into_iter().for_each(|switch| self.want(Replan::Join(switch)));
                Transition::None
            }
            Transition::Preparing(next) if acknowledged => {
                self.repartitions += 1;
                Transition::Switching(std::mem::replace(&mut self.layout, next))
            }
            Transition::Switching(old) if acknowledged => Transition::Draining(old, now + DRAIN),
            Transition::Draining(_, until) if until <= now => Transition::None,
            waiting => {
                self.transition = waiting;
                return false;
            }
        };
        true
    }

    fn relies_on_absent(&self, next: &Layout) -> bool {
        // A range for which the others have no room stays where it is.
        let is_stranded = |share: &&Share| {
            let is_same =
                |old: &Share| old.range.region == share.range.region && old.copies == share.copies;
            share.copies.iter().all(|&it| self.is_down(it)) && self.layout.0.iter().any(is_same)
        };
        let mut holders = next.0.iter().filter(|it| !is_stranded(it)).flat_map(|it| &it.copies);
        holders.any(|&switch| self.is_down(switch) && !self.is_current(switch))
    }

    /// Works through the replans until one gives a layout.
    fn next_layout(&mut self) -> Option<Layout> {
        loop {
            let next = if let Some(result) = self.planner.computed.take() {
                self.accept(result)
            } else {
                let is_free = self.planner.current.is_none();
                let at = self.replans.iter().position(|&it| is_free || it == Replan::Repair)?;
                self.replans.remove(at).and_then(|replan| self.plan(replan))
            };
            if next.is_some() {
                return next;
            }
        }
    }

    /// Gives the layout of a repair, and starts the work on any other.
    fn plan(&mut self, replan: Replan) -> Option<Layout> {
        let authorities = Authorities::of(&self.network, &self.down);
        if authorities.is_empty() {
            return None;
        }
        let is_worthwhile = match replan {
            Replan::Repair => {
                if self.layout.is_cramped(&authorities) || !self.layout.fits(&authorities) {
                    self.want(Replan::Rebalance);
                }
                let next = self.layout.repaired(&authorities)?;
                self.planner.last_cut = None;
                return Some(next);
            }
            Replan::Rebalance => {
                !self.layout.fits(&authorities)
                    || self.layout.could_improve(&authorities)
                        && !self.planner.would_repeat(&self.store, &authorities)
            }
            Replan::Join(switch) => {
                // Joins add parts without end, and the last authority to fail was not replaced.
                self.want(Replan::Repair);
                self.want(Replan::Rebalance);
                self.layout.lacks(&authorities, switch)
            }
        };
        if is_worthwhile {
            let (store, layout) = (self.store.clone(), self.layout.clone());
            let work = Repartition { replan, store, layout, authorities };
            self.planner.current = Some(replan);
            if self.planner.is_deferred {
                self.planner.to_compute = Some(work);
            } else {
                self.planner.computed = Some(work.compute());
            }
        }
        None
    }

    fn accept(&mut self, Repartitioned { asked, next }: Repartitioned) -> Option<Layout> {
        let authorities = Authorities::of(&self.network, &self.down);
        self.planner.current = None;
        if !asked.is_for(&self.store, &self.layout, &authorities) {
            self.want(asked.replan);
            return None;
        }
        self.planner.last_cut =
            (asked.replan == Replan::Rebalance).then_some((authorities, self.store.rules.churn));
        let mut next = next?;
        next.succeed(&asked.layout, &self.layout, &self.store);
        Some(next)
    }
}
