//! `detent run`. `report` prints what is asked for once the driver has stopped.

mod report;

use std::ffi::OsString;
use std::fmt::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use clap::builder::RangedU64ValueParser;
use dpdk::Eal;
use engine::lang::words::quote;
use engine::value::{Names, Scope};
use engine::{Clock, Diagnostic, Graph, MAX_WORKERS, Options, Registry, Result, Router, Time};

use super::graph_input::GraphInput;
use crate::output;
use crate::web::Http;

#[derive(clap::Args)]
#[command(
    disable_help_flag = true,
    args_override_self = true,
    override_usage = "detent run [--dpdk EAL... --] [OPTIONS] [GRAPH] [NAME=value]..."
)]
pub struct Args {
    #[command(flatten)]
    graph: GraphInput,
    /// Print a handler's value when the driver has stopped. ELEMENT may be a class or hold `*`.
    #[arg(short = 'h', long = "handler", value_name = "ELEMENT.HANDLER")]
    handlers: Vec<String>,
    /// Exit with this handler's value, an integer or a boolean.
    #[arg(short = 'x', long, value_name = "ELEMENT.HANDLER")]
    exit_handler: Option<String>,
    /// Run this many workers. With --dpdk, the default is one for each lcore.
    #[arg(short = 'j', long, value_name = "N")]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=MAX_WORKERS as u64))]
    threads: Option<usize>,
    /// Have idle workers offer their cores to other threads, for cores that are shared.
    #[arg(long = "yield")]
    yields: bool,
    /// Listen for control connections on this TCP port of the loopback address.
    #[arg(short, long, value_name = "PORT[+]")]
    port: Vec<String>,
    /// Listen for control connections on this Unix socket.
    #[arg(short, long, value_name = "FILE")]
    unix_socket: Vec<PathBuf>,
    #[command(flatten)]
    http: Http,
    /// Let the `hotconfig` handler replace the graph.
    #[arg(short = 'R', long)]
    allow_reconfigure: bool,
    /// Write the graph, with compounds and variables expanded, to FILE or `-`.
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Start the elements, but move no packet.
    #[arg(short, long)]
    quit: bool,
    /// Print the user, system and elapsed time of the run.
    #[arg(short, long)]
    time: bool,
    /// Print no warnings about the graph.
    #[arg(short = 'w', long)]
    no_warnings: bool,
    /// Run under virtual time, which jumps ahead whenever nothing has work.
    #[arg(long, alias = "simulation-time", alias = "sim", value_name = "START")]
    #[arg(num_args = 0..=1, require_equals = true, value_parser = parse_time)]
    simtime: Option<Option<Time>>,
    /// Accepted and ignored: `--dpdk -l CPUS --` pins workers.
    #[arg(short, long, value_name = "N", num_args = 0..=1, require_equals = true)]
    affinity: Option<Option<usize>>,
    /// Print the handlers' values as one JSON object.
    #[arg(long)]
    json: bool,
    /// Print help.
    #[arg(long, action = clap::ArgAction::Help)]
    help: Option<bool>,
}

fn parse_time(text: &str) -> Result<Time, String> {
    let time = Scope { names: &Names::default(), prefix: "" }.parse::<Duration>(text);
    time.map(|time| Time::ZERO + time).map_err(|error| error.message().to_owned())
}

impl Args {
    /// The control sockets as elements, under the names that Click gives them.
    fn appendix(&self) -> String {
        let ports = self.port.iter().map(|port| ("TCP", port.as_bytes()));
        let files = self.unix_socket.iter().map(|file| ("UNIX", file.as_os_str().as_bytes()));
        let mut text = String::new();
        for (nth, (kind, address)) in ports.chain(files).enumerate() {
            let suffix = if nth == 0 { String::new() } else { format!("@{nth}") };
            let name = format!("click_driver@@ControlSocket{suffix}");
            let _ = writeln!(text, "{name} :: ControlSocket({kind}, {});", quote(address));
        }
        text
    }

    fn warn(&self, warning: &Diagnostic) {
        if !self.no_warnings {
            output::diagnose(warning);
        }
    }
}

/// Removes `--dpdk EAL... --` from the arguments of `run` or `switch`, and returns the EAL's part.
pub fn take_eal_arguments(arguments: &mut Vec<OsString>) -> Option<Vec<String>> {
    crate::log::command_name(arguments)
        .filter(|&command| command == "run" || command == "switch")?;
    let start = arguments.iter().position(|argument| argument == "--dpdk")?;
    let end = arguments[start..]
        .iter()
        .position(|argument| argument == "--")
        .map_or(arguments.len(), |length| start + length + 1);
    let taken = arguments.drain(start..end).skip(1).filter(|argument| argument != "--");
    Some(taken.map(|argument| argument.to_string_lossy().into_owned()).collect())
}

pub fn execute(args: Args, registry: &Registry, eal: Option<Vec<String>>) -> Result<ExitCode> {
    let source = args.graph.read()?;
    let site = args.http.bind()?;
    let eal = eal
        .map(|arguments| Eal::with_arguments(&arguments))
        .transpose()
        .map_err(|error| error.to_string())?;
    let workers = args.threads.or(eal.and_then(Eal::lcore_count)).unwrap_or(1);
    let (appendix, definitions) = (args.appendix(), args.graph.definitions());
    let graph = Graph::with_appendix(&source, &appendix, &definitions, registry, workers)?;
    graph.warnings().iter().for_each(|warning| args.warn(warning));
    if args.affinity.is_some() {
        args.warn(&Diagnostic::warning("--affinity is ignored").help("use `--dpdk -l CPUS --`"));
    }
    if let Some(path) = &args.output {
        report::write_graph(&graph, path)?;
    }
    let is_empty = graph.plan().vertices.is_empty();

    let start = args.simtime.map(|start| start.unwrap_or(Time::SIMULATION_START));
    let options = Options {
        workers,
        clock: start.map_or_else(Clock::real, Clock::virtual_from),
        definitions,
        path: args.graph.path().map(PathBuf::from),
        appendix,
        signals: true,
        busy_poll: eal.is_some(),
        allow_hotconfig: args.allow_reconfigure,
        ..Options::default()
    };
    let mut router = Router::start(graph, registry, options)?;
    if args.yields {
        router.yield_when_idle();
    }
    site.map(|site| site.serve_router(&mut router, source.name().into())).transpose()?;
    let started = Instant::now();
    match (args.quit, is_empty) {
        (true, _) => {}
        (false, true) => args.warn(&Diagnostic::warning("the graph has no elements to run")),
        (false, false) => router.run(),
    }
    if args.time {
        report::print_times(started.elapsed())?;
    }
    let all_read = report::print_handlers(&mut router, &args.handlers, args.json)?;
    let status = args.exit_handler.map(|path| report::exit_status(&mut router, &path));
    router.finish()?;
    if all_read { status.unwrap_or(Ok(ExitCode::SUCCESS)) } else { Ok(ExitCode::FAILURE) }
}
