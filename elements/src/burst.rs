//! The BURST argument of sources and of elements that pull.

use std::fmt;

use engine::Result;
use engine::value::{FromArg, Scope};

/// The most packets that a task moves in one turn, so that no task can starve the others.
const MOST: usize = 1024;

/// Packets a turn. Zero or less asks for as many as possible.
#[derive(Debug, Clone, Copy)]
pub struct Burst(i32);

impl Burst {
    pub fn get(self) -> usize {
        if self.0 > 0 { MOST.min(self.0 as usize) } else { MOST }
    }
}

impl FromArg for Burst {
    const TYPE: &'static str = "integer, 1024 at most";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        scope.parse(text).map(Self)
    }
}

impl fmt::Display for Burst {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
