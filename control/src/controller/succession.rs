//! Which switches and hosts of a new network file are those of the old one.

use std::collections::BTreeSet;

use rules::SwitchId;
use rustc_hash::{FxHashMap, FxHashSet};
use text::Diagnostic;

use super::layout::Layout;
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

/// All that a network is wired of, in words.
fn parts(network: &Network, homes: &[Attachment]) -> Vec<String> {
    let place = |at: &Attachment| {
        let device = network.devices.get(at).map(|it| format!(", on {it}")).unwrap_or_default();
        format!("{} (port {}{device})", network.switch(at.switch).name, at.port)
    };
    let switches = network
        .present_switches()
        .map(|it| format!("the switch {}, as number {}", it.name, it.id.0));
    let links = network.links.iter().map(|link| {
        let [near, far] = link.ends.each_ref().map(place);
        format!("the link between {near} and {far}, of cost {}", link.cost)
    });
    let hosts = network.hosts.iter().zip(homes).map(|(host, home)| {
        let kind = if host.learning.is_some() { "port" } else { "host" };
        format!("the {kind} {} at {}", host.name, place(home))
    });
    switches.chain(links).chain(hosts).collect()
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

    /// What goes of `old`, and then what comes with `new`, in words.
    pub fn describe(&self, old: &Network, old_homes: &[Attachment], new: &Network) -> Vec<String> {
        let (before, after) = (parts(old, old_homes), parts(new, &self.homes));
        let only_in = |one: &[String], other: &[String], verb: &str| {
            let other = FxHashSet::from_iter(other);
            Vec::from_iter(
                one.iter().filter(|it| !other.contains(it)).map(|it| format!("{verb} {it}")),
            )
        };
        [only_in(&before, &after, "removes"), only_in(&after, &before, "adds")].concat()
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
