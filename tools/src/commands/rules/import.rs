//! `detent rules import`.

use std::path::PathBuf;

use control::Network;
use control::topology::RouterNetwork;
use engine::Result;
use rules::file::Router;
use serde_json::json;
use text::Source;

use crate::output;

#[derive(clap::Args)]
pub struct Args {
    /// The routers' configurations. The network file names them by these paths, which it reads from its own folder.
    #[arg(required = true, value_name = "CONFIG")]
    configurations: Vec<PathBuf>,
    /// The interface that leads to all other addresses, as `ROUTER-INTERFACE`, in place of static default routes.
    #[arg(long, value_name = "NAME")]
    uplink: Option<String>,
    /// Print the result as JSON.
    #[arg(long)]
    json: bool,
}

pub fn execute(args: &Args) -> Result<()> {
    let read =
        |path: &PathBuf| Ok((path.display().to_string(), Router::read(&Source::read(path)?)?));
    let routers = args.configurations.iter().map(read).collect::<Result<Vec<_>>>()?;
    let imported = RouterNetwork::of(&routers, args.uplink.as_deref())?;
    imported.warnings.iter().for_each(output::diagnose);
    let text = imported.to_string();
    // A list that cannot be honoured is refused now, and not when the network is first used.
    Network::parse(&Source::new("the network file", &*text), &|path| Source::read(path))?;
    match args.json {
        true => {
            let diagnostics = Vec::from_iter(imported.warnings.iter().map(output::to_json));
            output::print_json(&json!({ "network": text, "diagnostics": diagnostics }))
        }
        false => output::print(text),
    }
}
