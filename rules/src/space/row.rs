//! The columns of the table of fields.

use super::Header;

/// All that is known about one [`Field`](super::Field).
#[derive(Debug)]
#[non_exhaustive]
pub struct Row {
    /// Its name in rule files and reports.
    pub name: &'static str,
    /// Its width.
    pub bits: u32,
    /// Its first word in a [`Key`](super::Key), and how far it is shifted left within its words,
    /// read as one big-endian integer.
    pub key: (usize, u32),
    /// A [cover](crate::cover) widens the fields in ascending order of this.
    pub cover_rank: u8,
    /// How its values are written.
    pub notation: Notation,
    /// Its value in an ordinary packet that has it, unless that differs from flow to flow.
    pub usual: Option<u128>,
    /// Its name in `ovs-ofctl`, where that differs. We write this one, so that it can read us.
    pub ovs_name: Option<&'static str>,
    /// Its other names in flows, each with the header that the name implies.
    pub aliases: &'static [(&'static str, Option<Header>)],
    /// A flow that matches it must allow one of these headers, if any are listed.
    pub needs: &'static [Header],
    /// The fixed places that hold it in a frame. What tells the frame's structure has none.
    pub places: &'static [Place],
    /// Its numbers in OpenFlow 1.3's basic class, each with the headers in which it has that
    /// number. A number with no header is of something that the switch keeps beside the frame.
    pub oxm: &'static [(u8, &'static [Header])],
}

impl Row {
    /// What stands in the columns that a row leaves out.
    pub(super) const BLANK: Row = Row {
        name: "",
        bits: 0,
        key: (0, 0),
        cover_rank: 0,
        notation: Notation::Decimal,
        usual: Some(0),
        ovs_name: None,
        aliases: &[],
        needs: &[],
        places: &[],
        oxm: &[],
    };
}

/// How a field's values are written. Numbers are read in either base, whatever the notation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Notation {
    /// `80`
    Decimal,
    /// `0x0800`, with as many digits as the field has.
    Hexadecimal,
    /// `0x5/0xff`: hexadecimal, with a mask rather than a range where either would do.
    Bits,
    /// `3` or `LOCAL`
    Port,
    /// `02:00:00:00:00:01`
    Mac,
    /// `192.0.2.0/24`
    Ipv4,
    /// `2001:db8::/32`
    Ipv6,
    /// A VLAN ID, or `none`.
    Tag,
    /// `first`, `later` and the like.
    Fragment,
    /// `+syn-ack`
    TcpFlags,
    /// `+est+rpl`
    State,
}

impl Notation {
    /// Whether the values are addresses, after which `/N` is a prefix length and not a mask.
    pub const fn is_address(self) -> bool {
        matches!(self, Self::Mac | Self::Ipv4 | Self::Ipv6)
    }
}

/// Where a header holds a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    /// The header.
    pub header: Header,
    /// How many bits of the header come before it.
    pub first_bit: u32,
    /// Its width there.
    pub bits: u32,
}

impl Place {
    /// Stores the low bits of `value` in the header that `bytes` begin with.
    ///
    /// # Panics
    /// If the bytes end before the place does.
    pub fn write(self, bytes: &mut [u8], value: u128) {
        let end = self.first_bit + self.bits;
        let shift = end.next_multiple_of(8) - end;
        let (mut value, mut mask) = (value << shift, u128::MAX >> (128 - self.bits) << shift);
        for byte in bytes[self.first_bit as usize / 8..end.div_ceil(8) as usize].iter_mut().rev() {
            *byte = *byte & !mask as u8 | (value & mask) as u8;
            (value, mask) = (value >> 8, mask >> 8);
        }
    }
}
