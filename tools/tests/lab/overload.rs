//! Floods that overload a worker or a link take no link down, and hide no fault.

use std::fmt::Write;
use std::net::UdpSocket;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use fabric::lab::{Status, Switch};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::failover::{FRR, lopsided};
use crate::{DETENT, Scene, eventually, text};

/// Several times what BFD waits for.
const FLOOD: Duration = Duration::from_millis(1500);
const LONGEST_FLOOD: Duration = Duration::from_secs(20);

/// A network whose packets each meet 200 modules.
fn costly(wiring: &str, commands: &str) -> Option<Scene> {
    let wiring = wiring.split("[[service]]").next().unwrap();
    let scene =
        Scene::new(&format!("{wiring}[[module]]\nname = 'acl'\nrules = 'acl.flows'"), commands)?;
    let mut rules = String::new();
    for table in 0..200 {
        let _ = writeln!(rules, "table={table},actions=write_metadata:{table},next");
    }
    std::fs::write(scene.path("acl.flows"), rules).unwrap();
    Some(scene)
}

/// Has h1 send to h2 as fast as it can while `meanwhile` runs, and gives the count.
fn flood(status: &Status, meanwhile: impl FnOnce()) -> u64 {
    let socket = status.hosts[0].netns.enter(|| UdpSocket::bind("0.0.0.0:0")).unwrap();
    let (is_over, start) = (AtomicBool::new(false), Instant::now());
    std::thread::scope(|scope| {
        let sender = scope.spawn(|| {
            let ports = (5000..5064).cycle();
            let ports =
                ports.take_while(|_| !is_over.load(SeqCst) && start.elapsed() < LONGEST_FLOOD);
            ports
                .filter(|&port| socket.send_to(&[0; 18], (status.hosts[1].ip, port)).is_ok())
                .count()
        });
        meanwhile();
        is_over.store(true, SeqCst);
        assert!(start.elapsed() < LONGEST_FLOOD, "the flood ended too soon");
        sender.join().unwrap() as u64
    })
}

/// The state of each link, and the times that it went down.
fn links(sessions: &str) -> Vec<&str> {
    sessions.lines().filter_map(|line| line.splitn(3, '\t').last()).collect()
}

#[track_caller]
fn assert_no_failure(status: &Status) {
    for switch in &status.switches {
        let log = std::fs::read_to_string(&switch.log).unwrap();
        assert_eq!(links(&switch.read("watch.sessions").unwrap()), ["up\t0"; 2], "{}", switch.name);
        assert!(!log.contains("lost the controller"), "{log}");
    }
}

fn dropped(drop_reasons: &str, reason: &str) -> u64 {
    let rows = drop_reasons.lines().filter(|line| line.ends_with(reason));
    rows.map(|line| line.split('\t').next().unwrap().parse::<u64>().unwrap()).sum()
}

fn next_hop(from: &Switch, to: &Switch) -> Option<String> {
    let routes = from.read("underlay.routes").unwrap();
    let route = routes.lines().find(|line| line.starts_with(&to.address.to_string()))?;
    Some(route.rsplit('\t').next()?.into())
}

/// Cuts one direction of a link, and waits until s1 and s2 both go around a1.
fn cut(scene: &Scene, status: &Status, port: &str) {
    let [s1, _, a2, s2] = &status.switches[..] else { panic!() };
    scene.succeed("exec", &format!("{port} root pfifo limit 0"));
    eventually("the cut is routed around", || {
        [next_hop(s1, s2), next_hop(s2, s1)].iter().all(|hop| *hop == Some(a2.address.to_string()))
    });
}

#[test]
fn an_overloaded_authority_stays_up_its_losses_are_shown_and_a_one_way_fault_is_found() {
    let Some(scene) = costly(&lopsided(), "tc") else { return };
    let status = scene.report("up", "--cache 0");
    scene.ping("h1", "192.0.2.2");
    let received = || {
        let count = scene.succeed("exec", "h2 cat /sys/class/net/eth0/statistics/rx_packets");
        count.trim().parse::<u64>().unwrap()
    };
    let total = |report: &Value, key: &str| -> u64 {
        report["switches"].as_array().unwrap().iter().map(|it| it[key].as_u64().unwrap()).sum()
    };
    let before = received() + total(&scene.ctl_json("status net.toml"), "dropped");
    let sent = flood(&status, || std::thread::sleep(FLOOD));
    assert_no_failure(&status);

    let (mut report, mut accounted) = (Value::Null, 0);
    eventually("every packet has arrived or is among the drops", || {
        report = scene.ctl_json("status net.toml");
        accounted = received() + total(&report, "dropped") - before;
        accounted >= sent
    });
    // The rings lose the switches' own frames too, and one packet in 33 is a copy of those.
    assert!(accounted < sent + sent / 25 + 500, "{accounted} of {sent}");
    assert!(total(&report, "dropped_by_ports") > 0, "{report}");
    assert!(text(&scene.ctl("status net.toml")).contains("BY PORTS"));

    flood(&status, || cut(&scene, &status, "s1 tc qdisc add dev p2"));
}

#[test]
fn under_frr_and_on_two_workers_a_slow_link_stays_up_and_ospf_crosses_an_overloaded_one() {
    let Some(scene) = costly(&lopsided(), &format!("tc {FRR}")) else { return };
    let status = scene.report("up", "--cache 0 --routing frr --workers 2");
    let [s1, a1, a2, _] = &status.switches[..] else { panic!() };
    scene.ping("h1", "192.0.2.2");
    scene.succeed("exec", "s1 tc qdisc add dev p2 root tbf rate 1mbit burst 5k limit 1m");
    flood(&status, || {
        std::thread::sleep(FLOOD);
        eventually("the link is full", || {
            dropped(&s1.read("drop_reasons").unwrap(), "transmit queue full") > 0
        });
    });
    scene.succeed("exec", "s1 tc qdisc del dev p2 root");
    assert_no_failure(&status);

    // Only s1 can tell a1 of the way to a2, since the other way is cut.
    flood(&status, || {
        scene.succeed("exec", "a1 tc qdisc add dev p2 root pfifo limit 0");
        scene.succeed("exec", "s1 tc qdisc add dev p3 root pfifo limit 0");
        eventually("a1 has no way to a2", || next_hop(a1, a2).is_none());
        scene.succeed("exec", "s1 tc qdisc del dev p3 root");
        eventually("it hears of one", || next_hop(a1, a2) == Some(s1.address.to_string()));
    });
    assert_eq!(links(&a1.read("watch.sessions").unwrap())[0], "up\t0");
}

/// A process that ends with this.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// A memif link is one ring, so its sender finds it full, and its receiver loses nothing.
#[test]
fn a_dpdk_link_with_a_full_ring_stays_up_until_its_far_end_hangs() {
    let pair = "switch = [{ name = 's1' }, { name = 'a1', authority = true }]
        link = [{ between = ['s1', 'a1'] }]
        host = [{ name = 'h1', switch = 's1', ip = '192.0.2.1' },
                { name = 'h2', switch = 'a1', ip = '192.0.2.2' }]\n";
    let Some(scene) = costly(pair, "") else { return };
    let detent = |words: &str| {
        let mut command = Command::new(DETENT);
        command.current_dir(&scene.folder).stderr(Stdio::null()).args(words.split_whitespace());
        command
    };
    let frames =
        "InfiniteSource(LENGTH 18, LIMIT 64, STOP true) -> UDPIPEncap(192.0.2.1, 1, 192.0.2.2, 2)
        -> EtherEncap(0x0800, 2:0:0:0:0:1, 2:0:0:0:0:2) -> ToDump(flood.pcap)";
    assert!(detent("run -e").arg(frames).status().unwrap().success());
    let memif = format!("net_memif0,socket={},socket-abstract=no", scene.path("link").display());
    let start = |name: &str, host: &str, role: &str| {
        let eal = "--no-pci --no-huge --no-shconf --no-telemetry -m 256 --lcores 0@(0-1)";
        let words = format!(
            "switch --dpdk {eal} --vdev {host} --vdev {memif},role={role} -- net.toml {name} \
             --alone --cache 0 -s {name}.sock"
        );
        let running = Running(detent(&words).spawn().unwrap());
        eventually("the switch starts", || scene.path(&format!("{name}.sock")).exists());
        running
    };
    let a1 = start("a1", "net_null0,no-rx=1", "server");
    let _s1 = start("s1", "net_pcap0,rx_pcap=flood.pcap,infinite_rx=1", "client");
    let read = |name: &str, handler: &str| {
        text(&scene.ctl(&format!("--socket {name}.sock read {handler}")))
    };
    eventually("the ring is full", || dropped(&read("s1", "drop_reasons"), "queue full") > 10_000);
    std::thread::sleep(FLOOD);
    for name in ["s1", "a1"] {
        assert_eq!(links(&read(name, "watch.sessions")), ["up\t0"], "{name}");
    }
    kill(Pid::from_raw(a1.0.id() as i32), Signal::SIGSTOP).unwrap();
    eventually("s1 finds it out", || links(&read("s1", "watch.sessions")) == ["down\t1"]);
}

#[test]
fn the_soak_runs_as_real_processes() {
    let Some(_turn) = Scene::new("", "") else { return };
    let output =
        Command::new(DETENT).args(["bench", "soak-lab", "--glance", "--json"]).output().unwrap();
    assert!(output.status.success(), "{}", text(&output));
    let lab = &serde_json::from_slice::<Value>(&output.stdout).unwrap()["lab"];
    let number = |key: &str| lab[key].as_u64().unwrap();
    assert!(["delivered", "denied", "lost_at_ports"].iter().all(|key| number(key) > 0), "{lab}");
    assert!(number("delivered") + number("denied") + number("lost") >= number("packets"), "{lab}");
    assert_eq!(number("workers"), 2);
}
