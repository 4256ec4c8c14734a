//! Several controllers, and Debian's etcd on loopback.

use std::fs::File;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::{LONE, Running, Workdir, eventually};

/// The ports of an etcd, for clients and for peers.
struct Etcd([u16; 2]);

impl Etcd {
    /// `None`, once it has said why, if etcd is not installed.
    fn new() -> Option<Self> {
        if Command::new("etcd").arg("--version").output().is_err() {
            assert!(std::env::var_os("CI").is_none(), "this test needs etcd");
            eprintln!("skipped: this test needs etcd");
            return None;
        }
        let listeners = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        Some(Self(listeners.map(|it| it.local_addr().unwrap().port())))
    }

    fn network(&self) -> String {
        format!("{LONE}[controller]\netcd = ['http://127.0.0.1:{}']\n", self.0[0])
    }

    /// Whether it has forgotten how it was at this revision.
    fn has_compacted(&self, revision: i64) -> bool {
        let body = format!(r#"{{"key":"AA==","revision":"{revision}"}}"#);
        let mut stream = TcpStream::connect(("127.0.0.1", self.0[0])).unwrap();
        let request =
            format!("POST /v3/kv/range HTTP/1.0\r\nContent-Length: {}\r\n\r\n{body}", body.len());
        stream.write_all(request.as_bytes()).unwrap();
        let mut answer = String::new();
        stream.read_to_string(&mut answer).unwrap();
        answer.contains("has been compacted")
    }

    fn start(&self, dir: &Workdir) -> Running {
        let [clients, peers] = self.0.map(|port| format!("http://127.0.0.1:{port}"));
        let options = format!(
            "--listen-client-urls={clients} --advertise-client-urls={clients} --listen-peer-urls={peers} \
             --initial-advertise-peer-urls={peers} --initial-cluster=default={peers} --data-dir=etcd"
        );
        let mut command = Command::new("etcd");
        command.args(options.split(' ')).current_dir(dir.path(""));
        Running(command.stderr(File::create(dir.path("etcd.log")).unwrap()).spawn().unwrap())
    }
}

fn signal(process: &Running, signal: Signal) {
    kill(Pid::from_raw(process.0.id() as i32), signal).unwrap();
}

fn pair(dir: &Workdir) -> [Running; 2] {
    let first = dir.spawn("controller net.toml", "first.log");
    dir.awaits("first.log", "leading");
    let second = dir.spawn("controller net.toml --log debug", "second.log");
    dir.awaits("second.log", "standing by");
    [first, second]
}

/// More than etcd takes in one request.
fn long_policy(rules: u32) -> String {
    let rule = |port| format!("# {:200}\ntcp,tp_dst={port},actions=next\n", port);
    String::from_iter((1..=rules).map(rule))
}

#[test]
fn a_state_file_is_imported_and_the_standby_goes_on_from_etcd_whatever_its_own_files_say() {
    let Some(etcd) = Etcd::new() else { return };
    let dir = Workdir::new(&etcd.network(), &long_policy(8000));
    let _etcd = etcd.start(&dir);
    dir.write("net.toml", LONE);
    let lone = dir.controller();
    dir.write("net.toml", etcd.network());
    let _switch = dir.switch("");
    let before = dir.settled();
    drop(lone);

    let [first, second] = pair(&dir);
    assert!(dir.read("first.log").contains("importing"));
    std::fs::remove_file(dir.path("net.state")).unwrap();
    dir.write("acl.flows", "actions=drop");
    dir.settled();
    drop(first);
    let after = dir.settled();
    assert_eq!(after["pid"], second.0.id());
    assert_eq!(after["switches"][0]["rules_sent"], 0);
    assert_eq!((&after["version"], &after["rules"]), (&before["version"], &before["rules"]));
    assert!(dir.read("second.log").contains("differ from those in force"));
    assert!(!dir.path("net.state").exists());

    assert_eq!(dir.json("ctl apply")["version"], 2);
    assert_eq!(dir.settled()["rules"], 1);
}

#[test]
fn the_standby_finishes_a_change_whose_leader_and_client_are_both_killed() {
    let Some(etcd) = Etcd::new() else { return };
    let dir = Workdir::new(&etcd.network(), "actions=next");
    let (_etcd, [first, _second], switch) = (etcd.start(&dir), pair(&dir), dir.switch(""));
    dir.settled();
    signal(&switch, Signal::SIGSTOP);
    dir.write("acl.flows", long_policy(50));
    let client = dir.spawn("ctl apply", "apply.log");
    dir.awaits("apply.log", "s1");
    drop((client, first));
    dir.write("acl.flows", "no rule at all");
    signal(&switch, Signal::SIGCONT);
    assert_eq!(dir.settled()["switches"][0]["rules"], 50);

    let _third = dir.spawn("controller net.toml", "third.log");
    dir.awaits("third.log", "standing by");
    assert!(dir.read("third.log").contains("acl.flows:1"));
}

#[test]
fn a_leader_that_was_stopped_is_deposed_with_its_client_going_to_the_next_and_stands_by() {
    let Some(etcd) = Etcd::new() else { return };
    let dir = Workdir::new(&etcd.network(), "actions=next");
    let (_etcd, [first, second], switch) = (etcd.start(&dir), pair(&dir), dir.switch(""));
    let term = dir.settled()["term"].as_i64();
    eventually("the standby is shown", || dir.status()["standbys"][0].is_string());
    // A switch that is stopped keeps the change under way, and its client waiting.
    signal(&switch, Signal::SIGSTOP);
    dir.write("acl.flows", long_policy(50));
    let mut client = dir.spawn("ctl apply", "apply.log");
    dir.awaits("apply.log", "s1");
    signal(&first, Signal::SIGSTOP);
    signal(&switch, Signal::SIGCONT);
    dir.awaits("s1.log", "another controller has been elected");
    eventually("the client is answered", || client.0.try_wait().unwrap().is_some());
    assert!(client.0.wait().unwrap().success(), "{}", dir.read("apply.log"));
    let status = dir.settled();
    assert_eq!([&status["switches"][0]["rules"], &status["version"]], [50, 2]);
    signal(&first, Signal::SIGCONT);
    dir.awaits("first.log", "standing by");
    let status = dir.settled();
    assert!(status["pid"] == second.0.id() && status["term"].as_i64() > term);

    signal(&second, Signal::SIGTERM);
    eventually("the first leads again", || dir.status()["pid"] == first.0.id());
    dir.settled();
}

#[test]
fn without_etcd_nothing_changes_until_it_is_back() {
    let Some(etcd) = Etcd::new() else { return };
    let dir = Workdir::new(&etcd.network(), "actions=next");
    let (running, _controllers, _switch) = (etcd.start(&dir), pair(&dir), dir.switch(""));
    let before = dir.settled();
    drop(running);
    dir.write("acl.flows", "tcp,actions=drop\nactions=next");
    dir.fails("ctl apply", &["cannot use etcd", "nothing was applied"]);
    let status = dir.status();
    assert_eq!(
        (&status["version"], &status["switches"]),
        (&before["version"], &before["switches"])
    );
    assert!(status["problems"][0].as_str().unwrap().contains("etcd"));

    let _etcd = etcd.start(&dir);
    eventually("a change is taken", || dir.run("ctl apply").is_ok());
    assert_eq!(dir.settled()["switches"][0]["rules"], 2);
}

#[test]
fn a_change_that_is_refused_while_etcd_is_stopped_never_comes_true() {
    let Some(etcd) = Etcd::new() else { return };
    let dir = Workdir::new(&etcd.network(), "actions=next");
    let (running, [first, second], _switch) = (etcd.start(&dir), pair(&dir), dir.switch(""));
    dir.settled();
    signal(&running, Signal::SIGSTOP);
    dir.write("acl.flows", long_policy(50));
    dir.fails("ctl apply", &["it does not answer", "nothing was applied, and"]);
    // Nobody is left to take back a write that etcd finds as it wakes.
    drop(first);
    signal(&running, Signal::SIGCONT);
    dir.awaits("second.log", "leading");
    let status = dir.settled();
    assert_eq!(
        (status["pid"].as_u64(), status["rules"].as_u64()),
        (Some(second.0.id().into()), Some(1))
    );
}

#[test]
fn the_standby_keeps_up_with_each_change_and_etcd_forgets_what_has_been_replaced() {
    let Some(etcd) = Etcd::new() else { return };
    let dir = Workdir::new(&etcd.network(), "actions=next");
    let (_etcd, _controllers) = (etcd.start(&dir), pair(&dir));
    let _switch = dir.switch("");
    let term = dir.settled()["term"].as_i64().unwrap();
    // The first write of a term has compacted up to there.
    let later = term + 3;
    assert!(etcd.has_compacted(term) && !etcd.has_compacted(later));
    for version in 2..=4 {
        let comments = (0..2000).map(|line| format!("# {version} {line:1000}\n"));
        dir.write("acl.flows", String::from_iter(comments) + &long_policy(version));
        assert_eq!(dir.json("ctl apply")["version"], version);
        dir.awaits("second.log", &format!("ready to go on from version {version}"));
    }
    assert!(etcd.has_compacted(later));
}

#[test]
fn mistakes_about_etcd_are_located() {
    let cases = [
        ("addresses = ['unix:a', 'unix:b']", "need etcd"),
        ("etcd = ['127.0.0.1:2379']", "no address of etcd"),
        ("etcd = ['https://127.0.0.1:2379']", "etcd_keys"),
        ("etcd = ['http://192.0.2.1:2379']", "insecure = true"),
    ];
    for (line, complaint) in cases {
        let dir = Workdir::new(&format!("{LONE}[controller]\n{line}"), "actions=next");
        dir.fails("switch net.toml s1 -s s1.sock", &["net.toml:4", complaint]);
    }
}
