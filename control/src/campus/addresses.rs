//! The addresses that mean the same in every network.

use std::net::{IpAddr, Ipv6Addr};

use wire::EtherAddr;

/// The Ethernet address of every gateway, on every switch. So a host that moves need not ask again.
pub const GATEWAY_ETHER: EtherAddr = EtherAddr([0x02, 0xde, 0, 0, 0, 1]);
/// The link-local address that follows from it.
pub const GATEWAY_LINK_LOCAL: Ipv6Addr = Ipv6Addr::new(0xfe80, 0, 0, 0, 0xde, 0xff, 0xfe00, 1);

/// Whether a source address is one that any host may use, and no router forwards.
#[inline(always)]
pub fn is_anonymous(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(it) => it.is_unspecified() || it.is_link_local(),
        IpAddr::V6(it) => it.is_unspecified() || it.is_unicast_link_local(),
    }
}

fn mix(bits: u64) -> u64 {
    let bits = (bits ^ bits >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (bits ^ bits >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 16
}

/// 48 bits of a source address, by which its uplink is chosen.
#[inline]
pub fn source_hash(address: IpAddr) -> u64 {
    match address {
        IpAddr::V4(it) => mix(it.to_bits().into()),
        IpAddr::V6(it) => mix(mix((it.to_bits() >> 64) as u64) ^ it.to_bits() as u64),
    }
}

/// A source takes the uplink for which this is greatest, so it keeps that wherever it moves, and
/// whichever other uplink comes or goes.
pub fn affinity(source: IpAddr, uplink: IpAddr) -> u64 {
    mix(source_hash(source) ^ source_hash(uplink))
}
