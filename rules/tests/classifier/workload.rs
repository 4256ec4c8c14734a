//! Seeded rules of many shapes, and keys on and around their edges.

use detent_rules::classifier::Entry;
use detent_rules::{Field, FieldMatch, Key, Match};
use fastrand::Rng;

/// A family of rule sets.
#[derive(Clone, Copy, Debug)]
pub enum Shape {
    /// IPv4 prefixes, port ranges and protocols, with many wildcards.
    FiveTuple,
    /// Overlapping ranges, as a cache holds.
    Ranges,
    /// Address masks with holes, and TCP flags.
    Holes,
    /// MAC and IPv6 addresses, as prefixes, ranges and masks.
    LongFields,
    /// The fields that share a half word.
    SmallFields,
    /// A few sides of any kind on any field.
    Anything,
}

impl Shape {
    pub const ALL: [Shape; 6] = {
        use Shape::*;
        [FiveTuple, Ranges, Holes, LongFields, SmallFields, Anything]
    };
}

#[derive(Clone, Copy)]
enum Form {
    Exact,
    Prefix,
    Range,
    Mask,
    RangeAndMask,
}

pub struct Workload {
    pub rng: Rng,
    shape: Shape,
    /// Values cluster around these, so that rules overlap.
    centres: [u128; 4],
    next_value: u32,
}

impl Workload {
    pub fn new(shape: Shape, seed: u64) -> Workload {
        let mut rng = Rng::with_seed(seed);
        Workload { centres: [0, u128::MAX, rng.u128(..), rng.u128(..)], rng, shape, next_value: 0 }
    }

    /// A number of any magnitude that fits the field.
    fn offset(&mut self, field: Field) -> u128 {
        self.rng.u128(..=field.max()) >> self.rng.u32(..field.bits())
    }

    fn value(&mut self, field: Field) -> u128 {
        (self.centres[self.rng.usize(..4)] ^ self.offset(field)) & field.max()
    }

    fn side(&mut self, field: Field, form: Form) -> FieldMatch {
        let value = self.value(field);
        let low = value.saturating_sub(self.offset(field));
        let high = value.saturating_add(self.offset(field) / 2).min(field.max());
        let mask = !(self.offset(field) & self.rng.u128(..));
        match form {
            Form::Exact => FieldMatch::exact(value),
            Form::Prefix => FieldMatch::prefix(field, value, self.rng.u32(1..=field.bits())),
            Form::Range => FieldMatch::range(low, high),
            Form::Mask => FieldMatch::masked(field, value, mask),
            Form::RangeAndMask => FieldMatch::new(low, high, value, mask).unwrap(),
        }
    }

    fn pattern(&mut self) -> Match {
        use {Field::*, Form::*};
        const EVERY_FORM: &[Form] = &[Exact, Prefix, Range, Mask, RangeAndMask];
        let (fields, forms, percent): (&[Field], &[Form], u8) = match self.shape {
            Shape::FiveTuple => (&[NwSrc, NwDst, TpSrc, TpDst, NwProto], &[Exact, Prefix], 75),
            Shape::Ranges => (&[NwSrc, NwDst, TpSrc, TpDst, NwProto, DlType], &[Range], 80),
            Shape::Holes => (&[NwSrc, NwDst, TcpFlags, TpDst], &[Mask, Exact], 80),
            Shape::LongFields => (&[DlSrc, DlDst, Ipv6Src, Ipv6Dst], EVERY_FORM, 60),
            Shape::SmallFields => {
                (&[NwProto, Dscp, Frag, Vlan, IcmpType, IcmpCode], &[Exact, Exact, Range], 70)
            }
            Shape::Anything => (&Field::ALL, EVERY_FORM, 25),
        };
        let mut sides = Vec::new();
        for &field in fields {
            if self.rng.u8(..100) < percent {
                let form = forms[self.rng.usize(..forms.len())];
                sides.push((field, self.side(field, form)));
            }
        }
        sides.into_iter().collect()
    }

    /// An entry with a new value and rank. Narrow boxes tend to rank first, or they would never win.
    pub fn entry(&mut self) -> Entry {
        let (pattern, value) = (self.pattern(), self.next_value);
        self.next_value += 1;
        let fixed: u32 = pattern.iter().map(|(f, side)| (side.mask & f.max()).count_ones()).sum();
        let rank = u64::from(1000 - fixed + self.rng.u32(..30)) << 32 | u64::from(value);
        Entry { pattern, rank, value }
    }

    pub fn entries(&mut self, count: usize) -> Vec<Entry> {
        (0..count).map(|_| self.entry()).collect()
    }

    /// A key inside `pattern`, on its edge, or just outside. Bits of no field are random.
    pub fn key_near(&mut self, pattern: &Match) -> Key {
        let mut key = Key { words: std::array::from_fn(|_| self.rng.u32(..)) };
        for field in Field::ALL {
            let side = pattern.get(field);
            let inside = side.first_from(self.rng.u128(side.low..=side.high)).unwrap();
            let value = match self.rng.u8(..40) {
                0 => side.low.wrapping_sub(1),
                1 => side.high.wrapping_add(1),
                2 => inside ^ 1 << self.rng.u32(..field.bits()),
                3..10 => side.low,
                10..17 => side.high,
                _ => inside,
            };
            key.set(field, value);
        }
        key
    }

    pub fn keys(&mut self, entries: &[Entry], count: usize) -> Vec<Key> {
        let any = Match::any();
        let key = |_| {
            let entry = entries.get(self.rng.usize(..=entries.len()));
            self.key_near(entry.map_or(&any, |entry| &entry.pattern))
        };
        (0..count).map(key).collect()
    }
}
