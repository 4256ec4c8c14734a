//! The relay of DHCP and DHCPv6. It keeps nothing of a client: a request carries its port to the
//! server, which sends that back.

use std::net::IpAddr;

use control::Endpoint;
use control::campus::{Campus, GATEWAY_ETHER, GATEWAY_LINK_LOCAL, Member, Owner};
use control::network::Subnet;
use engine::prelude::*;
use switch::Kind;
use wire::checksum::Sum;
use wire::{EtherAddr, Udp, dhcp, dhcpv6, ethernet, ipv4, ipv6, udp};

use super::allowance::Allowance;
use super::frame::{self, HOPS, Link};
use crate::difane::reason::{NOT_RELAYED, TOO_MUCH_DHCP};

/// The longest message that fits an Ethernet frame in IPv4.
const LONGEST: usize = 1500 - ipv4::HEADER - udp::HEADER;
/// The most requests a second from one port, since they pass no policy and so no limit.
const RATE: u64 = 500;

/// The UDP ports of servers and of clients, in the family of this address.
fn ports(address: IpAddr) -> [u16; 2] {
    match address {
        IpAddr::V4(_) => [dhcp::SERVER_PORT, dhcp::CLIENT_PORT],
        IpAddr::V6(_) => [dhcpv6::SERVER_PORT, dhcpv6::CLIENT_PORT],
    }
}

fn pseudo_header(source: IpAddr, destination: IpAddr, length: u16) -> Option<Sum> {
    match (source, destination) {
        (IpAddr::V4(a), IpAddr::V4(b)) => Some(Sum::pseudo_v4(a, b, ipv4::UDP, length)),
        (IpAddr::V6(a), IpAddr::V6(b)) => Some(Sum::pseudo_v6(a, b, ipv4::UDP, length.into())),
        _ => None,
    }
}

/// A host's datagram to a port of DHCP.
#[derive(Clone, Copy)]
pub struct Datagram<'a> {
    source: IpAddr,
    destination: IpAddr,
    udp: Udp<&'a [u8]>,
}

/// What a datagram is to the relay.
#[derive(Clone, Copy)]
pub enum Role {
    /// A client's request.
    Request,
    /// A server's answer.
    Reply,
    /// An answer to clients, from a host that is not their server.
    Rogue,
}

impl<'a> Datagram<'a> {
    pub fn of(link: Link, frame: &'a [u8]) -> Option<Self> {
        let (source, destination) = link.addresses(frame)?;
        let udp = Udp::new(link.transport(frame).filter(|it| it.0 == ipv4::UDP)?.1).ok()?;
        ports(source).contains(&udp.destination_port()).then_some(Self { source, destination, udp })
    }

    fn servers(self, subnet: Option<&Subnet>) -> impl Iterator<Item = IpAddr> {
        let (all, is_ipv4) = (subnet.into_iter().flat_map(|it| &it.dhcp), self.source.is_ipv4());
        all.copied().filter(move |it| it.is_ipv4() == is_ipv4)
    }

    /// A renewal is relayed too, so that no policy has to allow it.
    fn is_for(self, server: IpAddr) -> bool {
        match self.destination {
            IpAddr::V4(to) => to.is_broadcast() || to == server,
            IpAddr::V6(to) => to == dhcpv6::ALL_AGENTS,
        }
    }

    /// `None` if it is a packet like any other.
    pub fn role(self, campus: &Campus, from: Member) -> Option<Role> {
        let is_from_server = |subnet| self.servers(subnet).any(|it| it == self.source);
        let own = campus.subnet(from.subnet);
        if self.udp.destination_port() != ports(self.source)[0] {
            return self.servers(own).next().filter(|_| !is_from_server(own)).map(|_| Role::Rogue);
        }
        match campus.owner(self.destination) {
            Some(&Owner::Gateway(id)) if is_from_server(campus.subnet(id)) => Some(Role::Reply),
            _ => self.servers(own).any(|it| self.is_for(it)).then_some(Role::Request),
        }
    }

    /// Its payload, if it is whole. The relay's own checksum would hide any damage.
    fn message(&self) -> Option<&[u8]> {
        let whole = self.udp.bytes().get(..self.udp.length().into())?;
        let sum = pseudo_header(self.source, self.destination, self.udp.length())?.bytes(whole);
        let has_none = self.source.is_ipv4() && self.udp.checksum() == 0;
        whole.get(udp::HEADER..).filter(|_| has_none || sum.finish() == 0)
    }
}

fn packet(
    source: IpAddr,
    (to, destination, port): (EtherAddr, IpAddr, u16),
    (message, tag): (&[u8], Option<u16>),
    cx: &mut Context,
) -> Option<Packet> {
    let length = (udp::HEADER + message.len()) as u16;
    let header = |sum: u16| [ports(source)[0], port, length, sum].map(u16::to_be_bytes);
    let sum = pseudo_header(source, destination, length)?.bytes(header(0).as_flattened());
    let header = header(udp::sent_checksum(sum.bytes(message).finish()));
    let (kind, ip): (u16, &[u8]) = match (source, destination) {
        (IpAddr::V4(a), IpAddr::V4(b)) => {
            (ethernet::IPV4, &ipv4::header(a, b, ipv4::UDP, 0, HOPS, length))
        }
        (IpAddr::V6(a), IpAddr::V6(b)) => {
            (ethernet::IPV6, &ipv6::header(a, b, ipv4::UDP, HOPS, length))
        }
        _ => return None,
    };
    let link = ethernet::header(to, GATEWAY_ETHER, kind);
    frame::make(&[&link, ip, header.as_flattened(), message], tag, cx)
}

/// One worker's relay.
pub struct Relay {
    allowance: Allowance,
}

impl Default for Relay {
    fn default() -> Self {
        Self { allowance: Allowance::new(RATE) }
    }
}

impl Relay {
    /// Adds a client's request to `made`, once for each server that it is for.
    pub fn request(
        &mut self,
        datagram: Datagram,
        (campus, from, client): (&Campus, Member, EtherAddr),
        made: &mut Batch,
        cx: &mut Context,
    ) -> Result<(), Reason> {
        if !self.allowance.take(from.at, cx.now()) {
            return Err(TOO_MUCH_DHCP);
        }
        let relay = campus.gateway_towards(from.subnet, datagram.source).ok_or(NOT_RELAYED)?;
        let (message, circuit) = (datagram.message().ok_or(NOT_RELAYED)?, from.at.into());
        let mut buffer = [0; LONGEST];
        let message = match (relay, datagram.source) {
            (IpAddr::V6(relay), IpAddr::V6(peer)) => {
                let room = &mut buffer[ipv6::HEADER - ipv4::HEADER..];
                dhcpv6::relay_request(message, (client, peer), (relay, circuit), room)
            }
            (IpAddr::V4(relay), _) => {
                dhcp::relay_request(message, client, (relay, circuit), &mut buffer)
            }
            _ => return Err(NOT_RELAYED),
        };
        let message = message.map_err(|_| NOT_RELAYED)?;
        for server in datagram.servers(campus.subnet(from.subnet)).filter(|&it| datagram.is_for(it))
        {
            let to = (GATEWAY_ETHER, server, ports(server)[0]);
            let routed = Endpoint::switch(Endpoint::ROUTED);
            let packet = packet(relay, to, (message, None), cx);
            made.extend(packet.map(|it| frame::addressed(it, Kind::Deliver, routed)));
        }
        Ok(())
    }
}

/// A server's answer, for the port of its client.
pub fn reply(datagram: Datagram, campus: &Campus, cx: &mut Context) -> Result<Packet, Reason> {
    let (message, mut buffer) = (datagram.message().ok_or(NOT_RELAYED)?, [0; LONGEST]);
    let (reply, source) = match datagram.destination {
        IpAddr::V4(_) => (dhcp::relay_reply(message, &mut buffer), datagram.destination),
        IpAddr::V6(_) => (dhcpv6::relay_reply(message), GATEWAY_LINK_LOCAL.into()),
    };
    let reply = reply.ok().filter(|it| it.relay == datagram.destination).ok_or(NOT_RELAYED)?;
    let Some(&Owner::Gateway(subnet)) = campus.owner(reply.relay) else { return Err(NOT_RELAYED) };
    let port = campus.member(subnet, reply.circuit.into()).ok_or(NOT_RELAYED)?;
    let to = (reply.to.0, reply.to.1, ports(source)[1]);
    let packet = packet(source, to, (reply.message, port.tag), cx).ok_or(Reason::NO_BUFFER)?;
    Ok(frame::addressed(packet, Kind::Output, port.at))
}
