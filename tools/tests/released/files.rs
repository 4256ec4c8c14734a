//! The release's files open and mean what they did, and reports have the keys that they had.

use std::fs;

use crate::folder::Folder;
use crate::record::{assert_kept, assert_same, frozen, keys};

const REPLAY: &str = "--from h1 --pcap networks/traffic.pcap --graph graphs/difane.click";

/// The files in one of the frozen folders, in order.
fn files(folder: &str, ending: &str) -> Vec<String> {
    let entries = fs::read_dir(frozen("files").join(folder)).unwrap();
    let names = entries.map(|entry| format!("{folder}/{}", entry.unwrap().file_name().display()));
    let mut names = Vec::from_iter(names.filter(|name| name.ends_with(ending)));
    names.sort();
    assert!(!names.is_empty(), "{folder} has no {ending} file");
    names
}

#[test]
fn every_graph_passes_the_check() {
    let folder = Folder::new();
    for graph in files("graphs", ".click") {
        let variables = match graph.as_str() {
            "graphs/pipeline.click" => "RULES=networks/acl.flows",
            "graphs/difane.click" => "NETWORK=graphs/diamond.toml SWITCH=s1",
            _ => "",
        };
        folder.run(&format!("check {graph} {variables}"));
    }
    assert_eq!(folder.run("run graphs/starter/graph.click"), "1000 packets passed\n");
}

#[test]
fn rule_files_are_read_as_they_were() {
    let folder = Folder::new();
    let converted = ["cef", "classbench", "fields", "flows", "ios", "ios_numbered", "routes"]
        .map(|name| format!("rules convert rules/{name}.txt"));
    let classified = ["classbench", "flows", "ios"]
        .map(|name| format!("rules classify rules/{name}.txt rules/trace.txt"));
    // The release left out what a router permits unasked: later fragments and neighbour discovery.
    let corrections = [
        "priority=6,tcp,nw_dst=192.0.2.1,ip_frag=later,actions=next\n",
        "priority=4,icmp,ip_frag=later,actions=next\n",
        "priority=2,tcp,ip_frag=later,actions=next\n",
        "priority=1,tcp6,ipv6_src=2001:db8::/32,ip_frag=later,actions=next\n",
        "priority=0,icmp6,ip_frag=not_later,icmp_type=135-136,actions=next\n",
    ];
    let answer = |line: &String| {
        let output = corrections.iter().fold(folder.run(line), |all, it| all.replace(it, ""));
        format!("$ detent {line}\n{output}")
    };
    assert_same("rules.txt", &String::from_iter(converted.iter().chain(&classified).map(answer)));
}

#[test]
fn the_difane_graph_gives_each_network_s_hosts_the_frames_that_it_did() {
    let (folder, mut received) = (Folder::new(), String::new());
    let runs = [
        ("graphs/diamond.toml", "", &["h1", "h2"][..]),
        ("graphs/starter/network.toml", "", &["h1", "h2"]),
        ("graphs/mobility.toml", "--event '2 swap phone spare'", &["phone", "spare", "server"]),
        ("graphs/bridging.toml", "", &["m1", "m2", "m3", "gateway"]),
        ("networks/offices.toml", "--events networks/events.txt", &["h1", "h2", "h3"]),
    ];
    for (out, (network, events, hosts)) in runs.into_iter().enumerate() {
        let options = REPLAY.replace("h1", hosts[0]);
        folder.run(&format!("replay {network} {options} {events} --out {out}"));
        for host in hosts {
            let (count, digest) = folder.frames(&format!("{out}/{host}.pcap"));
            received += &format!("{network}, {host}: {count} frames, {digest}\n");
        }
    }
    assert_same("received.txt", &received);
}

#[test]
fn every_report_has_its_keys() {
    let folder = Folder::new();
    let replay = format!("replay graphs/diamond.toml {REPLAY} --out received");
    let placed = files("topologies", "").into_iter();
    let placed = Vec::from_iter(placed.map(|file| format!("topology place {file} --copies 1")));
    let lines = [
        "check graphs/router.click",
        "demo --packets 200 --rules networks/acl.flows",
        "doc EtherEncap",
        "doc handlers",
        "graph graphs/router.click",
        "init network made",
        "keys made-keys",
        "rules check rules/fields.txt",
        "rules classify rules/classbench.txt rules/trace.txt",
        "rules convert rules/classbench.txt",
        "rules cover networks/acl.flows tcp,nw_dst=192.0.2.2,tp_dst=23",
        "rules diff networks/acl.flows networks/relaxed.flows",
        "rules partition networks/acl.flows --parts 2",
        "trace graphs/diamond.toml tcp,tp_dst=80 --to h2 --graph graphs/difane.click",
        "trace graphs/pipeline.click tcp,nw_dst=192.0.2.2,tp_dst=23 RULES=networks/acl.flows",
        &replay,
    ];
    let report =
        |line: &str| (format!("detent {line}"), keys(&folder.run(&format!("{line} --json"))));
    let lines = lines.into_iter().chain(placed.iter().map(String::as_str));
    assert_kept("reports.txt", &lines.map(report).collect());
}
