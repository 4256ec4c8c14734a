//! The graph language and its argument types. Names, order and printed forms follow Click; the
//! differences are listed in `docs/language.md`.

mod compounds;
mod connections;
mod errors;
mod files;
mod limits;
mod names;
mod values;
mod variables;
mod words;

use detent_engine::lang::{self, FlatGraph};
use text::{Diagnostic, Source};

fn is_class(name: &str) -> bool {
    ["Idle", "Null", "Queue", "Print"].contains(&name)
}

fn try_parse(text: &str) -> Result<FlatGraph, Diagnostic> {
    lang::parse(&Source::new("test.click", text), &[], &is_class)
}

fn parse(text: &str) -> FlatGraph {
    try_parse(text).unwrap()
}

/// The elements' names, in order.
fn names(text: &str) -> String {
    parse(text).elements.into_iter().map(|element| element.name).collect::<Vec<_>>().join(" ")
}

/// The elements' configuration strings, in order.
fn configs(text: &str) -> Vec<String> {
    parse(text).elements.into_iter().map(|element| element.config).collect()
}

/// The connections among `a` to `d` and whatever `text` declares, sorted, each as in `a0>1b`.
fn wires(text: &str) -> String {
    let graph = parse(&format!("a, b, c, d :: Idle; {text}"));
    let name = |index: usize| &graph.elements[index].name;
    let mut wires: Vec<_> = (graph.connections.iter().map(|each| (each.from, each.to)))
        .map(|(from, to)| {
            format!("{}{}>{}{}", name(from.element), from.port, to.port, name(to.element))
        })
        .collect();
    wires.sort();
    wires.join(" ")
}

/// Asserts that `text` is refused with `message`, a fix, and a mark under `marked`.
#[track_caller]
fn refused(text: &str, marked: &str, message: &str) {
    let error = try_parse(text).expect_err(message);
    assert!(error.message().contains(message), "{error}");
    assert_eq!(error.span().map(text::Span::text), Some(marked), "{error}");
    assert!(!error.fixes().is_empty(), "{error}");
}
