//! What the fabric does before the scan and after it, in a network with subnets.
//!
//! It works from the network file by linear search, and knows one list of hosts, as it is once all
//! news has spread. It does not foresee the gateways' own talk: ARP, neighbour discovery, pings and DHCP.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use control::Network;
use control::campus::{GATEWAY_ETHER, affinity, is_anonymous};
use control::network::SubnetId;
use elements::difane::reason;
use engine::Reason;
use rules::access::{Port, Prefix};
use rules::action::answer::{self, IcmpError};
use wire::{EtherAddr, Ipv4, ethernet};

use crate::host_ether;

const ADDRESSES_A_HOST: usize = 16;

/// A frame, taken apart.
#[derive(Clone)]
pub(super) struct Frame<'a> {
    to: EtherAddr,
    from: EtherAddr,
    tags: Vec<u16>,
    kind: u16,
    packet: &'a [u8],
}

impl<'a> Frame<'a> {
    pub fn of(bytes: &'a [u8]) -> Option<Self> {
        let (&to, rest) = bytes.split_first_chunk()?;
        let (&from, mut rest) = rest.split_first_chunk()?;
        let mut word = || Some(u16::from_be_bytes(rest.split_off(..2)?.try_into().ok()?));
        let (mut kind, mut tags) = (word()?, Vec::new());
        while [ethernet::VLAN, ethernet::QINQ].contains(&kind) {
            tags.push(word()?);
            kind = word()?;
        }
        Some(Self { to: EtherAddr(to), from: EtherAddr(from), tags, kind, packet: rest })
    }

    fn addresses(&self) -> Option<[IpAddr; 2]> {
        let v4 = |at: usize| Some(IpAddr::from(*self.packet.get(at..)?.first_chunk::<4>()?));
        let v6 = |at: usize| Some(IpAddr::from(*self.packet.get(at..)?.first_chunk::<16>()?));
        match self.kind {
            ethernet::IPV4 => Some([v4(12)?, v4(16)?]),
            ethernet::ARP => Some([v4(14)?, v4(24)?]),
            ethernet::IPV6 => Some([v6(8)?, v6(24)?]),
            _ => None,
        }
    }

    /// Its bytes with this tag alone, which keeps the frame's priority.
    fn with_tag(&self, id: Option<u16>) -> Vec<u8> {
        let priority = self.tags.first().map_or(0, |tag| tag & 0xf000);
        let tag = id.into_iter().flat_map(|id| [ethernet::VLAN, priority | id]);
        let words = tag.chain([self.kind]).flat_map(u16::to_be_bytes);
        self.to.0.into_iter().chain(self.from.0).chain(words).chain(self.packet.to_vec()).collect()
    }
}

/// The bits of an address beyond a prefix, and the most that they can be; `None` if it lies outside.
fn within((prefix, length): Prefix, address: IpAddr) -> Option<(u128, u128)> {
    let (a, b, all) = match (prefix, address) {
        (IpAddr::V4(a), IpAddr::V4(b)) => (a.to_bits().into(), b.to_bits().into(), u32::MAX.into()),
        (IpAddr::V6(a), IpAddr::V6(b)) => (a.to_bits(), b.to_bits(), u128::MAX),
        _ => return None,
    };
    let rest = all.checked_shr(length.into()).unwrap_or(0);
    (a | rest == b | rest).then_some((b & rest, rest))
}

enum Whose {
    Gateway,
    /// Whether a host may have it.
    Subnet(SubnetId, bool),
    /// Whether it is a host's own.
    Listed(Vec<usize>, bool),
    Nobody,
}

fn whose(network: &Network, address: IpAddr) -> Whose {
    let length = |host: usize| {
        let prefixes = network.hosts[host].prefixes.iter();
        prefixes.filter(|&&it| within(it, address).is_some()).map(|it| it.1).max()
    };
    let longest = (0..network.hosts.len()).filter_map(length).max();
    let subnet =
        network.subnet_ids().find_map(|id| Some((id, network.subnet(id).gateway_of(address)?)));
    match (subnet, longest) {
        (Some((_, (gateway, _))), _) if gateway == address => Whose::Gateway,
        (Some((id, prefix)), _) if longest < Some(prefix.1) => {
            let (own, last) = within(prefix, address).expect("the subnet holds it");
            Whose::Subnet(id, last <= 1 || own != 0 && (own != last || address.is_ipv6()))
        }
        (_, Some(longest)) => {
            let hosts = (0..network.hosts.len()).filter(|&it| length(it) == Some(longest));
            Whose::Listed(hosts.collect(), longest == if address.is_ipv4() { 32 } else { 128 })
        }
        (_, None) => Whose::Nobody,
    }
}

/// A host's or a port's part in a subnet; `None` stands for the hosts outside all subnets.
#[derive(Clone, Copy)]
pub(super) struct Part {
    pub host: usize,
    subnet: Option<SubnetId>,
    tag: Option<u16>,
    /// The port as sentences know it.
    pub port: Port,
}

fn parts(network: &Network, host: usize) -> Vec<Part> {
    let own = &network.hosts[host];
    let untagged = |subnet| Part { host, subnet, tag: None, port: own.at.into() };
    let Some(learning) = &own.learning else { return vec![untagged(network.subnet_of(own))] };
    let tagged = learning.tagged.iter().map(|&(id, alias)| Part {
        host,
        subnet: Some(id),
        tag: network.subnet(id).vlan,
        port: Port(own.at.switch, alias),
    });
    learning.untagged.map(|id| untagged(Some(id))).into_iter().chain(tagged).collect()
}

fn part_in(network: &Network, host: usize, subnet: Option<SubnetId>) -> Option<Part> {
    parts(network, host).into_iter().find(|it| it.subnet == subnet)
}

pub(super) fn arrival(network: &Network, host: usize, frame: &Frame) -> Result<Part, Reason> {
    let tag = frame.tags.first().map(|tag| tag & 0xfff).filter(|&id| id != 0);
    let found = parts(network, host).into_iter().find(|it| it.subnet.is_none() || it.tag == tag);
    found.ok_or(reason::NO_VLAN)
}

/// The frame as it leaves by a port.
pub(super) fn leaving(frame: &Frame, bytes: &[u8], port: Part) -> Vec<u8> {
    if port.subnet.is_none() { bytes.to_vec() } else { frame.with_tag(port.tag) }
}

/// The other ports of a subnet.
pub(super) fn neighbours(network: &Network, from: Part) -> Vec<Part> {
    let others = (0..network.hosts.len()).filter(|&host| host != from.host);
    others.filter_map(|host| part_in(network, host, from.subnet)).collect()
}

/// What becomes of a packet that has passed the policy.
pub(super) enum Way {
    To(usize, Vec<u8>),
    Flood,
    /// With what its sender is told.
    Dropped(Reason, Option<Vec<u8>>),
}

/// Each address with its port's position and its Ethernet address.
type Hosts = BTreeMap<IpAddr, (usize, EtherAddr)>;

#[derive(Default)]
pub(super) struct Subnets {
    pub learnt: Hosts,
    /// The hosts that answer when they are asked.
    pub plugged: Hosts,
}

impl Subnets {
    fn learn(
        &mut self,
        network: &Network,
        address: IpAddr,
        (port, ether): (usize, EtherAddr),
    ) -> Result<(), Reason> {
        let most = network.hosts[port].learning.as_ref().map_or(0, |it| it.max_hosts);
        let there = Vec::from_iter(self.learnt.values().filter(|it| it.0 == port).map(|it| it.1));
        let ethers = BTreeSet::from_iter(there.iter().copied().chain([ether]));
        if ethers.len() > most || there.len() >= most * ADDRESSES_A_HOST {
            return Err(reason::PORT_FULL);
        }
        self.learnt.insert(address, (port, ether));
        Ok(())
    }

    /// Whether a frame gets as far as the policy.
    pub fn admit(&mut self, network: &Network, host: usize, bytes: &[u8]) -> Result<(), Reason> {
        let Some(frame) = Frame::of(bytes) else { return Ok(()) };
        let (from, own) = (arrival(network, host, &frame)?, &network.hosts[host]);
        if from.subnet.is_some() && frame.tags.len() > 1 {
            return Err(reason::NO_VLAN);
        } else if frame.from.is_group() || frame.from == GATEWAY_ETHER {
            return Err(reason::FOREIGN);
        }
        let Some([source, _]) = frame.addresses() else { return Ok(()) };
        let binding = (host, frame.from);
        match whose(network, source) {
            Whose::Gateway => Err(reason::IN_USE),
            Whose::Listed(hosts, true) if hosts != [host] => Err(reason::IN_USE),
            Whose::Listed(_, true) if own.prefixes[0].0 == source => {
                self.learnt.insert(source, binding);
                Ok(())
            }
            _ if is_anonymous(source) => Ok(()),
            Whose::Listed(..) if own.prefixes.iter().any(|&it| within(it, source).is_some()) => {
                Ok(())
            }
            Whose::Nobody if from.subnet.is_none() => Ok(()),
            Whose::Subnet(id, true) if from.subnet == Some(id) && own.learning.is_some() => {
                match self.learnt.get(&source) {
                    None => self.learn(network, source, binding),
                    Some(known) if *known == binding => Ok(()),
                    Some(known) if self.plugged.get(&source) == Some(known) => Err(reason::IN_USE),
                    // Its holder turns out to be gone, but only after this packet.
                    Some(_) => {
                        self.learnt.remove(&source);
                        self.learn(network, source, binding).ok();
                        Err(reason::IN_USE)
                    }
                }
            }
            _ => Err(reason::FOREIGN),
        }
    }

    fn ether_of(&self, network: &Network, listed: usize) -> EtherAddr {
        let known = self.learnt.get(&network.hosts[listed].prefixes[0].0);
        known.map_or(host_ether(listed), |it| it.1)
    }

    /// The way within the sender's subnet; `None` if the destination lies outside it.
    fn bridge(
        &self,
        network: &Network,
        from: Part,
        (frame, bytes): (&Frame, &[u8]),
        to: IpAddr,
    ) -> Option<Way> {
        let host = match whose(network, to) {
            _ if !is_routable(to) => return Some(Way::Flood),
            Whose::Subnet(id, _) if from.subnet == Some(id) => match self.learnt.get(&to) {
                None => return Some(Way::Flood),
                Some(&(host, _)) if host == from.host => {
                    return Some(Way::Dropped(reason::SAME_PORT, None));
                }
                Some(&(host, _)) => host,
            },
            Whose::Listed(hosts, _) => {
                let near =
                    hosts.into_iter().filter(|&it| part_in(network, it, from.subnet).is_some());
                near.min_by_key(|&it| self.ether_of(network, it) != frame.to)?
            }
            _ => return None,
        };
        Some(Way::To(host, leaving(frame, bytes, part_in(network, host, from.subnet)?)))
    }

    pub fn carry(&mut self, network: &Network, host: usize, bytes: &[u8]) -> Way {
        let lost = Way::Dropped(reason::NO_HOST, None);
        let Some(frame) = Frame::of(bytes) else { return lost };
        if frame.to.is_group() {
            return Way::Flood;
        }
        let Some([source, to]) = frame.addresses() else { return lost };
        let from = arrival(network, host, &frame);
        match from {
            _ if frame.to == GATEWAY_ETHER => {}
            Err(why) => return Way::Dropped(why, None),
            Ok(from) => {
                if let Some(way) = self.bridge(network, from, (&frame, bytes), to) {
                    return way;
                }
            }
        }
        let tell = |why, error, router: Option<IpAddr>| {
            let mut out = [0; answer::MAX_BYTES];
            let length = router
                .and_then(|it| answer::router_error(bytes, error, (GATEWAY_ETHER, it), &mut out));
            Way::Dropped(why, length.map(|length| out[..length].to_vec()))
        };
        let own = from.ok().and_then(|it| it.subnet).map(|id| network.subnet(id));
        let gateways = own.into_iter().chain(&network.subnets).flat_map(|it| it.gateways.clone());
        let mut gateways = own.and_then(|it| it.gateway_of(source)).into_iter().chain(gateways);
        let router = gateways.find(|it| it.0.is_ipv4() == source.is_ipv4()).map(|it| it.0);
        let ttl = if frame.kind == ethernet::IPV4 { 8 } else { 7 };
        let (host, ether, subnet) = match whose(network, to) {
            _ if frame.kind == ethernet::ARP || !is_routable(to) => return lost,
            Whose::Gateway => return tell(reason::NO_HOST, IcmpError::NO_PORT, Some(to)),
            _ if is_anonymous(source) => return lost,
            Whose::Nobody => return tell(reason::NO_HOST, IcmpError::NO_ROUTE, router),
            Whose::Subnet(_, false) => return lost,
            _ if frame.packet[ttl] <= 1 => {
                return tell(reason::TTL_EXPIRED, IcmpError::TIME_EXCEEDED, router);
            }
            Whose::Subnet(id, true) => {
                if let (None, Some(&silent)) = (self.learnt.get(&to), self.plugged.get(&to)) {
                    self.learn(network, to, silent).ok();
                }
                let Some(&(host, ether)) = self.learnt.get(&to) else {
                    return tell(reason::NO_HOST, IcmpError::NO_HOST, router);
                };
                (host, ether, Some(id))
            }
            Whose::Listed(hosts, _) => {
                let liking = |&it: &usize| affinity(source, network.hosts[it].prefixes[0].0);
                let host = hosts.into_iter().max_by_key(liking).expect("some host has the prefix");
                (host, self.ether_of(network, host), network.subnet_of(&network.hosts[host]))
            }
        };
        let mut packet = frame.packet.to_vec();
        packet[ttl] -= 1;
        if let (ethernet::IPV4, Ok(mut ip)) = (frame.kind, Ipv4::new(&mut packet[..])) {
            ip.fill_checksum();
        }
        let routed = Frame { to: ether, from: GATEWAY_ETHER, packet: &packet, ..frame.clone() };
        Way::To(host, routed.with_tag(part_in(network, host, subnet).and_then(|it| it.tag)))
    }
}

fn is_routable(address: IpAddr) -> bool {
    let is_everyone = address.is_multicast() || address == std::net::Ipv4Addr::BROADCAST;
    !(is_everyone || is_anonymous(address) || address.is_loopback())
}
