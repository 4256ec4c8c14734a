//! What a tunnel carries beside its [header](crate::tunnel::Header), for a packet on which rules have
//! acted.
//!
//! In Geneve this is a second critical option, of class 0xff00 and type 2. Under VLAN tags it follows
//! the tags, as an EtherType of 0x88b5 and two zeros. Either way its data is:
//!
//! | Bytes | Field |
//! |---|---|
//! | 0–7 | The metadata |
//! | 8–19 | Three tunnel addresses: where to go on to, in order |
//! | 20–21 | The port by which the packet came in |
//! | 22 | The paint annotation |
//! | 23 | How many of the addresses count; 128 more if the packet has not begun its pass |

use std::net::Ipv4Addr;

/// The bytes that it adds to a tunnel.
pub const SIZE: usize = 4 + DATA;
/// How it starts in Geneve: the class, the type, and six words of data.
pub const OPTION_HEADER: [u8; 4] = [0xff, 0, 0x82, 6];
/// How it starts under VLAN tags.
pub const SHIM_HEADER: [u8; 4] = [0x88, 0xb5, 0, 0];

const DATA: usize = 24;
const BEFORE_PASS: u8 = 0x80;

/// What rules have attached to a packet.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Extras {
    /// The value of the match field `metadata`.
    pub metadata: u64,
    /// In a redirect, the switches that `via` has named. In a delivery, those still to come after
    /// this tunnel's end, and then the egress.
    pub onward: [[u8; 4]; 3],
    /// How many of those there are.
    pub onward_count: u8,
    /// The port by which the packet came in.
    pub in_port: u16,
    /// The paint annotation.
    pub paint: u8,
    /// Whether it was redirected before it met the elements in front of the lookup.
    pub is_before_pass: bool,
}

impl Extras {
    /// The addresses that count.
    pub fn onward(&self) -> impl Iterator<Item = Ipv4Addr> {
        self.onward.into_iter().take(self.onward_count.into()).map(Ipv4Addr::from)
    }

    /// Its bytes, after one of the two headers.
    pub fn write(&self, header: [u8; 4]) -> [u8; SIZE] {
        let last = self.onward_count | if self.is_before_pass { BEFORE_PASS } else { 0 };
        let mut bytes = [0; SIZE];
        bytes[..4].copy_from_slice(&header);
        bytes[4..12].copy_from_slice(&self.metadata.to_be_bytes());
        bytes[12..24].copy_from_slice(self.onward.as_flattened());
        bytes[24..26].copy_from_slice(&self.in_port.to_be_bytes());
        bytes[26..].copy_from_slice(&[self.paint, last]);
        bytes
    }

    /// Reads what starts with this header. `None` if it does not, is cut short, or lies.
    pub fn parse(bytes: &[u8], header: [u8; 4]) -> Option<Self> {
        let data: &[u8; DATA] = bytes.strip_prefix(&header)?.first_chunk()?;
        let onward = [8, 12, 16].map(|at| [data[at], data[at + 1], data[at + 2], data[at + 3]]);
        Some(Self {
            metadata: u64::from_be_bytes(*data.first_chunk()?),
            onward,
            onward_count: Some(data[23] & !BEFORE_PASS)
                .filter(|&it| usize::from(it) <= onward.len())?,
            in_port: u16::from_be_bytes([data[20], data[21]]),
            paint: data[22],
            is_before_pass: data[23] & BEFORE_PASS != 0,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn extras_read_back_and_cut_or_lying_ones_are_refused() {
        let extras = Extras {
            metadata: 1 << 60 | 5,
            onward: [[1, 2, 3, 4], [5, 6, 7, 8], [0; 4]],
            onward_count: 2,
            in_port: 300,
            paint: 9,
            is_before_pass: true,
        };
        let mut bytes = extras.write(OPTION_HEADER);
        assert_eq!(Extras::parse(&bytes, OPTION_HEADER), Some(extras));
        assert_eq!(Extras::parse(&bytes, SHIM_HEADER), None);
        assert!((0..SIZE).all(|length| Extras::parse(&bytes[..length], OPTION_HEADER).is_none()));
        bytes[SIZE - 1] = 4;
        assert_eq!(Extras::parse(&bytes, OPTION_HEADER), None);
    }
}
