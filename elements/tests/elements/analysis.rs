//! Timestamps, anonymous addresses and comparisons.

use std::time::Duration;

use engine::testing::{PacketBuilder, Rig};
use engine::{Time, anno};
use wire::Ipv4;

use crate::{error, rig, rig_on};

fn feed_at(rig: &mut Rig, feed: &str, seconds: &[u8]) {
    let stamp = |it: &mut engine::Packet| {
        it.set_timestamp(Time::ZERO + Duration::from_secs(it.data()[0].into()))
    };
    rig.feed_with(feed, seconds.iter().map(|&second| [second]), stamp);
}

/// The timestamps, in milliseconds, that `chain` gives for packets stamped with these seconds.
fn times(chain: &str, seconds: &[u8]) -> Vec<u128> {
    let mut rig = rig(&format!("in :: Feed -> {chain} -> out :: Collect"));
    feed_at(&mut rig, "in", seconds);
    rig.take_with("out", |it| it.timestamp().since_epoch().as_millis())
}

#[test]
fn timestamps_are_shifted_and_made_relative() {
    assert_eq!(times("AdjustTimestamp(-1.5)", &[0, 1, 4]), [0, 0, 2500]);
    assert_eq!(times("AdjustTimestamp(2ms, ALL true)", &[0, 1]), [2, 1002]);
    assert_eq!(times("SetTimestampDelta", &[0, 3, 5]), [0, 0, 2000]);
    assert_eq!(
        times("AdjustTimestamp(1, FIRST true, ALL true) -> SetTimestampDelta(TYPE FIRST)", &[3]),
        [2000]
    );
    assert_eq!(times("SetTimestampDelta(TYPE NOW)", &[3]), [999_999_997_000]);
}

#[test]
fn a_time_filter_passes_its_range_and_calls_at_its_end() {
    let all = [2, 3, 4, 5, 6, 7];
    assert_eq!(times("TimeFilter(3, 5)", &all), [3000, 4000]);
    assert_eq!(times("TimeFilter(START_AFTER 2, INTERVAL 1)", &all), [4000]);
    assert_eq!(times("TimeFilter(END_AFTER 2)", &all), [2000, 3000]);
    assert_eq!(times("f :: TimeFilter(INTERVAL 1, END_CALL f.extend_interval 2)", &all).len(), 6);
    assert!(error("Idle -> TimeFilter(END 1, INTERVAL 1) -> Discard").contains("exclude"));

    let mut rig = rig(
        "in :: Feed -> TimeFilter(END 4, END_CALL s.run $t) -> Discard; s :: Script(TYPE PASSIVE, print $1)",
    );
    feed_at(&mut rig, "in", &all);
    assert_eq!((rig.printed(), rig.drops("outside the time range")), ("4.000000\n".into(), 4));
}

#[test]
fn ranges_and_ages_cover_all_workers() {
    let mut rig = rig_on(2, "a :: Feed -> r :: TimeRange -> AdjustTimestamp(999999990) -> t :: TimestampAccum -> Discard;
        b :: Feed -> r; StaticThreadSched(a 0, b 1)");
    feed_at(&mut rig, "a", &[4, 9]);
    feed_at(&mut rig, "b", &[2]);
    assert_eq!([rig.read("r.range"), rig.read("r.interval")], ["2.000000 9.000000", "7.000000"]);
    assert_eq!(
        ["count", "time", "average_time", "min", "max"].map(|it| rig.read(&format!("t.{it}"))),
        ["3", "15", "5", "1", "8"]
    );
    rig.write("r.reset", "");
    assert_eq!(rig.read("r.last"), "0.000000");
}

#[test]
fn anonymous_addresses_share_prefixes_as_before_on_any_worker_and_after_a_reload() {
    let graph = |class| {
        format!(
            "a :: Feed -> x :: AnonymizeIPAddr(CLASS {class}, PRESERVE_8 18) -> out :: Collect; b :: Feed -> x; StaticThreadSched(a 0, b 1)"
        )
    };
    let (mut rig, mut random) = (rig_on(2, &graph("4")), fastrand::Rng::with_seed(1));
    let mut pairs = Vec::from_iter(
        (0..256)
            .map(|nth| (random.u32(1..), random.u32(1..) >> (nth % 30)))
            .map(|(it, flips)| [it, it ^ flips]),
    );
    pairs.push([0x1201_0203, u32::MAX]);
    let text = |address| std::net::Ipv4Addr::from_bits(address).to_string();
    let packets = Vec::from_iter(
        pairs.iter().map(|&[from, to]| PacketBuilder::new(99, &text(from), &text(to)).ip()),
    );
    rig.feed_ip("a", &packets);
    let changed = rig.take("out");
    for (&[a, b], packet) in pairs.iter().zip(&changed) {
        let ip = Ipv4::checked(&packet[..]).unwrap();
        let [x, y] = [ip.source(), ip.destination()].map(u32::from);
        assert!(ip.checksum_is_valid() && (a ^ b).leading_zeros() == (x ^ y).leading_zeros());
        assert_eq!(
            (a.leading_ones().min(4), a >> 24 == 18),
            (x.leading_ones().min(4), x >> 24 == 18)
        );
    }
    assert!(packets.iter().zip(&changed).filter(|(a, b)| a == b).count() < 3);
    rig.reload(&graph("0x4")).unwrap();
    rig.feed_ip("b", &packets);
    assert_eq!(rig.take("out"), changed);
}

#[test]
fn two_streams_are_compared_pair_by_pair() {
    let mut rig = rig(
        "a :: Feed -> Queue -> c :: ComparePackets -> Discard; b :: Feed -> Queue -> [1]c[1] -> Discard",
    );
    rig.feed("a", ["same", "one", "long", "alone"]);
    rig.feed_with("b", ["same", "two", "longer"], |it| it.set_anno(anno::PAINT, 1_u8));
    rig.run_for(Duration::ZERO);
    assert_eq!([rig.read("c.diffs"), rig.read("c.all_same")], ["3", "false"]);
    assert!(rig.read("c.diff_details").starts_with("1\tdifferent length\n1\tdifferent data\n0\t"));
}
