use std::time::Duration;

use crate::{assert_mentions, rig, trace};

#[test]
fn an_unchanged_element_is_kept_a_changed_one_inherits_and_a_renamed_one_is_new() {
    let mut rig = rig("in :: Feed -> a :: Tally -> b :: Tally -> c :: Tally -> Sink");
    rig.feed("in", [[0], [1]]);
    rig.reload("in :: Feed -> d :: Tally -> b :: Tally(1) -> a :: Tally /* moved */ -> Sink")
        .unwrap();
    rig.feed("in", [[2]]);
    let state = ["a", "b", "d"].map(|name| {
        rig.read(&format!("{name}.count")) + "+" + &rig.read(&format!("{name}.inherited"))
    });
    assert_eq!(state, ["3+0", "1+2", "1+0"]);
}

#[test]
fn a_kept_element_keeps_its_timer_and_a_removed_one_is_finished() {
    let mut rig = rig("kept :: Alarm(3); gone :: Alarm(3)");
    rig.run_for(Duration::from_secs(2));
    rig.reload("new :: Alarm(2); kept :: Alarm(3)").unwrap();
    rig.run_for(Duration::from_secs(1));
    assert_eq!(trace(&rig), "~gone kept");
}

#[test]
fn a_reload_that_fails_at_any_stage_leaves_the_old_graph_whole() {
    let old = "in :: Feed -> t :: Tally -> q :: Store -> Pump(0) -> Sink; a :: Alarm(1);";
    let mut rig = rig(old);
    for (nth, broken) in
        ["(", "Nothing", "Log", "Alarm(x)", "b :: Alarm; Alarm(FLAG true)"].iter().enumerate()
    {
        rig.reload(&format!("{old}{broken}").replace("Store", "Store(1)")).unwrap_err();
        rig.feed("in", [[0]]);
        let fed = (nth + 1).to_string();
        assert_eq!([rig.read("t.count"), rig.read("q.length")], [fed.as_str(); 2]);
    }
    rig.run_for(Duration::from_secs(1));
    assert_eq!(trace(&rig), "~b a");
}

#[test]
fn a_removed_queue_is_emptied_first() {
    let mut rig = rig("in :: Feed -> Store -> Pump(1) -> Store -> Pump(1) -> out :: Collect");
    rig.feed("in", [[0], [1], [2]]);
    rig.reload("in :: Feed -> out :: Collect").unwrap();
    assert_eq!(rig.take("out"), [[0], [1], [2]]);
}

#[test]
fn what_cannot_leave_a_removed_queue_is_a_counted_drop() {
    let mut rig = rig("in :: Feed -> Store -> Pump(0) -> Sink");
    rig.feed("in", [[0], [1], [2]]);
    rig.reload("in :: Feed -> Sink").unwrap();
    assert_eq!(rig.drops("removed by reload"), 3);
}

#[test]
fn writing_config_replaces_one_element_or_fails_without_a_trace() {
    let mut rig = rig("in :: Feed -> q :: Store -> p :: Pump(0) -> out :: Collect; a :: Alarm(9)");
    rig.feed("in", [[0], [1]]);
    rig.write("q.config", "7");
    assert_mentions(
        rig.router().write_handler("p.config", "many").unwrap_err(),
        &["AMOUNT", "many"],
    );
    assert_mentions(
        rig.router().write_handler("a.config", "1, FLAG true").unwrap_err(),
        &["will not start"],
    );
    assert_eq!([rig.read("q.config"), rig.read("q.length"), rig.read("p.config")], ["7", "2", "0"]);
    rig.write("p.config", "AMOUNT 1");
    rig.run_for(Duration::ZERO);
    assert_eq!(rig.take("out"), [[0], [1]]);
}

#[test]
fn a_config_that_moves_a_task_rebuilds_what_moves_with_it() {
    let graph = "Source(3) -> t :: Tally -> Sink; s :: Source(4) -> t; p :: Place(s, 1)";
    let mut rig = crate::rig_on(2, graph).unwrap();
    rig.run_for(Duration::ZERO);
    rig.write("p.config", "s, 0");
    assert_eq!([rig.read("s.home_thread"), rig.read("t.inherited")], ["0", "7"]);
}
