//! Text files as people save them, and diagnostics that point into them.
//!
//! - `decode` turns bytes into text: byte-order marks, UTF-16, UTF-32, line ends.
//! - `source` holds a decoded file ([`Source`]) and places in it ([`Span`]).
//! - `limit` lets a reader bound its files and their lines.
//! - `diagnostic` is the error type for bad input ([`Diagnostic`]); `render` prints it.
//! - `suggest` finds what a misspelt word probably meant ([`nearest`]).

#![forbid(unsafe_code)]

mod decode;
mod diagnostic;
mod limit;
mod render;
mod source;
mod suggest;

pub use diagnostic::{Diagnostic, Severity};
pub use limit::MAX_LINE_BYTES;
pub use source::{MAX_FILE_BYTES, MAX_LINES, Source, Span};
pub use suggest::nearest;
