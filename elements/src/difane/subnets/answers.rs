//! What the fabric says to hosts: ARP, neighbour discovery and ICMP.

use std::net::{IpAddr, Ipv6Addr};

use control::Endpoint;
use control::campus::{Campus, GATEWAY_ETHER, GATEWAY_LINK_LOCAL, Member};
use control::network::SubnetId;
use engine::prelude::*;
use rules::action::answer::{self, IcmpError};
use switch::Kind;
use wire::icmpv6::{self, ALL_NODES, Neighbor};
use wire::ipv6::UpperLayer;
use wire::{Arp, EtherAddr, Icmp, Ipv4, Ipv6, arp, checksum, ethernet, icmp, ipv4, ipv6};

use super::frame::{self, HOPS, Link};

const ECHO_V6: u8 = 128;
const ECHO_REPLY_V6: u8 = 129;
/// The flag of an advertisement that replaces what a host has.
const OVERRIDE: u8 = 0x20;

/// Whether the fabric gives its Ethernet address for this one: for whatever it routes to, and the
/// asker takes for a neighbour. That is its gateway, above all. A host outside all subnets has no
/// gateway, so it asks for everybody.
fn speaks_for(campus: &Campus, subnet: SubnetId, address: IpAddr) -> bool {
    let seems_near = campus.subnet(subnet).is_none_or(|it| it.gateway_of(address).is_some());
    address == GATEWAY_LINK_LOCAL
        || seems_near && campus.owner(address).is_some() && !campus.is_on_link(subnet, address)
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

/// The address that a [`question`] asks for.
pub fn sought(frame: &[u8]) -> Option<IpAddr> {
    let link = Link::of(frame).filter(|it| it.from == GATEWAY_ETHER)?;
    if link.kind == ethernet::ARP {
        let request = Arp::new(&frame[link.start..]).ok();
        return request.filter(|it| it.operation() == arp::REQUEST).map(|it| it.target_ip().into());
    }
    match link.transport(frame)? {
        (ipv6::ICMP, message @ [icmpv6::SOLICITATION, ..]) => target(message).map(IpAddr::V6),
        _ => None,
    }
}

/// A gratuitous ARP request or an unsolicited advertisement, on behalf of the host with these
/// addresses. It has the tag, and has yet to be addressed.
pub fn announcement(
    address: IpAddr,
    ether: EtherAddr,
    tag: Option<u16>,
    cx: &mut Context,
) -> Option<Packet> {
    match address {
        IpAddr::V4(own) => {
            let (to, target) = (EtherAddr::BROADCAST, (EtherAddr::default(), own));
            let request = arp::frame(arp::REQUEST, to, (ether, own), target);
            let link = ethernet::header(to, GATEWAY_ETHER, ethernet::ARP);
            frame::make(&[&link, &request[ethernet::HEADER..]], tag, cx)
        }
        IpAddr::V6(target) => {
            let advertisement = Neighbor {
                kind: icmpv6::ADVERTISEMENT,
                flags: OVERRIDE,
                from: GATEWAY_ETHER,
                source: GATEWAY_LINK_LOCAL,
                destination: ALL_NODES,
                target,
                ether: Some(ether),
            };
            frame::make(&[&advertisement.to_frame(ipv6::group_ether(ALL_NODES))], tag, cx)
        }
    }
}

/// Turns an echo request into its reply, for the port that it came from. Each fragment is turned by
/// itself, for the sender to put together. `None`, with the packet unchanged, if it is anything else.
pub fn echo(packet: &mut Packet, link: Link, from: Endpoint) -> Option<()> {
    let (header, rest) = packet.data_mut().split_at_mut_checked(link.start)?;
    let is_kind = |message: &[u8], kind: u8| Icmp::new(message).is_ok_and(|it| it.kind() == kind);
    // Where the ICMP header is, if it has one.
    let (start, reply) = if link.kind == ethernet::IPV4 {
        let mut ip = Ipv4::checked(&mut *rest).ok().filter(|ip| ip.checksum_is_valid())?;
        let (source, destination) = (ip.source(), ip.destination());
        let start = (ip.fragment_offset() == 0).then_some(ip.header_len());
        let is_echo =
            ip.protocol() == ipv4::ICMP && (start.is_none() || is_kind(ip.payload(), icmp::ECHO));
        (is_echo && !source.is_unspecified()).then_some(())?;
        ip.set_source(destination);
        ip.set_destination(source);
        ip.set_ttl(HOPS);
        ip.fill_checksum();
        (start, icmp::ECHO_REPLY)
    } else {
        let mut ip = Ipv6::checked(&mut *rest).ok().filter(|_| link.kind == ethernet::IPV6)?;
        let (source, destination) = (ip.source(), ip.destination());
        let upper = UpperLayer::of(ip.next_header(), ip.payload())?;
        let start = (upper.offset == 0).then_some(ip.total_len() - upper.bytes.len());
        let is_echo =
            upper.protocol == ipv6::ICMP && (start.is_none() || is_kind(upper.bytes, ECHO_V6));
        (is_echo && !source.is_unspecified() && !ip.has_route_left()).then_some(())?;
        ip.set_source(destination);
        ip.set_destination(source);
        ip.set_hop_limit(HOPS);
        (start, ECHO_REPLY_V6)
    };
    if let Some(mut message) = start.and_then(|start| Icmp::new(&mut rest[start..]).ok()) {
        let [old, new] = [message.kind(), reply].map(|kind| u16::from(kind) << 8);
        let sum = checksum::update(message.checksum(), old, new);
        // A reply of nothing but zeros has only the one spelling of its checksum.
        message.set_checksum(wire::udp::sent_checksum(sum));
        message.set_kind(reply);
    }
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
    cx.packet(&bytes[..length]).map(|packet| frame::addressed(packet, Kind::Output, port))
}
