//! The `detent` command line.
//!
//! A crate with elements of its own adds them to [`registry`] and calls [`main`], which gives it
//! every command. `commands` has a file for each, which parses arguments and prints; `output` is
//! how they print, and `log` where the news of a long run goes. `reference` lays out the element
//! manual, and `drawing` pictures of graphs. `doctor` examines the machine. `top` and `web` show a
//! running router, on a terminal and by HTTP.

#![forbid(unsafe_code)]

mod commands;
mod doctor;
mod drawing;
mod log;
mod output;
mod reference;
mod top;
mod web;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
pub use engine::prelude;
pub use fabric::registry;
pub use {engine, wire};

/// What an element between the passes of a DIFANE switch can read.
pub mod difane {
    pub use control::{CounterId, Endpoint, Verdict};
    pub use elements::difane::PassAnnotations;
    pub use rules::{ModuleId, PortId};
}

/// A Click-style modular router on DPDK, with the DIFANE switch.
#[derive(Parser)]
#[command(name = "detent", version)]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,
    #[command(flatten)]
    logging: log::Logging,
}

/// The commands and their options. What follows `--dpdk`, up to `--`, is not for this parser.
pub fn command_line() -> clap::Command {
    Cli::command()
}

/// Exits on bad usage. Notes whether `--json` was given, to whichever command.
fn parse(arguments: &[OsString]) -> Cli {
    let matches = command_line().try_get_matches_from(arguments).unwrap_or_else(|usage| {
        if arguments.iter().take_while(|&word| word != "--").any(|word| word == "--json") {
            output::expect_json();
        }
        output::exit_with(&usage)
    });
    let mut levels = std::iter::successors(Some(&matches), |level| Some(level.subcommand()?.1));
    if levels.any(|level| matches!(level.try_get_one("json"), Ok(Some(true)))) {
        output::expect_json();
    }
    clap::FromArgMatches::from_arg_matches(&matches)
        .unwrap_or_else(|usage| output::exit_with(&usage))
}

/// Runs the command that the process's arguments name, with the element classes of `registry`.
/// The status is 0, 1 for bad input or a failed run, and 2 for bad usage.
pub fn main(registry: engine::Registry) -> ExitCode {
    let mut arguments: Vec<_> = std::env::args_os().collect();
    let eal = commands::run::take_eal_arguments(&mut arguments);
    web::settle_bare_option(&mut arguments);
    let Cli { command, logging } = parse(&arguments);
    let kernel = rules::classifier::Kernel::from_env().map_err(|error| error.to_string().into());
    let log = kernel.and_then(|_| logging.start());
    match log.and_then(|_running| command.execute(&registry, eal, &logging)) {
        Ok(status) => status,
        Err(error) => {
            output::fail(&error);
            ExitCode::FAILURE
        }
    }
}
