//! Every shipped graph that uses ports, with full-size frames, on links that come up late.

use std::collections::BTreeSet;
use std::io::Write;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use super::{Cable, MODELS, Machine, PEER, eventually, udp};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");
const FOLDERS: [&str; 3] = ["graphs", "graphs/starter", "perf/graphs"];
/// The classes that open ports.
const ON_PORTS: [&str; 5] =
    ["FromDPDKDevice", "ToDPDKDevice", "FromDevice", "ToDevice", "SwitchPorts"];
const ENDS: [&str; 2] = ["192.0.2.1:1000", "192.0.2.2:2000"];
const GENEVE: usize = 62;
const VXLAN: usize = 50;

/// Makes a test of each function, which is given its graph's path.
macro_rules! shipped {
    ($($graph:literal => $test:ident,)*) => {
        const TESTED: &[&str] = &[$($graph),*];
        mod run {
            $(#[test]
            fn $test() {
                super::$test(&format!("{}/{}", super::ROOT, $graph));
            })*
        }
    };
}

shipped! {
    "graphs/difane.click" => difane,
    "graphs/firewall.click" => firewall,
    "graphs/frr-router.click" => frr_router,
    "graphs/generator.click" => generator,
    "graphs/load-balancer.click" => load_balancer,
    "graphs/nat.click" => nat,
    "graphs/openflow.click" => openflow,
    "graphs/pipeline.click" => pipeline,
    "graphs/router.click" => router,
    "graphs/stateful-firewall.click" => stateful_firewall,
    "graphs/switch.click" => switch,
    "graphs/tester.click" => tester,
    "graphs/tunnel.click" => tunnel,
    "perf/graphs/forward.click" => measured_forwarding,
    "perf/graphs/nat.click" => measured_nat,
    "perf/graphs/router.click" => measured_router,
    "perf/graphs/tracker.click" => measured_tracker,
}

#[test]
fn no_graph_that_uses_ports_is_left_out() {
    let mut found = BTreeSet::new();
    for folder in FOLDERS {
        for file in std::fs::read_dir(format!("{ROOT}/{folder}")).unwrap().map(Result::unwrap) {
            let name = format!("{folder}/{}", file.file_name().display());
            // A link is another crate's name for a graph.
            if name.ends_with(".click") && !file.file_type().unwrap().is_symlink() {
                let text = std::fs::read_to_string(file.path()).unwrap();
                let mut code = text.lines().filter_map(|line| line.split("//").next());
                if code.any(|line| ON_PORTS.iter().any(|class| line.contains(class))) {
                    found.insert(name);
                }
            }
        }
    }
    assert_eq!(found, TESTED.iter().map(|&name| name.to_owned()).collect());
}

fn pipeline(graph: &str) {
    let rules = format!("RULES={ROOT}/graphs/starter/acl.flows");
    let usual = MODELS.map(|model| (model, None));
    let jumbo = [("bnxt", 9000), ("ena", 9000), ("i40e", 9000), ("vmxnet3", 8902)];
    for (model, mtu) in usual.into_iter().chain(jumbo.map(|(model, mtu)| (model, Some(mtu)))) {
        let definition = mtu.map(|mtu| format!("MTU={mtu}"));
        let arguments: Vec<&str> =
            [graph, &rules].into_iter().chain(definition.as_deref()).collect();
        // This VF's parent allows it no tunnel.
        let models = [model, if model == "ixgbevf" { "ixgbe" } else { model }];
        let mut machine = Machine::run(&models, 1, &arguments);
        let plain = machine.cables[0].udp(ENDS, 14 + mtu.unwrap_or(1500));
        let tagged = [&plain[..12], &[0x81, 0, 0, 5], &plain[12..]].concat();
        for frame in [plain, tagged] {
            machine.cables[0].send(&frame);
            assert!(machine.cables[1].receive()[GENEVE..] == frame, "{model}");
        }
        machine.stop();
    }
}

fn difane(graph: &str) {
    let network = format!("NETWORK={ROOT}/graphs/starter/network.toml");
    let mut machine = Machine::run(&["i40e", "ena"], 2, &[graph, &network, "SWITCH=s1"]);
    let frame = udp([2, 0, 0, 0, 0, 2], ENDS, 1514);
    machine.cables[0].send(&frame);
    let redirect =
        std::iter::repeat_with(|| machine.cables[1].receive()).find(|it| it.len() > 1000);
    assert!(redirect.unwrap()[GENEVE..] == frame);
    machine.stop();
}

fn switch(graph: &str) {
    let mut machine = Machine::run(&["iavf", "virtio", "bnxt"], 2, &[graph, "MTU=9000"]);
    let frame = udp([1, 0, 0x5e, 0, 0, 5], ENDS, 9014);
    machine.cables[0].send(&frame);
    assert!(machine.cables[1..].iter().all(|cable| cable.receive() == frame));
    machine.stop();
}

fn openflow(graph: &str) {
    let mut machine =
        Machine::run(&["ice", "mlx5"], 1, &[graph, "OPENFLOW=punix:channel", "MTU=9000"]);
    let hello = [4, 0, 0, 8, 0, 0, 0, 1];
    let flow_to_port_2 = [
        &[4, 14, 0, 80, 0, 0, 0, 2][..],
        &[0; 24],
        &[0xff; 12],
        &[0, 0, 0, 0, 0, 1, 0, 4, 0, 0, 0, 0],
        &[0, 4, 0, 24, 0, 0, 0, 0, 0, 0, 0, 16, 0, 0, 0, 2, 0, 0, 0, 0, 0, 0, 0, 0],
    ];
    eventually("the channel", || machine.path("channel").exists());
    let mut channel = UnixStream::connect(machine.path("channel")).unwrap();
    channel.write_all(&[&hello, &flow_to_port_2.concat()[..]].concat()).unwrap();
    let frame = udp([2, 0, 0, 0, 0, 2], ENDS, 9014);
    eventually("the flow", || {
        machine.cables[0].send(&frame);
        machine.cables[1].next_within(Duration::from_millis(100)).is_some_and(|it| it == frame)
    });
    machine.stop();
}

/// It sends at once and ends at once, so it needs both the wait for the link and the drain.
fn generator(graph: &str) {
    let mut machine = Machine::new(&["ixgbe"], 1);
    machine.spawn(&[graph, "TO=PORT 0", "COUNT=200", "RATE=0", "LENGTH=1514"]);
    assert!((0..200).all(|_| machine.cables[0].receive().len() == 1514));
    assert_eq!(machine.wait(), Some(0));
}

fn tester(graph: &str) {
    let mut machine = Machine::new(&["mlx5", "ice"], 1);
    machine.is_looped = true;
    machine.spawn(&[graph, "COUNT=200", "SIZE=1518"]);
    assert_eq!(machine.wait(), Some(0));
    assert!(machine.text("out").contains("received 200, lost 0,"));
}

/// The next IP frame on a cable whose far end answers every ARP request.
fn next_ip(cable: &Cable) -> Vec<u8> {
    loop {
        let frame = cable.receive();
        if frame[12..14] != [8, 6] {
            return frame;
        }
        let (sender, target) = (&frame[22..32], &frame[38..42]);
        cable.send(&[&frame[6..12], &PEER, &frame[12..21], &[2], &PEER, target, sender].concat());
    }
}

/// Sends a full-size frame through a graph of two ports, and gives what left by the second.
fn cross(arguments: &[&str], to: [u8; 6], ends: [&str; 2]) -> Vec<u8> {
    let mut machine = Machine::run(&["iavf", "vmxnet3"], 1, arguments);
    let sent = udp(to, ends, 1514);
    machine.cables[0].send(&sent);
    let received = next_ip(&machine.cables[1]);
    assert!(received[42..] == sent[42..]);
    machine.stop();
    received
}

/// A graph for Linux interfaces, with the edit that puts it on DPDK's ports.
fn on_dpdk_ports(graph: &str) -> String {
    let text = std::fs::read_to_string(graph).unwrap();
    text.replace("FromDevice(", "FromDPDKDevice(").replace("ToDevice(", "ToDPDKDevice(")
}

fn cross_edited(graph: &str, ports: [&str; 2], ends: [&str; 2]) -> Vec<u8> {
    let text = on_dpdk_ports(graph);
    cross(&["-e", &text, ports[0], ports[1]], [2, 0, 0, 0, 0, 1], ends)
}

fn firewall(graph: &str) {
    let frame =
        cross_edited(graph, ["INSIDE=0", "OUTSIDE=1"], ["192.0.2.5:1000", "198.51.100.7:53"]);
    assert_eq!(frame[22], 64, "the TTL");
}

fn router(graph: &str) {
    let frame = cross_edited(graph, ["IF0=0", "IF1=1"], ["10.0.0.5:1000", "10.0.1.5:53"]);
    assert_eq!((&frame[..6], frame[22]), (&PEER[..], 63));
}

/// Its twin interfaces and their routes are in a namespace, which only this thread and its children enter.
fn frr_router(graph: &str) {
    if let Err(error) = nix::sched::unshare(nix::sched::CloneFlags::CLONE_NEWNET) {
        assert!(std::env::var_os("CI").is_none(), "this test needs root: {error}");
        return eprintln!("skipped: this test needs root");
    }
    let mut machine =
        Machine::run(&["iavf", "vmxnet3"], 1, &["-e", &on_dpdk_ports(graph), "IF0=0", "IF1=1"]);
    eventually("the kernel's route", || machine.read("routes.table").contains("10.0.1.0/24"));
    let sent = udp([2, 0, 0, 0, 0, 1], ["10.0.0.5:1000", "10.0.1.5:53"], 1514);
    machine.cables[0].send(&sent);
    // Linux speaks too, in IPv6.
    let mut frames = std::iter::repeat_with(|| next_ip(&machine.cables[1]));
    let received = frames.find(|frame| frame[12..14] == [8, 0]).unwrap();
    assert!(received[22] == 63 && received[42..] == sent[42..]);
    machine.stop();
}

fn tunnel(graph: &str) {
    let arguments = ["-e", &on_dpdk_ports(graph), "INSIDE=0", "OUTSIDE=1", "MTU=1550"];
    let mut machine = Machine::run(&["iavf", "vmxnet3"], 1, &arguments);
    let sent = udp([2, 0, 0, 0, 0, 9], ENDS, 1514);
    machine.cables[0].send(&sent);
    assert!(next_ip(&machine.cables[1])[VXLAN..] == sent);
    machine.stop();
}

fn nat(graph: &str) {
    let frame =
        cross_edited(graph, ["INSIDE=0", "OUTSIDE=1"], ["10.0.0.5:1000", "198.51.100.7:53"]);
    assert_eq!(frame[26..30], [192, 0, 2, 2]);
}

fn stateful_firewall(graph: &str) {
    firewall(graph);
}

fn load_balancer(graph: &str) {
    let text = on_dpdk_ports(graph);
    let arguments = ["-e", &text, "FRONT=0", "BACK=1", "BACKENDS=10.0.0.11"];
    let frame = cross(&arguments, [2, 0, 0, 0, 1, 1], ["198.51.100.7:1000", "192.0.2.2:80"]);
    assert_eq!(frame[30..34], [10, 0, 0, 11]);
}

fn measured_forwarding(graph: &str) {
    assert!(cross(&[graph], PEER, ENDS) == udp(PEER, ENDS, 1514));
}

fn measured_nat(graph: &str) {
    assert_eq!(cross(&[graph], PEER, ENDS)[26..30], [198, 51, 100, 77]);
}

fn measured_router(graph: &str) {
    assert_eq!(cross(&[graph], PEER, ENDS)[22], 63, "the TTL");
}

fn measured_tracker(graph: &str) {
    measured_router(graph);
}
