//! The flow space. A [`Field`] is an axis, a [`Key`] a point, and a [`Match`] a box whose sides
//! are [`FieldMatch`]es. Each field is one [`Row`] of the table in `table.rs`.

mod connection;
mod display;
mod encoding;
mod field;
mod field_match;
mod field_set;
mod header;
mod key;
mod parse;
mod pattern;
mod row;
mod table;
pub mod vector;

pub use connection::{ConnectionState, ct};
pub(crate) use display::{FRAGMENT_WORDS, SHORTHANDS};
pub use encoding::DecodeError;
pub use field::{VLAN_PRESENT, ether_type, frag, protocol};
pub use field_match::FieldMatch;
pub(crate) use field_match::smear;
pub use field_set::FieldSet;
pub use header::Header;
pub use key::Key;
pub use parse::Malformed;
pub use pattern::Match;
pub use row::{Notation, Place, Row};
pub use table::Field;
