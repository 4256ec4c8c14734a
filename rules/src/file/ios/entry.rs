//! One entry of an access list.
//!
//! An entry is a product of conditions, some of which are unions (`neq`, `established`), so it
//! gives one rule or a few.

use text::{Diagnostic, Source};

use super::names;
use crate::file::value::{self, Family, TCP_FLAGS};
use crate::space::frag;
use crate::space::protocol::{ICMP, ICMPV6, SCTP, TCP, UDP};
use crate::{Action, Field, FieldMatch, Match, Priority, Rule};

/// IOS's own limit on the ports after `eq` or `neq`.
const MAX_PORTS: usize = 10;
const ACK: u128 = 0x10;
const RST: u128 = 0x04;

/// The grammar of a list's entries.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Standard,
    Extended,
    Ipv6,
}

struct Entry<'a> {
    source: &'a Source,
    words: &'a [&'a str],
    family: Family,
    protocol: Option<u8>,
    boxes: Vec<Match>,
}

/// The rules of the entry whose words begin with `permit` or `deny`.
pub fn read(source: &Source, kind: Kind, words: &[&str]) -> Result<Vec<Rule>, Diagnostic> {
    let family = if kind == Kind::Ipv6 { Family::V6 } else { Family::V4 };
    let boxes = vec![Match::from_iter([family.side()])];
    // `show access-lists` ends an entry with `(12 matches)`.
    let words = words.split(|word| word.starts_with('(')).next().unwrap_or_default();
    let mut entry = Entry { source, words, family, protocol: None, boxes };
    let verb = entry.next("`permit` or `deny`")?;
    let action = match verb.to_ascii_lowercase().as_str() {
        "permit" => Action::Next,
        "deny" => Action::Drop,
        _ => return Err(entry.unsupported(verb, ["permit", "deny", "remark"])),
    };
    if kind == Kind::Standard {
        entry.address(family.source, true)?;
    } else {
        entry.protocol()?;
        entry.address(family.source, false)?;
        entry.ports(Field::TpSrc)?;
        entry.address(family.destination, false)?;
        entry.ports(Field::TpDst)?;
        entry.icmp();
    }
    while !entry.words.is_empty() {
        entry.option()?;
    }
    if entry.boxes.is_empty() {
        return Err(Diagnostic::new("no packet can match this entry")
            .help("remove it, or the condition that cannot hold"));
    }
    let rule = |pattern| Rule::new(pattern, Priority(0), action.clone());
    Ok(entry.boxes.into_iter().map(rule).collect())
}

impl<'a> Entry<'a> {
    fn next(&mut self, expected: &str) -> Result<&'a str, Diagnostic> {
        self.words.split_off_first().copied().ok_or_else(|| {
            Diagnostic::new("the entry ends too early").help(format!("add {expected}"))
        })
    }

    /// Takes the next word if `read` makes something of it.
    fn next_if<T>(&mut self, read: impl FnOnce(&'a str) -> Option<T>) -> Option<T> {
        let value = read(self.words.first()?)?;
        self.words = &self.words[1..];
        Some(value)
    }

    fn keyword(&mut self, keyword: &str) -> bool {
        self.next_if(|word| word.eq_ignore_ascii_case(keyword).then_some(())).is_some()
    }

    fn unsupported<'k>(&self, word: &str, known: impl IntoIterator<Item = &'k str>) -> Diagnostic {
        let error = self.source.span_of(word).error(format!("`{word}` is not supported here"));
        let error = error.suggest(word, known);
        if error.fixes().is_empty() { error.help("write the entry without it") } else { error }
    }

    /// Takes a number up to `max`, or a name for one.
    fn number(&mut self, what: &str, names: &[(&str, u16)], max: u128) -> Result<u128, Diagnostic> {
        let word = self.next(what)?;
        match value::named(names, word) {
            Some(value) => Ok(value.into()),
            None => value::number(word, what, max).map_err(|error| {
                error.at(self.source.span_of(word)).suggest(word, names.iter().map(|name| name.0))
            }),
        }
    }

    /// Keeps the packets whose `field` is in one of `sides`.
    fn require(&mut self, field: Field, sides: &[FieldMatch]) {
        let narrowed = self.boxes.iter().flat_map(|pattern| {
            let sides = sides.iter().filter_map(|side| pattern.get(field).intersect(side));
            sides.map(|side| pattern.clone().with(field, side))
        });
        self.boxes = narrowed.collect();
        // A later fragment's transport fields read as zero, but it has none.
        if field >= Field::TpSrc {
            self.require(Field::Frag, &[FieldMatch::masked(Field::Frag, 0, frag::LATER.into())]);
        }
    }

    fn protocol(&mut self) -> Result<(), Diagnostic> {
        if self.keyword("ip") || self.keyword("ipv6") {
            return Ok(());
        }
        let protocol = match self.family == Family::V6 && self.keyword("icmp") {
            true => ICMPV6.into(),
            false => self.number("a protocol", &names::PROTOCOLS, 255)?,
        };
        self.protocol = Some(protocol as u8);
        self.require(Field::NwProto, &[FieldMatch::exact(protocol)]);
        Ok(())
    }

    /// In a standard list, an address with no wildcard mask is a host.
    fn address(&mut self, field: Field, standard: bool) -> Result<(), Diagnostic> {
        const FORMS: &str = "`any`, `host ADDRESS` or `ADDRESS WILDCARD`";
        if self.keyword("any") {
            return Ok(());
        }
        let host = self.keyword("host");
        let word = self.next(FORMS)?.trim_end_matches(',');
        if !word.contains(['.', ':']) {
            return Err(self.unsupported(word, ["any", "host"]).note(format!("expected {FORMS}")));
        }
        let source = self.source;
        let mut side = value::side(field, word).map_err(|e| e.at(source.span_of(word)))?;
        if !host && !word.contains('/') && self.family == Family::V4 {
            let _ = self.keyword("wildcard") && self.keyword("bits");
            if let Some(mask) = self.next_if(|word| word.contains('.').then_some(word)) {
                let free = value::scalar(field, mask).map_err(|e| e.at(source.span_of(mask)))?;
                side = FieldMatch::masked(field, side.low, !free);
            } else if !standard {
                let error = source.span_of(word).error("the address has no wildcard mask");
                return Err(error.help(format!("write `host {word}`, or add one like 0.0.0.255")));
            }
        }
        self.require(field, &[side]);
        Ok(())
    }

    fn ports(&mut self, field: Field) -> Result<(), Diagnostic> {
        if !matches!(self.protocol, Some(TCP | UDP | SCTP)) {
            return Ok(());
        }
        let port = |entry: &mut Self| entry.number("a port", &names::PORTS, field.max());
        let list = |entry: &mut Self| {
            let mut ports = vec![port(entry)?];
            let further = |word| value::named(&names::PORTS, word).or(word.parse().ok());
            while let Some(port) = entry.next_if(further) {
                ports.push(port.into());
            }
            if ports.len() > MAX_PORTS {
                return Err(Diagnostic::new(format!(
                    "more than {MAX_PORTS} ports in one condition"
                ))
                .help("split the entry, or use `range`"));
            }
            ports.sort_unstable();
            ports.dedup();
            Ok(ports)
        };
        let between = |low, end: u128| FieldMatch::new(low, end.checked_sub(1)?, 0, 0);
        let end = field.max() + 1;
        let sides = if self.keyword("eq") {
            list(self)?.into_iter().map(FieldMatch::exact).collect()
        } else if self.keyword("neq") {
            let ports = list(self)?;
            let lows = [0].into_iter().chain(ports.iter().map(|port| port + 1));
            lows.zip(ports.iter().chain([&end]))
                .filter_map(|(low, &end)| between(low, end))
                .collect()
        } else if self.keyword("lt") {
            Vec::from_iter(between(0, port(self)?))
        } else if self.keyword("gt") {
            Vec::from_iter(between(port(self)? + 1, end))
        } else if self.keyword("range") {
            Vec::from_iter(between(port(self)?, port(self)? + 1))
        } else {
            return Ok(());
        };
        self.require(field, &sides);
        Ok(())
    }

    fn icmp(&mut self) {
        let messages: &[_] = match self.protocol {
            Some(ICMP) if self.family == Family::V4 => &names::ICMP,
            Some(ICMPV6) if self.family == Family::V6 => &names::ICMPV6,
            _ => return,
        };
        let number = |word: &str| word.parse::<u8>().ok();
        let message = self
            .next_if(|word| value::named(messages, word))
            .or_else(|| Some((self.next_if(number)?, self.next_if(number))));
        if let Some((kind, code)) = message {
            self.require(Field::IcmpType, &[FieldMatch::exact(kind.into())]);
            if let Some(code) = code {
                self.require(Field::IcmpCode, &[FieldMatch::exact(code.into())]);
            }
        }
    }

    /// Takes a run of TCP flags, as `(value, bit)`: `syn`, or with `signed`, `+syn` and `-ack`.
    fn flags(&mut self, signed: bool) -> Vec<(u128, u128)> {
        let flag = |word: &str| {
            let (sign, name) = if signed { word.split_at_checked(1)? } else { ("+", word) };
            let bit = value::named(&TCP_FLAGS, name)?;
            value::named(&[("+", (bit, bit)), ("-", (0, bit))], sign)
        };
        std::iter::from_fn(|| self.next_if(flag)).collect()
    }

    /// Keeps the packets that pass any of the flag tests, in disjoint boxes.
    fn require_any_flag(&mut self, tests: &[(u128, u128)]) {
        let mut rest = Some(FieldMatch::any(Field::TcpFlags));
        let mut sides = Vec::new();
        for &(bits, mask) in tests {
            let within = |bits| rest?.intersect(&FieldMatch::masked(Field::TcpFlags, bits, mask));
            sides.extend(within(bits));
            rest = within(!bits);
        }
        self.require(Field::TcpFlags, &sides);
    }

    fn option(&mut self) -> Result<(), Diagnostic> {
        const OPTIONS: [&str; 7] =
            ["established", "fragments", "dscp", "precedence", "log", "log-input", "eq"];
        let tcp = self.protocol == Some(TCP);
        let bare = if tcp { self.flags(false) } else { Vec::new() };
        if !bare.is_empty() {
            self.require_any_flag(&bare);
            return Ok(());
        }
        let word = self.next("an option")?;
        match word.to_ascii_lowercase().as_str() {
            // Logging changes no packet's fate, and every rule has counters.
            "log" | "log-input" => {}
            "established" if tcp => self.require_any_flag(&[(ACK, ACK), (RST, RST)]),
            "match-any" if tcp => {
                let tests = self.flags(true);
                self.require_any_flag(&tests);
            }
            "match-all" if tcp => {
                self.flags(true).into_iter().for_each(|test| self.require_any_flag(&[test]));
            }
            "fragments" => {
                let later = frag::LATER.into();
                self.require(Field::Frag, &[FieldMatch::masked(Field::Frag, later, later)]);
            }
            "dscp" => {
                let dscp = self.number("a DSCP", &names::DSCP, 63)?;
                self.require(Field::Dscp, &[FieldMatch::exact(dscp)]);
            }
            "precedence" => {
                let precedence = self.number("a precedence", &names::PRECEDENCE, 7)?;
                self.require(Field::Dscp, &[FieldMatch::prefix(Field::Dscp, precedence << 3, 3)]);
            }
            _ => {
                let others =
                    OPTIONS.into_iter().filter(|option| !option.eq_ignore_ascii_case(word));
                return Err(self.unsupported(word, others));
            }
        }
        Ok(())
    }
}
