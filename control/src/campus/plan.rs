//! What every switch knows of the network's subnets and ports.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use rules::PortId;
use rules::access::{Prefix, link_local};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::addresses::{GATEWAY_LINK_LOCAL, is_anonymous};
use super::default_routed::DefaultRouted;
use crate::Endpoint;
use crate::network::{Host, Network, Subnet, SubnetId, full_length, holds, is_for_hosts, masked};

/// The port of a listed host, or a `[[port]]`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Socket {
    /// Where it is.
    pub at: Endpoint,
    /// The subnet of its frames that have no tag.
    pub untagged: Option<SubnetId>,
    /// Its other subnets, each with the port's number for sentences.
    tagged: Vec<(SubnetId, u16)>,
    /// The most Ethernet addresses that it learns.
    pub max_hosts: usize,
    /// A listed host's addresses and routes.
    prefixes: Vec<Prefix>,
}

impl Socket {
    /// The address by which a listed host is asked for; `None` for a `[[port]]`.
    pub fn listed(&self) -> Option<IpAddr> {
        self.prefixes.first().map(|it| it.0)
    }
}

/// A port's part in one subnet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Member {
    /// The port.
    pub at: Endpoint,
    /// The subnet.
    pub subnet: SubnetId,
    /// The VLAN ID that the subnet's frames have there.
    pub tag: Option<u16>,
    /// The port's number, as sentences know it for this subnet.
    pub alias: PortId,
}

/// Whose an address is, by the longest prefix.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Owner {
    /// The fabric's, in this subnet.
    Gateway(SubnetId),
    /// That of whichever host of this subnet is learnt with it.
    Subnet(SubnetId),
    /// The listed host's at this position.
    Host(usize),
    /// It lies behind these listed hosts.
    Route(Vec<usize>),
    /// Anybody's on a link.
    LinkLocal,
}

/// What a port makes of a source address.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Admission {
    /// It is link-local or unspecified, or lies behind the listed host.
    Pass,
    /// It is the one by which the listed host is asked for.
    Listed,
    /// It may be learnt, unless some other host has it.
    Learnable,
    /// It is a gateway's, or another listed host's.
    Taken,
    /// It does not belong there.
    Foreign,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Facts {
    subnets: Vec<Subnet>,
    sockets: Vec<Socket>,
    host_timeout: Duration,
    mtu: u16,
}

/// A network's subnets and ports. It is empty for a network without subnets.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Facts", into = "Facts")]
pub struct Campus {
    facts: Facts,
    positions: FxHashMap<Endpoint, usize>,
    owners: FxHashMap<Prefix, Owner>,
    /// The lengths of those prefixes in each family, longest first.
    lengths: [Vec<u8>; 2],
    default_routed: DefaultRouted,
    fellow_uplinks: FxHashMap<Endpoint, Vec<Ipv4Addr>>,
    /// In the order of their subnets, switches and ports.
    members: Vec<Member>,
    vlans: FxHashMap<u16, SubnetId>,
}

impl From<Campus> for Facts {
    fn from(campus: Campus) -> Self {
        campus.facts
    }
}

impl TryFrom<Facts> for Campus {
    type Error = &'static str;

    fn try_from(facts: Facts) -> Result<Self, Self::Error> {
        let is_known = |id: SubnetId| usize::from(id.0) < facts.subnets.len();
        let is_sound = |socket: &Socket| {
            socket.untagged.is_none_or(|id| is_known(id) || id == SubnetId::OUTSIDE)
                && socket.tagged.iter().all(|it| is_known(it.0))
        };
        let is_sound = facts.sockets.iter().all(is_sound)
            && facts.subnets.len() <= wire::tag_stack::MAX_ID.into()
            && facts.subnets.iter().all(|it| it.gateways.len() <= Subnet::MAX_PREFIXES)
            && facts.subnets.iter().all(|it| it.dns.len() <= Subnet::MAX_DNS);
        is_sound.then(|| Self::indexed(facts)).ok_or("the subnets and ports do not fit together")
    }
}

fn fellow_uplinks<'a>(
    sockets: &[Socket],
    owners: impl Iterator<Item = &'a Owner>,
) -> FxHashMap<Endpoint, Vec<Ipv4Addr>> {
    let routes =
        owners.filter_map(|it| if let Owner::Route(hosts) = it { Some(hosts) } else { None });
    let mut all = FxHashMap::<_, BTreeSet<_>>::default();
    for hosts in BTreeSet::from_iter(routes) {
        let places = hosts.iter().map(|&host| sockets[host].at);
        for at in places.clone() {
            for other in places.clone().filter(|it| it.address != at.address) {
                all.entry(at).or_default().insert(other.address);
            }
        }
    }
    all.into_iter().map(|(at, others)| (at, Vec::from_iter(others))).collect()
}

impl Campus {
    /// The port from which the fabric's own packets come. Their tag is one more than their subnet.
    pub const OWN_PORT: PortId = PortId(0);

    /// That of a network, with its listed hosts where they now are.
    pub fn of(network: &Network) -> Self {
        if network.subnets.is_empty() {
            return Self::default();
        }
        let socket = |host: &Host| {
            let tagged = host.learning.iter().flat_map(|it| &it.tagged);
            Socket {
                at: network.endpoint(host.at),
                untagged: match &host.learning {
                    Some(learning) => learning.untagged,
                    None => Some(network.subnet_of(host).unwrap_or(SubnetId::OUTSIDE)),
                },
                tagged: tagged.map(|&(subnet, alias)| (subnet, alias.0)).collect(),
                max_hosts: host.learning.as_ref().map_or(0, |it| it.max_hosts),
                prefixes: host.prefixes.clone(),
            }
        };
        Self::indexed(Facts {
            subnets: network.subnets.clone(),
            sockets: network.hosts.iter().map(socket).collect(),
            host_timeout: network.settings.host_timeout,
            mtu: network.settings.mtu,
        })
    }

    fn indexed(facts: Facts) -> Self {
        let mut owners = FxHashMap::from_iter(link_local().map(|it| (it, Owner::LinkLocal)));
        let (mut vlans, mut members) = (FxHashMap::default(), Vec::new());
        for (subnet, id) in facts.subnets.iter().zip((0..).map(SubnetId)) {
            vlans.extend(subnet.vlan.map(|tag| (tag, id)));
            owners.extend(subnet.prefixes().map(|prefix| (prefix, Owner::Subnet(id))));
            let gateways = subnet.gateways.iter().map(|it| (it.0, full_length(it.0)));
            owners.extend(gateways.map(|address| (address, Owner::Gateway(id))));
        }
        for (position, socket) in facts.sockets.iter().enumerate() {
            for &(address, length) in &socket.prefixes {
                let prefix = (masked(address, length), length);
                match owners.get_mut(&prefix) {
                    Some(Owner::Route(hosts)) => hosts.push(position),
                    _ if length < full_length(address) => {
                        owners.insert(prefix, Owner::Route(vec![position]));
                    }
                    _ => drop(owners.insert(prefix, Owner::Host(position))),
                }
            }
            let at = socket.at;
            let untagged = |subnet| Member { at, subnet, tag: None, alias: at.port };
            members.extend(socket.untagged.map(untagged));
            members.extend(socket.tagged.iter().map(|&(subnet, alias)| {
                let tag = facts.subnets[usize::from(subnet.0)].vlan;
                Member { at, subnet, tag, alias: PortId(alias) }
            }));
        }
        members.sort_by_key(|it| (it.subnet, it.at.address, it.at.port));
        members.dedup_by_key(|it| (it.subnet, it.at));
        let lengths = [false, true].map(|is_v6| {
            let own = owners.keys().filter(|it| it.0.is_ipv6() == is_v6);
            let lengths = BTreeSet::from_iter(own.map(|it| it.1));
            lengths.into_iter().rev().collect()
        });
        let positions = facts.sockets.iter().map(|it| it.at).zip(0..).collect();
        let default_routed = DefaultRouted::beside(owners.keys().copied());
        let fellow_uplinks = fellow_uplinks(&facts.sockets, owners.values());
        Self { facts, positions, owners, lengths, default_routed, fellow_uplinks, members, vlans }
    }

    /// Whether the network has no subnets.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.facts.subnets.is_empty()
    }

    /// How long a learnt host may be silent.
    pub fn host_timeout(&self) -> Duration {
        self.facts.host_timeout
    }

    /// The hosts' MTU.
    pub fn mtu(&self) -> u16 {
        self.facts.mtu
    }

    /// `None` for [`SubnetId::OUTSIDE`].
    pub fn subnet(&self, id: SubnetId) -> Option<&Subnet> {
        self.facts.subnets.get(usize::from(id.0))
    }

    /// The IDs of all subnets.
    pub fn subnet_ids(&self) -> impl Iterator<Item = SubnetId> + use<> {
        (0..self.facts.subnets.len() as u16).map(SubnetId)
    }

    /// All sockets, in the order of [`Network::hosts`].
    pub fn sockets(&self) -> &[Socket] {
        &self.facts.sockets
    }

    /// The socket at a port.
    pub fn socket(&self, at: Endpoint) -> Option<&Socket> {
        self.positions.get(&at).map(|&position| &self.facts.sockets[position])
    }

    /// Whether a port is a `[[port]]`.
    pub fn learns_at(&self, at: Endpoint) -> bool {
        self.socket(at).is_some_and(|it| it.listed().is_none())
    }

    /// Whether the hosts of a subnet reach an address without being routed.
    pub fn is_on_link(&self, subnet: SubnetId, address: IpAddr) -> bool {
        let is_inside = |&host: &usize| self.facts.sockets[host].untagged == Some(subnet);
        match self.owner(address) {
            _ if address.is_multicast() => true,
            Some(Owner::LinkLocal) => true,
            Some(&Owner::Subnet(own)) => own == subnet,
            Some(Owner::Host(host)) => is_inside(host),
            Some(Owner::Route(hosts)) => hosts.iter().any(is_inside),
            Some(Owner::Gateway(_)) | None => false,
        }
    }

    /// Whose an address is.
    pub fn owner(&self, address: IpAddr) -> Option<&Owner> {
        let lengths = &self.lengths[usize::from(address.is_ipv6())];
        lengths.iter().find_map(|&length| self.owners.get(&(masked(address, length), length)))
    }

    /// The addresses that only a default route leads to.
    #[inline(always)]
    pub fn default_routed(&self) -> &DefaultRouted {
        &self.default_routed
    }

    /// The other switches at which a listed host has one of the routes of the host at this port.
    pub fn fellow_uplinks(&self, at: Endpoint) -> &[Ipv4Addr] {
        self.fellow_uplinks.get(&at).map_or(&[], Vec::as_slice)
    }

    /// Whether any port has some.
    #[inline(always)]
    pub fn has_fellow_uplinks(&self) -> bool {
        !self.fellow_uplinks.is_empty()
    }

    /// Whether a host of the subnet may have this address, which lies in it.
    pub fn is_for_hosts(&self, subnet: SubnetId, address: IpAddr) -> bool {
        let prefix = self.subnet(subnet).and_then(|it| it.gateway_of(address));
        prefix.is_some_and(|(_, length)| is_for_hosts(address, length))
    }

    /// The ports of a subnet.
    pub fn members(&self, subnet: SubnetId) -> &[Member] {
        let rest = &self.members[self.members.partition_point(|it| it.subnet < subnet)..];
        &rest[..rest.partition_point(|it| it.subnet == subnet)]
    }

    /// Those of them on one switch.
    pub fn members_at(&self, subnet: SubnetId, switch: Ipv4Addr) -> &[Member] {
        let all = self.members(subnet);
        let rest = &all[all.partition_point(|it| it.at.address < switch)..];
        &rest[..rest.partition_point(|it| it.at.address == switch)]
    }

    /// A port's part in a subnet, if it has one.
    pub fn member(&self, subnet: SubnetId, at: Endpoint) -> Option<Member> {
        let key = |it: &Member| (it.subnet, it.at.address, it.at.port);
        let found = self.members.binary_search_by_key(&(subnet, at.address, at.port), key);
        found.ok().map(|position| self.members[position])
    }

    /// The subnet of a frame that came in at a port with this VLAN ID, or 0 for none.
    pub fn arrival(&self, at: Endpoint, tag: u16) -> Option<Member> {
        if at.port == Self::OWN_PORT {
            let subnet = SubnetId(tag.checked_sub(1)?);
            return Some(Member { at, subnet, tag: Some(tag), alias: at.port });
        }
        match self.socket(at)?.untagged {
            Some(subnet) if tag == 0 || subnet == SubnetId::OUTSIDE => {
                Some(Member { at, subnet, tag: None, alias: at.port })
            }
            _ => self.member(*self.vlans.get(&tag)?, at).filter(|it| it.tag.is_some()),
        }
    }

    /// What a port makes of a source address in one of its subnets.
    pub fn admission(&self, from: Member, address: IpAddr) -> Admission {
        let Some(socket) = self.socket(from.at) else { return Admission::Foreign };
        match self.owner(address) {
            _ if address == GATEWAY_LINK_LOCAL => Admission::Taken,
            Some(Owner::Gateway(_)) => Admission::Taken,
            Some(&Owner::Host(host)) => match &self.facts.sockets[host] {
                host if host.at != from.at => Admission::Taken,
                host if host.listed() == Some(address) => Admission::Listed,
                _ => Admission::Pass,
            },
            _ if is_anonymous(address) => Admission::Pass,
            Some(&Owner::Subnet(subnet))
                if subnet == from.subnet
                    && socket.listed().is_none()
                    && self.is_for_hosts(subnet, address) =>
            {
                Admission::Learnable
            }
            Some(Owner::Route(_)) if socket.prefixes.iter().any(|&it| holds(it, address)) => {
                Admission::Pass
            }
            None if from.subnet == SubnetId::OUTSIDE => Admission::Pass,
            _ => Admission::Foreign,
        }
    }

    /// The subnet in which a port may learn an address, or the Ethernet address of its listed host.
    pub fn place(&self, address: IpAddr, at: Endpoint) -> Option<Member> {
        let subnet = match *self.owner(address)? {
            Owner::Subnet(subnet) if self.learns_at(at) && self.is_for_hosts(subnet, address) => {
                subnet
            }
            Owner::Host(host) => {
                let host = &self.facts.sockets[host];
                host.untagged.filter(|_| host.at == at && host.listed() == Some(address))?
            }
            _ => return None,
        };
        self.member(subnet, at)
    }

    /// The address from which the fabric speaks to a host of this subnet. For a host outside all
    /// subnets, that is the first gateway of its family.
    pub fn gateway_towards(&self, subnet: SubnetId, host: IpAddr) -> Option<IpAddr> {
        let own = self.subnet(subnet);
        own.and_then(|it| it.gateway_of(host)).map(|it| it.0).or_else(|| {
            let gateways = own.into_iter().chain(&self.facts.subnets).flat_map(|it| &it.gateways);
            gateways.map(|it| it.0).find(|it| it.is_ipv4() == host.is_ipv4())
        })
    }
}
