//! A box recast on axes of at most 32 bits, so that cuts and checks work on single key words.

use std::sync::Arc;

use super::log::prefetch;
use crate::{Field, FieldMatch, Key, Match};

/// The bytes of an [`Arc`]'s reference counts.
const COUNTS: usize = 2 * size_of::<usize>();

/// A field, or the part of a long field that lies in one key word.
#[derive(Clone, Copy)]
pub(super) struct Axis {
    pub word: u8,
    /// The axis's bits within that word.
    pub bits: u32,
}

/// The number of axes: each MAC address takes two, and each IPv6 address four.
pub(super) const AXIS_COUNT: usize = {
    let (mut axes, mut field) = (0, 0);
    while field < Field::COUNT {
        axes += Key::position(Field::ALL[field]).1;
        field += 1;
    }
    assert!(axes < 64, "`Unchecked` has one bit for each side, and one more");
    axes
};

/// Every axis, and the first axis of each field. A field's axes run from its high bits down.
const LAYOUT: ([Axis; AXIS_COUNT], [u8; Field::COUNT]) = {
    let mut axes = [Axis { word: 0, bits: 0 }; AXIS_COUNT];
    let mut first_axis = [0; Field::COUNT];
    let (mut field, mut axis) = (0, 0);
    while field < Field::COUNT {
        let (first, count, shift) = Key::position(Field::ALL[field]);
        first_axis[field] = axis as u8;
        let mut part = 0;
        while part < count {
            let bits = (Field::ALL[field].max() << shift >> (32 * (count - 1 - part))) as u32;
            axes[axis] = Axis { word: (first + part) as u8, bits };
            axis += 1;
            part += 1;
        }
        field += 1;
    }
    (axes, first_axis)
};

pub(super) const AXES: [Axis; AXIS_COUNT] = LAYOUT.0;

/// The values that a rule accepts on one axis, shifted to their place in the key word.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Side {
    pub low: u32,
    pub high: u32,
    /// The bits on which every accepted value equals `low`.
    pub care: u32,
    pub axis: u8,
}

impl Side {
    pub fn any(axis: u8) -> Side {
        Side { low: 0, high: AXES[usize::from(axis)].bits, care: 0, axis }
    }

    pub fn axis(&self) -> Axis {
        AXES[usize::from(self.axis)]
    }

    /// The length of a prefix of about the side's width.
    pub fn length(&self) -> u32 {
        let bits = self.axis().bits;
        ((self.high - self.low).leading_zeros() - bits.leading_zeros()).min(bits.count_ones())
    }

    /// Whether some values between `low` and `high` are refused.
    pub fn has_holes(&self) -> bool {
        self.care & u32::MAX.checked_shr((self.low ^ self.high).leading_zeros()).unwrap_or(0) != 0
    }

    fn is_ternary(&self) -> bool {
        self.low ^ self.high == self.axis().bits & !self.care && self.low & !self.care == 0
    }

    #[inline]
    fn accepts(&self, key: &Key) -> bool {
        let axis = self.axis();
        let value = key.words[usize::from(axis.word)] & axis.bits;
        (self.low <= value) & (value <= self.high) & ((value ^ self.low) & self.care == 0)
    }
}

/// From this many unchecked masks, comparing the whole key at once is faster than one by one.
const MANY_MASKS: u32 = 3;

/// A mask over the whole key, and the value under it.
struct Ternary {
    value: Key,
    mask: Key,
}

/// What a leaf's vector comparison leaves unchecked of a [`Pattern`].
#[derive(Clone, Default)]
pub(super) struct Unchecked {
    /// One bit for each side, and [`Unchecked::LONG_RANGES`].
    sides: u64,
    masks: Option<Arc<Ternary>>,
}

impl Unchecked {
    const LONG_RANGES: u64 = 1 << 63;

    pub fn is_empty(&self) -> bool {
        self.sides == 0 && self.masks.is_none()
    }

    /// Bytes on the heap.
    pub fn memory(&self) -> usize {
        self.masks.as_ref().map_or(0, |_| COUNTS + size_of::<Ternary>())
    }
}

/// A compiled [`Match`]. Clones share their memory.
#[derive(Clone)]
pub(super) struct Pattern {
    /// The constrained axes, in order.
    sides: Arc<[Side]>,
    /// The ranges over long fields that are not products of their sides.
    long_ranges: Option<Arc<[(Field, FieldMatch)]>>,
}

impl Pattern {
    pub fn new(pattern: &Match) -> Pattern {
        let mut sides = [Side::any(0); AXIS_COUNT];
        let mut len = 0;
        let mut long_ranges = Vec::new();
        for (field, set) in pattern.iter() {
            let (_, count, shift) = Key::position(field);
            if count > 1 && !set.is_ternary() {
                long_ranges.push((field, set));
            }
            // The range binds a word only while the words above it are fixed.
            let mut bound = true;
            for part in 0..count {
                let axis = LAYOUT.1[field.index()] + part as u8;
                let any = Side::any(axis);
                let word = |n: u128| (n << shift >> (32 * (count - 1 - part))) as u32 & any.high;
                let (low, high) =
                    if bound { (set.low, set.high) } else { (set.value, set.value | !set.mask) };
                sides[len] = Side { low: word(low), high: word(high), care: word(set.mask), axis };
                bound &= sides[len].low == sides[len].high;
                len += usize::from(sides[len] != any);
            }
        }
        let long_ranges = (!long_ranges.is_empty()).then(|| long_ranges.into());
        Pattern { sides: sides[..len].into(), long_ranges }
    }

    pub fn sides(&self) -> &[Side] {
        &self.sides
    }

    /// Starts to fetch the sides.
    pub fn prefetch(&self) {
        self.sides.iter().step_by(3).for_each(|side| prefetch(side));
    }

    /// Whether the sides alone decide a match.
    pub fn is_product(&self) -> bool {
        self.long_ranges.is_none()
    }

    pub fn side(&self, axis: u8) -> Side {
        self.sides.iter().find(|side| side.axis == axis).copied().unwrap_or(Side::any(axis))
    }

    /// The checks that remain once the sides that satisfy `checked` are known to hold.
    pub fn unchecked(&self, checked: impl Fn(&Side) -> bool) -> Unchecked {
        let (mut sides, mut masks) = (0u64, 0u64);
        for (at, side) in self.sides.iter().enumerate().filter(|(_, side)| !checked(side)) {
            sides |= 1 << at;
            masks |= u64::from(side.is_ternary()) << at;
        }
        sides |= if self.long_ranges.is_some() { Unchecked::LONG_RANGES } else { 0 };
        if masks.count_ones() < MANY_MASKS {
            return Unchecked { sides, masks: None };
        }
        let mut all = Ternary { value: Key::default(), mask: Key::default() };
        for side in self.sides() {
            let word = usize::from(side.axis().word);
            all.value.words[word] |= side.low & side.care;
            all.mask.words[word] |= side.care;
        }
        Unchecked { sides: sides & !masks, masks: Some(Arc::new(all)) }
    }

    /// Whether the key passes the remaining checks.
    #[inline(always)]
    pub fn verify(&self, unchecked: &Unchecked, key: &Key) -> bool {
        let mut passes = true;
        if let Some(Ternary { value, mask }) = unchecked.masks.as_deref() {
            let wrong = |at: usize| key.words[at] & mask.words[at] ^ value.words[at];
            passes = (0..Key::WORDS).fold(0, |all, at| all | wrong(at)) == 0;
        }
        let mut rest = unchecked.sides & !Unchecked::LONG_RANGES;
        while rest != 0 {
            passes &= self.sides[rest.trailing_zeros() as usize].accepts(key);
            rest &= rest - 1;
        }
        passes && self.long_ranges.as_deref().is_none_or(|ranges| in_ranges(ranges, key))
    }

    /// Bytes on the heap, with the reference counts.
    pub fn memory(&self) -> usize {
        let long = self.long_ranges.as_deref().map_or(0, |ranges| COUNTS + size_of_val(ranges));
        COUNTS + size_of_val(self.sides()) + long
    }
}

#[inline(never)]
fn in_ranges(ranges: &[(Field, FieldMatch)], key: &Key) -> bool {
    ranges.iter().all(|(field, set)| set.contains(key.get(*field)))
}

/// An entry in compiled form.
#[derive(Clone)]
pub(super) struct Rule {
    pub pattern: Pattern,
    pub rank: u64,
    pub value: u32,
}
