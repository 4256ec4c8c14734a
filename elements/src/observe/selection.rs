//! What a packet on any connection is, and whether a watcher wants it. It may be an Ethernet frame,
//! a bare IP packet, or a tunnel between switches.

use std::borrow::Cow;

use engine::value::{Names, Scope};
use engine::{Packet, Result, anno};
use rules::{Field, FieldMatch, Key, Match, PortId, SwitchId};
use text::Source;
use wire::tunnel::{self, Header, Kind};
use wire::{EtherAddr, checksum, ethernet, ipv6, tag_stack};

use crate::io::capture::LinkType;
use crate::ip::Predicate;

/// Whether a packet of `length` bytes that starts with `head` has no link header.
pub fn is_bare_ip(head: &[u8], length: usize) -> bool {
    match *head {
        [first @ 0x45..=0x4f, _, high, low, ..] => {
            let header = head.get(..usize::from(first & 15) * 4);
            usize::from(u16::from_be_bytes([high, low])) == length
                || header.is_some_and(|header| checksum::of(header) == 0)
        }
        [0x60..=0x6f, _, _, _, high, low, ..] => {
            usize::from(u16::from_be_bytes([high, low])) + ipv6::HEADER == length
        }
        _ => false,
    }
}

/// The header of a tunnel between switches, and what it carries.
fn inside(frame: &[u8]) -> Option<(Header, Cow<'_, [u8]>)> {
    let added = |has_extras| if has_extras { wire::extras::SIZE } else { 0 };
    if let Ok((header, length)) = Header::parse(frame) {
        return Some((
            header,
            frame.get(tunnel::OVERHEAD..)?.get(added(tunnel::has_extras(frame))..length)?.into(),
        ));
    }
    let header = tag_stack::parse(frame).ok()?;
    let (addresses, rest) = frame.split_at_checked(tag_stack::OFFSET)?;
    Some((
        header,
        [addresses, rest.get(tag_stack::OVERHEAD + added(tag_stack::has_extras(frame))..)?]
            .concat()
            .into(),
    ))
}

/// A bare IP packet gets a link header of zeros.
fn as_frame(data: &[u8]) -> Cow<'_, [u8]> {
    if !is_bare_ip(data, data.len()) {
        return data.into();
    }
    let kind = if data[0] >> 4 == 4 { ethernet::IPV4 } else { ethernet::IPV6 };
    [&ethernet::header(EtherAddr([0; 6]), EtherAddr([0; 6]), kind), data].concat().into()
}

fn key_of(data: &[u8], port: u16) -> Option<Key> {
    Key::parse(&as_frame(data), SwitchId(0), PortId(port)).ok()
}

/// A packet of `length` bytes that starts with `head`, or what it carries if it is a tunnel, as a
/// frame; and whether the link header is its own.
pub fn carried(head: &[u8], length: usize) -> (Vec<u8>, bool) {
    let mut data = head.to_vec();
    data.resize(length, 0);
    let carried = inside(&data).map_or(Cow::from(&data), |(_, inner)| inner);
    (as_frame(&carried).into(), !is_bare_ip(&carried, carried.len()))
}

/// The addresses and ports, in flow syntax, of a packet of `length` bytes that starts with `head`.
/// Of a tunnel, they are those of what it carries.
pub fn summary(head: &[u8], length: usize) -> String {
    use Field::*;
    let Some(key) = key_of(&carried(head, length).0, 0) else { return "malformed".into() };
    let has_addresses = [NwSrc, NwDst, Ipv6Src, Ipv6Dst].iter().any(|&field| key.get(field) != 0);
    let link = [DlSrc, DlDst].into_iter().filter(|_| !has_addresses);
    let fields = [DlType, Vlan, NwProto, NwSrc, NwDst, Ipv6Src, Ipv6Dst, TpSrc, TpDst, IcmpType];
    let shown = link.chain(fields).filter(|&field| key.get(field) != 0);
    Match::from_iter(shown.map(|field| (field, FieldMatch::exact(key.get(field))))).to_string()
}

/// Where a packet that enters a graph comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Provenance {
    /// A host, or anything outside a DIFANE switch.
    Fresh,
    /// Another switch, in a tunnel.
    Tunnelled,
    /// A switch, which speaks for itself: BFD, OSPF, or a cache message.
    Chatter,
}

impl Provenance {
    /// Of a packet that is leaving an element of this class.
    pub fn of(class: &str, packet: &Packet) -> Self {
        match class {
            "TCAM" | "LinkWatch" | "KernelPorts" => Self::Chatter,
            "SwitchPorts" if crate::difane::arrival(packet).is_some_and(|it| !it.1) => {
                match inside(packet.data()) {
                    Some((header, _)) if header.tag.kind != Kind::Cache => Self::Tunnelled,
                    _ => Self::Chatter,
                }
            }
            _ => Self::Fresh,
        }
    }
}

enum Test {
    Flow(Match),
    Expression(Predicate),
}

/// A set of packets, in which a tunnel is if what it carries is.
pub struct Selection(Test);

/// Whether text that is neither was meant as an expression, so that its error is the one to show.
fn looks_like_expression(text: &str) -> bool {
    let comparisons =
        ["==", "!=", "<=", ">="].iter().fold(text.to_owned(), |it, sign| it.replace(sign, " "));
    !comparisons.contains(['=', ',']) && comparisons.trim().contains([' ', '(', '!', '[', '.'])
}

impl Selection {
    /// Reads flow syntax, or else a pattern of `IPClassifier`.
    pub fn parse(text: &str) -> Result<Self> {
        let span = Source::new("MATCH", text).line_span(1);
        let located = |error: text::Diagnostic| error.at(span.clone());
        let scope = Scope { names: &Names::default(), prefix: "" };
        match rules::file::parse_match(text) {
            Ok(pattern) if pattern.constrains(Field::InSwitch) => {
                Err(located("`in_switch` cannot choose packets".into()).help("use `--switch`"))
            }
            Ok(pattern) => Ok(Self(Test::Flow(pattern))),
            Err(as_flow) => match Predicate::parse(text, &span, &scope) {
                Ok(predicate) => Ok(Self(Test::Expression(predicate))),
                Err(error) => {
                    Err(located(if looks_like_expression(text) { error } else { as_flow }))
                }
            },
        }
    }

    pub(crate) fn holds(&self, packet: &Packet) -> bool {
        if matches!(&self.0, Test::Flow(pattern) if pattern.is_any()) {
            return true;
        }
        let paint = packet.annotations()[anno::PAINT].into();
        let port = crate::difane::arrival(packet).map_or(paint, |it| it.0);
        let matches = |data: &[u8]| match &self.0 {
            Test::Flow(pattern) => key_of(data, port).is_some_and(|key| pattern.matches(&key)),
            Test::Expression(test) if is_bare_ip(data, data.len()) => test.holds_for(data, 0),
            Test::Expression(test) => match LinkType::ETHERNET.network(data) {
                Ok((ethernet::IPV4, start)) => test.holds_for(data, start),
                _ => false,
            },
        };
        matches(packet.data()) || inside(packet.data()).is_some_and(|(_, inner)| matches(&inner))
    }
}
