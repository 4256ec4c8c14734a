//! What the fabric says to hosts: ARP, neighbour discovery, router advertisements and ICMP.

use std::net::{IpAddr, Ipv6Addr};

use control::Endpoint;
use control::campus::{Campus, GATEWAY_ETHER, GATEWAY_LINK_LOCAL, Member, Owner};
use control::network::{Subnet, SubnetId};
use engine::prelude::*;
use rules::action::answer::{self, IcmpError};
use switch::Kind;
use wire::icmpv6::{self, ALL_NODES, Neighbor};
use wire::router_advertisement;
use wire::{Arp, EtherAddr, Icmp, Ipv4, Ipv6, arp, checksum, ethernet, icmp, ipv4, ipv6};

use super::frame::{self, HOPS, Link};

const ECHO_V6: u8 = 128;
const ECHO_REPLY_V6: u8 = 129;
/// The flag of an advertisement that replaces what a host has.
const OVERRIDE: u8 = 0x20;

/// Whether the fabric gives its Ethernet address for this one: for a subnet's own gateway, and to a
/// host outside all subnets, which has no gateway, for whatever is reached through the fabric.
fn speaks_for(campus: &Campus, subnet: SubnetId, address: IpAddr) -> bool {
    let is_inside = |&host: &usize| campus.sockets()[host].untagged != Some(SubnetId::OUTSIDE);
    match (campus.owner(address), subnet == SubnetId::OUTSIDE) {
        _ if address == GATEWAY_LINK_LOCAL => true,
        (Some(&Owner::Gateway(own)), false) => own == subnet,
        (Some(Owner::Gateway(_) | Owner::Subnet(_)), true) => true,
        (Some(Owner::Host(host)), true) => is_inside(host),
        (Some(Owner::Route(hosts)), true) => hosts.iter().all(is_inside),
        _ => false,
    }
}

/// The reply to an ARP request, if that is for the fabric to give.
pub fn arp_reply(campus: &Campus, from: Member, message: &[u8]) -> Option<[u8; arp::FRAME]> {
    let request = Arp::new(message).ok().filter(|it| it.operation() == arp::REQUEST)?;
    let (asker, sought) = ((request.sender_ether(), request.sender_ip()), request.target_ip());
    speaks_for(campus, from.subnet, sought.into())
        .then(|| arp::frame(arp::REPLY, asker.0, (GATEWAY_ETHER, sought), asker))
}

/// The address that a neighbour solicitation or advertisement is about.
pub fn target(message: &[u8]) -> Option<Ipv6Addr> {
    icmpv6::Message::new(message).ok().map(|it| it.target())
}

/// Whether a packet is a sound message of neighbour discovery, from this very link.
pub fn is_discovery(packet: &[u8], message: &[u8]) -> bool {
    Ipv6::new(packet).is_ok_and(|ip| {
        ip.hop_limit() == icmpv6::ON_LINK
            && icmpv6::checksum(ip.source(), ip.destination(), message) == 0
    })
}

/// Where the answer to a solicitation goes. A host that has no address yet hears all nodes.
pub fn solicitor(link: Link, source: Ipv6Addr) -> (EtherAddr, Ipv6Addr) {
    (link.from, if source.is_unspecified() { ALL_NODES } else { source })
}

/// The answer to a neighbour solicitation, if that is for the fabric to give.
pub fn neighbor_advertisement(
    campus: &Campus,
    from: Member,
    target: Ipv6Addr,
    (to, destination): (EtherAddr, Ipv6Addr),
) -> Option<[u8; icmpv6::NEIGHBOR_FRAME]> {
    let solicited = if destination == ALL_NODES { 0 } else { icmpv6::SOLICITED };
    let advertisement = Neighbor {
        kind: icmpv6::ADVERTISEMENT,
        flags: icmpv6::ROUTER | OVERRIDE | solicited,
        from: GATEWAY_ETHER,
        source: target,
        destination,
        target,
        ether: None,
    };
    speaks_for(campus, from.subnet, target.into()).then(|| advertisement.to_frame(to))
}

/// A router advertisement for one port, if its subnet has IPv6.
pub fn router_advertisement(
    campus: &Campus,
    port: Member,
    (to, destination): (EtherAddr, Ipv6Addr),
    cx: &mut Context,
) -> Option<Packet> {
    let prefixes = campus.subnet(port.subnet)?.prefixes().filter_map(|prefix| match prefix {
        (IpAddr::V6(address), length) => Some((address, length)),
        _ => None,
    });
    let mut prefixes = prefixes.peekable();
    prefixes.peek()?;
    let mut buffer = [0; router_advertisement::length(Subnet::MAX_PREFIXES)];
    let message = router_advertisement::write(GATEWAY_ETHER, campus.mtu(), prefixes, &mut buffer)?;
    let sum = icmpv6::checksum(GATEWAY_LINK_LOCAL, destination, message);
    Icmp::new(&mut *message).ok()?.set_checksum(sum);
    let length = message.len() as u16;
    let ip = ipv6::header(GATEWAY_LINK_LOCAL, destination, ipv6::ICMP, icmpv6::ON_LINK, length);
    frame::make_for(port, &[&ethernet::header(to, GATEWAY_ETHER, ethernet::IPV6), &ip, message], cx)
}

/// A question for the holder of an address in a subnet, to one interface or else to all. It has the
/// tag, and has yet to be addressed.
pub fn question(
    campus: &Campus,
    (subnet, tag): (SubnetId, Option<u16>),
    sought: IpAddr,
    to: Option<EtherAddr>,
    cx: &mut Context,
) -> Option<Packet> {
    match (sought, campus.gateway_towards(subnet, sought)) {
        (IpAddr::V4(sought), gateway) => {
            let own = if let Some(IpAddr::V4(own)) = gateway { own } else { 0.into() };
            let (to, target) = (to.unwrap_or(EtherAddr::BROADCAST), (EtherAddr::default(), sought));
            frame::make(&[&arp::frame(arp::REQUEST, to, (GATEWAY_ETHER, own), target)], tag, cx)
        }
        (IpAddr::V6(target), _) => {
            let destination = if to.is_some() { target } else { icmpv6::solicited_node(target) };
            let solicitation = Neighbor {
                kind: icmpv6::SOLICITATION,
                flags: 0,
                from: GATEWAY_ETHER,
                source: GATEWAY_LINK_LOCAL,
                destination,
                target,
                ether: None,
            };
            let to = to.unwrap_or(ipv6::group_ether(destination));
            frame::make(&[&solicitation.to_frame(to)], tag, cx)
        }
    }
}

/// Turns a whole echo request into its reply, for the port that it came from. `None`, with the
/// packet unchanged, if it is anything else.
pub fn echo(packet: &mut Packet, link: Link, from: Endpoint) -> Option<()> {
    let (header, rest) = packet.data_mut().split_at_mut_checked(link.start)?;
    let (offset, reply) = if link.kind == ethernet::IPV4 {
        let mut ip = Ipv4::checked(&mut *rest).ok().filter(|ip| ip.checksum_is_valid())?;
        let (source, destination) = (ip.source(), ip.destination());
        let is_echo =
            (ip.protocol(), Icmp::new(ip.payload()).ok()?.kind()) == (ipv4::ICMP, icmp::ECHO);
        (is_echo && !ip.is_fragment() && !source.is_unspecified()).then_some(())?;
        ip.set_source(destination);
        ip.set_destination(source);
        ip.set_ttl(HOPS);
        ip.fill_checksum();
        (ip.header_len(), icmp::ECHO_REPLY)
    } else {
        let mut ip = Ipv6::checked(&mut *rest).ok().filter(|_| link.kind == ethernet::IPV6)?;
        let (source, destination) = (ip.source(), ip.destination());
        let is_echo =
            (ip.next_header(), Icmp::new(ip.payload()).ok()?.kind()) == (ipv6::ICMP, ECHO_V6);
        (is_echo && !source.is_unspecified()).then_some(())?;
        ip.set_source(destination);
        ip.set_destination(source);
        ip.set_hop_limit(HOPS);
        (ipv6::HEADER, ECHO_REPLY_V6)
    };
    let mut message = Icmp::new(&mut rest[offset..]).ok()?;
    let [old, new] = [message.kind(), reply].map(|kind| u16::from(kind) << 8);
    // A reply of nothing but zeros has only the one spelling of its checksum.
    message.set_checksum(wire::udp::sent_checksum(checksum::update(message.checksum(), old, new)));
    message.set_kind(reply);
    header[..12].copy_from_slice([link.from.0, GATEWAY_ETHER.0].as_flattened());
    frame::address(packet, Kind::Output, from);
    Some(())
}

/// An error about a frame from the router at this address, for the port that it came from.
pub fn error(
    frame: &[u8],
    error: IcmpError,
    (router, port): (IpAddr, Endpoint),
    cx: &mut Context,
) -> Option<Packet> {
    let mut bytes = [0; answer::MAX_BYTES];
    let length = answer::router_error(frame, error, (GATEWAY_ETHER, router), &mut bytes)?;
    let mut packet = cx.packet(&bytes[..length])?;
    frame::address(&mut packet, Kind::Output, port);
    Some(packet)
}
