//! GRE (RFC 2784), with keys and sequence numbers (RFC 2890).

use crate::{Error, checksum};

/// Its protocol number in IP.
pub const PROTOCOL: u8 = 47;
/// Its port, where it goes over UDP (RFC 8086).
pub const PORT: u16 = 4754;
/// The type of a payload that is an Ethernet frame.
pub const ETHERNET: u16 = 0x6558;

const CHECKSUM: u16 = 0x8000;
const KEY: u16 = 0x2000;
const SEQUENCE: u16 = 0x1000;
/// The options of RFC 1701, for which a receiver must discard the packet.
const OBSOLETE: u16 = 0x4c00;
const VERSION: u16 = 0x0007;

/// A header.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Header {
    /// The payload's EtherType.
    pub protocol: u16,
    /// Whether a checksum covers the header and the payload.
    pub has_checksum: bool,
    /// Tells apart the tunnels between two hosts.
    pub key: Option<u32>,
    /// The packet's number.
    pub sequence: Option<u32>,
}

impl Header {
    /// Reads the header that `bytes` start with. The checksum is not looked at.
    #[inline(always)]
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let mut words = bytes.as_chunks().0.iter().map(|&word| u32::from_be_bytes(word));
        let first = words.next().ok_or(Error::Truncated)?;
        let flags = (first >> 16) as u16;
        if flags & (VERSION | OBSOLETE) != 0 {
            return Err(Error::Version);
        }
        let mut option =
            |flag| (flags & flag != 0).then(|| words.next().ok_or(Error::Truncated)).transpose();
        let has_checksum = option(CHECKSUM)?.is_some();
        Ok(Self {
            protocol: first as u16,
            has_checksum,
            key: option(KEY)?,
            sequence: option(SEQUENCE)?,
        })
    }

    /// Its bytes.
    #[inline(always)]
    pub fn size(&self) -> usize {
        let options = [self.has_checksum, self.key.is_some(), self.sequence.is_some()];
        4 + 4 * options.into_iter().map(usize::from).sum::<usize>()
    }

    /// Writes it at the start of `packet`, in front of the payload.
    #[inline(always)]
    pub fn write(&self, packet: &mut [u8]) {
        let options = [
            (CHECKSUM, self.has_checksum.then_some(0)),
            (KEY, self.key),
            (SEQUENCE, self.sequence),
        ];
        let flags: u16 = options.iter().filter_map(|&(flag, value)| value.map(|_| flag)).sum();
        let first = u32::from(flags) << 16 | u32::from(self.protocol);
        let words = [first].into_iter().chain(options.into_iter().filter_map(|(_, value)| value));
        for (place, word) in packet.as_chunks_mut().0.iter_mut().zip(words) {
            *place = word.to_be_bytes();
        }
        if self.has_checksum && packet.len() >= 8 {
            let sum = checksum::of(packet);
            packet[4..6].copy_from_slice(&sum.to_be_bytes());
        }
    }
}
