//! The verbs of `detent ctl` that speak to a network's controller.

use std::fmt::Write;
use std::path::PathBuf;

use engine::Result;
use fabric::deployment::ctl::{Client, Counters, Status};

use crate::output;

#[derive(clap::Args)]
pub struct Which {
    /// The network file that the controller or the lab was started with. It may be left out if only
    /// one is running.
    network: Option<PathBuf>,
}

impl Which {
    pub fn client(&self) -> Result<Client> {
        self.network.as_deref().map_or_else(Client::only, Client::of)
    }
}

#[derive(clap::Subcommand)]
pub enum Action {
    /// Have a controller read its network file again, and change the live network.
    Apply {
        #[command(flatten)]
        which: Which,
        /// Withdraw stale cache rules at once, not at their maximum age.
        #[arg(long)]
        urgent: bool,
    },
    /// Show a controller's switches and hosts.
    Status(Which),
    /// Show what each rule has matched, summed over a controller's switches.
    Counters(Which),
}

fn status_text(status: &Status) -> String {
    let mut text = format!(
        "{}: version {}, {} rules, {}\ncontroller {} at {}\n",
        status.network,
        status.version,
        status.rules,
        if status.settled { "settled" } else { "changing" },
        status.pid,
        status.address
    );
    let names =
        status.switches.iter().map(|it| &it.name).chain(status.hosts.iter().map(|it| &it.name));
    let width = names.map(|name| name.chars().count()).fold("SWITCH".len(), usize::max);
    let _ = writeln!(text, "\n{:width$}  STATE      GENERATION  RANGES     RULES", "SWITCH");
    for it in &status.switches {
        let (name, state) = (&it.name, &it.state);
        let _ = writeln!(
            text,
            "{name:width$}  {state:9}  {:10}  {:6}  {:8}",
            it.generation, it.ranges, it.rules
        );
    }
    let _ = writeln!(text, "\n{:width$}  {:width$}  PORT  SEEN", "HOST", "SWITCH");
    for it in &status.hosts {
        let seen = if it.seen { "yes" } else { "no" };
        let note = if it.impostors > 0 { " (its address is used elsewhere too)" } else { "" };
        let _ =
            writeln!(text, "{:width$}  {:width$}  {:4}  {seen}{note}", it.name, it.switch, it.port);
    }
    text
}

fn counters_text(counters: &Counters) -> String {
    let mut text = format!("{:>12} {:>15}  RULE\n", "PACKETS", "BYTES");
    for it in &counters.rules {
        let line = if it.line > 0 { format!(":{}", it.line) } else { String::new() };
        let _ =
            writeln!(text, "{:12} {:15}  {}{line} {}", it.packets, it.bytes, it.module, it.rule);
    }
    text
}

pub fn warn_of(unreached: &[String], consequence: &str) {
    if !unreached.is_empty() {
        eprintln!("warning: could not reach {}; {consequence}", unreached.join(", "));
    }
}

pub fn execute(action: &Action, json: bool) -> Result<()> {
    let (text, report) = match action {
        Action::Apply { which, urgent } => {
            let applied = which.client()?.apply(*urgent)?;
            applied.warnings.iter().for_each(|warning| eprintln!("{warning}"));
            warn_of(&applied.unreached, "each gets the change when it connects");
            (format!("applied as version {}\n", applied.version), serde_json::json!(applied))
        }
        Action::Status(which) => {
            let status = which.client()?.status()?;
            (status_text(&status), serde_json::json!(status))
        }
        Action::Counters(which) => {
            let counters = which.client()?.counters()?;
            warn_of(&counters.unreached, "the share of each is as it was last read");
            (counters_text(&counters), serde_json::json!(counters))
        }
    };
    if json { output::print_json(&report) } else { output::print(text) }
}
