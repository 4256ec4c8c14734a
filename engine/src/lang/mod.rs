//! The Click configuration language, from text to a flat graph.
//!
//! - `lexer` cuts tokens; [`words`] cuts, quotes and expands configuration strings.
//! - `parser` reads statements into the scopes of `syntax`, with names already resolved.
//! - `flatten` instantiates compound elements, binding parameters through `variables`.
//! - `tunnels` joins the connections that pass through `input`, `output` and groups.
//! - `graph` is the result, and prints itself as Click text.
//! - [`limits`] bounds the time and memory that any input can take.

mod flatten;
mod graph;
mod lexer;
pub mod limits;
mod parser;
mod syntax;
mod tunnels;
mod variables;
pub mod words;

pub use graph::{Argument, Connection, Endpoint, FlatElement, FlatGraph};
use text::{Diagnostic, Source};

/// Parses a configuration and expands its compound elements.
///
/// `overrides` are the command line's `NAME=value` pairs, which replace global `define`s.
/// `is_class` names the built-in classes. Nothing here checks them: an identifier that is neither
/// a class nor a declared element becomes an anonymous element of that class.
pub fn parse(
    source: &Source,
    overrides: &[(String, String)],
    is_class: &dyn Fn(&str) -> bool,
) -> Result<FlatGraph, Diagnostic> {
    source.check_size("a graph", limits::MAX_FILE_MEBIBYTES)?;
    flatten::flatten(parser::parse(source, is_class)?, overrides)
}
