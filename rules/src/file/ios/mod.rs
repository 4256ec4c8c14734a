//! Cisco IOS access lists, within a configuration or as `show access-lists` prints them.
//!
//! This file finds the lists and orders their entries; `entry` reads one entry. All other
//! commands of a configuration are passed over.

mod entry;
mod names;

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use text::{Diagnostic, Source};

use super::{List, rank_by_order};
use crate::{ModuleId, Rule};
use entry::Kind;

/// How lines begin that only a configuration has.
const TELLTALES: [&str; 13] = [
    "permit ",
    "deny ",
    "access-list ",
    "ip access-list ",
    "ipv6 access-list ",
    "standard ip access list ",
    "extended ip access list ",
    "ipv6 access list ",
    "hostname ",
    "interface ",
    "version ",
    "banner ",
    "building configuration",
];

/// The most rules that a file's entries may come to. One entry can give over a hundred.
const MAX_RULES: usize = 2_000_000;

/// IOS numbers entries in steps of this.
const SEQUENCE_STEP: u64 = 10;

/// Whether the line belongs to a configuration.
pub fn recognises(line: &str) -> bool {
    let start = Vec::from_iter(line.split_whitespace().take(5)).join(" ").to_ascii_lowercase();
    TELLTALES.iter().any(|telltale| start.starts_with(telltale))
}

/// A list being read.
struct Draft {
    name: String,
    /// The rules of each entry, by sequence number.
    entries: BTreeMap<u64, Vec<Rule>>,
    refusal: Option<Diagnostic>,
    deleted: bool,
}

struct Reader<'a> {
    source: &'a Source,
    drafts: Vec<Draft>,
    by_name: FxHashMap<String, usize>,
    /// The named list whose entries follow.
    open: Option<(usize, Kind)>,
    /// Whether some other command has begun, to which indented lines may belong.
    within_other: bool,
    /// The rules made so far, in all lists.
    rules: usize,
}

pub fn read(source: &Source) -> Result<Vec<List>, Diagnostic> {
    let mut reader = Reader {
        source,
        drafts: Vec::new(),
        by_name: FxHashMap::default(),
        open: None,
        within_other: false,
        rules: 0,
    };
    let mut lines = source.lines();
    while let Some((number, line)) = lines.next() {
        let content = line.split('!').next().unwrap_or_default();
        match banner_delimiter(line) {
            Some(end) if lines.any(|(_, line)| line.contains(end)) => {}
            Some(end) => {
                let error = source.span_of(line).error("the banner never ends");
                return Err(error.help(format!("close it with `{end}`")));
            }
            None => reader.line(number, content)?,
        }
        if reader.rules > MAX_RULES {
            let message =
                format!("the access lists come to more than the limit of {MAX_RULES} rules");
            return Err(source.span_of(line).error(message).help("use `range` for lists of ports"));
        }
    }
    let lists = Vec::from_iter(reader.drafts.into_iter().filter(|d| !d.deleted).map(finish));
    if lists.is_empty() {
        return Err(source.line_span(1).error("this configuration holds no access list").help(
            "lists begin with `access-list NUMBER` or `ip access-list standard|extended NAME`",
        ));
    }
    Ok(lists)
}

/// What will end the banner that this line opens and does not close. A banner's text is free, and
/// may look like anything.
fn banner_delimiter(line: &str) -> Option<&str> {
    let (_kind, text) = line.strip_prefix("banner ")?.trim_start().split_once(' ')?;
    let text = text.trim_start();
    let width = if text.starts_with("^C") { 2 } else { text.chars().next()?.len_utf8() };
    let (delimiter, rest) = text.split_at(width);
    (!rest.contains(delimiter)).then_some(delimiter)
}

fn finish(draft: Draft) -> List {
    let mut list = List { refusal: draft.refusal, ..List::new(ModuleId(0), draft.name) };
    for (index, rules) in draft.entries.into_values().enumerate() {
        rules.into_iter().for_each(|rule| list.push(rule, index + 1));
    }
    rank_by_order(&mut list.module.rules);
    list
}

fn is_number(word: &str) -> bool {
    word.bytes().all(|byte| byte.is_ascii_digit())
}

impl Reader<'_> {
    fn draft(&mut self, name: &str) -> usize {
        *self.by_name.entry(name.to_string()).or_insert_with(|| {
            let (name, entries) = (name.to_string(), BTreeMap::new());
            self.drafts.push(Draft { name, entries, refusal: None, deleted: false });
            self.drafts.len() - 1
        })
    }

    fn line(&mut self, number: usize, line: &str) -> Result<(), Diagnostic> {
        let words = Vec::from_iter(line.split_whitespace());
        let lower = line.to_ascii_lowercase();
        let error = |message: &str| self.source.span_of(line.trim()).error(message);
        let mut opened = None;
        match Vec::from_iter(lower.split_whitespace())[..] {
            [] => return Ok(()),
            [first, ..] if first.starts_with('#') => return Ok(()),
            ["access-list", "compiled" | "rate-limit" | "dynamic-extended", ..] => {}
            ["access-list", name, _, ..] => {
                let kind = match name.parse() {
                    Ok(1..=99 | 1300..=1999) => Ok(Kind::Standard),
                    Ok(100..=199 | 2000..=2699) => Ok(Kind::Extended),
                    _ => {
                        Err(error(&format!("`access-list {}` is not an IOS list for IP", words[1]))
                            .help("IP lists are numbered 1-199 and 1300-2699, or `ip access-list`"))
                    }
                };
                let draft = self.draft(words[1]);
                let outcome = kind.and_then(|kind| self.entry(draft, kind, number, &words[2..]));
                self.refuse(draft, number, outcome);
            }
            ["ip", "access-list", "standard", _] => opened = Some((words[3], Kind::Standard)),
            ["ip", "access-list", "extended", _] => opened = Some((words[3], Kind::Extended)),
            ["standard", "ip", "access", "list", _, ..] => {
                opened = Some((words[4], Kind::Standard))
            }
            ["extended", "ip", "access", "list", _, ..] => {
                opened = Some((words[4], Kind::Extended))
            }
            ["ip" | "ipv6", "access-list", setting, ..] if names::SETTINGS.contains(&setting) => {}
            ["ip", "access-list", name] if !matches!(name, "standard" | "extended") => {
                opened = Some((words[2], Kind::Extended));
            }
            ["ipv6", "access-list", _] => opened = Some((words[2], Kind::Ipv6)),
            ["ipv6", "access", "list", _, ..] => opened = Some((words[3], Kind::Ipv6)),
            ["access-list", ..] | ["ip" | "ipv6", "access-list", ..] => {
                return Err(error("this access list command is incomplete or not supported").help(
                    "write `access-list NUMBER permit|deny ...` or `ip access-list extended NAME`",
                ));
            }
            // IOS deletes the whole numbered list, whatever follows its number.
            ["no", "access-list", _, ..]
            | ["no", "ipv6", "access-list", _]
            | ["no", "ip", "access-list", _, _] => {
                let name = if words[1].len() > 4 { words[2] } else { words[words.len() - 1] };
                if let Some(draft) = self.by_name.remove(name) {
                    self.drafts[draft].deleted = true;
                }
            }
            ["exit" | "end", ..] => {}
            [first, ..] => {
                let indented = line.starts_with(char::is_whitespace);
                // Pasted lists often have no indentation, and a misspelt entry must not end one.
                let is_entry = is_number(first)
                    || text::nearest(first, names::ENTRY_STARTS).is_some()
                    || (first == "no" && words.get(1).is_some_and(|word| is_number(word)));
                if let Some((draft, kind)) = self.open.filter(|_| indented || is_entry) {
                    let outcome = self.entry(draft, kind, number, &words);
                    self.refuse(draft, number, outcome);
                    return Ok(());
                }
                // Indented, it may belong to a list for something other than IP.
                if matches!(first, "permit" | "deny") && !(indented && self.within_other) {
                    return Err(error("this entry belongs to no list")
                        .help("put `ip access-list extended NAME` before the entries"));
                }
                self.within_other |= !indented;
                if words.len() > 3
                    && text::nearest(first, ["access-list"]).is_some()
                    && is_number(words[1])
                {
                    return Err(error(&format!("unknown command `{first}`"))
                        .suggest(first, ["access-list"]));
                }
            }
        }
        self.open = opened.map(|(name, kind)| (self.draft(name), kind));
        Ok(())
    }

    fn refuse(&mut self, draft: usize, number: usize, outcome: Result<(), Diagnostic>) {
        if let Err(error) = outcome {
            self.drafts[draft].refusal.get_or_insert(error.at(self.source.line_span(number)));
        }
    }

    fn entry(
        &mut self,
        draft: usize,
        kind: Kind,
        line: usize,
        mut words: &[&str],
    ) -> Result<(), Diagnostic> {
        let entries = &mut self.drafts[draft].entries;
        let is = |word: &str, keyword| word.eq_ignore_ascii_case(keyword);
        let mut sequence = None;
        match words {
            [no, number] if is(no, "no") && is_number(number) => {
                entries.remove(&number.parse().unwrap_or(0));
                return Ok(());
            }
            [keyword, number, rest @ ..] | [rest @ .., keyword, number]
                if is(keyword, "sequence") && is_number(number) =>
            {
                (sequence, words) = (Some(*number), rest);
            }
            [number, rest @ ..] if is_number(number) => (sequence, words) = (Some(*number), rest),
            _ => {}
        }
        if words.first().is_some_and(|word| is(word, "remark") || is(word, "statistics")) {
            return Ok(());
        }
        let sequence = match sequence {
            Some(text) => super::value::number(text, "a sequence number", u32::MAX.into())? as u64,
            None => entries.last_key_value().map_or(0, |(last, _)| *last) + SEQUENCE_STEP,
        };
        let mut rules = entry::read(self.source, kind, words)?;
        self.rules += rules.len();
        rules.iter_mut().for_each(|rule| rule.line = line as u32);
        match entries.insert(sequence, rules) {
            Some(_) => Err(Diagnostic::new(format!("the list already has an entry {sequence}"))
                .help("give this entry another sequence number")),
            None => Ok(()),
        }
    }
}
