//! Flow files: the syntax of `ovs-ofctl add-flows` and `dump-flows`, with ranges, names and 32-bit
//! priorities.

mod action;
mod dynamic;
mod fields;
mod meters;
mod operation;
mod pattern;
mod set_field;
mod tables;

use std::sync::Arc;

use text::{Diagnostic, Source};

pub use action::parse_action;
pub use dynamic::{is_dynamic, parse_values, read_dynamic};
use meters::Meters;
use operation::Scope;
use pattern::Builder;
use tables::{Command, Flow, Tables};

use super::{List, content_lines, value};
use crate::{Action, Match, ModuleId, Priority, Rule};

/// Words of a dump or a flow that have no bearing on what it matches or does.
const BOOKKEEPING: [&str; 15] = [
    "add",
    "cookie",
    "duration",
    "n_packets",
    "n_bytes",
    "n_offload_packets",
    "n_offload_bytes",
    "idle_age",
    "hard_age",
    "importance",
    "send_flow_rem",
    "check_overlap",
    "reset_counts",
    "no_packet_counts",
    "no_byte_counts",
];

/// How many further kinds of error the first one's notes name.
const FURTHER_ERRORS: usize = 12;
/// After this many bad lines the file is hardly a flow file.
const MAX_BAD_LINES: usize = 1000;

fn is_dump_heading(line: &str) -> bool {
    let first = line.split_whitespace().next().unwrap_or_default();
    ["OFPST_FLOW", "NXST_FLOW", "OFPST_METER_CONFIG"]
        .iter()
        .any(|heading| first.eq_ignore_ascii_case(heading) && !line.contains("actions="))
}

/// Whether the line is a flow, a meter, or the heading of a dump.
pub fn recognises(line: &str) -> bool {
    let line = line.to_ascii_lowercase();
    is_dump_heading(&line)
        || line.starts_with("meter=")
        || ["actions=", "action=", "priority="].iter().any(|w| line.contains(w))
}

/// The numbered lines that should be flows.
fn flow_lines(source: &Source) -> impl Iterator<Item = (usize, &str)> {
    content_lines(source).filter(|(_, line)| !is_dump_heading(line) && !meters::is_definition(line))
}

pub fn read(source: &Source, warnings: &mut Vec<Diagnostic>) -> Result<Vec<List>, Diagnostic> {
    let meters = Meters::read(source)?;
    let mut unended = None;
    let mut tables = Tables::default();
    let mut errors = Vec::new();
    for (index, (number, line)) in flow_lines(source).enumerate() {
        let applied = flow(source, line, &meters).and_then(|mut flow| {
            unended = unended.or(flow.is_unended.then_some(line));
            flow.rule.line = number as u32;
            tables.apply(flow, index + 1)
        });
        match applied {
            Ok(()) => {}
            Err(_) if errors.len() == MAX_BAD_LINES => break,
            Err(error) => errors.push((number, error.at(source.span_of(line)))),
        }
    }
    if let Some((_, first)) = errors.first() {
        let mut seen = vec![first.message()];
        let mut report = first.clone();
        for (number, error) in &errors {
            if seen.len() <= FURTHER_ERRORS && !seen.contains(&error.message()) {
                seen.push(error.message());
                report = report.note(format!("also line {number}: {}", error.message()));
            }
        }
        return Err(report);
    }
    warnings.extend(unended.map(|line| {
        Diagnostic::warning("no action ends this rule, so it drops its packets")
            .at(source.span_of(line))
            .help("end it with `next` to let them go on, or with `drop`")
    }));
    Ok(tables.finish(source, warnings))
}

/// The words between commas and blanks. Those within quotes or parentheses do not separate.
fn terms(text: &str) -> impl Iterator<Item = &str> {
    let (mut depth, mut quoted) = (0u32, false);
    let separates = move |c: char| {
        match c {
            '"' => quoted = !quoted,
            '(' if !quoted => depth += 1,
            ')' if !quoted => depth = depth.saturating_sub(1),
            _ => {}
        }
        (c == ',' || c.is_whitespace()) && depth == 0 && !quoted
    };
    text.split(separates).filter(|term| !term.is_empty())
}

/// The name, in lower case, and the value of `NAME=VALUE`, `NAME:VALUE`, `NAME(VALUE)` or `NAME`.
fn name_and_value(term: &str) -> (String, &str) {
    let (name, rest) = term.split_at(term.find(['=', ':', '(']).unwrap_or(term.len()));
    let value = match rest.strip_prefix('(') {
        Some(inside) => inside.strip_suffix(')').unwrap_or(rest),
        None => rest.get(1..).unwrap_or_default(),
    };
    let unquoted = value.strip_prefix('"').and_then(|value| value.strip_suffix('"'));
    (name.to_ascii_lowercase(), unquoted.unwrap_or(value))
}

fn flow(source: &Source, line: &str, meters: &Meters) -> Result<Flow, Diagnostic> {
    let mut builder = Builder::default();
    let (mut table, mut priority, mut rule_name) = (None, None, None::<Arc<str>>);
    let mut terms = terms(line).peekable();
    let named = terms.peek().and_then(|word| Command::named(word));
    let mut command = named.unwrap_or(Command::ADD);
    let ranked =
        |priority: Option<u128>| priority.map_or(Priority::DEFAULT, |p| Priority(p as u32));
    for term in terms.skip(named.is_some().into()) {
        let (name, text) = name_and_value(term);
        let once = |slot: &mut Option<u128>, max: u32| match slot.replace(value::number(
            text,
            &name,
            max.into(),
        )?) {
            Some(_) => Err(Diagnostic::new(format!("`{name}` is given twice"))
                .help("remove one, or start a new line for the second flow")),
            None => Ok(()),
        };
        let outcome = match name.as_str() {
            "actions" | "action" if matches!(command, Command::Delete { .. }) => {
                Err(Diagnostic::new("a `delete` has no actions").help("remove them"))
            }
            "cookie" if !matches!(command, Command::Add { .. }) => {
                Err(Diagnostic::new("flows cannot be chosen by their cookie")
                    .help("give their match"))
            }
            "check_overlap" if command == Command::ADD => {
                command = Command::Add { checks_overlap: true };
                Ok(())
            }
            "actions" | "action" => {
                let start = term.as_ptr().addr() - line.as_ptr().addr() + name.len();
                let Some(actions) = line[start..].strip_prefix(['=', ':']) else { break };
                let named = table.map(|id| ModuleId(id as u8));
                let table = named.unwrap_or_default();
                let pattern = builder.finish()?;
                let scope = Scope { meters, pattern: &pattern, name: rule_name.as_deref() };
                let list = action::parse(actions, &scope, |term| Some(source.span_of(term)))?;
                let is_unended = list.is_unended();
                let action = list.finish();
                if matches!(action.end(), Action::Goto(target) if *target <= table) {
                    let error = source.span_of(actions).error("`goto_table` can only go forward");
                    return Err(error.help(format!("name a table after this one, {table}")));
                }
                let rule = Rule { name: rule_name, ..Rule::new(pattern, ranked(priority), action) };
                return Ok(Flow { command, table: named, rule, is_unended });
            }
            "table" => once(&mut table, u8::MAX.into()),
            "priority" => once(&mut priority, u32::MAX),
            "name" => {
                rule_name = Some(text.into());
                Ok(())
            }
            "idle_timeout" | "hard_timeout" if text != "0" => {
                Err(Diagnostic::new(format!("`{name}` is not supported"))
                    .help("remove it: the rules of a policy do not expire"))
            }
            "idle_timeout" | "hard_timeout" => Ok(()),
            name if dynamic::WORDS.contains(&name) => {
                Err(Diagnostic::new(format!("`{name}` is for dynamic rules, not for a policy"))
                    .help("name this file in a network's `[[dynamic]]`, or in `TCAM(DYNAMIC ...)`"))
            }
            name if BOOKKEEPING.contains(&name) => Ok(()),
            name => builder.add(name, text),
        };
        outcome.map_err(|error| error.at(source.span_of(term)))?;
    }
    if matches!(command, Command::Delete { .. }) {
        let rule = Rule::new(builder.finish()?, ranked(priority), Action::Drop);
        return Ok(Flow {
            command,
            table: table.map(|id| ModuleId(id as u8)),
            rule,
            is_unended: false,
        });
    }
    Err(Diagnostic::new("the flow has no `actions=`")
        .help("end it with `actions=next` or `actions=drop`"))
}

/// Reads the match part of a flow, such as `tcp,nw_dst=10.0.0.0/8`. The error has no location.
pub fn parse_match(text: &str) -> Result<Match, Diagnostic> {
    let mut builder = Builder::default();
    for (name, value) in terms(text).map(name_and_value) {
        builder.add(&name, value)?;
    }
    builder.finish()
}
