//! `detent topology`: place copies of the rules in a topology, or make a network of it.

use std::fmt::Write;
use std::path::PathBuf;

use clap::ValueEnum;
use control::topology::{self, Conversion, Distances, Hosts, Stretch, Topology};
use engine::{Diagnostic, Result};
use serde_json::{Map, Value, json};
use text::Source;

use crate::output;

const PERCENTILES: [usize; 5] = [50, 75, 90, 95, 99];
/// The stretches at which the text report gives the cumulative distribution.
const STEPS: [f64; 7] = [1.0, 1.25, 1.5, 2.0, 3.0, 5.0, 10.0];

#[derive(clap::Subcommand)]
pub enum Command {
    /// Choose the switches that hold copies of the rules, and report the stretch.
    Place(Place),
    /// Print a topology as a network file.
    Convert(Convert),
}

#[derive(Clone, Copy, PartialEq, ValueEnum, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
enum Metric {
    /// Every link counts 1.
    Hops,
    /// The file's delays, or else those of its coordinates.
    Delay,
}

#[derive(Clone, Copy, ValueEnum, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
enum Method {
    /// Search for the least mean stretch.
    KMedian,
    /// Draw nodes uniformly.
    Random,
}

#[derive(clap::Args)]
struct Input {
    /// A GML, GraphML, Rocketfuel or network file.
    file: PathBuf,
    /// The length of a link.
    #[arg(long, value_enum, ignore_case = true, default_value = "hops")]
    metric: Metric,
    /// How to choose the switches.
    #[arg(long, value_enum, ignore_case = true, default_value = "k-median")]
    method: Method,
    /// Seeds random placement, and k-median's restarts.
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Use the largest connected part of a disconnected topology.
    #[arg(long)]
    largest_component: bool,
}

#[derive(clap::Args)]
pub struct Place {
    #[command(flatten)]
    input: Input,
    /// How many switches hold a copy.
    #[arg(long, value_name = "K")]
    copies: usize,
    /// Print the report as JSON.
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub struct Convert {
    #[command(flatten)]
    input: Input,
    /// How many switches are authorities, each with a copy of every rule [default: 2].
    #[arg(long, value_name = "K", visible_alias = "authorities")]
    copies: Option<usize>,
    /// Write no hosts, rather than one on each switch.
    #[arg(long)]
    no_hosts: bool,
    /// The node whose host receives packets for addresses outside the network.
    #[arg(long, value_name = "ID", conflicts_with = "no_hosts")]
    gateway: Option<String>,
}

impl Command {
    pub fn execute(&self) -> Result<()> {
        match self {
            Self::Place(args) => place(args),
            Self::Convert(args) => convert(args),
        }
    }
}

impl Input {
    fn metric(&self) -> topology::Metric {
        match self.metric {
            Metric::Hops => topology::Metric::Hops,
            Metric::Delay => topology::Metric::Delay,
        }
    }

    fn read(&self) -> Result<Topology> {
        let mut topology = Topology::read(&Source::read(&self.file)?)?;
        if self.largest_component {
            topology = topology.largest_component();
        }
        topology
            .check_connected()
            .map_err(|error| error.help("add the missing links, or pass --largest-component"))?;
        if self.metric == Metric::Delay {
            topology.warnings.iter().for_each(output::diagnose);
            if let (unknown @ 1.., delay) = topology.assumed_delay() {
                let links = topology.edges.len();
                let basis = if unknown < links {
                    "the median of the others"
                } else {
                    "which is to count hops"
                };
                output::diagnose(
                    &Diagnostic::warning(format!(
                        "{}: {unknown} of {links} links have no delay, and an end without coordinates",
                        topology.name
                    ))
                    .note(format!("each is given {:.3} ms, {basis}", delay.as_secs_f64() * 1e3))
                    .help("give those links a `delay`, or their nodes a `Latitude` and a `Longitude`"),
                );
            }
        }
        Ok(topology)
    }

    fn place(&self, topology: &Topology, copies: usize) -> Result<(Distances, Vec<usize>)> {
        let method = match self.method {
            Method::KMedian => topology::Method::KMedian,
            Method::Random => topology::Method::Random,
        };
        let distances = Distances::new(topology, self.metric())?;
        let nodes = method
            .place(&distances, copies, self.seed)
            .map_err(|error| error.context("--copies"))?;
        Ok((distances, nodes))
    }
}

fn place(args: &Place) -> Result<()> {
    let topology = args.input.read()?;
    let (distances, copies) = args.input.place(&topology, args.copies)?;
    let stretch = Stretch::of(&distances, &copies);
    if args.json {
        output::print_json(&as_json(&args.input, &topology, &copies, &stretch))
    } else {
        output::print(as_text(&topology, &copies, &stretch))
    }
}

fn as_json(input: &Input, topology: &Topology, copies: &[usize], stretch: &Stretch) -> Value {
    let integers = topology.integer_ids();
    let id = |&node: &usize| {
        integers.as_ref().map_or(json!(topology.nodes[node].id), |ids| json!(ids[node]))
    };
    let percentile = |percent| (format!("p{percent}"), json!(stretch.percentile(percent)));
    let step = |(stretch, share)| json!({ "stretch": stretch, "share": share });
    json!({
        "nodes": Vec::from_iter(copies.iter().map(id)),
        "labels": Vec::from_iter(copies.iter().map(|&node| &topology.nodes[node].label)),
        "mean_stretch": stretch.mean(),
        "max_stretch": stretch.percentile(100),
        "percentiles": Map::from_iter(PERCENTILES.map(percentile)),
        "metric": input.metric,
        "method": input.method,
        "seed": input.seed,
        "switches": topology.nodes.len(),
        "links": topology.edges.len(),
        "assumed_delays": if input.metric == Metric::Delay { topology.assumed_delay().0 } else { 0 },
        "pairs": stretch.pairs(),
        "coincident_pairs": stretch.coincident_pairs(),
        "cdf": Vec::from_iter(stretch.cdf().into_iter().map(step)),
    })
}

fn as_text(topology: &Topology, copies: &[usize], stretch: &Stretch) -> String {
    let mut text = format!(
        "Copies, among {} switches and {} links\n",
        topology.nodes.len(),
        topology.edges.len()
    );
    for node in copies.iter().map(|&node| &topology.nodes[node]) {
        let line = format!("  {:>5}  {}", node.id, node.label.as_deref().unwrap_or_default());
        let _ = writeln!(text, "{}", line.trim_end());
    }
    let _ = write!(text, "Stretch, over {} pairs", stretch.pairs());
    if stretch.coincident_pairs() > 0 {
        let _ = write!(text, " (leaving out {} at distance zero)", stretch.coincident_pairs());
    }
    let _ = write!(text, "\n  mean {:.3}", stretch.mean());
    for percent in PERCENTILES {
        let _ = write!(text, ", p{percent} {:.2}", stretch.percentile(percent));
    }
    let _ = writeln!(text, ", maximum {:.2}", stretch.percentile(100));
    for step in STEPS {
        let share = stretch.share_within(step);
        let _ = writeln!(text, "  {:>5.1}% within {step}", share * 100.0);
        if share == 1.0 {
            break;
        }
    }
    text
}

fn convert(args: &Convert) -> Result<()> {
    let topology = args.input.read()?;
    let gateway = args.gateway.as_deref().map(|id| topology.find(id)).transpose();
    let gateway = gateway.map_err(|error| error.context("--gateway"))?;
    let copies = args.copies.unwrap_or(topology.nodes.len().min(2));
    let (_, authorities) = args.input.place(&topology, copies)?;
    output::print(Conversion {
        topology: &topology,
        metric: args.input.metric(),
        authorities: &authorities,
        hosts: if args.no_hosts { Hosts::None } else { Hosts::Everywhere { gateway } },
    })
}
