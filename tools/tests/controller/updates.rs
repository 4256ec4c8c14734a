//! `detent ctl apply --update`.

use std::io::{BufRead, BufReader, Read};
use std::process::Stdio;

use serde_json::json;

use crate::lab::{Lab, sigkill};
use crate::{LONE, Running, Workdir, eventually};

/// Two policies that deliver the same packets, with different verdicts on the way. The first module
/// of either, with the second of the other, drops all TCP and ICMP.
fn policy(nth: usize) -> String {
    let (used, unused) = if nth.is_multiple_of(2) { (1, 2) } else { (2, 1) };
    let mut rules = String::new();
    for kind in ["tcp", "icmp"] {
        rules += &format!("table=0,{kind},actions=goto_table:{used}\n");
        rules += &format!("table={used},{kind},actions=goto_table:3\n");
        rules += &format!("table={unused},{kind},actions=drop\n");
    }
    rules
        + &String::from_iter((0..4).map(|table| format!("table={table},priority=0,actions=next\n")))
}

/// Prints the length and the digest of one connection's data.
const RECEIVE: &str = "
import hashlib, socket
server = socket.create_server(('192.0.2.2', 5001))
server.settimeout(120)
print(flush=True)
link, digest, length = server.accept()[0], hashlib.sha256(), 0
link.settimeout(120)
while data := link.recv(65536):
    digest.update(data)
    length += len(data)
print(length, digest.hexdigest())";

/// Sends until its input closes, and prints the same.
const SEND: &str = "
import hashlib, os, select, socket, sys
link, digest, length = socket.create_connection(('192.0.2.2', 5001), 120), hashlib.sha256(), 0
print(flush=True)
while length < 1 << 28 and not select.select([sys.stdin], [], [], 0.002)[0]:
    data = os.urandom(4000)
    link.sendall(data)
    digest.update(data)
    length += len(data)
link.shutdown(socket.SHUT_WR)
link.recv(1)
print(length, digest.hexdigest())";

#[test]
fn a_tcp_transfer_survives_an_update_in_each_safe_mode() {
    let Some(lab) = Lab::up("max_latency = 0.3\nupdate_timeout = 60") else { return };
    lab.0.write("acl.flows", policy(0));
    lab.0.json("ctl apply --urgent");
    let mut ends = [("h2", RECEIVE), ("h1", SEND)].map(|(host, script)| {
        let mut command = lab.on(host, "python3 -c");
        let child = command.arg(script).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut running = Running(child.unwrap());
        let mut output = BufReader::new(running.0.stdout.take().unwrap());
        assert!(output.read_line(&mut String::new()).unwrap() > 0, "{host} did not start");
        (running, output)
    });
    let arrived = || lab.count("s2", "decap.delivered");
    for (nth, mode) in (1..).zip(["safe", "compact", "authority"]) {
        let before = arrived();
        eventually("data flows", || arrived() > before + 100);
        lab.0.write("acl.flows", policy(nth));
        let applied = lab.0.json(&format!("ctl apply --update {mode}"));
        assert_eq!([&applied["version"], &applied["dropped"]], [nth + 2, 0], "{applied}");
        assert_eq!(applied["diverted"] != 0, mode != "authority", "{applied}");
    }
    assert!(lab.count("s1", "divert.redirected") > 0);
    ends[1].0.0.stdin = None;
    let [received, sent] = ends.map(|(_running, mut output)| {
        let mut line = String::new();
        output.read_to_string(&mut line).unwrap();
        line
    });
    assert!(received == sent && sent.len() > 64, "sent {sent}, received {received}");
    for switch in ["s1", "s2"] {
        assert_eq!(lab.count(switch, "divert.released"), lab.count(switch, "divert.diverted"));
    }
    let counters = lab.0.json("ctl counters").to_string();
    assert!(!counters.contains("actions=drop"), "{counters}");
}

#[test]
fn a_controller_that_is_killed_while_it_holds_packets_is_followed_by_one_that_finishes() {
    let Some(mut lab) = Lab::up("update = 'safe'\nupdate_timeout = 60\nmax_latency = 60") else {
        return;
    };
    assert!(lab.pings(2, 5.0));
    lab.0.write("acl.flows", "icmp,nw_dst=192.0.2.2,actions=drop\npriority=0,actions=next\n");
    let _apply = lab.0.spawn("ctl apply", "apply.log");
    eventually("a ping is held", || !lab.pings(2, 0.1) && lab.0.status()["held"] != 0);
    assert!(lab.0.status()["epoch"] == 2 && lab.pings(3, 5.0));
    lab.0.fails("ctl apply", &["another update is under way"]);

    sigkill(&lab.1["controller"]);
    assert!(!lab.pings(2, 0.1) && lab.pings(3, 5.0));
    eventually("the switch keeps what it cannot send", || {
        !lab.pings(2, 0.1) && lab.count("s1", "divert.held") > 0
    });
    lab.0.write("net.toml", lab.0.read("net.toml").replace("max_latency = 60", ""));
    lab.restart("controller");
    assert_eq!(lab.0.settled()["version"], 2);
    assert_eq!([lab.count("s1", "divert.rules"), lab.count("s1", "divert.held")], [0, 0]);
    assert!(!lab.pings(2, 0.3) && lab.pings(3, 5.0));

    sigkill(lab.switch("s2"));
    eventually("s2 is missed", || lab.0.status()["switches"][3]["state"] != "current");
    lab.0.write("acl.flows", "actions=next\n");
    lab.0.fails("ctl apply", &["`s2` does not answer", "old rules are still in force"]);
    assert_eq!(lab.0.status()["version"], 2);
}

#[test]
fn a_dry_run_shows_the_affected_packets_and_the_tables_and_changes_nothing() {
    let network = "switch = [{ name = 's1' }, { name = 'a1', authority = true }]
        link = [{ between = ['s1', 'a1'] }]
        host = [{ name = 'h1', switch = 's1', ip = '192.0.2.1' }]
        module = [{ name = 'acl', rules = 'acl.flows' }]";
    let dir = Workdir::new(network, "priority=0,actions=next\n");
    let _controller = dir.controller();
    dir.write("acl.flows", "tcp,tp_dst=23,actions=drop\npriority=0,actions=next\n");
    let preview = dir.json("ctl apply --update safe --dry-run");
    let telnet =
        json!({ "module": "acl", "packets": "tcp,tp_dst=23", "before": "next", "after": "drop" });
    assert_eq!(preview["affected"], json!([telnet]));
    let sizes =
        |at: usize| ["before", "peak", "after"].map(|key| preview["switches"][at][key].clone());
    assert_eq!([sizes(0), sizes(1)], [[1, 2, 1], [4, 5, 5]]);
    assert_eq!(dir.json("ctl apply --update compact --dry-run")["switches"][0]["peak"], 1);
    assert!(dir.run("ctl apply --dry-run").unwrap().contains("acl: tcp,tp_dst=23  next -> drop"));
    assert_eq!(dir.status()["version"], 1);
}

#[test]
fn the_file_gives_the_default_mode_and_mistakes_are_refused() {
    let dir = Workdir::new(LONE, "actions=next\n");
    let _running = (dir.controller(), dir.switch(""));
    dir.settled();
    assert_eq!(dir.json("ctl apply")["update"], "routine");
    dir.write("net.toml", format!("{LONE}[network]\nupdate = 'authority'"));
    assert_eq!(dir.json("ctl apply")["update"], "authority");
    assert_eq!(dir.json("ctl apply --update routine")["update"], "routine");
    for (line, words) in [("update = 'saef'", "safe"), ("update_buffer = 0", "1 to 262144")] {
        dir.write("net.toml", format!("{LONE}[network]\n{line}"));
        dir.fails("ctl apply", &["net.toml:4", words]);
    }
    for words in ["ctl apply --update soon", "ctl apply --update safe --urgent"] {
        assert_eq!(dir.run(words).unwrap_err().0, 2);
    }
}
