//! Where hosts are, and which addresses are delivered to each.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use super::ranges::{Addresses, Family, Prefix, Ranges, Span, span_of};
use crate::{Field, FieldMatch, Key, PortId, SwitchId};

/// IPv4's and IPv6's link-local addresses.
pub(super) const LINK_LOCAL: [Prefix; 2] = [
    (IpAddr::V4(std::net::Ipv4Addr::new(169, 254, 0, 0)), 16),
    (IpAddr::V6(std::net::Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 0)), 10),
];

/// A port of a switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Port(pub SwitchId, pub PortId);

impl Port {
    /// Where a packet entered the network.
    pub(super) fn of(key: &Key) -> Self {
        Self(SwitchId(key.get(Field::InSwitch) as u16), PortId(key.get(Field::InPort) as u16))
    }

    /// Its number in a set of ports. No range of those spans two switches.
    pub(super) fn number(self) -> u128 {
        u128::from(self.0.0) << 32 | u128::from(self.1.0)
    }

    pub(super) fn numbered(number: u128) -> Self {
        Self(SwitchId((number >> 32) as u16), PortId(number as u16))
    }

    pub(super) fn all_of(switch: SwitchId) -> Span {
        (Self(switch, PortId(0)).number(), Self(switch, PortId(u16::MAX)).number())
    }

    /// The sides of a box for a range of ports.
    pub(super) fn sides((low, high): Span) -> [(Field, FieldMatch); 2] {
        let [first, last] = [low, high].map(Self::numbered);
        [
            (Field::InSwitch, FieldMatch::exact(first.0.0.into())),
            (Field::InPort, FieldMatch::range(first.1.0.into(), last.1.0.into())),
        ]
    }
}

/// Where a host's addresses are believed, beside its own port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Roaming {
    /// Nowhere.
    Never,
    /// At any port of its switch.
    WithinSwitch,
    /// Everywhere.
    Anywhere,
}

/// A host, as sentences see it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Host {
    /// Its name.
    pub name: Arc<str>,
    /// Where it is.
    pub port: Port,
    /// Where else it may be.
    pub roaming: Roaming,
    /// Its own addresses, at their full length, and the networks behind it.
    pub prefixes: Vec<Prefix>,
    /// If it stands for the hosts that are learnt at a port, the prefixes of their subnet.
    pub subnet: Option<Vec<Prefix>>,
}

/// The hosts of a network.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hosts {
    pub(super) list: Vec<Host>,
    /// The prefixes of all subnets, which lie behind no listed host.
    pub(super) subnets: Vec<Prefix>,
    /// For each, the addresses whose longest prefix is its own.
    pub(super) delivered: Vec<Addresses>,
    /// The subnets' addresses that are no listed host's.
    learnt: Addresses,
    /// The link-local addresses that are no host's.
    pub(super) link_local: Addresses,
    /// The other addresses that are no host's.
    pub(super) unclaimed: Addresses,
    /// By family, the hosts' own addresses and the ports' subnets in order, each with its host.
    own: [Vec<(Span, usize)>; 2],
}

/// Cuts nested ranges apart, and gives `take` each piece with the owner of the innermost. Of equal
/// ranges, the later is the inner.
fn divide(mut nested: Vec<(Span, usize)>, mut take: impl FnMut(usize, Span)) {
    nested.sort_by_key(|&((low, high), _)| (low, std::cmp::Reverse(high)));
    // The ranges that have begun, and the least number that is not given out yet.
    let (mut open, mut next) = (Vec::<(u128, usize)>::new(), Some(0));
    for entry in nested.into_iter().map(Some).chain([None]) {
        let start = entry.map(|((low, _), _)| low);
        while let Some((high, owner)) = open.pop_if(|it| start.is_none_or(|start| it.0 < start)) {
            if let Some(low) = next.filter(|&low| low <= high) {
                take(owner, (low, high));
                next = high.checked_add(1);
            }
        }
        let Some(((low, high), owner)) = entry else { return };
        if let (Some(&(_, outer)), Some(from)) = (open.last(), next.filter(|&from| from < low)) {
            take(outer, (from, low - 1));
        }
        next = Some(low);
        open.push((high, owner));
    }
}

impl Hosts {
    /// Divides the addresses among these hosts.
    pub fn new(list: Vec<Host>) -> Self {
        Self::in_subnets(list, Vec::new())
    }

    /// Divides the addresses among these hosts and these subnets. Hosts may share a route.
    pub fn in_subnets(list: Vec<Host>, subnets: Vec<Prefix>) -> Self {
        let (link_local, nobody, learnt) = (list.len(), list.len() + 1, list.len() + 2);
        let mut pieces = vec![[Vec::new(), Vec::new()]; list.len() + 3];
        let own = Family::BOTH.map(|family| {
            let claims = list.iter().zip(0..).flat_map(|(host, position)| {
                let prefixes = host.prefixes.iter().filter(move |it| Family::of(it.0) == family);
                prefixes.map(move |&prefix| (span_of(prefix), position))
            });
            let given = [
                ((0, family.source().max()), nobody),
                (span_of(LINK_LOCAL[family as usize]), link_local),
            ];
            let spans = |prefixes: &[Prefix]| {
                let own = prefixes.iter().filter(|it| Family::of(it.0) == family);
                Vec::from_iter(own.map(|&prefix| span_of(prefix)))
            };
            let mut owners = BTreeMap::<Span, Vec<usize>>::new();
            claims.clone().for_each(|(span, host)| owners.entry(span).or_default().push(host));
            let others =
                given.into_iter().chain(spans(&subnets).into_iter().map(|it| (it, learnt)));
            let claimed = owners.into_iter();
            let all = Vec::from_iter(others.map(|(span, it)| (span, vec![it])).chain(claimed));
            divide(all.iter().map(|it| it.0).zip(0..).collect(), |nth, span| {
                all[nth].1.iter().for_each(|&owner| pieces[owner][family as usize].push(span))
            });
            let single = claims.filter(|((low, high), _)| low == high);
            let ports = list.iter().zip(0..).flat_map(|(host, position)| {
                let subnet = spans(host.subnet.as_deref().unwrap_or_default());
                subnet.into_iter().map(move |span| (span, position))
            });
            let mut own = Vec::from_iter(single.chain(ports));
            own.sort_unstable();
            own
        });
        let collect = |mut spans: [Vec<Span>; 2]| {
            Addresses::from_fn(|family| std::mem::take(&mut spans[family as usize]).into())
        };
        let mut delivered = Vec::from_iter(pieces.into_iter().map(collect));
        let [learnt, unclaimed, link_local] = [(); 3].map(|()| delivered.pop().unwrap_or_default());
        Self { list, subnets, delivered, learnt, link_local, unclaimed, own }
    }

    /// The addresses that belong to the host at this position.
    pub fn addresses(&self, host: usize, family: Family) -> &Ranges {
        &self.delivered[host][family]
    }

    /// Those that belong to the hosts that are learnt in subnets.
    pub fn learnt(&self, family: Family) -> &Ranges {
        &self.learnt[family]
    }

    /// The hosts, in their order.
    pub fn list(&self) -> &[Host] {
        &self.list
    }

    /// The hosts that have an address of their own among these, and the ports that have a whole subnet.
    pub(super) fn within<'a>(
        &'a self,
        family: Family,
        addresses: &'a Ranges,
    ) -> impl Iterator<Item = usize> + 'a {
        let own = &self.own[family as usize];
        addresses.spans().flat_map(move |(low, high)| {
            let rest = &own[own.partition_point(|it| it.0.0 < low)..];
            let begun = rest.iter().take_while(move |it| it.0.0 <= high);
            begun.filter(move |it| it.0.1 <= high).map(|it| it.1)
        })
    }

    pub(super) fn ports(&self, hosts: impl Iterator<Item = usize>) -> Ranges {
        Ranges::of(hosts.map(|host| self.list[host].port.number()))
    }

    pub(super) fn all_ports(&self) -> Ranges {
        self.ports(0..self.list.len())
    }
}
