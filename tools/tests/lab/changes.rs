//! A network that changes, and loses its controllers, under traffic.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread::JoinHandle;
use std::time::Duration;

use fabric::lab::{Controller, Host, Status, Switch};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::{DETENT, DIAMOND, PATIENCE, Scene, eventually, signal, text};

/// Links are slow to fail, so that a busy machine raises no false alarm.
const SETTINGS: &str = "[network]\nbfd_interval = 0.2\n";
const BRANCH: &str = "[[switch]]\nname = 's3'\n[[link]]\nbetween = ['s3', 's1']\n\
                      [[host]]\nname = 'h3'\nswitch = 's3'\nip = '192.0.2.3'\n";
const DESK: &str = "[[host]]\nname = 'h4'\nswitch = 's1'\nip = '192.0.2.4'\n";

/// One TCP connection on which numbers go to and fro.
struct Conversation {
    rounds: Arc<AtomicU64>,
    stop: Arc<AtomicBool>,
    thread: JoinHandle<()>,
}

impl Conversation {
    fn between(from: &Host, to: &Host) -> Self {
        let listener = to.netns.enter(|| TcpListener::bind((to.ip, 7))).unwrap();
        let near = from.netns.enter(|| TcpStream::connect_timeout(&(to.ip, 7).into(), PATIENCE));
        let ends = [near.unwrap(), listener.accept().unwrap().0];
        ends.iter().for_each(|end| end.set_read_timeout(Some(PATIENCE)).unwrap());
        let (rounds, stop) = (Arc::new(AtomicU64::new(0)), Arc::new(AtomicBool::new(false)));
        let (count, should_stop) = (rounds.clone(), stop.clone());
        let thread = std::thread::spawn(move || {
            while !should_stop.load(SeqCst) {
                let (round, mut heard) = (count.load(SeqCst), [0; 8]);
                (&ends[round as usize % 2]).write_all(&round.to_be_bytes()).unwrap();
                (&ends[1 - round as usize % 2]).read_exact(&mut heard).unwrap();
                assert_eq!(heard, round.to_be_bytes());
                count.fetch_add(1, SeqCst);
                std::thread::sleep(Duration::from_millis(5));
            }
        });
        Self { rounds, stop, thread }
    }

    #[track_caller]
    fn goes_on(&self) {
        let before = self.rounds.load(SeqCst);
        eventually("the connection goes on", || self.rounds.load(SeqCst) > before + 4);
    }

    fn end(self) {
        self.stop.store(true, SeqCst);
        self.thread.join().unwrap();
    }
}

fn end(process: &Controller) {
    kill(Pid::from_raw(process.pid.unwrap() as i32), Signal::SIGKILL).unwrap();
}

fn switch<'a>(lab: &'a Status, name: &str) -> &'a Switch {
    lab.switches.iter().find(|it| it.name == name).unwrap()
}

impl Scene {
    fn detent(&self, words: &str) -> Command {
        let mut command = Command::new(DETENT);
        command.args(words.split(' ')).current_dir(&self.folder);
        command
    }

    #[track_caller]
    fn does(&self, words: &str) -> String {
        let output = self.detent(words).output().unwrap();
        assert!(output.status.success(), "{words}:\n{}", text(&output));
        text(&output)
    }

    #[track_caller]
    fn change_to(&self, network: &str) {
        std::fs::write(self.path("net.toml"), network).unwrap();
        self.does("ctl apply net.toml");
    }

    #[track_caller]
    fn await_status(&self, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
        let mut status = Value::Null;
        eventually(what, || {
            status = self.ctl_json("status net.toml");
            holds(&status)
        });
        status
    }
}

fn column(status: &Value, key: &str) -> Value {
    status["switches"].as_array().unwrap().iter().map(|it| it[key].clone()).collect()
}

#[test]
fn a_connection_outlives_a_new_switch_and_port_new_keys_the_leader_and_etcd() {
    let first = format!(
        "{DIAMOND}{SETTINGS}[controller]\nkeys = 'keys'\netcd = ['http://127.0.0.1:2379']\n"
    );
    let Some(scene) = Scene::new(&first, "etcd") else { return };
    scene.does("keys keys --network net.toml --days 100");
    let lab = scene.report("up", "");
    let talk = Conversation::between(&lab.hosts[0], &lab.hosts[1]);

    let second = format!("{BRANCH}{DESK}{first}");
    std::fs::write(scene.path("net.toml"), &second).unwrap();
    assert!(text(&scene.ctl("apply net.toml")).contains("`s3` has no certificate"));
    assert!(text(&scene.ctl("apply net.toml --dry-run")).contains("`s3` has no certificate"));
    scene.does("keys keys --network net.toml --days 100");
    let preview = scene.does("ctl apply net.toml --dry-run");
    for change in
        ["the switch s3, as number 5", "the link between s3 (port 2) and s1", "the host h4 at s1"]
    {
        assert!(preview.contains(&format!("It adds {change}")), "{preview}");
    }
    scene.change_to(&second);
    scene.ping("h3", "192.0.2.2");
    scene.ping("h4", "192.0.2.3");
    let before = scene.await_status("it settles", |it| it["settled"] == true);
    assert_eq!(column(&before, "number"), json!([1, 2, 3, 4, 5]));
    assert_eq!(column(&before, "name")[4], "s3");
    talk.goes_on();

    scene.does("keys keys --rotate");
    scene.await_status("every switch shows its new certificate", |status| {
        let expiry = |status, at: usize| column(status, "certificate_expiry")[at].as_u64();
        (0..5).all(|at| expiry(status, at) > expiry(&before, at))
    });
    scene.does("keys keys --retire");
    talk.goes_on();

    // A switch that is stopped keeps the change under way.
    let lab = scene.report("status", "");
    signal(switch(&lab, "s3"), Signal::SIGSTOP);
    let third = second.replace("on telnet\"", "on telnet\", \"h4 may not reach h2\"");
    std::fs::write(scene.path("net.toml"), &third).unwrap();
    let apply = scene.detent("ctl apply net.toml --urgent").stderr(Stdio::piped()).spawn().unwrap();
    scene.await_status("the change has begun", |it| it["version"] != before["version"]);
    end(&lab.controller);
    signal(switch(&lab, "s3"), Signal::SIGCONT);
    let output = apply.wait_with_output().unwrap();
    assert!(
        output.status.success() && text(&output).contains("leader is gone"),
        "{}",
        text(&output)
    );
    let after = scene.await_status("it settles", |it| it["settled"] == true);
    assert_eq!(after["pid"], json!(lab.controllers[1].pid));
    assert!(!scene.run("exec", "h4 ping -c 1 -W 0.3 192.0.2.2").status.success());
    talk.goes_on();

    end(lab.etcd.as_ref().unwrap());
    std::fs::write(scene.path("net.toml"), &first).unwrap();
    assert!(text(&scene.ctl("apply net.toml")).contains("nothing was applied"));
    scene.ping("h3", "192.0.2.2");
    talk.goes_on();
    talk.end();
    let sessions = switch(&lab, "s1").read("watch.sessions").unwrap();
    assert_eq!(sessions.matches("\tup\t0\n").count(), 3, "{sessions}");
}

#[test]
fn numbers_outlast_removals_and_restarts_and_a_switch_restarts_without_its_controller() {
    let first = format!("{DIAMOND}{SETTINGS}");
    let Some(scene) = Scene::new(&first, "") else { return };
    let lab = scene.report("up", "");
    let talk = Conversation::between(&lab.hosts[0], &lab.hosts[1]);
    let tables = first.split("\n\n").filter(|table| !table.contains("\"a1\""));
    let second = format!("{DESK}{}\n", Vec::from_iter(tables).join("\n\n"));
    scene.change_to(&second);
    talk.goes_on();
    scene.ping("h4", "192.0.2.2");
    let numbers = |status: &Value| (column(status, "number"), column(status, "address"));
    let kept = (json!([1, 3, 4]), json!(["198.18.0.1", "198.18.0.3", "198.18.0.4"]));
    assert_eq!(numbers(&scene.await_status("it settles", |it| it["settled"] == true)), kept);
    assert!(!std::path::Path::new(&format!("/run/netns/{}", switch(&lab, "a1").netns)).exists());

    // A new link takes the port, and so the name of the interface, of one that is gone.
    scene.change_to(&format!("{second}{BRANCH}"));
    scene.ping("h3", "192.0.2.2");
    let lab = scene.report("status", "");
    assert!(switch(&lab, "s1").ports.iter().any(|it| (it.number, &*it.to) == (2, "s3")));
    scene.change_to(&second);

    let state = switch(&lab, "s2").log.with_extension("state");
    eventually("the switch has stored its wiring", || {
        !String::from_utf8_lossy(&std::fs::read(&state).unwrap()).contains("\"s3\"")
    });
    end(&lab.controller);
    scene.succeed("restart", "s2");
    talk.goes_on();
    scene.succeed("restart", "controller");
    assert_eq!(numbers(&scene.await_status("it settles", |it| it["settled"] == true)), kept);
    talk.goes_on();
    talk.end();
}

#[test]
fn a_tracked_connection_outlives_a_new_port_whose_host_is_learnt_without_etcd_and_kept_without_a_controller()
 {
    let subnet = |name, n| {
        format!("[[subnet]]\nname = '{name}'\nprefix = '10.{n}.0.0/24'\ngateway = '10.{n}.0.1'\n")
    };
    let first = format!(
        "switch = [{{ name = 's1' }}, {{ name = 's2' }}]\nlink = [{{ between = ['s1', 's2'] }}]
         host = [{{ name = 'h1', switch = 's1', ip = '10.1.0.2' }}, {{ name = 'h2', switch = 's2', ip = '10.2.0.2' }}]
         module = [{{ name = 'acl', access = ['users may connect to servers'], otherwise = 'deny' }}]
         {}{}{SETTINGS}",
        subnet("users", 1),
        subnet("servers", 2)
    );
    let Some(scene) = Scene::new(&first, "etcd") else { return };
    let lab = scene.report("up", "--standbys 1");
    let talk = Conversation::between(&lab.hosts[0], &lab.hosts[1]);
    scene.change_to(&format!("{first}[[port]]\nname = 'desk'\nswitch = 's1'\nsubnet = 'users'\n"));
    talk.goes_on();
    end(&lab.controller);
    scene.await_status("the standby leads", |it| {
        it["settled"] == true && it["pid"] == json!(lab.controllers[1].pid)
    });

    end(lab.etcd.as_ref().unwrap());
    assert!(text(&scene.ctl("apply net.toml")).contains("nothing was applied"));
    scene.succeed("exec", "desk ip address add 10.1.0.9/24 dev eth0");
    scene.succeed("exec", "desk ip route add default via 10.1.0.1");
    scene.await_ping("desk", "10.2.0.2");
    talk.goes_on();

    let (h1, h2) = (&lab.hosts[0], &lab.hosts[1]);
    let listener = h2.netns.enter(|| TcpListener::bind((h2.ip, 22))).unwrap();
    let near = h1.netns.enter(|| TcpStream::connect_timeout(&(h2.ip, 22).into(), PATIENCE));
    let idle = [near.unwrap(), listener.accept().unwrap().0];

    // The other switch must find that host again to route the answers.
    end(&lab.controllers[1]);
    signal(switch(&lab, "s2"), Signal::SIGKILL);
    scene.succeed("restart", "s2");
    scene.await_ping("desk", "10.2.0.2");
    talk.goes_on();

    // Then no switch knows the idle connection, until its opener speaks.
    scene.succeed("restart", "s1");
    talk.goes_on();
    for (mut from, mut to) in [(&idle[0], &idle[1]), (&idle[1], &idle[0])] {
        to.set_read_timeout(Some(PATIENCE)).unwrap();
        from.write_all(b"?").unwrap();
        to.read_exact(&mut [0]).unwrap();
    }
    talk.end();
}

#[test]
fn an_uplink_that_ceases_to_answer_degrades_the_network_until_it_is_back() {
    const NETWORK: &str = "switch = [{ name = 's1' }]
        subnet = [{ name = 'users', prefix = '10.1.0.0/24', gateway = '10.1.0.1' },
                  { name = 'transit', prefix = '192.0.2.0/29', gateway = '192.0.2.1' }]
        host = [{ name = 'h1', switch = 's1', ip = '10.1.0.2' },
                { name = 'isp', switch = 's1', ip = '192.0.2.2', routes = ['0.0.0.0/0', '203.0.113.9'] }]";
    let Some(scene) = Scene::new(NETWORK, "") else { return };
    let lab = scene.report("up", "");
    scene.ping("h1", "203.0.113.9");
    let await_under_pings = |what, is_settled: bool| {
        scene.await_status(what, |status| {
            scene.run("exec", "h1 ping -c 1 -W 0.2 203.0.113.9");
            status["settled"] == is_settled
        })
    };
    // Its port keeps its carrier.
    scene.succeed("exec", "isp ip -4 address flush dev eth0");
    let status = await_under_pings("the uplink is missed", false);
    assert!(status["problems"][0].as_str().unwrap().starts_with("the uplink isp, at s1"));
    scene.succeed("exec", "isp ip address add 192.0.2.2/29 dev eth0");
    await_under_pings("the uplink is back", true);
    let log = std::fs::read_to_string(&lab.controller.log).unwrap();
    assert!(
        log.contains("the uplink isp is down") && log.contains("the uplink isp is up"),
        "{log}"
    );
}

#[test]
fn under_frr_a_new_switch_is_routed_to() {
    let first = format!("{DIAMOND}{SETTINGS}");
    let Some(scene) = Scene::new(&first, "/usr/lib/frr/ospfd") else { return };
    scene.report("up", "--routing frr");
    scene.change_to(&format!("{first}{BRANCH}"));
    scene.ping("h3", "192.0.2.2");
}

#[test]
fn a_cut_link_the_busiest_rule_and_a_deny_are_shown() {
    let rules = "[[module]]\nname = 'guard'\nrules = 'guard.flows'\n";
    let Some(scene) = Scene::new(&format!("{DIAMOND}{rules}{SETTINGS}"), "") else { return };
    let guard =
        "priority=9,icmp,icmp_type=8,nw_src=192.0.2.2,actions=log,drop\npriority=1,actions=next\n";
    std::fs::write(scene.path("guard.flows"), guard).unwrap();
    let address = scene.report("up", "--http 0").settings.http.unwrap();
    scene.ping("h1", "192.0.2.2");
    scene.run("exec", "h2 ping -c 1 -W 0.2 192.0.2.1");
    let status = scene.await_status("the deny is shown", |it| it["denies"][0].is_object());
    assert!(status["denies"][0]["packet"].as_str().unwrap().contains("nw_src=192.0.2.2"));
    let deny = ["switch", "from", "summary"].map(|key| &status["denies"][0][key]);
    assert_eq!(deny, ["s2", "h2", "icmp 192.0.2.2 > 192.0.2.1"]);
    let mut busiest = status["busiest"].as_array().unwrap().iter();
    assert!(busiest.any(|it| it["module"] == "guard" && it["line"] == 1 && it["packets"] == 1));

    scene.succeed("exec", "a1 ip link set p2 down");
    let cut = scene.await_status("the link is down", |it| it["links"][2]["up"] == false);
    assert_eq!(cut["settled"], false);
    let shown = scene.does("ctl status net.toml");
    assert!(shown.contains("the link between a1 (port 2) and s2 (port 2) is down"), "{shown}");
    let (mut stream, mut metrics) = (TcpStream::connect(address).unwrap(), String::new());
    stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
    stream.read_to_string(&mut metrics).unwrap();
    let lines = [
        "detent_link_up{switch=\"a1\",port=\"2\",to=\"s2\"} 0",
        "detent_busiest_rule_packets_total{module=\"guard\",line=\"1\"",
        "detent_recent_denies{",
    ];
    assert!(lines.iter().all(|line| metrics.contains(line)), "{metrics}");

    scene.succeed("exec", "h2 ip link set eth0 down");
    scene.await_status("the host is unplugged", |it| it["hosts"][1]["up"] == false);
    scene.succeed("exec", "a1 ip link set p2 up");
    scene.await_status("it settles", |it| it["settled"] == true && it["problems"] == json!([]));
}
