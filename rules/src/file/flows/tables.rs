//! What the lines of a flow file do to its tables, in order, as with `ovs-ofctl add-flows`.

use std::collections::BTreeMap;
use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};
use text::{Diagnostic, Source};

use crate::file::{List, Void};
use crate::{ModuleId, Rule};

/// The most flows that a file's `modify`, `delete` and `check_overlap` lines may look at, in all.
const MAX_COMPARISONS: usize = 50_000_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Command {
    Add { checks_overlap: bool },
    Modify { is_strict: bool },
    Delete { is_strict: bool },
}

impl Command {
    pub const ADD: Command = Command::Add { checks_overlap: false };

    /// The command that a line's first word names.
    pub fn named(word: &str) -> Option<Command> {
        Some(match word {
            "add" => Command::ADD,
            "modify" | "modify_strict" => Command::Modify { is_strict: word != "modify" },
            "delete" | "delete_strict" => Command::Delete { is_strict: word != "delete" },
            _ => return None,
        })
    }
}

/// One line.
pub struct Flow {
    pub command: Command,
    pub table: Option<ModuleId>,
    pub rule: Rule,
    /// Whether it has actions, but none that ends it.
    pub is_unended: bool,
}

struct Table {
    list: List,
    /// Whether each rule has been deleted since.
    is_deleted: Vec<bool>,
    /// The index of each rule, under the hash of its priority and match, or the next free number.
    places: FxHashMap<u64, u32>,
}

#[derive(Default)]
pub struct Tables {
    tables: BTreeMap<ModuleId, Table>,
    comparisons: usize,
    /// The lines of each flow that replaced another, and of that one.
    replacements: Vec<[u32; 2]>,
}

fn is_same(one: &Rule, other: &Rule) -> bool {
    one.priority == other.priority && one.pattern == other.pattern
}

impl Table {
    /// Adds a rule, in the place of one with its priority and match, whose line it gives.
    fn add(&mut self, rule: Rule, position: usize) -> Option<u32> {
        let (list, mut hash) =
            (&mut self.list, FxBuildHasher.hash_one((rule.priority, &rule.pattern)));
        let end = list.positions.len();
        loop {
            let index = *self.places.entry(hash).or_insert(end as u32) as usize;
            if index == end {
                list.push(rule, position);
                self.is_deleted.push(false);
                return None;
            }
            if is_same(&list.module.rules[index], &rule) {
                let old = std::mem::replace(&mut list.module.rules[index], rule);
                let old_position = std::mem::replace(&mut list.positions[index], position as u32);
                if std::mem::take(&mut self.is_deleted[index]) {
                    return None;
                }
                let new = &list.module.rules[index];
                let undone_by = Some((position as u32, new.line, new.action != old.action));
                list.void.push(Void { position: old_position, line: old.line, undone_by });
                return Some(old.line);
            }
            hash = hash.wrapping_add(1);
        }
    }

    fn live(&mut self) -> impl Iterator<Item = (&mut Rule, &mut bool)> {
        self.list.module.rules.iter_mut().zip(&mut self.is_deleted).filter(|(_, it)| !**it)
    }

    fn finish(self) -> List {
        let (mut list, is_deleted) = (self.list, &self.is_deleted);
        if is_deleted.contains(&true) {
            let (mut rules, mut positions) = (is_deleted.iter(), is_deleted.iter());
            list.module.rules.retain(|_| rules.next() == Some(&false));
            list.positions.retain(|_| positions.next() == Some(&false));
        }
        list
    }
}

impl Tables {
    /// Carries out a line. The error has no location.
    pub fn apply(&mut self, flow: Flow, position: usize) -> Result<(), Diagnostic> {
        let Flow { command, table, rule, .. } = flow;
        let id = table.unwrap_or_default();
        if command != Command::ADD {
            self.search(command, table, &rule)?;
        }
        if matches!(command, Command::Add { .. }) {
            let table = self.tables.entry(id).or_insert_with(|| Table {
                list: List::new(id, id.to_string()),
                is_deleted: Vec::new(),
                places: FxHashMap::default(),
            });
            let line = rule.line;
            self.replacements.extend(table.add(rule, position).map(|old| [line, old]));
        }
        Ok(())
    }

    /// Does what a command does to the flows that are there.
    fn search(
        &mut self,
        command: Command,
        named: Option<ModuleId>,
        given: &Rule,
    ) -> Result<(), Diagnostic> {
        let is_add = matches!(command, Command::Add { .. });
        let named = named.or(is_add.then(ModuleId::default));
        let mut has_found = false;
        for (&id, table) in
            self.tables.iter_mut().filter(|(id, _)| named.is_none_or(|it| it == **id))
        {
            self.comparisons += table.is_deleted.len();
            if self.comparisons > MAX_COMPARISONS {
                let message = format!(
                    "searching for flows takes more than the limit of {MAX_COMPARISONS} steps"
                );
                return Err(
                    Diagnostic::new(message).help("give the output of `ovs-ofctl dump-flows`")
                );
            }
            let is_meant = |rule: &Rule| match command {
                Command::Add { .. } => {
                    rule.priority == given.priority
                        && rule.pattern != given.pattern
                        && rule.pattern.intersects(&given.pattern)
                }
                Command::Modify { is_strict: true } | Command::Delete { is_strict: true } => {
                    is_same(rule, given)
                }
                _ => given.pattern.contains(&rule.pattern),
            };
            for (rule, is_deleted) in table.live().filter(|(rule, _)| is_meant(rule)) {
                has_found = true;
                match command {
                    Command::Add { .. } => {
                        let message = format!(
                            "the flow overlaps that of line {}, at the same priority",
                            rule.line
                        );
                        return Err(Diagnostic::new(message)
                            .help("change a priority, or remove `check_overlap`"));
                    }
                    // Here, and where it finds nothing, the versions of OpenFlow differ.
                    Command::Modify { .. } if named.is_none() && id != ModuleId(0) => {
                        return Err(Diagnostic::new(format!(
                            "this may or may not modify table {id}"
                        ))
                        .help("name the table, with `table=N`"));
                    }
                    Command::Modify { .. } => rule.action = given.action.clone(),
                    Command::Delete { .. } => *is_deleted = true,
                }
            }
        }
        match command {
            Command::Modify { .. } if !has_found => {
                Err(Diagnostic::new("there is no such flow to modify")
                    .help("use `add`, or remove the line"))
            }
            _ => Ok(()),
        }
    }

    /// A table whose flows were all deleted stays, and drops everything.
    pub fn finish(self, source: &Source, warnings: &mut Vec<Diagnostic>) -> Vec<List> {
        warnings.extend(self.replacements.first().map(|&[line, old]| {
            let message = format!("this flow replaces that of line {old}, which has the same table, priority and match");
            Diagnostic::warning(message)
                .at(source.line_span(line as usize))
                .note(format!("flows replaced in this file: {}", self.replacements.len()))
                .help("remove one, or give it another priority")
        }));
        if self.tables.is_empty() {
            return vec![List::new(ModuleId(0), "0")];
        }
        self.tables.into_values().map(Table::finish).collect()
    }
}
