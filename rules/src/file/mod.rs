//! Rule files and traces.
//!
//! [`read`] detects a file's [`Format`] and gives a [`RuleFile`]; [`write_flows`] writes any policy
//! as flows. What a reader cannot honour it refuses by line: nothing is skipped.

mod cisco;
mod classbench;
mod detect;
mod flows;
mod foreign;
mod iptables;
pub mod names;
mod routes;
mod trace;
mod value;
mod write;

use std::path::Path;
use std::sync::Arc;

use text::{Diagnostic, Source};

pub use cisco::{AccessGroup, Dialect, Interface, Router, StaticRoute};
pub use detect::Format;
pub use flows::{is_dynamic, parse_action, parse_match, parse_values, read_dynamic};
pub use iptables::Interfaces;
pub use routes::{Fate, NextHop, TableRoute, read_route_table};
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
    /// The position of the rules that stand for no entry, such as a chain's policy.
    implicit: Option<u32>,
    void: Vec<Void>,
}

/// An entry that came to no rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Void {
    /// Its position.
    pub position: u32,
    /// Its line.
    pub line: u32,
    /// The position and line of the flow that replaced it, and whether that has another action.
    /// With none, no packet gets to the entry.
    pub undone_by: Option<(u32, u32, bool)>,
}

impl List {
    fn new(id: ModuleId, name: impl Into<String>) -> List {
        let module = Module::new(id, name, Vec::new());
        List { module, positions: Vec::new(), refusal: None, implicit: None, void: Vec::new() }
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

    /// Counts the positions within this list, and no longer within its file.
    fn renumber(&mut self) {
        let mut all = self.positions.clone();
        all.extend(self.void.iter().map(|void| void.position));
        all.sort_unstable();
        let renumber = |at: &mut u32| *at = all.partition_point(|other| other <= at) as u32;
        self.positions.iter_mut().for_each(renumber);
        for void in &mut self.void {
            renumber(&mut void.position);
            void.undone_by.iter_mut().for_each(|by| renumber(&mut by.0));
        }
    }
}

/// The rules of a file: the tables of one policy, or separate access lists.
#[derive(Clone, Debug)]
pub struct RuleFile {
    source: Source,
    format: Format,
    /// Never empty. Chains have only their names here, since unfolding them all would take too long.
    lists: Vec<List>,
    /// The places of the lists that are in use, if not all are. With just one, it needs no naming.
    in_use: Option<Vec<usize>>,
    chains: Option<(Arc<iptables::Ruleset>, Interfaces)>,
    warnings: Vec<Diagnostic>,
}

/// Where each rule of a policy stands in its file or list.
#[derive(Clone, Debug)]
pub struct Positions(Vec<Numbering>);

#[derive(Clone, Debug)]
struct Numbering {
    module: ModuleId,
    positions: Vec<u32>,
    implicit: Option<u32>,
    void: Vec<Void>,
}

impl Positions {
    fn module(&self, id: ModuleId) -> Option<&Numbering> {
        self.0.iter().find(|numbering| numbering.module == id)
    }

    /// The rule's position, from 1, or 0 if there is no such rule. Comments and remarks have none.
    pub fn of(&self, rule: RuleId) -> u32 {
        let module = self.module(rule.module);
        module.and_then(|module| module.positions.get(rule.index as usize)).map_or(0, |&at| at)
    }

    /// Whether the rule stands for no entry of the file, as a chain's policy does.
    pub fn is_implicit(&self, rule: RuleId) -> bool {
        let position = self.of(rule);
        position == 0 || self.module(rule.module).is_some_and(|it| it.implicit == Some(position))
    }

    /// The entries of a module that came to no rule.
    pub fn void(&self, module: ModuleId) -> &[Void] {
        self.module(module).map_or(&[], |module| &module.void)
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
    let source = &source.without_colours();
    check_extent(source)?;
    read_detected(source, options, dialect).map_err(|it| Format::explain(source, it))
}

fn read_detected(
    source: &Source,
    options: Options,
    dialect: Option<Dialect>,
) -> Result<RuleFile, Diagnostic> {
    let format = Format::detect(source);
    let (mut warnings, mut in_use, mut chains) = (Vec::new(), None, None);
    let lists = match format {
        Format::Flows => flows::read(source, &mut warnings)?,
        Format::ClassBench => vec![classbench::read(source, options)?],
        Format::Ios => cisco::read(source, dialect, &mut warnings)?,
        Format::Routes => {
            let (lists, main) = routes::read(source, &mut warnings)?;
            in_use = main.map(|main| vec![main]);
            lists
        }
        Format::Iptables => {
            let ruleset = Arc::new(iptables::Ruleset::read(source, &mut warnings)?);
            (in_use, chains) =
                (Some(ruleset.in_use()), Some((ruleset.clone(), Interfaces::default())));
            ruleset.names().map(|name| List::new(ModuleId(0), name)).collect()
        }
    };
    let is_empty = |list: &List| list.module.rules.is_empty() && list.refusal.is_none();
    if chains.is_none() && lists.iter().all(is_empty) {
        let message = format!("{} holds no rules, so every packet is dropped", source.name());
        warnings.push(Diagnostic::warning(message).help("to let all pass, write `actions=next`"));
    }
    Ok(RuleFile { source: source.clone(), format, lists, in_use, chains, warnings })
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

    /// Says which packets use each interface that an iptables file names.
    #[must_use]
    pub fn with_interfaces(mut self, interfaces: &Interfaces) -> RuleFile {
        if let Some((ruleset, own)) = &mut self.chains {
            ruleset.check_interfaces(interfaces, &mut self.warnings);
            *own = interfaces.clone();
        }
        self
    }

    /// If both files are route tables, makes two routes' actions equal only if they have the same
    /// neighbours. The files are then for comparing, since a target may name several.
    pub fn tell_next_hops_apart(&mut self, other: &mut RuleFile) -> Result<(), Diagnostic> {
        if [self.format, other.format] == [Format::Routes; 2] {
            [self.lists, other.lists] = routes::read_for_comparison([&self.source, &other.source])?;
        }
        Ok(())
    }

    /// The whole file as a policy. A file of several access lists is refused.
    pub fn into_policy(self) -> Result<Policy, Diagnostic> {
        Ok(self.select(None)?.0)
    }

    /// One list by name, or with no name the file's only list.
    pub fn list(&self, name: Option<&str>) -> Result<Module, Diagnostic> {
        let list = &self.lists[self.find(name)?];
        Ok(self.unfold(list, name)?.map_or_else(|| list.module.clone(), |chain| chain.module))
    }

    /// The named list as a policy of one module, or with no name the whole file, and the position
    /// of each rule in that list or file.
    pub fn select(mut self, name: Option<&str>) -> Result<(Policy, Positions), Diagnostic> {
        if name.is_some() || self.format != Format::Flows {
            let list = self.lists.swap_remove(self.find(name)?);
            let mut list = self.unfold(&list, name)?.unwrap_or(list);
            if self.format == Format::Flows {
                list.renumber();
            }
            self.lists = vec![list];
        }
        let split = |List { module, positions, implicit, void, .. }| {
            (Numbering { module: module.id, positions, implicit, void }, module)
        };
        let (positions, modules) = self.lists.into_iter().map(split).unzip();
        Ok((Policy::new(modules), Positions(positions)))
    }

    /// One file for each policy that this one holds: each list that is in use, or else the whole.
    pub fn separate(mut self) -> Vec<RuleFile> {
        if self.format == Format::Flows || self.in_use.as_ref().is_some_and(Vec::is_empty) {
            return vec![self];
        }
        let (lists, in_use) = (std::mem::take(&mut self.lists), self.in_use.take());
        let is_used = |at: &usize| in_use.as_ref().is_none_or(|places| places.contains(at));
        let used = lists.into_iter().enumerate().filter(|(at, _)| is_used(at));
        used.map(|(_, list)| RuleFile { lists: vec![list], ..self.clone() }).collect()
    }

    /// The rules of a list that is a chain, which the user may have named with its table.
    fn unfold(&self, list: &List, name: Option<&str>) -> Result<Option<List>, Diagnostic> {
        let name = name.unwrap_or(&list.module.name);
        self.chains.as_ref().map(|(ruleset, interfaces)| ruleset.list(name, interfaces)).transpose()
    }

    fn find(&self, name: Option<&str>) -> Result<usize, Diagnostic> {
        const SHOWN: usize = 100;
        let file = self.source.name();
        let found = match (name, self.in_use.as_deref()) {
            (Some(name), _) => {
                let plain =
                    if self.chains.is_some() { iptables::Ruleset::plain_name(name) } else { name };
                self.list_names().position(|known| known == plain).ok_or_else(|| {
                    Diagnostic::new(format!("{file} has no list `{name}`"))
                        .suggest(name, self.list_names())
                })
            }
            (None, Some(&[only])) => Ok(only),
            (None, None) if self.lists.len() == 1 => Ok(0),
            (None, in_use) => {
                let name = |&at: &usize| self.lists[at].module.name.as_str();
                let message = match in_use.map(|places| Vec::from_iter(places.iter().map(name))) {
                    None => format!("{file} holds {} lists", self.lists.len()),
                    Some(names) if names.is_empty() => format!("{file} has no filter chain in use"),
                    Some(names) => {
                        format!("{file} has several chains in use: {}", names.join(", "))
                    }
                };
                Err(Diagnostic::new(message).help("name the one to use, as with `--list NAME`"))
            }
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
fn content_lines(source: &Source) -> impl Iterator<Item = (usize, &str)> + Clone {
    source.lines().map(|(number, line)| (number, content_of(line))).filter(|it| !it.1.is_empty())
}

fn content_of(line: &str) -> &str {
    let mut quoted = false;
    let comment = line.bytes().position(|byte| {
        quoted ^= byte == b'"';
        byte == b'#' && !quoted
    });
    line[..comment.unwrap_or(line.len())].trim()
}

/// The machine and the command, if the line is a prompt of a router or a shell, as in `r1#show ip cef`
/// and `me@host:~$ ip route`. The command must be one that prints, since others could change rules.
fn prompt(line: &str) -> Option<(&str, &str)> {
    let end = line.find(['#', '>', '$'])?;
    let (machine, command) = (&line[..end], line[end + 1..].trim());
    let is_bracketed = machine.starts_with('[') && machine.ends_with(']') && machine.contains('@');
    let is_word =
        machine.starts_with(char::is_alphabetic) && !machine.contains([' ', '\t', '=', ',']);
    let is_machine =
        (is_word && !["COMMIT", "default"].contains(&machine) && !machine.contains("::"))
            || is_bracketed
            || line.starts_with("$ ");
    let mut words = command.split_whitespace().skip_while(|&word| word == "sudo");
    let prints = match words.next().map(|program| program.rsplit('/').next().unwrap_or(program)) {
        None | Some("sh" | "sho" | "show" | "term" | "terminal" | "cat" | "exit") => true,
        Some("ip") => {
            !words.any(|it| ["add", "del", "delete", "replace", "change", "flush"].contains(&it))
        }
        Some(program) => {
            program.ends_with("-save") || words.any(|it| it == "-S" || it == "--list-rules")
        }
    };
    (is_machine && prints).then_some((machine, command))
}

/// Gives the earlier rule the higher priority, so that the order survives in any format.
fn rank_by_order(rules: &mut [Rule]) {
    for (rule, priority) in rules.iter_mut().rev().zip(1..) {
        rule.priority = crate::Priority(priority);
    }
}
