//! Standard output: a reader that leaves, a disk that is full, and errors under `--json`.

use std::io::Read;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::process::{detent, eventually, outcome};

const ENDLESS: [&str; 3] = [
    "RatedSource(RATE 1000) -> ToDump(-)",
    "RatedSource(RATE 1000) -> ToIPSummaryDump(-, FIELDS length)",
    "Script(print \"hello\", wait 1ms, loop)",
];

#[test]
fn a_run_ends_when_the_reader_of_its_results_has_had_enough() {
    for graph in ENDLESS {
        let mut child = detent().args(["run", "-e", graph]).stdout(Stdio::piped()).spawn().unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0; 100]).unwrap();
        assert!(eventually(|| child.try_wait().unwrap()).success(), "{graph}");
    }
}

#[test]
fn a_dump_that_cannot_be_written_fails_the_run() {
    let full = std::fs::File::create("/dev/full").unwrap();
    let (status, _, error) = outcome(detent().args(["run", "-e", ENDLESS[0]]).stdout(full));
    assert!(status == 1 && error.contains("cannot write `-`"), "{error}");
}

#[test]
fn an_error_in_json_has_its_place_and_the_warnings_before_it() {
    let (status, out, error) =
        outcome(detent().args(["check", "--json", "-e", "\n Idel -> Discard"]));
    let report: Value = serde_json::from_str(&out).unwrap();
    let first = &report["diagnostics"][0];
    assert!(status == 1 && error.contains(report["error"].as_str().unwrap()), "{error}");
    let place = ["severity", "file", "line", "column"].map(|key| &first[key]);
    assert_eq!(json!(place), json!(["error", "config", 2, 2]));
    assert!(first["help"][0].as_str().unwrap().contains("`Idle`"), "{first}");

    let graph = "ControlSocket(UNIX, /absent/socket, VERBOSE true)";
    let report: Value =
        serde_json::from_str(&outcome(detent().args(["run", "--json", "-e", graph])).1).unwrap();
    assert_eq!([0, 1].map(|nth| &report["diagnostics"][nth]["severity"]), ["warning", "error"]);
}

#[test]
fn a_check_reports_every_blocker_on_both_streams() {
    let graph = "Idle -> Strip(x) -> WepDecap -> Absent -> Discard";
    let (status, out, error) = outcome(detent().args(["check", "--json", "-e", graph]));
    let report: Value = serde_json::from_str(&out).unwrap();
    let all = report["diagnostics"].as_array().unwrap();
    assert_eq!((status, all.len(), &report["error"]), (1, 3, &all[0]["message"]));
    assert!(
        all.iter().all(|it| error.matches(it["message"].as_str().unwrap()).count() == 1),
        "{error}"
    );
}

#[test]
fn every_kind_of_command_gives_its_errors_in_json_only_when_asked() {
    for (words, expected) in [
        ("run /absent", 1),
        ("graph /absent", 1),
        ("doc Absent", 1),
        ("trace /absent tcp", 1),
        ("rules check /absent", 1),
        ("topology place /absent --copies 1", 1),
        ("ctl --socket /absent/socket list", 1),
        ("top --socket /absent/socket", 1),
        ("lab status /absent", 1),
        ("bench split --rules /absent", 1),
        ("ctl list", 2),
        ("check one two", 2),
        ("check --nonsense", 2),
        ("bench partition --rules /absent", 2),
    ] {
        let (status, out, error) = outcome(detent().args(words.split(' ')).arg("--json"));
        let report: Value = serde_json::from_str(&out).expect(words);
        assert!(
            status == expected && error.contains(report["error"].as_str().unwrap()),
            "{words}: {error}"
        );
        assert_eq!(outcome(detent().args(words.split(' '))).1, "", "{words}");
    }
}
