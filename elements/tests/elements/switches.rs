//! The elements that choose ports by something other than a packet's bytes.

use std::time::Duration;

use crate::{rig, rig_on};

/// What leaves by each of three outputs of `x`, when `abcdef` is fed to the `graph` that has it.
fn spread(graph: &str, writes: &[(&str, &str)]) -> [String; 3] {
    let mut rig = rig(&format!(
        "in :: Feed; {graph}; x[0] -> o0 :: Collect; x[1] -> o1 :: Collect; x[2] -> o2 :: Collect"
    ));
    writes.iter().for_each(|(path, value)| rig.write(path, value));
    rig.feed("in", b"abcdef".chunks(1));
    ["o0", "o1", "o2"].map(|name| String::from_utf8(rig.take(name).concat()).unwrap())
}

#[test]
fn each_switch_uses_its_outputs() {
    assert_eq!(spread("in -> x :: StrideSwitch(1, 2, 3)", &[]), ["f", "be", "acd"]);
    assert_eq!(spread("in -> x :: RoundRobinSwitch(MAX 2)", &[]), ["ace", "bdf", ""]);
    assert_eq!(spread("in -> x :: HashSwitch(0, 1, MAX 1)", &[]), ["abcdef", "", ""]);
    assert_eq!(
        spread("x :: Hub; Idle -> x; Idle -> [1]x; in -> [2]x", &[]),
        ["abcdef", "abcdef", ""]
    );
    let suppressor = "in -> RoundRobinSwitch => [0, 1, 2]x :: Suppressor";
    assert_eq!(spread(suppressor, &[("x.active1", "false")]), ["ad", "", "cf"]);
    assert_eq!(spread(suppressor, &[("x.active1", "false"), ("x.reset", "")]), ["ad", "be", "cf"]);
    assert_eq!(
        spread("in -> RoundRobinSwitch => [0, 1, 2]x :: WorkPackage(S 0.1, N 3, R 50, W 2)", &[]),
        ["ad", "be", "cf"]
    );
}

#[test]
fn too_many_tickets_count_as_the_most() {
    let mut rig = rig("Idle -> s :: StrideSched(100000) -> Discard");
    assert_eq!(rig.read("s.tickets0"), "32768");
}

#[test]
fn a_random_switch_is_even() {
    let mut rig = rig(
        "InfiniteSource(LIMIT 2000, STOP true) -> x :: RandomSwitch -> c :: Counter -> Discard; x[1] -> Discard",
    );
    rig.run();
    assert!((900..1100).contains(&rig.read("c.count").parse::<u32>().unwrap()));
}

#[test]
fn an_input_switch_drops_the_other_inputs() {
    let mut rig = rig(
        "in :: Feed -> RoundRobinSwitch => [0, 1]x :: InputSwitch(1) -> PushNull -> out :: Collect",
    );
    rig.feed("in", ["a", "b"]);
    rig.write("x.switch", "0");
    rig.feed("in", ["c", "d"]);
    assert_eq!((rig.take("out").concat(), rig.drops("switched off")), (b"bc".into(), 2));
}

#[test]
fn a_bypass_takes_the_side_path_pushed_or_pulled() {
    for graph in [
        "in :: Feed -> x :: Bypass -> Null1 -> out :: Collect; x[1] -> Strip(1) -> [1]x",
        "in :: Feed -> FullNoteQueue -> PullNull -> x :: Bypass -> Unqueue -> out :: Collect; InfiniteSource(b, 1) -> Queue -> [1]x",
    ] {
        let mut rig = rig(graph);
        for (active, expected) in [("false", "ab"), ("true", "b")] {
            rig.write("x.active", active);
            rig.feed("in", ["ab"]);
            rig.run_for(Duration::ZERO);
            assert_eq!(rig.take("out"), [expected.as_bytes()]);
        }
    }
}

#[test]
fn workers_get_outputs_by_number_or_by_rank() {
    for (class, second) in [("CPUSwitch", "0"), ("ExactCPUSwitch", "1")] {
        let graph = format!(
            "a :: Feed -> x :: {class} -> Discard; b :: Feed -> x; x[1] -> c :: Counter -> Discard; StaticThreadSched(a 0, b 2)"
        );
        let mut rig = rig_on(3, &graph);
        rig.feed("a", ["a"]);
        rig.feed("b", ["b"]);
        assert_eq!(rig.read("c.count"), second);
    }
}
