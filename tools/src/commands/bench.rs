//! `detent bench`.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::builder::{PossibleValue, PossibleValuesParser};
use engine::{Registry, Result};
use perf::evaluation::{Evaluation, command_line};
use perf::{BENCHES, Bench, GraphTest, Settings, Suite};

use super::{bench_graph, bench_ports, bench_report};
use crate::output::{self, misuse};

fn names() -> PossibleValuesParser {
    let each = BENCHES.iter().map(|bench| PossibleValue::new(bench.name).help(bench.about));
    let all = PossibleValue::new("all").help("Each of the speed benchmarks, forward to update");
    let report =
        PossibleValue::new("report").help("Each of the papers' experiments, as one HTML page");
    // A benchmark on ports runs these two itself.
    let inner = ["agent", "tethered"].map(|name| PossibleValue::new(name).hide(true));
    PossibleValuesParser::new(each.chain([all, report]).chain(inner))
}

#[derive(clap::Args)]
pub struct Args {
    /// The benchmark.
    #[arg(value_parser = names())]
    name: String,
    /// Do less, so that one benchmark on generated rules ends within 15 seconds, and `compare` within two minutes.
    #[arg(long)]
    quick: bool,
    /// Do less still: a second or two for one of the papers' experiments, as in `report --quick`.
    #[arg(long)]
    glance: bool,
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
    /// VPP's `vpp` program, with its dpdk, acl and nat plugins. Needs root.
    #[arg(long, value_name = "FILE")]
    vpp: Option<PathBuf>,
    /// For `forward` or `router`, another graph that does the same to each packet.
    #[arg(long, value_name = "FILE")]
    graph: Option<PathBuf>,
    /// How many turns each program gets [default: 15, or 5 with --quick].
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1000))]
    rounds: Option<u16>,
    /// For `soak`, how many packets to send [default: a billion, or 30 million with --quick].
    #[arg(long, value_name = "N")]
    packets: Option<u64>,
    /// The seed of generated rules and traffic.
    #[arg(long, default_value_t = 1)]
    seed: u32,
    /// Also draw the results, as SVG.
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Print the results as JSON.
    #[arg(long)]
    json: bool,
    /// Write an HTML page, with SVG, JSON, CSV and HDR logs, in this folder [default for `report`: detent-report].
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// For `report`, also run the speed benchmarks.
    #[arg(long)]
    speed: bool,
    #[command(flatten)]
    own_graph: bench_graph::OwnGraph,
    #[command(flatten)]
    cabled: bench_ports::Cabled,
}

/// The benchmarks that the name stands for.
fn chosen(args: &Args) -> Vec<Bench> {
    let is_wanted = |bench: &Bench| match (&*args.name, bench.suite) {
        ("all", suite) => suite == Suite::Speed,
        ("report", suite) => suite == Suite::Papers || args.speed && suite == Suite::Speed,
        (name, _) => bench.name == name,
    };
    BENCHES.iter().copied().filter(is_wanted).collect()
}

fn check_usage(args: &Args) {
    if args.speed && args.name != "report" {
        misuse("--speed is for `bench report`");
    }
    if args.name == "report" && (args.plot.is_some() || args.graph.is_some()) {
        misuse("`bench report` takes no --plot or --graph; its plots go into --out");
    }
    if args.name == "all" && args.out.is_some() {
        misuse("--out is for one benchmark; `bench report --speed` writes a page of them all");
    }
    if matches!(&*args.name, "graph" | "device") && args.pcap.is_some() && !args.rules.is_empty() {
        let name = &args.name;
        misuse(&format!(
            "`bench {name}` takes its frames from --pcap or from --rules, not from both"
        ));
    }
    args.own_graph.check_usage(&args.name);
}

pub fn execute(args: Args, registry: &Registry) -> Result<()> {
    match &*args.name {
        "agent" => return perf::agent::serve(),
        "tethered" => return Err(perf::agent::tethered(args.own_graph.words())),
        _ => check_usage(&args),
    }
    let benches = chosen(&args);
    let (quick, glance) =
        (args.quick || args.glance, args.glance || args.quick && args.name == "report");
    let (graph, graph_test) = match &*args.name {
        "graph" => (Some(args.own_graph.file(args.graph)), args.own_graph.test("graph", quick)),
        name @ ("device" | "compare") => (args.graph, args.own_graph.test(name, quick)),
        _ => (args.graph, GraphTest::default()),
    };
    let settings = Settings {
        detent: std::env::current_exe()
            .map_err(|error| format!("cannot find this program's file: {error}"))?,
        registry: registry.clone(),
        fastclick: args.fastclick,
        vpp: args.vpp,
        rules: args.rules,
        pcap: args.pcap,
        topologies: args.topology,
        graph,
        graph_test,
        port_test: args.cabled.test(&args.name),
        quick,
        glance,
        packets: args.packets,
        rounds: args.rounds.map_or(Settings::usual_rounds(quick, glance), usize::from),
        turn: Duration::from_millis(if glance {
            30
        } else if quick {
            100
        } else {
            200
        }),
        seed: args.seed.into(),
    };
    Bench::check_inputs(&benches, &settings).unwrap_or_else(|why| misuse(&why));
    let command = command_line(std::env::args_os().skip(1));
    if args.name == "report" {
        return bench_report::execute(&benches, &settings, command, args.out, args.json);
    }
    args.out.as_deref().map(Evaluation::prepare).transpose()?;
    let started = Instant::now();
    let report = Bench::run(&benches, &settings)?;
    if args.json { output::print_json(&report) } else { output::print(&report) }?;
    if let Some(folder) = args.out {
        Evaluation::of_one(benches[0], &report, &settings, command, started.elapsed())
            .write(&folder)?;
    }
    match args.plot {
        Some(path) => std::fs::write(&path, report.plot())
            .map_err(|error| format!("cannot write {}: {error}", path.display()).into()),
        None => Ok(()),
    }
}
