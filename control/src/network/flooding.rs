//! Which packets are for every host, and which ones hosts need to find each other.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use rules::space::{ether_type, protocol};
use rules::{Action, Field, FieldMatch, Match, Priority, Rule, Target};
use wire::icmpv6::{ADVERTISEMENT, SOLICITATION};

use super::prefix::prefix_side;
use crate::Endpoint;

/// The IP destinations that stand for many hosts.
const GROUPS: [(IpAddr, u8); 3] = [
    (IpAddr::V4(Ipv4Addr::BROADCAST), 32),
    (IpAddr::V4(Ipv4Addr::new(224, 0, 0, 0)), 4),
    (IpAddr::V6(Ipv6Addr::new(0xff00, 0, 0, 0, 0, 0, 0, 0)), 8),
];
const LINK_LOCAL: (IpAddr, u8) = (IpAddr::V6(Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 0)), 10);
/// Above every prefix length, so that a host with a default route does not capture them.
const ABOVE_ROUTES: Priority = Priority(129);

fn of_type(ether_type: u16) -> Match {
    Match::any().with(Field::DlType, FieldMatch::exact(ether_type.into()))
}

fn addressed_to((address, length): (IpAddr, u8)) -> Match {
    let (field, side) = prefix_side(address, length, [Field::NwDst, Field::Ipv6Dst]);
    of_type(if address.is_ipv4() { ether_type::IPV4 } else { ether_type::IPV6 }).with(field, side)
}

/// The Ethernet addresses of IP multicast, and of broadcast.
fn group_addresses(is_ipv4: bool) -> [FieldMatch; 2] {
    let (first, length) = if is_ipv4 { (0x0100_5e00_0000, 25) } else { (0x3333_0000_0000, 16) };
    [FieldMatch::prefix(Field::DlDst, first, length), broadcast()]
}

fn broadcast() -> FieldMatch {
    FieldMatch::exact(Field::DlDst.max())
}

/// ARP.
pub(crate) fn arp() -> Match {
    of_type(ether_type::ARP)
}

/// IPv6's neighbour solicitations and advertisements.
pub(crate) fn neighbour_discovery() -> Match {
    of_type(ether_type::IPV6)
        .with(Field::NwProto, FieldMatch::exact(protocol::ICMPV6.into()))
        .with(Field::IcmpType, FieldMatch::range(SOLICITATION.into(), ADVERTISEMENT.into()))
}

/// Patterns and actions that, in this order, drop one family's floods but for neighbour discovery.
pub(crate) fn guards(is_ipv4: bool) -> impl Iterator<Item = (Match, Action)> {
    let family = of_type(if is_ipv4 { ether_type::IPV4 } else { ether_type::IPV6 });
    let [multicast, _] = group_addresses(false);
    let spared = family.intersect(&neighbour_discovery().with(Field::DlDst, multicast));
    let spared = spared.and_then(|pattern| pattern.intersect(&addressed_to(GROUPS[2])));
    let floods = group_addresses(is_ipv4).map(|side| family.clone().with(Field::DlDst, side));
    spared.map(|it| (it, Action::Next)).into_iter().chain(floods.map(|it| (it, Action::Drop)))
}

/// The flooding rules of the module that routes to hosts. They go after its routes.
pub(crate) fn rules() -> impl Iterator<Item = Rule> {
    let groups = GROUPS.into_iter().flat_map(|group| {
        group_addresses(group.0.is_ipv4()).map(|side| addressed_to(group).with(Field::DlDst, side))
    });
    // Linux checks on a neighbour from its link-local address, which the network file does not hold.
    let answers = addressed_to(LINK_LOCAL).intersect(&neighbour_discovery());
    let others = Match::any().with(Field::DlDst, broadcast());
    let ranked = groups.chain(answers).map(|pattern| (pattern, ABOVE_ROUTES));
    ranked.chain([(others, Priority(0))]).map(|(pattern, priority)| {
        Rule::new(pattern, priority, Action::Forward(Target::Address(Endpoint::EVERYONE)))
    })
}
