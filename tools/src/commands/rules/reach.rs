//! `detent rules reach`.

use std::path::{Path, PathBuf};

use control::Network;
use control::reach::{Question, Vocabulary};
use elements::difane::read_network;
use engine::{Diagnostic, Result};
use serde_json::json;
use std::collections::BTreeSet;
use text::Source;

use crate::commands::trace::is_network;
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    /// The network file.
    network: PathBuf,
    /// The receivers: hosts, subnets, groups, ports, switches, addresses, prefixes or `any`, with commas between them.
    #[arg(long, value_name = "NAMES", default_value = "any")]
    to: String,
    /// The senders, likewise.
    #[arg(long, value_name = "NAMES", default_value = "any")]
    from: String,
    /// Give up if one sender's answer takes more boxes than this.
    #[arg(long, value_name = "N", default_value_t = 100_000)]
    limit: usize,
    /// Print the result as JSON.
    #[arg(long)]
    json: bool,
}

/// A network, and the names in which to speak of it.
pub(super) fn read(path: &Path) -> Result<(Network, Vocabulary)> {
    let source = Source::read(path)?;
    if !is_network(path, &source) {
        return Err(Diagnostic::new(format!("{} is not a network file", source.name())).help(
            "name it in a `[[module]]` of one; `detent rules import` writes one for routers",
        ));
    }
    Ok((read_network(path)?, Vocabulary::parse(&source)?))
}

pub(super) fn warn_of_visits(networks: &[&Network]) {
    if networks.iter().any(|it| it.policy.visits()) {
        let warning = "each `visit` is taken to give its packets back as they were";
        output::diagnose(&Diagnostic::warning(warning));
    }
}

pub fn execute(args: &Args) -> Result<()> {
    let (network, vocabulary) = read(&args.network)?;
    network.warnings.iter().for_each(output::diagnose);
    warn_of_visits(&[&network]);
    let used = BTreeSet::from_iter((0..network.hosts.len()).flat_map(|it| network.subnets_of(it)));
    for id in network.subnet_ids().filter(|id| !used.contains(id)) {
        let warning =
            format!("`{}` has no port or host, so it is left out", network.subnet(id).name);
        output::diagnose(&Diagnostic::warning(warning).help("give it a `[[port]]`"));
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
