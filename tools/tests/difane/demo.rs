use serde_json::Value;

use crate::{Desk, files, shared};

#[track_caller]
fn assert_checked(story: &Value) {
    assert_eq!((&story["mismatches"], &story["counters_match"]), (&0.into(), &true.into()));
    assert_eq!(story["checked"], story["sent"]);
}

#[test]
fn the_demo_tells_both_journeys_and_checks_every_packet() {
    let text = Desk::new().succeed(&["demo", "--packets", "3000"]);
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
    let desk = Desk::new();
    desk.write("rules", "tcp,tp_dst=80,actions=forward:web\r\nudp,actions=forward:203.0.113.9\r\nicmp,actions=output:1\r\n");
    let story = desk.json(&["demo", "--rules", "rules", "--packets", "600"]);
    assert_checked(&story);
    assert!(
        ["web", "via-203.0.113.9", "client"]
            .iter()
            .all(|host| story["received"][host].as_u64() > Some(0)),
        "{story}"
    );
}

#[test]
fn real_rules_and_a_real_capture_meet_the_scans_fates() {
    let Some((rules, captures)) = shared("classbench").zip(shared("pcaps")) else { return };
    let (rules, capture) = (rules.join("acl1_10k"), captures.join("example2.pcap"));
    let story = Desk::new().json(&[
        "demo",
        "--rules",
        rules.to_str().unwrap(),
        "--pcap",
        capture.to_str().unwrap(),
    ]);
    assert_checked(&story);
    assert_eq!(story["sent"], 4709);
}

#[test]
fn every_capture_is_played_whole_or_refused_by_its_link_type() {
    let Some(captures) = shared("pcaps") else { return };
    let desk = Desk::new();
    desk.write("rules", "priority=2,tcp,tp_dst=80,actions=drop\npriority=1,actions=next");
    for capture in files(&captures) {
        match desk.run(&["demo", "--rules", "rules", "--pcap", &capture, "--json"]) {
            (0, story, _) => assert_checked(&serde_json::from_str(&story).unwrap()),
            (status, _, error) => {
                assert!(status == 1 && error.contains("link type"), "{capture}: {error}")
            }
        }
    }
}
