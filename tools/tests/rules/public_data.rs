use std::path::{Path, PathBuf};

use crate::Run;

fn data(folder: &str) -> Option<PathBuf> {
    let beside = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared");
    let shared = std::env::var_os("DETENT_SHARED").map_or(beside, PathBuf::from);
    let path = shared.join("data").join(folder);
    if !path.is_dir() {
        assert!(std::env::var_os("CI").is_none(), "{} is missing", path.display());
        eprintln!("skipped: {} is missing", path.display());
        return None;
    }
    Some(path)
}

#[test]
fn ten_parts_hold_no_more_than_greedy_cuts_give() {
    let Some(folder) = data("classbench") else { return };
    let greedy =
        [("acl1", 1.03, 1021), ("acl3", 1.36, 1411), ("fw1", 1.82, 2294), ("ipc1", 1.40, 1474)];
    for (set, growth, largest) in greedy {
        let report = Run::new(&folder, &format!("partition {set}_10k --parts 10 --json")).json();
        let met =
            report["parts"].as_array().unwrap().iter().map(|part| {
                part["rules"].as_u64().unwrap() + part["unreachable"].as_u64().unwrap()
            });
        assert!(
            met.clone().sum::<u64>() as f64 <= growth * report["rules"].as_f64().unwrap(),
            "{set}"
        );
        assert!(met.max().unwrap() <= largest, "{set}");
    }
}

#[test]
fn dpdks_traces_get_their_recorded_answers() {
    let Some(folder) = data("classbench") else { return };
    for set in ["acl1v4_5", "acl1v6_1"] {
        let trace = std::fs::read_to_string(folder.join(format!("{set}_trace"))).unwrap();
        let answers = trace.lines().filter_map(|row| row.split(' ').nth(5)?.parse::<u32>().ok());
        let expected: String =
            answers.map(|from_0| format!("{}\n", from_0.wrapping_add(1))).collect();
        assert_eq!(Run::new(&folder, &format!("classify {set}_rule {set}_trace")).text(), expected);
    }
}

#[test]
fn every_entry_of_stanfords_routers_loads() {
    let Some(folder) = data("stanford") else { return };
    for router in ["bbra", "boza", "yoza"] {
        let name = format!("{router}_rtr_config.txt");
        let text = std::fs::read_to_string(folder.join(&name)).unwrap();
        let entries =
            text.lines().filter(|l| l.starts_with("access-list") && !l.contains("remark"));
        assert_eq!(
            Run::new(&folder, &format!("check {name} --json")).json()["rules"],
            entries.count()
        );
    }
    assert_eq!(Run::new(&folder, "check bbra_rtr_route.txt --json").json()["rules"], 1825);
}

#[test]
fn nicira_actions_are_refused_by_name_and_line() {
    let Some(folder) = data("flows") else { return };
    Run::new(&folder, "check br-tun.nxst.txt").fails(1, "`resubmit` is not supported");
    Run::new(&folder, "check br-int.of13.txt").fails(1, "br-int.of13.txt:19");
}
