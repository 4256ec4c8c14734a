//! IPv6's router advertisements (RFC 4861).

use std::net::Ipv6Addr;

use crate::EtherAddr;

/// The ICMPv6 type of a Router Solicitation.
pub const SOLICITATION: u8 = 133;
/// That of a Router Advertisement.
pub const ADVERTISEMENT: u8 = 134;

const HOP_LIMIT: u8 = 64;
/// In seconds, as are those of a prefix.
const ROUTER_LIFETIME: u16 = 1800;
const VALID_LIFETIME: u32 = 86_400;
const PREFERRED_LIFETIME: u32 = 14_400;
const ON_LINK: u8 = 0x80;
const AUTONOMOUS: u8 = 0x40;

/// The most bytes of a message with this many prefixes.
pub const fn length(prefixes: usize) -> usize {
    32 + 32 * prefixes
}

/// Writes the ICMPv6 message of a default router, with no checksum, and gives it. Hosts may make up
/// addresses in the prefixes of 64 bits. `None` if `out` is too short.
pub fn write(
    router: EtherAddr,
    mtu: u16,
    prefixes: impl Iterator<Item = (Ipv6Addr, u8)>,
    out: &mut [u8],
) -> Option<&mut [u8]> {
    let mut used = 0;
    let mut put = |parts: &[&[u8]]| {
        parts.iter().try_for_each(|part| {
            out.get_mut(used..used + part.len())?.copy_from_slice(part);
            used += part.len();
            Some(())
        })
    };
    put(&[&[ADVERTISEMENT, 0, 0, 0, HOP_LIMIT, 0], &ROUTER_LIFETIME.to_be_bytes(), &[0; 8]])?;
    put(&[&[1, 1], &router.0])?;
    put(&[&[5, 1, 0, 0], &u32::from(mtu).to_be_bytes()])?;
    for (prefix, length) in prefixes {
        let flags = if length == 64 { ON_LINK | AUTONOMOUS } else { ON_LINK };
        let lifetimes = [VALID_LIFETIME, PREFERRED_LIFETIME, 0].map(u32::to_be_bytes);
        put(&[&[3, 4, length, flags], lifetimes.as_flattened(), &prefix.octets()])?;
    }
    Some(&mut out[..used])
}
