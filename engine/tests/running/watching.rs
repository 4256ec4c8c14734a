use std::time::Duration;

use detent_engine::testing::Rig;
use detent_engine::watch::{Captured, Ending, Filter, TAP_BUFFER, Tap, Trail};

use crate::{assert_mentions, rig, trace};

const QUEUED: &str = "in :: Feed -> q :: Store -> t :: Tally -> p :: Pump(2) -> out :: Collect";

fn all() -> Filter {
    Box::new(|_, _| true)
}

fn copied(tap: &Tap) -> Vec<Vec<u8>> {
    Captured::all_in(&tap.take()).map(|packet| packet.data.to_vec()).collect()
}

fn way(trail: &Trail) -> String {
    Vec::from_iter(trail.visits.iter().map(|visit| visit.element.as_str())).join(" ")
}

fn packets_on(rig: &mut Rig, edge: &str) -> u64 {
    rig.router().survey().edges.iter().find(|it| it.name == edge).unwrap().packets
}

#[test]
fn a_profile_changes_no_order_and_tells_apart_outputs_that_meet_again() {
    let mut rig = rig("in :: Feed -> f :: Fork -> out :: Log -> Sink; f[1] -> out");
    let _profiler = rig.router().profile();
    rig.feed("in", [[0], [1], [2]]);
    assert_eq!(trace(&rig), "out0 out1 out2 out0 out1 out2");
    assert_eq!(["f[0] -> [0]out", "f[1] -> [0]out"].map(|it| packets_on(&mut rig, it)), [3, 3]);
    let survey = rig.router().survey();
    let load = survey.elements.iter().find(|it| it.name == "out").unwrap().load;
    assert_eq!((load.handled, load.batches), (6, [0, 0, 0, 1, 0, 0, 0, 0, 0]));
    assert!(load.cycles > 0);
}

#[test]
fn counting_stops_with_its_handle() {
    let mut rig = rig(QUEUED);
    let profiler = rig.router().profile();
    rig.feed("in", [[0]]);
    drop(profiler);
    rig.run_for(Duration::ZERO);
    rig.feed("in", [[1]]);
    rig.run_for(Duration::ZERO);
    assert_eq!(packets_on(&mut rig, "in[0] -> [0]q"), 1);
    assert_eq!(rig.take("out"), [[0], [1]]);
}

#[test]
fn taps_and_counts_follow_push_and_pull_connections_through_a_reload() {
    let mut rig = rig(QUEUED);
    let _profiler = rig.router().profile();
    let taps = ["in", "q -> t", "[0]p", "-> out"].map(|it| rig.router().tap(it, 2, all()).unwrap());
    rig.feed("in", [[0; 3], [1; 3]]);
    rig.run_for(Duration::ZERO);
    rig.reload(&format!("Feed -> Sink; {QUEUED}")).unwrap();
    rig.feed("in", [[2; 3]]);
    rig.run_for(Duration::ZERO);
    taps.iter().for_each(|tap| assert_eq!(copied(tap), [[0; 2], [1; 2], [2; 2]]));
    assert_eq!(packets_on(&mut rig, "q[0] -> [0]t"), 3);
    assert_eq!(rig.take("out").len(), 3);
    rig.reload("in :: Feed -> Sink").unwrap();
    assert_eq!(taps.each_ref().map(Tap::is_cut), [false, true, true, true]);
}

#[test]
fn a_tap_that_is_not_read_loses_copies_and_no_packet() {
    let mut rig = rig("in :: Feed -> t :: Tally -> Sink");
    let tap = rig.router().tap("t", usize::MAX, all()).unwrap();
    (0..400).for_each(|_| rig.feed("in", [[7; 2000]; 32]));
    let bytes = tap.take();
    assert!(bytes.len() <= TAP_BUFFER && tap.lost() > 0);
    assert_eq!(Captured::all_in(&bytes).count() as u64 + tap.lost(), 12_800);
    assert_eq!(rig.read("t.count"), "12800");
    rig.feed("in", [[1]]);
    assert_eq!(copied(&tap), [[1]]);
}

#[test]
fn a_wrong_connection_is_refused_with_the_right_ones() {
    let mut rig = rig(QUEUED);
    let mut error = |edge| rig.router().tap(edge, 1, all()).err().unwrap();
    assert_mentions(error("q[1]"), &["no connection", "q[0] -> [0]t"]);
    assert_mentions(error("q -> oot"), &["no element named `oot`", "`out`"]);
    ["", "->", "q[x]"]
        .into_iter()
        .for_each(|it| assert_mentions(error(it), &["names no connection"]));
}

#[test]
fn a_trace_follows_the_chosen_packets_through_a_queue_and_their_copies_too() {
    let mut rig = rig(
        "in :: Feed -> q :: Store -> p :: Pump(8) -> f :: Fork -> s :: Sink; f[1] -> out :: Collect",
    );
    let mut tracer = rig.router().trace(2, Box::new(|_, it| it.data()[0] % 2 == 1)).unwrap();
    assert_mentions(rig.router().trace(1, all()).err().unwrap(), &["another trace"]);
    rig.feed("in", (0..8).map(|number| [number]));
    assert_eq!(tracer.take(false).open, 2);
    rig.run_for(Duration::ZERO);
    assert_eq!(rig.take("out"), Vec::from_iter((0..8).map(|number| [number])));
    let mut trails = tracer.take(false).trails;
    trails.sort_by_key(|trail| trail.number);
    let seen = trails.iter().map(|trail| (trail.head[0], trail.cause, way(trail)));
    let (original, copy) = (String::from("in q p f s"), String::from("f out"));
    let expected = [
        (1, None, original.clone()),
        (3, None, original),
        (1, Some(0), copy.clone()),
        (3, Some(1), copy),
    ];
    assert_eq!(Vec::from_iter(seen), expected);
    assert_eq!(trails[2].ending, Some(Ending::Consumed));

    // The buffers are used again, and carry no mark.
    rig.feed("in", (0..8).map(|number| [number]));
    rig.run_for(Duration::ZERO);
    assert_eq!((rig.take("out").len(), tracer.take(true).trails), (8, Vec::new()));
}

#[test]
fn the_trace_of_a_loop_is_short_and_ends_in_its_drop() {
    let mut rig = rig("in :: Feed -> t :: Tally -> Tally -> t");
    let mut tracer = rig.router().trace(1, all()).unwrap();
    rig.feed("in", [[0], [1]]);
    let trail = tracer.take(false).trails.remove(0);
    assert_eq!((trail.visits.len(), trail.ending), (1024, Some(Ending::Dropped("loop".into()))));
    assert_eq!(rig.drops("loop"), 2);
}
