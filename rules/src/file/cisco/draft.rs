//! A list as the commands so far have left it, and the commands that edit one.

use std::collections::BTreeMap;

use text::Diagnostic;

use super::dialect::Dialect;
use super::entry::{Grammar, Written};
use super::lines::{Line, is_hash, is_number};
use crate::file::value;

/// Routers number entries in steps of this.
const SEQUENCE_STEP: u64 = 10;

/// What stands at one sequence number.
pub struct Item<'a> {
    pub written: Written<'a>,
    pub is_remark: bool,
    /// The entries that a firewall's `show access-list` gives in place of one that names groups.
    pub expansion: Vec<Written<'a>>,
}

pub struct Draft<'a> {
    pub name: &'a str,
    /// The line that began it.
    pub line: Line<'a>,
    pub grammar: Grammar,
    pub items: BTreeMap<u64, Item<'a>>,
    /// Whether a `permit` that tests ports also passes later fragments.
    pub passes_fragments: bool,
    pub refusal: Option<Diagnostic>,
    /// The `line N` of the last entry that a firewall showed.
    shown: Option<u64>,
}

/// Whether a line of a named list says nothing about which packets pass.
fn is_note(lower: &[&str]) -> bool {
    matches!(
        lower,
        ["statistics" | "counters", ..]
            | ["ignore", "routable"]
            | ["description", ..]
            | ["total", "rules" | "aces", ..]
            | ["configured" | "active", "on", ..]
    )
}

/// Whether a line that is not indented belongs to the open list all the same. Pasted lists often have
/// no indentation, and a misspelt entry must not end one.
pub fn claims(lower: &[&str]) -> bool {
    const STARTS: [&str; 8] = [
        "permit",
        "deny",
        "remark",
        "sequence",
        "evaluate",
        "dynamic",
        "fragments",
        "fragment-rules",
    ];
    match lower.strip_prefix(&["no"]).unwrap_or(lower) {
        [] => false,
        ["resequence", rest @ ..] => rest.iter().all(|word| is_number(word)),
        ["description", ..] => false,
        [_, "ip" | "ipv6" | "tcp" | "udp" | "icmp", from, _, ..]
            if matches!(*from, "any" | "host") || from.contains(['.', ':']) =>
        {
            true
        }
        rest @ [first, ..] => {
            is_number(first)
                || is_note(rest)
                || ["ignore", "extension-header", "seq"].contains(first)
                || STARTS.iter().any(|start| start.starts_with(first))
                || text::nearest(first, STARTS).is_some()
        }
    }
}

fn sequence(word: &str) -> Result<u64, Diagnostic> {
    value::number(word, "a sequence number", u32::MAX.into()).map(|number| number as u64)
}

impl<'a> Draft<'a> {
    pub fn new(name: &'a str, line: Line<'a>, grammar: Grammar) -> Draft<'a> {
        let items = BTreeMap::new();
        Draft { name, line, grammar, items, passes_fragments: true, refusal: None, shown: None }
    }

    /// Numbers the items anew. `numbers` are the first and the step.
    pub fn resequence(&mut self, numbers: &[&str]) -> Result<usize, Diagnostic> {
        let [first, step] = [0, 1].map(|at| numbers.get(at).map_or(Ok(10), |it| sequence(it)));
        let (first, step) = (first?, step?);
        if step == 0 || numbers.len() > 2 {
            return Err(Diagnostic::new("these are not a first number and a step")
                .help("write two numbers above 0, such as `10 10`"));
        }
        Ok(self.renumber(first, step))
    }

    fn renumber(&mut self, first: u64, step: u64) -> usize {
        let items = std::mem::take(&mut self.items).into_values();
        self.items = (0..).map(|index| first + index * step).zip(items).collect();
        self.items.len()
    }

    fn remove(&mut self, written: &Written) -> Result<usize, Diagnostic> {
        let (words, before) = (written.words(), self.items.len());
        let found = self.items.iter().find(|(_, item)| item.written.words() == words);
        match found.map(|(&number, _)| number) {
            Some(number) => _ = self.items.remove(&number),
            None if words.first().is_some_and(|it| it.eq_ignore_ascii_case("remark")) => {}
            None => {
                return Err(Diagnostic::new("the list has no entry with these words")
                    .help("write it as it was added, or remove it by its number"));
            }
        }
        Ok(before)
    }

    /// Takes a line of a router's list, from word `start` on. Like every edit, it gives the number
    /// of items that it had to look at.
    pub fn edit(
        &mut self,
        line: Line<'a>,
        lower: &[&str],
        mut start: usize,
        grammar: Grammar,
    ) -> Result<usize, Diagnostic> {
        let is_removal = lower.get(start) == Some(&"no");
        start += usize::from(is_removal);
        let (mut end, mut number) = (lower.len(), None);
        match lower[start..] {
            ref rest if is_note(rest) => return Ok(0),
            ["fragment-rules"] => {
                self.passes_fragments = !is_removal;
                return Ok(0);
            }
            ["resequence", ref numbers @ ..] => return self.resequence(numbers),
            ["remark", ..] => {}
            ["sequence" | "seq", word, ..] => (number, start) = (Some(word), start + 2),
            [word, ..] if is_number(word) => (number, start) = (Some(word), start + 1),
            [.., "sequence", word] => (number, end) = (Some(word), end - 2),
            _ => {}
        }
        let number = number.map(sequence).transpose()?;
        let written = Written { line, words: (start, end), grammar };
        let is_remark = lower.get(start) == Some(&"remark");
        // IOS gives a remark no number of its own.
        if is_remark && grammar.dialect.is_none_or(|dialect| dialect == Dialect::Ios) {
            return Ok(0);
        }
        if is_removal {
            let Some(number) = number else { return self.remove(&written) };
            self.items.remove(&number);
            return Ok(0);
        }
        let last = self.items.last_key_value().map_or(0, |(last, _)| *last);
        let number = number.unwrap_or(last + SEQUENCE_STEP);
        match self.items.get(&number) {
            Some(old) if old.is_remark || grammar.dialect == Some(Dialect::IosXr) => {}
            Some(_) if is_remark => return Ok(0),
            Some(_) => {
                return Err(Diagnostic::new(format!("the list already has an entry {number}"))
                    .help("give this entry another sequence number"));
            }
            None => {}
        }
        self.items.insert(number, Item { written, is_remark, expansion: Vec::new() });
        Ok(0)
    }

    /// Takes a firewall's command, from the word after the list's name on. Its items are numbered
    /// 1, 2, 3, and `line N` moves the later ones down.
    pub fn edit_by_line(
        &mut self,
        line: Line<'a>,
        lower: &[&str],
        mut start: usize,
        mut grammar: Grammar,
    ) -> Result<usize, Diagnostic> {
        let mut number = None;
        if let ["line", word, ..] = lower[start..] {
            (number, start) = (Some(sequence(word)?), start + 2);
        }
        match lower.get(start) {
            Some(&kind @ ("extended" | "standard")) => {
                (grammar.is_standard, start) = (kind == "standard", start + 1);
            }
            Some(&kind @ ("ethertype" | "webtype" | "advanced")) => {
                return Err(Diagnostic::new(format!("`{kind}` lists are not supported"))
                    .help("only `extended` and `standard` lists are read"));
            }
            _ => {}
        }
        let has_hash = lower.len() > start && lower.last().is_some_and(|word| is_hash(word));
        let written =
            Written { line, words: (start, lower.len() - usize::from(has_hash)), grammar };
        if lower[0] == "no" {
            let steps = self.remove(&written)?;
            return Ok(steps + self.renumber(1, 1));
        }
        let is_remark = lower.get(start) == Some(&"remark");
        let is_counted = line.text.contains("(hitcnt=") || line.text.contains("(inactive)");
        let repeats = number.is_some() && std::mem::replace(&mut self.shown, number) == number;
        if let Some(mut last) = self.items.last_entry().filter(|_| repeats && is_counted)
            && !is_remark
            && !last.get().is_remark
        {
            last.get_mut().expansion.push(written);
            return Ok(0);
        }
        let end = self.items.len() as u64 + 1;
        let number = number.map_or(end, |number| number.clamp(1, end));
        let later = self.items.split_off(&number);
        let steps = later.len();
        self.items.insert(number, Item { written, is_remark, expansion: Vec::new() });
        self.items.extend(later.into_iter().map(|(number, item)| (number + 1, item)));
        Ok(steps)
    }
}
