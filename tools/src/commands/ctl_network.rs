//! The verbs of `detent ctl` that speak to a network's controller.

use std::fmt::Write;
use std::path::PathBuf;
use std::time::Instant;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use control::Preview;
use control::update::Mode;
use engine::{Diagnostic, Result};
use fabric::deployment::ctl::{Applied, Client, Counters, Status};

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
        #[arg(long, conflicts_with = "update")]
        urgent: bool,
        /// How the change reaches the switches [default: the file's `update`, or routine].
        #[arg(long, value_name = "MODE", value_parser = modes(), ignore_case = true)]
        update: Option<Mode>,
        /// Change nothing, but show the affected packets and the sizes of the tables.
        #[arg(long)]
        dry_run: bool,
    },
    /// Show a controller's switches and hosts.
    Status(Which),
    /// Show what each rule has matched, summed over a controller's switches.
    Counters(Which),
}

fn modes() -> impl TypedValueParser<Value = Mode> {
    let value = |mode: Mode| {
        let value = PossibleValue::new(mode.name());
        match mode {
            Mode::Routine => value.help("Stale cache rules age out"),
            Mode::Urgent => value.alias("naive").help("Stale cache rules go at once"),
            Mode::Safe => value.help(
                "Each packet meets the old rules or the new; the controller holds those affected",
            ),
            Mode::Compact => value.help("As safe, with no extra rules but more packets held"),
            Mode::Authority => {
                value.help("As safe, but affected packets go to their authority and none is held")
            }
        }
    };
    PossibleValuesParser::new(Mode::ALL.map(value))
        .map(|name| Mode::named(&name).unwrap_or_default())
}

fn applied_text(applied: &Applied) -> String {
    let mut text = format!("applied as version {}\n", applied.version);
    if let Some(cost) = &applied.cost {
        let _ = writeln!(
            text,
            "{} update in {:.3} s: {} switches diverted; the controller took {} packets, and held at most {}",
            applied.update, cost.seconds, cost.diverting, cost.diverted, cost.peak_held
        );
    }
    text
}

fn preview_text(preview: &Preview) -> String {
    const SHOWN: usize = 50;
    let mut text = format!("{} update, dry run: nothing was changed\n\n", preview.update);
    text += match (preview.affected.is_empty(), preview.exact) {
        (true, _) => "No packet is affected.\n",
        (false, true) => "Affected packets:\n",
        (false, false) => {
            "The exact difference is too large, or depends on a visit or an inner tag.\n\
             The affected packets are among:\n"
        }
    };
    for it in preview.affected.iter().take(SHOWN) {
        let _ = writeln!(text, "  {}: {}  {} -> {}", it.module, it.packets, it.before, it.after);
    }
    if preview.affected.len() > SHOWN {
        let _ = writeln!(text, "  and {} more, which --json lists", preview.affected.len() - SHOWN);
    }
    let names = preview.switches.iter().map(|it| it.name.chars().count());
    let width = names.fold("SWITCH".len(), usize::max);
    let heading = "FROM HOSTS  IN RANGES  DIVERTS  RULES NOW      PEAK     AFTER";
    let _ = writeln!(text, "\n{:width$}  {heading}", "SWITCH");
    for it in &preview.switches {
        let diverts = if it.diverts { "yes" } else { "no" };
        let _ = writeln!(
            text,
            "{:width$}  {:10}  {:9}  {diverts:7}  {:9}  {:8}  {:8}",
            it.name, it.from_hosts, it.in_ranges, it.before, it.peak, it.after
        );
    }
    text
}

fn status_text(status: &Status) -> String {
    let mut text = format!(
        "{}: version {}, {} rules, {}\ncontroller {} at {}{}\n",
        status.network,
        status.version,
        status.rules,
        if status.settled { "settled" } else { "changing" },
        status.pid,
        status.address,
        status.term.map(|term| format!(", the leader in term {term}")).unwrap_or_default()
    );
    if let Some(epoch) = status.epoch {
        let _ = writeln!(text, "an update is in epoch {epoch}, with {} packets held", status.held);
    }
    status.activity.iter().for_each(|activity| _ = writeln!(text, "it is {activity}"));
    status.problems.iter().for_each(|problem| _ = writeln!(text, "problem: {problem}"));
    let names =
        status.switches.iter().map(|it| &it.name).chain(status.hosts.iter().map(|it| &it.name));
    let width = names.map(|name| name.chars().count()).fold("SWITCH".len(), usize::max);
    let is_limited = status.switches.iter().any(|it| it.capacity.is_some());
    let last = if is_limited { "  CAPACITY" } else { "" };
    let heading = "STATE      GENERATION  RANGES     RULES       DROPPED      BY PORTS";
    let _ = writeln!(text, "\n{:width$}  {heading}{last}", "SWITCH");
    for it in &status.switches {
        let (name, state) = (&it.name, &it.state);
        let capacity = it.capacity.map(|rules| format!("  {rules:8}")).unwrap_or_default();
        let _ = writeln!(
            text,
            "{name:width$}  {state:9}  {:10}  {:6}  {:8}  {:12}  {:12}{capacity}",
            it.generation, it.ranges, it.rules, it.drops.dropped, it.drops.dropped_by_ports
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

fn warn_of(unreached: &[String], consequence: &str) {
    if !unreached.is_empty() {
        eprintln!("warning: could not reach {}; {consequence}", unreached.join(", "));
    }
}

/// Prints the report of a change, and fails if a switch that was connected lacks it.
pub fn conclude(applied: &Applied, text: String, json: bool) -> Result<()> {
    let absent = applied.unreached.iter().filter(|name| !applied.failed.contains(name));
    warn_of(&Vec::from_iter(absent.cloned()), "each gets the change when it connects");
    let failure = (!applied.failed.is_empty()).then(|| {
        let (version, names) = (applied.version, applied.failed.join(", "));
        Diagnostic::new(format!("version {version} has not reached {names}"))
            .note(
                "each was connected, and has not confirmed it: it may still be using the old rules",
            )
            .help("the controller keeps trying; see its log, and `detent ctl status`")
    });
    let mut report = serde_json::json!(applied);
    match &failure {
        Some(error) => report["error"] = error.message().into(),
        None if !json => return output::print(text),
        None => {}
    }
    json.then(|| output::print_json(&report)).transpose()?;
    failure.map_or(Ok(()), Err)
}

pub fn execute(action: &Action, json: bool) -> Result<()> {
    let (text, report) = match action {
        Action::Apply { which, urgent, update, dry_run: true } => {
            let preview = which.client()?.preview(update.or(urgent.then_some(Mode::Urgent)))?;
            preview.warnings.iter().for_each(|warning| eprintln!("{warning}"));
            (preview_text(&preview), serde_json::json!(preview))
        }
        Action::Apply { which, urgent, update, .. } => {
            let (mode, start) = (update.or(urgent.then_some(Mode::Urgent)), Instant::now());
            let applied = which.client()?.apply_showing(mode, |news| {
                output::log(format_args!("{:5.1} s  {news}", start.elapsed().as_secs_f64()))
            })?;
            if let Some(cost) = applied.cost.as_ref().filter(|cost| cost.dropped > 0) {
                eprintln!(
                    "warning: {} packets found the buffer full; raise `update_buffer`",
                    cost.dropped
                );
            }
            applied.warnings.iter().for_each(|warning| eprintln!("{warning}"));
            return conclude(&applied, applied_text(&applied), json);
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
