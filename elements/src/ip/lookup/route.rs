//! Routes, and the commands that change them, as text.

use std::fmt;
use std::net::Ipv4Addr;

use engine::lang::words::{shift_word, words};
use engine::prelude::*;
use engine::value::{FromArg, Ipv4Prefix, Scope};

const FORM: &str = "write `ADDRESS/LENGTH [GATEWAY] OUTPUT`, as in `10.0.0.0/8 192.0.2.1 0`";

/// A prefix without holes or host bits.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Prefix {
    pub bits: u32,
    pub length: u32,
}

impl Prefix {
    pub fn new(bits: u32, length: u32) -> Self {
        Self { bits: bits & !u32::MAX.checked_shr(length).unwrap_or(0), length }
    }
}

impl FromArg for Prefix {
    const TYPE: &'static str = Ipv4Prefix::TYPE;

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let prefix: Ipv4Prefix = scope.parse(text)?;
        let length = prefix.prefix_len().ok_or_else(|| {
            Diagnostic::new(format!("the mask of `{text}` has holes"))
                .help("write a prefix, or match such addresses with `IPClassifier`")
        })?;
        Ok(Self::new(prefix.addr.to_bits(), length))
    }
}

impl fmt::Display for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", Ipv4Addr::from_bits(self.bits), self.length)
    }
}

/// Where a route leads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Hop {
    /// 0.0.0.0 if the destination is a neighbour.
    pub gateway: Ipv4Addr,
    pub output: u16,
}

impl Hop {
    fn gateway_or_dash(self) -> String {
        if self.gateway.is_unspecified() { "-".into() } else { self.gateway.to_string() }
    }
}

#[derive(Clone, Copy)]
pub struct Route {
    pub prefix: Prefix,
    pub hop: Hop,
}

impl Route {
    /// The route's line in the `table` handler.
    pub fn row(&self) -> String {
        let cell = |text: String, wide| if text.len() < wide { text + "\t\t" } else { text + "\t" };
        let prefix = cell(self.prefix.to_string(), 17);
        format!("{prefix}{}{}\n", cell(self.hop.gateway_or_dash(), 8), self.hop.output)
    }
}

impl FromArg for Route {
    const TYPE: &'static str = "route";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let mut words = words(text);
        let (prefix, gateway, output) = match std::array::from_fn(|_| words.next()) {
            [Some(prefix), Some(output), None, _] => (prefix, "-", output),
            [Some(prefix), Some(gateway), Some(output), None] => (prefix, gateway, output),
            _ => {
                return Err(Diagnostic::new(format!("expected a route, found `{text}`")).help(FORM));
            }
        };
        let prefix = scope.parse(prefix)?;
        let gateway = if gateway == "-" { Ipv4Addr::UNSPECIFIED } else { scope.parse(gateway)? };
        let output = scope.parse(output).map_err(|error| error.help(FORM))?;
        Ok(Self { prefix, hop: Hop { gateway, output } })
    }
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {}", self.prefix, self.hop.gateway_or_dash(), self.hop.output)
    }
}

/// A prefix whose route is to go, and the hop that it must have, if one was given.
#[derive(Clone, Copy)]
pub struct Removal(pub Prefix, pub Option<Hop>);

impl FromArg for Removal {
    const TYPE: &'static str = "prefix or route";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        match shift_word(text) {
            (prefix, "") => Ok(Self(scope.parse(prefix)?, None)),
            _ => scope.parse(text).map(|Route { prefix, hop }| Self(prefix, Some(hop))),
        }
    }
}

#[derive(Clone, Copy)]
pub enum Command {
    Add(Route),
    Set(Route),
    Remove(Removal),
}

impl FromArg for Command {
    const TYPE: &'static str = "command";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        match shift_word(text) {
            ("add", route) => scope.parse(route).map(Self::Add),
            ("set", route) => scope.parse(route).map(Self::Set),
            ("remove", route) => scope.parse(route).map(Self::Remove),
            (word, _) => Err(Diagnostic::new(format!("`{word}` is not a command"))
                .help("start each line with `add`, `set` or `remove`")),
        }
    }
}
