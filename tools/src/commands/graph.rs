//! `detent graph`.

use std::path::{Path, PathBuf};

use engine::{Diagnostic, Plan, Registry, Result, lang};
use serde_json::{Value, json};

use super::graph_input::GraphInput;
use crate::drawing::{self, dot, svg};
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    graph: GraphInput,
    /// Write Graphviz's DOT. It takes any graph, where SVG is limited to 5,000 elements,
    /// connections and bends, and 1,000 side by side.
    #[arg(long)]
    dot: bool,
    /// Write the elements and connections as JSON.
    #[arg(long, conflicts_with = "dot")]
    json: bool,
    /// Write to FILE rather than standard output. A name ending in .dot, .gv or .json chooses the format.
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub fn execute(args: &Args, registry: &Registry) -> Result<()> {
    let source = args.graph.read()?;
    let flat = lang::parse(&source, &args.graph.definitions(), &|name| registry.contains(name))?;
    flat.warnings.iter().for_each(output::diagnose);
    let plan = Plan::of(&source, flat, registry)?;

    let path = args.output.as_deref().filter(|&path| path != Path::new("-"));
    let extension =
        path.and_then(Path::extension).unwrap_or_default().to_string_lossy().to_lowercase();
    let text = match (args.dot, args.json, extension.as_str()) {
        (true, ..) | (_, false, "dot" | "gv") => dot::render(&plan),
        (_, true, _) | (.., "json") => format!("{:#}\n", report(&plan)),
        (.., "png" | "pdf" | "jpg" | "jpeg") => {
            let error = Diagnostic::new(format!("cannot draw a .{extension} file"));
            return Err(error
                .help("name a .svg file, which any browser opens, or a .dot file for Graphviz"));
        }
        _ => svg::render(&plan)?,
    };
    let Some(path) = path else { return output::print(text) };
    if path.canonicalize().is_ok_and(|path| {
        args.graph.path().and_then(|input| input.canonicalize().ok()) == Some(path)
    }) {
        return Err(Diagnostic::new("the drawing would overwrite the graph")
            .help("name another file after -o"));
    }
    std::fs::write(path, text)
        .map_err(|error| format!("cannot write `{}`: {error}", path.display()).into())
}

fn report(plan: &Plan) -> Value {
    let modes =
        |ports: &[engine::Port]| Value::from_iter(ports.iter().map(|port| port.mode.to_string()));
    let elements = plan.flat.elements.iter().zip(&plan.vertices).map(|(element, vertex)| {
        json!({
            "name": element.name,
            "class": element.class,
            "arguments": Value::from_iter(element.arguments.iter().map(|argument| argument.text.as_str())),
            "inputs": modes(&vertex.inputs),
            "outputs": modes(&vertex.outputs),
        })
    });
    let connections = plan.flat.connections.iter().map(|connection| {
        json!({
            "from": plan.flat.elements[connection.from.element].name,
            "output": connection.from.port,
            "to": plan.flat.elements[connection.to.element].name,
            "input": connection.to.port,
            "mode": drawing::mode(plan, connection).to_string(),
        })
    });
    json!({ "elements": Value::from_iter(elements), "connections": Value::from_iter(connections) })
}
