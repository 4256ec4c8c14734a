//! IPv6 (RFC 8200).

use std::net::Ipv6Addr;

use crate::{Error, EtherAddr};

/// Bytes in the fixed header.
pub const HEADER: usize = 40;
/// The protocol number of ICMPv6.
pub const ICMP: u8 = 58;

const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
const FRAGMENT: u8 = 44;
const AUTHENTICATION: u8 = 51;
const DESTINATION_OPTIONS: u8 = 60;

view! {
    /// An IPv6 packet.
    Ipv6, HEADER;
    /// The version, traffic class and flow label.
    flow, set_flow: u32 = 0;
    /// The stated length of all that follows the fixed header.
    payload_len, set_payload_len: u16 = 4;
    /// The protocol of what follows.
    next_header, set_next_header: u8 = 6;
    /// The hop limit.
    hop_limit, set_hop_limit: u8 = 7;
    /// The source address.
    source, set_source: Ipv6Addr = 8;
    /// The destination address.
    destination, set_destination: Ipv6Addr = 24;
}

impl<B: AsRef<[u8]>> Ipv6<B> {
    /// Views `bytes` if the version is 6 and the stated payload is there.
    #[inline(always)]
    pub fn checked(bytes: B) -> Result<Self, Error> {
        let view = Self::new(bytes)?;
        if view.flow() >> 28 != 6 {
            Err(Error::Version)
        } else if view.total_len() > view.bytes().len() {
            Err(Error::Length)
        } else {
            Ok(view)
        }
    }

    /// The stated length of header and payload.
    #[inline(always)]
    pub fn total_len(&self) -> usize {
        HEADER + usize::from(self.payload_len())
    }

    /// As much of the stated payload as is there.
    pub fn payload(&self) -> &[u8] {
        &self.bytes()[HEADER..self.total_len().min(self.bytes().len())]
    }

    /// The protocol and bytes after the extension headers. `None` if those are cut short, or in a
    /// fragment other than the first.
    pub fn upper_layer(&self) -> Option<(u8, &[u8])> {
        let (mut protocol, mut rest) = (self.next_header(), self.payload());
        loop {
            let length = match (protocol, rest) {
                (HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS, _) => {
                    (usize::from(*rest.get(1)?) + 1) * 8
                }
                (AUTHENTICATION, _) => (usize::from(*rest.get(1)?) + 2) * 4,
                (FRAGMENT, [_, _, 0, ..8, ..]) => 8,
                (FRAGMENT, _) => return None,
                _ => return Some((protocol, rest)),
            };
            (protocol, rest) = (rest[0], rest.get(length..)?);
        }
    }

    /// Whether a routing header has addresses still to visit, so that the destination is not the last.
    pub fn has_route_left(&self) -> bool {
        let (mut protocol, mut rest) = (self.next_header(), self.payload());
        while let (HOP_BY_HOP | DESTINATION_OPTIONS, &[next, length, ..]) = (protocol, rest) {
            (protocol, rest) =
                (next, rest.get((usize::from(length) + 1) * 8..).unwrap_or_default());
        }
        protocol == ROUTING && rest.get(3).is_some_and(|&left| left > 0)
    }
}

/// The bytes of a fixed header, with no traffic class or flow label.
pub fn header(
    source: Ipv6Addr,
    destination: Ipv6Addr,
    next_header: u8,
    hop_limit: u8,
    payload_len: u16,
) -> [u8; HEADER] {
    let mut view = Ipv6([0; HEADER]);
    view.set_flow(6 << 28);
    view.set_payload_len(payload_len);
    view.set_next_header(next_header);
    view.set_hop_limit(hop_limit);
    view.set_source(source);
    view.set_destination(destination);
    view.0
}

/// The Ethernet address of a multicast group (RFC 2464).
pub fn group_ether(group: Ipv6Addr) -> EtherAddr {
    let [.., a, b, c, d] = group.octets();
    EtherAddr([0x33, 0x33, a, b, c, d])
}
