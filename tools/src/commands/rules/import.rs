//! `detent rules import`.

use std::path::PathBuf;

use control::Network;
use control::topology::RouterNetwork;
use engine::{Diagnostic, Result};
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
    let mut routers = Vec::new();
    for path in &args.configurations {
        routers.push((path.display().to_string(), Router::read(&Source::read(path)?)?));
    }
    let (routers, idle): (Vec<_>, Vec<_>) =
        routers.into_iter().partition(|it| !it.1.interfaces.is_empty());
    let mut warnings = Vec::new();
    for (path, router) in idle {
        let report =
            Diagnostic::new(format!("{path} has no interface that is up and has an address"));
        if routers.is_empty() {
            return Err(report.help("give the whole output of `show running-config`"));
        }
        warnings.extend(
            router.warnings.into_iter().chain([report.note("it is left out").into_warning()]),
        );
    }
    let imported = RouterNetwork::of(&routers, args.uplink.as_deref())?;
    warnings.extend_from_slice(&imported.warnings);
    warnings.iter().for_each(output::diagnose);
    let text = imported.to_string();
    // A list that cannot be honoured is refused now, and not when the network is first used.
    Network::parse(&Source::new("the network file", &*text), &|path| Source::read(path))?;
    match args.json {
        true => {
            let diagnostics = Vec::from_iter(warnings.iter().map(output::to_json));
            output::print_json(&json!({ "network": text, "diagnostics": diagnostics }))
        }
        false => output::print(text),
    }
}
