//! What differs between the routes of IPv4 and those of IPv6.

use std::fmt::{self, Display};
use std::hash::Hash;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use engine::prelude::*;
use engine::value::{FromArg, Ipv4Prefix, Ipv6Prefix, Scope};

use super::ranges::Ranges;
use super::slot::Slot;
use super::trie::Trie;

/// Finds the longest prefix that holds an address.
pub trait Index<A>: Clone + Default + Send + Sync {
    /// The leaf of a route with one path, if a slot can hold that.
    fn leaf(length: u32, gateway: A, output: u16) -> Option<Slot>;

    /// Gives `leaf` to the addresses in `prefix` that no longer route claims. To remove a route,
    /// paint its prefix with the leaf of the route that encloses it.
    fn paint(&mut self, prefix: Prefix<A>, leaf: Slot);

    fn find(&self, address: A) -> Slot;

    /// Finds each packet's leaf, and sets its next hop if the leaf holds one. May return the lane,
    /// if all have the same.
    fn route(&self, packets: &mut [Packet], leaves: &mut [Slot]) -> Option<usize>;
}

pub trait Address: Copy + Ord + Hash + Display + FromArg + Send + Sync + 'static {
    const WIDTH: u32;
    /// The gateway of a destination that is a neighbour.
    const NONE: Self;
    type Index: Index<Self>;

    fn bits(self) -> u128;
    fn with_bits(bits: u128) -> Self;
    fn of(address: IpAddr) -> Option<Self>;
    /// An address, and the length of its mask unless that has holes.
    fn with_length(text: &str, scope: &Scope) -> Result<(Self, Option<u32>)>;
    fn next_hop(packet: &Packet) -> Self;
    fn set_next_hop(self, packet: &mut Packet);
}

impl Address for Ipv4Addr {
    const WIDTH: u32 = 32;
    const NONE: Self = Self::UNSPECIFIED;
    type Index = Trie;

    fn bits(self) -> u128 {
        self.to_bits().into()
    }

    fn with_bits(bits: u128) -> Self {
        Self::from_bits(bits as u32)
    }

    fn of(address: IpAddr) -> Option<Self> {
        if let IpAddr::V4(address) = address { Some(address) } else { None }
    }

    fn with_length(text: &str, scope: &Scope) -> Result<(Self, Option<u32>)> {
        scope.parse(text).map(|prefix: Ipv4Prefix| (prefix.addr, prefix.prefix_len()))
    }

    #[inline(always)]
    fn next_hop(packet: &Packet) -> Self {
        packet.dst_ip()
    }

    #[inline(always)]
    fn set_next_hop(self, packet: &mut Packet) {
        packet.set_dst_ip(self);
    }
}

impl Address for Ipv6Addr {
    const WIDTH: u32 = 128;
    const NONE: Self = Self::UNSPECIFIED;
    type Index = Ranges;

    fn bits(self) -> u128 {
        self.to_bits()
    }

    fn with_bits(bits: u128) -> Self {
        Self::from_bits(bits)
    }

    fn of(address: IpAddr) -> Option<Self> {
        if let IpAddr::V6(address) = address { Some(address) } else { None }
    }

    fn with_length(text: &str, scope: &Scope) -> Result<(Self, Option<u32>)> {
        scope.parse(text).map(|prefix: Ipv6Prefix| (prefix.addr, prefix.prefix_len()))
    }

    #[inline(always)]
    fn next_hop(packet: &Packet) -> Self {
        packet.anno::<[u8; 16]>(anno::DST_IP).into()
    }

    #[inline(always)]
    fn set_next_hop(self, packet: &mut Packet) {
        packet.set_anno(anno::DST_IP, self.octets());
    }
}

/// A prefix without holes or host bits.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Prefix<A> {
    pub network: A,
    pub length: u32,
}

impl<A: Address> Prefix<A> {
    fn host_bits(length: u32) -> u128 {
        u128::MAX.checked_shr(128 - A::WIDTH + length).unwrap_or(0)
    }

    pub fn new(address: A, length: u32) -> Self {
        Self { network: A::with_bits(address.bits() & !Self::host_bits(length)), length }
    }

    /// The bits of its last address.
    pub fn last(self) -> u128 {
        self.network.bits() | Self::host_bits(self.length)
    }
}

impl<A: Address> FromArg for Prefix<A> {
    const TYPE: &'static str = if A::WIDTH == 32 { Ipv4Prefix::TYPE } else { Ipv6Prefix::TYPE };

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let (address, length) = A::with_length(text, scope)?;
        let length = length.ok_or_else(|| {
            Diagnostic::new(format!("the mask of `{text}` has holes"))
                .help("write a prefix, or match such addresses with a classifier")
        })?;
        Ok(Self::new(address, length))
    }
}

impl<A: Address> Display for Prefix<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.network, self.length)
    }
}
