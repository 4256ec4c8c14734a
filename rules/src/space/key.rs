//! A packet's header fields, packed for the classifier.

use std::fmt;

use bytemuck::{Pod, Zeroable};

use super::{Field, FieldMatch, Match};

/// A point of the flow space. Values are in host order, each where its [row](Field::row) says.
///
/// The classifier's fastest kernels read words 0 to 5 alone, so those hold what most rules match.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Pod, Zeroable)]
#[repr(C)]
pub struct Key {
    /// The packed fields.
    pub words: [u32; Key::WORDS],
}

impl Key {
    /// The number of words in a key.
    pub const WORDS: usize = {
        let (mut words, mut at) = (0, 0);
        while at < Field::COUNT {
            let (first, count, _) = Key::position(Field::ALL[at]);
            words = if first + count > words { first + count } else { words };
            at += 1;
        }
        words
    };
    /// The number of leading words that hold all that any frame but IPv6 gives its key.
    pub const SHORT_WORDS: usize = Key::position(Field::Ipv6Src).0;
    const METADATA: usize = Key::position(Field::Metadata).0;

    /// Where a field lies: its first word, its number of words, and how far it is shifted left
    /// within those words read as one big-endian integer.
    #[inline]
    pub const fn position(field: Field) -> (usize, usize, u32) {
        let ((first, shift), bits) = (field.row().key, field.bits());
        (first, (shift + bits).div_ceil(32) as usize, shift)
    }

    /// The words of both IPv6 addresses, the source's first.
    #[inline(always)]
    pub fn ipv6_addresses(&self) -> &[u32; 8] {
        self.words[Key::SHORT_WORDS..].first_chunk().expect("a key has both addresses")
    }

    /// The value of [`Field::Metadata`].
    #[inline(always)]
    pub fn metadata(&self) -> u64 {
        u64::from(self.words[Key::METADATA]) << 32 | u64::from(self.words[Key::METADATA + 1])
    }

    /// Sets [`Field::Metadata`], which parsing a frame clears.
    #[inline(always)]
    pub fn set_metadata(&mut self, value: u64) {
        self.words[Key::METADATA] = (value >> 32) as u32;
        self.words[Key::METADATA + 1] = value as u32;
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

/// Flow syntax, leaving out the fields that are [as usual](Key::usual), which is mostly zero.
impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let set = Field::ALL.into_iter().filter(|&field| self.get(field) != self.usual(field));
        set.map(|field| (field, FieldMatch::exact(self.get(field)))).collect::<Match>().fmt(f)
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Key({self})")
    }
}
