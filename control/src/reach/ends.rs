//! The listed hosts and the subnets of a network, each with its addresses and its ports.

use rules::access::{Family, Prefix, Ranges, groups, link_local, span_of};
use rules::{Field, FieldMatch, Match};
use rustc_hash::{FxHashMap, FxHashSet};
use text::Diagnostic;

use crate::Network;
use crate::network::{SubnetId, full_length, unknown};
use crate::network_file::{Vocabulary, access_hosts, prefix};

/// A listed host, or the hosts that are learnt in a subnet, or some of either's addresses or ports.
#[derive(Clone)]
pub(super) struct End {
    pub name: String,
    pub subnet: Option<SubnetId>,
    /// By family.
    pub addresses: [Ranges; 2],
    /// The position of each of its hosts or ports, and its packets there.
    pub entrances: Vec<(usize, Match)>,
}

/// The addresses of some prefixes, by family.
fn of_prefixes(prefixes: impl IntoIterator<Item = Prefix>) -> [Ranges; 2] {
    let mut spans = [Vec::new(), Vec::new()];
    prefixes.into_iter().for_each(|it| spans[Family::of(it.0) as usize].push(span_of(it)));
    spans.map(Ranges::from)
}

pub(super) fn union<'a>(sets: impl Iterator<Item = &'a [Ranges; 2]> + Clone) -> [Ranges; 2] {
    [0, 1].map(|family| sets.clone().flat_map(|it| it[family].spans()).collect())
}

fn unspecified() -> [Ranges; 2] {
    [(); 2].map(|()| Ranges::of([0]))
}

/// The source addresses that any host may use.
pub(super) fn anonymous() -> [Ranges; 2] {
    union([of_prefixes(link_local()), unspecified()].iter())
}

/// The addresses that stand for many hosts, for none, or for the fabric.
fn of_no_host(network: &Network) -> [Ranges; 2] {
    let (mut spans, is_routed) = ([Vec::new(), Vec::new()], !network.subnets.is_empty());
    for &(gateway, length) in network.subnets.iter().flat_map(|it| &it.gateways) {
        let (family, (first, last)) = (Family::of(gateway), span_of((gateway, length)));
        let own = span_of((gateway, full_length(gateway)));
        let has_spare = last - first > 1;
        let ends =
            [has_spare.then_some(first), (has_spare && family == Family::V4).then_some(last)];
        spans[family as usize].extend(ends.into_iter().flatten().map(|it| (it, it)).chain([own]));
    }
    let loopback = ["127.0.0.0/8", "::1"].into_iter().filter(|_| is_routed).filter_map(prefix);
    let others = of_prefixes(groups().chain(loopback));
    union([spans.map(Ranges::from), others, unspecified()].iter())
}

/// A subnet's hosts send the tag that it has at their port, or none.
fn as_sent((position, entrance): (usize, Match)) -> (usize, Match) {
    let tag = entrance.get(Field::Vlan).as_exact().unwrap_or(0);
    (position, entrance.with(Field::Vlan, FieldMatch::exact(tag)))
}

impl End {
    /// The part of it that has some of these addresses, which are called `name`.
    fn within(&self, addresses: &[Ranges; 2], name: &str) -> Option<Self> {
        (0..2).any(|it| self.addresses[it].intersects(&addresses[it])).then_some(())?;
        let both = [0, 1].map(|family| self.addresses[family].intersection(&addresses[family]));
        let name = match both == self.addresses {
            true => self.name.clone(),
            false => format!("{} ({name})", self.name),
        };
        Some(Self { name, addresses: both, ..self.clone() })
    }

    /// The part of it at some ports, which are called `name`.
    fn at(&self, is_there: impl Fn(usize) -> bool, name: &str, network: &Network) -> Option<Self> {
        let entrances = Vec::from_iter(self.entrances.iter().filter(|it| is_there(it.0)).cloned());
        let name = match network.hosts[entrances.first()?.0].learning {
            Some(_) => format!("{} ({name})", self.name),
            None => self.name.clone(),
        };
        Some(Self { name, entrances, ..self.clone() })
    }
}

/// All ends of a network, and the names for them.
pub(super) struct Ends<'a> {
    pub network: &'a Network,
    pub vocabulary: &'a Vocabulary,
    /// No two have an address in common, unless they are uplinks that share a route.
    pub all: Vec<End>,
    pub positions: FxHashMap<String, usize>,
}

impl<'a> Ends<'a> {
    pub fn of(network: &'a Network, vocabulary: &'a Vocabulary) -> Self {
        let (hosts, nobodys) = (access_hosts(network, &Default::default()), of_no_host(network));
        let listed = network.hosts.iter().enumerate().filter(|it| it.1.learning.is_none());
        let listed = listed.map(|(position, host)| {
            let (subnet, entrance) =
                (network.subnet_of(host), (position, network.entrance(position)));
            End {
                name: host.name.clone(),
                subnet,
                addresses: Family::BOTH
                    .map(|it| hosts.addresses(position, it).minus(&nobodys[it as usize])),
                entrances: vec![if subnet.is_some() { as_sent(entrance) } else { entrance }],
            }
        });
        let free = Family::BOTH.map(|it| hosts.learnt(it).minus(&nobodys[it as usize]));
        let learnt = network.subnet_ids().map(|id| {
            let (subnet, own) = (network.subnet(id), of_prefixes(network.subnet(id).prefixes()));
            End {
                name: subnet.name.clone(),
                subnet: Some(id),
                addresses: [0, 1].map(|it| own[it].intersection(&free[it])),
                entrances: network.entrances(id).map(as_sent).collect(),
            }
        });
        // No host is learnt in a subnet that has no port.
        let all = Vec::from_iter(listed.chain(learnt.filter(|it| !it.entrances.is_empty())));
        let positions = all.iter().map(|end| end.name.clone()).zip(0..).collect();
        Self { network, vocabulary, all, positions }
    }

    /// By position, the source addresses that may get past each host's or port's check. A few more may be among them.
    pub fn sources(&self) -> Vec<[Ranges; 2]> {
        let (network, everything) = (self.network, Family::BOTH.map(Family::everything));
        if network.subnets.is_empty() {
            return vec![everything; network.hosts.len()];
        }
        let inner = of_prefixes(network.subnets.iter().flat_map(|it| it.prefixes()));
        let outer = [0, 1].map(|it| everything[it].minus(&inner[it]));
        let anonymous = anonymous();
        let of = |(position, host): (usize, &crate::network::Host)| {
            let own = match (&host.learning, network.subnet_of(host)) {
                (Some(_), _) => of_prefixes(
                    network.subnets_of(position).flat_map(|id| network.subnet(id).prefixes()),
                ),
                (None, subnet) => {
                    let behind = of_prefixes(host.prefixes.iter().copied());
                    let behind = [0, 1].map(|it| behind[it].intersection(&outer[it]));
                    let own = &self.all[self.positions[&host.name]].addresses;
                    union([own, if subnet.is_some() { &behind } else { &outer }].into_iter())
                }
            };
            union([&own, &anonymous].into_iter())
        };
        network.hosts.iter().enumerate().map(of).collect()
    }

    /// The ends, or the parts of them, that one name stands for, unless it is a group's.
    pub fn named(&self, name: &str) -> Result<Vec<End>, Diagnostic> {
        let network = self.network;
        let among = |addresses: [Ranges; 2]| {
            self.all.iter().filter_map(|end| end.within(&addresses, name)).collect()
        };
        let at = |is_there: &dyn Fn(usize) -> bool| {
            self.all.iter().filter_map(|end| end.at(is_there, name, network)).collect()
        };
        Ok(if let Some(subnet) = network.subnets.iter().find(|it| it.name == name) {
            among(of_prefixes(subnet.prefixes()))
        } else if let Some(&position) = self.positions.get(name) {
            vec![self.all[position].clone()]
        } else if name == "any" {
            self.all.clone()
        } else if let Some(prefix) = prefix(name) {
            among(of_prefixes([prefix]))
        } else if let Ok(port) = network.find_host(name) {
            at(&|position| position == port)
        } else if let Ok(switch) = network.find_switch(name) {
            at(&|position| network.hosts[position].at.switch == switch)
        } else {
            let mut groups = Vec::from_iter(self.vocabulary.groups.keys());
            groups.sort_unstable();
            let known = network.subnets.iter().map(|it| &it.name).chain(groups);
            let known = known.chain(network.hosts.iter().map(|it| &it.name));
            return Err(unknown("host, subnet or group", name, known.map(String::as_str)));
        })
    }

    /// The ends that some names stand for, with commas between them.
    pub fn select(&self, names: &str) -> Result<Vec<End>, Diagnostic> {
        let (mut chosen, mut seen) = (Vec::new(), FxHashSet::default());
        for name in names.split(',').map(str::trim) {
            let members = self.vocabulary.members(name).into_iter().map(|it| self.named(it));
            let ends = members.collect::<Result<Vec<_>, _>>()?.concat();
            if ends.is_empty() && name != "any" {
                return Err(self.nobody(name));
            }
            chosen.extend(ends.into_iter().filter(|end| seen.insert(end.name.clone())));
        }
        Ok(chosen)
    }

    /// Why a name stands for no end.
    fn nobody(&self, name: &str) -> Diagnostic {
        let holder = prefix(name).and_then(|(address, _)| {
            self.network
                .subnets
                .iter()
                .find_map(|it| Some((it, it.gateway_of(address)?.0 == address)))
        });
        match holder {
            Some((subnet, true)) => {
                Diagnostic::new(format!("{name} is the gateway of `{}`, and no host", subnet.name))
                    .help("`detent trace` shows what becomes of a packet for it")
            }
            _ if prefix(name).is_some() => {
                Diagnostic::new(format!("no host can have an address of `{name}`"))
                    .help("name a host's address or route, or one that a subnet's ports can learn")
            }
            _ => Diagnostic::new(format!("no host can be in `{name}`"))
                .help("give it a `[[host]]` or a `[[port]]`"),
        }
    }
}
