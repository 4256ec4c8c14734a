use std::time::Duration;

use detent_engine::Time;

use crate::{rig, trace};

#[test]
fn timers_fire_by_time_and_then_in_the_order_set() {
    let mut rig = rig("c :: Alarm(5); a :: Alarm(2); b :: Alarm(2); never :: Alarm(1)");
    rig.write("never.cancel", "");
    rig.run_for(Duration::from_secs(4));
    assert_eq!(trace(&rig), "a b");
    assert_eq!(rig.router().next_timer(), Time::SIMULATION_START + Duration::from_secs(5));
    rig.run_for(Duration::from_secs(1));
    assert_eq!(trace(&rig), "c");
}

#[test]
fn busy_tasks_go_first_but_do_not_starve_a_timer() {
    let mut rig = rig("due :: Alarm(0); Source(250) -> s :: Log -> Sink");
    rig.run_for(Duration::ZERO);
    let position = trace(&rig).split(' ').position(|event| event == "due");
    assert!(matches!(position, Some(1..=128)), "{position:?}");
}

#[test]
fn a_stop_is_heeded_before_the_next_task_and_the_round_then_goes_on() {
    let mut rig = rig("Source(3) -> a :: Log -> Sink; Source(1, FLAG true) -> b :: Log -> Sink;
        Source(3) -> c :: Log -> Sink");
    rig.run();
    assert_eq!(trace(&rig), "a0 b0 c0 a1");
    rig.write("stop", "-1");
    rig.run_for(Duration::ZERO);
    assert_eq!(trace(&rig), "c1 a2 c2");
}

#[test]
fn busy_tasks_get_turns_in_proportion_to_their_tickets() {
    let mut rig = rig("a :: Source(400, FLAG true) -> Sink; b :: Source(1000) -> Sink");
    rig.write("a.tickets", "4096");
    rig.run();
    assert_eq!(
        [rig.read("a.tickets"), rig.read("b.tickets"), rig.read("b.made")],
        ["4096", "1024", "100"]
    );
    assert_eq!([rig.read("a.scheduled"), rig.read("b.scheduled")], ["false", "true"]);
}
