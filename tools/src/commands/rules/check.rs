//! `detent rules check`.

use std::collections::BTreeSet;
use std::fmt::Write;

use engine::Result;
use rules::file::{Format, Positions};
use rules::space::frag;
use rules::{Field, Module, RuleId, shadow};
use serde::Serialize;

use super::counted;
use super::input::Input;
use crate::output;

/// How many of the rules that hide another are named in text.
const NAMED: usize = 8;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
}

#[derive(Default, Serialize)]
struct Report {
    rules: usize,
    shadowed: Vec<Finding>,
    undecided: Vec<Finding>,
    /// The lists that cannot be read, and so were not checked.
    refused: Vec<String>,
}

#[derive(Serialize)]
struct Finding {
    list: String,
    rule: u32,
    line: u32,
    /// The positions of the rules that hide it.
    by: BTreeSet<u32>,
    by_lines: BTreeSet<u32>,
    /// Whether one of those has another action.
    conflict: bool,
}

pub fn execute(args: &Args) -> Result<()> {
    let source = text::Source::read(&args.input.path)?;
    if rules::file::is_dynamic(&source) {
        // What such a rule hides depends on the traffic.
        let rules = rules::file::read_dynamic(&source)?.definitions().len();
        return match args.input.json {
            true => output::print_json(&Report { rules, ..Report::default() }),
            false => output::print(counted(rules, "dynamic rule", "dynamic rules") + "\n"),
        };
    }
    let (file, list) = (args.input.parse(&source)?, args.input.list.as_deref());
    let mut report = Report::default();
    // The chains of a firewall are one policy, but a router's lists have nothing to do with each other.
    let format = file.format();
    let files = if list.is_some() { vec![file] } else { file.separate() };
    let (count, mut refusals) = (files.len(), Vec::new());
    for file in files {
        let name = file.list_names().next().unwrap_or_default().to_owned();
        match file.select(list) {
            Ok((policy, positions)) => {
                policy.modules.iter().for_each(|it| report.add(it, &positions, format))
            }
            Err(error) if format == Format::Iptables => return Err(error),
            Err(error) => refusals.push((name, error)),
        }
    }
    if refusals.len() == count {
        return Err(refusals.swap_remove(0).1);
    }
    for (name, error) in refusals {
        output::diagnose(&error.into_warning().note(format!("the list `{name}` is not checked")));
        report.refused.push(name);
    }
    match args.input.json {
        true => output::print_json(&report),
        false => output::print(report.text(&args.input.path.to_string_lossy())),
    }
}

impl Report {
    /// One entry of an access list can be several rules; it is shadowed only if they all are.
    fn add(&mut self, module: &Module, positions: &Positions, format: Format) {
        let found = shadow::check(module);
        let rule = |index: u32| &module.rules[index as usize];
        let position = |index| positions.of(RuleId { module: module.id, index });
        let hidden = |&index: &u32| {
            let at = found.shadowed.binary_search_by_key(&index, |shadowed| shadowed.rule);
            Some(&found.shadowed[at.ok()?].by)
        };
        let is_entry = |&index: &u32| !positions.is_implicit(RuleId { module: module.id, index });
        let mut indices = Vec::from_iter((0..module.rules.len() as u32).filter(is_entry));
        indices.sort_by_key(|&index| position(index));
        let first = self.shadowed.len();
        for entry in indices.chunk_by(|&a, &b| position(a) == position(b)) {
            // A `permit` with ports that passes only later fragments does nothing that was meant.
            let is_later = |index| rule(index).pattern.get(Field::Frag).low >= frag::LATER.into();
            let is_meant =
                |&index: &u32| format != Format::Ios || !is_later(index) || is_later(entry[0]);
            let entry = Vec::from_iter(entry.iter().copied().filter(is_meant));
            self.rules += 1;
            let findings = if entry.iter().all(|index| hidden(index).is_some()) {
                &mut self.shadowed
            } else if entry.iter().any(|index| found.undecided.binary_search(index).is_ok()) {
                &mut self.undecided
            } else {
                continue;
            };
            let by = entry.iter().filter_map(hidden).flatten().copied();
            // Where a chain is called twice, one copy of a rule can hide another.
            let mut by = by.filter(|&other| position(other) != position(entry[0]));
            let action = rule(entry[0]).portable_action();
            findings.push(Finding {
                list: module.name.clone(),
                rule: position(entry[0]),
                line: rule(entry[0]).line,
                by: by.clone().map(position).collect(),
                by_lines: by.clone().map(|other| rule(other).line).collect(),
                conflict: by.any(|other| rule(other).portable_action() != action),
            });
        }
        for void in positions.void(module.id) {
            self.rules += 1;
            self.shadowed.push(Finding {
                list: module.name.clone(),
                rule: void.position,
                line: void.line,
                by: void.undone_by.iter().map(|by| by.0).collect(),
                by_lines: void.undone_by.iter().map(|by| by.1).collect(),
                conflict: void.undone_by.is_some_and(|by| by.2),
            });
        }
        self.shadowed[first..].sort_by_key(|finding| finding.rule);
    }

    fn text(&self, file: &str) -> String {
        let mut out = String::new();
        for Finding { rule, line, by_lines, conflict, .. } in &self.shadowed {
            if by_lines.is_empty() {
                let _ =
                    writeln!(out, "{file}:{line}: rule {rule} is shadowed: no packet gets to it");
                continue;
            }
            let mut lines = Vec::from_iter(by_lines.iter().take(NAMED).map(u32::to_string));
            lines.extend((by_lines.len() > NAMED).then(|| "...".into()));
            let noun = if by_lines.len() == 1 { "line" } else { "lines" };
            let action = if *conflict { "another action" } else { "the same action" };
            let lines = lines.join(", ");
            let _ = writeln!(
                out,
                "{file}:{line}: rule {rule} is shadowed by {noun} {lines}, with {action}"
            );
        }
        for Finding { rule, line, .. } in &self.undecided {
            let limit = shadow::MAX_STEPS;
            let _ = writeln!(
                out,
                "{file}:{line}: rule {rule} is undecided: the limit is {limit} steps"
            );
        }
        let (shadowed, rules) = (self.shadowed.len(), counted(self.rules, "rule", "rules"));
        out + &format!("{shadowed} of {rules} shadowed\n")
    }
}
