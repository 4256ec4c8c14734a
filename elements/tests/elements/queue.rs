use std::time::Duration;

use crate::{error, rig};

#[test]
fn a_full_queue_loses_its_newest_or_its_oldest() {
    for (class, kept, lost) in [("Queue", "abc", "defgh"), ("FrontDropQueue", "fgh", "abcde")] {
        let mut rig = rig(&format!(
            "in :: Feed -> q :: {class}(3) -> Unqueue -> out :: Collect; q[1] -> lost :: Collect"
        ));
        rig.feed("in", ["a"]);
        rig.feed("in", b"bcdefgh".chunks(1));
        assert_eq!(
            ["q.length", "q.highwater_length", "q.drops"].map(|path| rig.read(path)),
            ["3", "3", "5"]
        );
        rig.run_for(Duration::ZERO);
        assert_eq!(
            ["out", "lost"].map(|name| rig.take(name).concat()),
            [kept.as_bytes(), lost.as_bytes()]
        );
    }
}

#[test]
fn a_source_waits_only_for_queues_that_signal() {
    for (class, drops) in [("Queue", 0), ("ThreadSafeQueue", 0), ("SimpleQueue", 90)] {
        let mut rig = rig(&format!("InfiniteSource(LIMIT 100, BURST 7) -> {class}(10) -> Idle"));
        rig.run_for(Duration::ZERO);
        assert_eq!(rig.drops("queue full"), drops, "{class}");
    }
}

#[test]
fn a_reload_keeps_packets_and_a_smaller_capacity_handler_does_not() {
    let graph =
        |capacity| format!("in :: Feed -> q :: Queue({capacity}) -> Unqueue -> out :: Collect");
    let mut rig = rig(&graph(5));
    rig.feed("in", b"abcde".chunks(1));
    rig.write("q.capacity", "4");
    rig.reload(&graph(2)).unwrap();
    rig.run_for(Duration::ZERO);
    assert_eq!(rig.take("out").concat(), b"abcd");
}

#[test]
fn drops_on_a_pull_path_do_not_let_time_skip() {
    let mut rig = rig("in :: Feed -> q :: Queue -> CheckLength(1) -> Unqueue -> out :: Collect");
    rig.feed("in", ["long", "long", "a"]);
    rig.run_for(Duration::ZERO);
    assert_eq!(rig.take("out"), [b"a"]);
}

#[test]
fn schedulers_serve_in_clicks_order_whatever_the_burst() {
    for (scheduler, expected) in [
        ("RoundRobinSched", "abcabcabcabc"),
        ("PrioSched", "aaaaaaabbbbb"),
        ("StrideSched(1, 2, 3)", "cbccbacbccba"),
        ("StrideSched(0, 0, 1)", "cccccccccccc"),
        ("DRRSched(100)", "abaabaabaabb"),
    ] {
        for burst in [1, 5] {
            let mut rig = rig(&format!(
                "s :: {scheduler} -> Unqueue({burst}, LIMIT 12) -> Truncate(1) -> out :: Collect;
                 InfiniteSource(a, 7, LENGTH 60) -> s; InfiniteSource(b, LENGTH 130) -> [1]s;
                 InfiniteSource(c, LENGTH 7000) -> [2]s"
            ));
            rig.run_for(Duration::ZERO);
            assert_eq!(
                String::from_utf8(rig.take("out").concat()).unwrap(),
                expected,
                "{scheduler}"
            );
        }
    }
}

#[test]
fn rates_hold_after_the_first_burst() {
    for (elements, expected) in [
        ("RatedSource(RATE 7)", 9),
        ("RatedSource(RATE 1000)", 1065),
        ("InfiniteSource -> RatedUnqueue(1000)", 1075),
        ("InfiniteSource -> RatedUnqueue(2, BURST_DURATION 25)", 52),
        ("InfiniteSource -> Shaper(100) -> Unqueue(32)", 106),
        ("InfiniteSource -> Shaper(0) -> Unqueue", 0),
        ("InfiniteSource(LENGTH 125) -> BandwidthShaper(1Mbps) -> Unqueue(32)", 1056),
        ("TimedSource(1ms) -> RatedSplitter(10, BURST_SIZE 5)", 15),
        ("InfiniteSource -> DelayUnqueue(0.1)", 10),
        ("FastUDPFlows(100, -1, 60, 2:0:0:0:0:1, 192.0.2.1, 2:0:0:0:0:2, 192.0.2.2, 1, 1)", 106),
    ] {
        let mut rig = rig(&format!("{elements} -> Discard"));
        rig.run_for(Duration::from_micros(1_055_500));
        assert_eq!(rig.drops("discarded"), expected, "{elements}");
    }
}

#[test]
fn a_rate_can_fall_to_zero_and_rise_again() {
    let mut rig = rig("InfiniteSource -> r :: RatedUnqueue(10) -> Discard");
    for (rate, total) in [("10", 11), ("0", 11), ("100", 111)] {
        rig.write("r.rate", rate);
        rig.run_for(Duration::from_secs(1));
        assert_eq!(rig.drops("discarded"), total);
    }
}

#[test]
fn red_keeps_an_overloaded_queue_between_its_thresholds() {
    let mut rig =
        rig("TimedSource(9ms) -> r :: RED(5, 50, 0.2) -> q :: Queue(200) -> TimedSink(10ms)");
    rig.run_for(Duration::from_secs(60));
    assert!((5.0..50.0).contains(&rig.read("r.avg_queue_size").parse::<f64>().unwrap()));
    assert!((600..700).contains(&rig.drops("dropped early")));
    assert_eq!(["q.drops", "r.queues"].map(|path| rig.read(path)), ["0", "q\n"]);
    assert!(error("Idle -> RED(5, 50, 0.2) -> Discard").contains("no queue"));
}

#[test]
fn a_timestamp_under_a_second_counts_as_none_for_a_delay() {
    let mut rig = rig("in :: Feed -> Queue -> DelayUnqueue(2s) -> out :: Collect");
    rig.feed_with("in", [[0]], |packet| packet.set_timestamp(engine::Time(500_000_000)));
    for expected in [0, 1] {
        rig.run_for(Duration::from_secs(1));
        assert_eq!(rig.take("out").len(), expected);
    }
}

#[test]
fn tables_that_are_too_large_together_are_refused_before_they_are_made() {
    let error = crate::error(&"Idle -> Queue(16777216) -> Idle;\n".repeat(100));
    assert!(error.contains("test.click:17") && error.contains("limit of 2 GiB"), "{error}");
}
