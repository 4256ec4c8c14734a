//! A box in the flow space.

use std::fmt;

use super::key::{join, split};
use super::{Field, FieldMatch, Key};

/// For each field, how many words the fields before it would take for one value each.
const STARTS: [u32; Field::COUNT + 1] = {
    let (mut starts, mut at) = ([0; Field::COUNT + 1], 0);
    while at < Field::COUNT {
        starts[at + 1] = starts[at] + Field::ALL[at].bits().div_ceil(32);
        at += 1;
    }
    assert!(starts[at] <= 64, "a box has one bit for each word");
    starts
};

/// One bit for the first word of each field, and for each such word, its field.
const FIRSTS: (u64, [Field; 64]) = {
    let (mut bits, mut fields, mut at) = (0, [Field::InSwitch; 64], 0);
    while at < Field::COUNT {
        bits |= 1 << STARTS[at];
        fields[STARTS[at] as usize] = Field::ALL[at];
        at += 1;
    }
    (bits, fields)
};

/// A box of keys: one [`FieldMatch`] for each field. It is never empty, and equal boxes compare
/// equal.
///
/// Only constrained fields take space, so that millions of rules fit in memory. Every change
/// allocates; to build a box of many fields, collect it from `(Field, FieldMatch)` pairs.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Match {
    /// One bit for each word of each constrained field, from [`STARTS`], so that one count finds
    /// a field.
    occupied: u64,
    /// `low`, `high` and `mask` of each constrained field, in as many words as the field needs.
    words: Box<[u32]>,
}

#[inline(always)]
fn width(field: Field) -> usize {
    (STARTS[field.index() + 1] - STARTS[field.index()]) as usize
}

/// The side that `words` begin with.
#[inline(always)]
fn unpack(field: Field, words: &[u32]) -> FieldMatch {
    match (width(field), words) {
        (1, &[low, high, mask, ..]) => FieldMatch {
            low: low.into(),
            high: high.into(),
            value: (low & mask).into(),
            mask: u128::from(mask) | u128::MAX << 32,
        },
        _ => unpack_wide(field, words),
    }
}

fn unpack_wide(field: Field, words: &[u32]) -> FieldMatch {
    let [low, high, mask] =
        [0, 1, 2].map(|part| join(&words[part * width(field)..][..width(field)]));
    FieldMatch { low, high, value: low & mask, mask: mask | !field.max() }
}

#[inline]
fn fields_of(occupied: u64) -> impl Iterator<Item = Field> + Clone {
    const FIELDS: &[Field; 64] = &FIRSTS.1;
    let mut firsts = occupied & FIRSTS.0;
    std::iter::from_fn(move || {
        let field = *FIELDS.get(firsts.trailing_zeros() as usize)?;
        firsts &= firsts - 1;
        Some(field)
    })
}

/// Makes a box of sides that come in the order of their fields.
pub(super) struct Builder {
    occupied: u64,
    words: [u32; 3 * STARTS[Field::COUNT] as usize],
    len: usize,
}

impl Default for Builder {
    fn default() -> Builder {
        Builder { occupied: 0, words: [0; _], len: 0 }
    }
}

impl Builder {
    #[inline]
    pub fn push(&mut self, field: Field, side: &FieldMatch) {
        if side.is_any(field) {
            return;
        }
        assert!(side.high <= field.max(), "{} does not fit in {field}", side.high);
        self.occupied |= ((1 << width(field)) - 1) << STARTS[field.index()];
        for part in [side.low, side.high, side.mask] {
            split(part, &mut self.words[self.len..][..width(field)]);
            self.len += width(field);
        }
    }

    #[inline]
    pub fn finish(&self) -> Match {
        Match { occupied: self.occupied, words: self.words[..self.len].into() }
    }
}

impl Match {
    /// The sides of the whole flow space.
    pub const OPEN: [FieldMatch; Field::COUNT] = {
        let (mut sides, mut at) = ([FieldMatch::exact(0); Field::COUNT], 0);
        while at < Field::COUNT {
            sides[at] = FieldMatch::any(Field::ALL[at]);
            at += 1;
        }
        sides
    };

    /// The whole flow space.
    pub fn any() -> Match {
        Match::default()
    }

    /// The box that holds one key alone.
    pub fn exact(key: &Key) -> Match {
        Match::from_sides(&Field::ALL.map(|field| FieldMatch::exact(key.get(field))))
    }

    /// The box with these sides, in the order of [`Field::ALL`].
    ///
    /// # Panics
    /// If a side has a member too large for its field.
    pub fn from_sides(sides: &[FieldMatch; Field::COUNT]) -> Match {
        let mut builder = Builder::default();
        Field::ALL.into_iter().zip(sides).for_each(|(field, side)| builder.push(field, side));
        builder.finish()
    }

    /// All sides, constrained or not, in the order of [`Field::ALL`].
    pub fn sides(&self) -> [FieldMatch; Field::COUNT] {
        let mut sides = Self::OPEN;
        self.iter().for_each(|(field, side)| sides[field.index()] = side);
        sides
    }

    /// Whether this is the whole flow space.
    #[inline]
    pub fn is_any(&self) -> bool {
        self.occupied == 0
    }

    /// Whether some value of `field` is excluded.
    #[inline]
    pub fn constrains(&self, field: Field) -> bool {
        self.occupied >> STARTS[field.index()] & 1 != 0
    }

    /// One side of the box.
    #[inline]
    pub fn get(&self, field: Field) -> FieldMatch {
        if !self.constrains(field) {
            return FieldMatch::any(field);
        }
        let before = self.occupied & ((1 << STARTS[field.index()]) - 1);
        unpack(field, &self.words[3 * before.count_ones() as usize..])
    }

    /// Replaces one side.
    ///
    /// # Panics
    /// If the side has a member too large for the field.
    pub fn set(&mut self, field: Field, side: FieldMatch) {
        let mut sides = self.sides();
        sides[field.index()] = side;
        *self = Match::from_sides(&sides);
    }

    /// This box with one side replaced, as by [`Match::set`].
    #[must_use]
    pub fn with(mut self, field: Field, side: FieldMatch) -> Match {
        self.set(field, side);
        self
    }

    /// The constrained fields, in order.
    #[inline]
    pub fn fields(&self) -> impl Iterator<Item = Field> + Clone + use<> {
        fields_of(self.occupied)
    }

    /// The constrained fields and their sides, in order.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = (Field, FieldMatch)> + Clone + '_ {
        let mut words = &self.words[..];
        self.fields().map(move |field| {
            let side = unpack(field, words);
            words = &words[3 * width(field)..];
            (field, side)
        })
    }

    /// Whether the key lies in the box.
    #[inline]
    pub fn matches(&self, key: &Key) -> bool {
        self.iter().all(|(field, side)| side.contains(key.get(field)))
    }

    /// The keys in both boxes, if there are any.
    pub fn intersect(&self, other: &Match) -> Option<Match> {
        let mut sides = self.sides();
        for (field, side) in other.iter() {
            sides[field.index()] = sides[field.index()].intersect(&side)?;
        }
        Some(Match::from_sides(&sides))
    }

    /// Whether some key lies in both boxes.
    pub fn intersects(&self, other: &Match) -> bool {
        fields_of(self.occupied & other.occupied)
            .all(|field| self.get(field).intersects(&other.get(field)))
    }

    /// Whether every key of `other` lies in this box.
    pub fn contains(&self, other: &Match) -> bool {
        self.occupied & !other.occupied == 0
            && self.iter().all(|(field, side)| other.get(field).is_subset(&side))
    }

    /// The keys that are not in `other`, as disjoint boxes.
    pub fn minus(&self, other: &Match) -> Vec<Match> {
        let (mut sides, mut pieces) = (self.sides(), Vec::new());
        for (field, cut) in other.iter() {
            let side = sides[field.index()];
            let Some(inside) = side.intersect(&cut) else { return vec![self.clone()] };
            for outside in side.minus(&cut) {
                sides[field.index()] = outside;
                pieces.push(Match::from_sides(&sides));
            }
            sides[field.index()] = inside;
        }
        pieces
    }

    /// The entries that the box takes in a TCAM that has masks but no ranges.
    pub fn ternary_entries(&self) -> u64 {
        self.iter().fold(1, |product, (_, side)| product.saturating_mul(side.ternary_count()))
    }

    /// The key that is least in every field.
    pub fn least_key(&self) -> Key {
        self.iter().fold(Key::default(), |key, (field, side)| key.with(field, side.low))
    }

    /// The packet that the box describes: the least key, but with the [usual](Key::usual) value in
    /// each field that the box leaves open.
    pub fn usual_key(&self) -> Key {
        let usual = self.least_key().or_usual();
        self.iter().fold(usual, |key, (field, side)| key.with(field, side.low))
    }
}

/// Of two sides for one field, the later stands.
impl FromIterator<(Field, FieldMatch)> for Match {
    fn from_iter<I: IntoIterator<Item = (Field, FieldMatch)>>(pairs: I) -> Match {
        let mut sides = Self::OPEN;
        for (field, side) in pairs {
            sides[field.index()] = side;
        }
        Match::from_sides(&sides)
    }
}

impl fmt::Debug for Match {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Match({self})")
    }
}
