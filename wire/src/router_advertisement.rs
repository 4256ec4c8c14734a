//! IPv6's router advertisements (RFC 4861), with the DNS servers of RFC 8106.

use std::net::Ipv6Addr;

use crate::EtherAddr;
use crate::view::join;

/// The ICMPv6 type of a Router Solicitation.
pub const SOLICITATION: u8 = 133;
/// That of a Router Advertisement.
pub const ADVERTISEMENT: u8 = 134;

const HOP_LIMIT: u8 = 64;
/// The flags that send hosts to DHCPv6, for addresses and for other settings.
const MANAGED: u8 = 0xc0;
/// In seconds, as are those of a prefix. It is also a DNS server's.
const ROUTER_LIFETIME: u16 = 1800;
const VALID_LIFETIME: u32 = 86_400;
const PREFERRED_LIFETIME: u32 = 14_400;
const ON_LINK: u8 = 0x80;
const AUTONOMOUS: u8 = 0x40;
const SOURCE_ETHER: u8 = 1;
const PREFIX: u8 = 3;
const MTU: u8 = 5;
const DNS_SERVER: u8 = 25;

/// The most bytes of a message with this many offers.
pub const fn length(offers: usize) -> usize {
    32 + 32 * offers
}

/// Something that a router gives its hosts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Offer {
    /// The default route.
    DefaultRoute,
    /// A prefix on the link, and its length. Hosts may make up addresses in one of 64 bits.
    Prefix(Ipv6Addr, u8),
    /// A recursive DNS server.
    Dns(Ipv6Addr),
    /// DHCPv6.
    Dhcp,
}

/// Writes the ICMPv6 message, with no checksum, and gives it. Each offer comes with whether it
/// stands; hosts are told to give up one that does not. `None` if `out` is too short.
pub fn write(
    router: EtherAddr,
    mtu: u16,
    offers: impl Iterator<Item = (Offer, bool)>,
    out: &mut [u8],
) -> Option<&mut [u8]> {
    let opening: [&[u8]; 6] = [
        &[ADVERTISEMENT, 0, 0, 0, HOP_LIMIT],
        &[0; 11],
        &[SOURCE_ETHER, 1],
        &router.0,
        &[MTU, 1, 0, 0],
        &u32::from(mtu).to_be_bytes(),
    ];
    let mut used = join(opening, 0, out)?.len();
    for (offer, stands) in offers {
        let lifetime = |seconds: u32| (seconds * u32::from(stands)).to_be_bytes();
        match offer {
            Offer::Dhcp if stands => out[5] = MANAGED,
            Offer::DefaultRoute if stands => {
                out[6..8].copy_from_slice(&ROUTER_LIFETIME.to_be_bytes())
            }
            Offer::Dhcp | Offer::DefaultRoute => {}
            Offer::Prefix(prefix, length) => {
                let flags = if length == 64 { ON_LINK | AUTONOMOUS } else { ON_LINK };
                let lifetimes = [VALID_LIFETIME, PREFERRED_LIFETIME, 0].map(lifetime);
                let parts: [&[u8]; 3] =
                    [&[PREFIX, 4, length, flags], lifetimes.as_flattened(), &prefix.octets()];
                used += join(parts, 0, &mut out[used..])?.len();
            }
            Offer::Dns(server) => {
                let parts: [&[u8]; 3] =
                    [&[DNS_SERVER, 3, 0, 0], &lifetime(ROUTER_LIFETIME.into()), &server.octets()];
                used += join(parts, 0, &mut out[used..])?.len();
            }
        }
    }
    Some(&mut out[..used])
}
