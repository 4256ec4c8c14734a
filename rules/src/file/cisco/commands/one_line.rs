//! The commands that name their list on each line: a router's numbered lists, and a firewall's.

use text::Diagnostic;

use super::{Reader, Space};
use crate::file::cisco::dialect::{Dialect, ask};
use crate::file::cisco::entry::Grammar;
use crate::file::cisco::lines::{Line, is_number};
use crate::file::value::Family;

/// Words after `access-list` that begin a setting and not a list.
#[rustfmt::skip]
const NUMBERED_SETTINGS: [&str; 8] = [
    "compiled", "rate-limit", "dynamic-extended", "alert-interval", "deny-flow-max", "cached",
    "mode", "commit",
];

impl<'a> Reader<'a> {
    /// Takes `[no] access-list NAME …`, which is a router's numbered list or a firewall's list.
    pub(super) fn one_line(
        &mut self,
        line: Line<'a>,
        lower: &[&str],
        words: &[&'a str],
    ) -> Result<(), Diagnostic> {
        let is_removal = lower[0] == "no";
        let at_name = 1 + usize::from(is_removal);
        let (Some(&name), rest) = (words.get(at_name), lower.get(at_name + 1..).unwrap_or(&[]))
        else {
            return Err(self.malformed(line));
        };
        let is_firewall = self.dialect.is_some_and(Dialect::is_firewall);
        let has_verb = rest.iter().any(|word| matches!(*word, "permit" | "deny"));
        match *rest {
            _ if NUMBERED_SETTINGS.contains(&lower[at_name]) && !has_verb => {}
            ["compiled" | "turbo-configured", ..] => {}
            [] if is_removal => self.delete(Space::Ipv4, name),
            [] => return Err(self.malformed(line)),
            // The heading in a firewall's `show access-list`.
            _ if name.ends_with(';') => {
                let name = name.trim_end_matches(';');
                if self.by_name.contains_key(&(Space::Ipv4, name)) {
                    let error = Diagnostic::new(format!("the file holds `{name}` twice"));
                    self.refuse(Space::Ipv4, name, line, error.help("keep one of them"));
                }
            }
            ["rename", _] => {
                let new = words[words.len() - 1];
                if let Some(at) = self.by_name.remove(&(Space::Ipv4, name)) {
                    self.delete(Space::Ipv4, new);
                    self.by_name.insert((Space::Ipv4, new), at);
                    self.drafts[at].iter_mut().for_each(|(_, draft)| draft.name = new);
                }
            }
            ["extended" | "standard" | "line" | "ethertype" | "webtype" | "advanced", ..] => {
                self.firewall(Space::Ipv4, line, lower, words);
            }
            _ if is_firewall => self.firewall(Space::Ipv4, line, lower, words),
            // IOS deletes the whole numbered list, whatever follows its number.
            _ if is_removal && self.dialect.is_some() => self.delete(Space::Ipv4, name),
            _ if is_removal => {
                let message = "IOS would delete the whole list here, and a firewall one entry";
                self.refuse(Space::Ipv4, name, line, ask(Diagnostic::new(message), "ios", "pix"));
            }
            ["remark", ..] if !is_number(name) => {}
            _ => self.numbered(name, line, lower),
        }
        Ok(())
    }

    fn numbered(&mut self, name: &'a str, line: Line<'a>, lower: &[&str]) {
        let (is_standard, dialect) = match name.parse() {
            // No firewall has a standard list in this form.
            Ok(1..=99 | 1300..=1999) => (true, self.dialect.or(Some(Dialect::Ios))),
            Ok(100..=199 | 2000..=2699) => (false, self.dialect),
            _ => {
                let error =
                    Diagnostic::new(format!("`access-list {name}` is not an IOS list for IP"))
                        .help("IP lists are numbered 1-199 and 1300-2699, or `ip access-list`")
                        .help(
                            "if the file is a firewall's, give `--dialect pix` or `--dialect asa`",
                        );
                self.refuse(Space::Ipv4, name, line, error);
                return;
            }
        };
        let at = self.open(Space::Ipv4, name, line, is_standard, dialect);
        self.edit(at, line, |draft| draft.edit(line, lower, 2, draft.grammar));
    }

    pub(super) fn firewall(
        &mut self,
        space: Space,
        line: Line<'a>,
        lower: &[&str],
        words: &[&'a str],
    ) {
        let dialect = self.dialect.filter(|it| it.is_firewall()).unwrap_or(Dialect::Asa);
        let family = match space {
            Space::Ipv6 => Some(Family::V6),
            _ => (dialect == Dialect::Pix).then_some(Family::V4),
        };
        let grammar = Grammar { is_standard: false, family, dialect: Some(dialect) };
        let at_name = 1 + usize::from(lower[0] == "no") + usize::from(space == Space::Ipv6);
        if words[at_name].ends_with(';') {
            return;
        }
        let at = self.draft(space, words[at_name], line, grammar);
        self.edit(at, line, |draft| match draft.grammar.dialect == grammar.dialect {
            true => draft.edit_by_line(line, lower, at_name + 1, grammar),
            false => Err(Diagnostic::new("the list has entries of a router and of a firewall")
                .help("give each device a file of its own")),
        });
    }
}
