//! Where a packet that has passed the policy goes.
//!
//! The policy has judged it by its IP destination, so that alone chooses the host. Its Ethernet
//! destination only says whether it is routed.

use std::net::IpAddr;

use control::Endpoint;
use control::campus::{GATEWAY_ETHER, Learnt, Member, Owner, Socket, affinity, is_anonymous};
use control::network::SubnetId;
use engine::{Packet, Reason};
use rules::PortId;
use rules::action::answer::IcmpError;
use switch::Routes;
use wire::{EtherAddr, ethernet};

use super::frame::Link;
use crate::difane::packet_state::PacketState;
use crate::difane::reason::{NO_HOST, NO_VLAN, SAME_PORT};

/// What is done to a frame's tags.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tags {
    /// Between hosts outside all subnets, tags mean nothing to the fabric.
    Keep,
    Set(Option<u16>),
}

/// How a packet reaches one host.
#[derive(Clone, Copy)]
pub struct Delivery {
    pub at: Endpoint,
    pub tags: Tags,
    /// The host's Ethernet address, if the packet is routed.
    pub ether: Option<EtherAddr>,
}

/// An address whose Ethernet address is unknown.
#[derive(Clone, Copy)]
pub struct Sought {
    pub address: IpAddr,
    pub subnet: SubnetId,
    /// The port of a listed host.
    pub at: Option<Endpoint>,
}

pub enum Hop {
    Deliver(Delivery),
    /// A delivery to one of several uplinks, which holds only for this source or Ethernet address.
    Chosen(Delivery),
    Flood,
    /// It is for the fabric.
    Gateway,
    /// It must wait for a search.
    Unknown,
    Drop(Reason, Option<IcmpError>),
}

/// A packet, as far as its way depends on it.
#[derive(Clone, Copy)]
pub struct Heading {
    pub link: Link,
    pub source: IpAddr,
    pub destination: IpAddr,
    /// The port that it came in by.
    pub from: Endpoint,
}

impl Heading {
    #[inline(always)]
    pub fn of(packet: &Packet, learnt: &Learnt) -> Option<Self> {
        let (state, link) = (packet.extension::<PacketState>()?, Link::of(packet.data())?);
        let (source, destination) = link.addresses(packet.data())?;
        let from = Endpoint { address: state.ingress(learnt.switch), port: PortId(state.port) };
        Some(Self { link, source, destination, from })
    }
}

fn is_unicast(address: IpAddr) -> bool {
    let is_special = address.is_multicast() || address.is_unspecified() || address.is_loopback();
    !is_special && address != std::net::Ipv4Addr::BROADCAST
}

/// A switch's tables.
#[derive(Clone, Copy)]
pub struct Finder<'a> {
    pub learnt: &'a Learnt,
    pub routes: &'a Routes,
}

impl Finder<'_> {
    /// The hop of a frame to one Ethernet address. `search` is told of each address that is lacking,
    /// and says whether an answer is worth waiting for.
    pub fn find(self, heading: Heading, search: impl FnMut(Sought) -> bool) -> Hop {
        let Heading { link, source, destination, from } = heading;
        let owner = self.learnt.campus.owner(destination);
        if link.to != GATEWAY_ETHER {
            let Some(from) = self.learnt.campus.arrival(from, link.tci.id()) else {
                return Hop::Drop(NO_VLAN, None);
            };
            if let Some(hop) = self.bridge(heading, owner, from) {
                return hop;
            }
        }
        match owner {
            _ if link.kind == ethernet::ARP || !is_unicast(destination) => Hop::Drop(NO_HOST, None),
            Some(Owner::Gateway(_)) => Hop::Gateway,
            Some(Owner::LinkLocal) => Hop::Drop(NO_HOST, None),
            _ if is_anonymous(source) => Hop::Drop(NO_HOST, None),
            None => Hop::Drop(NO_HOST, Some(IcmpError::NO_ROUTE)),
            Some(&Owner::Subnet(subnet)) => self.route_to_subnet(subnet, destination, search),
            Some(Owner::Host(host)) => self.route_to_listed(&[*host], source, search),
            Some(Owner::Route(hosts)) => self.route_to_listed(hosts, source, search),
        }
    }

    /// The hop within the sender's subnet; `None` if the destination lies outside it.
    fn bridge(self, heading: Heading, owner: Option<&Owner>, from: Member) -> Option<Hop> {
        let campus = &self.learnt.campus;
        let delivery = |at: Endpoint| {
            let tags = match from.subnet {
                SubnetId::OUTSIDE => Tags::Keep,
                subnet => Tags::Set(campus.member(subnet, at).and_then(|it| it.tag)),
            };
            Delivery { at, tags, ether: None }
        };
        let hosts = match owner {
            _ if !is_unicast(heading.destination) => return Some(Hop::Flood),
            Some(Owner::LinkLocal) => return Some(Hop::Flood),
            Some(&Owner::Subnet(subnet)) if subnet == from.subnet => {
                // Its port may have left the subnet since it was learnt.
                let at = self.learnt.get(heading.destination).map(|it| it.binding.at);
                return Some(match at.filter(|&at| campus.member(subnet, at).is_some()) {
                    None => Hop::Flood,
                    // A switch behind the port has delivered it, and would be misled by its return.
                    Some(at) if at == from.at => Hop::Drop(SAME_PORT, None),
                    Some(at) => Hop::Deliver(delivery(at)),
                });
            }
            Some(Owner::Host(host)) => std::slice::from_ref(host),
            Some(Owner::Route(hosts)) => hosts,
            _ => return None,
        };
        let sockets = hosts.iter().map(|&host| &campus.sockets()[host]);
        let mut near = sockets.filter(|socket| socket.untagged == Some(from.subnet));
        let first = near.clone().next()?;
        if hosts.len() == 1 {
            return Some(Hop::Deliver(delivery(first.at)));
        }
        let named = near.find(|socket| self.ether_of(socket) == Some(heading.link.to));
        Some(Hop::Chosen(delivery(named.unwrap_or(first).at)))
    }

    fn ether_of(self, socket: &Socket) -> Option<EtherAddr> {
        self.learnt.get(socket.listed()?).map(|entry| entry.binding.ether)
    }

    fn route_to_subnet(
        self,
        subnet: SubnetId,
        address: IpAddr,
        mut search: impl FnMut(Sought) -> bool,
    ) -> Hop {
        let campus = &self.learnt.campus;
        let binding = self.learnt.get(address).map(|entry| entry.binding);
        match binding.and_then(|it| Some((campus.member(subnet, it.at)?, it.ether))) {
            Some((Member { at, tag, .. }, ether)) => {
                Hop::Deliver(Delivery { at, tags: Tags::Set(tag), ether: Some(ether) })
            }
            None if campus.is_for_hosts(subnet, address) => {
                search(Sought { address, subnet, at: None });
                Hop::Unknown
            }
            None => Hop::Drop(NO_HOST, None),
        }
    }

    /// Of several uplinks, a source takes its favourite among those that answer and can be reached.
    /// It waits for a favourite that has just been asked, so that no connection begins on another.
    fn route_to_listed(
        self,
        hosts: &[usize],
        source: IpAddr,
        mut search: impl FnMut(Sought) -> bool,
    ) -> Hop {
        let (mut best, mut awaited) = (None, None);
        for socket in hosts.iter().map(|&host| &self.learnt.campus.sockets()[host]) {
            let (at, Some(address), Some(subnet)) = (socket.at, socket.listed(), socket.untagged)
            else {
                continue;
            };
            let is_reachable =
                at.address == self.learnt.switch || self.routes.contains_key(&at.address);
            let rank = affinity(source, address);
            match self.ether_of(socket) {
                _ if hosts.len() > 1 && !is_reachable => {}
                None => {
                    awaited = awaited
                        .max(search(Sought { address, subnet, at: Some(at) }).then_some(rank))
                }
                ether => {
                    let delivery = Delivery { at, tags: Tags::Set(None), ether };
                    best = best.filter(|&(other, _)| other > rank).or(Some((rank, delivery)));
                }
            }
        }
        match best.filter(|&(rank, _)| Some(rank) > awaited) {
            None => Hop::Unknown,
            Some((_, delivery)) if hosts.len() == 1 => Hop::Deliver(delivery),
            Some((_, delivery)) => Hop::Chosen(delivery),
        }
    }
}
