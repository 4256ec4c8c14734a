//! The modules that come from rule files, and what a network file adds to their rules.

use std::collections::hash_map::Entry;

use rules::access::{ELSEWHERE, Family};
use rules::action::{Operation, Program};
use rules::file::{Format, RuleFile};
use rules::{Action, Match, Module, Priority, Rule};
use rustc_hash::FxHashMap;
use text::{Diagnostic, Source};

use super::schema::{self, Otherwise, Text, at};
use super::treatments::log;
use super::{bindings, interfaces};
use crate::network::adapt_access_list;

type Result<T> = std::result::Result<T, Diagnostic>;

/// Reads the files that modules name. A router's configuration is read once, however many of its lists are used.
pub(super) struct RuleFiles<'a> {
    source: &'a Source,
    read: &'a dyn Fn(&str) -> Result<Source>,
    configurations: FxHashMap<String, (Source, RuleFile)>,
}

impl<'a> RuleFiles<'a> {
    pub fn new(source: &'a Source, read: &'a dyn Fn(&str) -> Result<Source>) -> Self {
        Self { source, read, configurations: FxHashMap::default() }
    }

    /// The modules of an entry, with the format and the text of their file.
    pub fn load(
        &mut self,
        entry: &schema::Module,
        path: &Text,
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<(Vec<Module>, Format, Source)> {
        let (source, list) = (self.source, entry.list.as_ref().map(|it| it.get_ref().as_str()));
        let located = |error: Diagnostic| match error.span() {
            Some(_) => error,
            None => error
                .at(at(source, entry.list.as_ref().unwrap_or(&entry.name)))
                .help("in a network file, that is `list = \"NAME\"`"),
        };
        let (text, file) = match self.configurations.entry(path.get_ref().clone()) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(place) => {
                let text = (self.read)(path.get_ref()).map_err(|error| {
                    error.at(at(source, path)).help("paths are relative to the network file")
                })?;
                let file = interfaces::apply(source, entry, rules::file::read(&text)?)?;
                warnings.extend_from_slice(file.warnings());
                let format = file.format();
                if format != Format::Ios {
                    return Ok((file.select(list).map_err(located)?.0.modules, format, text));
                }
                place.insert((text, file))
            }
        };
        interfaces::refuse(source, entry)?;
        Ok((vec![file.list(list).map_err(located)?], Format::Ios, text.clone()))
    }
}

/// Adds the rules that an entry's other keys ask for. `family` is its `ip_version`.
pub(super) fn complete(
    module: &mut Module,
    format: Format,
    entry: &schema::Module,
    family: Option<Family>,
    is_bound: bool,
) {
    let allows = matches!(entry.otherwise, Some(Otherwise::Allow));
    adapt_access_list(module, format);
    // Where a list holds, no packet may get on to the rules of other places. And only a rule can log.
    if entry.otherwise.is_some() || is_bound || entry.log_denies {
        let action = if allows { Action::Next } else { Action::Drop };
        module.rules.push(Rule::new(Match::any(), Priority(0), action));
    }
    if entry.log_denies {
        log_denies(module);
    }
    let top = module.rules.iter().map(|rule| rule.priority.0).max().unwrap_or(0).saturating_add(1);
    module.rules.extend(family.into_iter().flat_map(bindings::other_than).map(|others| Rule {
        name: Some(ELSEWHERE.into()),
        ..Rule::new(others, Priority(top), Action::Next)
    }));
}

/// Has each rule of a file that drops or rejects log first, unless it does already.
fn log_denies(module: &mut Module) {
    for rule in module
        .rules
        .iter_mut()
        .filter(|it| matches!(it.action.end(), Action::Drop | Action::Reject))
    {
        if !rule.action.program().iter().any(|it| matches!(it, Operation::Log(_))) {
            // Lines move, and a rule whose action changes loses its counter.
            let label = rule
                .name
                .as_deref()
                .map_or_else(|| format!("denied by {}", module.name), Into::into);
            rule.action = Action::list(Program::from_iter([log(&label)]), rule.action.clone());
        }
    }
}
