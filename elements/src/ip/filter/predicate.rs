//! One pattern, for an element that tests a packet now and then.

use engine::value::Scope;
use engine::{Packet, Result};
use text::Span;
use wire::Ipv4;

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

    /// For bytes without marks, whose IP header is at `start`. Only IPv4 can match.
    pub fn holds_for(&self, data: &[u8], start: usize) -> bool {
        let (link, network) = (if start == 0 { &[] } else { data }, &data[start..]);
        Ipv4::new(network).is_ok_and(|ip| {
            let transport = network.get(ip.header_len()..).unwrap_or_default();
            ip.version_and_length() >> 4 == 4
                && self.0.run(&Headers::new(link, network, transport)).0 == 0
        })
    }
}
