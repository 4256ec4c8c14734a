//! Text files as people save them, and diagnostics that point into them.
//!
//! - `decode` turns bytes into text: byte-order marks, UTF-16, UTF-32, line ends.
//! - `source` holds a decoded file ([`Source`]) and places in it ([`Span`]).
//! - `diagnostic` is the error type for bad input ([`Diagnostic`]); `render` prints it.
//! - `suggest` finds what a misspelt word probably meant ([`nearest`]).

#![forbid(unsafe_code)]

mod decode;
mod diagnostic;
mod render;
mod source;
mod suggest;

pub use diagnostic::{Diagnostic, Severity};
pub use source::{MAX_FILE_BYTES, Source, Span};
pub use suggest::nearest;
