//! The conditions of which entries and groups are made. Each is a union of boxes.

use std::net::IpAddr;

use rustc_hash::FxHashMap;
use text::{Diagnostic, Source};

use super::dialect::{Dialect, ask};
use super::lines::is_number;
use super::names as own;
use crate::file::names::{self, Table};
use crate::file::value::{self, Family};
use crate::space::frag;
use crate::space::protocol::{ICMP, ICMPV6, SCTP, TCP, UDP};
use crate::{Field, FieldMatch, Match};

/// The systems' own limit on the ports after `eq` or `neq`.
const MAX_PORTS: usize = 10;

/// The fields that only a datagram's first fragment has.
pub const TRANSPORT: [Field; 5] =
    [Field::TpSrc, Field::TpDst, Field::TcpFlags, Field::IcmpType, Field::IcmpCode];

/// One end of a packet's way.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum End {
    Source,
    Destination,
}

impl End {
    fn address(self, family: Family) -> Field {
        if self == End::Source { family.source } else { family.destination }
    }

    pub fn port(self) -> Field {
        if self == End::Source { Field::TpSrc } else { Field::TpDst }
    }
}

/// How the mask after an IPv4 address is meant.
#[derive(Clone, Copy, PartialEq)]
pub enum Masks {
    /// Its ones are the bits that may differ.
    Wildcard,
    /// Its ones are the bits that must agree.
    Netmask,
    /// As a wildcard, where a netmask would make no sense.
    Unsure { file_has_wildcards: bool },
}

/// The words of one command that are yet to be read.
pub struct Terms<'a> {
    pub source: &'a Source,
    pub words: &'a [&'a str],
    pub dialect: Option<Dialect>,
    /// The only version of IP that the command may speak of.
    pub family: Option<Family>,
    pub masks: Masks,
    /// What a firewall's `name` commands define.
    pub aliases: &'a FxHashMap<&'a str, &'a str>,
    /// Something that is read as the device would, but is probably a mistake.
    pub doubt: Option<Diagnostic>,
}

/// The packets whose `field` is in `side`. A later fragment's transport fields read as zero, but it
/// has none.
pub fn test(field: Field, side: FieldMatch) -> Match {
    let first = (Field::Frag, FieldMatch::masked(Field::Frag, 0, frag::LATER.into()));
    [(field, side)].into_iter().chain(TRANSPORT.contains(&field).then_some(first)).collect()
}

/// The protocol that all of these packets have.
pub fn protocol_of(pattern: &Match) -> Option<u8> {
    pattern.get(Field::NwProto).as_exact().map(|protocol| protocol as u8)
}

pub fn has_ports(pattern: &Match) -> bool {
    matches!(protocol_of(pattern), Some(TCP | UDP | SCTP))
}

/// The packets that meet both conditions.
pub fn both(one: &[Match], other: &[Match]) -> Vec<Match> {
    one.iter().flat_map(|a| other.iter().filter_map(|b| a.intersect(b))).collect()
}

impl<'a> Terms<'a> {
    pub fn is_firewall(&self) -> bool {
        self.dialect.is_some_and(Dialect::is_firewall)
    }

    pub fn next(&mut self, expected: &str) -> Result<&'a str, Diagnostic> {
        self.words.split_off_first().copied().ok_or_else(|| {
            Diagnostic::new("the entry ends too early").help(format!("add {expected}"))
        })
    }

    /// Takes the next word if `read` makes something of it.
    pub fn next_if<T>(&mut self, read: impl FnOnce(&'a str) -> Option<T>) -> Option<T> {
        let value = read(self.words.first()?)?;
        self.words = &self.words[1..];
        Some(value)
    }

    pub fn keyword(&mut self, keyword: &str) -> bool {
        self.one_of(&[keyword])
    }

    pub fn one_of(&mut self, keywords: &[&str]) -> bool {
        let is_one = |word: &str| keywords.iter().any(|it| it.eq_ignore_ascii_case(word));
        self.next_if(|word| is_one(word).then_some(())).is_some()
    }

    pub fn error(&self, word: &str, message: impl Into<String>) -> Diagnostic {
        self.source.span_of(word).error(message)
    }

    pub fn unsupported<'k>(
        &self,
        word: &str,
        known: impl IntoIterator<Item = &'k str>,
    ) -> Diagnostic {
        let error = self.error(word, format!("`{word}` is not supported here"));
        let error = match own::REFUSED.get(word) {
            Some(reason) => error.note(reason),
            None => error.suggest(word, known),
        };
        if error.fixes().is_empty() { error.help("write the entry without it") } else { error }
    }

    /// Refuses any words that are left.
    pub fn finish(&self) -> Result<(), Diagnostic> {
        self.words.first().map_or(Ok(()), |word| Err(self.unsupported(word, [])))
    }

    /// Takes a number up to `max`, or its name in the first table that has one.
    pub fn number<T: Copy + Into<u128>>(
        &mut self,
        what: &str,
        tables: &[Table<T>],
        max: u128,
    ) -> Result<u128, Diagnostic> {
        let word = self.next(what)?;
        match tables.iter().find_map(|table| table.get(word)) {
            Some(value) => Ok(value.into()),
            None if own::REFUSED.get(word).is_some() => Err(self.unsupported(word, [])),
            None => value::number(word, what, max).map_err(|error| {
                let error = match word.starts_with(char::is_alphabetic) {
                    true => Diagnostic::new(format!("`{word}` is not the name of {what}")),
                    false => error,
                };
                let error = error.suggest(word, tables.iter().flat_map(Table::names));
                error.help("write its number").at(self.source.span_of(word))
            }),
        }
    }

    pub fn protocol(&mut self) -> Result<Vec<Match>, Diagnostic> {
        let is_v6 = self.family == Some(Family::V6);
        let only = |protocol: u128| test(Field::NwProto, FieldMatch::exact(protocol));
        if self.one_of(&["ip", if is_v6 { "ipv6" } else { "ipv4" }]) {
            return Ok(vec![Match::any()]);
        }
        if self.keyword("tcp-udp") {
            return Ok(vec![only(TCP.into()), only(UDP.into())]);
        }
        if is_v6 && !self.is_firewall() && self.keyword("icmp") {
            return Ok(vec![only(ICMPV6.into())]);
        }
        let word = self.words.first().copied().unwrap_or_default();
        if !is_v6 && word.eq_ignore_ascii_case("ipv6") {
            let error = self.error(word, "`ipv6` is not supported in this kind of list");
            return Err(error.help("write 41 for IPv6 in IPv4, or use `ipv6 access-list`"));
        }
        let vendor = if self.is_firewall() { own::FIREWALL_PROTOCOLS } else { own::PROTOCOLS };
        match self.number("a protocol", &[vendor, names::PROTOCOLS], 255)? {
            0 if self.is_firewall() => Ok(vec![Match::any()]),
            0 if !is_v6 => Err(self
                .error(word, "protocol 0 stands for every protocol on some devices only")
                .help("write `ip` for every protocol")),
            protocol => Ok(vec![only(protocol)]),
        }
    }

    fn ip(&self, word: &str) -> Result<(Family, u128), Diagnostic> {
        let (family, bits) = match self.aliases.get(word).unwrap_or(&word).parse() {
            Ok(IpAddr::V4(address)) => (Family::V4, address.to_bits().into()),
            Ok(IpAddr::V6(address)) => (Family::V6, address.to_bits()),
            Err(_) if own::REFUSED.get(word).is_some() => return Err(self.unsupported(word, [])),
            Err(_) => {
                let known = ["any", "host", "object-group"];
                let error = self.error(word, format!("`{word}` is not an address"));
                return Err(error.suggest(word, known).help(match self.is_firewall() {
                    true => format!("write an address, or define it with `name ADDRESS {word}`"),
                    false => "write `any`, `host ADDRESS`, `ADDRESS MASK` or a prefix".into(),
                }));
            }
        };
        if self.family.is_some_and(|own| own != family) {
            let error = self.error(word, format!("`{word}` is of the other version of IP"));
            return Err(error.help("IPv4 and IPv6 have separate lists and groups"));
        }
        Ok((family, bits))
    }

    /// Takes an address, prefix or range. With `is_host`, one that has no mask is a host.
    pub fn addresses(&mut self, end: End, is_host: bool) -> Result<Match, Diagnostic> {
        const FORMS: &str = "`any`, `host ADDRESS` or `ADDRESS MASK`";
        let of = |family: Family, side| [family.side(), (end.address(family), side)];
        if self.keyword("any") {
            return Ok(Match::any());
        }
        for (keyword, family) in [("any4", Family::V4), ("any6", Family::V6)] {
            if self.keyword(keyword) {
                return Ok(Match::from_iter([family.side()]));
            }
        }
        if self.one_of(&["host", "host-info"]) {
            let word = self.next("an address")?;
            let (family, address) = self.ip(word)?;
            return Ok(Match::from_iter(of(family, FieldMatch::exact(address))));
        }
        if self.keyword("range") {
            let words = [self.next("two addresses")?, self.next("the last address")?];
            let ((family, low), (other, high)) = (self.ip(words[0])?, self.ip(words[1])?);
            let side = FieldMatch::new(low, high, 0, 0).filter(|_| family == other);
            return side.map(|side| Match::from_iter(of(family, side))).ok_or_else(|| {
                self.error(words[0], "the range holds no address").help("put its lower end first")
            });
        }
        let word = self.next(FORMS)?.trim_end_matches(',');
        let (start, length) = match word.split_once('/') {
            Some((start, length)) => (start, Some(length)),
            None => (word, self.next_if(|next| next.strip_prefix('/'))),
        };
        let (family, address) = self.ip(start)?;
        let field = end.address(family);
        let _ = self.keyword("wildcard") && self.keyword("bits");
        let side = if let Some(length) = length {
            let bits = value::number(length, "the prefix length", field.bits().into());
            let bits = bits.map_err(|error| error.at(self.source.span_of(word)))?;
            FieldMatch::prefix(field, address, bits as u32)
        } else if family == Family::V6 {
            if self.words.first().is_some_and(|next| next.parse::<IpAddr>().is_ok()) {
                let error = self.error(word, "the next word could be an address or a mask");
                return Err(error.help(format!("write `host {word}`, or a prefix")));
            }
            FieldMatch::exact(address)
        } else if let Some(mask) = self.next_if(|word| word.contains('.').then_some(word)) {
            FieldMatch::masked(field, address, self.fixed_bits(address as u32, mask)?.into())
        } else if is_host {
            FieldMatch::exact(address)
        } else {
            let (kind, example) = match self.masks {
                Masks::Netmask => ("netmask", "255.255.255.0"),
                _ => ("wildcard mask", "0.0.0.255"),
            };
            let error = self.error(word, format!("the address has no {kind}"));
            return Err(error.help(format!("write `host {word}`, or add one like {example}")));
        };
        Ok(Match::from_iter(of(family, side)))
    }

    /// The bits of `address` that the mask says a packet must share.
    fn fixed_bits(&mut self, address: u32, word: &str) -> Result<u32, Diagnostic> {
        let mask = value::scalar(Field::NwSrc, word);
        let mask = mask.map_err(|error| error.at(self.source.span_of(word)))? as u32;
        let is_prefix = mask != 0 && mask.leading_ones() == mask.count_ones();
        let could_be_netmask = is_prefix || address & !mask == 0;
        // As a wildcard it would discard bits that someone took the trouble to write.
        let is_odd_wildcard = address & mask != 0;
        match self.masks {
            Masks::Netmask if could_be_netmask => Ok(mask),
            Masks::Netmask => Err(self
                .error(word, format!("`{word}` is not a netmask for this address"))
                .help("netmasks such as 255.255.255.0 are written here, not wildcard masks")),
            Masks::Unsure { file_has_wildcards }
                if could_be_netmask
                    && (is_odd_wildcard || !(file_has_wildcards || mask == u32::MAX)) =>
            {
                let message = format!("`{word}` could be a wildcard mask or a netmask");
                Err(ask(self.error(word, message), "ios", "pix"))
            }
            _ => {
                if is_prefix && is_odd_wildcard {
                    let message = format!("`{word}` looks like a netmask, but is a wildcard mask");
                    let inverse = std::net::Ipv4Addr::from(!mask);
                    let doubt = self.error(word, message).into_warning();
                    self.doubt = Some(doubt.help(format!("for the subnet, write {inverse}")));
                }
                Ok(!mask)
            }
        }
    }

    fn port_names(&self) -> [Table<u16>; 2] {
        let vendor = match self.dialect {
            Some(dialect) if dialect.is_firewall() => own::FIREWALL_PORTS,
            Some(dialect) if dialect.is_switch() => own::EOS_PORTS,
            _ => Table(&[]),
        };
        [vendor, names::PORTS]
    }

    /// Takes a port, or with another field, a plain number.
    pub fn value(&mut self, field: Field) -> Result<u128, Diagnostic> {
        match field {
            Field::Dscp => self.number("a DSCP", &[names::DSCP], field.max()),
            Field::NwTtl => self.number::<u8>("a TTL", &[], field.max()),
            _ => match self.words.first() {
                Some(word) if self.dialect.is_none() && own::FIREWALL_PORTS.get(word).is_some() => {
                    let message = format!("`{word}` is one port on a firewall, another elsewhere");
                    Err(ask(self.error(word, message), "ios", "pix"))
                }
                _ => self.number("a port", &self.port_names(), field.max()),
            },
        }
    }

    /// The values after `eq` or `neq`, ascending.
    fn values(&mut self, field: Field) -> Result<Vec<u128>, Diagnostic> {
        let mut values = vec![self.value(field)?];
        let tables = self.port_names();
        let is_port = |word: &&str| {
            let is_named = tables.iter().any(|table| table.get(word).is_some());
            is_number(word) || is_named && own::REFUSED.get(word).is_none()
        };
        while !self.is_firewall() && self.words.first().is_some_and(is_port) {
            values.push(self.value(field)?);
            if values.len() > MAX_PORTS {
                let message = format!("more than {MAX_PORTS} ports in one condition");
                return Err(Diagnostic::new(message).help("split the entry, or use `range`"));
            }
        }
        values.sort_unstable();
        values.dedup();
        Ok(values)
    }

    /// Takes `eq`, `neq`, `lt`, `gt` or `range` and its values, if one is next.
    pub fn comparison(&mut self, field: Field) -> Result<Option<Vec<Match>>, Diagnostic> {
        let between = |low, end: u128| FieldMatch::new(low, end.checked_sub(1)?, 0, 0);
        let end = field.max() + 1;
        let sides = if self.keyword("eq") {
            self.values(field)?.into_iter().map(FieldMatch::exact).collect()
        } else if self.keyword("neq") {
            let values = self.values(field)?;
            let lows = [0].into_iter().chain(values.iter().map(|value| value + 1));
            let gaps = lows.zip(values.iter().chain([&end]));
            gaps.filter_map(|(low, &end)| between(low, end)).collect()
        } else if self.keyword("lt") {
            Vec::from_iter(between(0, self.value(field)?))
        } else if self.keyword("gt") {
            Vec::from_iter(between(self.value(field)? + 1, end))
        } else if self.keyword("range") {
            Vec::from_iter(between(self.value(field)?, self.value(field)? + 1))
        } else {
            return Ok(None);
        };
        Ok(Some(sides.into_iter().map(|side| test(field, side)).collect()))
    }

    /// [`Terms::comparison`], or one value with no operator.
    pub fn comparison_or_value(&mut self, field: Field) -> Result<Vec<Match>, Diagnostic> {
        match self.comparison(field)? {
            Some(boxes) => Ok(boxes),
            None => Ok(vec![test(field, FieldMatch::exact(self.value(field)?))]),
        }
    }

    /// Takes a message of ICMP or ICMPv6, if `protocol` is one of those and a message is next.
    pub fn message(&mut self, protocol: u8) -> Option<Match> {
        let (family, tables) = match protocol {
            ICMP => (Family::V4, [own::ICMP, names::ICMP]),
            ICMPV6 => (Family::V6, [own::ICMPV6, names::ICMPV6]),
            _ => return None,
        };
        // `hop-limit` is a message, but `hop-limit eq 255` is a comparison.
        if matches!(self.words, [_, "eq" | "neq" | "lt" | "gt" | "range", ..]) {
            return None;
        }
        let number = |word: &str| word.parse::<u8>().ok();
        let (kind, code) = self
            .next_if(|word| tables.iter().find_map(|table| table.get(word)))
            .or_else(|| Some((self.next_if(number)?, None)))?;
        let mut pattern = test(Field::IcmpType, FieldMatch::exact(kind.into()));
        if let Some(code) = code.or_else(|| self.next_if(number)) {
            pattern.set(Field::IcmpCode, FieldMatch::exact(code.into()));
        }
        Some(pattern.with(Field::DlType, family.side().1))
    }
}
