//! `detent trace`. `packet` makes the frame that the user describes, and `report` prints its trace.

mod packet;
mod report;
mod subnets;

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use control::reactive::Mode;
use elements::config::control_socket::Client;
use elements::difane::read_network;
use elements::observe::Selection;
use engine::watch::MAX_TRACED;
use engine::{Diagnostic, Registry, Result};
use fabric::lab::Lab;
use fabric::trace::{Atlas, GraphTrace, LiveTrace, NetworkTrace, PacketTrace, Subject};
use rules::Field;
use text::Source;

use super::graph_input::definition;
use super::reach::{Reach, ending, seconds};
use super::replay::cache_size;
use super::rules::packet_argument;
use crate::output;

const MAX_REPEATS: u64 = 100;

#[derive(clap::Args)]
#[command(override_usage = "detent trace [OPTIONS] <FILE> <PACKET> [NAME=value]...\n       \
                            detent trace [OPTIONS] --socket <SOCKET> | --switch <NAME> | --lab <NETWORK>")]
pub struct Args {
    /// A graph or a network file, to send a packet through. With none, live packets are traced: of a
    /// router, of one switch, or with --lab alone across a whole lab.
    #[arg(requires = "packet", conflicts_with_all = ["switch", "lab", "count", "pattern", "seconds"])]
    file: Option<PathBuf>,
    /// The packet, as in `tcp,nw_src=10.0.0.1,tp_dst=80`. Fields left out are zero.
    packet: Option<String>,
    /// Values for the graph's variables.
    #[arg(value_name = "NAME=value", value_parser = |word: &str| definition(word).ok_or("write NAME=value"))]
    definitions: Vec<(String, String)>,
    /// The host, port or subnet that sends it [default: the one with its source address, or else the first]. In a
    /// graph, a source's name or device [default: the first].
    #[arg(long, value_name = "NAME", requires = "file")]
    from: Option<String>,
    /// The host, port or subnet whose address is its destination, unless it has one.
    #[arg(long, value_name = "HOST", requires = "file")]
    to: Option<String>,
    /// Its length in bytes.
    #[arg(long, value_name = "N", default_value_t = 64, requires = "file")]
    length: u16,
    /// Send it this many times [default: once, and again if that filled a cache].
    #[arg(long, value_name = "N", requires = "file", value_parser = clap::value_parser!(u64).range(1..=MAX_REPEATS))]
    repeat: Option<u64>,
    /// The most rules in each switch's cache; 0 redirects every packet.
    #[arg(long, value_name = "N", requires = "file", value_parser = cache_size())]
    cache: Option<usize>,
    /// The graph that each switch runs, in place of the built-in graphs/difane.click.
    #[arg(long, value_name = "FILE", requires = "file")]
    graph: Option<PathBuf>,
    #[command(flatten)]
    reach: Reach,
    /// How many live packets to trace.
    #[arg(short = 'n', long, short_alias = 'c', value_name = "N", default_value_t = 1)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=MAX_TRACED as u64))]
    count: usize,
    /// Trace only the live packets that match, as in `tcp,tp_dst=80` or `tcp dst port 80`.
    #[arg(short = 'm', long = "match", value_name = "MATCH", default_value = "any")]
    pattern: String,
    /// How long to wait for them.
    #[arg(long, default_value = "10", value_parser = seconds)]
    seconds: Duration,
    /// Print the traces as JSON.
    #[arg(long)]
    json: bool,
}

impl Args {
    fn repeated(&self, mut send: impl FnMut() -> Result<PacketTrace>) -> Result<Vec<PacketTrace>> {
        let first = send()?;
        let more = self.repeat.map_or(u64::from(!first.cached.is_empty()), |times| times - 1);
        [Ok(first)].into_iter().chain((0..more).map(|_| send())).collect()
    }

    fn through_network(
        &self,
        path: &Path,
        text: &str,
        registry: &Registry,
    ) -> Result<Vec<PacketTrace>> {
        let described = packet_argument(text)?;
        if let Some((name, _)) = self.definitions.first() {
            return Err(Diagnostic::new(format!("a network has no variable `{name}`"))
                .help("write the packet as one word, with commas between its fields"));
        }
        let mut network = read_network(path)?;
        if network.settings.controller.mode == Mode::Reactive {
            return Err(Diagnostic::new(
                "a described packet cannot be sent through a reactive network",
            )
            .help(
                "bring it up with `detent lab up`, and trace live packets with `--switch NAME`",
            ));
        }
        network.warnings.iter().for_each(output::diagnose);
        network.settings.cache.capacity = self.cache.unwrap_or(network.settings.cache.capacity);
        let (host, receiver, key) =
            packet::between(&network, &described, self.from.as_deref(), self.to.as_deref())?;
        let frame = packet::frame(&described, &key, self.length)?;
        let mut options = fabric::Options { registry: registry.clone(), ..Default::default() };
        options.graph = self.graph.as_ref().map_or(Ok(options.graph), Source::read)?;
        let mut trace = NetworkTrace::start(network, options)?;
        trace.expect(subnets::destination(&key), receiver, host)?;
        self.repeated(|| trace.send(host, &frame))
    }

    fn through_graph(
        &self,
        source: &Source,
        text: &str,
        registry: &Registry,
    ) -> Result<Vec<PacketTrace>> {
        if self.to.is_some() || self.cache.is_some() || self.graph.is_some() {
            return Err(format!(
                "--to, --cache and --graph are for a network, and {} is a graph",
                source.name()
            )
            .into());
        }
        let described = packet_argument(text)?;
        let key = described.usual_key();
        let frame = packet::frame(&described, &key, self.length)?;
        let in_port = described.constrains(Field::InPort).then(|| key.get(Field::InPort) as u16);
        let mut trace = GraphTrace::start(source, &self.definitions, registry)?;
        trace.warnings.iter().for_each(output::diagnose);
        self.repeated(|| trace.send(self.from.as_deref(), in_port, &frame))
    }

    /// The routers to trace, and what lies around them.
    fn routers(&self) -> Result<(Vec<Subject>, Atlas)> {
        let (Some(file), None) = (&self.reach.lab, &self.reach.switch) else {
            let (client, lab) = self.reach.connect()?;
            return Ok((
                vec![(self.reach.switch.clone(), client)],
                lab.as_ref().map(Atlas::from).unwrap_or_default(),
            ));
        };
        let (lab, mut routers) = (Lab::of(file)?.status()?, Vec::new());
        for switch in lab.switches.iter().filter(|switch| switch.reaches.is_some()) {
            routers.push((
                Some(switch.name.clone()),
                Client::connect(&switch.socket.to_string_lossy())?,
            ));
        }
        Ok((routers, Atlas::from(&lab)))
    }

    fn live(&self) -> Result<Vec<PacketTrace>> {
        Selection::parse(&self.pattern)?;
        let ((routers, atlas), count) = (self.routers()?, self.count);
        let trace = LiveTrace::start(routers, &self.pattern, count)?;
        let should_stop = ending(Some(self.seconds))?;
        output::log(format_args!(
            "waiting for {count} packet{}",
            if count == 1 { "" } else { "s" }
        ));
        let harvest = trace.finish(&atlas, should_stop);
        let shortfall = match (harvest.cut, harvest.journeys.len()) {
            (Some(why), _) => Diagnostic::new(format!("the trace ended early: {why}")),
            (None, seen) if seen == count => return Ok(harvest.journeys),
            (None, seen) => Diagnostic::new(format!("{seen} of {count} packets came"))
                .help("wait longer with `--seconds`, or widen `--match`"),
        };
        if harvest.journeys.is_empty() {
            return Err(shortfall);
        }
        output::diagnose(&shortfall.into_warning());
        Ok(harvest.journeys)
    }
}

pub(super) fn is_network(path: &Path, source: &Source) -> bool {
    path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("toml"))
        || source.text().lines().any(|line| line.trim_start().starts_with("[[switch]]"))
}

pub fn execute(args: &Args, registry: &Registry) -> Result<()> {
    let traces = match args.file.as_deref().zip(args.packet.as_deref()) {
        None => args.live()?,
        Some((path, packet)) => match Source::read(path)? {
            source if is_network(path, &source) => args.through_network(path, packet, registry)?,
            source => args.through_graph(&source, packet, registry)?,
        },
    };
    match args.json {
        true => output::print_json(&serde_json::json!({ "packets": traces })),
        false => output::print(report::text(&traces)),
    }
}
