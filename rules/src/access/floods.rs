//! Which packets are for many hosts, and which ones hosts need to find each other.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use rustc_hash::FxHashMap;
use wire::icmpv6::{ADVERTISEMENT, SOLICITATION};

use super::hosts::{Hosts, LINK_LOCAL};
use super::ranges::{Addresses, Family, Prefix, Ranges, span_of};
use crate::action::Operation;
use crate::space::{ether_type, protocol};
use crate::{Action, Field, FieldMatch, Key, Match, Module, ModuleId, Rule, Target};

/// The IP destinations that stand for many hosts.
pub(super) const GROUPS: [Prefix; 3] = [
    (IpAddr::V4(Ipv4Addr::BROADCAST), 32),
    (IpAddr::V4(Ipv4Addr::new(224, 0, 0, 0)), 4),
    (IpAddr::V6(Ipv6Addr::new(0xff00, 0, 0, 0, 0, 0, 0, 0)), 8),
];

const BROADCAST: FieldMatch = FieldMatch::exact(Field::DlDst.max());

/// The Ethernet addresses of a family's multicast.
fn multicast(family: Family) -> FieldMatch {
    let (first, length) = [(0x0100_5e00_0000, 25), (0x3333_0000_0000, 16)][family as usize];
    FieldMatch::prefix(Field::DlDst, first, length)
}

/// ARP.
pub fn arp() -> Match {
    Match::any().with(Field::DlType, FieldMatch::exact(ether_type::ARP.into()))
}

/// IPv6's neighbour solicitations and advertisements.
pub fn neighbour_discovery() -> Match {
    Family::V6
        .packets()
        .with(Field::NwProto, FieldMatch::exact(protocol::ICMPV6.into()))
        .with(Field::IcmpType, FieldMatch::range(SOLICITATION.into(), ADVERTISEMENT.into()))
}

/// Whether a packet is of [`arp`] or [`neighbour_discovery`].
pub(super) fn finds_neighbours(key: &Key) -> bool {
    let kind = key.get(Field::IcmpType) as u8;
    key.get(Field::DlType) == ether_type::ARP.into()
        || Family::of_key(key) == Some(Family::V6) && (SOLICITATION..=ADVERTISEMENT).contains(&kind)
}

fn addressed_to(prefix: Prefix) -> Match {
    let (family, (low, high)) = (Family::of(prefix.0), span_of(prefix));
    family.packets().with(family.destination(), FieldMatch::range(low, high))
}

/// IP broadcast and multicast, in frames to the broadcast address or to an IP multicast one.
pub fn flooded_groups() -> impl Iterator<Item = Match> {
    GROUPS.into_iter().flat_map(|group| {
        let links = [multicast(Family::of(group.0)), BROADCAST];
        links.map(|link| addressed_to(group).with(Field::DlDst, link))
    })
}

/// The packets to link-local addresses, each family's with the length of its prefix.
pub fn link_local_prefixes() -> impl Iterator<Item = (Match, u8)> {
    LINK_LOCAL.into_iter().map(|prefix| (addressed_to(prefix), prefix.1))
}

/// The prefixes of IP broadcast and multicast.
pub fn groups() -> impl Iterator<Item = Prefix> + Clone {
    GROUPS.into_iter()
}

/// Those of link-local addresses.
pub fn link_local() -> impl Iterator<Item = Prefix> + Clone {
    LINK_LOCAL.into_iter()
}

/// IP packets of one kind that are flooded if they pass every module.
pub(super) struct Kind {
    pub family: Family,
    /// Their Ethernet destinations.
    pub link: FieldMatch,
    pub addresses: Ranges,
}

impl Kind {
    pub const COUNT: usize = 8;

    /// All kinds, in a fixed order.
    pub fn all(hosts: &Hosts) -> Vec<Self> {
        let groups = Addresses::of(&GROUPS);
        let of_family = |family| {
            [
                (multicast(family), groups[family].clone()),
                (BROADCAST, groups[family].clone()),
                (FieldMatch::any(Field::DlDst), hosts.link_local[family].clone()),
                (BROADCAST, hosts.unclaimed[family].minus(&groups[family])),
            ]
            .map(|(link, addresses)| Self { family, link, addresses })
        };
        Family::BOTH.into_iter().flat_map(of_family).collect()
    }

    fn meets(&self, pattern: &Match) -> bool {
        let to = pattern.get(self.family.destination());
        pattern.get(Field::DlType).contains(self.family.ether_type().into())
            && pattern.get(Field::DlDst).intersects(&self.link)
            && self.addresses.within((to.low, to.high)).next().is_some()
    }
}

/// Where a network's rule files may send a flood, so that no filter sees its copies. A module of
/// sentences must then pass it only if it may reach all those hosts.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Relays {
    /// The hosts' positions for each [`Kind`], and last for the frames that are not IP.
    hosts: Vec<Ranges>,
    /// Whether an earlier module can flood a packet without this one.
    pub(super) is_bypassed: bool,
}

fn changes_destination(operation: &Operation) -> bool {
    let written = operation.written_fields();
    [Field::DlDst, Field::NwDst, Field::Ipv6Dst].into_iter().any(|field| written.contains(field))
}

impl Relays {
    /// Those for the module `id` among these.
    pub fn of(id: ModuleId, modules: &[Module], hosts: &Hosts) -> Self {
        let kinds = Kind::all(hosts);
        let everyone = Ranges::of(0..hosts.list.len() as u128);
        let skips = |rule: &Rule| match rule.action.end() {
            Action::Goto(next) => *next > id,
            end => *end == Action::Forward(Target::Address(Ipv4Addr::BROADCAST)),
        };
        if modules.iter().filter(|it| it.id < id).flat_map(|it| &it.rules).any(skips) {
            return Self { hosts: vec![everyone; Kind::COUNT + 1], is_bypassed: true };
        }
        let mut positions = FxHashMap::default();
        for (host, position) in hosts.list.iter().zip(0..) {
            positions.insert(Target::Name(host.name.clone()), position);
            if let Some(&(IpAddr::V4(address), _)) = host.prefixes.first() {
                positions.insert(Target::Address(address), position);
            }
        }
        let mut spans = vec![Vec::new(); Kind::COUNT + 1];
        for rule in modules.iter().filter(|it| it.id > id).flat_map(|it| &it.rules) {
            let host = match rule.action.end() {
                Action::Drop | Action::Reject => continue,
                Action::Forward(target) => positions.get(target).copied(),
                Action::Output(_) => None,
                _ if rule.action.program().iter().any(changes_destination) => None,
                _ => continue,
            };
            let types = rule.pattern.get(Field::DlType).as_exact().map(|it| it as u16);
            let is_other =
                !matches!(types, Some(ether_type::IPV4 | ether_type::IPV6 | ether_type::ARP));
            let met = kinds.iter().map(|kind| kind.meets(&rule.pattern)).chain([is_other]);
            for (spans, _) in spans.iter_mut().zip(met).filter(|it| it.1) {
                spans.push(host.map_or((0, u128::MAX), |host| (host, host)));
            }
        }
        let hosts = spans.into_iter().map(|spans| Ranges::from(spans).intersection(&everyone));
        Self { hosts: hosts.collect(), is_bypassed: false }
    }

    /// The ports to which floods of the `nth` kind may be sent.
    pub(super) fn ports(&self, nth: usize, hosts: &Hosts) -> Ranges {
        let spans = self.hosts.get(nth).into_iter().flat_map(Ranges::spans);
        hosts.ports(spans.flat_map(|(low, high)| low as usize..=high as usize))
    }
}
