use crate::{error, rig};

#[test]
fn rewriting_one_branch_of_a_tee_leaves_the_other_intact() {
    let mut rig = rig("in :: Feed -> t :: Tee -> DecIPTTL -> a :: Collect; t[1] -> b :: Collect");
    let header = [0x45, 0, 0, 20, 0, 0, 0, 0, 9, 17, 0xa5, 0xd7, 1, 2, 3, 4, 5, 6, 7, 8];
    rig.feed_with("in", [header], |packet| packet.mark_network(0, 20));
    assert_eq!(rig.take("a")[0][8..12], [8, 17, 0xa6, 0xd7]);
    assert_eq!(rig.take("b"), [header]);
}

#[test]
fn a_limited_source_stops_the_driver() {
    let mut rig =
        rig("InfiniteSource(LENGTH 10, LIMIT 33, BURST 32, STOP true) -> c :: Counter -> Discard");
    rig.run();
    assert_eq!((rig.read("c.count"), rig.read("c.byte_count")), ("33".into(), "330".into()));
    assert_eq!(rig.drops("discarded"), 33);
}

#[test]
fn an_unsupported_argument_is_refused_by_name() {
    let error = error("InfiniteSource(\n  LIMT 3) -> Discard");
    assert!(
        error.contains("test.click:2") && error.contains("LIMT") && error.contains("LIMIT"),
        "{error}"
    );
}

#[test]
fn a_graph_that_writes_hotconfig_and_ends_is_followed_by_the_new_one() {
    let next = "InfiniteSource(LIMIT 3, STOP true) -> c :: Counter -> Discard";
    let graph = format!(
        "InfiniteSource(LIMIT 1, STOP true) -> Discard; DriverManager(pause, writeq hotconfig \"{next}\")"
    );
    let options = engine::Options { allow_hotconfig: true, ..Default::default() };
    let mut rig =
        engine::testing::Rig::with_options(&detent_elements::registry(), &graph, options).unwrap();
    rig.run();
    assert_eq!(rig.read("c.count"), "3");
}
