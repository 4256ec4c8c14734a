//! Argument types, as Click spells them.
//!
//! - [`FromArg`] parses one argument within a [`Scope`].
//! - `number`, `string`, `quantity`, `address`, `port` and `anno` each implement it for a family.
//! - `names` holds what `AddressInfo` and `PortInfo` define; `interface` asks the host for the rest.
//! - [`show`] prints values as Click's handlers do.

mod address;
mod anno;
mod interface;
mod names;
mod number;
mod numbered;
mod port;
mod quantity;
pub mod show;
mod string;

pub use address::{Ipv4Network, Ipv4Prefix, Ipv6Prefix};
pub use anno::Anno;
pub use names::Names;
pub use number::parse_integer;
pub use numbered::Numbered;
pub use port::{IpProtocol, TcpPort, UdpPort};
pub use quantity::Bandwidth;
pub use string::{Bytes, Raw};
use text::Diagnostic;

/// A type that an element's argument can have.
pub trait FromArg: Sized {
    /// What the manual calls the type.
    const TYPE: &'static str;

    /// Parses an argument that is trimmed and has no comments. The error has no location.
    fn from_arg(text: &str, scope: &Scope) -> Result<Self, Diagnostic>;
}

/// The names that one element can see.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    /// All the names of the graph.
    pub names: &'a Names,
    /// The compounds around the element: `""` or, for instance, `"c/"`.
    pub prefix: &'a str,
}

impl Scope<'_> {
    /// Parses `text`, ignoring blanks around it.
    pub fn parse<T: FromArg>(&self, text: &str) -> Result<T, Diagnostic> {
        T::from_arg(text.trim_ascii(), self)
    }
}

/// The error for text that is not `what`, with advice on how to write one.
fn expected(what: &str, text: &str, fix: &str) -> Diagnostic {
    let error = match text {
        "" => Diagnostic::new(format!("expected {what}, found nothing")),
        _ => Diagnostic::new(format!("expected {what}, found `{text}`")),
    };
    if text.starts_with('$') {
        return error.help("the variable is not set: add `define($NAME value)` or pass NAME=value");
    }
    error.help(fix)
}
