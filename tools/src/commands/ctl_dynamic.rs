//! The verbs of `detent ctl` about dynamic rules.

use std::fmt::Write;
use std::path::PathBuf;

use control::dynamic::{Decision, Overruling};
use engine::Result;
use fabric::deployment::ctl::Client;
use fabric::deployment::dynamic_rules::DynamicStatus;

use super::ctl_network::{Which, conclude};
use crate::output;

#[derive(clap::Subcommand)]
pub enum Action {
    /// Show the changes that dynamic rules have reported to a controller, and its overrulings.
    Dynamic(Which),
    /// Have a controller undo and forbid the changes of a dynamic rule.
    Overrule {
        /// The network file that the controller or the lab was started with.
        network: PathBuf,
        /// The switch.
        switch: String,
        /// The rule's name.
        rule: String,
        /// Only the changes for these values, such as in_port=2.
        values: Option<String>,
        /// Delete the rule and its descendants instead.
        #[arg(long, conflicts_with = "values")]
        delete: bool,
        /// Withdraw the rule's overrulings instead.
        #[arg(long, conflicts_with_all = ["values", "delete"])]
        lift: bool,
    },
}

fn status_text(status: &DynamicStatus) -> String {
    let mut text = String::new();
    for switch in &status.switches {
        let _ = writeln!(text, "{}, {} realisation", switch.name, switch.realisation);
        switch.reports.iter().for_each(|it| _ = writeln!(text, "  reported   {it}"));
        switch.overrulings.iter().for_each(|it| _ = writeln!(text, "  overruled  {it}"));
    }
    if text.is_empty() { "No switch has dynamic rules.\n".into() } else { text }
}

pub fn execute(action: &Action, json: bool) -> Result<()> {
    let (text, report) = match action {
        Action::Dynamic(which) => {
            let status = which.client()?.dynamic()?;
            (status_text(&status), serde_json::json!(status))
        }
        Action::Overrule { network, switch, rule, values, delete, lift } => {
            let decision = match (delete, lift) {
                (true, _) => Decision::Delete,
                (_, true) => Decision::Lift,
                _ => Decision::Forbid(values.clone().unwrap_or_default()),
            };
            let overruling = Overruling { rule: rule.clone(), decision };
            let applied = Client::of(network)?.overrule(switch, overruling.clone())?;
            return conclude(&applied, format!("{switch}: {overruling}\n"), json);
        }
    };
    if json { output::print_json(&report) } else { output::print(text) }
}
