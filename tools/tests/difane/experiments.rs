//! The experiments that count rather than time, so that their results can be judged here.

use serde_json::Value;

use crate::{Workdir, shared, skip};

/// Figure 4 of the DIFANE paper, with ports for its two fields.
const FIGURE_4: &str = "priority=4,tcp,tp_src=4,tp_dst=0-15,actions=next
                        priority=3,tcp,tp_src=0-7,tp_dst=5-6,actions=drop
                        priority=2,tcp,tp_src=6-7,tp_dst=0-15,actions=next
                        priority=1,tcp,tp_src=14-15,tp_dst=0-15,actions=next
                        priority=0,actions=drop";

#[track_caller]
fn bench(dir: &Workdir, words: &str) -> Value {
    let report =
        dir.json(&Vec::from_iter(["bench", "--quick"].into_iter().chain(words.split(' '))));
    assert!(!report["figures"].as_array().unwrap().is_empty());
    report
}

#[track_caller]
fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

fn rows(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

/// A folder with 300 rules, and 3,000 packets of 400 flows inside them.
fn dir_with_traffic() -> Workdir {
    let dir = Workdir::new();
    dir.write("rules", dir.succeed(&["generate", "rules", "300", "--kind", "fw"]));
    dir.succeed(&[
        "generate",
        "traffic",
        "rules",
        "--out",
        "t.pcap",
        "--flows",
        "400",
        "--packets",
        "3000",
    ]);
    dir
}

#[test]
fn fdrc_beats_lru_and_fifo_in_its_papers_set_up_and_nothing_beats_the_optimum() {
    let report = bench(&dir_with_traffic(), "fdrc --pcap t.pcap");
    let ratios = |value: &Value| {
        ["fifo", "lru", "fdrc", "optimal"].map(|name| number(&value["hit_ratio"][name]))
    };
    let [fifo, lru, fdrc, optimal] = ratios(&report);
    assert!(
        fifo.max(lru) + 0.02 < fdrc && fdrc <= optimal && optimal < 1.0,
        "{}",
        report["hit_ratio"]
    );
    assert!(number(&report["with_prefetch"]["fdrc"]) > fdrc);
    assert_eq!(report["capture"]["packets"], 3000);
    let lost = |name: &str| number(&report["scan"][0]["hits_lost"][name]);
    assert!(lost("adaptive") < 0.1 && lost("lru") > 0.5, "{}", report["scan"]);
    let sweeps = report["sweeps"].as_object().unwrap().values();
    for row in sweeps.chain([&report["capture"]["sizes"]]).flat_map(rows) {
        assert!(ratios(row).iter().all(|&ratio| ratio <= ratios(row)[3]), "{row}");
    }
}

#[test]
fn overlap_counts_the_boxes_of_figure_4_without_its_default() {
    let dir = Workdir::new();
    dir.write("rules", FIGURE_4);
    let row = &bench(&dir, "overlap --rules rules")["overlap"][0];
    assert_eq!([&row["overlapping"], &row["non_overlapping"]], [4, 6]);
    assert_eq!(row["complete"], true);
}

#[test]
fn capacity_and_split_agree_with_the_partition_command() {
    let dir = dir_with_traffic();
    let parts = |option: &str, value: &Value| {
        dir.json(&["rules", "partition", "rules", option, &value.to_string()])["parts"].clone()
    };
    let capacity = &bench(&dir, "capacity --rules rules")["capacity"];
    let row = rows(capacity).last().unwrap();
    assert_eq!(row["authorities"], rows(&parts("--capacity", &row["capacity"])).len());
    let row = &bench(&dir, "split --rules rules")["split"][3];
    let entries: f64 =
        rows(&parts("--parts", &row["parts"])).iter().map(|part| number(&part["rules"])).sum();
    assert_eq!((entries, entries / 300.0), (number(&row["entries"]), number(&row["growth"])));
}

#[test]
fn miss_rate_finds_the_misses_of_the_running_switch() {
    let dir = dir_with_traffic();
    let forwarding =
        dir.succeed(&["rules", "convert", "rules"]).replace("actions=next", "actions=forward:h2");
    dir.write("acl.flows", forwarding);
    let wiring = include_str!("../../../graphs/diamond.toml").split("[[service]]").next().unwrap();
    let wiring = wiring.replacen("authority = true", "", 1);
    let report = bench(&dir, "miss-rate --rules acl.flows --pcap t.pcap");
    let rates = &report["miss_rate"][0]["sizes"][1];
    for (replacement, key) in
        [("lru", "wildcard"), ("fdrc", "wildcard_fdrc"), ("adaptive", "wildcard_adaptive")]
    {
        let module = "[[module]]\nname = 'acl'\nrules = 'acl.flows'";
        dir.write(
            "net.toml",
            format!("{wiring}{module}\n[network]\ncache = 30\nreplacement = '{replacement}'"),
        );
        let replay =
            dir.json(&["replay", "net.toml", "--from", "h1", "--pcap", "t.pcap", "--out", "out"]);
        assert!(number(&replay["cache_evictions"]) > 100.0);
        assert_eq!(
            number(&replay["redirected"]),
            (3000.0 * number(&rates[key])).round(),
            "{replacement}"
        );
    }
}

/// Only the destination matters, and its two halves differ in their first bit.
#[test]
fn open_vswitch_needs_two_megaflows_where_we_need_two_rules() {
    let dir = Workdir::new();
    dir.write("rules", "ip,nw_dst=0.0.0.0/1,actions=output:2\nip,nw_dst=128.0.0.0/1,actions=drop");
    dir.succeed(&[
        "generate",
        "traffic",
        "rules",
        "--out",
        "t.pcap",
        "--flows",
        "200",
        "--packets",
        "400",
    ]);
    let report = bench(&dir, "miss-rate --rules rules --pcap t.pcap");
    let entries = &report["miss_rate"][0]["entries"];
    assert_eq!(entries["wildcard"], 2);
    match report["missing"][0].as_str() {
        Some(missing) => skip(&format!("missing: {missing}")),
        None => assert_eq!(entries["ovs_megaflows"], 2),
    }
}

#[test]
fn k_median_beats_random_placement_and_more_copies_beat_fewer() {
    let report = bench(&Workdir::new(), "stretch");
    let means = |method: &str| {
        Vec::from_iter(rows(&report["stretch"]).iter().map(|row| number(&row[method])))
    };
    let (random, best) = (means("random"), means("k_median"));
    assert!(best.len() == 3 && best.is_sorted_by(|a, b| a > b) && best[2] >= 1.0, "{best:?}");
    assert!(best.iter().zip(&random).all(|(best, random)| best < random), "{random:?}");
}

#[test]
fn a_disconnected_map_and_a_file_of_many_lists_are_taken() {
    let (Some(maps), Some(routers)) = (shared("topologies"), shared("stanford")) else { return };
    let dir = Workdir::new();
    std::fs::copy(maps.join("Ntt.gml"), dir.path("map")).unwrap();
    std::fs::copy(routers.join("yoza_rtr_config.txt"), dir.path("router")).unwrap();
    assert!(bench(&dir, "stretch --topology map")["notes"].to_string().contains("disconnected"));
    let row = &bench(&dir, "overlap --rules router")["overlap"][0];
    assert!(number(&row["non_overlapping"]) > number(&row["overlapping"]));
}

#[test]
fn empty_inputs_are_refused_by_name() {
    let dir = Workdir::new();
    dir.write("empty", "");
    for words in ["split --rules", "miss-rate --pcap", "fdrc --pcap", "stretch --topology"] {
        let (status, _, error) =
            dir.run(&Vec::from_iter(format!("bench {words} empty").split(' ')));
        assert!(status == 1 && error.contains("empty"), "{words}: {error}");
    }
}
