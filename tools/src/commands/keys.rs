//! `detent keys`.

use std::path::PathBuf;
use std::time::Duration;

use control::Network;
use engine::Result;
use fabric::channel::KeyFolder;
use serde_json::json;
use text::Source;

use crate::output;

const MOST_DAYS: f64 = 36_500.0;

#[derive(clap::Args)]
pub struct Args {
    /// Where to put them. It is made if need be; only --rotate replaces a key that still counts.
    folder: PathBuf,
    /// Also make a key for each switch of this network file, which `detent controller` demands. In a
    /// folder that has been made, make those that it lacks.
    #[arg(long, value_name = "FILE")]
    network: Option<PathBuf>,
    /// How long the new certificates last.
    #[arg(long, value_name = "N", value_parser = days, default_value_t = KeyFolder::USUAL_DAYS as f64)]
    days: f64,
    /// Replace every key, under a new authority. The old ones count until --retire.
    #[arg(long)]
    rotate: bool,
    /// Trust only the newest authority, once every machine has its new key.
    #[arg(long, conflicts_with_all = ["rotate", "network", "days"])]
    retire: bool,
    /// Print the result as JSON.
    #[arg(long)]
    json: bool,
}

fn days(text: &str) -> Result<f64, String> {
    let days = text.parse().ok().filter(|&days| days > 0.0 && days <= MOST_DAYS);
    days.ok_or(format!("write a number of days above 0, and at most {MOST_DAYS}"))
}

/// The files that were written, and what to do with them.
fn write(args: &Args, folder: &KeyFolder, switches: &[&str]) -> Result<(Vec<PathBuf>, String)> {
    let lacking = folder.lacking(switches);
    if args.retire {
        let (files, void) = folder.retire()?;
        if !void.is_empty() {
            eprintln!("warning: the certificates of {} no longer count", void.join(", "));
        }
        Ok((files, "Give every machine the new ca.pem.".into()))
    } else if args.rotate {
        let advice = "Give every machine the new ca.pem, and only then its own new files. Nothing needs a restart.\n\
                      After that, `--retire` voids the old keys.";
        Ok((folder.rotate(switches)?, advice.into()))
    } else if folder.exists() && !lacking.is_empty() {
        let files = folder.issue(&lacking)?;
        let has_new_authority = files.iter().any(|file| file.ends_with("ca.pem"));
        let first = if has_new_authority { "Give the controller the new ca.pem. " } else { "" };
        Ok((files, format!("{first}Give each new switch ca.pem and its own switch-NAME.*.")))
    } else {
        let own = if switches.is_empty() { "switch" } else { "its own switch-NAME" };
        let advice = format!(
            "Give the controller ca.pem and controller.*, and each switch ca.pem and {own}.*.\n\
             Keep ca.key to yourself: it signs for further switches."
        );
        Ok((folder.make(switches)?, advice))
    }
}

pub fn execute(args: &Args) -> Result<()> {
    let lifetime = Duration::from_secs_f64(args.days * 86_400.0);
    let folder = KeyFolder { path: &args.folder, lifetime };
    let switches = match &args.network {
        Some(file) => {
            let network = Network::parse_without_policy(&Source::read(file)?)?;
            network.switches.into_iter().map(|switch| switch.name).collect()
        }
        None if args.rotate => folder.switches(),
        None => Vec::new(),
    };
    let (files, advice) = write(args, &folder, &Vec::from_iter(switches.iter().map(|it| &**it)))?;
    let files: Vec<_> = files.iter().map(|path| path.display().to_string()).collect();
    if args.json {
        return output::print_json(&json!({ "files": files }));
    }
    output::print(format_args!("{}\n\n{advice}\n", files.join("\n")))
}
