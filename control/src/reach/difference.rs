//! The packets that two network files treat differently, host by host, whatever numbers their ports have.

use rules::access::{Family, Ranges};
use rules::diff::{Change, Comparison, TooLarge, witness};
use rules::{Action, FieldMatch, Key, Match, Policy, Target};
use rustc_hash::{FxHashMap, FxHashSet};

use super::access::Access;
use super::ends::{Ends, anonymous, union};
use super::gains::lost_and_gained;
use super::selection::{Selector, meets};
use super::states::by_real_states;
use crate::network_file::Vocabulary;
use crate::{Endpoint, Network};

/// How one network differs from another.
#[derive(Debug, Default)]
pub struct NetworkDifference {
    /// What could be reached, and no longer can.
    pub lost: Vec<Access>,
    /// The reverse.
    pub gained: Vec<Access>,
    /// The hosts and ports of both, in sets whose packets change alike.
    pub packets: Vec<HostChanges>,
    /// Whether those lack some hosts, since the boxes came to more than the limit.
    pub is_cut_short: bool,
    /// What else bears on packets, and is not compared packet by packet.
    pub others: Vec<String>,
}

/// Changes that are true of several hosts' packets, as far as their sources get past their ports.
#[derive(Debug)]
pub struct HostChanges {
    /// The names of the hosts and ports.
    pub from: Vec<String>,
    /// The changes.
    pub changes: Vec<Change>,
    /// The source addresses that the first may use.
    sources: [Ranges; 2],
}

impl HostChanges {
    /// A packet of one of its changes that the first of its hosts can send.
    pub fn witness(&self, change: &Change) -> Option<Key> {
        let (packets, key) = (&change.packets, witness(&change.packets)?);
        let is_checked = |it: &Family| self.sources[*it as usize] != it.everything();
        let Some(family) = Family::of_key(&key).filter(is_checked) else { return Some(key) };
        let (field, own) = (family.source(), &self.sources[family as usize]);
        let named = own.minus(&anonymous()[family as usize]);
        let mut sides =
            named.sides().chain(own.sides()).filter_map(|it| it.intersect(&packets.get(field)));
        // A subnet's first and last addresses are no host's, and its gateway tends to be beside one.
        let inner =
            |side: FieldMatch| side.first_from(side.low.midpoint(side.high)).unwrap_or(side.low);
        Some(sides.next().map_or(key, |side| key.with(field, inner(side))))
    }
}

/// The user's modules and the hosts', with every host called by its name. Where the fabric finds a subnet's hosts, all
/// that passes is alike.
fn policy(network: &Network) -> Policy {
    let mut policy = network.policy.clone();
    if network.subnets.is_empty() {
        policy.modules.extend(network.full_policy().modules.pop());
    }
    let names = FxHashMap::from_iter(
        network.hosts.iter().filter_map(|it| Some((Target::Address(it.ipv4()?), &it.name))),
    );
    let name = |target: &Target| {
        names.get(target).map_or(target.clone(), |name| Target::Name(name.as_str().into()))
    };
    let rules = policy.modules.iter_mut().flat_map(|module| &mut module.rules);
    for rule in rules.filter(|rule| rule.action.targets().next().is_some()) {
        let end = match rule.action.end() {
            Action::Forward(Target::Address(Endpoint::ROUTED)) => {
                Action::Goto(Network::HOSTS_MODULE)
            }
            Action::Forward(to) => Action::Forward(name(to)),
            end => end.clone(),
        };
        rule.action = Action::list(rule.action.program().map_targets(name), end);
    }
    policy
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

/// The hosts, ports, subnets and dynamic rules that are added, removed or changed.
fn other_changes(networks: [&Network; 2]) -> Vec<String> {
    let mut notes = Vec::new();
    let hosts = networks.map(|network| {
        let listed = network.hosts.iter().filter(|it| it.learning.is_none());
        listed.map(|host| (&*host.name, &host.prefixes)).collect()
    });
    compare("the host", hosts, &mut notes);
    let ports = networks.map(|network| {
        let subnet = |id| &network.subnet(id).name;
        Vec::from_iter(network.hosts.iter().filter_map(|host| {
            let learning = host.learning.as_ref()?;
            let tagged = FxHashSet::from_iter(learning.tagged.iter().map(|it| subnet(it.0)));
            Some((&*host.name, (learning.untagged.map(subnet), tagged, learning.max_hosts)))
        }))
    });
    compare("the port", ports, &mut notes);
    let subnets = networks.map(|it| it.subnets.iter().map(|it| (&*it.name, it)).collect());
    compare("the subnet", subnets, &mut notes);
    let grants = networks.map(|it| {
        let grants = it.dynamic.iter();
        grants.map(|(&id, grant)| (&*it.switch(id).name, grant.program.to_string())).collect()
    });
    compare("the file of dynamic rules of", grants, &mut notes);
    notes
}

/// The changes of the packets from each host and port that both networks have, and whether that was cut short at `limit` boxes.
fn by_hosts(
    ends: [&Ends; 2],
    within: &Match,
    limit: usize,
) -> Result<(Vec<HostChanges>, bool), TooLarge> {
    let ([old, new], sources) = (ends.map(|it| it.network), ends.map(Ends::sources));
    let rules = [old, new].map(|network| Selector::new(network, policy(network)));
    let positions = FxHashMap::from_iter(old.hosts.iter().map(|host| &host.name).zip(0..));
    let comparison = Comparison::of_whole_policies(within.clone(), limit);
    let (mut known, mut all) = (FxHashMap::default(), Vec::<HostChanges>::new());
    for (position, host) in new.hosts.iter().enumerate() {
        let Some(&before) = positions.get(&host.name) else { continue };
        let sources = union([&sources[0][before], &sources[1][position]].into_iter());
        let case = [
            rules[0].select(&old.entrance(before), &sources),
            rules[1].select(&new.entrance(position), &sources),
        ];
        if !known.contains_key(&case) {
            let [before, after] = [0, 1].map(|it| rules[it].policy(&case[it]));
            let mut changes = match comparison.changes(&before, &after) {
                Err(TooLarge::Boxes { .. }) => return Ok((all, true)),
                found => found?,
            };
            changes.retain(|change| witness(&change.packets).is_some());
            known.insert(case.clone(), by_real_states(changes));
        }
        let own = known[&case].iter().filter(|it| meets(&it.packets, Family::source, &sources));
        let (changes, name) = (Vec::from_iter(own.cloned()), host.name.clone());
        let is_too_many =
            all.iter().map(|it| it.changes.len()).sum::<usize>() + changes.len() > limit;
        match all.iter_mut().find(|it| it.changes == changes) {
            Some(alike) => alike.from.push(name),
            None if changes.is_empty() => {}
            None if is_too_many => {
                return Ok((all, true));
            }
            None => all.push(HostChanges { from: vec![name], changes, sources }),
        }
    }
    Ok((all, false))
}

impl NetworkDifference {
    /// Compares the packets of `within` in the old network and in the new. `limit` bounds the boxes, and those of each sender's access.
    pub fn between(
        networks: [(&Network, &Vocabulary); 2],
        within: &Match,
        limit: usize,
    ) -> Result<Self, TooLarge> {
        let words = [0, 1].map(|it| networks[it].1.with_services_of(networks[1 - it].1));
        let ends = [0, 1].map(|it| Ends::of(networks[it].0, &words[it]));
        let others = other_changes(networks.map(|it| it.0));
        let (packets, is_cut_short) = by_hosts(ends.each_ref(), within, limit)?;
        if packets.is_empty() && others.is_empty() && !is_cut_short {
            return Ok(Self::default());
        }
        let changed = FxHashSet::from_iter(packets.iter().flat_map(|it| &it.from).map(|it| &**it));
        let may_differ = |port: &str| is_cut_short || !others.is_empty() || changed.contains(port);
        let [lost, gained] = lost_and_gained(ends.each_ref(), may_differ, within, limit)?;
        Ok(Self { lost, gained, packets, is_cut_short, others })
    }
}
