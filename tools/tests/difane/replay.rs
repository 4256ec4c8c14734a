use std::time::Duration;

use elements::difane::read_network;
use elements::io::capture::Reader;
use fabric::{Expected, Oracle};
use perf::workload::write_capture;
use rules::generate::{Rng, frame, key_in};
use serde_json::json;
use text::Source;

use crate::{Workdir, files, shared};

const NETWORK: &str = r#"
switch = [{ name = "s1" }, { name = "a1", authority = true }, { name = "a2", authority = true }, { name = "s2" }]
link = [{ between = ["s1", "a1"] }, { between = ["s1", "a2"] }, { between = ["a1", "s2"] }, { between = ["a2", "s2"] }]
host = [{ name = "h1", switch = "s1", ip = "192.0.2.1" }, { name = "h2", switch = "s2", ip = "192.0.2.2", routes = ["0.0.0.0/0"] }]
[[module]]
name = "acl"
"#;
const REPLAY: [&str; 8] =
    ["replay", "net.toml", "--from", "h1", "--pcap", "in.pcap", "--out", "out"];

fn frames(dir: &Workdir, name: &str) -> Vec<Vec<u8>> {
    let mut reader = Reader::open(dir.path(name)).unwrap();
    std::iter::from_fn(|| reader.next().unwrap().map(|record| record.data.to_vec())).collect()
}

/// Ten seconds of packets, one a second, to ports 80 and 23 in turn.
fn dir() -> (Workdir, Vec<Vec<u8>>) {
    let dir = Workdir::new();
    dir.write("net.toml", format!("{NETWORK}rules = \"acl.flows\""));
    dir.write("acl.flows", "priority=2,tcp,tp_dst=23,actions=drop\npriority=1,actions=next\n");
    let packet = |number: u32| {
        let pattern = rules::file::parse_match(&format!(
            "tcp,nw_dst=192.0.2.2,tp_dst={}",
            [80, 23][number as usize % 2]
        ))
        .unwrap();
        frame(&key_in(&pattern, &mut Rng::with_seed(number.into())), 64)
    };
    let packets: Vec<Vec<u8>> = (0..10).map(packet).collect();
    write_capture(&dir.path("in.pcap"), packets.iter().map(Vec::as_slice), Duration::from_secs(1))
        .unwrap();
    (dir, packets)
}

#[test]
fn each_host_gets_a_capture_and_the_totals_add_up() {
    let (dir, packets) = dir();
    let report = dir.json(&REPLAY);
    assert_eq!(
        [&report["sent"], &report["delivered"], &report["dropped"]],
        [&json!(10), &json!(5), &json!({ "drop rule": 5 })]
    );
    assert_eq!([&report["cache_hits"], &report["redirected"]], [8, 2]);
    assert_eq!(frames(&dir, "out/h2.pcap"), Vec::from_iter(packets.into_iter().step_by(2)));
    assert!(frames(&dir, "out/h1.pcap").is_empty());
    assert_eq!(files(&dir.path("out")).len(), 2);

    let uncached = dir.json(&[&REPLAY[..], &["--cache", "0"]].concat());
    assert_eq!(
        [&uncached["cache_hits"], &uncached["redirected"], &uncached["delivered"]],
        [0, 10, 5]
    );
}

#[test]
fn events_happen_at_their_times() {
    let (dir, packets) = dir();
    dir.write("open.flows", "actions=next");
    dir.write("events", "\u{feff}# time, event\r\n6.5 rules acl open.flows URGENT\r\n\r\n1.5 fail a1\r\n3.5s recover a1\r\n");
    let report =
        dir.json(&[&REPLAY[..], &["--events", "events", "--event", "4.5 move h2 a2"]].concat());
    assert_eq!(
        frames(&dir, "out/h2.pcap"),
        [0, 2, 4, 6, 7, 8, 9].map(|number| packets[number].clone())
    );
    assert!(report["repartitions"].as_u64() >= Some(2), "{report}");
}

#[test]
fn a_safe_event_holds_packets_until_the_new_rules_are_in_and_later_events_wait() {
    let (dir, packets) = dir();
    dir.write("open.flows", "actions=next");
    let events = ["--event", "2.95 rules acl open.flows safe", "--event", "3 rules acl acl.flows"];
    // The packet at 3 s is held, and meets the open rules. The next change follows at 3.15 s.
    dir.write("net.toml", format!("{NETWORK}rules = 'acl.flows'\n[network]\nupdate = 'authority'"));
    let report = dir.json(&[&REPLAY[..], &events].concat());
    assert_eq!(frames(&dir, "out/h2.pcap"), [0, 2, 3, 4, 6, 8].map(|it| packets[it].clone()));
    assert_eq!(report["diverted"], 1);

    // An update outlasts the capture.
    let report = dir.json(&[&REPLAY[..], &["--event", "9 rules acl open.flows compact"]].concat());
    assert_eq!([&report["diverted"], &report["delivered"]], [1, 6]);
    assert_eq!(frames(&dir, "out/h2.pcap").last(), packets.last());
}

#[test]
fn bad_input_is_located_and_leaves_earlier_results_alone() {
    let (dir, _) = dir();
    dir.succeed(&REPLAY);
    let cases = [
        (
            "acl.flows",
            "actions=next\ntcp,tp_dts=1,actions=drop".to_owned(),
            "acl.flows:2",
            "tp_dst",
        ),
        ("acl.flows", "\nactions=forward:h3".into(), "acl.flows:2", "h1, h2"),
        ("net.toml", format!("{NETWORK}rules = \"gone.flows\""), "net.toml:7", "gone.flows"),
        ("net.toml", format!("{NETWORK}rulse = \"acl.flows\""), "net.toml:7", "`rules`"),
        ("events", "1 fail a1\n2 fial a2".into(), "events:2", "`fail`"),
        ("events", "1 rules acl acl.flows saef".into(), "events:1", "`safe`"),
        ("events", "1 move h2 s9".into(), "events:1", "s9"),
        ("in.pcap", "not a capture".into(), "in.pcap", "pcap"),
    ];
    dir.write("events", "");
    for (name, content, place, hint) in cases {
        let good = std::fs::read(dir.path(name)).unwrap();
        dir.write(name, content);
        let (status, _, error) = dir.run(&[&REPLAY[..], &["--events", "events"]].concat());
        assert!(status == 1 && error.contains(place) && error.contains(hint), "{error}");
        assert_eq!(frames(&dir, "out/h2.pcap").len(), 5);
        dir.write(name, good);
    }
    assert_eq!(dir.run(&REPLAY[..6]).0, 2);
}

#[test]
fn every_stanford_access_list_gives_the_scans_results() {
    let Some(folder) = shared("stanford") else { return };
    let (dir, mut random, mut lists) = (Workdir::new(), Rng::with_seed(1), 0);
    for config in files(&folder).into_iter().filter(|name| name.ends_with("config.txt")) {
        let file = rules::file::read(&Source::read(&config).unwrap()).unwrap();
        for list in file.list_names() {
            dir.write("net.toml", format!("{NETWORK}rules = {config:?}\nlist = {list:?}"));
            let network = read_network(&dir.path("net.toml")).unwrap();
            let rules = network.policy.modules[0].rules.iter();
            let patterns = rules
                .map(|rule| rule.pattern.clone())
                .chain([rules::Match::any()])
                .collect::<Vec<_>>();
            let packets: Vec<Vec<u8>> = patterns
                .iter()
                .chain(&patterns)
                .map(|pattern| frame(&key_in(pattern, &mut random), 64))
                .collect();
            write_capture(
                &dir.path("in.pcap"),
                packets.iter().map(Vec::as_slice),
                Duration::from_millis(1),
            )
            .unwrap();

            let (report, mut oracle) = (dir.json(&REPLAY), Oracle::new(&network));
            let passed: Vec<Vec<u8>> = packets
                .into_iter()
                .filter(|packet| oracle.judge(0, packet) == Expected::Delivered(1))
                .collect();
            assert!(frames(&dir, "out/h2.pcap") == passed, "{config}, list {list}");
            assert_eq!(report["dropped"], json!(oracle.dropped), "{config}, list {list}");
            lists += 1;
        }
    }
    assert!(lists > 30, "{lists}");
}

/// Makes every packet visit `elements`, in the graph `visit.click`.
fn visit(dir: &Workdir, elements: &str) {
    dir.write("acl.flows", "# All visit.\nactions=visit:0,next\n");
    dir.write("visit.click", format!("{}stage[2] -> {elements} -> stage;", fabric::DIFANE_GRAPH));
}

#[test]
fn held_packets_are_awaited_while_they_come_out_and_then_reported() {
    let (dir, packets) = dir();
    let frames_in = packets.iter().map(Vec::as_slice);
    write_capture(&dir.path("in.pcap"), frames_in, Duration::from_millis(1)).unwrap();
    let replay = [&REPLAY[..], &["--graph", "visit.click"]].concat();
    for slow in
        ["RatedUnqueue(2)", "RatedUnqueue(1) -> Queue -> DelayUnqueue(8s)", "DelayUnqueue(50ms)"]
    {
        visit(&dir, &format!("Queue -> {slow}"));
        let report = dir.json(&replay);
        assert_eq!([&report["delivered"], &report["held"]], [10, 0], "{slow}");
        assert_eq!(frames(&dir, "out/h2.pcap").len(), 10);
    }
    let trace = dir.succeed(&["trace", "net.toml", "udp", "--to", "h2", "--graph", "visit.click"]);
    assert!(!trace.contains("still held"), "{trace}");

    visit(&dir, "Queue -> DelayUnqueue(3600s)");
    assert_eq!(dir.json(&replay)["held"], 10);
    let (status, out, error) = dir.run(&replay);
    assert!(status == 0 && out.contains("10 still held"), "{out}");
    assert!(error.contains("still hold 10 packets"), "{error}");
}

#[test]
fn a_visit_that_the_graph_does_not_connect_is_refused() {
    let (dir, _) = dir();
    visit(&dir, "Counter");
    let commands: [&[&str]; 4] = [
        &REPLAY,
        &["trace", "net.toml", "udp", "--to", "h2"],
        &["demo", "--rules", "acl.flows", "--packets", "10"],
        &["lab", "up", "net.toml"],
    ];
    for command in commands {
        let (status, _, error) = dir.run(command);
        if status == 0 && command[0] == "lab" {
            dir.run(&["lab", "down", "net.toml"]);
        }
        let is_named = error.contains("`visit:0` needs output 2") && error.contains("acl.flows:2");
        assert!(status == 1 && is_named, "{command:?}: {error}");
    }

    dir.write("later.flows", "\n\nactions=visit:1,next");
    let options = ["--graph", "visit.click", "--event", "1 rules acl later.flows"];
    let (status, _, error) = dir.run(&[&REPLAY[..], &options].concat());
    assert!(status == 1 && error.contains("line 3 of module `acl`"), "{error}");
}

#[test]
fn mirror_copies_and_answers_are_delivered_beyond_what_was_sent() {
    let (dir, _) = dir();
    let udp = |port: u64| {
        let header = format!(
            "udp,dl_src=2:0:0:0:0:1,dl_dst=2:0:0:0:0:2,nw_src=192.0.2.1,nw_dst=192.0.2.2,tp_dst={port}"
        );
        frame(&key_in(&rules::file::parse_match(&header).unwrap(), &mut Rng::with_seed(1)), 64)
    };
    let packets = [udp(80), udp(23)];
    write_capture(&dir.path("in.pcap"), packets.iter().map(Vec::as_slice), Duration::from_secs(1))
        .unwrap();
    dir.write("acl.flows", "udp,tp_dst=23,actions=reject\nudp,tp_dst=80,actions=mirror:h2,next\n");
    let report = dir.json(&REPLAY);
    assert_eq!([&report["sent"], &report["copies"], &report["delivered"]], [2, 0, 3]);
    assert_eq!(report["received"], json!({ "h1": 1, "h2": 2 }));
    assert_eq!(report["dropped"], json!({ rules::action::REJECTED: 1 }));
}

#[test]
fn check_takes_a_network_file() {
    let (dir, _) = dir();
    let check = ["check", "net.toml"];
    let sound = json!({ "switches": 4, "hosts": 2, "rules": 2, "authority_rules": 18, "warnings": 0, "diagnostics": [] });
    assert_eq!(dir.json(&check), sound);
    visit(&dir, "Counter");
    assert_eq!(dir.json(&check)["warnings"], 1);
    dir.write("acl.flows", "\nactions=forward:h3");
    let (status, _, error) = dir.run(&check);
    assert!(status == 1 && error.contains("acl.flows:2"), "{error}");
}
