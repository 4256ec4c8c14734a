//! Which packets are from a party, and which hosts it stands for.

use std::cell::OnceCell;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::hosts::{Hosts, Port, Roaming};
use super::ranges::{Addresses, Family, Ranges};
use super::sentences::{Party, Sentences};
use crate::Key;

/// The packets that enter by some ports with some source addresses.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Origin {
    /// `None` for any port.
    pub ports: Option<Ranges>,
    pub addresses: Addresses,
}

/// The packets that are from a party.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Senders {
    /// Single hosts in the order of their ports, each with the addresses that are believed there.
    pub pinned: Vec<(u128, Addresses)>,
    pub others: Vec<Origin>,
    /// The ports whose frames count even if they are not IP. `None` for any port.
    pub frames: Option<Ranges>,
}

impl Senders {
    pub fn origins(&self) -> impl Iterator<Item = Origin> + '_ {
        let pinned = self.pinned.iter().map(|(port, addresses)| Origin {
            ports: Some(Ranges::of([*port])),
            addresses: addresses.clone(),
        });
        pinned.chain(self.others.iter().cloned())
    }

    pub fn sent(&self, key: &Key) -> bool {
        let port = Port::of(key).number();
        let is_there = |ports: &Option<Ranges>| ports.as_ref().is_none_or(|it| it.contains(port));
        let Some(family) = Family::of_key(key) else { return is_there(&self.frames) };
        let has_source = |all: &Addresses| all[family].contains(key.get(family.source()));
        let pinned = &self.pinned[self.pinned.partition_point(|it| it.0 < port)..];
        pinned.iter().take_while(|it| it.0 == port).any(|it| has_source(&it.1))
            || self.others.iter().any(|it| is_there(&it.ports) && has_source(&it.addresses))
    }
}

/// The copies of a flood that are for a party.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Receivers {
    /// The ports of its hosts, by the family of the flood, and then for frames that are not IP.
    pub ports: [Ranges; 3],
    /// A flood to one of these addresses is for it wherever it goes.
    pub addresses: Addresses,
}

impl Receivers {
    /// Whether a flood is for it by its address, wherever it goes.
    pub fn is_named_by(&self, key: &Key, family: Option<Family>) -> bool {
        family.is_some_and(|it| self.addresses[it].contains(key.get(it.destination())))
    }

    pub fn ports(&self, family: Option<Family>) -> &Ranges {
        &self.ports[family.map_or(2, |family| family as usize)]
    }
}

/// A party's sets, each made when it is first needed. Pairs are for "may not", then for "may".
#[derive(Default)]
struct Sets {
    addresses: OnceCell<Addresses>,
    senders: [OnceCell<Rc<Senders>>; 2],
    receivers: [OnceCell<Receivers>; 2],
}

/// The sets of a module's parties.
pub(super) struct Parties<'a> {
    hosts: &'a Hosts,
    parties: &'a [Party],
    sets: Vec<Sets>,
    /// The source addresses that say nothing of who sent a packet.
    anonymous: Addresses,
}

impl<'a> Parties<'a> {
    pub fn new(sentences: &'a Sentences) -> Self {
        let (hosts, parties) = (&*sentences.hosts, &sentences.parties[..]);
        let anonymous = Addresses::from_fn(|it| hosts.link_local[it].union(&Ranges::of([0])));
        Self { hosts, parties, sets: parties.iter().map(|_| Sets::default()).collect(), anonymous }
    }

    fn delivered(&self, hosts: impl Iterator<Item = usize> + Clone) -> Addresses {
        Addresses::union(hosts.map(|host| &self.hosts.delivered[host]))
    }

    /// The addresses that a party names, with those of some hosts.
    fn with_named(party: &Party, of_hosts: Addresses) -> Addresses {
        if party.prefixes.is_empty() {
            return of_hosts;
        }
        Addresses::union([of_hosts, Addresses::of(&party.prefixes)].iter())
    }

    /// The addresses that it names, and those that are delivered to the hosts that it names.
    pub fn addresses(&self, party: usize) -> &Addresses {
        self.sets[party].addresses.get_or_init(|| match &self.parties[party] {
            Party { is_any: true, .. } => Addresses::everything(),
            party => Self::with_named(party, self.delivered(party.hosts.iter().copied())),
        })
    }

    /// By family, the hosts that have an address of their own among those that a party names.
    fn held(&self, party: &Party) -> [Vec<usize>; 2] {
        let named = Addresses::of(&party.prefixes);
        Family::BOTH.map(|family| self.hosts.within(family, &named[family]).collect())
    }

    pub fn senders(&self, party: usize, allows: bool) -> &Rc<Senders> {
        self.sets[party].senders[usize::from(allows)].get_or_init(|| {
            let mut senders = match &self.parties[party] {
                Party { is_any: true, .. } => Senders {
                    others: vec![Origin { ports: None, addresses: Addresses::everything() }],
                    ..Senders::default()
                },
                party if allows => self.certain_senders(party),
                party => self.possible_senders(party),
            };
            senders.others.retain(|origin| {
                !origin.addresses.is_empty() && !origin.ports.as_ref().is_some_and(Ranges::is_empty)
            });
            senders.into()
        })
    }

    /// For "may": a host is known by its port and its address together.
    fn certain_senders(&self, party: &Party) -> Senders {
        let sources = |host: usize| self.hosts.delivered[host].minus(&self.anonymous);
        let (mut pinned, mut others, mut mobile) = (Vec::new(), Vec::new(), Vec::new());
        for &position in &party.hosts {
            let host = &self.hosts.list[position];
            match host.roaming {
                Roaming::Never => pinned.push((host.port.number(), sources(position))),
                Roaming::WithinSwitch => others.push(Origin {
                    ports: Some(Ranges::from_iter([Port::all_of(host.port.0)])),
                    addresses: sources(position),
                }),
                Roaming::Anywhere => mobile.push(position),
            }
        }
        pinned.sort_by_key(|it| it.0);
        let mobile = self.delivered(mobile.into_iter()).minus(&self.anonymous);
        others.push(Origin { ports: None, addresses: Self::with_named(party, mobile) });
        others.extend(Family::BOTH.into_iter().zip(self.held(party)).map(|(family, held)| {
            Origin {
                ports: Some(self.hosts.ports(party.hosts.iter().copied().chain(held))),
                addresses: self.anonymous.only(family),
            }
        }));
        Senders { pinned, others, frames: Some(Ranges::default()) }
    }

    /// For "may not": a host is known by its port or by its address.
    fn possible_senders(&self, party: &Party) -> Senders {
        let (named, held) = (party.hosts.iter().copied(), self.held(party).concat());
        let sources = self.delivered(named.clone()).minus(&self.anonymous);
        let at = |ports, addresses| Origin { ports: Some(ports), addresses };
        let mut others = vec![
            Origin { ports: None, addresses: Self::with_named(party, sources) },
            at(self.hosts.ports(named.clone()), Addresses::everything()),
            at(self.hosts.ports(held.iter().copied()), self.anonymous.clone()),
        ];
        others.extend(Family::BOTH.map(|family| {
            // A port that learns lets in no source outside its subnets.
            let lacks = |&host: &usize| {
                self.hosts.list[host].subnet.is_none()
                    && self.hosts.delivered[host][family].is_empty()
            };
            let ports = self.hosts.ports(held.iter().copied().filter(lacks));
            at(ports, Addresses::everything().only(family))
        }));
        Senders { pinned: Vec::new(), others, frames: Some(self.hosts.ports(named.chain(held))) }
    }

    pub fn receivers(&self, party: usize, allows: bool) -> &Receivers {
        self.sets[party].receivers[usize::from(allows)].get_or_init(|| {
            let party = &self.parties[party];
            if party.is_any {
                let all = self.hosts.all_ports();
                let ports = [all.clone(), all.clone(), all];
                return Receivers { ports, addresses: Addresses::everything() };
            }
            let held = self.held(party);
            let with = |held: &[usize]| self.hosts.ports(party.hosts.iter().chain(held).copied());
            let ports = if allows {
                [with(&held[0]), with(&held[1]), Ranges::default()]
            } else {
                let all = with(&held.concat());
                [all.clone(), all.clone(), all]
            };
            Receivers { ports, addresses: Addresses::of(&party.prefixes) }
        })
    }
}
