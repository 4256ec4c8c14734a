use nix::sys::signal::Signal;

use crate::process::{Running, detent, eventually, outcome};

const COUNTERS: &str =
    "InfiniteSource(LIMIT 3, STOP true) -> a :: Counter -> ab :: Counter -> Discard";

fn run(graph: &str, flags: &[&str]) -> (i32, String, String) {
    outcome(detent().args(["run", "-e", graph]).args(flags))
}

#[test]
fn handlers_are_titled_unless_exactly_one_is_named() {
    let both = "a.count:\n3\n\nab.count:\n3\n\n";
    for (flags, expected) in [
        (&["-h", "a.count"][..], "3\n"),
        (&["-qh", "a.count"], "0\n"),
        (&["-h", "a.count", "--handler=ab.count"], both),
        (&["-h", "a*.count"], both),
        (&["-h", "Counter.count"], both),
        (&["--json", "-h", "a?.count"], "{\n  \"ab.count\": \"3\"\n}\n"),
    ] {
        assert_eq!(run(COUNTERS, flags), (0, expected.into(), String::new()), "{flags:?}");
    }
}

#[test]
fn an_unknown_handler_fails_the_run_but_the_others_are_printed() {
    let (status, out, log) = run(COUNTERS, &["-h", "a.cuont", "-h", "a.count"]);
    assert_eq!((status, out.as_str()), (1, "a.count:\n3\n\n"));
    assert!(log.contains("did you mean `count`"), "{log}");
}

#[test]
fn the_exit_handler_gives_the_status() {
    for (value, status) in [("7", 7), ("true", 0), ("false", 1)] {
        let graph = format!("s :: Script(TYPE PASSIVE, return {value})");
        assert_eq!(run(&graph, &["-qx", "s.run"]).0, status);
    }
    assert_eq!(run("", &["-j", "0"]).0, 2);
}

#[test]
fn simulated_time_starts_where_told_and_skips_waits() {
    let graph = "DriverManager(wait $DELAY, print $(now))";
    assert_eq!(run(graph, &["--simtime=5", "DELAY=1h"]).1, "3605.000000\n");
}

#[test]
fn a_signal_stops_a_busy_router_which_still_prints_and_flushes() {
    let graph = "s :: InfiniteSource -> Discard; StaticThreadSched(s 1); InfiniteSource -> Discard;
        InfiniteSource(LIMIT 2, LENGTH 20) -> c :: Counter -> ToIPSummaryDump(dump, FIELDS count, HEADER false);
        DriverManager(pause 100)";
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        let mut router = Running::new(graph, &["-j2", "-h", "c.count"]);
        let mut client = router.client();
        eventually(|| (client.read("c.count", "").unwrap() == "2").then_some(()));
        router.signal(signal);
        assert_eq!(router.status(), Some(0));
        assert_eq!([router.file("out"), router.file("dump")], ["2\n", "1\n1\n"]);
        assert!(!router.path("ctl").exists());
    }
}

#[test]
fn a_script_takes_a_signal_from_the_driver() {
    let graph = r#"Script(TYPE SIGNAL TERM, print "caught");
        DriverManager(set x $(kill TERM $$), wait 0, print "alive")"#;
    assert_eq!(run(graph, &[]).1, "caught\nalive\n");
}
