//! Rule files and traces.
//!
//! [`read`] detects a file's [`Format`] and gives a [`RuleFile`]; [`write_flows`] writes any policy
//! as flows. What a reader cannot honour it refuses by line: nothing is skipped.

mod cisco;
mod classbench;
mod detect;
mod flows;
pub mod names;
mod routes;
mod trace;
mod value;
mod write;

use std::path::Path;

use text::{Diagnostic, Source};

pub use cisco::Dialect;
pub use detect::Format;
pub use flows::{is_dynamic, parse_action, parse_match, parse_values, read_dynamic};
pub use trace::{read_trace, read_trace_with};
pub use write::{write_classbench, write_flows};

use crate::{Module, ModuleId, Policy, Rule, RuleId};

/// The most rules of a file, or of a network.
pub const MAX_RULES: usize = 1 << 24;

/// Choices in reading rules and traces.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// Honour ClassBench's sixth column, whose high byte is the TCP flags.
    pub flags: bool,
}

/// One table or access list of a file.
#[derive(Clone, Debug)]
struct List {
    module: Module,
    /// The position of each rule. An entry that takes several boxes gives rules with one position.
    positions: Vec<u32>,
    /// Why the list cannot be used. The file's other lists still can.
    refusal: Option<Diagnostic>,
}

impl List {
    fn new(id: ModuleId, name: impl Into<String>) -> List {
        List { module: Module::new(id, name, Vec::new()), positions: Vec::new(), refusal: None }
    }

    /// The only list of a file, named after it.
    fn whole(source: &Source) -> List {
        let stem = Path::new(source.name()).file_stem().unwrap_or_default();
        List::new(ModuleId(0), stem.to_string_lossy())
    }

    fn push(&mut self, rule: Rule, position: usize) {
        self.module.rules.push(rule);
        self.positions.push(position as u32);
    }
}

/// The rules of a file: the tables of one policy, or separate access lists.
#[derive(Clone, Debug)]
pub struct RuleFile {
    source: Source,
    format: Format,
    /// Never empty.
    lists: Vec<List>,
    warnings: Vec<Diagnostic>,
}

/// Where each rule of a policy stands in its file or list.
#[derive(Clone, Debug)]
pub struct Positions(Vec<(ModuleId, Vec<u32>)>);

impl Positions {
    /// The rule's position, from 1, or 0 if there is no such rule. Comments and remarks have none.
    pub fn of(&self, rule: RuleId) -> u32 {
        let module = self.0.iter().find(|(id, _)| *id == rule.module);
        module.and_then(|(_, positions)| positions.get(rule.index as usize)).map_or(0, |&at| at)
    }
}

/// Reads rules in any [`Format`].
pub fn read(source: &Source) -> Result<RuleFile, Diagnostic> {
    read_with(source, Options::default())
}

/// [`read`], with options.
pub fn read_with(source: &Source, options: Options) -> Result<RuleFile, Diagnostic> {
    read_as(source, options, None)
}

/// [`read_with`], taking any Cisco-style access lists to be in this dialect, whatever the file says.
pub fn read_as(
    source: &Source,
    options: Options,
    dialect: Option<Dialect>,
) -> Result<RuleFile, Diagnostic> {
    check_extent(source)?;
    let format = Format::detect(source);
    let mut warnings = Vec::new();
    let lists = match format {
        Format::Flows => flows::read(source, &mut warnings)?,
        Format::ClassBench => vec![classbench::read(source, options)?],
        Format::Ios => cisco::read(source, dialect, &mut warnings)?,
        Format::Routes => vec![routes::read(source, &mut warnings)?],
    };
    if lists.iter().all(|list| list.module.rules.is_empty() && list.refusal.is_none()) {
        let message = format!("{} holds no rules, so every packet is dropped", source.name());
        warnings.push(Diagnostic::warning(message).help("to let all pass, write `actions=next`"));
    }
    Ok(RuleFile { source: source.clone(), format, lists, warnings })
}

impl RuleFile {
    /// The format that was detected.
    pub fn format(&self) -> Format {
        self.format
    }

    /// The text that was read, in which [`Rule::line`] counts.
    pub fn source(&self) -> &Source {
        &self.source
    }

    /// What was read in a way that its author may not expect.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// The names of the lists. A flow table's name is its number.
    pub fn list_names(&self) -> impl Iterator<Item = &str> {
        self.lists.iter().map(|list| list.module.name.as_str())
    }

    /// The whole file as a policy. A file of several access lists is refused.
    pub fn into_policy(self) -> Result<Policy, Diagnostic> {
        Ok(self.select(None)?.0)
    }

    /// One list by name, or with no name the file's only list.
    pub fn list(&self, name: Option<&str>) -> Result<Module, Diagnostic> {
        Ok(self.lists[self.find(name)?].module.clone())
    }

    /// The named list as a policy of one module, or with no name the whole file, and the position
    /// of each rule in that list or file.
    pub fn select(mut self, name: Option<&str>) -> Result<(Policy, Positions), Diagnostic> {
        if name.is_some() || self.format != Format::Flows {
            let mut list = self.lists.swap_remove(self.find(name)?);
            if self.format == Format::Flows {
                list.positions = (1..=list.positions.len() as u32).collect();
            }
            self.lists = vec![list];
        }
        let split = |list: List| ((list.module.id, list.positions), list.module);
        let (positions, modules) = self.lists.into_iter().map(split).unzip();
        Ok((Policy::new(modules), Positions(positions)))
    }

    /// One file for each policy that this one holds: each access list, or else the whole.
    pub fn separate(mut self) -> Vec<RuleFile> {
        if self.format == Format::Flows {
            return vec![self];
        }
        let lists = std::mem::take(&mut self.lists);
        lists.into_iter().map(|list| RuleFile { lists: vec![list], ..self.clone() }).collect()
    }

    fn find(&self, name: Option<&str>) -> Result<usize, Diagnostic> {
        const SHOWN: usize = 100;
        let file = self.source.name();
        let found = match name {
            Some(name) => self.list_names().position(|known| known == name).ok_or_else(|| {
                Diagnostic::new(format!("{file} has no list `{name}`"))
                    .suggest(name, self.list_names())
            }),
            None if self.lists.len() == 1 => Ok(0),
            None => Err(Diagnostic::new(format!("{file} holds {} lists", self.lists.len()))
                .help("name the one to use, as with `--list NAME`")),
        };
        let index = found.map_err(|error| {
            let names = Vec::from_iter(self.list_names().take(SHOWN)).join(", ");
            let more = if self.lists.len() > SHOWN { ", ..." } else { "" };
            error.note(format!("its lists are: {names}{more}"))
        })?;
        self.lists[index].refusal.clone().map_or(Ok(index), Err)
    }
}

/// Refuses, before any rule is made, a file with an overlong line or with too many lines.
fn check_extent(source: &Source) -> Result<(), Diagnostic> {
    source.check_lines()?;
    // No line is shorter than two bytes, so most files need no counting.
    let is_large = source.text().len() > 2 * MAX_RULES;
    match is_large.then(|| content_lines(source).nth(MAX_RULES)).flatten() {
        Some((_, line)) => Err(source
            .span_of(line)
            .error(format!("the file has more than the limit of {MAX_RULES} entries"))
            .help("divide it")),
        None => Ok(()),
    }
}

/// The numbered lines that hold more than a `#` comment, without it and trimmed.
fn content_lines(source: &Source) -> impl Iterator<Item = (usize, &str)> {
    source.lines().filter_map(|(number, line)| {
        let mut quoted = false;
        let comment = line.bytes().position(|byte| {
            quoted ^= byte == b'"';
            byte == b'#' && !quoted
        });
        let content = line[..comment.unwrap_or(line.len())].trim();
        (!content.is_empty()).then_some((number, content))
    })
}

/// Gives the earlier rule the higher priority, so that the order survives in any format.
fn rank_by_order(rules: &mut [Rule]) {
    for (rule, priority) in rules.iter_mut().rev().zip(1..) {
        rule.priority = crate::Priority(priority);
    }
}
