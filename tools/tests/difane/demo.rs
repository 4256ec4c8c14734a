use serde_json::Value;

use crate::{Workdir, files, shared};

#[track_caller]
fn assert_checked(report: &Value) {
    assert_eq!((&report["mismatches"], &report["counters_match"]), (&0.into(), &true.into()));
    assert_eq!(report["checked"], report["sent"]);
}

#[test]
fn the_demo_tells_both_journeys_and_checks_every_packet() {
    let text = Workdir::new().succeed(&["demo", "--packets", "3000"]);
    for part in [
        "Partition",
        "misses the cache",
        "matches cache rules",
        "hit ratio",
        "Checked 3000 packets against the linear scan: 0 mismatches",
    ] {
        assert!(text.contains(part), "{part}\n{text}");
    }
}

#[test]
fn any_target_of_the_users_rules_gets_a_host() {
    let dir = Workdir::new();
    dir.write("rules", "tcp,tp_dst=80,actions=forward:web\r\nudp,actions=forward:203.0.113.9\r\nicmp,actions=output:1\r\n");
    let report = dir.json(&["demo", "--rules", "rules", "--packets", "600"]);
    assert_checked(&report);
    assert!(
        ["web", "via-203.0.113.9", "client"]
            .iter()
            .all(|host| report["received"][host].as_u64() > Some(0)),
        "{report}"
    );
}

#[test]
fn real_rules_and_a_real_capture_meet_the_scans_fates() {
    let Some((rules, captures)) = shared("classbench").zip(shared("pcaps")) else { return };
    let (rules, capture) = (rules.join("acl1_10k"), captures.join("example2.pcap"));
    let report = Workdir::new().json(&[
        "demo",
        "--rules",
        rules.to_str().unwrap(),
        "--pcap",
        capture.to_str().unwrap(),
    ]);
    assert_checked(&report);
    assert_eq!(report["sent"], 4709);
}

#[test]
fn every_capture_is_played_whole_or_refused_by_its_link_type() {
    let Some(captures) = shared("pcaps") else { return };
    let dir = Workdir::new();
    dir.write("rules", "priority=2,tcp,tp_dst=80,actions=drop\npriority=1,actions=next");
    for capture in files(&captures) {
        match dir.run(&["demo", "--rules", "rules", "--pcap", &capture, "--json"]) {
            (0, report, _) => assert_checked(&serde_json::from_str(&report).unwrap()),
            (status, _, error) => {
                assert!(status == 1 && error.contains("link type"), "{capture}: {error}")
            }
        }
    }
}
