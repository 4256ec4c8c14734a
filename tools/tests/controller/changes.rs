//! `detent ctl apply` of changes that take long, that are small, or that do not fit.

use std::fs::{self, File};
use std::io::Write;
use std::process::Stdio;

use nix::sys::signal::{Signal, kill};
use nix::sys::stat::Mode;
use nix::unistd::{Pid, mkfifo};
use serde_json::{Value, json};

use crate::lab::Lab;
use crate::{LONE, Running, Workdir, eventually};

/// A list whose priorities follow from the order of its lines.
fn filters(numbers: impl Iterator<Item = u32>) -> String {
    let filter = |number: u32| {
        let source = std::net::Ipv4Addr::from(0x0a00_0000 + number);
        format!("@{source}/32 0.0.0.0/0 0 : 65535 {0} : {0} 0x06/0xFF\n", number % 1000)
    };
    numbers.map(filter).collect()
}

fn rules_sent(dir: &Workdir) -> u64 {
    dir.settled()["switches"][0]["rules_sent"].as_u64().unwrap()
}

#[test]
fn one_line_is_one_rule_sent_and_a_restart_then_sends_none() {
    let dir = Workdir::new(LONE, &filters(1..=5000));
    let (controller, _switch) = (dir.controller(), dir.switch(""));
    let mut sent = rules_sent(&dir);
    let edits = [(0, 5000, 1), (0, 4999, 0), (0, 5001, 2), (1, 5001, 0)];
    for (first, last, new) in edits {
        dir.write("acl.flows", filters(first..=last));
        assert_eq!(dir.json("ctl apply")["failed"], json!([]));
        // Each configuration also has its one partition rule.
        assert_eq!(rules_sent(&dir) - sent, new + 1);
        sent += new + 1;
    }
    drop(controller);
    let _controller = dir.controller();
    assert_eq!(rules_sent(&dir), 0);
}

#[test]
fn a_controller_that_is_reading_its_file_answers_and_admits_switches_and_apply_says_so() {
    let dir = Workdir::new(LONE, "actions=next");
    let _controller = dir.controller();
    // Reading a pipe takes for as long as its writer likes.
    fs::remove_file(dir.path("acl.flows")).unwrap();
    mkfifo(&dir.path("acl.flows"), Mode::S_IRWXU).unwrap();
    let mut apply = dir.spawn("ctl apply --urgent", "apply.log");
    let mut pipe = File::options().write(true).open(dir.path("acl.flows")).unwrap();
    dir.awaits("apply.log", "reading the files");
    let _switch = dir.switch("");
    eventually("the switch is current", || dir.status()["switches"][0]["state"] == "current");
    let status = dir.status();
    assert_eq!([&status["activity"], &status["version"]], [&json!("reading the files"), &json!(1)]);

    pipe.write_all(filters(1..=100).as_bytes()).unwrap();
    drop(pipe);
    assert!(apply.0.wait().unwrap().success());
    let status = dir.status();
    assert_eq!(
        [&status["switches"][0]["state"], &status["rules"]],
        [&json!("current"), &json!(100)]
    );
}

#[test]
fn apply_fails_if_a_switch_that_was_connected_never_confirms_but_not_if_it_was_away() {
    let dir = Workdir::new(LONE, "actions=next");
    let (_controller, switch) = (dir.controller(), dir.switch(""));
    dir.settled();
    kill(Pid::from_raw(switch.0.id() as i32), Signal::SIGSTOP).unwrap();
    dir.write("acl.flows", "actions=drop");
    let mut command = dir.command("ctl apply --urgent --json");
    command.stdout(File::create(dir.path("out")).unwrap());
    let mut apply =
        Running(command.stderr(File::create(dir.path("log")).unwrap()).spawn().unwrap());
    dir.awaits("log", "s1 is building its tables");
    drop(switch);
    assert_eq!(apply.0.wait().unwrap().code(), Some(1));
    let report: Value = serde_json::from_str(&dir.read("out")).unwrap();
    assert_eq!([&report["failed"], &report["unreached"]], [&json!(["s1"]); 2]);
    assert!(dir.read("log").contains("version 2 has not reached s1"));

    let report = dir.json("ctl apply --urgent");
    assert_eq!([&report["failed"], &report["unreached"]], [&json!([]), &json!(["s1"])]);
}

#[test]
fn a_policy_that_does_not_fit_is_refused_everywhere_with_a_capacity_that_does() {
    let network = |capacity| format!("{LONE}[network]\ncapacity = {capacity}\n");
    let dir = Workdir::new(&network(50), &filters(1..=50));
    let (controller, _switch) = (dir.controller(), dir.switch(""));
    let before = dir.settled();
    assert_eq!(before["switches"][0]["capacity"], 50);
    dir.write("acl.flows", filters(1..=70));
    let refusal = ["net.toml:4", "the least capacity that would do is 70"];
    for command in ["check net.toml", "ctl apply", "ctl apply --update safe", "ctl apply --dry-run"]
    {
        dir.fails(command, &refusal);
    }
    assert_eq!(dir.status(), before);
    drop(controller);
    dir.fails("controller net.toml", &refusal);
    dir.fails("controller net.toml --state other.state", &refusal);

    dir.write("net.toml", network(70));
    dir.run("check net.toml").unwrap();
    let _controller = dir.controller();
    assert_eq!(dir.settled()["switches"][0]["rules"], 70);
    dir.write("net.toml", network(0));
    dir.fails("ctl apply", &["net.toml:4", "1 or more rules"]);
}

#[test]
fn apply_and_its_dry_run_give_the_warnings_of_check() {
    let network = |module: &str| {
        format!(
            "switch = [{{ name = 's1' }}]
            host = [{{ name = 'h1', switch = 's1', ip = '192.0.2.1' }},
                    {{ name = 'h2', switch = 's1', ip = '192.0.2.2' }}]
            module = [{{ name = 'acl', {module} }}]"
        )
    };
    let dir = Workdir::new(&network("access = []"), "ip,actions=next");
    let _controller = dir.controller();
    for (module, warning) in [
        ("access = ['h1 may reach h2', 'h1 may not reach h2 on ssh']", "never applies"),
        ("access = ['any may not reach any on udp']", "stops DHCP"),
        ("rules = 'acl.flows'", "stops ARP"),
    ] {
        dir.write("net.toml", network(module));
        for command in ["check net.toml", "ctl apply --dry-run", "ctl apply"] {
            let output = dir.command(command).output().unwrap();
            let said = String::from_utf8_lossy(&output.stderr);
            assert!(output.status.success() && said.contains(warning), "{command}: {said}");
        }
    }
}

/// `DETENT_LAB_RULES` sets the size.
#[test]
fn when_a_large_urgent_change_returns_it_holds_and_fits_and_no_switch_was_lost() {
    let count = std::env::var("DETENT_LAB_RULES").map_or(10_000, |it| it.parse().unwrap());
    let capacity = count * 2 / 3;
    let Some(lab) = Lab::up(&format!("copies = 1\ncapacity = {capacity}")) else { return };
    assert!(lab.pings(2, 5.0));
    let rule = |number: u32| {
        let source = std::net::Ipv4Addr::from(0x0a00_0000 + number);
        format!("tcp,nw_src={source},tp_dst={},actions=drop\n", number % 1000)
    };
    let rules = String::from_iter((0..count).map(rule));
    lab.0.write("acl.flows", format!("icmp,nw_dst=192.0.2.2,actions=drop\n{rules}actions=next\n"));
    let mut apply =
        Running(lab.0.command("ctl apply --urgent").stdout(Stdio::null()).spawn().unwrap());
    let exit = loop {
        let status = lab.0.status();
        let mut states = status["switches"].as_array().unwrap().iter().map(|it| &it["state"]);
        assert!(states.all(|state| state == "current" || state == "updating"), "{status}");
        if let Some(exit) = apply.0.try_wait().unwrap() {
            break exit;
        }
        std::thread::sleep(std::time::Duration::from_millis(100));
    };
    assert!(exit.success() && !lab.pings(2, 0.5) && lab.pings(3, 5.0));
    let status = lab.0.status();
    let held =
        status["switches"].as_array().unwrap().iter().map(|it| it["rules"].as_u64().unwrap());
    assert!(held.max().unwrap() <= capacity.into(), "{status}");
}
