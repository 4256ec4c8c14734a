//! One pattern, for an element that tests a packet now and then.

use engine::value::Scope;
use engine::{Packet, Result};
use text::Span;

use super::expression::Headers;
use super::parser;
use super::program::{Position, Program};
use super::tokens::Tokens;

pub struct Predicate(Program);

impl Predicate {
    pub fn parse(text: &str, span: &Span, scope: &Scope) -> Result<Self> {
        let pattern = parser::parse(Tokens::new(text, Some(span)), scope)?;
        Ok(Self(Program::new(&[(Position(0), &pattern)], Position(1))))
    }

    pub fn holds(&self, packet: &Packet) -> bool {
        self.0.run(&Headers::of(packet)).0 == 0
    }
}
