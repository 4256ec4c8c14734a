//! IPv4 (RFC 791).

use std::net::Ipv4Addr;

use crate::{Error, checksum};

/// Bytes in a header without options.
pub const HEADER: usize = 20;
/// The protocol number of ICMP.
pub const ICMP: u8 = 1;
/// The protocol number of TCP.
pub const TCP: u8 = 6;
/// The protocol number of UDP.
pub const UDP: u8 = 17;
/// The flag that forbids fragmentation, in [`Ipv4::fragment`].
pub const DONT_FRAGMENT: u16 = 0x4000;
/// The flag of all fragments but the last, in [`Ipv4::fragment`].
pub const MORE_FRAGMENTS: u16 = 0x2000;
/// The bits of [`Ipv4::fragment`] that hold the offset, in units of 8 bytes.
pub const OFFSET_MASK: u16 = 0x1fff;

view! {
    /// An IPv4 packet.
    Ipv4, HEADER;
    /// The version in the high half, and the header's length in words in the low half.
    version_and_length, set_version_and_length: u8 = 0;
    /// The DSCP and ECN bits.
    tos, set_tos: u8 = 1;
    /// The stated length of header and payload.
    total_len, set_total_len: u16 = 2;
    /// The identification that fragments share.
    id, set_id: u16 = 4;
    /// The flags and the fragment offset.
    fragment, set_fragment: u16 = 6;
    /// The time to live.
    ttl, set_ttl: u8 = 8;
    /// The payload's protocol.
    protocol, set_protocol: u8 = 9;
    /// The header checksum.
    checksum, set_checksum: u16 = 10;
    /// The source address.
    source, set_source: Ipv4Addr = 12;
    /// The destination address.
    destination, set_destination: Ipv4Addr = 16;
}

impl<B: AsRef<[u8]>> Ipv4<B> {
    /// Views `bytes` if the version and both lengths are sound. The checksum is not looked at.
    #[inline(always)]
    pub fn checked(bytes: B) -> Result<Self, Error> {
        let view = Self::new(bytes)?;
        if view.version_and_length() >> 4 != 4 {
            Err(Error::Version)
        } else if view.header_len() < HEADER {
            Err(Error::HeaderLength)
        } else if !(view.header_len()..=view.bytes().len()).contains(&view.total_len().into()) {
            Err(Error::Length)
        } else {
            Ok(view)
        }
    }

    /// The stated length of the header, in bytes.
    #[inline(always)]
    pub fn header_len(&self) -> usize {
        usize::from(self.version_and_length() & 0xf) * 4
    }

    /// The options, or nothing if the stated length is unsound.
    #[inline(always)]
    pub fn options(&self) -> &[u8] {
        self.bytes().get(HEADER..self.header_len()).unwrap_or_default()
    }

    /// As much of the stated payload as is there.
    #[inline]
    pub fn payload(&self) -> &[u8] {
        let end = self.bytes().len().min(self.total_len().into());
        self.bytes().get(self.header_len()..end).unwrap_or_default()
    }

    /// Whether this is any fragment of a larger packet.
    #[inline(always)]
    pub fn is_fragment(&self) -> bool {
        self.fragment() & (MORE_FRAGMENTS | OFFSET_MASK) != 0
    }

    /// Where the payload stands in the whole packet's, in bytes.
    #[inline(always)]
    pub fn fragment_offset(&self) -> usize {
        usize::from(self.fragment() & OFFSET_MASK) * 8
    }

    /// Whether the header checksum is right.
    #[inline(always)]
    pub fn checksum_is_valid(&self) -> bool {
        checksum::Sum::default().bytes(&self.bytes()[..HEADER]).bytes(self.options()).finish() == 0
    }
}

impl<B: AsRef<[u8]> + AsMut<[u8]>> Ipv4<B> {
    /// Takes one from a TTL that is not zero, and updates the checksum.
    #[inline(always)]
    pub fn lower_ttl(&mut self) {
        // A one's complement sum is the same in either byte order, so it is made as most processors load it.
        let old = self.checksum().swap_bytes();
        self.set_ttl(self.ttl().wrapping_sub(1));
        self.set_checksum(old.wrapping_add(1 + u16::from(old >= 0xfffe)).swap_bytes());
    }

    /// Computes and stores the header checksum.
    #[inline]
    pub fn fill_checksum(&mut self) {
        self.set_checksum(0);
        self.set_checksum(
            checksum::Sum::default().bytes(&self.bytes()[..HEADER]).bytes(self.options()).finish(),
        );
    }
}

/// The bytes of a header with no options, for a packet that may not be fragmented.
pub fn header(
    source: Ipv4Addr,
    destination: Ipv4Addr,
    protocol: u8,
    tos: u8,
    ttl: u8,
    payload_len: u16,
) -> [u8; HEADER] {
    let mut view = Ipv4([0; HEADER]);
    view.set_version_and_length(0x45);
    view.set_tos(tos);
    view.set_total_len(payload_len.saturating_add(HEADER as u16));
    view.set_fragment(DONT_FRAGMENT);
    view.set_ttl(ttl);
    view.set_protocol(protocol);
    view.set_source(source);
    view.set_destination(destination);
    view.fill_checksum();
    view.0
}
