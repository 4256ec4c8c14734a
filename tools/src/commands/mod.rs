//! The subcommands.

mod check;
mod graph_input;
pub mod run;

use std::process::ExitCode;

use engine::{Registry, Result};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run a graph. Takes Click's command line.
    Run(run::Args),
    /// Check a graph without starting DPDK.
    Check(check::Args),
}

impl Command {
    /// `eal` is what followed `run --dpdk`.
    pub fn execute(self, registry: &Registry, eal: Option<Vec<String>>) -> Result<ExitCode> {
        match self {
            Self::Run(args) => return run::execute(args, registry, eal),
            Self::Check(args) => check::execute(&args, registry)?,
        }
        Ok(ExitCode::SUCCESS)
    }
}
