//! Elements that delay, pace and meter packets. Times are virtual.

use std::time::Duration;

use engine::testing::Rig;
use engine::{Time, anno};

use crate::{error, rig, rig_on};

const MILLISECOND: Duration = Duration::from_millis(1);

/// The milliseconds at which five packets of 1,000 bytes, queued together, leave `chain`.
fn departures(chain: &str) -> Vec<u128> {
    let mut rig = rig(&format!(
        "in :: Feed -> SetTimestamp -> Queue -> {chain} -> SetTimestamp -> out :: Collect"
    ));
    let start = rig.now();
    rig.feed("in", [[0; 1000]; 5]);
    rig.run_for(300 * MILLISECOND);
    rig.take_with("out", |packet| (packet.timestamp() - start).as_millis())
}

fn count(rig: &mut Rig, path: &str) -> u64 {
    rig.read(path).parse().unwrap()
}

#[test]
fn packets_leave_when_they_are_due() {
    for (chain, times) in [
        ("DelayShaper(7ms) -> Unqueue(4)", [7; 5]),
        ("LinkUnqueue(10ms, 1Mbps)", [18, 26, 34, 42, 50]),
        ("TimedUnqueue(10ms, 2)", [10, 10, 20, 20, 30]),
        ("Burster(10ms)", [10; 5]),
        ("BandwidthRatedUnqueue(100kBps)", [0, 0, 0, 10, 20]),
        ("BandwidthRatedUnqueue(20480Bps, BURST_BYTES 0, LINK_RATE true)", [0, 50, 100, 150, 200]),
        ("RatedUnqueue(100, BURST_SIZE 3, BURST 32)", [0, 0, 0, 10, 20]),
        ("Unqueue -> MinBatch(3, 9000)", [0, 0, 0, 9, 9]),
    ] {
        assert_eq!(departures(chain), times, "{chain}");
    }
}

#[test]
fn a_link_holds_only_what_is_on_it_and_keeps_that_over_a_reload() {
    let graph = |latency| {
        format!("in :: Feed -> q :: Queue -> l :: LinkUnqueue({latency}, 1Mbps) -> out :: Collect")
    };
    let mut rig = rig(&graph("50ms"));
    rig.feed("in", [[0; 1000]; 5]);
    rig.run_for(10 * MILLISECOND);
    assert_eq!(
        ["l.size", "q.length", "l.bandwidth"].map(|path| rig.read(path)),
        ["2", "3", "125000"]
    );
    rig.reload(&graph("60ms")).unwrap();
    assert_eq!(rig.read("l.size"), "2");
    rig.write("l.reset", "");
    rig.run_for(200 * MILLISECOND);
    assert_eq!((rig.take("out").len(), rig.drops("queue reset")), (3, 2));
    assert!(error("Idle -> LinkUnqueue(1ms, 0Bps) -> Discard").contains("above 0"));
}

#[test]
fn workers_share_one_rate() {
    for chain in ["RatedSplitter(1000)", "BandwidthRatedSplitter(100kBps)"] {
        let graph = format!(
            "a :: RatedSource(LENGTH 100, RATE 3000) -> x :: {chain} -> c :: Counter -> Discard;
             b :: RatedSource(LENGTH 100, RATE 700) -> x; StaticThreadSched(b 1)"
        );
        let mut rig = rig_on(2, &graph);
        rig.run_for(1000 * MILLISECOND);
        assert!((1015..=1025).contains(&count(&mut rig, "c.count")), "{chain}");
        rig.write("x.rate", if chain.starts_with('R') { "2000" } else { "200kBps" });
        rig.run_for(500 * MILLISECOND);
        assert!((2010..=2030).contains(&count(&mut rig, "c.count")), "{chain}");
    }
    for shaper in ["Shaper(1000)", "BandwidthShaper(100kBps)"] {
        let graph = format!(
            "InfiniteSource(LENGTH 100) -> Queue -> x :: {shaper} -> Unqueue(8) -> c :: Counter -> Discard;
             x -> u :: Unqueue(8) -> c; StaticThreadSched(u 1)"
        );
        let mut rig = rig_on(2, &graph);
        rig.run_for(1000 * MILLISECOND);
        assert!((998..=1002).contains(&count(&mut rig, "c.count")), "{shaper}");
    }
}

#[test]
fn workers_share_one_burst_however_long_they_were_idle() {
    let graph = "a :: Feed -> x :: RatedSplitter(10, BURST_SIZE 5) -> out :: Collect; b :: Feed -> x; StaticThreadSched(b 1)";
    let mut rig = rig_on(2, graph);
    for _ in 0..2 {
        rig.feed("a", ["a"; 3]);
        rig.feed("b", ["b"; 9]);
        assert_eq!(rig.take("out").len(), 5);
        rig.run_for(Duration::from_secs(60));
    }
}

#[test]
fn a_meter_with_rates_sorts_by_them_and_one_without_measures_latency() {
    for meter in ["Meter(500, 900, 1200)", "BandwidthMeter(5kBps, 9kBps, 12kBps)"] {
        let mut rig = rig(&format!(
            "TimedSource(1ms, abcdefghij, LIMIT 100) -> m :: {meter} -> a :: Counter -> Meter -> Meter(OFFSET 2) -> LatencyMeter;
             m[1] -> b :: Counter -> Discard; m[2] -> c :: Counter -> Discard; m[3] -> Idle"
        ));
        rig.run_for(200 * MILLISECOND);
        // 1 - (15/16)^n reaches 0.5 at n = 11, and 0.9 at 36.
        assert_eq!(
            ["a.count", "b.count", "c.count"].map(|path| count(&mut rig, path)),
            [11, 25, 64]
        );
        assert!(rig.read("m.rate").parse::<f64>().unwrap() < 50.0);
    }
    assert!(error("Idle -> Meter(9, 3) => Discard, Discard, Discard").contains("rising"));
}

#[test]
fn codel_drops_at_the_pace_of_rfc_8289() {
    let mut rig = rig(
        "in :: Feed -> SetTimestamp(FIRST true) -> Queue -> c :: CoDel -> TimedUnqueue(1ms) -> out :: Collect",
    );
    rig.feed("in", ["x"; 500]);
    // Over the target from 5 ms; then drops at 105, 205, 275.7 and 333.4 ms.
    for (until, drops) in
        [(104, 0), (106, 1), (204, 1), (206, 2), (275, 2), (277, 3), (333, 3), (335, 4)]
    {
        let left = Time::SIMULATION_START + until * MILLISECOND - rig.now();
        rig.run_for(left);
        assert_eq!(count(&mut rig, "c.drops"), drops, "at {until} ms");
    }
    assert_eq!(
        rig.take_with("out", |packet| packet.anno::<u64>(anno::FIRST_TIMESTAMP))[2],
        3_000_000
    );
}

#[test]
fn adaptive_red_brings_the_queue_to_its_target() {
    let mut rig = rig(
        "RatedSource(RATE 600) -> r :: AdaptiveRED(40, 0.02) -> Queue -> RatedUnqueue(500) -> Discard",
    );
    rig.run_for(Duration::from_secs(30));
    let [average, max_p] =
        ["r.avg_queue_size", "r.max_p"].map(|path| rig.read(path).parse::<f64>().unwrap());
    assert!((28.0..52.0).contains(&average) && max_p > 0.1, "{average} {max_p}");
}

#[test]
fn inputs_are_merged_by_their_timestamps() {
    for (buffer, order, is_ordered) in
        [(1, [1, 2, 4, 5, 3, 6], "false"), (2, [1, 2, 3, 4, 5, 6], "true")]
    {
        let mut rig = rig(&format!(
            "a :: Feed -> Queue -> s :: TimeSortedSched(STOP true, BUFFER {buffer}) -> Unqueue(4) -> out :: Collect; b :: Feed -> Queue -> [1]s"
        ));
        for (feed, times) in [("a", [1, 5, 3]), ("b", [2, 4, 6])] {
            rig.feed_with(feed, times.map(|time: u8| [time]), |packet| {
                packet.set_timestamp(Time(packet.data()[0].into()))
            });
        }
        rig.run();
        assert_eq!(
            (rig.take("out").concat(), rig.read("s.well_ordered")),
            (order.into(), is_ordered.into())
        );
    }
}

#[test]
fn a_mixed_queue_puts_its_second_input_first() {
    let mut rig = rig(
        "back :: Feed -> q :: MixedQueue(3) -> Unqueue -> out :: Collect; front :: Feed -> [1]q[1] -> lost :: Collect",
    );
    rig.feed("back", ["a", "b", "c", "d"]);
    rig.feed("front", ["x", "y"]);
    rig.run_for(Duration::ZERO);
    assert_eq!(["out", "lost"].map(|name| rig.take(name).concat()), [b"yxa", b"dcb"]);
}

#[test]
fn unqueue2_waits_for_room() {
    let mut rig = rig("in :: Feed -> q :: Queue -> Unqueue2(0) -> Queue(3) -> Idle");
    rig.feed("in", ["x"; 5]);
    rig.run_for(Duration::ZERO);
    assert_eq!((count(&mut rig, "q.length"), rig.drops("queue full")), (2, 0));
}
