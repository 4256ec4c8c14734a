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
        if !std::mem::replace(&mut self.network.switches[Network::index(switch)].authority, true) {
            self.promoted.insert(switch);
        }
        self.want(Replan::Join(switch));
    }

    pub(super) fn has_nothing_to_move(&self) -> bool {
        matches!(self.transition, Transition::None)
            && self.replans.is_empty()
            && self.hellos.is_empty()
            && self.sessions.are_current(&self.down)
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
            Transition::None => {
                while let Some(replan) = self.replans.pop_front() {
                    if let Some(next) = self.plan(replan) {
                        self.transition = Transition::Preparing(next);
                        return true;
                    }
                }
                return false;
            }
            // A switch that is only out of reach would draw packets for ranges that it never got.
            Transition::Preparing(next) if self.relies_on_absent(&next) => {
                let holders: BTreeSet<_> =
                    next.0.into_iter().flat_map(|share| share.copies).collect();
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
        let mut holders = next.0.iter().flat_map(|share| &share.copies);
        holders.any(|&switch| self.is_down(switch) && !self.is_current(switch))
    }

    fn plan(&mut self, replan: Replan) -> Option<Layout> {
        let authorities = Authorities::of(&self.network, &self.down);
        if authorities.is_empty() {
            return None;
        }
        match replan {
            Replan::Rebalance => {
                self.layout.rebalanced(&self.store, &authorities, self.network.settings.imbalance)
            }
            Replan::Repair => self.layout.repaired(&authorities),
            Replan::Join(switch) => {
                // Joins add parts without end, and the last authority to fail was not replaced.
                self.want(Replan::Repair);
                self.want(Replan::Rebalance);
                self.layout.joined(&self.store, &authorities, switch)
            }
        }
    }
}
