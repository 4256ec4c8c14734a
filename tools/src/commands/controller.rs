//! `detent controller`.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use control::reactive::Mode;
use elements::difane::read_network;
use engine::{Diagnostic, Result};
use fabric::channel::Target;
use fabric::deployment::{ReactiveServer, Server, Site};
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::output;
use crate::web::Http;

#[derive(clap::Args)]
pub struct Args {
    /// The network file.
    network: PathBuf,
    /// How misses are handled, in place of the network file's choice: `difane`, or `reactive` for
    /// the baseline, whose controller sets up every flow.
    #[arg(long)]
    mode: Option<Mode>,
    /// Where to listen for switches, in place of the file's address: punix:FILE, ptcp:PORT[:IP] or
    /// pssl:PORT[:IP].
    #[arg(long, value_name = "TARGET")]
    listen: Option<String>,
    /// The state file, in place of the one that the network file names, or NETWORK.state.
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
    #[command(flatten)]
    http: Http,
}

pub fn execute(args: &Args) -> Result<()> {
    let mut network = read_network(&args.network)?;
    network.choose_mode(args.mode);
    network.warnings.iter().for_each(output::diagnose);
    let listen = args.listen.as_deref().map(str::parse::<Target>).transpose()?;
    let mut site = Site::new(&args.network, &network, listen.as_ref())?;
    site.state = args.state.clone().unwrap_or(site.state);
    let web = args.http.bind()?;
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, stop.clone())
            .map_err(|error| format!("cannot catch signals: {error}"))?;
    }
    let announce = |address: Target| {
        tracing::info!(target: "controller", %address, "waiting for switches at {address}");
    };
    if network.settings.controller.mode == Mode::Reactive {
        if web.is_some() {
            return Err(Diagnostic::new(
                "a reactive controller has no partition or caches for `--http` to show",
            )
            .help("give `--http` to its switches"));
        }
        let mut server = ReactiveServer::start(site, network, output::log)?;
        announce(server.address());
        return server.run(&stop);
    }
    let mut server = Server::start(site, network, output::log)?;
    announce(server.address());
    web.map(|web| web.serve_network(&args.network)).transpose()?;
    server.run(&stop)
}
