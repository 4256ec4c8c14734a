//! How `FromDump` paces, shares and resizes a capture.

use std::time::Duration;

use engine::Time;
use engine::testing::PacketBuilder;
use tempfile::NamedTempFile;
use wire::Ipv4;

use crate::{rig, rig_on};

/// Frames of 142 bytes, cut to 70, at whole seconds from 0 on.
fn capture(count: u8) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    let mut rig =
        rig(&format!("in :: Feed -> ToDump({}, 70, FORCE_TS true)", file.path().display()));
    let frames = (0..count)
        .map(|nth| PacketBuilder::udp("10.0.0.1:1", "10.0.0.2:2").payload([nth; 100]).frame());
    rig.feed_with("in", frames, |it| {
        it.set_timestamp(Time::ZERO + Duration::from_secs(it.data()[42].into()))
    });
    file
}

#[test]
fn a_capture_is_played_faster_whether_or_not_it_is_preloaded() {
    let file = capture(4);
    for (arguments, expected) in [
        ("ACCELERATION 400, PRELOAD 2, END_AFTER 0", &[0, 250, 500, 750][..]),
        ("PRELOAD 9, END_AFTER 2", &[0, 1000]),
        ("TIMING_FNT \"200 * (1 - floor(x/1.2))\"", &[0, 500, 1000]),
    ] {
        let mut rig = rig(&format!(
            "FromDump({}, STOP true, TIMING true, {arguments}) -> SetTimestamp -> SetTimestampDelta -> out :: Collect",
            file.path().display()
        ));
        rig.run();
        assert_eq!(
            rig.take_with("out", |it| it.timestamp().since_epoch().as_millis()),
            expected,
            "{arguments}"
        );
    }
}

#[test]
fn frames_are_forced_to_a_length() {
    let file = capture(1);
    for (forced, length) in [(0, 142), (60, 60), (300, 300)] {
        let mut rig = rig(&format!(
            "FromDump({}, STOP true, FORCE_LEN {forced}) -> out :: Collect",
            file.path().display()
        ));
        rig.run();
        let (frame, time) =
            rig.take_with("out", |it| (it.data().to_vec(), it.timestamp())).remove(0);
        let ip = Ipv4::checked(&frame[14..]).unwrap();
        assert!(ip.checksum_is_valid());
        assert_eq!(
            (frame.len(), usize::from(ip.total_len()) + 14, time),
            (length, length, Time::ZERO)
        );
    }
}

#[test]
fn workers_that_pull_from_one_capture_get_each_packet_once() {
    let file = capture(40);
    let mut rig = rig_on(
        2,
        &format!(
            "f :: FromDump({}, STOP true) -> lock :: PathSpinlock; out :: Collect;
         lock -> a :: Unqueue -> out; lock -> b :: Unqueue -> out; StaticThreadSched(a 0, b 1)",
            file.path().display()
        ),
    );
    rig.run();
    assert_eq!(rig.take_with("out", |it| it.data()[42]), Vec::from_iter(0..40));
    assert_eq!(["f.count", "a.count", "b.count"].map(|it| rig.read(it)), ["40", "20", "20"]);
}
