use serde_json::json;

use crate::Run;

const FIGURE_4: &str = "\
priority=4,tp_src=4,tp_dst=0-15,actions=next
priority=3,tp_src=0-7,tp_dst=5-6,actions=drop
priority=2,tp_src=6-7,tp_dst=0-15,actions=next
priority=1,tp_src=14-15,tp_dst=0-15,actions=next
";

const ROUTER: &str = "\
access-list 1 permit any
access-list 101 remark the web
access-list 101 deny tcp any any neq www
access-list 101 deny tcp any any eq www
access-list 101 permit tcp any any established
access-list 101 permit udp any any
";

/// The second table knows packets only as the first leaves them.
const ACTING: &str = "\
meter=1,pktps,bands=type=drop,rate=100
udp,tp_dst=5,actions=mod_tp_dst:53,write_metadata:0x5,meter:1,log,next
table=1,udp,tp_dst=53,metadata=5,actions=mirror:ids,output:1
";

const FILES: [(&str, &str); 11] = [
    ("marking", "actions=write_metadata:0x5,next\n"),
    ("marked", "metadata=5,actions=drop\npriority=0,actions=next\n"),
    ("acting", ACTING),
    ("rejecting", "udp,tp_dst=5,actions=reject\n"),
    ("figure4", FIGURE_4),
    ("router", ROUTER),
    ("tables", "table=1,tp_src=7,actions=output:2\ntcp,actions=next\nudp,actions=drop\n"),
    ("six", "@2001:db8::/32 ::/0 0 : 9 0 : 9 0/0\n@3001:db8::/32 ::/0 0 : 9 0 : 9 0/0\n"),
    ("open", "actions=next\n"),
    ("broken", "actions=next\ntp_dts=80,actions=drop\n"),
    ("trace", "1 2 7 0 6\n1 2 7 5 17\n1 2 9 80 6\n"),
];

fn run(arguments: &str) -> Run {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in FILES {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    Run::new(folder.path(), arguments)
}

#[test]
fn classify_prints_positions() {
    assert_eq!(run("classify figure4 trace --repeat 3").text(), "3\n2\n0\n");
    assert_eq!(run("classify router trace --list 101").text(), "1\n4\n2\n");
    assert_eq!(run("classify tables trace --json").json()["positions"], json!([1, 3, 0]));
}

#[test]
fn partition_reports_regions_in_integers() {
    let report = run("partition figure4 --parts 2 --json").json();
    assert_eq!(report["parts"][0]["regions"], json!([{ "tp_src": [0, 7] }]));
    assert_eq!([&report["parts"][0]["rules"], &report["parts"][1]["rules"]], [3, 1]);
    assert!(run("partition six --parts 2 --json").text().contains(&format!("{}\n", u128::MAX)));
    run("partition figure4 --capacity 1").fails(1, "the least capacity that works is 2");
    assert_eq!(run("partition figure4 --capacity 2 --json").json()["largest"], 2);
}

#[test]
fn cover_prints_a_rule_for_each_module() {
    assert_eq!(
        run("cover figure4 tp_src=7,tp_dst=0 --prefixes").text(),
        "table=0,tp_src=6-7,tp_dst=0-3,actions=next  # rule 3\n"
    );
    let report = run("cover tables tcp,tp_src=9 --within tp_src=0-99 --json").json();
    assert_eq!(report["covers"][1]["ranges"], json!({ "tp_src": [8, 99] }));
    assert_eq!(report["covers"][1]["rule"], 0);
    run("cover figure4 tp_src=1-2").fails(1, "more than one tp_src");
    run("cover figure4 tp_src=1 --within tp_src=2").fails(1, "not within");
}

#[test]
fn check_finds_a_rule_hidden_by_a_union() {
    let expected = "router:5: rule 3 is shadowed by lines 3, 4, with another action\n\
                    1 of 5 rules shadowed\n";
    assert_eq!(run("check router").text(), expected);
    assert_eq!(run("check router --list 1 --json").json()["shadowed"], json!([]));
}

#[test]
fn diff_prints_the_packets_that_change() {
    let expected = "tp_src=7,tp_dst=5-6: drop -> pass\npackets change fate in 1 box\n";
    assert_eq!(run("diff figure4 open --within tp_src=7,tp_dst=0-15").text(), expected);
    assert_eq!(run("diff figure4 figure4 --json").json()["equivalent"], true);
    run("diff figure4 open --limit 2").fails(1, "more than 2 boxes");
}

#[test]
fn later_tables_see_what_earlier_ones_wrote() {
    assert_eq!(run("classify acting trace").text(), "0\n2\n0\n");
    let report = run("cover acting udp,tp_dst=5 --json").json();
    assert_eq!(report["covers"][1]["match"], "udp,tp_dst=53,metadata=0x5");
    let report = run("cover acting udp,tp_dst=5 --within tp_dst=0-9 --json").json();
    assert_eq!(report["leaves_at"], 1);
    assert!(run("convert acting").text().starts_with("meter=1,pktps,"));

    let report = run("diff acting rejecting --json").json();
    let change = &report["changes"][0];
    assert_eq!([&change["match"], &change["after"]], ["udp,tp_dst=5", "reject"]);
    assert_eq!(change["witness"], "udp,tp_dst=5");
    assert!(change["before"].as_str().unwrap().ends_with("log,mirror:ids,output:1"));
}

#[test]
fn a_file_that_only_writes_or_only_reads_metadata_is_part_of_a_longer_policy() {
    assert!(run("diff marking open").text().starts_with("any: write_metadata:0x5,pass -> pass\n"));
    assert!(run("diff marked open").text().starts_with("metadata=0x5: drop -> pass\n"));
}

#[test]
fn convert_writes_what_the_format_can_hold() {
    assert_eq!(run("convert figure4").text(), FIGURE_4);
    assert_eq!(run("convert router --list 1 --json").json()["rules"][0]["match"], "ip");
    assert_eq!(
        run("convert router --list 1 --to classbench").text(),
        "@0.0.0.0/0\t0.0.0.0/0\t0 : 65535\t0 : 65535\t0x00/0x00\n"
    );
    run("convert router --list 101 --to classbench").fails(1, "router:3");
}

#[test]
fn bad_input_and_bad_usage_differ() {
    run("classify broken trace").fails(1, "broken:2");
    run("classify figure4 router").fails(1, "router:1");
    run("classify router trace").fails(1, "--list");
    run("check missing").fails(1, "missing");
    run("partition figure4").fails(2, "--parts");
    run("partition figure4 --parts 0").fails(2, "--parts");
}
