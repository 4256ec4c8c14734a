//! `detent controller`.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use elements::difane::read_network;
use engine::Result;
use fabric::channel::Target;
use fabric::deployment::{Server, Site};
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::output;

#[derive(clap::Args)]
pub struct Args {
    /// The network file.
    network: PathBuf,
    /// Where to listen for switches, in place of the file's address: punix:FILE, ptcp:PORT[:IP] or
    /// pssl:PORT[:IP].
    #[arg(long, value_name = "TARGET")]
    listen: Option<String>,
    /// The state file, in place of the one that the network file names, or NETWORK.state.
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
}

pub fn execute(args: &Args) -> Result<()> {
    let network = read_network(&args.network)?;
    network.warnings.iter().for_each(output::diagnose);
    let listen = args.listen.as_deref().map(str::parse::<Target>).transpose()?;
    let mut site = Site::new(&args.network, &network, listen.as_ref())?;
    site.state = args.state.clone().unwrap_or(site.state);
    let mut server = Server::start(site, network, output::log)?;
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, stop.clone())
            .map_err(|error| format!("cannot catch signals: {error}"))?;
    }
    output::log(format_args!("waiting for switches at {}", server.address()));
    server.run(&stop)
}
