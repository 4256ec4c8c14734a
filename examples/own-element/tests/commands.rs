//! The commands that take a graph know this program's element.

use std::path::PathBuf;
use std::process::Command;

const NEAR: &str = "Strip(14) -> CheckIPHeader -> near :: MinTTL(2) -> Unstrip(14)";

/// Runs the program in a folder that holds `graph.click`, and gives what it prints.
fn run(test: &str, graph: &str, arguments: &str) -> String {
    let folder = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(test);
    std::fs::create_dir_all(&folder).unwrap();
    std::fs::write(folder.join("graph.click"), graph).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_own-element"));
    let output = command.current_dir(folder).args(arguments.split(' ')).output().unwrap();
    assert!(output.status.success(), "{arguments}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn it_is_checked_drawn_documented_and_traced() {
    let graph = format!("FromDPDKDevice(0) -> {NEAR} -> ToDPDKDevice(1)");
    for (arguments, expected) in [
        ("check graph.click", "ok"),
        ("graph graph.click", "MinTTL"),
        ("doc MinTTL", "TTL too low"),
        ("trace graph.click udp", "near"),
    ] {
        let shown = run("known", &graph, arguments);
        assert!(shown.contains(expected), "{arguments}: {shown}");
    }
}

#[test]
#[cfg(feature = "bench")]
fn it_is_measured_and_its_verdicts_are_not_losses() {
    let graph = format!(
        "FromDPDKDevice(0) -> half :: RoundRobinSwitch -> {NEAR} -> out :: ToDPDKDevice(1);
         half[1] -> Strip(14) -> CheckIPHeader -> DecIPTTL -> far :: MinTTL(255) -> out;"
    );
    let shown = run("measured", &graph, "bench graph graph.click --sizes 64 --trial 10ms");
    let note = shown.lines().find(|line| line.contains("far: TTL too low")).expect(&shown);
    assert!(note.contains("are not losses"), "{shown}");
}

#[test]
fn the_honeypot_takes_what_its_module_would_drop() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_own-element"));
    let output = command
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .args(["run", "honeypot.click"])
        .output()
        .unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout), "161 1\n161 1\n", "{output:?}");
}
