//! The DHCP relay. It keeps no state: a request carries its port to the server, which sends that back.

use std::net::Ipv4Addr;

use control::Endpoint;
use control::campus::{Campus, GATEWAY_ETHER, Member, Owner};
use control::network::Subnet;
use engine::prelude::*;
use switch::Kind;
use wire::checksum::Sum;
use wire::dhcp::{self, CLIENT_PORT, SERVER_PORT};
use wire::{EtherAddr, Udp, ethernet, ipv4, udp};

use super::frame::{self, HOPS, Link};
use crate::difane::reason::NOT_RELAYED;

/// The longest message that fits an Ethernet frame.
const LONGEST: usize = 1500 - ipv4::HEADER - udp::HEADER;

/// A UDP datagram from a host.
#[derive(Clone, Copy)]
pub struct Datagram<'a> {
    pub source: Ipv4Addr,
    pub destination: Ipv4Addr,
    pub udp: Udp<&'a [u8]>,
}

/// What a datagram is to the relay.
pub enum Role<'a> {
    /// A client's request in this subnet.
    Request(&'a Subnet),
    /// A server's answer.
    Reply,
    /// An answer to clients, from a host that is not their server.
    Rogue,
}

impl Datagram<'_> {
    pub fn role<'a>(self, campus: &'a Campus, from: Member) -> Option<Role<'a>> {
        let relayed = campus.subnet(from.subnet).filter(|subnet| !subnet.dhcp.is_empty());
        let gateway = match campus.owner(self.destination.into()) {
            Some(&Owner::Gateway(subnet)) => campus.subnet(subnet),
            _ => None,
        };
        match self.udp.destination_port() {
            SERVER_PORT if gateway.is_some_and(|it| it.dhcp.contains(&self.source)) => {
                Some(Role::Reply)
            }
            // A renewal is relayed too, so that no policy has to allow it.
            SERVER_PORT => {
                let is_for_server = |subnet: &&Subnet| {
                    self.destination.is_broadcast() || subnet.dhcp.contains(&self.destination)
                };
                relayed.filter(is_for_server).map(Role::Request)
            }
            CLIENT_PORT => {
                relayed.filter(|it| !it.dhcp.contains(&self.source)).map(|_| Role::Rogue)
            }
            _ => None,
        }
    }

    /// Its payload, if it is whole. The relay's own checksum would hide any damage.
    fn message(&self) -> Result<&[u8], Reason> {
        let (length, udp) = (self.udp.length(), self.udp.bytes());
        let whole = udp.get(..length.into()).ok_or(NOT_RELAYED)?;
        let sum = Sum::pseudo_v4(self.source, self.destination, ipv4::UDP, length).bytes(whole);
        let is_sound = self.udp.checksum() == 0 || sum.finish() == 0;
        whole.get(udp::HEADER..).filter(|_| is_sound).ok_or(NOT_RELAYED)
    }
}

fn packet(
    source: Ipv4Addr,
    (to, destination, port): (EtherAddr, Ipv4Addr, u16),
    (message, tag): (&[u8], Option<u16>),
    cx: &mut Context,
) -> Option<Packet> {
    let length = (udp::HEADER + message.len()) as u16;
    let header = |sum: u16| [SERVER_PORT, port, length, sum].map(u16::to_be_bytes);
    let pseudo = Sum::pseudo_v4(source, destination, ipv4::UDP, length);
    let sum = udp::sent_checksum(pseudo.bytes(header(0).as_flattened()).bytes(message).finish());
    let link = ethernet::header(to, GATEWAY_ETHER, ethernet::IPV4);
    let ip = ipv4::header(source, destination, ipv4::UDP, 0, HOPS, length);
    frame::make(&[&link, &ip, header(sum).as_flattened(), message], tag, cx)
}

/// Adds a client's request to `made`, once for each server that it is for.
pub fn request(
    datagram: Datagram,
    (link, from, subnet): (Link, Member, &Subnet),
    made: &mut Batch,
    cx: &mut Context,
) -> Result<(), Reason> {
    let own = subnet.gateway_of(datagram.source.into()).into_iter();
    let relay = own.chain(subnet.gateways.iter().copied()).find_map(|gateway| match gateway.0 {
        std::net::IpAddr::V4(address) => Some(address),
        _ => None,
    });
    let (relay, mut buffer) = (relay.ok_or(NOT_RELAYED)?, [0; LONGEST]);
    let agent = (relay, from.at.into());
    let message = dhcp::relay_request(datagram.message()?, link.from, agent, &mut buffer);
    let message = message.map_err(|_| NOT_RELAYED)?;
    let is_meant =
        |it: &&Ipv4Addr| datagram.destination.is_broadcast() || **it == datagram.destination;
    for &server in subnet.dhcp.iter().filter(is_meant) {
        let to = (GATEWAY_ETHER, server, SERVER_PORT);
        let Some(mut packet) = packet(relay, to, (message, None), cx) else { continue };
        frame::address(&mut packet, Kind::Deliver, Endpoint::switch(Endpoint::ROUTED));
        made.push(packet);
    }
    Ok(())
}

/// A server's answer, for the port of its client.
pub fn reply(datagram: Datagram, campus: &Campus, cx: &mut Context) -> Result<Packet, Reason> {
    let mut buffer = [0; LONGEST];
    let reply = dhcp::relay_reply(datagram.message()?, &mut buffer).map_err(|_| NOT_RELAYED)?;
    let port =
        match campus.owner(reply.relay.into()).filter(|_| reply.relay == datagram.destination) {
            Some(&Owner::Gateway(subnet)) => campus.member(subnet, reply.circuit.into()),
            _ => None,
        };
    let (port, to) = (port.ok_or(NOT_RELAYED)?, (reply.to.0, reply.to.1, CLIENT_PORT));
    let mut packet =
        packet(reply.relay, to, (reply.message, port.tag), cx).ok_or(Reason::NO_BUFFER)?;
    frame::address(&mut packet, Kind::Output, port.at);
    Ok(packet)
}
