//! `detent keys`.

use std::path::PathBuf;

use engine::Result;
use serde_json::json;

use crate::output;

#[derive(clap::Args)]
pub struct Args {
    /// Where to put them. It is made if need be; no file is ever replaced.
    folder: PathBuf,
    /// Print the result as JSON.
    #[arg(long)]
    json: bool,
}

pub fn execute(args: &Args) -> Result<()> {
    let files = fabric::channel::make_keys(&args.folder)?;
    let files: Vec<_> = files.iter().map(|path| path.display().to_string()).collect();
    if args.json {
        return output::print_json(&json!({ "files": files }));
    }
    output::print(format_args!(
        "{}\n\nGive the controller ca.pem and controller.*, and each switch ca.pem and switch.*.\n",
        files.join("\n")
    ))
}
