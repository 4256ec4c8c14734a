//! A controller among real hosts and switches.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::{Running, Workdir, eventually};

/// The diamond, with a third host that may move, and rules in a file.
const NETWORK: &str = r#"
switch = [{ name = "s1" }, { name = "a1", authority = true }, { name = "a2", authority = true }, { name = "s2" }]
link = [{ between = ["s1", "a1"] }, { between = ["s1", "a2"] }, { between = ["a1", "s2"] }, { between = ["a2", "s2"] }]
host = [
    { name = "h1", switch = "s1", ip = "192.0.2.1" },
    { name = "h2", switch = "s2", ip = "192.0.2.2" },
    { name = "h3", switch = "a1", ip = "192.0.2.3", mobile = true },
]
module = [{ name = "acl", rules = "acl.flows" }]
[network]
"#;
const ALLOW: &str = "icmp,nw_dst=192.0.2.2,actions=next\nactions=next\n";

pub struct Lab(pub Workdir, pub Value);

impl Drop for Lab {
    fn drop(&mut self) {
        let _ = self.0.run("lab down net.toml");
    }
}

impl Lab {
    pub fn up(settings: &str) -> Option<Self> {
        if !nix::unistd::geteuid().is_root() {
            assert!(std::env::var_os("CI").is_none(), "a lab needs root");
            eprintln!("skipped: a lab needs root");
            return None;
        }
        // Links are slow to fail, so that a busy machine loses no packet to a false alarm.
        let network = format!("{NETWORK}bfd_interval = 0.4\n{settings}\n");
        let mut lab = Self(Workdir::new(&network, ALLOW), Value::Null);
        lab.1 = lab.0.json("lab up net.toml");
        Some(lab)
    }

    pub fn switch(&self, name: &str) -> &Value {
        self.1["switches"].as_array().unwrap().iter().find(|it| it["name"] == name).unwrap()
    }

    fn handler(&self, switch: &str, name: &str) -> String {
        let socket = self.switch(switch)["socket"].as_str().unwrap();
        self.0.run(&format!("ctl -s {socket} read {name}")).unwrap()
    }

    pub fn count(&self, switch: &str, name: &str) -> u64 {
        self.handler(switch, name).trim().parse().unwrap()
    }

    pub fn on(&self, name: &str, words: &str) -> Command {
        self.0.command(&format!("lab exec net.toml {name} {words}"))
    }

    fn succeeds(&self, name: &str, words: &str) -> bool {
        self.on(name, words).output().unwrap().status.success()
    }

    /// Whether one ping from the first host is answered within so many seconds.
    pub fn pings(&self, host: u8, seconds: f64) -> bool {
        self.succeeds("h1", &format!("ping -c 1 -W {seconds} 192.0.2.{host}"))
    }

    pub fn restart(&mut self, name: &str) {
        self.1 = self.0.json(&format!("lab restart net.toml {name}"));
    }

    /// The packets that the first rule has matched, on all switches together.
    fn matched(&self) -> u64 {
        let counters = self.0.json("ctl counters net.toml");
        let first = counters["rules"].as_array().unwrap().iter().find(|rule| rule["line"] == 1);
        first.map_or(0, |rule| rule["packets"].as_u64().unwrap())
    }
}

pub fn sigkill(process: &Value) {
    kill(Pid::from_raw(process["pid"].as_i64().unwrap() as i32), Signal::SIGKILL).unwrap();
}

#[test]
fn traffic_goes_on_while_the_controller_and_a_switch_die_and_return() {
    let Some(mut lab) = Lab::up("max_age = 0.2") else { return };
    let before = lab.0.settled();
    let mut ping = lab.on("h1", "ping -q -c 100 -i 0.02 -W 10 192.0.2.2");
    let ping = ping.stdout(Stdio::piped()).spawn().unwrap();
    eventually("pings flow", || lab.matched() > 5);
    sigkill(&lab.1["controller"]);
    lab.restart("controller");
    let after = lab.0.settled();
    let report = String::from_utf8(ping.wait_with_output().unwrap().stdout).unwrap();
    assert!(report.contains("100 packets transmitted, 100 received"), "{report}");
    assert_eq!(lab.matched(), 100);
    for (old, new) in (0..4).map(|at| (&before["switches"][at], &after["switches"][at])) {
        assert_eq!((&new["generation"], new["rules_sent"].as_u64()), (&old["generation"], Some(0)));
    }

    // With no controller, the backup takes over and fills the cache.
    sigkill(&lab.1["controller"]);
    sigkill(lab.switch("a1"));
    let routes = |lab: &Lab, switch| lab.handler(switch, "underlay.routes").lines().count();
    eventually("a1 is routed around", || [routes(&lab, "s1"), routes(&lab, "s2")] == [2, 2]);
    let installed = lab.count("s1", "tcam.installed");
    eventually("caching goes on", || {
        lab.pings(2, 1.0) && lab.count("s1", "tcam.installed") > installed
    });

    // A switch that has no rules draws no traffic.
    let log = std::path::Path::new(lab.switch("a1")["log"].as_str().unwrap());
    std::fs::remove_file(log.with_extension("state")).unwrap();
    lab.restart("a1");
    assert!(lab.succeeds("h1", "ping -c 10 -i 0.2 -w 20 192.0.2.2"));
    assert_eq!([routes(&lab, "s1"), routes(&lab, "a1")], [2, 0]);

    lab.restart("controller");
    lab.0.settled();
    eventually("a1 serves its host again", || lab.pings(3, 1.0));
    sigkill(lab.switch("a2"));
    eventually("a2 is routed around", || [routes(&lab, "s1"), routes(&lab, "s2")] == [2, 2]);
    let installed = lab.count("s1", "tcam.installed");
    eventually("a1 has new keys", || {
        lab.pings(2, 1.0) && lab.count("s1", "tcam.installed") > installed
    });
}

#[test]
fn switches_replace_as_the_file_says_and_follow_an_edit() {
    let flow = "[[periodic]]\nmatch = 'icmp'\nperiod = 60\nactive = 5";
    let Some(lab) = Lab::up(&format!("cache = 2\nreplacement = 'fdrc'\n{flow}")) else { return };
    assert_eq!(lab.handler("s1", "tcam.replacement").trim(), "fdrc");
    let evicts_more_than =
        |count| lab.pings(2, 5.0) && lab.pings(3, 5.0) && lab.count("s1", "tcam.evicted") > count;
    eventually("a rule is evicted", || evicts_more_than(0));

    lab.0.write("net.toml", lab.0.read("net.toml").replace("fdrc", "fifo"));
    lab.0.json("ctl apply net.toml");
    eventually("the switch follows", || lab.handler("s1", "tcam.replacement").trim() == "fifo");
    let evicted = lab.count("s1", "tcam.evicted");
    eventually("the rules that it kept are evicted", || evicts_more_than(evicted + 2));
    assert!(lab.count("s1", "tcam.cache_size") <= 2);
}

#[test]
fn an_edit_changes_the_live_network_and_a_bad_one_does_not() {
    let Some(lab) = Lab::up("cache_rules_from = 'controller'") else { return };
    let is_cached = || lab.handler("s1", "tcam.cache").contains("table=0,icmp");
    eventually("the controller fills the cache", || lab.pings(2, 5.0) && is_cached());

    lab.0.write("acl.flows", "actions=next\nicmp,nw_dts=192.0.2.2,actions=drop\n");
    lab.0.fails("ctl apply net.toml", &["acl.flows:2", "nw_dts=192.0.2.2", "nw_dst"]);
    lab.0.write("acl.flows", ALLOW.replacen("next", "drop", 1));
    let sound = lab.0.read("net.toml");
    lab.0.write("net.toml", format!("{sound}mtu = 1400\n"));
    lab.0.fails("ctl apply net.toml", &["`mtu`", "restart"]);
    assert!(lab.0.status()["version"] == 1 && lab.pings(2, 5.0));

    lab.0.write("net.toml", sound);
    assert_eq!(lab.0.json("ctl apply --urgent")["version"], 2);
    assert!(!lab.pings(2, 0.3) && lab.pings(3, 5.0));
    assert_eq!(lab.matched(), 1);
}

#[test]
fn a_mobile_host_is_followed_and_no_other_address_can_be_taken() {
    let Some(lab) = Lab::up("") else { return };
    let host = |at: usize| lab.0.status()["hosts"][at].clone();
    assert!(lab.pings(2, 5.0) && lab.pings(3, 5.0));
    eventually("hosts are reported", || (0..3).all(|at| host(at)["seen"] == true));

    let claim = |name: &str, address: &str| {
        assert!(lab.succeeds(name, &format!("ip address add {address}/32 dev eth0")));
        lab.succeeds(name, &format!("ping -c 1 -W 0.2 -I {address} 192.0.2.1"));
    };
    claim("h3", "192.0.2.2");
    eventually("the claim is noted", || host(1)["impostors"] == 1);
    assert_eq!(host(1)["switch"], "s2");

    assert!(lab.succeeds("h3", "ip link set eth0 down"));
    claim("h2", "192.0.2.3");
    eventually("h3 is at s2", || host(2)["switch"] == "s2");
    assert!(lab.succeeds("h1", "ip neighbour flush all"));
    eventually("h3 answers there", || lab.pings(3, 1.0));
}

/// Prints the first cache message for module 0 of the first switch.
const OVERHEAR: &str = "
import socket
link = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
link.settimeout(60)
print(flush=True)
def is_wanted(frame):
    tunnel = (socket.inet_ntoa(frame[30:34]), int.from_bytes(frame[36:38], 'big'))
    return len(frame) > 113 and tunnel == ('198.18.0.1', 6081) and (frame[54], frame[112]) == (3, 0)
while not is_wanted(frame := link.recv(2048).ljust(38)): pass
print(frame.hex())";

/// Sends it again: as it was, and with its action changed to a drop.
const REPEAT: &str = "
import socket, sys
link = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
link.setsockopt(263, 20, 1)  # PACKET_QDISC_BYPASS, or the switch here would hear and forward them too
link.bind((sys.argv[1], 0))
frame = bytes.fromhex(sys.argv[2])
link.send(frame)
link.send(frame[:113] + bytes([1]) + frame[114:])";

#[test]
fn a_replayed_and_a_forged_cache_message_change_nothing() {
    let Some(lab) = Lab::up("") else { return };
    let listener = lab.on("s1", "python3 -c").arg(OVERHEAR).stdout(Stdio::piped()).spawn();
    let mut listener = Running(listener.unwrap());
    let mut lines = BufReader::new(listener.0.stdout.take().unwrap()).lines();
    lines.next().expect("this test needs python3").unwrap();
    assert!(lab.pings(2, 5.0));
    let message = lines.next().unwrap().unwrap();
    eventually("the rule comes", || lab.count("s1", "tcam.installed") > 0);

    let ports = lab.switch("a1")["ports"].as_array().unwrap();
    let link = ports.iter().find(|port| port["to"] == "s1").unwrap()["interface"].as_str().unwrap();
    let ignored = || ["tcam.replayed", "tcam.forged"].map(|name| lab.count("s1", name));
    let before = ignored();
    assert!(lab.on("a1", "python3 -c").args([REPEAT, link, &message]).status().unwrap().success());
    eventually("both are counted", || {
        ignored().iter().sum::<u64>() >= before.iter().sum::<u64>() + 2
    });
    assert_eq!(ignored(), before.map(|count| count + 1));
    let cache = lab.handler("s1", "tcam.cache");
    assert!(
        !cache.lines().any(|rule| rule.starts_with("table=0") && rule.ends_with("drop")),
        "{cache}"
    );
    assert!(lab.pings(2, 5.0));
}
