//! `detent rules diff`.

use std::path::PathBuf;

use engine::{Diagnostic, Result};
use rules::diff::{Change, TooLarge, diff};
use serde::Serialize;

use super::boxes::Described;
use super::counted;
use super::input::{Input, match_argument};
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// The rules after the change, in any format.
    new: PathBuf,
    /// The list to use from NEW, if it is not the one that `--list` names.
    #[arg(long, value_name = "NAME")]
    new_list: Option<String>,
    /// Compare only these packets, as in `tcp,nw_dst=10.0.0.0/8`.
    #[arg(long, value_name = "MATCH", default_value = "any")]
    within: String,
    /// Give up if the difference takes more boxes than this.
    #[arg(long, value_name = "N", default_value_t = 100_000)]
    limit: usize,
}

#[derive(Serialize)]
struct Report {
    equivalent: bool,
    changes: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    before: String,
    after: String,
    #[serde(flatten)]
    packets: Described,
}

fn line(change: &Change) -> String {
    format!("{}: {} -> {}", change.packets, change.before, change.after)
}

pub fn execute(args: &Args) -> Result<()> {
    let within = match_argument("--within", &args.within)?;
    let (old, _) = args.input.policy()?;
    let file = args.input.read(&args.new)?;
    // So that a list can be compared with its own conversion, which has no other list.
    let shared = args.input.list.as_deref().filter(|_| file.list_names().count() > 1);
    let (new, _) = file.select(args.new_list.as_deref().or(shared))?;

    let changes = diff(&old, &new, &within, args.limit).map_err(|error| {
        let report =
            Diagnostic::new(error.to_string()).help("compare fewer packets with `--within`");
        match error {
            TooLarge::Boxes { example: Some(change), .. } => {
                report.note(format!("one of them is {}", line(&change))).help("or raise `--limit`")
            }
            _ => report,
        }
    })?;
    if args.input.json {
        let rows = changes.iter().map(|change| Row {
            before: change.before.to_string(),
            after: change.after.to_string(),
            packets: Described::new(&change.packets),
        });
        return output::print_json(&Report {
            equivalent: changes.is_empty(),
            changes: rows.collect(),
        });
    }
    let summary = match changes.len() {
        0 => "no packet's fate changes\n".into(),
        count => format!("packets change fate in {}\n", counted(count, "box", "boxes")),
    };
    output::print(
        changes.iter().map(|change| line(change) + "\n").chain([summary]).collect::<String>(),
    )
}
