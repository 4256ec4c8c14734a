//! Finds the commands that make and change lists and groups. Any other command is passed over,
//! unless it looks like one of those.

use rustc_hash::FxHashMap;
use text::{Diagnostic, Source};

use super::dialect::{Dialect, ask};
use super::draft::{self, Draft};
use super::entry::Grammar;
use super::groups::{Definitions, Heading};
use super::lines::{self, Line, is_number};
use super::strays;
use crate::file::value::Family;

/// The most entries and members that a file's removals, insertions and resequencing may go through.
const MAX_EDIT_STEPS: usize = 10_000_000;

/// Words after `ip access-list` that begin a setting and not a list.
#[rustfmt::skip]
const SETTINGS: [&str; 7] = [
    "log-update", "logging", "persistent", "helper", "match-local-traffic", "maximum", "icmp-off",
];

/// Words after `access-list` that begin a setting and not a list.
#[rustfmt::skip]
const NUMBERED_SETTINGS: [&str; 8] = [
    "compiled", "rate-limit", "dynamic-extended", "alert-interval", "deny-flow-max", "cached",
    "mode", "commit",
];

/// Lists of each kind have names of their own.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Space {
    Ipv4,
    Ipv6,
    /// Lists for something other than IP packets, which are all refused.
    Other,
}

impl Space {
    fn of(word: &str) -> Space {
        match word {
            "ip" | "ipv4" => Space::Ipv4,
            "ipv6" => Space::Ipv6,
            _ => Space::Other,
        }
    }
}

/// What the following lines may belong to.
#[derive(Clone, Copy)]
enum Block<'a> {
    List(usize),
    Group(Heading<'a>),
    /// An interface, with its firewall name and its address as far as they are known.
    Interface(Option<&'a str>, Option<&'a str>),
    /// A command whose own lines may say `permit`, such as a prefix list.
    Permitting,
    Other,
}

pub struct Reader<'a> {
    source: &'a Source,
    dialect: Option<Dialect>,
    /// `None` where a list was deleted.
    pub drafts: Vec<Option<(Space, Draft<'a>)>>,
    pub definitions: Definitions<'a>,
    by_name: FxHashMap<(Space, &'a str), usize>,
    block: Block<'a>,
    /// That of the line which began the block.
    indent: usize,
    follows_entry: bool,
    steps: usize,
}

impl<'a> Reader<'a> {
    pub fn new(source: &'a Source, dialect: Option<Dialect>) -> Reader<'a> {
        let (drafts, definitions, by_name) = Default::default();
        let block = Block::Other;
        Reader {
            source,
            dialect,
            drafts,
            definitions,
            by_name,
            block,
            indent: 0,
            follows_entry: false,
            steps: 0,
        }
    }

    pub fn line(&mut self, line: Line<'a>) -> Result<(), Diagnostic> {
        let words = lines::words(line.text);
        if words.first().is_none_or(|first| first.starts_with(['#', ':'])) {
            return Ok(());
        }
        let lower = line.text.to_ascii_lowercase();
        let lower = lines::words(&lower);
        let is_indented = line.indent > self.indent;
        let located = |error: Diagnostic| error.at(self.source.span_of(line.text));
        if self.follows_entry {
            strays::refuse_wrapped(&lower, is_indented).map_err(located)?;
        }
        if matches!(lower[..], ["exit" | "end" | "quit" | "commit" | "root"]) {
            self.block = Block::Other;
        } else if let Some(block) = self.command(line, &lower, &words)? {
            (self.block, self.indent) = (block, line.indent);
        } else {
            match self.block {
                Block::List(at) if is_indented || draft::claims(&lower) => {
                    self.edit(at, line, |draft| draft.edit(line, &lower, 0, draft.grammar));
                }
                Block::Group(heading) if is_indented || heading.claims(&lower) => {
                    self.steps += self.definitions.add(self.source, heading, line);
                }
                Block::Group(_) => {
                    strays::refuse_abbreviated(&lower)
                        .map_err(|error| error.at(self.source.span_of(line.text)))?;
                    self.other(line, &lower, &words)?;
                }
                _ => self.other(line, &lower, &words)?,
            }
        }
        let verb = lower.iter().find(|word| matches!(**word, "permit" | "deny" | "remark"));
        self.follows_entry = verb.is_some_and(|&verb| verb != "remark")
            && (matches!(self.block, Block::List(_)) || lower.contains(&"access-list"));
        if self.steps > MAX_EDIT_STEPS {
            let message = format!("the edits take more than the limit of {MAX_EDIT_STEPS} steps");
            return Err(self.error(line, message).help("give the lists as they end up"));
        }
        Ok(())
    }

    fn error(&self, line: Line, message: impl Into<String>) -> Diagnostic {
        self.source.span_of(line.text).error(message)
    }

    /// Changes a list. If that fails, the list alone is refused.
    fn edit(
        &mut self,
        at: usize,
        line: Line,
        change: impl FnOnce(&mut Draft<'a>) -> Result<usize, Diagnostic>,
    ) {
        let Some((_, draft)) = &mut self.drafts[at] else { return };
        if draft.refusal.is_none() {
            match change(draft) {
                Ok(steps) => self.steps += steps,
                Err(error) => draft.refusal = Some(error.at(self.source.span_of(line.text))),
            }
        }
    }

    fn draft(&mut self, space: Space, name: &'a str, line: Line<'a>, grammar: Grammar) -> usize {
        *self.by_name.entry((space, name)).or_insert_with(|| {
            self.drafts.push(Some((space, Draft::new(name, line, grammar))));
            self.drafts.len() - 1
        })
    }

    fn delete(&mut self, space: Space, name: &'a str) {
        if let Some(at) = self.by_name.remove(&(space, name)) {
            self.drafts[at] = None;
        }
    }

    /// Begins a router's named list. `dialect` is what the form of its heading shows.
    fn open(
        &mut self,
        space: Space,
        name: &'a str,
        line: Line<'a>,
        is_standard: bool,
        dialect: Option<Dialect>,
    ) -> usize {
        let family = Some(if space == Space::Ipv6 { Family::V6 } else { Family::V4 });
        let grammar = Grammar { is_standard, family, dialect };
        let at = self.draft(space, name, line, grammar);
        self.edit(at, line, |draft| match draft.grammar.is_standard == is_standard {
            true => Ok(0),
            false => Err(Diagnostic::new(format!("`{name}` is both standard and extended"))
                .help("give the lists different names")),
        });
        at
    }

    fn refuse(
        &mut self,
        space: Space,
        name: &'a str,
        line: Line<'a>,
        error: Diagnostic,
    ) -> Block<'a> {
        let grammar = Grammar { is_standard: false, family: None, dialect: None };
        let at = self.draft(space, name, line, grammar);
        self.edit(at, line, |_| Err(error));
        Block::List(at)
    }

    fn foreign(&mut self, kind: &str, name: &'a str, line: Line<'a>) -> Block<'a> {
        let error = Diagnostic::new(match kind {
            "session" => format!("`{name}` is an ArubaOS session list, which is not supported"),
            _ => format!("`{name}` is not a list of IP packets: `{kind}` lists are not supported"),
        });
        self.refuse(Space::Other, name, line, error.help("write it as flows, or use another list"))
    }

    /// Takes a command that begins, changes or deletes a list or a group.
    fn command(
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

    fn malformed(&self, line: Line) -> Diagnostic {
        self.error(line, "this access list command is incomplete or not supported")
            .help("write `access-list NUMBER permit|deny ...` or `ip access-list extended NAME`")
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

    fn deletion(
        &mut self,
        line: Line,
        lower: &[&str],
        words: &[&'a str],
    ) -> Result<bool, Diagnostic> {
        let last = words[words.len() - 1];
        match *lower {
            ["no" | "default", kind, "access-list", _]
            | ["no" | "default", kind, "access-list", "standard" | "extended" | "session", _] => {
                self.delete(
                    if lower[3] == "session" { Space::Other } else { Space::of(kind) },
                    last,
                );
            }
            // IOS-XR removes one entry so.
            ["no", kind @ ("ipv4" | "ipv6"), "access-list", _, number] if is_number(number) => {
                if let Some(&at) = self.by_name.get(&(Space::of(kind), words[3])) {
                    let number = number.parse().unwrap_or(0);
                    self.edit(at, line, |draft| Ok(draft.items.remove(&number).iter().count()));
                }
            }
            ["no", "ip" | "ipv4" | "ipv6", "access-list", ..] => return Err(self.malformed(line)),
            ["clear", "configure" | "config", "access-list", _] | ["clear", "access-list", _]
                if last != "counters" =>
            {
                self.delete(Space::Ipv4, last);
            }
            ["clear", "configure" | "config", "ipv6", "access-list", _] => {
                self.delete(Space::Ipv6, last);
            }
            ["clear", "configure" | "config", "access-list"] | ["clear", "access-list"] => {
                self.drafts.clear();
                self.by_name = FxHashMap::default();
            }
            ["clear", "configure" | "config", kind @ ("object" | "object-group")] => {
                self.definitions.clear(kind == "object");
            }
            ["no", ..] => match Heading::read(&lower[1..], &words[1..]) {
                Some(heading) => self.definitions.remove(heading),
                None => return Ok(false),
            },
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// Takes `[no] access-list NAME …`, which is a router's numbered list or a firewall's list.
    fn one_line(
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

    fn firewall(&mut self, space: Space, line: Line<'a>, lower: &[&str], words: &[&'a str]) {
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

    /// Takes a line that is no part of a list or a group.
    fn other(
        &mut self,
        line: Line<'a>,
        lower: &[&str],
        words: &[&'a str],
    ) -> Result<(), Diagnostic> {
        let is_indented = line.indent > self.indent;
        if !(is_indented && matches!(self.block, Block::Permitting)) {
            strays::refuse(lower, is_indented)
                .map_err(|it| it.at(self.source.span_of(line.text)))?;
        }
        if !is_indented {
            let permits = ["prefix-list", "community", "role", "profile", "policy", "macro"];
            let is_permitting = lower.iter().any(|word| permits.iter().any(|it| word.contains(it)));
            self.indent = line.indent;
            self.block = match lower[0] {
                "interface" => Block::Interface(None, None),
                _ if is_permitting => Block::Permitting,
                _ => Block::Other,
            };
        }
        let is_address = |word: &str| word.parse::<std::net::IpAddr>().is_ok();
        match (lower, &mut self.block) {
            (["name", address, _, ..], _) if is_address(address) => {
                self.definitions.aliases.insert(words[2], words[1]);
            }
            (["nameif", _], Block::Interface(name, _)) => *name = Some(words[1]),
            (["ip", "address", _, _, ..], Block::Interface(_, address)) => {
                *address = Some(words[2])
            }
            (["ip", "address", _, _, _], _) if !is_indented => {
                self.definitions.interfaces.insert(words[2], words[3]);
            }
            _ => {}
        }
        if let Block::Interface(Some(name), Some(address)) = self.block {
            self.definitions.interfaces.insert(name, address);
        }
        Ok(())
    }
}
