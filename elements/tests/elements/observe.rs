use std::time::Duration;

use crate::{error, rig};

#[test]
fn print_writes_what_click_writes() {
    for (arguments, expected) in [
        ("", "  10 | 00417f80 200a4142 4344"),
        ("x, 5", "x:   10 | 00417f80 20"),
        ("CONTENTS ascii", "  10 |  .A.. .AB CD"),
        ("x, TIMESTAMP true, CONTENTS false", "x: 0.000000:   10"),
        ("MAXLENGTH 0", "  10"),
    ] {
        let mut rig = rig(&format!("in :: Feed -> Print({arguments}) -> Discard"));
        rig.feed("in", [b"\0A\x7f\x80 \nABCD"]);
        assert_eq!(rig.printed(), format!("{expected}\n"));
    }
}

#[test]
fn a_count_call_comes_once_and_before_its_packet() {
    let mut rig = rig(
        "in :: Feed -> c :: Counter(COUNT_CALL 2 s.switch 1) -> s :: Switch -> Discard; s[1] -> out :: Collect",
    );
    let feed = |rig: &mut engine::testing::Rig, text: &str| {
        text.bytes().for_each(|byte| rig.feed("in", [[byte]]))
    };
    feed(&mut rig, "abc");
    rig.write("s.switch", "0");
    feed(&mut rig, "de");
    rig.write("c.reset", "");
    feed(&mut rig, "fg");
    rig.write("s.switch", "0");
    rig.write("c.byte_count_call", "4 s.switch 1");
    feed(&mut rig, "hi");
    assert_eq!(rig.take("out").concat(), b"bcgi");
    assert!(error("Idle -> Counter(COUNT_CALL 1 nobody.run) -> Discard").contains("nobody"));
}

#[test]
fn recent_rates_follow_the_traffic_and_fade() {
    for rate in [100.0, 20_000.0] {
        let mut rig = rig(&format!("s :: TimedSource({}) -> c :: Counter -> Discard", 1.0 / rate));
        rig.run_for(Duration::from_secs(1));
        let read = |rig: &mut engine::testing::Rig, path| rig.read(path).parse::<f64>().unwrap();
        assert!((read(&mut rig, "c.rate") / rate - 1.0).abs() < 0.02);
        assert!((read(&mut rig, "c.bit_rate") / (rate * 69.0 * 8.0) - 1.0).abs() < 0.02);
        rig.write("s.active", "false");
        rig.run_for(Duration::from_secs(20));
        assert_eq!(rig.read("c.rate"), "0");
    }
}

#[test]
fn mean_rates_span_the_first_packet_to_the_last() {
    let mut rig = rig(
        "TimedSource(0.01, LIMIT 50, STOP true) -> a :: AverageCounter -> b :: AverageCounter(0.2) -> Discard",
    );
    rig.run();
    assert_eq!(
        ["a.rate", "a.byte_rate", "b.count"].map(|path| rig.read(path)),
        ["102.040816327", "7040.81632653", "30"]
    );
}

#[test]
fn a_class_answers_to_its_other_names() {
    let mut rig = rig("in :: Feed -> c :: CounterMP -> AverageCounterIMP -> Discard");
    rig.feed("in", [b"a", b"b"]);
    assert_eq!([rig.read("c.count"), rig.read("c.class")], ["2", "CounterMP"]);
}
