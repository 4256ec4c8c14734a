//! Switches, hosts and links that come and go while the network runs.

use std::collections::BTreeSet;

use rules::SwitchId;
use rustc_hash::{FxHashMap, FxHashSet};
use text::Diagnostic;

use super::desired::Controller;
use super::layout::Layout;
use super::transition::{Replan, Transition};
use crate::Network;
use crate::network::{Attachment, Wiring};

/// How the wiring of a file follows from the one in force.
pub(super) struct Succession {
    /// Where the file puts each host.
    pub homes: Vec<Attachment>,
    /// Each host's position so far, unless it is new or the file has moved it.
    pub origins: Vec<Option<usize>>,
    /// Whether anything is plugged in differently.
    pub is_rewired: bool,
    pub added: BTreeSet<SwitchId>,
    pub removed: BTreeSet<SwitchId>,
}

impl Succession {
    pub fn between(old: &Network, old_homes: &[Attachment], new: &Network) -> Self {
        let known = old.hosts.iter().zip(old_homes).enumerate();
        let known = FxHashMap::from_iter(known.map(|(at, (it, home))| ((&*it.name, *home), at)));
        let only_in = |one: &Network, other: &Network| {
            let same = |id| other.switches.get(Network::index(id)).map(|it| &it.name);
            let own = one.present_switches().filter(|it| same(it.id) != Some(&it.name));
            own.map(|it| it.id).collect()
        };
        Self {
            homes: new.hosts.iter().map(|host| host.at).collect(),
            origins: new.hosts.iter().map(|it| known.get(&(&*it.name, it.at)).copied()).collect(),
            is_rewired: Wiring::with_homes(old, old_homes.iter().copied()) != Wiring::of(new),
            added: only_in(new, old),
            removed: only_in(old, new),
        }
    }

    /// Where each host will be: where it is in `old`, if that port stays.
    pub fn places<'a>(&'a self, old: &'a Network) -> impl Iterator<Item = Attachment> + 'a {
        let ports = self.is_rewired.then(|| FxHashSet::from_iter(&self.homes));
        self.origins.iter().zip(&self.homes).map(move |(origin, &home)| {
            let at = origin.and_then(|origin| old.hosts.get(origin)).map(|host| host.at);
            at.filter(|at| ports.as_ref().is_none_or(|all| all.contains(at))).unwrap_or(home)
        })
    }

    /// Refuses a network that has been read by other numbers, or without which misses would be lost.
    pub fn check(&self, old: &Network, new: &Network, layout: &Layout) -> Result<(), Diagnostic> {
        let mut renumbered = self.added.iter().map(|&id| &new.switch(id).name);
        if new.switches.len() < old.switches.len()
            || renumbered.any(|it| old.find_switch(it).is_ok())
        {
            return Err(Diagnostic::new("the change gives switches other numbers")
                .note("nothing was applied"));
        }
        let mut holders = layout.0.iter().map(|share| &share.copies);
        let stranded = holders.find(|copies| copies.iter().all(|it| self.removed.contains(it)));
        let Some(&last) = stranded.and_then(|copies| copies.first()) else { return Ok(()) };
        let name = &old.switch(last).name;
        Err(Diagnostic::new(format!("`{name}` holds the last copy of some rules"))
            .note("nothing was applied")
            .help(
                "first apply a file in which another switch is the authority, and then remove it",
            ))
    }
}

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
