//! `detent check`.

use engine::{Graph, Registry, Result};
use serde_json::json;

use super::graph_input::GraphInput;
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    graph: GraphInput,
    /// Check it for this many workers.
    #[arg(short = 'j', long, value_name = "N")]
    threads: Option<usize>,
    /// Print the result as JSON.
    #[arg(long)]
    json: bool,
}

pub fn execute(args: &Args, registry: &Registry) -> Result<()> {
    let (source, workers) = (args.graph.read()?, args.threads.unwrap_or(1));
    let graph = Graph::build(&source, &args.graph.definitions(), registry, workers)?;
    graph.warnings().iter().for_each(output::diagnose);
    let flat = &graph.plan().flat;
    let (elements, connections, warnings) =
        (flat.elements.len(), flat.connections.len(), graph.warnings().len());
    graph.check_placement(workers)?;
    if args.json {
        output::print_json(
            &json!({ "elements": elements, "connections": connections, "warnings": warnings }),
        )
    } else {
        output::print(format_args!(
            "{}: ok, {elements} elements and {connections} connections\n",
            source.name()
        ))
    }
}
