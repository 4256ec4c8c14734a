//! Nothing that an operator does to a running switch costs a ping or a link: reloading it, writing
//! any `config`, or reading every handler during a large change of rules.
//!
//! `DETENT_LAB_RULES=400000` gives that change its full size, which wants a release build.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::fs::{self, File};
use std::path::PathBuf;
use std::process::Child;
use std::thread;
use std::time::{Duration, Instant};

use elements::config::control_socket::Client;
use fabric::DIFANE_GRAPH;
use fabric::lab::{Status, Switch};
use nix::sys::signal::Signal;

use crate::failover::{await_path, lopsided};
use crate::{Scene, count, eventually, signal, text};

const USUAL_RULES: usize = 5_000;
const BETWEEN_READS: Duration = Duration::from_millis(100);
const PASS_ALL: &str = "priority=0,actions=next\n";

/// The diamond, with a rule file and a graph file of its own.
fn start(options: &str) -> Option<(Scene, Status)> {
    let network = lopsided() + "[[module]]\nname = 'large'\nrules = 'large.flows'\n";
    let scene = Scene::new(&network, "")?;
    fs::write(scene.path("large.flows"), PASS_ALL).unwrap();
    fs::write(scene.path("switch.click"), DIFANE_GRAPH).unwrap();
    let status = scene.report("up", options);
    scene.ping("h1", "192.0.2.2");
    Some((scene, status))
}

fn connect(switch: &Switch) -> Client {
    Client::connect(&switch.socket.to_string_lossy()).unwrap()
}

/// Each switch's links, with their states and how often they have gone down.
fn links(status: &Status) -> Vec<String> {
    let sessions = |switch: &Switch| {
        let elements = connect(switch).elements().unwrap();
        let (name, _) = elements.iter().find(|(_, class)| class == "LinkWatch").unwrap();
        switch.read(&format!("{name}.sessions")).unwrap()
    };
    status.switches.iter().map(sessions).collect()
}

/// Fifty pings a second from h1 to h2.
struct Pings {
    process: Child,
    log: PathBuf,
}

impl Pings {
    fn start(scene: &Scene) -> Self {
        let log = scene.path("pings");
        let mut command = scene.command("exec", "h1 ping -n -i 0.02 -w 1800 192.0.2.2");
        Self { process: command.stdout(File::create(&log).unwrap()).spawn().unwrap(), log }
    }

    /// The numbers of those that have been answered.
    fn answered(&self) -> BTreeSet<u32> {
        let number =
            |line: &str| line.split_once("icmp_seq=")?.1.split_once(" ttl=")?.0.parse().ok();
        fs::read_to_string(&self.log).unwrap().lines().filter_map(number).collect()
    }

    /// Waits for half a second's answers, and returns the newest's number.
    #[track_caller]
    fn await_more(&self) -> u32 {
        let enough = self.answered().len() + 25;
        eventually("more pings are answered", || self.answered().len() >= enough);
        *self.answered().last().unwrap()
    }
}

impl Drop for Pings {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

#[track_caller]
fn loses_no_ping_and_no_link(scene: &Scene, status: &Status, work: impl FnOnce()) {
    let are_up = |links: &[String]| links.iter().all(|own| own.matches("\tup\t").count() == 2);
    eventually("every link is up", || are_up(&links(status)));
    let (before, pings) = (links(status), Pings::start(scene));
    pings.await_more();
    work();
    let last = pings.await_more();
    // An answer may have been overtaken.
    pings.await_more();
    let answered = pings.answered();
    let lost = Vec::from_iter((1..=last).filter(|number| !answered.contains(number)));
    assert_eq!(links(status), before, "a link went down, and {} pings were lost", lost.len());
    let drops = status.switches.iter().map(|it| (&it.name, it.read("drop_reasons").unwrap()));
    assert!(lost.is_empty(), "of {last} pings, {lost:?} were lost: {:?}", Vec::from_iter(drops));
}

#[track_caller]
fn apply(scene: &Scene, rules: &str, options: &str) {
    fs::write(scene.path("large.flows"), rules).unwrap();
    let output = scene.ctl(&format!("apply net.toml{options}"));
    assert!(output.status.success(), "{}", text(&output));
    eventually("every switch has the change", || {
        let status = scene.ctl_json("status net.toml");
        let mut switches = status["switches"].as_array().unwrap().iter();
        status["settled"] == true && switches.all(|it| it["state"] == "current")
    });
}

/// The controller's rules still reach the switches, and their routes still follow their links.
#[track_caller]
fn assert_still_managed(scene: &Scene, status: &Status) {
    apply(scene, &format!("priority=1,icmp,actions=drop\n{PASS_ALL}"), " --update safe");
    assert!(!scene.run("exec", "h1 ping -c 1 -W 1 192.0.2.2").status.success());
    apply(scene, PASS_ALL, " --urgent");
    scene.succeed("exec", "a1 ip link set p2 down");
    await_path(scene, status, &status.switches[2]);
}

/// The shipped graph, with a counter of this name before the policy.
fn counting(name: &str) -> String {
    DIFANE_GRAPH.replacen("-> divert ->", &format!("-> {name} :: Counter -> divert ->"), 1)
}

#[test]
fn a_reload_by_signal_ctl_or_hotconfig_loses_nothing() {
    let Some((scene, status)) = start("--graph switch.click -R") else { return };
    let reload = |switch: &Switch, file: &str| {
        let output = scene.ctl(&format!("--socket {} reload{file}", switch.socket.display()));
        assert!(output.status.success(), "{}", text(&output));
    };
    let await_count = |handler| {
        eventually("the new graph sees a ping", || count(&status.switches[0], handler) > 0)
    };
    loses_no_ping_and_no_link(&scene, &status, || {
        fs::write(scene.path("switch.click"), counting("by_signal")).unwrap();
        for switch in &status.switches {
            signal(switch, Signal::SIGHUP);
            eventually("the switch has reloaded", || switch.read("by_signal.count").is_ok());
        }
        await_count("by_signal.count");

        let graph = counting("by_ctl").replace("QUEUE 4096", "QUEUE 2048");
        fs::write(scene.path("switch.click"), graph).unwrap();
        status.switches.iter().for_each(|switch| reload(switch, ""));
        await_count("by_ctl.count");

        let renamed = counting("by_hotconfig").replace("tcam", "rules").replace("watch", "bfd");
        fs::write(scene.path("other.click"), renamed.replace("ports", "sockets")).unwrap();
        status.switches.iter().for_each(|switch| reload(switch, " other.click"));
        await_count("by_hotconfig.count");
    });
    assert_still_managed(&scene, &status);
}

#[test]
fn a_graph_that_cannot_be_a_switch_is_refused_and_loses_nothing() {
    let Some((scene, status)) = start("--graph switch.click -R") else { return };
    let s1 = &status.switches[0];
    let cases = [
        ("Idle -> Discard".into(), "needs a TCAM"),
        (
            DIFANE_GRAPH.replace("Divert(tcam)", "Null").replace("divert[1]", "Idle"),
            "needs a Divert",
        ),
        (DIFANE_GRAPH.replace(":: LinkWatch", ":: Tee"), "needs a LinkWatch"),
        (DIFANE_GRAPH.replace(":: Decap", ":: Decapp"), "Decapp"),
    ];
    let running = s1.read("flatconfig").unwrap();
    loses_no_ping_and_no_link(&scene, &status, || {
        for (graph, expected) in &cases {
            fs::write(scene.path("switch.click"), graph).unwrap();
            for (handler, value) in [("reload", ""), ("hotconfig", graph)] {
                let error = connect(s1).write(handler, value.as_bytes()).unwrap_err();
                assert!(error.message().contains(expected), "{handler}: {error}");
            }
            signal(s1, Signal::SIGHUP);
            eventually("the log says why", || {
                fs::read_to_string(&s1.log).unwrap().contains(expected)
            });
        }
    });
    assert_eq!(s1.read("flatconfig").unwrap(), running);
}

#[test]
fn a_write_of_every_config_loses_nothing() {
    let Some((scene, status)) = start("") else { return };
    loses_no_ping_and_no_link(&scene, &status, || {
        for switch in &status.switches {
            let (mut client, mut written) = (connect(switch), Vec::new());
            for (name, class) in client.elements().unwrap() {
                if client
                    .handlers(&name)
                    .unwrap()
                    .iter()
                    .any(|it| it.name == "config" && it.writable)
                {
                    let path = format!("{name}.config");
                    let config = client.read(&path, "").unwrap();
                    client
                        .write(&path, config.as_bytes())
                        .unwrap_or_else(|it| panic!("{path}: {it}"));
                    written.push(class);
                }
            }
            for class in ["TCAM", "SwitchPorts", "LinkWatch", "Divert", "FlowCache"] {
                assert!(written.iter().any(|it| it == class), "no {class} among {written:?}");
            }
            // With no file, this takes the built-in graph again.
            client.write("reload", b"").unwrap();
        }
    });
    assert_still_managed(&scene, &status);
}

/// Rules that no ping matches.
fn large_policy(size: usize, seed: u64) -> String {
    let (mut random, mut rules) = (fastrand::Rng::with_seed(seed), String::new());
    for _ in 0..size {
        let [a, b, c, d, e, priority] = [(); 6].map(|()| random.u8(1..));
        let port = random.u16(1..);
        let pattern = format!("tcp,nw_src=10.{a}.{b}.0/24,nw_dst=10.{c}.{d}.{e},tp_dst={port}");
        writeln!(rules, "priority={priority},{pattern},actions=drop").unwrap();
    }
    rules + PASS_ALL
}

/// Reads every handler of a switch ten times a second, or as often as it answers.
fn read_everything(switch: &Switch, is_done: impl Fn() -> bool) {
    let mut client = connect(switch);
    let names = client.elements().unwrap().into_iter().map(|(name, _)| name);
    let mut paths = Vec::new();
    for name in names.chain([String::new()]) {
        let dot = if name.is_empty() { "" } else { "." };
        let readable = client.handlers(&name).unwrap().into_iter().filter(|it| it.readable);
        paths.extend(readable.map(|it| format!("{name}{dot}{}", it.name)));
    }
    // The others need a parameter.
    paths.retain(|path| client.read(path, "").is_ok());
    assert!(paths.iter().any(|path| path == "tcam.cache_size"), "{paths:?}");
    while !is_done() {
        let start = Instant::now();
        for path in &paths {
            client.read(path, "").unwrap_or_else(|error| panic!("{path}: {error}"));
        }
        thread::sleep(BETWEEN_READS.saturating_sub(start.elapsed()));
    }
}

#[test]
fn reading_every_handler_during_a_large_change_loses_nothing() {
    let size = std::env::var("DETENT_LAB_RULES").map_or(USUAL_RULES, |it| it.parse().unwrap());
    let Some((scene, status)) = start("") else { return };
    loses_no_ping_and_no_link(&scene, &status, || {
        // First all the rules are new, and then all are replaced.
        let change = || {
            for seed in [1, 2] {
                thread::sleep(5 * BETWEEN_READS);
                apply(&scene, &large_policy(size, seed), "");
            }
        };
        thread::scope(|scope| {
            let changing = std::sync::Arc::new(scope.spawn(change));
            for switch in &status.switches {
                let changing = changing.clone();
                scope.spawn(move || read_everything(switch, || changing.is_finished()));
            }
        });
    });
    let held = &scene.ctl_json("status net.toml")["switches"][1]["rules"];
    assert!(held.as_u64().unwrap() >= size as u64, "{held}");
}
