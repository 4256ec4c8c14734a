//! `detent bench`.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValue, PossibleValuesParser};
use engine::Result;
use perf::{BENCHES, Bench, Settings, Suite};

use crate::output;

fn names() -> PossibleValuesParser {
    let each = BENCHES.iter().map(|bench| PossibleValue::new(bench.name).help(bench.about));
    let all = PossibleValue::new("all").help("Each of the speed benchmarks, forward to update");
    PossibleValuesParser::new(each.chain([all]))
}

#[derive(clap::Args)]
pub struct Args {
    /// The benchmark.
    #[arg(value_parser = names())]
    name: String,
    /// Do less, so that one benchmark on generated rules ends within 15 seconds.
    #[arg(long)]
    quick: bool,
    /// Rule files, in place of generated sets.
    #[arg(long, value_name = "FILE", num_args = 1..)]
    rules: Vec<PathBuf>,
    /// A capture, in place of generated traffic.
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    /// Topology files, in place of a generated one.
    #[arg(long, value_name = "FILE", num_args = 1..)]
    topology: Vec<PathBuf>,
    /// FastClick's `click` program.
    #[arg(long, value_name = "FILE")]
    fastclick: Option<PathBuf>,
    /// For `forward` or `router`, another graph that does the same to each packet.
    #[arg(long, value_name = "FILE")]
    graph: Option<PathBuf>,
    /// How many turns each program gets [default: 15, or 5 with --quick].
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1000))]
    rounds: Option<u16>,
    /// The seed of generated rules and traffic.
    #[arg(long, default_value_t = 1)]
    seed: u32,
    /// Also draw the results, as SVG.
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Print the results as JSON.
    #[arg(long)]
    json: bool,
}

pub fn execute(args: Args) -> Result<()> {
    let is_wanted = |bench: &Bench| {
        bench.name == args.name || args.name == "all" && bench.suite == Suite::Speed
    };
    let benches = Vec::from_iter(BENCHES.iter().copied().filter(is_wanted));
    let settings = Settings {
        detent: std::env::current_exe()
            .map_err(|error| format!("cannot find this program's file: {error}"))?,
        fastclick: args.fastclick,
        rules: args.rules,
        pcap: args.pcap,
        topologies: args.topology,
        graph: args.graph,
        quick: args.quick,
        rounds: args.rounds.map_or(if args.quick { 5 } else { 15 }, usize::from),
        turn: Duration::from_millis(if args.quick { 100 } else { 200 }),
        seed: args.seed.into(),
    };
    let report = Bench::run(&benches, &settings)?;
    if args.json { output::print_json(&report) } else { output::print(&report) }?;
    match args.plot {
        Some(path) => std::fs::write(&path, report.plot())
            .map_err(|error| format!("cannot write {}: {error}", path.display()).into()),
        None => Ok(()),
    }
}
