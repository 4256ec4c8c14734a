//! A packet's header fields, packed for the classifier.

use std::fmt;

use bytemuck::{Pod, Zeroable};

use super::{Field, FieldMatch, Match};

/// A point of the flow space. Values are in host order.
///
/// | Word | Contents, from the high bits down |
/// |---|---|
/// | 0, 1 | `nw_src`; `nw_dst` |
/// | 2 | `tp_src`, `tp_dst` |
/// | 3 | `nw_proto` (8), `dscp` (6), `frag` (2), `tcp_flags` (low 12) |
/// | 4 | `dl_type`, `vlan` (low 13) |
/// | 5 | `in_switch`, `in_port` |
/// | 6–8 | `dl_dst`, `dl_src` |
/// | 9 | `icmp_type`, `icmp_code` (low 16) |
/// | 10–13, 14–17 | `ipv6_src`; `ipv6_dst` |
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Pod, Zeroable)]
#[repr(C)]
pub struct Key {
    /// The packed fields.
    pub words: [u32; Key::WORDS],
}

impl Key {
    /// The number of words in a key.
    pub const WORDS: usize = 18;
    /// The number of leading words that hold the whole key of any packet but IPv6.
    pub const SHORT_WORDS: usize = 10;

    /// Where a field lies: its first word, its number of words, and how far it is shifted left
    /// within those words read as one big-endian integer.
    #[inline]
    pub const fn position(field: Field) -> (usize, usize, u32) {
        use Field::*;
        match field {
            NwSrc => (0, 1, 0),
            NwDst => (1, 1, 0),
            TpSrc => (2, 1, 16),
            TpDst => (2, 1, 0),
            NwProto => (3, 1, 24),
            Dscp => (3, 1, 18),
            Frag => (3, 1, 16),
            TcpFlags => (3, 1, 0),
            DlType => (4, 1, 16),
            Vlan => (4, 1, 0),
            InSwitch => (5, 1, 16),
            InPort => (5, 1, 0),
            DlDst => (6, 2, 16),
            DlSrc => (7, 2, 0),
            IcmpType => (9, 1, 8),
            IcmpCode => (9, 1, 0),
            Ipv6Src => (10, 4, 0),
            Ipv6Dst => (14, 4, 0),
        }
    }

    /// The value of one field.
    #[inline]
    pub fn get(&self, field: Field) -> u128 {
        let (first, count, shift) = Key::position(field);
        match count {
            1 => u128::from(self.words[first] >> shift) & field.max(),
            _ => join(&self.words[first..first + count]) >> shift & field.max(),
        }
    }

    /// Sets one field. Bits beyond its width are ignored.
    #[inline]
    pub fn set(&mut self, field: Field, value: u128) {
        let (first, count, shift) = Key::position(field);
        let words = &mut self.words[first..first + count];
        let others = join(words) & !(field.max() << shift);
        split(others | (value & field.max()) << shift, words);
    }

    /// This key with one field set.
    #[inline]
    #[must_use]
    pub fn with(mut self, field: Field, value: u128) -> Key {
        self.set(field, value);
        self
    }
}

/// Reads words as one big-endian integer.
#[inline]
pub(super) fn join(words: &[u32]) -> u128 {
    words.iter().fold(0, |value, &word| value << 32 | u128::from(word))
}

/// The inverse of [`join`].
#[inline]
pub(super) fn split(mut value: u128, words: &mut [u32]) {
    for word in words.iter_mut().rev() {
        *word = value as u32;
        value >>= 32;
    }
}

/// Flow syntax, leaving out the fields that are zero.
impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let set = Field::ALL.into_iter().filter(|&field| self.get(field) != 0);
        set.map(|field| (field, FieldMatch::exact(self.get(field)))).collect::<Match>().fmt(f)
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Key({self})")
    }
}
