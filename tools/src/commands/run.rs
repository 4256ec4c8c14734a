//! `detent run`.

use std::ffi::OsString;
use std::process::ExitCode;

use dpdk::Eal;
use engine::{Clock, Graph, Options, Registry, Result, Router, Time};

use super::graph_input::GraphInput;
use crate::output;

#[derive(clap::Args)]
#[command(
    disable_help_flag = true,
    override_usage = "detent run [--dpdk EAL... --] [OPTIONS] [GRAPH] [NAME=value]..."
)]
pub struct Args {
    #[command(flatten)]
    graph: GraphInput,
    /// Print a handler's value when the driver has stopped.
    #[arg(short = 'h', long = "handler", value_name = "ELEMENT.HANDLER")]
    handlers: Vec<String>,
    /// Run this many workers. With --dpdk, the default is one for each lcore.
    #[arg(short = 'j', long, value_name = "N")]
    threads: Option<usize>,
    /// Start the elements, but move no packet.
    #[arg(short, long)]
    quit: bool,
    /// Run under virtual time, which jumps ahead whenever nothing has work.
    #[arg(long)]
    simtime: bool,
    /// Print help.
    #[arg(long, action = clap::ArgAction::Help)]
    help: Option<bool>,
}

/// Removes `--dpdk EAL... --` from the arguments of `run`, and returns the EAL's part.
pub fn take_eal_arguments(arguments: &mut Vec<OsString>) -> Option<Vec<String>> {
    arguments.get(1).filter(|&command| command == "run")?;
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
    let eal = eal
        .map(|arguments| Eal::with_arguments(&arguments))
        .transpose()
        .map_err(|error| error.to_string())?;
    let workers = args.threads.or(eal.and_then(Eal::lcore_count)).unwrap_or(1);
    let definitions = args.graph.definitions();
    let graph = Graph::build(&source, &definitions, registry, workers)?;
    graph.warnings().iter().for_each(output::diagnose);

    let clock =
        if args.simtime { Clock::virtual_from(Time::SIMULATION_START) } else { Clock::real() };
    let options =
        Options { workers, clock, definitions, busy_poll: eal.is_some(), ..Options::default() };
    let mut router = Router::start(graph, registry, options)?;
    if !args.quit {
        router.run();
    }
    for handler in &args.handlers {
        output::print(format_args!("{}\n", router.read_handler(handler, "")?))?;
    }
    router.finish().map(|()| ExitCode::SUCCESS)
}
