//! The verbs of `detent ctl` that speak to a network's controller.

use std::fmt::Write;
use std::path::PathBuf;
use std::time::Instant;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use control::Preview;
use control::update::Mode;
use engine::{Diagnostic, Result};
use fabric::deployment::ctl::{Applied, Client, Counters};
use fabric::lab::Lab;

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

    /// The lab that the controller runs in, if any.
    fn lab(&self, client: &Client) -> Option<Lab> {
        let running = || Some(client.status().ok()?.network.into());
        Lab::changeable(&self.network.clone().or_else(running)?)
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
    /// Show a controller's switches, links and hosts, what is wrong, and what packets have met.
    Status(Which),
    /// Show what each rule has matched, summed over a controller's switches.
    Counters(Which),
    /// Show the hosts that have been learnt at a network's ports.
    Hosts(Which),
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
    if !preview.wiring.is_empty() {
        preview.wiring.iter().for_each(|change| _ = writeln!(text, "It {change}."));
        text += "\nRules name the ports that packets come from, so the packets of those that come or go count as affected.\n";
    }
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

fn hosts_text(hosts: &[fabric::deployment::LearntHost]) -> String {
    let heading = ["ADDRESS", "ETHERNET", "SUBNET", "PORT", "SWITCH"].map(String::from);
    let rows = hosts.iter().cloned();
    let rows = rows.map(|it| [it.address.to_string(), it.ethernet, it.subnet, it.port, it.switch]);
    let rows = Vec::from_iter(std::iter::once(heading).chain(rows));
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let [a, b, c, d] = [0, 1, 2, 3].map(|column| width(column).unwrap_or(0));
    let line = |[address, ethernet, subnet, port, switch]: &[String; 5]| {
        format!("{address:a$}  {ethernet:b$}  {subnet:c$}  {port:d$}  {switch}\n")
    };
    rows.iter().map(line).collect()
}

fn counters_text(counters: &Counters) -> String {
    let mut text = format!("{:>12} {:>15}  RULE\n", "PACKETS", "BYTES");
    for it in &counters.rules {
        let _ = writeln!(text, "{:12} {:15}  {} {}", it.packets, it.bytes, it.place(), it.rule);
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
            let client = which.client()?;
            which.lab(&client).iter().try_for_each(Lab::check_change)?;
            let preview = client.preview(update.or(urgent.then_some(Mode::Urgent)))?;
            preview.warnings.iter().for_each(|warning| eprintln!("{warning}"));
            (preview_text(&preview), serde_json::json!(preview))
        }
        Action::Apply { which, urgent, update, .. } => {
            let (mode, start) = (update.or(urgent.then_some(Mode::Urgent)), Instant::now());
            let client = which.client()?;
            let lab = which.lab(&client);
            lab.iter().try_for_each(Lab::check_change)?;
            let mut applied = client.apply_showing(mode, |news| {
                output::log(format_args!("{:5.1} s  {news}", start.elapsed().as_secs_f64()))
            })?;
            if let Some(cost) = applied.cost.as_ref().filter(|cost| cost.dropped > 0) {
                eprintln!(
                    "warning: {} packets found the buffer full; raise `update_buffer`",
                    cost.dropped
                );
            }
            applied.warnings.iter().for_each(|warning| eprintln!("{warning}"));
            if let Some(warnings) = lab.map(|lab| lab.follow()).transpose()?.flatten() {
                warnings.iter().for_each(output::diagnose);
                let switches = client.status()?.switches;
                let lacks = |name: &String| {
                    switches.iter().any(|it| it.name == *name && it.state != "current")
                };
                applied.unreached.retain(lacks);
                applied.failed.retain(lacks);
                applied.port_faults = switches.into_iter().flat_map(|it| it.port_faults).collect();
            }
            applied.port_faults.iter().for_each(|fault| eprintln!("warning: {fault}"));
            return conclude(&applied, applied_text(&applied), json);
        }
        Action::Status(which) => {
            let status = which.client()?.status()?;
            (super::ctl_status::text(&status), serde_json::json!(status))
        }
        Action::Hosts(which) => {
            let hosts = which.client()?.learnt_hosts()?;
            (hosts_text(&hosts), serde_json::json!({ "hosts": hosts }))
        }
        Action::Counters(which) => {
            let counters = which.client()?.counters()?;
            warn_of(&counters.unreached, "the share of each is as it was last read");
            (counters_text(&counters), serde_json::json!(counters))
        }
    };
    if json { output::print_json(&report) } else { output::print(text) }
}
