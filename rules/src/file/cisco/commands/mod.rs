//! Finds the commands that make and change lists and groups. Any other command is passed over,
//! unless it looks like one of those.

mod deletions;
mod headings;
mod one_line;
mod others;

use rustc_hash::FxHashMap;
use text::{Diagnostic, Source};

use super::dialect::Dialect;
use super::draft::{self, Draft};
use super::entry::Grammar;
use super::groups::{Definitions, Heading};
use super::lines::{self, Line};
use super::strays;
use crate::file::value::Family;

/// The most entries and members that a file's removals, insertions and resequencing may go through.
const MAX_EDIT_STEPS: usize = 10_000_000;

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
    /// Whether not even a comment has come since that entry.
    is_next_to_entry: bool,
    /// A `time-range NAME` next to an entry, whose end it is unless a period follows.
    doubtful: Option<Line<'a>>,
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
            is_next_to_entry: false,
            doubtful: None,
            steps: 0,
        }
    }

    pub fn line(&mut self, line: Line<'a>) -> Result<(), Diagnostic> {
        let (words, is_next_to_entry) =
            (lines::words(line.text), std::mem::take(&mut self.is_next_to_entry));
        if words.first().is_none_or(|first| first.starts_with(['#', ':'])) {
            return Ok(());
        }
        let lower = line.text.to_ascii_lowercase();
        let lower = lines::words(&lower);
        let is_indented = line.indent > self.indent;
        let located = |error: Diagnostic| error.at(self.source.span_of(line.text));
        if strays::defines_time(&lower) {
            self.doubtful = None;
        }
        self.refuse_doubtful()?;
        if is_next_to_entry && matches!(lower[..], ["time-range", ..]) {
            self.doubtful = Some(line);
        }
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
        self.is_next_to_entry = self.follows_entry;
        if self.steps > MAX_EDIT_STEPS {
            let message = format!("the edits take more than the limit of {MAX_EDIT_STEPS} steps");
            return Err(self.error(line, message).help("give the lists as they end up"));
        }
        Ok(())
    }

    /// Refuses a `time-range` that has turned out to define nothing. The end of the file shows that too.
    pub fn refuse_doubtful(&self) -> Result<(), Diagnostic> {
        self.doubtful.map_or(Ok(()), |it| Err(strays::wrapped().at(self.source.span_of(it.text))))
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

    fn malformed(&self, line: Line) -> Diagnostic {
        self.error(line, "this access list command is incomplete or not supported")
            .help("write `access-list NUMBER permit|deny ...` or `ip access-list extended NAME`")
    }
}
