//! Routes, and the commands that change them, as text.

use std::fmt;

use engine::lang::words::shift_word;
use engine::prelude::*;
use engine::value::{FromArg, Scope};

use super::address::{Address, Prefix};
use super::paths::{FORM, Paths};

#[derive(Clone)]
pub struct Route<A> {
    pub prefix: Prefix<A>,
    pub paths: Paths<A>,
}

impl<A: Address> Route<A> {
    /// The route's line in the `table` handler, with Click's tabs.
    pub fn row(&self) -> String {
        if A::WIDTH == 128 {
            let paths = self.paths.listed(|path| format!("{}\t{}", path.gateway, path.output));
            return format!("{}\t{paths}\n", self.prefix);
        }
        let cell = |text: String, wide| if text.len() < wide { text + "\t\t" } else { text + "\t" };
        let paths =
            self.paths.listed(|path| format!("{}{}", cell(path.gateway_or_dash(), 8), path.output));
        format!("{}{paths}\n", cell(self.prefix.to_string(), 17))
    }
}

impl<A: Address> FromArg for Route<A> {
    const TYPE: &'static str = "route";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        match shift_word(text) {
            (_, "") => Err(Diagnostic::new(format!("expected a route, found `{text}`")).help(FORM)),
            (prefix, paths) => {
                Ok(Self { prefix: scope.parse(prefix)?, paths: scope.parse(paths)? })
            }
        }
    }
}

impl<A: Address> fmt::Display for Route<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.prefix, self.paths)
    }
}

/// A prefix whose route is to go, or only those of its paths that are given.
pub struct Removal<A>(pub Prefix<A>, pub Option<Paths<A>>);

impl<A: Address> FromArg for Removal<A> {
    const TYPE: &'static str = "prefix or route";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        match shift_word(text) {
            (prefix, "") => Ok(Self(scope.parse(prefix)?, None)),
            _ => scope.parse(text).map(|Route { prefix, paths }| Self(prefix, Some(paths))),
        }
    }
}

pub enum Command<A> {
    Add(Route<A>),
    Set(Route<A>),
    Append(Route<A>),
    Remove(Removal<A>),
}

impl<A: Address> Command<A> {
    /// What the word `add` means. As in Click, it replaces a route of IPv6.
    pub fn add(route: Route<A>) -> Self {
        if A::WIDTH == 128 { Self::Set(route) } else { Self::Add(route) }
    }
}

impl<A: Address> FromArg for Command<A> {
    const TYPE: &'static str = "command";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        match shift_word(text) {
            ("add", route) => scope.parse(route).map(Self::add),
            ("set", route) => scope.parse(route).map(Self::Set),
            ("append", route) => scope.parse(route).map(Self::Append),
            ("remove", route) => scope.parse(route).map(Self::Remove),
            (word, _) => Err(Diagnostic::new(format!("`{word}` is not a command"))
                .help("start each line with `add`, `set`, `append` or `remove`")),
        }
    }
}
