//! `detent rules reach`.

use std::path::PathBuf;

use control::reach::{Question, Vocabulary};
use elements::difane::read_network;
use engine::{Diagnostic, Result};
use serde_json::json;
use text::Source;

use crate::output;

#[derive(clap::Args)]
pub struct Args {
    /// The network file.
    network: PathBuf,
    /// The receivers: hosts, subnets, groups, addresses, prefixes or `any`, with commas between them.
    #[arg(long, value_name = "NAMES")]
    to: String,
    /// The senders, likewise; or ports.
    #[arg(long, value_name = "NAMES", default_value = "any")]
    from: String,
    /// Give up if one sender's answer takes more boxes than this.
    #[arg(long, value_name = "N", default_value_t = 100_000)]
    limit: usize,
    /// Print the result as JSON.
    #[arg(long)]
    json: bool,
}

pub fn execute(args: &Args) -> Result<()> {
    let network = read_network(&args.network)?;
    let vocabulary = Vocabulary::parse(&Source::read(&args.network)?)?;
    network.warnings.iter().for_each(output::diagnose);
    if network.policy.visits() {
        output::diagnose(&Diagnostic::warning(
            "each `visit` is taken to give its packets back as they were",
        ));
    }
    if !network.dynamic.is_empty() {
        output::diagnose(&Diagnostic::warning(
            "dynamic rules are left out, and may forward or drop more",
        ));
    }
    let Args { to, from, limit, .. } = args;
    let rows = Question { to, from, limit: *limit }.answer(&network, &vocabulary)?;
    if args.json {
        output::print_json(&json!({ "reachable": !rows.is_empty(), "access": rows }))
    } else if rows.is_empty() && from == "any" {
        output::print(format_args!("nothing reaches {to}\n"))
    } else if rows.is_empty() {
        output::print(format_args!("nothing from {from} reaches {to}\n"))
    } else {
        output::print(String::from_iter(rows.iter().map(|row| format!("{row}\n"))))
    }
}
