//! The flow space. A [`Field`] is an axis, a [`Key`] a point, and a [`Match`] a box whose sides
//! are [`FieldMatch`]es.

mod display;
mod encoding;
mod field;
mod field_match;
mod key;
mod parse;
mod pattern;

pub(crate) use display::{FRAGMENT_WORDS, SHORTHANDS};
pub use encoding::DecodeError;
pub use field::{Field, VLAN_PRESENT, ether_type, frag, protocol};
pub use field_match::FieldMatch;
pub(crate) use field_match::smear;
pub use key::Key;
pub use parse::Malformed;
pub use pattern::Match;
