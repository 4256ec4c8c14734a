//! The fields that a term can be about, and how a bare value implies one.

use std::net::Ipv4Addr;

use engine::value::{Ipv4Network, Scope, TcpPort, UdpPort};
use engine::{Diagnostic, Result};
use wire::ipv4::{ICMP, MORE_FRAGMENTS, OFFSET_MASK, UDP};
use wire::{EtherAddr, icmp, tcp};

use super::super::expression::{Layer, Place, Relation, Test};
use super::comparison::Comparison;
use super::qualifiers::{Protocol, Qualifiers};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Subject {
    Host,
    Net,
    Port,
    Protocol,
    TcpFlags,
    TcpWindow,
    IcmpType,
    /// The number held by these adjacent bits of a place.
    Number(Place, u32),
    /// A test that takes no value.
    Property(Test),
}

const fn number(offset: u16, width: u8, bits: u32) -> Subject {
    Subject::Number(Place::new(Layer::Network, offset, width), bits)
}

const fn property(offset: u16, width: u8, mask: u32, relation: Relation, value: u32) -> Subject {
    let place = Place::new(Layer::Network, offset, width);
    Subject::Property(Test { place, mask, relation, value })
}

const FRAGMENT_BITS: u32 = (MORE_FRAGMENTS | OFFSET_MASK) as u32;

const SUBJECTS: [(&str, Subject); 18] = [
    ("host", Subject::Host),
    ("net", Subject::Net),
    ("port", Subject::Port),
    ("proto", Subject::Protocol),
    ("opt", Subject::TcpFlags),
    ("win", Subject::TcpWindow),
    ("type", Subject::IcmpType),
    ("vers", number(0, 1, 0xf0)),
    ("hl", number(0, 1, 0x0f)),
    ("tos", number(1, 1, 0xff)),
    ("dscp", number(1, 1, 0xfc)),
    ("len", number(2, 2, 0xffff)),
    ("id", number(4, 2, 0xffff)),
    ("ttl", number(8, 1, 0xff)),
    ("ect", property(1, 1, 3, Relation::Unequal, 0)),
    ("ce", property(1, 1, 3, Relation::Equal, 3)),
    ("frag", property(6, 2, FRAGMENT_BITS, Relation::Unequal, 0)),
    ("unfrag", property(6, 2, FRAGMENT_BITS, Relation::Equal, 0)),
];

#[rustfmt::skip]
pub const TCP_FLAGS: [(&str, u8); 8] = [
    ("fin", tcp::FIN), ("syn", tcp::SYN), ("rst", tcp::RST), ("psh", tcp::PSH),
    ("ack", tcp::ACK), ("urg", tcp::URG), ("ece", tcp::ECE), ("cwr", tcp::CWR),
];

const OTHER_WORDS: [&str; 10] =
    ["src", "dst", "ip", "ether", "tcp", "udp", "icmp", "and", "or", "not"];

pub fn find<T: Copy>(table: &[(&str, T)], word: &str) -> Option<T> {
    table.iter().find(|(name, _)| *name == word).map(|&(_, value)| value)
}

impl Subject {
    pub fn named(word: &str) -> Option<Self> {
        find(&SUBJECTS, word)
    }
}

pub fn port(word: &str, protocol: Option<Protocol>, scope: &Scope) -> Result<u16> {
    let udp = || scope.parse(word).map(|UdpPort(port)| port);
    let tcp = || scope.parse(word).map(|TcpPort(port)| port);
    match protocol {
        Some(Protocol::One(UDP)) => udp(),
        Some(Protocol::One(_)) => tcp(),
        _ => tcp().or_else(|_| udp()),
    }
}

/// Completes qualifiers that name no subject. A term with none at all carries on from the one
/// before, so that `src port 80 or 81` means what it says.
pub fn infer(
    own: Qualifiers,
    previous: Qualifiers,
    comparison: &Comparison,
    scope: &Scope,
) -> Result<Qualifiers> {
    let word = comparison.value;
    let before = if own == Qualifiers::default() { previous } else { Qualifiers::default() };
    let own = Qualifiers { side: own.side.or(before.side), ..own };
    let about = |subject| Qualifiers { subject: Some(subject), ..own };

    if engine::value::parse_integer(word).is_ok() {
        return match before.subject {
            None if before.protocol.is_some() => Ok(about(Subject::Protocol)),
            None | Some(Subject::Host | Subject::Net | Subject::Property(_)) => {
                Err(Diagnostic::new(format!("nothing says what `{word}` is"))
                    .help(format!("name a field, as in `port {word}` or `ip proto {word}`")))
            }
            Some(_) => Ok(before),
        };
    }
    let address = || {
        let ether = || scope.parse::<EtherAddr>(word).is_ok();
        let ip = || scope.parse::<Ipv4Addr>(word).is_ok();
        if own.layer == Some(Layer::Link) {
            Some(about(Subject::Host))
        } else if comparison.netmask.is_some() || word.contains('/') {
            Some(about(Subject::Net))
        } else if ip() {
            Some(about(Subject::Host))
        } else if scope.parse::<Ipv4Network>(word).is_ok() {
            Some(about(Subject::Net))
        } else {
            ether().then(|| about(Subject::Host))
        }
    };
    // Well-known names are in lower case, so `DNS` is free to be an address.
    let may_be_well_known = word.starts_with(char::is_lowercase) && own.layer != Some(Layer::Link);
    if let Some(address) = (!may_be_well_known).then(address).flatten() {
        return Ok(address);
    }
    let protocol = own.protocol.or(before.protocol.filter(|protocol| protocol.has_ports()));
    let is_port = own.protocol != Some(Protocol::One(ICMP)) && port(word, protocol, scope).is_ok();
    let is_type =
        icmp::type_named(word).is_some() && !own.protocol.is_some_and(Protocol::has_ports);
    match (is_port, is_type) {
        _ if find(&TCP_FLAGS, word).is_some() => Ok(about(Subject::TcpFlags)),
        _ if Protocol::named(word, scope).is_some() => Ok(about(Subject::Protocol)),
        (true, true) => Err(Diagnostic::new(format!("`{word}` is both a port and an ICMP type"))
            .help(format!("write `port {word}` or `icmp type {word}`"))),
        (true, false) => Ok(Qualifiers { protocol, ..about(Subject::Port) }),
        (false, true) => Ok(about(Subject::IcmpType)),
        (false, false) => address().ok_or_else(|| unknown(word, scope)),
    }
}

fn unknown(word: &str, scope: &Scope) -> Diagnostic {
    let known = SUBJECTS.map(|(name, _)| name).into_iter().chain(TCP_FLAGS.map(|(name, _)| name));
    let nearest = text::nearest(word, known.chain(OTHER_WORDS));
    let error = Diagnostic::new(format!("`{word}` is not a field, an address or a known name"));
    match (word, nearest, scope.parse::<Ipv4Addr>(word)) {
        ("-" | "all" | "any", ..) => error.help("it can only stand alone; here, write `true`"),
        (_, None, Err(as_address)) => as_address.note("nor is it a field or the name of a port"),
        _ => error.suggest(word, nearest),
    }
}
