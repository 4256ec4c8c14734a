//! Subnets, and the ports at which their hosts are learnt.

use std::net::{IpAddr, Ipv6Addr};

use rules::PortId;
use rules::access::Prefix;
use serde::{Deserialize, Serialize};

use super::prefix::{holds, masked};

/// A subnet's position in its network.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SubnetId(pub u16);

impl SubnetId {
    /// Stands for the listed hosts that are in no subnet, which share one Ethernet.
    pub const OUTSIDE: Self = Self(u16::MAX);
}

/// A broadcast domain, between which and the others the fabric routes.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Subnet {
    /// Its name.
    pub name: String,
    /// For each of its prefixes, the fabric's address in it and its length.
    pub gateways: Vec<Prefix>,
    /// Its tag on trunks.
    pub vlan: Option<u16>,
    /// The servers to which its DHCP is relayed, each in its own family.
    pub dhcp: Vec<IpAddr>,
    /// The DNS servers of its router advertisements.
    #[serde(default)]
    pub dns: Vec<Ipv6Addr>,
}

impl Subnet {
    /// The most prefixes. One router advertisement holds them all.
    pub const MAX_PREFIXES: usize = 8;
    /// The most DNS servers.
    pub const MAX_DNS: usize = 3;

    /// Its prefixes.
    pub fn prefixes(&self) -> impl Iterator<Item = Prefix> + Clone {
        self.gateways.iter().map(|&(gateway, length)| (masked(gateway, length), length))
    }

    /// The gateway of the prefix that holds this address, and that prefix's length.
    pub fn gateway_of(&self, address: IpAddr) -> Option<Prefix> {
        self.gateways.iter().copied().find(|&prefix| holds(prefix, address))
    }
}

/// What makes a socket a `[[port]]`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Learning {
    /// The subnet of its frames that have no tag.
    pub untagged: Option<SubnetId>,
    /// The subnets that it carries with their tags. Sentences judge floods by port, so each has a
    /// port number of its own for them, above those of all real ports.
    pub tagged: Vec<(SubnetId, PortId)>,
    /// The most Ethernet addresses that it learns.
    pub max_hosts: usize,
}
