//! The expressions of `IPClassifier` and the patterns of `Classifier`, compiled.

#![no_main]

use detent_fuzz::{REGISTRY, located};
use engine::Graph;
use text::Source;

libfuzzer_sys::fuzz_target!(|text: &str| {
    if text.contains([';', '{']) {
        return;
    }
    let outputs = "Discard, ".repeat(text.matches(',').count());
    for class in ["IPClassifier", "Classifier"] {
        let graph = format!("Idle -> {class}({text}) => {outputs} Discard");
        located(Graph::build(&Source::new("input", graph), &[], &REGISTRY, 1));
    }
});
