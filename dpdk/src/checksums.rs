//! Checksums that a port fills in as it sends.

use std::ops::{BitAnd, BitOr};

use dpdk_sys as sys;

/// A set of kinds of checksum.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Checksums(pub(crate) u32);

impl Checksums {
    /// The empty set.
    pub const NONE: Self = Self(0);
    /// That of the IPv4 header.
    pub const IPV4: Self = Self(sys::DETENT_CHECKSUM_IPV4);
    /// That of TCP, over IPv4 or IPv6.
    pub const TCP: Self = Self(sys::DETENT_CHECKSUM_TCP);
    /// That of UDP, over IPv4 or IPv6.
    pub const UDP: Self = Self(sys::DETENT_CHECKSUM_UDP);

    /// This set if `condition` holds, or else the empty one.
    pub fn when(self, condition: bool) -> Self {
        if condition { self } else { Self::NONE }
    }

    /// Whether all of `other` is in the set.
    pub fn contains(self, other: Self) -> bool {
        self & other == other
    }

    /// The members' names.
    pub fn names(self) -> impl Iterator<Item = &'static str> {
        let all = [
            (Self::IPV4, "ipv4_checksum"),
            (Self::TCP, "tcp_checksum"),
            (Self::UDP, "udp_checksum"),
        ];
        all.into_iter().filter(move |&(kind, _)| self.contains(kind)).map(|(_, name)| name)
    }
}

impl BitOr for Checksums {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for Checksums {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

/// Which checksums of one packet to fill in, and where its headers are.
#[derive(Debug, Clone, Copy)]
pub struct ChecksumRequest {
    /// Never both TCP and UDP.
    pub checksums: Checksums,
    /// Whether the network header is IPv6, and not IPv4.
    pub is_ipv6: bool,
    /// Bytes before the network header.
    pub link_length: usize,
    /// Bytes of network header.
    pub network_length: usize,
}

impl ChecksumRequest {
    /// Whether an mbuf can describe these headers, and a packet of `length` bytes holds them.
    pub(crate) fn fits(&self, length: usize) -> bool {
        let has = |kind| self.checksums.contains(kind);
        let transport = match (has(Checksums::TCP), has(Checksums::UDP)) {
            (true, true) => return false,
            (true, false) => 20,
            (false, true) => 8,
            (false, false) => 0,
        };
        let shortest = if self.is_ipv6 { 40 } else { 20 };
        // The mbuf's fields have 7 and 9 bits.
        self.link_length < 1 << 7
            && (shortest..1 << 9).contains(&self.network_length)
            && self.link_length + self.network_length + transport <= length
            && !(self.is_ipv6 && has(Checksums::IPV4))
    }
}
