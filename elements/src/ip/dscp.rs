//! Differentiated-services code points, as arguments.

use std::fmt;

use engine::prelude::*;
use engine::value::{FromArg, Scope};

#[derive(Clone, Copy, Default)]
pub struct Dscp(u8);

impl Dscp {
    /// The byte `tos` with this code point, and its own ECN bits.
    pub fn within(self, tos: u8) -> u8 {
        self.0 << 2 | tos & 3
    }
}

impl FromArg for Dscp {
    const TYPE: &'static str = "number from 0 to 63";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        match scope.parse::<i64>(text)? {
            point @ 0..64 => Ok(Self(point as u8)),
            _ => Err(Diagnostic::new(format!("`{text}` is out of range"))
                .help("write a number from 0 to 63")),
        }
    }
}

impl fmt::Display for Dscp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
