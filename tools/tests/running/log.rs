//! `--log` and `--log-format`.

use std::io::Read;
use std::process::Stdio;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::process::{Running, detent, eventually, outcome};

const COMPLAINT: &str = "c: IP header check failed: tiny packet";

/// A graph that complains of each of its packets.
fn complaining(packets: usize) -> String {
    format!(
        "InfiniteSource(LENGTH 4, LIMIT {packets}, STOP true) -> n :: Counter \
         -> c :: CheckIPHeader(VERBOSE true) -> Discard"
    )
}

fn log_of(before: &[&str], after: &[&str], variables: &[(&str, &str)]) -> String {
    let mut command = detent();
    command.args(before).args(["run", "-e", &complaining(1)]).args(after);
    let (status, out, log) = outcome(command.envs(variables.iter().copied()));
    assert_eq!((status, &*out), (0, ""), "{log}");
    log
}

#[test]
fn a_line_has_its_time_level_target_and_fields() {
    let log = log_of(&[], &[], &[("DETENT_LOG", ""), ("DETENT_LOG_FORMAT", "")]);
    let (time, rest) = log.split_once(' ').unwrap();
    assert_eq!(time.replace(|it: char| it.is_ascii_digit(), "0"), "0000-00-00T00:00:00.000000Z");
    assert_eq!(rest, format!(" WARN router{{element=c}}: {COMPLAINT}\n"));
}

#[test]
fn a_flag_on_either_side_of_the_command_beats_the_environment() {
    assert_eq!(log_of(&[], &[], &[("DETENT_LOG", "error")]), "");
    assert_eq!(log_of(&["--log", "router=off"], &[], &[]), "");
    assert!(log_of(&[], &["--log=off,router"], &[("DETENT_LOG", "error")]).contains(COMPLAINT));
    let eal = ["--dpdk", "--no-pci", "--no-huge", "--no-shconf", "--no-telemetry", "-l", "0", "--"];
    assert!(log_of(&["--log", "warn"], &eal, &[]).contains(COMPLAINT));
}

#[test]
fn a_bad_setting_is_bad_usage() {
    for (filter, words) in [
        ("wran", "did you mean `warn`?"),
        ("router=loud", "`loud` is not a level"),
        ("router=", "is not a level"),
        ("=info", "is not a target"),
        ("a[b]=info", "is not a target"),
    ] {
        let flag = outcome(detent().args(["run", "-qe", "Idle", "--log", filter]));
        let variable = outcome(detent().args(["run", "-qe", "Idle"]).env("DETENT_LOG", filter));
        for (status, _, error) in [flag, variable] {
            assert!(status == 2 && error.contains(words), "{filter}: {error}");
        }
    }
    assert_eq!(outcome(detent().args(["run", "-qe", "Idle", "--log-format", "xml"])).0, 2);
}

#[test]
fn in_json_every_line_is_a_record() {
    let router = Running::new("Idle -> Discard", &["--log-format", "json", "--affinity"]);
    for (graph, words) in [("Idle -> Discard", "reloaded"), ("\nFoo -> Discard", "still running")] {
        router.edit(graph);
        router.signal(Signal::SIGHUP);
        eventually(|| router.file("log").contains(words).then_some(()));
    }
    let log = router.file("log");
    let records: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let levels = Vec::from_iter(records.iter().map(|record| &record["level"]));
    assert_eq!(levels, ["WARN", "INFO", "ERROR"], "{log}");
    assert!(records.iter().all(|it| it["timestamp"].is_string() && it["target"] == "router"));
    assert_eq!(records[1]["message"], "reloaded the graph");
    assert!(records[2]["file"] == "graph.click" && records[2]["line"] == 2, "{log}");
}

#[test]
fn a_blocked_standard_error_stops_no_packet_and_the_lost_lines_are_counted() {
    const PACKETS: usize = 60_000;
    let start = |graph: &str| {
        let mut command = detent();
        command.args(["run", "-e", graph]).stdout(Stdio::piped()).stderr(Stdio::piped());
        command.spawn().unwrap()
    };
    // Never read, the log does not even keep the process from ending.
    let mut child = start(&complaining(2000));
    assert!(eventually(|| child.try_wait().unwrap()).success());

    let script = "; DriverManager(wait_stop, print n.count, wait 60s)";
    let mut child = start(&(complaining(PACKETS) + script));
    let mut count = [0; 5];
    child.stdout.as_mut().unwrap().read_exact(&mut count).unwrap();
    assert_eq!(count, PACKETS.to_string().as_bytes());
    let log = std::io::BufReader::new(child.stderr.take().unwrap());
    let mut lines = std::io::BufRead::lines(log).map(Result::unwrap).enumerate();
    let (written, last) = lines.find(|(_, line)| !line.ends_with(COMPLAINT)).unwrap();
    child.kill().and_then(|()| child.wait()).unwrap();
    assert!(last.contains(&format!("lost {} lines", PACKETS - written)), "{written}: {last}");
}
