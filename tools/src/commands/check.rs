//! `detent check`.

use std::path::Path;

use control::reactive::{self, Mode};
use elements::difane::read_network;
use engine::{Diagnostic, Graph, Registry, Result};
use fabric::switch::check_visits;
use serde_json::json;

use super::graph_input::GraphInput;
use super::trace::is_network;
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

fn check_network(path: &Path, json: bool, registry: &Registry) -> Result<()> {
    let network = read_network(path)?;
    let ports = network.hosts.iter().filter(|host| host.learning.is_some()).count();
    let (switches, hosts, rules) =
        (network.switches.len(), network.hosts.len() - ports, network.policy.rule_count());
    let (subnets, held) = (network.subnets.len(), network.full_policy().rule_count());
    let mut warnings = network.warnings.clone();
    if network.settings.controller.mode != Mode::Reactive {
        network.check_capacity()?;
    }
    if network.settings.controller.mode == Mode::Reactive {
        reactive::Controller::new(network)?;
    } else if let Err(error) = check_visits(&network, &fabric::Options::default().graph, registry) {
        // The network may be meant for another graph than the built-in one.
        warnings.push(error.into_warning());
    }
    warnings.iter().for_each(output::diagnose);
    if json {
        let mut report = json!({
            "switches": switches,
            "hosts": hosts,
            "rules": rules,
            "authority_rules": held,
            "warnings": warnings.len(),
            "diagnostics": Vec::from_iter(warnings.iter().map(output::to_json)),
        });
        if subnets > 0 {
            (report["subnets"], report["ports"]) = (subnets.into(), ports.into());
        }
        output::print_json(&report)
    } else {
        let campus =
            if subnets > 0 { format!("{subnets} subnets, {ports} ports, ") } else { "".into() };
        output::print(format_args!(
            "{}: ok, {switches} switches, {campus}{hosts} hosts and {rules} rules ({held} with the built-in ones)\n",
            path.display()
        ))
    }
}

/// Prints all the errors of a graph but the last, with which the command ends.
fn report(mut errors: Vec<Diagnostic>, json: bool) -> Diagnostic {
    if json {
        let diagnostics = Vec::from_iter(errors.iter().map(output::to_json));
        let _ = output::print_json(
            &json!({ "error": errors[0].message(), "diagnostics": diagnostics }),
        );
    }
    let is_cut_short = errors.len() == engine::MAX_BLOCKERS;
    let last = errors.pop().expect("a graph that is refused has an error");
    errors.iter().for_each(output::diagnose);
    if is_cut_short { last.note("there may be more errors; the check stopped here") } else { last }
}

pub fn execute(args: &Args, registry: &Registry) -> Result<()> {
    let (source, workers) = (args.graph.read()?, args.threads.unwrap_or(1));
    if let Some(path) = args.graph.path().filter(|path| is_network(path, &source)) {
        return check_network(path, args.json, registry);
    }
    let graph = Graph::check(&source, &args.graph.definitions(), registry, workers)
        .map_err(|errors| report(errors, args.json))?;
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
