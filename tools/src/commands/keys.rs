//! `detent keys`.

use std::path::PathBuf;

use engine::Result;
use serde_json::json;

use crate::output;

#[derive(clap::Args)]
pub struct Args {
    /// Where to put them. It is made if need be; no file is ever replaced.
    folder: PathBuf,
    /// Also make a key for each switch of this network file, which `detent controller` demands.
    #[arg(long, value_name = "FILE")]
    network: Option<PathBuf>,
    /// Print the result as JSON.
    #[arg(long)]
    json: bool,
}

pub fn execute(args: &Args) -> Result<()> {
    let network = args.network.as_deref().map(elements::difane::read_network).transpose()?;
    let switches = network.iter().flat_map(|network| &network.switches);
    let names = Vec::from_iter(switches.map(|switch| switch.name.as_str()));
    let files = fabric::channel::make_network_keys(&args.folder, &names)?;
    let files: Vec<_> = files.iter().map(|path| path.display().to_string()).collect();
    if args.json {
        return output::print_json(&json!({ "files": files }));
    }
    output::print(format_args!(
        "{}\n\nGive the controller ca.pem and controller.*, and each switch ca.pem and {}.*.\n",
        files.join("\n"),
        if names.is_empty() { "switch" } else { "its own switch-NAME" }
    ))
}
