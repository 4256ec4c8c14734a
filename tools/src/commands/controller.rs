//! `detent controller`.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use control::Network;
use control::reactive::Mode;
use elements::difane::read_network;
use engine::{Diagnostic, Result};
use fabric::channel::Target;
use fabric::deployment::{Candidate, ReactiveServer, Server, Site, SiteOptions};
use signal_hook::consts::{SIGINT, SIGTERM};
use text::Source;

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
    /// The state file, in place of the one that the network file names, or NETWORK.state. An etcd
    /// that has no state of the network imports it.
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
    /// The folder of keys, in place of the file's. A Unix socket then has TLS too.
    #[arg(long, value_name = "FOLDER")]
    keys: Option<PathBuf>,
    /// A member of the etcd in which controllers elect a leader, in place of the file's. May be repeated.
    #[arg(long, value_name = "URL", value_delimiter = ',')]
    etcd: Vec<String>,
    /// The folder of etcd's ca.pem, and of client.pem and client.key, in place of the file's.
    #[arg(long, value_name = "FOLDER")]
    etcd_keys: Option<PathBuf>,
    #[command(flatten)]
    http: Http,
}

/// One of several controllers takes the policy from etcd, so a mistake in its own is no reason to stay away.
fn read(args: &Args) -> Result<Network> {
    read_network(&args.network).or_else(|error| {
        let bare = Source::read(&args.network).and_then(|it| Network::parse_without_policy(&it));
        let has_etcd =
            |it: &Network| !args.etcd.is_empty() || !it.settings.controller.etcd.is_empty();
        let Some(mut bare) = bare.ok().filter(has_etcd) else { return Err(error) };
        bare.warnings.push(error.into_warning().note("the policy in etcd counts, if it has one"));
        Ok(bare)
    })
}

pub fn execute(args: &Args) -> Result<()> {
    let mut network = read(args)?;
    network.choose_mode(args.mode);
    network.warnings.iter().for_each(output::diagnose);
    let listen = args.listen.as_deref().map(str::parse::<Target>).transpose()?;
    let options = SiteOptions {
        addresses: listen.into_iter().collect(),
        keys: args.keys.clone(),
        etcd: args.etcd.clone(),
        etcd_keys: args.etcd_keys.clone(),
    };
    let mut site = Site::with_options(&args.network, &network, options)?;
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
    if site.has_etcd() {
        let candidate = Candidate::start(site, network, output::log)?;
        announce(candidate.address());
        web.map(|web| web.serve_network(&args.network)).transpose()?;
        return candidate.run(&stop);
    }
    let mut server = Server::start(site, network, output::log)?;
    announce(server.address());
    web.map(|web| web.serve_network(&args.network)).transpose()?;
    server.run(&stop)
}
