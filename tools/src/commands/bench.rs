//! `detent bench`.

use std::path::PathBuf;
use std::time::Duration;

use engine::Result;
use perf::{Bench, Settings};

use crate::output;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Name {
    /// Port to port, against testpmd and FastClick.
    Forward,
    /// An IPv4 router and an IPFilter, against FastClick.
    Router,
    /// Three modules and a tunnel, against testpmd and Open vSwitch.
    Pipeline,
    /// Lookups alone, against rte_acl.
    Classifier,
    /// Forwarding while the cache takes 100,000 rules a second.
    Update,
    /// Ten times the rules, and twice the workers.
    Scale,
    /// Partitioning eight million rules.
    Partition,
    /// The interruption when an authority is killed. Needs root.
    Failover,
    /// Each of those.
    All,
}

#[derive(clap::Args)]
pub struct Args {
    /// The benchmark.
    name: Name,
    /// Do less, so that one benchmark on generated rules ends within 15 seconds.
    #[arg(long)]
    quick: bool,
    /// Rule files, in place of generated sets.
    #[arg(long, value_name = "FILE", num_args = 1..)]
    rules: Vec<PathBuf>,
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
    let benches: &[Bench] = match args.name {
        Name::Forward => &[Bench::Forward],
        Name::Router => &[Bench::Router],
        Name::Pipeline => &[Bench::Pipeline],
        Name::Classifier => &[Bench::Classifier],
        Name::Update => &[Bench::Update],
        Name::Scale => &[Bench::Scale],
        Name::Partition => &[Bench::Partition],
        Name::Failover => &[Bench::Failover],
        Name::All => &Bench::ALL,
    };
    let settings = Settings {
        detent: std::env::current_exe()
            .map_err(|error| format!("cannot find this program's file: {error}"))?,
        fastclick: args.fastclick,
        rules: args.rules,
        graph: args.graph,
        quick: args.quick,
        rounds: args.rounds.map_or(if args.quick { 5 } else { 15 }, usize::from),
        turn: Duration::from_millis(if args.quick { 100 } else { 200 }),
        seed: args.seed.into(),
    };
    let report = Bench::run(benches, &settings)?;
    if args.json { output::print_json(&report) } else { output::print(&report) }?;
    match args.plot {
        Some(path) => std::fs::write(&path, report.plot())
            .map_err(|error| format!("cannot write {}: {error}", path.display()).into()),
        None => Ok(()),
    }
}
