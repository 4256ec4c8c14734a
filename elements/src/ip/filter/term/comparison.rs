//! Turns a term's subject and value into tests.

use std::net::Ipv4Addr;

use engine::value::{FromArg, IpProtocol, Ipv4Network, Ipv4Prefix, Scope};
use engine::{Diagnostic, Result};
use wire::ipv4::{OFFSET_MASK, TCP, UDP};
use wire::{EtherAddr, icmp};

use super::super::expression::{Expression, Layer, Place, Relation};
use super::super::tokens::Tokens;
use super::qualifiers::{Qualifiers, Side};
use super::subject::{Subject, TCP_FLAGS, find, port};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Equal,
    Unequal,
    Above,
    AtLeast,
    Below,
    AtMost,
}

impl Operator {
    pub fn spelled(token: &str) -> Option<Self> {
        Some(match token {
            "=" | "==" => Self::Equal,
            "!=" => Self::Unequal,
            ">" => Self::Above,
            ">=" => Self::AtLeast,
            "<" => Self::Below,
            "<=" => Self::AtMost,
            _ => return None,
        })
    }

    /// Joins the tests of several places. `!=`, `<` and `<=` are the negations of `==`, `>=` and
    /// `>`, so they exchange "any" and "all": `port != 80` says that neither port is 80.
    fn join(self, all: bool, tests: impl Into<Vec<Expression>>) -> Expression {
        let negative = matches!(self, Self::Unequal | Self::Below | Self::AtMost);
        if all == negative { Expression::Any(tests.into()) } else { Expression::All(tests.into()) }
    }

    fn test(self, place: Place, mask: u32, value: u32) -> Expression {
        let (relation, bound) = match self {
            Self::Equal => return Expression::test(place, mask, Relation::Equal, value & mask),
            Self::Unequal => return Expression::test(place, mask, Relation::Unequal, value & mask),
            Self::Above => (Relation::Above, Some(value)),
            Self::AtLeast => (Relation::Above, value.checked_sub(1)),
            Self::AtMost => (Relation::AtMost, Some(value)),
            Self::Below => (Relation::AtMost, value.checked_sub(1)),
        };
        match bound {
            Some(bound) if bound < mask => Expression::test(place, mask, relation, bound),
            _ if bound.is_some() == (relation == Relation::Above) => Expression::Constant(false),
            _ => always(place),
        }
    }
}

/// A test that every value passes. A later fragment still has no transport header to pass it.
fn always(place: Place) -> Expression {
    let fragment = Place::new(Layer::Network, 6, 2);
    match place.layer {
        Layer::Transport => Expression::test(fragment, OFFSET_MASK.into(), Relation::Equal, 0),
        _ => Expression::Constant(true),
    }
}

/// The words that follow a term's qualifiers.
pub struct Comparison<'a> {
    /// After `&`.
    pub mask: Option<&'a str>,
    pub operator: Operator,
    pub value: &'a str,
    /// After `mask`.
    pub netmask: Option<&'a str>,
}

/// A comparison, with all that is needed to read its words.
struct Reading<'a> {
    words: &'a Comparison<'a>,
    side: Side,
    tokens: &'a Tokens<'a>,
    scope: &'a Scope<'a>,
}

impl Comparison<'_> {
    /// The tests for this comparison, apart from that of the protocol. There must be a subject.
    pub fn tests(&self, about: &Qualifiers, tokens: &Tokens, scope: &Scope) -> Result<Expression> {
        let side = about.side.unwrap_or(Side::Either);
        let reading = Reading { words: self, side, tokens, scope };
        reading.tests(about).map_err(|error| tokens.locate(self.value, error))
    }
}

impl Reading<'_> {
    fn parse<T: FromArg>(&self, word: &str) -> Result<T> {
        self.scope.parse(word).map_err(|error| self.tokens.locate(word, error))
    }

    fn is<T: FromArg>(&self, word: &str) -> bool {
        self.scope.parse::<T>(word).is_ok()
    }

    fn tests(&self, about: &Qualifiers) -> Result<Expression> {
        let Comparison { mask, operator, value, netmask } = *self.words;
        let is_equality = matches!(operator, Operator::Equal | Operator::Unequal);
        let transport = |offset, width| Place::new(Layer::Transport, offset, width);
        let whole = |place: Place, value: u32| self.number(place, place.max(), value);
        let is_ether = || match about.layer {
            Some(layer) => layer == Layer::Link,
            None => !self.is::<Ipv4Addr>(value) && self.is::<EtherAddr>(value),
        };
        match about.subject.ok_or("this term names no field")? {
            Subject::Host | Subject::Net if !is_equality => {
                Err(Diagnostic::new("addresses have no order").help("use `==`, `!=` or a prefix"))
            }
            Subject::Host if is_ether() && netmask.is_none() => self.ether(),
            subject @ (Subject::Host | Subject::Net) if about.layer != Some(Layer::Link) => {
                self.address(subject)
            }
            Subject::Number(place, bits) if netmask.is_none() => {
                self.number(place, bits, self.parse(value)?)
            }
            _ if netmask.is_some() => Err(Diagnostic::new("only an IP address can have a `mask`")
                .help("write `FIELD & MASK == VALUE`")),
            _ if about.layer == Some(Layer::Link) => {
                Err(Diagnostic::new("Ethernet has no such field").help("remove `ether`"))
            }
            Subject::Port => {
                let port = port(value, about.protocol, self.scope)?.into();
                let [source, destination] = Place::PORTS.map(|place| whole(place, port));
                Ok(self.sided([source?, destination?]))
            }
            Subject::Protocol if value == "tcpudp" && is_equality => {
                let [tcp, udp] = [TCP, UDP].map(|number| whole(Place::PROTOCOL, number.into()));
                Ok(operator.join(false, [tcp?, udp?]))
            }
            Subject::Protocol => whole(Place::PROTOCOL, self.parse::<IpProtocol>(value)?.0.into()),
            Subject::TcpWindow => whole(transport(14, 2), self.parse(value)?),
            Subject::IcmpType => whole(transport(0, 1), self.named_byte(icmp::TYPE_NAMES)?),
            Subject::TcpFlags if mask.is_some() || operator != Operator::Equal => {
                Err(Diagnostic::new("a TCP flag takes no operator or mask")
                    .help("write `not syn`, or compare `tcp[13]`"))
            }
            Subject::TcpFlags => Ok(match self.named_byte(&TCP_FLAGS)? {
                0 => always(transport(13, 1)),
                flags => operator.test(transport(13, 1), flags, flags),
            }),
            _ => Err("this field takes no value".into()),
        }
    }

    fn named_byte(&self, names: &[(&str, u8)]) -> Result<u32> {
        let word = self.words.value;
        let byte = find(names, word).map_or_else(|| self.parse(word), Ok);
        byte.map(u32::from).map_err(|error| error.suggest(word, names.iter().map(|name| name.0)))
    }

    fn sided(&self, [source, destination]: [Expression; 2]) -> Expression {
        match self.side {
            Side::Source => source,
            Side::Destination => destination,
            side => self.words.operator.join(side == Side::Both, [source, destination]),
        }
    }

    /// Compares the number that lies in `bits` of `place`.
    fn number(&self, place: Place, bits: u32, value: u32) -> Result<Expression> {
        let shift = bits.trailing_zeros();
        let max = bits >> shift;
        let mask = self.words.mask.map_or(Ok(max), |mask| self.parse(mask))?;
        if let Some(word) = self.words.mask.filter(|_| !(1..=max).contains(&mask)) {
            let error = self.tokens.locate(word, "this mask does not suit the field");
            return Err(error.help(format!("use a mask from 1 to {max:#x}")));
        }
        if value > max {
            let error = Diagnostic::new(format!("{value} is too large for this field"));
            return Err(error.help(format!("use a value from 0 to {max}")));
        }
        Ok(self.words.operator.test(place, mask << shift, value << shift))
    }

    fn address(&self, subject: Subject) -> Result<Expression> {
        let Comparison { mask, operator, value, netmask } = *self.words;
        let prefix = match netmask {
            Some(netmask) => Ipv4Prefix { addr: self.parse(value)?, mask: self.parse(netmask)? },
            None if subject == Subject::Net => self.parse::<Ipv4Network>(value)?.0,
            None => Ipv4Prefix::host(self.parse(value)?),
        };
        let mask = mask.map_or(Ok(prefix.mask), |mask| self.parse::<Ipv4Addr>(mask))?.to_bits();
        if mask == 0 {
            return Ok(Expression::Constant(operator == Operator::Equal));
        }
        Ok(self.sided(Place::ADDRESSES.map(|at| operator.test(at, mask, prefix.addr.to_bits()))))
    }

    fn ether(&self) -> Result<Expression> {
        let Comparison { mask, operator, value, .. } = *self.words;
        let halves =
            |EtherAddr([a, b, c, d, e, f])| [[a, b, c, d], [0, 0, e, f]].map(u32::from_be_bytes);
        let value = halves(self.parse(value)?);
        let mask = halves(mask.map_or(Ok(EtherAddr([0xff; 6])), |mask| self.parse(mask))?);
        Ok(self.sided([6, 0].map(|offset| {
            let places =
                [Place::new(Layer::Link, offset, 4), Place::new(Layer::Link, offset + 4, 2)];
            let tested = (0..2).filter(|&half| mask[half] != 0);
            let tests = tested.map(|half| operator.test(places[half], mask[half], value[half]));
            operator.join(true, Vec::from_iter(tests))
        })))
    }
}
