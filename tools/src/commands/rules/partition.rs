//! `detent rules partition`.

use std::fmt;

use clap::builder::RangedU64ValueParser;
use engine::{Diagnostic, Result};
use rules::partition::{self, MAX_PARTS};
use serde::Serialize;

use super::boxes::{self, Pairs};
use super::counted;
use super::input::Input;
use crate::output;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("size").required(true))]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// Make exactly this many parts.
    #[arg(long, value_name = "M", group = "size")]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=MAX_PARTS as u64))]
    parts: Option<usize>,
    /// Make as few parts as hold at most this many rules each.
    #[arg(long, value_name = "N", group = "size")]
    capacity: Option<usize>,
}

#[derive(Serialize)]
struct Report {
    rules: usize,
    total: usize,
    growth: f64,
    largest: usize,
    ternary_entries: u64,
    parts: Vec<Part>,
}

#[derive(Serialize)]
struct Part {
    rules: usize,
    unreachable: usize,
    ternary_entries: u64,
    regions: [Pairs; 1],
    r#match: String,
}

pub fn execute(args: &Args) -> Result<()> {
    let (policy, _) = args.input.policy()?;
    let partition = match args.capacity {
        None => partition::into_parts(&policy, args.parts.unwrap_or(1)),
        Some(capacity) => partition::to_capacity(&policy, capacity).map_err(|error| {
            Diagnostic::new(error.to_string()).help(format!("use `--capacity {}`", error.least))
        })?,
    };
    let parts = Vec::from_iter(partition.parts.iter().map(|part| Part {
        rules: part.rules.len(),
        unreachable: part.met - part.rules.len(),
        ternary_entries: part.ternary_entries(&policy),
        regions: [boxes::ranges(&part.region)],
        r#match: part.region.to_string(),
    }));
    let (rules, total) = (policy.rule_count(), partition.total());
    let report = Report {
        rules,
        total,
        growth: if rules == 0 { 1.0 } else { total as f64 / rules as f64 },
        largest: partition.largest(),
        ternary_entries: parts.iter().map(|part| part.ternary_entries).fold(0, u64::saturating_add),
        parts,
    };
    if args.input.json { output::print_json(&report) } else { output::print(report) }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "part     rules    ternary  region")?;
        for (part, number) in self.parts.iter().zip(1..) {
            let Part { rules, ternary_entries, r#match: region, .. } = part;
            writeln!(f, "{number:>4} {rules:>9} {ternary_entries:>10}  {region}")?;
        }
        let Report { total, growth, largest, ternary_entries, .. } = self;
        writeln!(
            f,
            "{} in {}: {total} entries (x{growth:.2}), at most {largest} in a part; \
             {ternary_entries} without ranges",
            counted(self.rules, "rule", "rules"),
            counted(self.parts.len(), "part", "parts"),
        )
    }
}
