//! `detent topology`, run as a user would.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::{Value, json};

/// Runs `detent` in a folder. The arguments are separated by blanks.
fn run(folder: &Path, arguments: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_detent"));
    command.current_dir(folder).args(arguments.split(' ')).output().unwrap()
}

#[track_caller]
fn result(output: Output) -> Vec<u8> {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

#[track_caller]
fn report(folder: &Path, arguments: &str) -> Value {
    serde_json::from_slice(&result(run(folder, &format!("{arguments} --json")))).unwrap()
}

#[track_caller]
fn assert_refused(output: Output, words: &str) {
    let error = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(1) && output.stdout.is_empty() && error.contains(words),
        "{error}"
    );
}

fn public(folder: &str) -> Option<PathBuf> {
    let beside = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared");
    let path =
        std::env::var_os("DETENT_SHARED").map_or(beside, PathBuf::from).join("data").join(folder);
    if !path.is_dir() {
        assert!(std::env::var_os("CI").is_none(), "{} is missing", path.display());
        eprintln!("skipped: {} is missing", path.display());
    }
    path.is_dir().then_some(path)
}

#[test]
fn place_reports_the_files_own_ids() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    std::fs::write(folder.join("numbers"), "30 20 1\n20 10 1\n").unwrap();
    std::fs::write(folder.join("names"), "a 20 1\n20 c 1\nx y 1\n").unwrap();
    let placed = report(folder, "topology place numbers --copies 1");
    assert_eq!((&placed["nodes"], &placed["mean_stretch"]), (&json!([20]), &json!(1.0)));
    assert_eq!(
        report(folder, "topology place names --copies 1 --largest-component")["nodes"],
        json!(["20"])
    );
    assert_refused(
        run(folder, "topology place names --copies 1"),
        "disconnected: it has 2 components",
    );
    assert_refused(run(folder, "topology place numbers --copies 0"), "1 to 3 copies");
    assert_refused(run(folder, "topology place numbers --copies 4"), "1 to 3 copies");
    assert_refused(
        run(folder, "topology convert numbers --gateway 40"),
        "no node with the id `40`",
    );
}

#[test]
fn public_topologies_load_and_beat_random_placement() {
    let Some(folder) = public("topologies") else { return };
    for (file, switches) in [
        ("Abilene.gml", 11),
        ("Abilene.graphml", 11),
        ("Ai3.gml", 10),
        ("Cogentco.gml", 197),
        ("Colt.gml", 153),
        ("Geant2012.gml", 40),
        ("Geant2012.graphml", 40),
        ("rocketfuel-1239.latencies.intra", 315),
    ] {
        let [best, random] = ["k-median", "random"].map(|method| {
            report(
                &folder,
                &format!("topology place {file} --copies 3 --metric delay --method {method}"),
            )
        });
        assert_eq!(best["switches"], switches);
        assert!(
            best["mean_stretch"].as_f64().unwrap() <= random["mean_stretch"].as_f64().unwrap(),
            "{file}"
        );
    }
    assert_refused(run(&folder, "topology place Ntt.gml --copies 3"), "16 components");
}

#[test]
fn converted_topologies_carry_a_capture_from_end_to_end() {
    let (Some(topologies), Some(captures)) = (public("topologies"), public("pcaps")) else {
        return;
    };
    let folder = tempfile::tempdir().unwrap();
    std::fs::copy(captures.join("IcmpPackets.pcap"), folder.path().join("in.pcap")).unwrap();
    for (name, last) in [("Abilene", 10), ("Cogentco", 196), ("Kdl", 753)] {
        let network = result(run(
            &topologies,
            &format!("topology convert {name}.gml --metric delay --gateway {last}"),
        ));
        std::fs::write(folder.path().join("net.toml"), network).unwrap();
        let played = report(folder.path(), "replay net.toml --from h1 --pcap in.pcap --out out");
        assert!(played["sent"].as_u64().unwrap() > 0);
        assert_eq!(played["received"][format!("h{}", last + 1)], played["sent"], "{name}");
    }
}
