use std::time::Duration;

use crate::{assert_mentions, rig, rig_on, trace};

#[test]
fn a_bad_connection_is_refused_at_its_line() {
    for (graph, expected) in [
        ("Source ->\nl :: Log", "output 0 of `l :: Log` is not connected"),
        ("Source -> l :: Log -> Sink;\nl[1] -> Sink", "has no output 1"),
        ("s :: Source -> Sink;\ns -> Sink", "connected twice"),
        ("Source -> q :: Store -> Pump -> Sink;\nq -> Sink", "is connected to"),
        ("Source -> Store;\nLgo", "did you mean `Log`"),
        ("Source -> Sink;\nSource(1, 2, 3) -> Sink", "too many arguments"),
    ] {
        assert_mentions(rig_on(1, graph).err().expect(graph), &["test.click:2", expected]);
    }
}

#[test]
fn an_agnostic_chain_cannot_be_push_at_one_end_and_pull_at_the_other() {
    for graph in ["Source -> Log -> Log -> Pump -> Sink", "Source -> Store -> Log -> Log -> Sink"] {
        assert_mentions(rig_on(1, graph).err().expect(graph), &["push", "pull"]);
    }
}

#[test]
fn agnostic_ports_take_the_mode_of_their_neighbours() {
    let mut rig = rig("Source(2) -> a :: Log -> Store -> b :: Log -> c :: Log -> Pump(1) -> Sink");
    for (element, mode) in [("a", "push~"), ("b", "pull~"), ("c", "pull~")] {
        assert_eq!(rig.read(&format!("{element}.ports")).matches(mode).count(), 2);
    }
    rig.run_for(Duration::ZERO);
    assert_eq!(trace(&rig), "a0 b0 c0 a1 b1 c1");
}
