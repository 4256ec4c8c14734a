//! `detent rules convert`.

use std::sync::Arc;

use engine::{Diagnostic, Result};
use rules::file::{Positions, write_classbench, write_flows};
use rules::{Policy, RuleId};
use serde::Serialize;

use super::boxes::Described;
use super::input::Input;
use crate::output;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Flows,
    Classbench,
}

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// The format to write.
    #[arg(long, value_name = "FORMAT", default_value = "flows", conflicts_with = "json")]
    to: Format,
}

#[derive(Serialize)]
struct Report {
    rules: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    table: u8,
    rule: u32,
    line: u32,
    name: Option<String>,
    priority: u32,
    action: String,
    #[serde(flatten)]
    pattern: Described,
}

pub fn execute(args: &Args) -> Result<()> {
    let file = args.input.read(&args.input.path)?;
    let source = file.source().clone();
    let (policy, positions) = file.select(args.input.list.as_deref())?;
    match (args.to, &policy.modules[..]) {
        _ if args.input.json => output::print_json(&report(&policy, &positions)),
        (Format::Flows, _) => output::print(write_flows(&policy)),
        (Format::Classbench, [module]) => {
            output::print(write_classbench(module).map_err(|(rule, reason)| {
                let line = source.line_span(rule.line as usize);
                line.error(format!("ClassBench cannot hold this rule: {reason}"))
                    .help("use `--to flows`, which holds any rule")
            })?)
        }
        (Format::Classbench, _) => Err(Diagnostic::new("a ClassBench file holds only one table")
            .help("choose one with `--list NUMBER`")),
    }
}

fn report(policy: &Policy, positions: &Positions) -> Report {
    let rows = policy.modules.iter().flat_map(|module| {
        module.rules.iter().zip(0..).map(|(rule, index)| Row {
            table: module.id.0,
            rule: positions.of(RuleId { module: module.id, index }),
            line: rule.line,
            name: rule.name.as_ref().map(Arc::to_string),
            priority: rule.priority.0,
            action: rule.action.to_string(),
            pattern: Described::new(&rule.pattern),
        })
    });
    Report { rules: rows.collect() }
}
