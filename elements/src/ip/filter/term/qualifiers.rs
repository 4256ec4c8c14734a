//! The words that open a term, such as `src tcp port`. They come in any order.

use engine::value::{IpProtocol, Scope};
use engine::{Diagnostic, Result};
use wire::ipv4::{ICMP, TCP, UDP};

use super::super::expression::{Expression, Layer, Place, Relation};
use super::super::parser::{AND, NOT, OR};
use super::super::tokens::Tokens;
use super::subject::Subject;

/// DCCP, SCTP and UDP-Lite keep their ports where TCP and UDP do.
const WITH_PORTS: [u8; 5] = [TCP, UDP, 33, 132, 136];

/// Which of a pair of addresses or ports a term is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Source,
    Destination,
    Either,
    Both,
}

/// The protocols that a term is confined to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    One(u8),
    TcpOrUdp,
    Any,
}

impl Protocol {
    pub fn named(word: &str, scope: &Scope) -> Option<Self> {
        match word {
            "tcpudp" => Some(Self::TcpOrUdp),
            "transp" => Some(Self::Any),
            _ if !word.starts_with(char::is_alphabetic) => None,
            _ => scope.parse(word).ok().map(|IpProtocol(number)| Self::One(number)),
        }
    }

    pub fn has_ports(self) -> bool {
        self == Self::TcpOrUdp || matches!(self, Self::One(number) if WITH_PORTS.contains(&number))
    }

    pub fn test(self) -> Option<Expression> {
        let is =
            |number: u8| Expression::test(Place::PROTOCOL, 0xff, Relation::Equal, number.into());
        match self {
            Self::One(number) => Some(is(number)),
            Self::TcpOrUdp => Some(Expression::Any(vec![is(TCP), is(UDP)])),
            Self::Any => None,
        }
    }
}

/// What a term says before its value.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Qualifiers {
    pub side: Option<Side>,
    /// From `ether` or `ip`.
    pub layer: Option<Layer>,
    pub protocol: Option<Protocol>,
    pub subject: Option<Subject>,
}

fn set_once<T>(slot: &mut Option<T>, value: T, what: &str) -> Result<()> {
    match slot.replace(value) {
        None => Ok(()),
        Some(_) => Err(Diagnostic::new(format!("this term already names {what}"))
            .help("write `and` or `or` between two terms")),
    }
}

/// Reads on from `src`, which may open `src or dst` or `src and dst`.
fn source_side(tokens: &mut Tokens) -> Side {
    for (connective, side) in [(OR, Side::Either), (AND, Side::Both)] {
        let mut ahead = *tokens;
        if ahead.accept(connective) && ahead.accept(&["dst", "dest"]) {
            *tokens = ahead;
            return side;
        }
    }
    Side::Source
}

impl Qualifiers {
    /// Also says whether a `not` among them negates the term.
    pub fn parse(tokens: &mut Tokens, scope: &Scope) -> Result<(Self, bool)> {
        let (mut this, mut negated) = (Self::default(), false);
        loop {
            let mut ahead = *tokens;
            let word = ahead.take();
            let outcome = match word {
                "src" => set_once(&mut this.side, source_side(&mut ahead), "a direction"),
                "dst" | "dest" => set_once(&mut this.side, Side::Destination, "a direction"),
                "ip" => set_once(&mut this.layer, Layer::Network, "a header"),
                "ether" => set_once(&mut this.layer, Layer::Link, "a header"),
                _ if NOT.contains(&word) => {
                    negated = !negated;
                    Ok(())
                }
                _ if word.starts_with('[') => this
                    .bytes(word, scope)
                    .and_then(|bytes| set_once(&mut this.subject, bytes, "a field")),
                "and" | "or" => break,
                _ => match Subject::named(word) {
                    Some(subject) => set_once(&mut this.subject, subject, "a field"),
                    None if this.subject == Some(Subject::Protocol) => break,
                    None => match Protocol::named(word, scope) {
                        Some(protocol) => set_once(&mut this.protocol, protocol, "a protocol"),
                        None => break,
                    },
                },
            };
            outcome.map_err(|error| tokens.locate(word, error))?;
            *tokens = ahead;
        }
        Ok((this, negated))
    }

    /// The field `[POSITION]` or `[POSITION:LENGTH]`, in the header named so far.
    fn bytes(&self, word: &str, scope: &Scope) -> Result<Subject> {
        let fix = "write `ip[POSITION]` or `tcp[POSITION:LENGTH]`, with a length from 1 to 4";
        let bad = |problem: &str| Diagnostic::new(problem).help(fix);
        let layer = self.protocol.map(|_| Layer::Transport).or(self.layer);
        let layer = layer.ok_or_else(|| bad("these bytes are in no header"))?;
        let inside = word[1..].strip_suffix(']').ok_or_else(|| bad("this `[` is never closed"))?;
        let (offset, width) = inside.split_once(':').unwrap_or((inside, "1"));
        let place = Place::new(layer, scope.parse(offset)?, scope.parse(width)?);
        if !(1..=4).contains(&place.width) {
            return Err(bad("this length is out of range"));
        }
        Ok(Subject::Number(place, place.max()))
    }

    pub fn is_only_protocol(&self) -> bool {
        self.protocol.is_some() && self.subject.is_none() && self.side.is_none()
    }

    /// The protocol that was named, or else the one that has the subject.
    pub fn required_protocol(&self) -> Result<Option<Protocol>> {
        let (usual, fits) = match self.subject {
            Some(Subject::Port) => {
                (Protocol::TcpOrUdp, self.protocol.is_none_or(Protocol::has_ports))
            }
            Some(Subject::TcpFlags | Subject::TcpWindow) => (Protocol::One(TCP), false),
            Some(Subject::IcmpType) => (Protocol::One(ICMP), false),
            _ => return Ok(self.protocol),
        };
        match self.protocol.unwrap_or(usual) {
            protocol if fits || protocol == usual => Ok(Some(protocol)),
            _ => Err(Diagnostic::new("this protocol has no such field")
                .help("`port` suits TCP and UDP, `opt` and `win` suit TCP, and `type` suits ICMP")),
        }
    }
}
