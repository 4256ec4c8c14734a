//! A set of fields.

use std::ops::{BitAnd, BitOr, Not};

use super::Field;

/// A set of fields, as one bit for each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct FieldSet(u32);

impl FieldSet {
    /// No field.
    pub const EMPTY: FieldSet = FieldSet(0);

    /// One field.
    #[inline]
    pub const fn of(field: Field) -> FieldSet {
        FieldSet(1 << field.index())
    }

    /// Whether it has no field.
    #[inline]
    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// Whether it has this field.
    #[inline]
    pub const fn contains(self, field: Field) -> bool {
        self.0 >> field.index() & 1 != 0
    }

    /// Its fields, in order.
    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Field> + Clone {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let field = *Field::ALL.get(rest.trailing_zeros() as usize)?;
            rest &= rest - 1;
            Some(field)
        })
    }
}

impl FromIterator<Field> for FieldSet {
    fn from_iter<I: IntoIterator<Item = Field>>(fields: I) -> FieldSet {
        fields.into_iter().fold(FieldSet::EMPTY, |set, field| set | FieldSet::of(field))
    }
}

impl BitOr for FieldSet {
    type Output = FieldSet;

    #[inline]
    fn bitor(self, other: FieldSet) -> FieldSet {
        FieldSet(self.0 | other.0)
    }
}

impl BitAnd for FieldSet {
    type Output = FieldSet;

    #[inline]
    fn bitand(self, other: FieldSet) -> FieldSet {
        FieldSet(self.0 & other.0)
    }
}

impl Not for FieldSet {
    type Output = FieldSet;

    #[inline]
    fn not(self) -> FieldSet {
        FieldSet(!self.0 & u32::MAX >> (32 - Field::COUNT))
    }
}
