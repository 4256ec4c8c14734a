//! The graph language and every element's arguments. No graph is started.

#![no_main]

use detent_fuzz::{REGISTRY, located, source};
use engine::Graph;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    // Reading a device or a pipe that an argument names could wait for ever.
    let is_harmless = |text: &str| !text.contains("dev/") && !text.contains("proc/");
    if let Some(source) = source(data).filter(|source| is_harmless(source.text()))
        && let Some(graph) = located(Graph::build(&source, &[], &REGISTRY, 1))
    {
        graph.warnings().iter().for_each(|warning| drop(warning.to_string()));
        drop(graph.plan().flat.to_string());
    }
});
