//! That the benchmarks run and check their output. Their speeds are not judged here.

use crate::{Workdir, skip};

#[test]
fn generated_rules_and_traffic_are_repeatable_and_agree() {
    let dir = Workdir::new();
    let rules = dir.succeed(&["generate", "rules", "300", "--kind", "fw", "--seed", "4"]);
    assert_eq!(rules.lines().count(), 300);
    assert_eq!(rules, dir.succeed(&["generate", "rules", "300", "--kind", "fw", "--seed", "4"]));
    dir.write("rules", rules);
    dir.succeed(&[
        "generate",
        "traffic",
        "rules",
        "--out",
        "t.pcap",
        "--flows",
        "50",
        "--packets",
        "700",
    ]);
    let report = dir.json(&["demo", "--rules", "rules", "--pcap", "t.pcap"]);
    assert_eq!([&report["sent"], &report["delivered"]], [700, 700]);
}

#[test]
fn a_peer_is_measured_and_a_missing_one_is_named() {
    if std::process::Command::new("dpdk-testpmd").args(["--no-pci", "--help"]).output().is_err() {
        return skip("dpdk-testpmd is not installed");
    }
    let report = Workdir::new().json(&["bench", "forward", "--quick", "--rounds", "1"]);
    assert_eq!(report["results"][0]["against"], "testpmd");
    assert!(report["ratio"].as_f64() > Some(0.0));
    assert!(report["missing"][0].as_str().unwrap().contains("FastClick"));
}

#[test]
fn the_nat_is_checked_and_says_that_vpp_is_missing() {
    let report = Workdir::new().json(&["bench", "nat", "--quick", "--rounds", "1"]);
    assert!(report["missing"].to_string().contains("--vpp"), "{report}");
    assert!(!report["notes"].to_string().contains("VPP"), "{report}");
    for work in ["tracker, UDP", "tracker, TCP", "NAT, two workers", "NAT, 32k flows"] {
        assert!(
            report["results"].as_array().unwrap().iter().any(|row| row["work"] == work),
            "{work}"
        );
    }
}

#[test]
fn the_pipeline_has_a_row_for_each_way_and_each_kind_of_frame() {
    let dir = Workdir::new();
    dir.write("rules", dir.succeed(&["generate", "rules", "100"]));
    let report = dir.json(&["bench", "pipeline", "--quick", "--rounds", "1", "--rules", "rules"]);
    for way in ["flow cache", "passes"] {
        for frames in ["VLAN", "IPv6"] {
            let work = format!("pipeline, {way}, {frames}, rules");
            let row = report["results"].as_array().unwrap().iter().find(|row| row["work"] == work);
            let [ours, plain] =
                [0, 1].map(|side| row.expect(&work)["values"][side].as_f64().unwrap());
            assert!(
                ours > 0.0 && (ours / plain - row.unwrap()["ratio"].as_f64().unwrap()).abs() < 1e-9
            );
        }
    }
}

#[test]
fn a_graph_with_the_wrong_output_is_not_measured() {
    let dir = Workdir::new();
    dir.write("wrong.click", "FromDPDKDevice(0) -> EtherMirror -> ToDPDKDevice(1)");
    let (status, _, error) = dir.run(&["bench", "forward", "--quick", "--graph", "wrong.click"]);
    assert!(status == 1 && error.contains("should have sent"), "{error}");
}

#[test]
fn both_kinds_of_network_set_up_flows_and_lose_none() {
    let report = Workdir::new().json(&["bench", "setup", "--quick", "--rounds", "1"]);
    for system in [&report["difane"], &report["reactive"]] {
        assert!(system["flows_per_second"].as_f64() > Some(0.0), "{system}");
        assert!(system["first_packet_p50_us"].as_f64() > Some(0.0), "{system}");
        assert!(system["rules_per_second"].as_f64() > Some(0.0), "{system}");
        assert_eq!(system["lost"], 0);
        assert_eq!(system["by_ingresses"].as_array().unwrap().len(), 4);
    }
    assert!(report["cores_used"].as_u64() >= Some(1));
    assert_eq!(report["results"][1]["work"], "rules installed meanwhile");
    let difane = &report["difane"];
    let triggers = ["triggers_served", "triggers_shed"].map(|key| difane[key].as_u64().unwrap());
    assert!(triggers[0] > 0 && Some(triggers[0] + triggers[1]) >= difane["flows"].as_u64());
}

#[test]
fn dynamic_rules_save_two_of_three_messages() {
    let report = Workdir::new().json(&["bench", "dynamic-rules", "--quick"]);
    let each = |mode| report["control_messages"][mode].as_u64().unwrap() as f64 / 100.0;
    assert_eq!(["static", "dynamic", "unreported"].map(each), [3.0, 1.0, 0.0]);
    assert_eq!(report["table_entries"]["parallel"], 2.0);
}

#[test]
fn only_the_naive_update_is_inconsistent_and_only_two_phases_double_the_rules() {
    let report = Workdir::new().json(&["bench", "safe-update", "--quick", "--rounds", "1"]);
    assert!(report["inconsistent_packets"]["naive"].as_u64() > Some(0), "{report}");
    for method in ["safe", "compact", "authority", "two-phase"] {
        let number = |key: &str| report[method][key].as_f64().unwrap();
        assert_eq!(report["inconsistent_packets"][method], 0);
        assert_eq!([number("inconsistent_packets"), number("lost_packets")], [0.0; 2]);
        assert_eq!(number("diverted_packets") > 0.0, matches!(method, "safe" | "compact"));
        assert!(method != "two-phase" || number("peak_rules") > 1.8 * number("rules"));
        // One authority may grow a moment before another shrinks.
        assert!(method != "compact" || number("peak_rules") < 1.02 * number("rules"));
    }
}

#[test]
fn each_kind_of_edit_is_timed_on_both_sides_and_checked() {
    let report = Workdir::new().json(&["bench", "change", "--quick", "--rounds", "1"]);
    let results = report["results"].as_array().unwrap();
    for against in ["its first load", "reading the file"] {
        assert_eq!(results.iter().filter(|row| row["against"] == against).count(), 3);
    }
}

#[test]
fn the_last_host_that_is_learnt_takes_no_more_messages_than_the_first() {
    let report = Workdir::new().json(&["bench", "learning", "--quick", "--rounds", "1"]);
    let bytes = &report["results"][1];
    assert!(bytes["ratio"].as_f64().unwrap() < 1.1, "{bytes}");
}
