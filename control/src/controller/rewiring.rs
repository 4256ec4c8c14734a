//! Switches, hosts and links that come and go while the network runs.

use super::desired::Controller;
use super::succession::Succession;
use super::transition::{Replan, Transition};
use crate::network::Wiring;

impl Controller {
    /// What is plugged in where, and by which numbers.
    pub fn wiring(&self) -> Wiring {
        Wiring::with_homes(&self.network, self.locations.homes.iter().copied())
    }

    /// Whether that has changed since the last call.
    pub fn take_rewired(&mut self) -> bool {
        std::mem::take(&mut self.is_rewired)
    }

    /// Makes room for the switches that the network now has. One that is new counts as down until it
    /// says hello, so that nothing waits for it, and one that is gone does for good.
    pub(super) fn follow_wiring(&mut self, succession: &Succession) {
        let (count, Succession { added, removed, .. }) = (self.network.switches.len(), succession);
        (self.switches, self.is_rewired) = (Self::addresses(&self.network), true);
        self.sessions.grow(count);
        self.keys.rewire(count, removed);
        self.down.extend(added.union(removed));
        self.down.extend(self.network.switches.iter().filter(|it| it.is_vacant()).map(|it| it.id));
        removed.iter().for_each(|&switch| self.dynamic_rules.forget(switch));
        self.hellos.retain(|(switch, _)| !removed.contains(switch));
        if removed.is_empty() {
            return;
        }
        if matches!(self.transition, Transition::Preparing(_)) {
            (self.transition, self.planner.last_cut) = (Transition::None, None);
            let authorities = self.network.switches.iter().filter(|it| it.authority);
            let joins = Vec::from_iter(authorities.map(|it| Replan::Join(it.id)));
            joins.into_iter().for_each(|join| self.want(join));
        }
        let layouts = std::iter::once(&mut self.layout).chain(self.transition.layout_mut());
        for share in layouts.flat_map(|layout| &mut layout.0) {
            share.copies.retain(|copy| !removed.contains(copy));
        }
    }
}
