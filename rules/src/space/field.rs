//! What derives from the table of fields, and the fields' well-known values.

use std::fmt;

use super::table::ROWS;
use super::{Field, Header, Row};

/// The bit of [`Field::Vlan`] that says a tag is present.
pub const VLAN_PRESENT: u128 = 0x1000;

/// Values of [`Field::DlType`].
pub mod ether_type {
    /// IPv4.
    pub const IPV4: u16 = 0x0800;
    /// ARP.
    pub const ARP: u16 = 0x0806;
    /// Reverse ARP, which has ARP's layout.
    pub const RARP: u16 = 0x8035;
    /// IPv6.
    pub const IPV6: u16 = 0x86dd;
    /// An 802.3 frame, which has a length where the type would be.
    pub const NONE: u16 = 0x05ff;
}

/// Values of [`Field::NwProto`].
pub mod protocol {
    /// ICMP for IPv4.
    pub const ICMP: u8 = 1;
    /// TCP.
    pub const TCP: u8 = 6;
    /// UDP.
    pub const UDP: u8 = 17;
    /// IPv6's fragment header.
    pub const IPV6_FRAGMENT: u8 = 44;
    /// IPsec's authentication header.
    pub const AH: u8 = 51;
    /// ICMP for IPv6.
    pub const ICMPV6: u8 = 58;
    /// SCTP.
    pub const SCTP: u8 = 132;
}

/// Bits of [`Field::Frag`].
pub mod frag {
    /// The packet is a fragment.
    pub const ANY: u8 = 1;
    /// The packet is a fragment other than the first.
    pub const LATER: u8 = 2;
}

impl Field {
    /// Every field, in the order in which a [cover](crate::cover) widens them.
    pub const COVER_ORDER: [Field; Field::COUNT] = {
        let (mut order, mut next) = (Field::ALL, 1);
        while next < Field::COUNT {
            let mut at = next;
            while at > 0 && order[at - 1].row().cover_rank > order[at].row().cover_rank {
                order.swap(at - 1, at);
                at -= 1;
            }
            next += 1;
        }
        order
    };

    /// The field's place in [`Field::ALL`], which is its number in DIFANE's messages and files.
    #[inline]
    pub const fn index(self) -> usize {
        self as usize
    }

    /// The field's row in the table.
    #[inline]
    pub const fn row(self) -> &'static Row {
        &ROWS[self.index()]
    }

    /// The field's width.
    #[inline]
    pub const fn bits(self) -> u32 {
        self.row().bits
    }

    /// The field's largest value.
    #[inline]
    pub const fn max(self) -> u128 {
        // A table, since a 128-bit shift by a variable is slow.
        const MAXIMA: &[u128; Field::COUNT] = &{
            let (mut maxima, mut at) = ([0; Field::COUNT], 0);
            while at < Field::COUNT {
                maxima[at] = u128::MAX >> (128 - Field::ALL[at].bits());
                at += 1;
            }
            maxima
        };
        MAXIMA[self.index()]
    }

    /// The field's name in rule files and reports.
    pub const fn name(self) -> &'static str {
        self.row().name
    }

    /// Every name that flows know it by, each with the header that the name implies.
    pub fn names(self) -> impl Iterator<Item = (&'static str, Option<Header>)> {
        let row = self.row();
        let own = std::iter::once(row.name).chain(row.ovs_name);
        own.map(|name| (name, None)).chain(row.aliases.iter().copied())
    }

    /// The field that has this number in OpenFlow, and the headers in which it has it.
    pub fn of_oxm(number: u8) -> Option<(Field, &'static [Header])> {
        const BY_NUMBER: &[Option<(Field, &[Header])>; 128] = &{
            let (mut all, mut at) = ([None; 128], 0);
            while at < Field::COUNT {
                let mut numbers = ROWS[at].oxm;
                while let [(number, headers), rest @ ..] = numbers {
                    assert!(all[*number as usize].is_none(), "two fields have one OXM number");
                    all[*number as usize] = Some((Field::ALL[at], *headers));
                    numbers = rest;
                }
                at += 1;
            }
            all
        };
        *BY_NUMBER.get(usize::from(number))?
    }
}

// A mistake in the table stops the build.
const _: () = {
    assert!(Field::COUNT <= 32, "sets of fields are bits of a u32");
    let (mut taken, mut at) = ([0u32; super::Key::WORDS], 0);
    while at < Field::COUNT {
        let field = Field::ALL[at];
        assert!(field.index() == at, "fields are numbered in the order of their rows");
        assert!(field.row().cover_rank > 0, "a row has no cover_rank");
        let (first, count, shift) = super::Key::position(field);
        let mut part = 0;
        while part < count {
            let bits = (field.max() << shift >> (32 * (count - 1 - part))) as u32;
            assert!(taken[first + part] & bits == 0, "two fields overlap in the key");
            taken[first + part] |= bits;
            part += 1;
        }
        at += 1;
    }
};

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}
