//! `detent switch`.

use std::path::PathBuf;

use control::Network;
use control::network::Device;
use control::reactive::Mode;
use dpdk::Eal;
use engine::{Registry, Result};
use fabric::deployment::{Site, SiteOptions};
use fabric::node::{Node, Routing, Settings};
use rules::PortId;
use text::Source;

use super::replay::cache_size;
use crate::output;
use crate::web::Http;

#[derive(clap::Args)]
#[command(override_usage = "detent switch [--dpdk EAL... --] [OPTIONS] <NETWORK> <NAME>")]
pub struct Args {
    /// The network file.
    network: PathBuf,
    /// The switch's name there.
    name: String,
    /// How misses are handled, in place of the network file's choice: `difane`, or `reactive` for
    /// the baseline, whose controller sets up every flow.
    #[arg(long)]
    mode: Option<Mode>,
    /// Where the controller is, in place of the network file's address. Repeat it for each of several.
    #[arg(long, value_name = "TARGET")]
    controller: Vec<String>,
    /// The folder of keys, in place of the file's. A Unix socket then has TLS too.
    #[arg(long, value_name = "FOLDER")]
    keys: Option<PathBuf>,
    /// Run with no controller, on the rules that it would first give.
    #[arg(long, conflicts_with = "controller")]
    alone: bool,
    /// The most cache rules, in place of the network's setting; 0 redirects every packet.
    #[arg(long, value_name = "N", value_parser = cache_size())]
    cache: Option<usize>,
    /// Who computes the routes between switches: `embedded`, or `frr` to follow the kernel's.
    #[arg(long, default_value_t)]
    routing: Routing,
    /// How many workers to run [default: 1, or with --dpdk one for each lcore].
    #[arg(short = 'j', long, value_name = "N", value_parser = workers())]
    workers: Option<usize>,
    /// A port's device, in place of the network file's.
    #[arg(long, value_name = "NUMBER=DEVICE", value_parser = port)]
    port: Vec<(PortId, Device)>,
    /// Make every other port N the Linux interface PREFIXN, whatever the network file says.
    #[arg(long, value_name = "PREFIX", value_parser = prefix)]
    interface_prefix: Option<String>,
    /// Where it keeps what the controller has last sent it [default: NETWORK.NAME.state].
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
    /// The control socket, for `detent ctl` [default: /run/detent/NAME.sock].
    #[arg(short, long, short_alias = 'u', value_name = "FILE")]
    socket: Option<PathBuf>,
    #[command(flatten)]
    http: Http,
    /// Run this graph, in place of graphs/difane.click, or graphs/openflow.click if reactive.
    /// SIGHUP and the `reload` handler read it again.
    #[arg(long, value_name = "FILE")]
    graph: Option<PathBuf>,
    /// Let the `hotconfig` handler replace the graph.
    #[arg(short = 'R', long)]
    allow_reconfigure: bool,
    /// Have idle workers offer their cores to other threads, for cores that are shared.
    #[arg(long = "yield")]
    yields: bool,
}

/// The pcap driver has no more transmit queues than this.
pub(super) fn workers() -> clap::builder::RangedU64ValueParser<usize> {
    (1..=16).into()
}

fn port(text: &str) -> Result<(PortId, Device), &'static str> {
    let parts =
        text.split_once('=').and_then(|(number, device)| Some((number.parse().ok()?, device)));
    let (number, device) = parts.ok_or("write a port's number and its device, as in 1=eth1")?;
    Ok((PortId(number), device.parse()?))
}

fn prefix(text: &str) -> Result<String, &'static str> {
    let is_fit = matches!(format!("{text}4095").parse(), Ok(Device::Interface(_)));
    is_fit.then(|| text.into()).ok_or("write up to 11 letters, digits, `_`, `-` and `.`")
}

pub fn execute(args: Args, registry: &Registry, eal: Option<Vec<String>>) -> Result<()> {
    let mut network = Network::parse_without_policy(&Source::read(&args.network)?)?;
    let mode = network.choose_mode(args.mode);
    let addresses = args.controller.iter().map(|text| text.parse()).collect::<Result<_>>()?;
    let options = SiteOptions { addresses, keys: args.keys, ..SiteOptions::default() };
    let site = (!args.alone).then(|| Site::with_options(&args.network, &network, options));
    network.find_switch(&args.name)?;
    let (web, title) = (args.http.bind()?, args.name.clone());
    let embedded = || match mode {
        Mode::Difane => Ok(Source::new("graphs/difane.click", fabric::DIFANE_GRAPH)),
        Mode::Reactive => Ok(Source::new("graphs/openflow.click", fabric::OPENFLOW_GRAPH)),
    };
    let graph = args.graph.as_ref().map_or_else(embedded, Source::read)?;
    let eal = eal.map(|arguments| Eal::with_arguments(&arguments)).transpose();
    let beside = || args.network.with_extension(format!("{}.state", args.name));
    let settings = Settings {
        state: Some(args.state.unwrap_or_else(beside)),
        interface_prefix: args.interface_prefix,
        path: args.network,
        name: args.name,
        controller: site.transpose()?,
        log: output::log,
        cache: args.cache,
        routing: args.routing,
        workers: args.workers,
        devices: args.port,
        socket: args.socket,
        graph,
        graph_file: args.graph,
        allow_hotconfig: args.allow_reconfigure,
        eal: eal.map_err(|error| error.to_string())?,
    };
    let mut node = Node::start(&network, settings, registry)?;
    node.warnings().iter().for_each(output::diagnose);
    web.map(|web| web.serve_router(node.router(), title)).transpose()?;
    if args.yields {
        node.router().yield_when_idle();
    }
    node.run()
}
