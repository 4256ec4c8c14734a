//! IP prefixes in the flow space.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use rules::{Field, FieldMatch};

/// The address `address/length` as the side of a box: in `v4` or in `v6`, by its family.
pub(crate) fn prefix_side(
    address: IpAddr,
    length: u8,
    [v4, v6]: [Field; 2],
) -> (Field, FieldMatch) {
    match address {
        IpAddr::V4(address) => {
            (v4, FieldMatch::prefix(v4, address.to_bits().into(), length.into()))
        }
        IpAddr::V6(address) => (v6, FieldMatch::prefix(v6, address.to_bits(), length.into())),
    }
}

/// The length of the prefix that holds one address alone.
pub(crate) fn full_length(address: IpAddr) -> u8 {
    if address.is_ipv4() { 32 } else { 128 }
}

/// The first address of the prefix of this length that holds `address`.
pub(crate) fn masked(address: IpAddr, length: u8) -> IpAddr {
    let mask = !u128::MAX.checked_shr(length.into()).unwrap_or(0);
    match address {
        IpAddr::V4(it) => Ipv4Addr::from_bits(it.to_bits() & (mask >> 96) as u32).into(),
        IpAddr::V6(it) => Ipv6Addr::from_bits(it.to_bits() & mask).into(),
    }
}

/// A prefix as it is written with its first address.
pub(crate) fn canonical((address, length): (IpAddr, u8)) -> (IpAddr, u8) {
    (masked(address, length), length)
}

/// Whether a prefix, written with any of its addresses, holds `address`.
pub(crate) fn holds((within, length): (IpAddr, u8), address: IpAddr) -> bool {
    masked(within, length) == masked(address, length)
}

/// Whether a host may have this address of a prefix. IPv4's first and last are for broadcasts, and
/// IPv6's first is for any router.
pub(crate) fn is_for_hosts(address: IpAddr, length: u8) -> bool {
    match address {
        IpAddr::V4(it) if length < 31 => {
            let last = u32::MAX >> length;
            (1..last).contains(&(it.to_bits() & last))
        }
        IpAddr::V6(_) if length < 127 => address != masked(address, length),
        _ => true,
    }
}
