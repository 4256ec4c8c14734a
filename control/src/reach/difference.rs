//! The packets that two network files treat differently, host by host, whatever numbers their ports have.

use rules::access::Family;
use rules::diff::{Change, Comparison, TooLarge, witness};
use rules::space::ct::{self, ESTABLISHED, INVALID, NEW, RELATED, REPLY};
use rules::{Action, ConnectionState, Field, FieldMatch, Match, Policy, Target};
use rustc_hash::FxHashMap;

use super::local::Localiser;
use crate::Network;

/// How one network differs from another.
#[derive(Debug, Default)]
pub struct NetworkDifference {
    /// Hosts and ports of both, in sets whose packets change alike, each with those changes.
    pub packets: Vec<(Vec<String>, Vec<Change>)>,
    /// What else bears on packets, and is not compared packet by packet.
    pub others: Vec<String>,
}

/// The user's modules and the hosts', with every host called by its name.
fn policy(network: &Network) -> Policy {
    let mut policy = network.policy.clone();
    policy.modules.extend(network.full_policy().modules.pop());
    let names = FxHashMap::from_iter(
        network.hosts.iter().filter_map(|it| Some((Target::Address(it.ipv4()?), &it.name))),
    );
    let name = |target: &Target| {
        names.get(target).map_or(target.clone(), |name| Target::Name(name.as_str().into()))
    };
    for module in &mut policy.modules {
        for rule in &mut module.rules {
            let end = match rule.action.end() {
                // The fabric finds a subnet's hosts, which to the policy is all one.
                _ if module.id == Network::HOSTS_MODULE && !network.subnets.is_empty() => {
                    Action::Next
                }
                Action::Forward(to) => Action::Forward(name(to)),
                end => end.clone(),
            };
            rule.action = Action::list(rule.action.program().map_targets(name), end);
        }
    }
    policy
}

/// Joins the changes of IP packets that differ only in `ct_state`, most of whose values no packet has.
fn by_real_states(changes: Vec<Change>) -> Vec<Change> {
    /// Flags that are set and clear, the widest first. Each state has one of its own.
    const SIDES: [(u8, u8); 14] = [
        (0, 0),
        (0, ESTABLISHED),
        (0, REPLY),
        (0, ESTABLISHED | RELATED),
        (REPLY, 0),
        (ESTABLISHED, 0),
        (RELATED, 0),
        (NEW, 0),
        (ESTABLISHED, REPLY),
        (ESTABLISHED | REPLY, 0),
        (RELATED, REPLY),
        (RELATED | REPLY, 0),
        (INVALID, 0),
        (0, NEW | ESTABLISHED | RELATED | INVALID),
    ];
    // A bit for each state of IP packets that a side holds.
    let real = |side: FieldMatch| -> u8 {
        ConnectionState::within(side).fold(0u8, |all, state| all | (1u8 << state as u8)) & !1
    };
    let (mut all, mut places) = (Vec::new(), FxHashMap::default());
    let mut joined: Vec<(Change, u8)> = Vec::new();
    for mut change in changes {
        if !Family::BOTH.iter().any(|family| family.packets().contains(&change.packets)) {
            all.push(change);
            continue;
        }
        let states = real(change.packets.get(Field::CtState));
        change.packets.set(Field::CtState, FieldMatch::any(Field::CtState));
        let Change { packets, inner_tags, before, after, .. } = change.clone();
        let place: usize =
            *places.entry((packets, inner_tags, before, after)).or_insert(joined.len());
        if place == joined.len() {
            joined.push((change, 0));
        }
        joined[place].1 |= states;
    }
    for (change, mut left) in joined {
        for side in SIDES.map(|(set, clear)| ct::flags(set, clear)) {
            if real(side) & !left == 0 {
                left &= !real(side);
                let packets = change.packets.clone().with(Field::CtState, side);
                all.push(Change { packets, ..change.clone() });
            }
        }
    }
    all
}

/// Notes which names only one list has, and which have other values in the second.
fn compare<T: PartialEq>(kind: &str, [old, new]: [Vec<(&str, T)>; 2], notes: &mut Vec<String>) {
    let mut left = FxHashMap::from_iter(old.iter().map(|(name, value)| (*name, value)));
    for (name, value) in &new {
        match left.remove(name) {
            None => notes.push(format!("{kind} `{name}` is added")),
            Some(before) if before != value => notes.push(format!("{kind} `{name}` changes")),
            Some(_) => {}
        }
    }
    let gone = old.iter().filter(|it| left.contains_key(it.0));
    notes.extend(gone.map(|it| format!("{kind} `{}` is removed", it.0)));
}

impl NetworkDifference {
    /// Compares the packets of `within`. `limit` bounds the boxes for each set of hosts.
    pub fn between(
        old: &Network,
        new: &Network,
        within: &Match,
        limit: usize,
    ) -> Result<Self, TooLarge> {
        let (networks, mut difference) = ([old, new], Self::default());
        let hosts = networks.map(|network| {
            let subnet = |id| &network.subnet(id).name;
            Vec::from_iter(network.hosts.iter().map(|host| {
                let subnets = host.learning.as_ref().map(|it| {
                    (
                        it.untagged.map(subnet),
                        Vec::from_iter(it.tagged.iter().map(|it| subnet(it.0))),
                    )
                });
                (&*host.name, (&host.prefixes, subnets))
            }))
        });
        compare("the host or port", hosts, &mut difference.others);
        compare(
            "the subnet",
            networks.map(|it| it.subnets.iter().map(|it| (&*it.name, it)).collect()),
            &mut difference.others,
        );
        let grants = networks.map(|it| {
            it.dynamic
                .iter()
                .map(|(&id, grant)| (&*it.switch(id).name, grant.program.to_string()))
                .collect()
        });
        compare("the file of dynamic rules of", grants, &mut difference.others);

        let rules = networks.map(|network| Localiser::new(network, policy(network)));
        let positions = FxHashMap::from_iter(old.hosts.iter().map(|host| &host.name).zip(0..));
        let comparison = Comparison {
            within: within.clone(),
            limit,
            any_metadata: false,
            keeps_metadata: false,
            branches_rewrite: false,
        };
        let mut known = FxHashMap::default();
        for (position, host) in new.hosts.iter().enumerate() {
            let Some(&before) = positions.get(&host.name) else { continue };
            let case =
                [rules[0].select(&old.entrance(before)), rules[1].select(&new.entrance(position))];
            if !known.contains_key(&case) {
                let mut changes =
                    comparison.changes(&rules[0].policy(&case[0]), &rules[1].policy(&case[1]))?;
                changes.retain(|change| witness(&change.packets).is_some());
                let changes = by_real_states(changes);
                let place =
                    difference.packets.iter().position(|it| it.1 == changes).unwrap_or_else(|| {
                        difference.packets.push((Vec::new(), changes));
                        difference.packets.len() - 1
                    });
                known.insert(case.clone(), place);
            }
            difference.packets[known[&case]].0.push(host.name.clone());
        }
        difference.packets.retain(|it| !it.1.is_empty());
        Ok(difference)
    }
}
