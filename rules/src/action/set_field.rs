//! The argument of `set_field`.

use std::fmt;

use wire::openflow::OxmField;

/// New values for some bits of a header field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SetField {
    field: OxmField,
    value: u128,
    mask: u128,
}

impl SetField {
    /// Sets the whole field. Bits beyond its width are ignored.
    pub fn new(field: OxmField, value: u128) -> Self {
        Self::masked(field, value, u128::MAX)
    }

    /// Sets the bits of `mask`.
    pub fn masked(field: OxmField, value: u128, mask: u128) -> Self {
        let mask = mask & field.max();
        Self { field, value: value & mask, mask }
    }

    /// The field.
    pub fn field(&self) -> OxmField {
        self.field
    }

    /// The new bits, all within the mask.
    pub fn value(&self) -> u128 {
        self.value
    }

    /// The bits that are set.
    pub fn mask(&self) -> u128 {
        self.mask
    }
}

impl fmt::Display for SetField {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "set_field:{:#x}/{:#x}->{:?}", self.value, self.mask, self.field)
    }
}
