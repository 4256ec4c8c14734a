//! One pattern, for an element that tests a packet now and then.

use engine::value::Scope;
use engine::{Packet, Result};
use text::Span;
use wire::Ipv4;

use super::expression::{Expression, Headers, Layer, Place};
use super::parser;
use super::program::{Position, Program};
use super::tokens::Tokens;

pub struct Predicate {
    program: Program,
    /// Whether it tests only the protocol and the transport header, and so suits either version of IP.
    is_of_transport: bool,
}

fn is_of_transport(pattern: &Expression) -> bool {
    match pattern {
        Expression::Constant(_) => true,
        Expression::Test(test) => {
            test.place.layer == Layer::Transport || test.place == Place::PROTOCOL
        }
        Expression::Not(inner) => is_of_transport(inner),
        Expression::All(parts) | Expression::Any(parts) => parts.iter().all(is_of_transport),
        Expression::Choice(parts) => parts.iter().all(is_of_transport),
    }
}

impl Predicate {
    pub fn parse(text: &str, span: &Span, scope: &Scope) -> Result<Self> {
        let pattern = parser::parse(Tokens::new(text, Some(span)), scope)?;
        let program = Program::new(&[(Position(0), &pattern)], Position(1));
        Ok(Self { program, is_of_transport: is_of_transport(&pattern) })
    }

    pub fn holds(&self, packet: &Packet) -> bool {
        self.program.run(&Headers::of(packet)).0 == 0
    }

    /// For the payload of an IPv6 packet. A pattern that tests more, such as an address, holds for none.
    pub fn holds_over_ipv6(&self, protocol: u8, transport: &[u8]) -> bool {
        let nowhere = std::net::Ipv4Addr::UNSPECIFIED;
        let network = wire::ipv4::header(nowhere, nowhere, protocol, 0, 0, 0);
        self.is_of_transport && self.program.run(&Headers::new(&[], &network, transport)).0 == 0
    }

    /// For bytes without marks, whose IP header is at `start`. Only IPv4 can match.
    pub fn holds_for(&self, data: &[u8], start: usize) -> bool {
        let (link, network) = (if start == 0 { &[] } else { data }, &data[start..]);
        Ipv4::new(network).is_ok_and(|ip| {
            let transport = network.get(ip.header_len()..).unwrap_or_default();
            ip.version_and_length() >> 4 == 4
                && self.program.run(&Headers::new(link, network, transport)).0 == 0
        })
    }
}
