//! `graph`: the throughput and latency of the user's graph by frame size, after RFC 2544.

use std::path::Path;

use engine::lang::words::unquote;
use engine::{Graph, Result};
use text::Source;

use super::frame_sizes::{self, Method};
use crate::Report;
use crate::harness::Harness;
use crate::tester::{GraphTester, with_tester};

pub fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let test = &harness.settings.graph_test;
    let path = harness.settings.graph.as_deref().ok_or("no graph was named")?;
    let graph =
        Graph::build(&Source::read(path)?, &test.definitions, &harness.settings.registry, 1)?;
    report.burst("Detent", harness.burst(path, &test.definitions)?);
    report.notes.extend(graph.warnings().iter().map(|warning| warning.message().to_owned()));
    if harness.cores[0] == harness.cores[1] {
        report.notes.push("the tester shares the graph's core, so the figures mean little".into());
    }
    let variable = |wanted: &str| {
        let variables = test.definitions.iter().chain(&graph.plan().flat.variables);
        let (_, value) = variables.into_iter().find(|(name, _)| name == wanted)?;
        String::from_utf8(unquote(value)).ok().filter(|value| !value.is_empty())
    };
    let (rules, list) = (variable("RULES").filter(|_| test.traffic.is_none()), variable("LIST"));
    let (arguments, words) =
        frame_sizes::traffic(harness, rules.as_deref().map(Path::new), list.as_deref())?;
    let rows = with_tester(harness, graph, test.port.as_deref(), test.descriptors, |tester| {
        let measure = |&size| frame_sizes::measure(tester, test, &arguments, size, report);
        test.sizes.iter().map(measure).collect()
    })?;
    let method = Method {
        name: path.file_name().unwrap_or_default().to_string_lossy().into(),
        feeding: format!(
            "One core, fed {words} through in-memory ports of {} descriptors.",
            test.descriptors
        ),
        timing:
            "From when a frame was due to its arrival at the meter, so the two links count too."
                .into(),
    };
    frame_sizes::tell::<GraphTester>(rows, test, &method, report);
    report.key("graph", path.display().to_string());
    Ok(())
}
