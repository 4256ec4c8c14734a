//! `detent top`, `capture` and `trace`, on a running router.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use elements::io::capture::{LinkType, Reader};
use serde_json::Value;

use crate::process::{Running, detent, eventually, outcome};

/// Packets that worker 1 makes and worker 0 queues. Every other one is dropped.
pub const BUSY: &str =
    "src :: RatedSource(LENGTH 30, RATE 2000) -> ip :: UDPIPEncap(10.0.0.1, 1, 10.0.0.2, 53)
    -> EtherEncap(0x0800, 2:0:0:0:0:1, 2:0:0:0:0:2) -> hand :: Pipeliner -> half :: RoundRobinSwitch
    -> q :: Queue -> pump :: Unqueue -> c :: Counter -> sink :: Discard;
    half[1] -> short :: CheckLength(10) -> sink; StaticThreadSched(src 1)";

fn command(router: &Running, arguments: &[&str]) -> Command {
    let mut command = detent();
    command.current_dir(router.path("")).env("DETENT_SOCKET", "ctl").args(arguments);
    command
}

#[track_caller]
fn json(router: &Running, arguments: &[&str]) -> Value {
    let (status, out, error) = outcome(command(router, arguments).arg("--json"));
    assert_eq!(status, 0, "{error}");
    serde_json::from_str(&out).unwrap()
}

fn named<'a>(list: &'a Value, key: &str, name: &str) -> &'a Value {
    list.as_array().unwrap().iter().find(|it| it[key] == name).unwrap()
}

fn count(router: &Running, handler: &str) -> u64 {
    router.client().read(handler, "").unwrap().trim().parse().unwrap()
}

/// Starts a command, and waits until it says that it is watching.
fn begin(router: &Running, arguments: &[&str]) -> Child {
    let mut child =
        command(router, arguments).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut line = String::new();
    BufReader::with_capacity(1, child.stderr.as_mut().unwrap()).read_line(&mut line).unwrap();
    assert!(line.starts_with("capturing") || line.starts_with("waiting"), "{line}");
    child
}

#[test]
fn top_gives_rates_that_add_up_and_drops_by_element_and_reason() {
    let router = Running::new(BUSY, &["-j", "2"]);
    let report = eventually(|| {
        let report = json(&router, &["top", "-i", "0.3"]);
        (named(&report["elements"], "name", "c")["in_per_second"].as_f64() > Some(0.0))
            .then_some(report)
    });
    let number =
        |element, key: &str| named(&report["elements"], "name", element)[key].as_f64().unwrap();
    let halves = number("q", "in_per_second") + number("short", "in_per_second");
    assert!((number("half", "in_per_second") - halves).abs() < 1e-6);
    assert!(
        (number("short", "in_per_second") - number("short", "dropped_per_second")).abs() < 1e-6
    );
    assert!(number("ip", "cycles_per_packet") > 0.0 && number("ip", "mean_batch") >= 1.0);
    assert!(named(&report["drops"], "element", "short")["total"].as_u64() > Some(0));

    let (_, text, _) = outcome(&mut command(&router, &["top", "-i", "0.05"]));
    assert!(
        ["CYC/PKT", "RoundRobinSwitch", "discarded"].iter().all(|it| text.contains(it)),
        "{text}"
    );
}

#[test]
fn a_capture_holds_exactly_the_packets_of_a_push_or_pull_connection() {
    let router = Running::new(
        &BUSY.replace("RATE 2000", "RATE 2000, LIMIT 100, ACTIVE false"),
        &["-j", "2"],
    );
    let edges = [
        ("ip", "100", LinkType::RAW, 58),
        ("q -> pump", "50", LinkType::ETHERNET, 72),
        ("half[1]", "50", LinkType::ETHERNET, 72),
    ];
    let start = |(edge, count, ..): (&str, &str, _, _)| {
        begin(&router, &["capture", edge, "-c", count, "-w", edge])
    };
    let children = edges.map(start);
    let unmatched = begin(&router, &["capture", "c", "-m", "tcp", "-w", "none", "--json"]);
    router.client().write("src.active", b"true").unwrap();
    for (mut child, (edge, count, link, length)) in children.into_iter().zip(edges) {
        assert!(child.wait().unwrap().success());
        let (mut reader, mut lengths) = (Reader::open(router.path(edge)).unwrap(), Vec::new());
        while let Some(record) = reader.next().unwrap() {
            lengths.push(record.data.len());
        }
        assert_eq!((reader.link(), lengths), (link, vec![length; count.parse().unwrap()]));
    }
    // A reload that removes its connection ends a capture, with a sound file.
    router.edit("Idle -> Discard");
    router.client().write("reload", b"").unwrap();
    let totals: Value =
        serde_json::from_slice(&unmatched.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(totals["packets"], 0);
    assert!(Reader::open(router.path("none")).unwrap().next().unwrap().is_none());
}

#[test]
fn a_match_may_be_an_expression_for_frames_and_bare_packets_alike() {
    let graph = "RatedSource(RATE 2000) -> s :: RoundRobinSwitch
        => UDPIPEncap(10.0.0.1, 1, 10.0.0.2, 53), UDPIPEncap(10.0.0.1, 1, 10.0.0.2, 54)
        -> bare :: Null -> framed :: EtherEncap(0x0800, 2:0:0:0:0:1, 2:0:0:0:0:2) -> Discard";
    let router = Running::new(graph, &[]);
    for (edge, link) in [("bare", 0), ("framed", 14)] {
        let pattern = "src net 10.0.0.0/8 and not udp dst port <= 53";
        let mut capture = begin(&router, &["capture", edge, "-c", "6", "-m", pattern, "-w", edge]);
        assert!(capture.wait().unwrap().success());
        let (mut reader, mut ports) = (Reader::open(router.path(edge)).unwrap(), Vec::new());
        while let Some(record) = reader.next().unwrap() {
            ports.push(record.data[link + 23]);
        }
        assert_eq!(ports, [54; 6]);
    }
    for (pattern, words) in [("tcp dst prot 80", "prot"), ("tcp,tp_dts=80", "tp_dst")] {
        let (status, _, error) = outcome(crate::process::detent().args(["trace", "-m", pattern]));
        assert!(status == 1 && error.contains(words) && error.contains("MATCH:1"), "{error}");
    }
}

#[test]
fn ctl_read_takes_wildcards_and_classes() {
    let graph =
        "Idle -> c1 :: Counter -> c2 :: Counter -> r :: RadixIPLookup(0/0 0) -> q :: Queue -> Idle";
    let router = Running::new(graph, &[]);
    let read = |words: &[&str]| {
        let (status, text, error) = router.ctl(&[&["read", "--json"], words].concat());
        assert_eq!(status, 0, "{error}");
        let report: Value = serde_json::from_str(&text).unwrap();
        Vec::from_iter(report["values"].as_object().unwrap().keys().cloned())
    };
    for word in ["*.count", "c?.count", "Counter.count", "c[12].co?nt"] {
        assert_eq!(read(&[word]), ["c1.count", "c2.count"]);
    }
    assert_eq!(read(&["c1.count", "*.capacity"]), ["c1.count", "q.capacity"]);
    assert_eq!(read(&["*.lookup", "10.0.0.1"]), ["r.lookup"]);
    let all = read(&["r.*"]);
    assert!(all.contains(&"r.table".into()) && !all.contains(&"r.lookup".into()), "{all:?}");
    assert_eq!(router.ctl(&["read", "c1*.count"]).1, "c1.count:\n0\n\n");
    let (status, _, error) = router.ctl(&["read", "*.nothing"]);
    assert!(status == 1 && error.contains("matches no handler"), "{error}");
}

#[test]
fn tcpdump_reads_the_pipe_and_its_leaving_ends_the_capture() {
    if !crate::has("tcpdump") {
        return;
    }
    let router = Running::new(BUSY, &["-j", "2"]);
    let mut capture = begin(&router, &["capture", "[0]c", "--snap-length", "60"]);
    let mut tcpdump = Command::new("tcpdump");
    let (status, text, _) =
        outcome(tcpdump.args(["-nqr", "-", "-c", "3"]).stdin(capture.stdout.take().unwrap()));
    drop(tcpdump);
    assert_eq!(
        (status, text.matches("IP 10.0.0.1.1 > 10.0.0.2.53: UDP, length 30").count()),
        (0, 3),
        "{text}"
    );
    assert!(capture.wait().unwrap().success());
}

#[test]
fn a_reader_that_stalls_or_vanishes_holds_up_no_packet_and_keeps_no_tap() {
    let graph = "src :: InfiniteSource(LENGTH 1500, BURST 32, LIMIT 40000, ACTIVE false) -> c :: Counter -> Discard";
    let router = Running::new(graph, &[]);
    let mut stalled = begin(&router, &["capture", "c"]);
    let mut silent = router.client();
    silent.tap("c", 1500, "any").unwrap();
    router.client().write("src.active", b"true").unwrap();
    eventually(|| (count(&router, "c.count") == 40_000).then_some(()));
    let haul = silent.haul().unwrap();
    assert!(haul.lost > 0 && haul.lost + haul.packets().count() as u64 == 40_000);

    stalled.kill().unwrap();
    stalled.wait().unwrap();
    drop(silent);
    let tap = || {
        Some(router.client()).and_then(|mut client| client.tap("c", 1, "any").ok().map(|()| client))
    };
    let all = [(); 8].map(|()| eventually(tap));
    assert!(router.client().tap("c", 1, "any").unwrap_err().message().contains("the limit"));
    drop(all);
}

#[test]
fn live_packets_are_followed_across_workers_and_queues() {
    let router = Running::new(BUSY, &["-j", "2"]);
    let report = json(&router, &["trace", "-n", "2", "--seconds", "60"]);
    let way = |packet: &Value| {
        let stays = packet["hops"][0]["elements"].as_array().unwrap().iter();
        Vec::from_iter(stays.skip(3).map(|it| it["element"].as_str().unwrap())).join(" ")
    };
    let mut ways = Vec::from_iter(report["packets"].as_array().unwrap().iter().map(way));
    ways.sort();
    assert_eq!(ways, ["hand half q pump c sink", "hand half short"]);
}

#[test]
fn mistakes_are_explained_and_a_read_only_socket_shows_no_packet() {
    let router =
        Running::new(&format!("{BUSY}; ControlSocket(UNIX, ro, READONLY true)"), &["-j", "2"]);
    std::fs::write(router.path("old"), "kept").unwrap();
    for (arguments, saying) in [
        (&["capture", "q[3]", "-w", "old"][..], "q[0] -> [0]pump"),
        (&["capture", "pmup"], "`pump`"),
        (&["capture", "q", "-m", "tpc"], "MATCH:1"),
        (&["capture", "q", "-s", "ro"], "READONLY"),
        (&["trace", "-s", "ro"], "READONLY"),
        (&["trace", "-m", "arp", "--seconds", "0.1"], "0 of 1 packets came"),
        (&["top", "--switch", "nobody"], "no switch named `nobody`"),
    ] {
        let (status, _, error) = outcome(&mut command(&router, arguments));
        assert!(status == 1 && error.contains(saying), "{arguments:?}: {error}");
    }
    assert_eq!(router.file("old"), "kept");
    assert_eq!(json(&router, &["top", "-s", "ro", "-i", "0.01"])["workers"], 2);
    assert_eq!(json(&router, &["capture"])["edges"][0], "src[0] -> [0]ip");
}

#[test]
fn top_fills_a_terminal_of_any_size_obeys_keys_and_gives_it_back() {
    if !crate::has("tmux") {
        return;
    }
    let router = Running::new(BUSY, &["-j", "2"]);
    let tmux = |words: &[&str]| {
        let mut tmux = Command::new("tmux");
        tmux.current_dir(router.path(""))
            .args(["-u", "-f", "/dev/null", "-S", "tmux"])
            .env_remove("TMUX");
        outcome(tmux.args(words)).1
    };
    let awaits =
        |part: &str| eventually(|| tmux(&["capture-pane", "-p"]).contains(part).then_some(()));
    // Should the test fail, `top` ends with the router, and tmux soon after.
    let script = format!("'{}' top -s ctl; echo status $?; sleep 60", env!("CARGO_BIN_EXE_detent"));
    tmux(&["new-session", "-d", "-x", "80", "-y", "24", &script]);
    awaits("CYC/PKT");
    tmux(&["resize-window", "-x", "9", "-y", "2"]);
    tmux(&["send-keys", "Tab", "s", "NPage"]);
    tmux(&["resize-window", "-x", "120", "-y", "40"]);
    awaits("q[0] -> [0]pump");
    awaits("sort (packets)");
    tmux(&["send-keys", "q"]);
    awaits("status 0");
    assert!(!tmux(&["capture-pane", "-p"]).contains("CONNECTION"));
    tmux(&["kill-session"]);
}
