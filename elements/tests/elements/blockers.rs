//! A check reports all that is wrong with a graph.

use engine::{Diagnostic, Graph, MAX_BLOCKERS};

fn blockers(graph: &str) -> Vec<Diagnostic> {
    let source = text::Source::new("test.click", graph);
    Graph::check(&source, &[], &detent_elements::registry(), 1).err().unwrap_or_default()
}

#[test]
fn classes_arguments_and_ports_are_reported_together_in_the_order_of_the_text() {
    let found = blockers(
        "elementclass Twice { input -> Strip(many) -> output }
         Idle -> EtherEncap(ip, 1:2, 2:0:0:0:0:1, COLOUR red)
         -> Frobnicate(3) -> Frobnicate -> Twice -> Twice
         -> CPUQueue -> Unqueue(SPEED 3)
         -> t :: Tee; t[1] -> Discard;
         Idle -> Queue -> Queue -> Discard",
    );
    let expected = [
        (1, "`many`"),
        (2, "`ip`"),
        (2, "`1:2`"),
        (2, "COLOUR"),
        (3, "unknown element class `Frobnicate`"),
        (4, "lacks Click's element class `CPUQueue`"),
        (4, "SPEED"),
        (5, "output 0 of `t :: Tee` is not connected"),
        (6, "pull output 0"),
    ];
    assert_eq!(found.len(), expected.len(), "{found:#?}");
    for (error, (line, words)) in found.iter().zip(expected) {
        assert!(error.span().unwrap().line() == line && error.message().contains(words), "{error}");
    }
    assert!(found[5].fixes()[0].contains("`ThreadSafeQueue`"));
}

#[test]
fn the_search_is_bounded() {
    let graph =
        String::from_iter((0..500).map(|nth| format!("Idle -> Strip(x{nth}) -> Unknown{nth};\n")));
    assert_eq!(blockers(&graph).len(), MAX_BLOCKERS);
}

#[test]
fn what_is_named_as_nearest_exists() {
    let registry = detent_elements::registry();
    assert!(registry.lacking().len() > 20);
    for lacking in registry.lacking() {
        assert!(["Click", "FastClick"].contains(&lacking.origin), "{lacking:?}");
        assert!(lacking.nearest.is_none_or(|name| registry.contains(name)), "{lacking:?}");
    }
    assert!(blockers("Idle -> FlowIPNAT -> Discard")[0].message().contains("FastClick's"));
}
