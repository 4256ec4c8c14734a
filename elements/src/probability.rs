//! An argument between 0 and 1.

use std::fmt;

use engine::value::{FromArg, Scope};
use engine::{Diagnostic, Result};

#[derive(Debug, Clone, Copy)]
pub struct Probability(pub f64);

impl Probability {
    pub fn complement(self) -> Self {
        Self(1.0 - self.0)
    }
}

impl FromArg for Probability {
    const TYPE: &'static str = "probability";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        match scope.parse(text)? {
            value @ 0.0..=1.0 => Ok(Self(value)),
            _ => Err(Diagnostic::new(format!("`{text}` is not a probability"))
                .help("write a number from 0 to 1")),
        }
    }
}

impl fmt::Display for Probability {
    /// Nine decimals at most, which hides the rounding of a complement.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        ((self.0 * 1e9).round() / 1e9).fmt(f)
    }
}
