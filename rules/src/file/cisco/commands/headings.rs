//! The commands that begin a named list or a group.

use text::Diagnostic;

use super::{Block, Reader, Space};
use crate::file::cisco::dialect::Dialect;
use crate::file::cisco::groups::Heading;
use crate::file::cisco::lines::Line;

/// Words after `ip access-list` that begin a setting and not a list.
#[rustfmt::skip]
const SETTINGS: [&str; 7] = [
    "log-update", "logging", "persistent", "helper", "match-local-traffic", "maximum", "icmp-off",
];

impl<'a> Reader<'a> {
    fn foreign(&mut self, kind: &str, name: &'a str, line: Line<'a>) -> Block<'a> {
        let error = Diagnostic::new(match kind {
            "session" => format!("`{name}` is an ArubaOS session list, which is not supported"),
            _ => format!("`{name}` is not a list of IP packets: `{kind}` lists are not supported"),
        });
        self.refuse(Space::Other, name, line, error.help("write it as flows, or use another list"))
    }

    /// Takes a command that begins, changes or deletes a list or a group.
    pub(super) fn command(
        &mut self,
        line: Line<'a>,
        lower: &[&str],
        words: &[&'a str],
    ) -> Result<Option<Block<'a>>, Diagnostic> {
        let router = self.dialect.filter(|dialect| !dialect.is_firewall());
        let is_firewall = self.dialect.is_some_and(Dialect::is_firewall);
        let switch = router.filter(|dialect| dialect.is_switch()).or(Some(Dialect::Eos));
        let (ios, xr) = (Some(Dialect::Ios), Some(Dialect::IosXr));
        if let Some(heading) = Heading::read(lower, words) {
            self.definitions.open(heading);
            return Ok(Some(Block::Group(heading)));
        }
        let last = words[words.len() - 1];
        let opened = match *lower {
            ["ip" | "ipv4" | "ipv6", "access-list", setting, ..]
            | ["no", "ip" | "ipv4" | "ipv6", "access-list", setting, ..]
                if SETTINGS.contains(&setting) =>
            {
                return Ok(Some(Block::Other));
            }
            [kind, "access-list", "resequence", _, ..]
            | ["resequence", kind, "access-list", _, ..] => {
                return self.resequence(kind, line, words).map(Some);
            }
            ["resequence", "access-list", kind, _, ..] => {
                return self.resequence(kind, line, words).map(Some);
            }
            ["copy", "access-list", kind, _, _] => {
                let error = Diagnostic::new("copying a list is not supported");
                self.refuse(Space::of(kind), last, line, error.help("write its entries out"));
                return Ok(Some(Block::Other));
            }
            ["ipv6", "access-list", _, _, ..] | ["no", "ipv6", "access-list", _, _, ..]
                if is_firewall =>
            {
                self.firewall(Space::Ipv6, line, lower, words);
                return Ok(Some(Block::Other));
            }
            ["ip", "access-list", "extended", _] | ["extended", "ip", "access", "list", _] => {
                self.open(Space::Ipv4, last, line, false, ios)
            }
            [kind @ ("ip" | "ipv6"), "access-list", "standard", _]
            | ["standard", kind @ ("ip" | "ipv6"), "access", "list", _] => {
                self.open(Space::of(kind), last, line, true, router.or(ios))
            }
            ["ip", "access-list", name] | ["ip", "access", "list", name]
                if !matches!(name, "standard" | "extended") =>
            {
                self.open(Space::Ipv4, last, line, false, switch)
            }
            ["ipv4", "access-list", _] => self.open(Space::Ipv4, last, line, false, xr),
            ["ipv6", "access-list", _] | ["ipv6", "access", "list", _] => {
                self.open(Space::Ipv6, last, line, false, router)
            }
            ["ip" | "ipv6", "access-list", kind, _] => {
                let is_standard = kind.len() > 1 && "standard".starts_with(kind);
                if !is_standard && !"extended".starts_with(kind) {
                    return Ok(Some(self.foreign(kind, last, line)));
                }
                self.open(Space::of(lower[0]), last, line, is_standard, ios)
            }
            // A whole entry on the list's own line.
            [kind @ ("ipv4" | "ipv6"), "access-list", _, _, _, ..] => {
                let dialect = if kind == "ipv4" { xr } else { router };
                let at = self.open(Space::of(kind), words[2], line, false, dialect);
                self.edit(at, line, |draft| draft.edit(line, lower, 3, draft.grammar));
                at
            }
            [kind @ ("mac" | "arp" | "ethernet-services" | "ipx"), "access-list", _, ..] => {
                return Ok(Some(self.foreign(kind, last, line)));
            }
            [kind @ ("mac" | "arp"), "access", "list", _]
            | [kind @ ("reflexive" | "role-based"), _, "access", "list", _, ..]
            | ["extended" | "bridge", kind, "access", "list", _] => {
                return Ok(Some(self.foreign(kind, last, line)));
            }
            ["access-list", ..] | ["no", "access-list", ..] => {
                self.one_line(line, lower, words)?;
                return Ok(Some(Block::Other));
            }
            ["ip", "access-list", _] => {
                return Ok(Some(self.refuse(Space::Ipv4, last, line, self.malformed(line))));
            }
            ["ip" | "ipv4" | "ipv6", "access-list", ..] => return Err(self.malformed(line)),
            _ => return Ok(self.deletion(line, lower, words)?.then_some(Block::Other)),
        };
        Ok(Some(Block::List(opened)))
    }

    fn resequence(
        &mut self,
        kind: &str,
        line: Line<'a>,
        words: &[&'a str],
    ) -> Result<Block<'a>, Diagnostic> {
        let Some(&at) = self.by_name.get(&(Space::of(kind), words[3])) else {
            let error = self.error(line, format!("there is no list `{}` to resequence", words[3]));
            return Err(error.help("put the list before this command"));
        };
        self.edit(at, line, |draft| draft.resequence(&words[4..]));
        Ok(Block::Other)
    }
}
