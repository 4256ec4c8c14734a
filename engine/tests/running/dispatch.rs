use crate::{rig, trace};

#[test]
fn batches_move_depth_first_in_the_order_sent() {
    let mut rig = rig("in :: Feed -> f :: Fork -> last :: Log -> Sink;
        f[1] -> a :: Log -> g :: Fork -> c :: Log -> Sink; g[1] -> b :: Log -> Sink");
    rig.feed("in", [[0], [1]]);
    assert_eq!(trace(&rig), "a0 a1 b0 b1 c0 c1 last0 last1");
}

#[test]
fn outputs_that_meet_again_keep_their_order() {
    let mut rig = rig("in :: Feed -> f :: Fork -> out :: Collect; f[1] -> out");
    rig.feed("in", [[0], [1]]);
    assert_eq!(rig.take("out"), [[0], [1], [0], [1]]);
}

#[test]
fn a_push_cycle_ends_in_a_counted_drop() {
    let mut rig = rig("in :: Feed -> t :: Tally -> Tally -> t");
    rig.feed("in", [[0], [1]]);
    assert_eq!(rig.drops("loop"), 2);
}

#[test]
fn a_cycle_through_a_queue_takes_a_turn_for_each_lap() {
    let mut rig = rig("in :: Feed -> q :: Store -> Pump(1) -> t :: Tally -> q");
    rig.feed("in", [[0]]);
    (0..10).for_each(|_| assert!(rig.router().step()));
    assert_eq!([rig.read("t.count"), rig.read("q.length")], ["10", "1"]);
}
