//! docs/sentences.md, clause by clause. Nothing here uses the product's sets, rules or parser.

use std::net::IpAddr;

pub type Prefix = (IpAddr, u8);

pub struct Host {
    pub prefixes: Vec<Prefix>,
    pub is_mobile: bool,
}

#[derive(Clone, Copy)]
pub enum Member {
    Any,
    Host(usize),
    Prefix(Prefix),
}

/// A protocol and a range of ports or ICMP types, in the families that it holds for.
#[derive(Clone, Copy)]
pub struct Service {
    pub in_ipv4: bool,
    pub in_ipv6: bool,
    pub protocol: u8,
    pub numbers: Option<(u16, u16)>,
}

pub struct Sentence {
    pub from: Vec<Member>,
    pub allows: bool,
    pub to: Vec<Member>,
    pub services: Option<Vec<Service>>,
}

pub struct Module {
    pub sentences: Vec<Sentence>,
    pub allows_otherwise: bool,
}

pub struct Site {
    pub hosts: Vec<Host>,
    pub modules: Vec<Module>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Link {
    Unicast,
    Multicast,
    Broadcast,
}

#[derive(Clone, Copy, Debug)]
pub struct Ip {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub protocol: u8,
    /// The destination port, or the ICMP type.
    pub number: u16,
    pub is_later_fragment: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Payload {
    Ip(Ip),
    /// A frame of this EtherType, which is neither IP's nor ARP's.
    Other(u16),
}

#[derive(Clone, Copy, Debug)]
pub struct Packet {
    pub sender: usize,
    pub link: Link,
    pub payload: Payload,
}

pub const MPLS: u16 = 0x8847;
pub const OLD_TAG: u16 = 0x9100;
const AH: u8 = 51;

pub fn prefix(text: &str) -> Prefix {
    let (address, length) = text.split_once('/').unwrap_or((text, ""));
    let address: IpAddr = address.parse().unwrap();
    (address, length.parse().unwrap_or(if address.is_ipv4() { 32 } else { 128 }))
}

fn holds((start, length): Prefix, address: IpAddr) -> bool {
    let bits = |address| match address {
        IpAddr::V4(address) => u128::from(address.to_bits()) << 96,
        IpAddr::V6(address) => address.to_bits(),
    };
    start.is_ipv4() == address.is_ipv4()
        && (bits(start) ^ bits(address)).leading_zeros() >= length.into()
}

fn is_among(prefixes: &[&str], address: IpAddr) -> bool {
    prefixes.iter().any(|text| holds(prefix(text), address))
}

impl Host {
    fn own(&self) -> impl Iterator<Item = IpAddr> {
        let is_single = |it: &&Prefix| it.1 == if it.0.is_ipv4() { 32 } else { 128 };
        self.prefixes.iter().filter(is_single).map(|it| it.0)
    }
}

impl Sentence {
    fn covers(&self, payload: Payload) -> bool {
        let ip = match (payload, &self.services) {
            (Payload::Ip(_), None) => return true,
            (Payload::Other(_), None) => return !self.allows,
            (Payload::Other(kind), Some(_)) => {
                return !self.allows && [MPLS, OLD_TAG].contains(&kind);
            }
            (Payload::Ip(ip), Some(_)) => ip,
        };
        let is_ipv4 = ip.source.is_ipv4();
        let services = self.services.iter().flatten();
        services.filter(|it| if is_ipv4 { it.in_ipv4 } else { it.in_ipv6 }).any(|service| {
            let is_within = |(low, high)| match ip.is_later_fragment {
                true => self.allows,
                false => (low..=high).contains(&ip.number),
            };
            let may_hide_it =
                is_ipv4 && ip.protocol == AH && [1, 6, 17].contains(&service.protocol);
            let may_continue_it =
                !is_ipv4 && ip.is_later_fragment && [AH, 60].contains(&ip.protocol);
            ip.protocol == service.protocol && service.numbers.is_none_or(is_within)
                || if self.allows { may_continue_it } else { may_hide_it }
        })
    }
}

impl Site {
    fn owner(&self, address: IpAddr) -> Option<usize> {
        let least = match address {
            _ if is_among(&["169.254.0.0/16"], address) => 16,
            _ if is_among(&["fe80::/10"], address) => 10,
            _ => 0,
        };
        let all = self.hosts.iter().zip(0..);
        let all = all.flat_map(|(host, at)| host.prefixes.iter().map(move |&it| (it, at)));
        let claims = all.filter(|&(prefix, _)| holds(prefix, address) && prefix.1 >= least);
        claims.max_by_key(|(prefix, _)| prefix.1).map(|it| it.1)
    }

    fn is_link_local(&self, address: IpAddr) -> bool {
        is_among(&["169.254.0.0/16", "fe80::/10"], address) && self.owner(address).is_none()
    }

    pub fn is_flood(&self, packet: &Packet) -> bool {
        let Payload::Ip(Ip { destination: to, .. }) = packet.payload else {
            return packet.link == Link::Broadcast;
        };
        is_among(&["255.255.255.255", "224.0.0.0/4", "ff00::/8"], to)
            && packet.link != Link::Unicast
            || self.is_link_local(to)
            || packet.link == Link::Broadcast && self.owner(to).is_none()
    }

    fn is_from(&self, packet: &Packet, member: Member, allows: bool) -> bool {
        let sender = &self.hosts[packet.sender];
        let source = match (packet.payload, member) {
            (_, Member::Any) => return true,
            (Payload::Ip(ip), _) => ip.source,
            (_, Member::Host(host)) => return host == packet.sender,
            (_, Member::Prefix(prefix)) => return sender.own().any(|it| holds(prefix, it)),
        };
        let is_anonymous = source.is_unspecified() || self.is_link_local(source);
        match member {
            Member::Any => true,
            Member::Host(host) => {
                let (by_port, by_address) =
                    (host == packet.sender, !is_anonymous && self.owner(source) == Some(host));
                match allows {
                    true => {
                        by_port && (by_address || is_anonymous)
                            || by_address && self.hosts[host].is_mobile
                    }
                    false => by_port || by_address,
                }
            }
            Member::Prefix(prefix) => {
                let is_alike = |it: IpAddr| it.is_ipv4() == source.is_ipv4();
                let is_foreign = !sender.prefixes.iter().any(|it| is_alike(it.0));
                let stands_in = match allows {
                    true => is_anonymous && is_alike(prefix.0),
                    false => is_anonymous || is_foreign,
                };
                holds(prefix, source) || stands_in && sender.own().any(|it| holds(prefix, it))
            }
        }
    }

    fn is_for(&self, packet: &Packet, receiver: usize, member: Member, allows: bool) -> bool {
        let prefix = match member {
            Member::Any => return true,
            Member::Host(host) => return host == receiver,
            Member::Prefix(prefix) => prefix,
        };
        let holds_receiver = self.hosts[receiver].own().any(|it| holds(prefix, it));
        let Payload::Ip(Ip { destination, .. }) = packet.payload else { return holds_receiver };
        let is_alike = prefix.0.is_ipv4() == destination.is_ipv4();
        holds(prefix, destination)
            || self.is_flood(packet) && holds_receiver && (is_alike || !allows)
    }

    pub fn permits(&self, packet: &Packet, receiver: usize) -> bool {
        if let Payload::Ip(ip @ Ip { protocol: 58, number: 135 | 136, .. }) = packet.payload
            && ip.source.is_ipv6()
            && !ip.is_later_fragment
        {
            return true;
        }
        self.modules.iter().all(|module| {
            let first = module.sentences.iter().find(|it| {
                it.from.iter().any(|&from| self.is_from(packet, from, it.allows))
                    && it.to.iter().any(|&to| self.is_for(packet, receiver, to, it.allows))
                    && it.covers(packet.payload)
            });
            first.map_or(module.allows_otherwise, |sentence| sentence.allows)
        })
    }

    /// The hosts that a packet reaches.
    pub fn receivers(&self, packet: &Packet) -> Vec<usize> {
        let is_addressed = |&host: &usize| match packet.payload {
            _ if self.is_flood(packet) => host != packet.sender,
            Payload::Ip(ip) => self.owner(ip.destination) == Some(host),
            Payload::Other(_) => false,
        };
        let addressed = (0..self.hosts.len()).filter(is_addressed);
        addressed.filter(|&host| self.permits(packet, host)).collect()
    }
}
