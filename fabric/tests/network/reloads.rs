//! Which graphs a running switch takes in place of its own.

use detent_fabric::{DIFANE_GRAPH, Fabric, Options};
use text::Source;

use crate::dynamics::ALLOW;
use crate::scene::{diamond, tcp};

fn delivers(fabric: &mut Fabric, port: u16) -> bool {
    fabric.send(0, &tcp(port, 80));
    fabric.settle();
    fabric.take_deliveries().len() == 1
}

#[test]
fn a_graph_that_cannot_be_a_switch_is_refused_and_the_old_one_goes_on() {
    let mut fabric = Fabric::start(diamond("", ALLOW), Options::default()).unwrap();
    let undiverted = DIFANE_GRAPH.replace("Divert(tcam)", "Null").replace("divert[1]", "Idle");
    let cases = [("Idle -> Discard", "needs a TCAM"), (&undiverted, "needs a Divert")];
    for ((graph, expected), port) in cases.into_iter().zip(1..) {
        let error = fabric.reload(Source::new("new.click", graph)).unwrap_err();
        assert!(error.message().contains(expected), "{error}");
        assert!(delivers(&mut fabric, port));
    }
    fabric.finish().unwrap();
}

#[test]
fn a_switch_keeps_its_rules_when_its_elements_are_renamed() {
    let mut fabric = Fabric::start(diamond("", ALLOW), Options::default()).unwrap();
    assert!(delivers(&mut fabric, 1));
    let renamed = DIFANE_GRAPH.replace("tcam", "rules").replace("ports", "sockets");
    fabric.reload(Source::new("new.click", renamed)).unwrap();
    assert!(delivers(&mut fabric, 2));
    assert_eq!(fabric.finish().unwrap().delivered, 2);
}
