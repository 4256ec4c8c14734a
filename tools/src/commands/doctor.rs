//! `detent doctor`.

use std::path::PathBuf;
use std::process::ExitCode;

use engine::{Diagnostic, Result};

use crate::doctor::{self, Machine};
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    /// Exit with status 1 unless a NIC is ready for use.
    #[arg(long)]
    strict: bool,
    /// Examine a copy of another machine's /sys, /proc and /dev under this folder.
    #[arg(long, value_name = "DIR", default_value = "/")]
    root: PathBuf,
    /// Print the result as JSON.
    #[arg(long)]
    json: bool,
}

pub fn execute(args: Args) -> Result<ExitCode> {
    if !args.root.join("sys").is_dir() {
        return Err(Diagnostic::new(format!("{} has no sys folder", args.root.display()))
            .help("--root takes the folder that holds sys, proc and dev"));
    }
    let report = doctor::examine(&Machine::at(args.root));
    if args.json {
        output::print_json(&report)?;
    } else {
        output::print(&report)?;
    }
    Ok(if args.strict && !report.ready { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}
