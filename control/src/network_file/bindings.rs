//! Modules that hold only where packets come in, or only where they go out, as a router's lists do.
//!
//! Each rule is narrowed to its module's places. Neighbouring modules whose places differ then share one pass, so a
//! network may have a list on every port, and a packet still meets only two.

use std::collections::BTreeMap;
use std::sync::Arc;

use rules::access::{Family, Prefix, Ranges, flooded_groups, link_local, span_of};
use rules::{Action, Field, FieldMatch, Match, Module, Priority, Rule, SwitchId};
use rustc_hash::{FxHashMap, FxHashSet};
use text::{Diagnostic, Source};

use super::schema::{self, Text, at};
use crate::network::{Network, SubnetId, holds, masked, unknown};

type Result<T> = std::result::Result<T, Diagnostic>;

/// The name of a bound module's last rule.
const ELSEWHERE: &str = "no list is bound here";

/// The packets that meet one list.
pub(super) enum Binding {
    /// Those that enter the network in these boxes.
    In(Vec<Match>),
    /// Those whose destination's longest prefix is one of these.
    Out(Vec<Prefix>),
}

#[derive(Clone, Copy)]
enum Place {
    Switch(SwitchId),
    Host(usize),
    Subnet(SubnetId),
}

fn normal((address, length): Prefix) -> Prefix {
    (masked(address, length), length)
}

impl Network {
    /// Whether a module holds only at some places, so that no file can stand for it.
    pub fn is_bound(module: &Module) -> bool {
        module.rules.last().is_some_and(|rule| rule.name.as_deref() == Some(ELSEWHERE))
    }

    /// The packets that enter at the host or port in this position.
    pub(crate) fn entrance(&self, host: usize) -> Match {
        let at = self.hosts[host].at;
        let switch = Match::any().with(Field::InSwitch, FieldMatch::exact(at.switch.0.into()));
        switch.with(Field::InPort, FieldMatch::exact(at.port.0.into()))
    }

    /// The position of each port that carries a subnet, and the subnet's packets there.
    pub(crate) fn entrances(&self, id: SubnetId) -> impl Iterator<Item = (usize, Match)> {
        self.hosts.iter().enumerate().filter_map(move |(position, host)| {
            let learning = host.learning.as_ref()?;
            let tag = match self.subnet(id).vlan {
                Some(vlan) if learning.tagged.iter().any(|it| it.0 == id) => {
                    FieldMatch::exact(rules::space::VLAN_PRESENT | u128::from(vlan))
                }
                _ if learning.untagged != Some(id) => return None,
                _ if learning.tagged.is_empty() => FieldMatch::any(Field::Vlan),
                // A tag with no ID only gives a priority.
                _ => FieldMatch::masked(Field::Vlan, 0, 0xfff),
            };
            Some((position, self.entrance(position).with(Field::Vlan, tag)))
        })
    }
}

/// The places that a file's modules may name.
pub(super) struct Places(FxHashMap<String, Place>);

impl Places {
    pub fn of(network: &Network) -> Self {
        let switches = network.switches.iter().map(|it| (it.name.clone(), Place::Switch(it.id)));
        let hosts =
            network.hosts.iter().zip(0..).map(|(it, at)| (it.name.clone(), Place::Host(at)));
        let subnets = network
            .subnets
            .iter()
            .zip(0..)
            .map(|(it, id)| (it.name.clone(), Place::Subnet(SubnetId(id))));
        Self(switches.chain(hosts).chain(subnets).collect())
    }

    fn find(&self, name: &str) -> Result<Place> {
        self.0.get(name).copied().ok_or_else(|| {
            let mut names = Vec::from_iter(self.0.keys().map(String::as_str));
            names.sort_unstable();
            unknown("switch, host, port or subnet", name, names.into_iter())
        })
    }

    /// Where a module holds; `None` for everywhere.
    pub fn binding(
        &self,
        source: &Source,
        entry: &schema::Module,
        network: &Network,
    ) -> Result<Option<Binding>> {
        let (list, is_in) = match (&entry.r#in, &entry.out) {
            (None, None) => return Ok(None),
            (Some(list), None) => (list, true),
            (None, Some(list)) => (list, false),
            (Some(_), Some(list)) => {
                let error = at(source, list).error("a module has either `in` or `out`");
                return Err(error.help("write two modules, which may name the same file"));
            }
        };
        if entry.access.is_some() {
            let error = at(source, list).error("sentences cannot be bound to places");
            return Err(error.help("name the hosts or subnets in the sentences themselves"));
        } else if list.get_ref().is_empty() {
            let error = at(source, list).error("no packet would meet this module");
            return Err(error.help("name its places; without this line it holds everywhere"));
        }
        let (mut boxes, mut prefixes) = (Vec::new(), Vec::new());
        let mut add = |name: &Text| -> Result<()> {
            match self.find(name.get_ref())? {
                place if is_in => boxes.extend(incoming(place, network)),
                place => prefixes.extend(outgoing(place, network)?.into_iter().map(normal)),
            }
            Ok(())
        };
        list.get_ref()
            .iter()
            .try_for_each(|name| add(name).map_err(|error| error.at(at(source, name))))?;
        prefixes.sort_unstable();
        prefixes.dedup();
        Ok(Some(if is_in { Binding::In(boxes) } else { Binding::Out(prefixes) }))
    }
}

/// The positions of the listed hosts in a subnet.
fn listed(id: SubnetId, network: &Network) -> impl Iterator<Item = usize> {
    let is_within =
        move |own: &Prefix| network.subnet(id).prefixes().any(|prefix| holds(prefix, own.0));
    (0..network.hosts.len())
        .filter(move |&at| network.hosts[at].prefixes.first().is_some_and(is_within))
}

fn incoming(place: Place, network: &Network) -> Vec<Match> {
    match place {
        Place::Switch(id) => {
            vec![Match::any().with(Field::InSwitch, FieldMatch::exact(id.0.into()))]
        }
        Place::Host(host) => vec![network.entrance(host)],
        Place::Subnet(id) => {
            let hosts = listed(id, network).map(|host| network.entrance(host));
            network.entrances(id).map(|it| it.1).chain(hosts).collect()
        }
    }
}

fn outgoing(place: Place, network: &Network) -> Result<Vec<Prefix>> {
    let (hosts, mut prefixes): (Vec<_>, Vec<_>) = match place {
        Place::Switch(id) => {
            (network.hosts.iter().filter(|host| host.at.switch == id).collect(), Vec::new())
        }
        Place::Host(host) => (vec![&network.hosts[host]], Vec::new()),
        Place::Subnet(id) => (
            listed(id, network).map(|host| &network.hosts[host]).collect(),
            network.subnet(id).prefixes().collect(),
        ),
    };
    for host in hosts {
        if host.learning.is_some() {
            let message = format!(
                "no rule can tell which packets leave by `{}`, whose hosts are learnt",
                host.name
            );
            return Err(Diagnostic::new(message).help("name its subnet"));
        }
        prefixes.extend(&host.prefixes);
    }
    Ok(prefixes)
}

/// The boxes of packets to some prefixes, by their lengths. Neighbours are joined.
fn destinations(prefixes: impl IntoIterator<Item = Prefix>) -> Vec<(u8, Match)> {
    let mut spans = BTreeMap::<(u8, bool), Vec<_>>::new();
    for prefix in prefixes {
        spans.entry((prefix.1, prefix.0.is_ipv6())).or_default().push(span_of(prefix));
    }
    let boxes = |((length, is_ipv6), spans): ((u8, bool), Vec<_>)| {
        let family = Family::BOTH[usize::from(is_ipv6)];
        Vec::from_iter(
            Ranges::from(spans)
                .sides()
                .map(|side| (length, family.packets().with(family.destination(), side))),
        )
    };
    spans.into_iter().flat_map(boxes).collect()
}

/// Lists of one direction whose places differ.
pub(super) struct SharedPass {
    /// Its position among the policy's modules.
    pub position: usize,
    /// Each with its boxes. Of those that hold a packet, the one with the highest number counts.
    lists: Vec<(Module, Vec<(u8, Match)>)>,
    entrances: FxHashMap<u128, Vec<Match>>,
    prefixes: FxHashSet<Prefix>,
    is_in: bool,
    /// False after one of a file's several tables, or a list that may rewrite a packet into the places of a later one.
    is_open: bool,
}

impl SharedPass {
    pub fn new(position: usize, binding: &Binding, is_open: bool) -> Self {
        let (lists, entrances, prefixes) = Default::default();
        Self {
            position,
            lists,
            entrances,
            prefixes,
            is_in: matches!(binding, Binding::In(_)),
            is_open,
        }
    }

    /// Whether no packet would meet both a list with this binding and one of these.
    pub fn admits(&self, binding: &Binding) -> bool {
        let is_taken = |own: &Match| {
            let others = self.entrances.get(&own.get(Field::InSwitch).low);
            others.is_some_and(|others| others.iter().any(|other| other.intersects(own)))
        };
        self.is_open
            && match binding {
                Binding::In(boxes) => self.is_in && !boxes.iter().any(is_taken),
                Binding::Out(all) => {
                    !self.is_in && !all.iter().any(|it| self.prefixes.contains(it))
                }
            }
    }

    /// Takes a list, and returns the most rules that it will come to.
    pub fn add(&mut self, list: Module, binding: &Binding) -> usize {
        self.is_open &= !list.rules.iter().any(|rule| rule.action.program().writes_bytes());
        let boxes: Vec<_> = match binding {
            Binding::In(boxes) => {
                for own in boxes {
                    self.entrances
                        .entry(own.get(Field::InSwitch).low)
                        .or_default()
                        .push(own.clone());
                }
                boxes.iter().map(|own| (0, own.clone())).collect()
            }
            Binding::Out(prefixes) => {
                self.prefixes.extend(prefixes);
                destinations(prefixes.iter().copied())
            }
        };
        let count = list.rules.len().saturating_mul(boxes.len());
        self.lists.push((list, boxes));
        count
    }

    /// The prefixes that lie within a list's, but lead elsewhere.
    fn gaps(&self, network: &Network) -> impl Iterator<Item = Prefix> {
        let lengths = FxHashSet::from_iter(self.prefixes.iter().map(|it| it.1));
        let routes = network.hosts.iter().flat_map(|host| host.prefixes.iter().copied());
        let all =
            routes.chain(network.subnets.iter().flat_map(|it| it.prefixes())).chain(link_local());
        all.map(normal).filter(move |&(address, length)| {
            let is_within =
                |&outer: &u8| outer < length && self.prefixes.contains(&normal((address, outer)));
            !self.prefixes.contains(&(address, length)) && lengths.iter().any(is_within)
        })
    }

    /// The module of all its lists, each of which must end in a rule for every packet.
    pub fn finish(self, network: &Network) -> Module {
        let passes = |pattern, rank: u8| Rule::new(pattern, Priority(rank.into()), Action::Next);
        let mut rules = Vec::new();
        if !self.is_in {
            rules.extend(flooded_groups().map(|pattern| passes(pattern, u8::MAX)));
            rules.extend(
                destinations(self.gaps(network)).into_iter().map(|(length, to)| passes(to, length)),
            );
        }
        for (list, boxes) in &self.lists {
            let (name, ranking) = (Arc::<str>::from(&*list.name), list.ranking());
            for (rank, within) in boxes {
                let narrowed = |rule: &Rule| {
                    let (pattern, priority) =
                        (rule.pattern.intersect(within)?, Priority((*rank).into()));
                    let name = rule.name.clone().or_else(|| Some(name.clone()));
                    Some(Rule {
                        pattern,
                        priority,
                        name,
                        action: rule.action.clone(),
                        line: rule.line,
                    })
                };
                rules.extend(
                    ranking.iter().filter_map(|&index| narrowed(&list.rules[index as usize])),
                );
            }
        }
        rules.push(Rule { name: Some(ELSEWHERE.into()), ..passes(Match::any(), 0) });
        let names = Vec::from_iter(self.lists.iter().map(|it| &*it.0.name));
        let name = match names[..] {
            [first, _, _, _, ..] => format!("{first} and {} more", names.len() - 1),
            _ => names.join("+"),
        };
        Module::new(self.lists[0].0.id, name, rules)
    }
}
