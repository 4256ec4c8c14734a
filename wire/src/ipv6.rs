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
const NO_NEXT_HEADER: u8 = 59;
const DESTINATION_OPTIONS: u8 = 60;

/// Whether a number can only be that of an extension header.
pub const fn is_extension(protocol: u8) -> bool {
    matches!(protocol, HOP_BY_HOP | ROUTING | FRAGMENT | AUTHENTICATION | DESTINATION_OPTIONS)
}

/// Whether a number is that of a protocol which can also stand before another, as an extension
/// header: mobility, HIP, Shim6 and the two for experiments (RFC 7045).
pub const fn may_be_extension(protocol: u8) -> bool {
    matches!(protocol, 135 | 139 | 140 | 253 | 254)
}

/// What follows the extension headers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct UpperLayer<'a> {
    /// Its protocol. In a later fragment, that is whatever the fragment header names.
    pub protocol: u8,
    /// Its bytes.
    pub bytes: &'a [u8],
    /// Whether the packet is a fragment.
    pub is_fragment: bool,
    /// Where the fragment lies in its datagram, in bytes.
    pub offset: usize,
}

impl<'a> UpperLayer<'a> {
    /// Steps over the extension headers of a payload that begins with `protocol`. `None` if they
    /// are cut short.
    pub fn of(protocol: u8, payload: &'a [u8]) -> Option<Self> {
        let mut at = Self { protocol, bytes: payload, is_fragment: false, offset: 0 };
        // A header that may be an extension is a protocol after all, if no sound chain follows it.
        // In a fragment, the rest of that chain could be still to come.
        let mut doubtful = None;
        loop {
            if may_be_extension(at.protocol) && at.bytes.first() != Some(&NO_NEXT_HEADER) {
                doubtful = doubtful.or(Some(at));
            } else if !is_extension(at.protocol) {
                return Some(at);
            }
            if at.step().is_none() {
                return doubtful.filter(|_| !at.is_fragment);
            }
            if at.offset > 0 {
                return Some(at);
            }
        }
    }

    fn step(&mut self) -> Option<()> {
        let &[next, length, high, low, ..] = self.bytes.first_chunk::<8>()?;
        let length = match self.protocol {
            FRAGMENT => {
                self.offset = usize::from(u16::from_be_bytes([high, low]) & !7);
                self.is_fragment |= self.offset > 0 || low & 1 != 0;
                8
            }
            AUTHENTICATION => (usize::from(length) + 2) * 4,
            _ => (usize::from(length) + 1) * 8,
        };
        (self.protocol, self.bytes) = (next, self.bytes.get(length..)?);
        Some(())
    }
}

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
        let upper = UpperLayer::of(self.next_header(), self.payload())?;
        (upper.offset == 0).then_some((upper.protocol, upper.bytes))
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
