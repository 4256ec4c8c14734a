//! Replay from memory, and the numbers and delays of a tester.

use std::time::Duration;

use engine::testing::PacketBuilder;
use engine::{Time, anno};

use crate::{error, rig, rig_on};

const MILLISECOND: Duration = Duration::from_millis(1);

#[test]
fn every_form_plays_its_packets_in_order_and_then_stops_the_driver() {
    for replay in [
        "ReplayUnqueue(STOP 70)",
        "MultiReplayUnqueue(STOP 70)",
        "Replay(STOP 70) -> Unqueue",
        "MultiReplay(2, STOP 70) -> Unqueue(BURST 5)",
    ] {
        let mut rig = rig(&format!("in :: Feed -> Queue -> {replay} -> out :: Collect"));
        rig.feed("in", [b"a", b"b", b"c"]);
        rig.run();
        assert_eq!(rig.take("out").concat(), b"abc".repeat(70), "{replay}");
    }
}

#[test]
fn a_copy_has_its_marks_and_stripped_bytes_and_an_edit_does_not_last() {
    let frame = PacketBuilder::udp("10.0.0.1:1", "10.0.0.2:2").frame();
    let mut rig = rig(
        "in :: Feed -> Strip(14) -> CheckIPHeader -> Queue -> ReplayUnqueue(STOP 3) -> DecIPTTL -> Unstrip(14) -> out :: Collect",
    );
    rig.feed_with("in", [&frame], |packet| packet.set_timestamp(Time(7)));
    rig.run();
    let seen = rig.take_with("out", |it| {
        (it.data()[..14].to_vec(), it.network()[8], it.timestamp(), it.dst_ip().octets())
    });
    assert_eq!(seen, vec![(frame[..14].to_vec(), 63, Time(7), [10, 0, 0, 2]); 3]);
}

#[test]
fn inputs_are_merged_by_timestamp_and_keep_their_outputs() {
    for (class, tail) in [("MultiReplayUnqueue", ""), ("MultiReplay", "-> Unqueue")] {
        let mut rig = rig(&format!(
            "r :: {class}(STOP 2); a :: Feed -> Queue -> r {tail} -> x :: Collect; b :: Feed -> Queue -> [1]r[1] {tail} -> y :: Collect"
        ));
        for (feed, times) in [("a", [1, 4]), ("b", [2, 3])] {
            rig.feed_with(feed, times.map(|time| [time]), |it| {
                it.set_timestamp(Time(it.data()[0].into()))
            });
        }
        rig.run();
        let mut take = |name| rig.take_with(name, |it| (it.data()[0], it.anno::<u8>(anno::PAINT)));
        assert_eq!((take("x"), take("y")), (vec![(1, 0); 2], [(2, 1), (3, 1)].repeat(2)));
        assert_eq!(rig.drops("left over after loading"), 1);
    }
}

#[test]
fn loading_waits_for_a_slow_source_and_ends_at_the_limit() {
    for (source, arguments, loaded) in [
        ("RatedSource(RATE 2, LIMIT 9)", "", "9"),
        ("InfiniteSource", "LIMIT 1000", "1000"),
        ("RatedSource(RATE 2)", "USE_SIGNAL false", "2"),
    ] {
        let mut rig = rig(&format!(
            "{source} -> r :: ReplayUnqueue(STOP 0, {arguments}) -> c :: Counter -> Discard"
        ));
        rig.run();
        assert_eq!(
            ["r.length", "r.loaded", "r.active", "c.count"].map(|it| rig.read(it)),
            [loaded, "true", "false", "0"]
        );
    }
}

#[test]
fn a_script_loads_plays_and_loads_other_packets() {
    let mut rig = rig("s :: InfiniteSource(ab, LIMIT 4) -> r :: ReplayUnqueue(STOP 0) -> c :: Counter -> Discard;
        DriverManager(pause, write r.stop 3, write r.active true, pause, print c.byte_count,
            write s.length 100, write s.reset, write r.reset, write r.stop 1, write r.active true, pause, print c.byte_count)");
    rig.run();
    assert_eq!(rig.printed(), "24\n424\n");
}

#[test]
fn timing_follows_the_timestamps_at_any_speed() {
    for (arguments, expected) in [
        ("STOP 2, TIMING 200", &[0, 500, 2000, 2000, 2500, 4000][..]),
        ("STOP_TIME 3, TIMING 200", &[0, 500, 2000, 2000, 2500, 4000]),
        // Twice the speed after two seconds, and none after four.
        ("TIMING 1, TIMING_FNT \"100 * ((floor(x/2) + 1) % 3)\"", &[0, 1000, 3000, 3000, 3500]),
    ] {
        let mut rig = rig(&format!(
            "in :: Feed -> Queue -> ReplayUnqueue({arguments}) -> SetTimestamp -> SetTimestampDelta -> out :: Collect"
        ));
        rig.feed_with("in", [[1], [2], [5]], |it| {
            it.set_timestamp(Time::ZERO + Duration::from_secs(it.data()[0].into()))
        });
        rig.run();
        assert_eq!(
            rig.take_with("out", |it| it.timestamp().since_epoch().as_millis()),
            expected,
            "{arguments}"
        );
    }
    assert!(
        error("Idle -> ReplayUnqueue(\nTIMING_FNT \"1 +\") -> Discard").contains("test.click:2")
    );
}

#[test]
fn workers_give_each_number_once_and_the_check_sees_all_of_them() {
    let mut rig = rig_on(2, "a :: Feed -> n :: NumberPacket(2, NET_ORDER true) -> c :: CheckNumberPacket(2, 4, NET_ORDER true) -> out :: Collect;
        b :: Feed -> n; again :: Feed -> c; StaticThreadSched(a 0, b 1, again 1)");
    rig.feed("a", [b"x"; 2]);
    rig.feed("b", [b"x"; 3]);
    let numbered = rig.take("out");
    assert_eq!(numbered, [0, 1, 2, 3].map(|number| [b'x', 0, 0, 0, 0, 0, 0, 0, 0, number]));
    rig.feed("again", [&numbered[1][..], b"short"]);
    assert_eq!(
        ["n.count", "c.min", "c.max", "c.dump"].map(|it| rig.read(it)),
        ["5", "[0] : 1", "[1] : 2", "0: 1\n1: 2\n2: 1\n3: 1\n"]
    );
    assert_eq!([rig.drops("number out of range"), rig.drops("too short")], [1, 1]);
}

/// Sends ten packets at once, and brings them back on two workers, one each millisecond.
fn round_trips(recorder: &str, difference: &str) -> engine::testing::Rig {
    let mut rig = rig_on(2, &format!(
        "in :: Feed -> n :: NumberPacket(1, NET_ORDER true) -> r :: RecordTimestamp(COUNTER n, {recorder}) -> sent :: Collect;
         d :: TimestampDiff(r, OFFSET 1, {difference}) -> known :: Collect; d[1] -> unknown :: Collect;
         back0 :: Feed -> d; back1 :: Feed -> d; StaticThreadSched(in 0, back0 0, back1 1)"
    ));
    rig.feed("in", (0..10).map(|nth| [nth % 2]));
    for (nth, packet) in rig.take("sent").into_iter().enumerate() {
        rig.run_for(MILLISECOND);
        rig.feed(&format!("back{}", nth % 2), [packet]);
    }
    rig
}

#[test]
fn delays_are_summed_up_over_all_workers() {
    for recorder in ["OFFSET 1", ""] {
        let mut rig = round_trips(recorder, "TC_OFFSET 0");
        for (handler, value) in [
            ("average", "5500"),
            ("min", "1000"),
            ("max", "10000"),
            ("median", "6000"),
            ("perc25", "3000"),
            ("perc 70", "8000"),
            ("stddev", "2872.28132327"),
            ("index", "9"),
            ("last", "10000"),
            ("average 8", "9500"),
            ("min 4", "5000"),
            ("avg_tc 1", "6000"),
            ("dump 8", "8: 9000\n9: 10000\n"),
            ("dump_list 9", "10000\n"),
            ("median 10", "0"),
        ] {
            assert_eq!(rig.read(&format!("d.{handler}")), value, "{handler}");
        }
    }
}

#[test]
fn delays_that_give_no_sample_are_counted() {
    for (recorder, difference, handler, value) in [
        ("SAMPLE 3", "NANO true", "dump_list", "1000000\n4000000\n7000000\n10000000\n"),
        ("", "SAMPLE 5", "dump_list", "1000\n6000\n"),
        ("", "MAXDELAY 7", "late", "3"),
        ("", "N 4", "overflows", "6"),
        ("N 4", "", "unknown", "6"),
    ] {
        let mut rig = round_trips(recorder, difference);
        assert_eq!(rig.read(&format!("d.{handler}")), value);
        assert_eq!(rig.take("unknown").len().to_string(), rig.read("d.unknown"));
    }
}

#[test]
fn a_changed_difference_still_finds_its_recorder() {
    let graph = |nano| {
        format!("in :: Feed -> NumberPacket -> r :: RecordTimestamp -> DelayQueue -> d :: TimestampDiff(r, NANO {nano}) -> Discard")
        .replace("DelayQueue", "SetTimestamp -> q :: Queue -> u :: DelayUnqueue(2ms)")
    };
    let mut rig = rig(&graph(false));
    rig.feed("in", [b"a"]);
    rig.reload(&graph(true)).unwrap();
    rig.run_for(MILLISECOND * 3);
    assert_eq!([rig.read("d.count"), rig.read("d.unknown")], ["1", "0"]);
}
