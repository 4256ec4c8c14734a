//! One entry of an access list: a product of conditions, each of which is a union of boxes.

use std::rc::Rc;

use text::{Diagnostic, Source};

use super::dialect::{Dialect, Evidence, ask};
use super::groups::{Groups, Kind, Role};
use super::lines::{self, Line, is_number};
use super::names::{LOG_LEVELS, REFUSED};
use super::terms::{End, Masks, Terms, has_ports, protocol_of, test};
use crate::file::names;
use crate::file::value::{self, Family, TCP_FLAGS};
use crate::space::frag;
use crate::space::protocol::{ICMP, ICMPV6, TCP};
use crate::{Action, Field, FieldMatch, Match};

const ACK: u128 = 0x10;
const RST: u128 = 0x04;

#[rustfmt::skip]
const OPTIONS: [&str; 15] = [
    "established", "fragments", "dscp", "precedence", "ttl", "hop-limit", "log", "log-input",
    "match-any", "match-all", "eq", "neq", "lt", "gt", "range",
];

/// The grammar of an entry.
#[derive(Clone, Copy, PartialEq)]
pub struct Grammar {
    pub is_standard: bool,
    /// `None` if an entry may be for either version of IP.
    pub family: Option<Family>,
    pub dialect: Option<Dialect>,
}

/// An entry as it stands in the file.
#[derive(Clone, Copy)]
pub struct Written<'a> {
    pub line: Line<'a>,
    /// Which of the line's words are its own, from `permit` or `deny` on.
    pub words: (usize, usize),
    pub grammar: Grammar,
}

impl<'a> Written<'a> {
    pub fn words(&self) -> Vec<&'a str> {
        let mut words = lines::words(self.line.text);
        words.truncate(self.words.1);
        words.drain(..self.words.0);
        words
    }
}

/// What an entry means.
pub struct Entry {
    pub line: u32,
    pub action: Action,
    pub conditions: Vec<Rc<[Match]>>,
    pub doubt: Option<Diagnostic>,
    /// Whether it is for both versions of IP because both its addresses are `any`.
    pub spans_families: bool,
}

impl Entry {
    /// The most boxes that it can come to.
    pub fn size(&self) -> usize {
        self.conditions.iter().fold(1, |size, condition| size.saturating_mul(condition.len()))
    }
}

struct Parser<'a, 'g> {
    terms: Terms<'a>,
    groups: &'a mut Groups<'g>,
    services: Rc<[Match]>,
    conditions: Vec<Rc<[Match]>>,
    /// The TCP flags that were named with no `match-any` or `match-all`.
    bare_flags: Vec<(u128, u128)>,
    established: bool,
}

/// The entry, or `None` if it is switched off.
pub fn read(
    source: &Source,
    written: &Written,
    groups: &mut Groups,
    evidence: &Evidence,
) -> Result<Option<Entry>, Diagnostic> {
    let (words, Grammar { is_standard, family, dialect }) = (written.words(), written.grammar);
    let masks = match dialect {
        Some(dialect) if dialect.is_firewall() => Masks::Netmask,
        Some(_) => Masks::Wildcard,
        None => Masks::Unsure { file_has_wildcards: evidence.has_wildcards },
    };
    if masks == Masks::Netmask && is_inactive(&words) {
        return Ok(None);
    }
    let aliases = &groups.definitions.aliases;
    let mut terms = Terms { source, words: &words, dialect, family, masks, aliases, doubt: None };
    let verb = terms.next("`permit` or `deny`")?;
    let action = match verb.to_ascii_lowercase().as_str() {
        "permit" => Action::Next,
        "deny" => Action::Drop,
        "fragments" => {
            let error = terms.error(verb, "a list-wide `fragments` setting is not supported");
            return Err(error.help("write an entry such as `deny ip any any fragments`"));
        }
        _ => return Err(terms.unsupported(verb, ["permit", "deny", "remark"])),
    };
    let (services, conditions, bare_flags) = (Rc::from([]), Vec::new(), Vec::new());
    let mut parser = Parser { terms, groups, services, conditions, bare_flags, established: false };
    let is_open = if is_standard { parser.standard()? } else { parser.extended()? };
    while !parser.terms.words.is_empty() {
        parser.option()?;
    }
    parser.require_bare_flags(verb)?;
    let Parser { mut conditions, terms, .. } = parser;
    let families = match family {
        Some(family) => vec![family],
        None if is_open => vec![Family::V4, Family::V6],
        None => Vec::new(),
    };
    if !families.is_empty() {
        conditions.insert(0, families.iter().map(|it| Match::from_iter([it.side()])).collect());
    }
    let (line, spans_families) = (written.line.number, families.len() > 1);
    Ok(Some(Entry { line, action, conditions, doubt: terms.doubt, spans_families }))
}

/// Whether a firewall's entry ends in `inactive`, and that is not the name of something.
pub fn is_inactive(words: &[&str]) -> bool {
    let named = ["object", "object-group", "host", "time-range", "interface"];
    matches!(words, [.., before, last] if last.eq_ignore_ascii_case("inactive") && !named.contains(before))
}

impl Parser<'_, '_> {
    fn require(&mut self, condition: impl Into<Rc<[Match]>>) {
        self.conditions.push(condition.into());
    }

    /// Both grammars say whether the addresses leave the version of IP open.
    fn standard(&mut self) -> Result<bool, Diagnostic> {
        // A firewall's standard lists name routes, and so test the destination.
        let end = if self.terms.is_firewall() { End::Destination } else { End::Source };
        self.addresses(end, true)
    }

    fn extended(&mut self) -> Result<bool, Diagnostic> {
        let is_address = |words: &[&str]| {
            words.first().is_some_and(|it| matches!(*it, "any" | "host") || it.contains(['.', ':']))
        };
        // IOS-XR, and IOS in IPv6, let an entry leave out the protocol and the destination.
        let is_v6 = self.terms.family == Some(Family::V6) && !self.terms.is_firewall();
        if (is_v6 || self.terms.dialect == Some(Dialect::IosXr)) && is_address(self.terms.words) {
            self.addresses(End::Source, true)?;
            if is_address(self.terms.words) {
                self.addresses(End::Destination, true)?;
            }
            return Ok(false);
        }
        self.services = self.services()?;
        self.require(self.services.clone());
        let mut is_open = true;
        for end in [End::Source, End::Destination] {
            is_open &= self.addresses(end, false)?;
            self.ports(end)?;
        }
        self.messages()?;
        Ok(is_open)
    }

    fn services(&mut self) -> Result<Rc<[Match]>, Diagnostic> {
        let kinds: &[_] = match self.terms.family == Some(Family::V6) {
            true => &[Kind::Ipv6Services, Kind::Services, Kind::Protocols],
            false => &[Kind::Services, Kind::Protocols],
        };
        if self.terms.keyword("object") {
            let name = self.terms.next("an object's name")?;
            return self.groups.get(&[Kind::Service], name, Role::Protocol);
        }
        if self.terms.keyword("object-group") {
            return self.groups.get(kinds, self.terms.next("a group's name")?, Role::Protocol);
        }
        // Some releases of IOS show a service group by its name alone.
        let word = self.terms.words.first().copied();
        self.terms.protocol().map(Rc::from).or_else(|error| match word {
            Some(name) if self.groups.has(kinds[0], name) => {
                self.groups.get(kinds, name, Role::Protocol)
            }
            _ => Err(error),
        })
    }

    fn addresses(&mut self, end: End, is_host: bool) -> Result<bool, Diagnostic> {
        let kinds: &[_] = match self.terms.family == Some(Family::V6) {
            true => &[Kind::Ipv6Networks, Kind::Networks],
            false => &[Kind::Networks],
        };
        let terms = &mut self.terms;
        let boxes = if terms.one_of(&["object-group", "addrgroup", "net-group"]) {
            self.groups.get(kinds, terms.next("a group's name")?, Role::At(end))?
        } else if terms.keyword("object") {
            self.groups.get(&[Kind::Network], terms.next("an object's name")?, Role::At(end))?
        } else if terms.keyword("interface") {
            let name = terms.next("an interface's name")?;
            let Some(&address) = self.groups.definitions.interfaces.get(name) else {
                let message = format!("the file gives interface `{name}` no fixed IPv4 address");
                return Err(terms.error(name, message).help("write `host ADDRESS` in its place"));
            };
            let mut host = Terms { words: &[address], doubt: None, ..*terms };
            Rc::from([host.addresses(end, true)?])
        } else {
            Rc::from([terms.addresses(end, is_host)?])
        };
        let is_open = match terms.family {
            None => boxes.iter().any(|it| !it.constrains(Field::DlType)),
            Some(_) => false,
        };
        self.require(boxes);
        Ok(is_open)
    }

    fn ports(&mut self, end: End) -> Result<(), Diagnostic> {
        if !self.services.iter().all(has_ports) {
            return Ok(());
        }
        let terms = &mut self.terms;
        let is_group = match terms.words {
            // After a firewall's source, only the group's kind tells ports from the destination.
            [keyword, name, ..] if keyword.eq_ignore_ascii_case("object-group") => {
                let is_ports = self.groups.has(Kind::Ports, name) || end == End::Destination;
                is_ports && terms.keyword(keyword)
            }
            _ => terms.one_of(&["portgroup", "port-group"]),
        };
        if is_group {
            let name = terms.next("a group's name")?;
            let boxes = self.groups.get(&[Kind::Ports], name, Role::At(end))?;
            let transport = self.groups.transport(name);
            if transport.is_some() && !self.services.iter().any(|it| protocol_of(it) == transport) {
                let error = terms.error(name, format!("`{name}` holds ports of another protocol"));
                return Err(error.help("use a group of the entry's protocol, or of `tcp-udp`"));
            }
            self.require(boxes);
        } else if let Some(boxes) = terms.comparison(end.port())? {
            self.require(boxes);
        }
        Ok(())
    }

    fn protocol(&self) -> Option<u8> {
        match &self.services[..] {
            [only] => protocol_of(only),
            _ => None,
        }
    }

    fn messages(&mut self) -> Result<(), Diagnostic> {
        let Some(protocol @ (ICMP | ICMPV6)) = self.protocol() else { return Ok(()) };
        if self.terms.keyword("object-group") {
            let name = self.terms.next("a group's name")?;
            let boxes = self.groups.get(&[Kind::IcmpTypes], name, Role::Messages(protocol))?;
            self.require(boxes);
        } else if let Some(message) = self.terms.message(protocol) {
            self.require([message]);
        }
        Ok(())
    }

    /// Takes a run of TCP flags, as `(value, bit)`: `syn`, or with `signed`, `+syn` and `-ack`.
    fn flags(&mut self, signed: bool) -> Vec<(u128, u128)> {
        let flag = |word: &str| {
            let (sign, name) = if signed { word.split_at_checked(1)? } else { ("+", word) };
            let bit = value::named(&TCP_FLAGS, name)?;
            value::named(&[("+", (bit, bit)), ("-", (0, bit))], sign)
        };
        std::iter::from_fn(|| self.terms.next_if(flag)).collect()
    }

    /// Keeps the packets that pass any of the flag tests, in disjoint boxes.
    fn require_any_flag(&mut self, tests: &[(u128, u128)]) {
        let mut rest = Some(FieldMatch::any(Field::TcpFlags));
        let mut boxes = Vec::new();
        for &(bits, mask) in tests {
            let within = |bits| rest?.intersect(&FieldMatch::masked(Field::TcpFlags, bits, mask));
            boxes.extend(within(bits).map(|side| test(Field::TcpFlags, side)));
            rest = within(!bits);
        }
        self.require(boxes);
    }

    /// IOS and IOS-XR want any of the flags that an entry names; NX-OS and EOS want all.
    fn require_bare_flags(&mut self, at: &str) -> Result<(), Diagnostic> {
        let mut tests = Vec::from_iter(self.bare_flags.iter().map(|&flag| vec![flag]));
        tests.extend(self.established.then(|| vec![(ACK, ACK), (RST, RST)]));
        match self.terms.dialect {
            None if tests.len() > 1 => {
                let error = self.terms.error(at, "the entry could need any of its flags, or all");
                return Err(ask(error, "ios", "nx-os"));
            }
            Some(dialect) if !dialect.is_switch() && !tests.is_empty() => {
                self.require_any_flag(&tests.concat());
            }
            _ => tests.iter().for_each(|test| self.require_any_flag(test)),
        }
        Ok(())
    }

    /// Logging changes no packet's fate, and every rule has counters.
    fn skip_logging(&mut self) {
        let terms = &mut self.terms;
        let number = |word| is_number(word).then_some(());
        if terms.dialect.is_none_or(|dialect| dialect == Dialect::Ios) {
            // A tag for the log's messages, which is any word that means nothing else.
            terms.next_if(|word| {
                let is_option = OPTIONS.iter().any(|it| it.eq_ignore_ascii_case(word));
                let is_flag = value::named(&TCP_FLAGS, word).is_some();
                let is_name = names::ICMP.get(word).or(names::ICMPV6.get(word)).is_some();
                let is_other = REFUSED.get(word).is_some() || word == "inactive";
                (!(is_option || is_flag || is_name || is_other)).then_some(())
            });
        } else {
            let _ = terms.one_of(&LOG_LEVELS) || terms.next_if(number).is_some();
        }
        if terms.keyword("interval") {
            terms.next_if(number);
        }
    }

    fn option(&mut self) -> Result<(), Diagnostic> {
        let tcp = self.protocol() == Some(TCP);
        let bare = if tcp { self.flags(false) } else { Vec::new() };
        if !bare.is_empty() {
            self.bare_flags.extend(bare);
            return Ok(());
        }
        let word = self.terms.next("an option")?;
        match word.to_ascii_lowercase().as_str() {
            "log" | "log-input" => {
                self.skip_logging();
                self.messages()?;
            }
            // These count or copy a packet, or choose whether its sender hears of a drop.
            "icmp-off" | "icmp-on" => {}
            "counter" => _ = self.terms.next("the counter's name")?,
            "capture" => {
                if self.terms.keyword("session") {
                    self.terms.next("the session's number")?;
                }
            }
            "established" if tcp => self.established = true,
            "match-any" | "match-all" if tcp => {
                let tests = self.flags(true);
                if tests.is_empty() {
                    let error = self.terms.error(word, format!("`{word}` names no flag"));
                    return Err(error.help("add flags such as `+syn -ack`"));
                } else if word.eq_ignore_ascii_case("match-any") {
                    self.require_any_flag(&tests);
                } else {
                    tests.into_iter().for_each(|test| self.require_any_flag(&[test]));
                }
            }
            "fragments" | "fragment" => {
                let later = frag::LATER.into();
                self.require([test(Field::Frag, FieldMatch::masked(Field::Frag, later, later))]);
            }
            name @ ("dscp" | "ttl" | "hop-limit") => {
                let field = if name == "dscp" { Field::Dscp } else { Field::NwTtl };
                let boxes = self.terms.comparison_or_value(field)?;
                self.require(boxes);
            }
            "precedence" => {
                let precedence = self.terms.number("a precedence", &[names::PRECEDENCE], 7)?;
                let side = FieldMatch::prefix(Field::Dscp, precedence << 3, 3);
                self.require([test(Field::Dscp, side)]);
            }
            _ => {
                let messages = match self.protocol() {
                    Some(ICMP) => names::ICMP,
                    Some(ICMPV6) => names::ICMPV6,
                    _ => names::Table(&[]),
                };
                let known = OPTIONS.into_iter().chain(messages.names());
                let others = known.filter(|it| !it.eq_ignore_ascii_case(word));
                return Err(self.terms.unsupported(word, others));
            }
        }
        Ok(())
    }
}
