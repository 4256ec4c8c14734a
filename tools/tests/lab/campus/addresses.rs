//! Hosts that are given their addresses by hand.

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::{SILENCE, connect, host};
use crate::{PATIENCE, Scene, eventually};

const NETWORK: &str = r#"
network = { bfd_interval = 0.2 }
switch = [{ name = "s1" }, { name = "s2" }]
link = [{ between = ["s1", "s2"] }]
subnet = [
    { name = "users", prefix = "10.1.0.0/24", gateway = "10.1.0.1" },
    { name = "servers", prefix = ["10.2.0.0/24", "fd00:2::/64"], gateway = ["10.2.0.1", "fd00:2::1"] },
]
port = [
    { name = "desk", switch = "s1", subnet = "users" },
    { name = "rack", switch = "s2", subnet = "servers" },
    { name = "spare", switch = "s1", subnet = "servers" },
    { name = "peer", switch = "s1", subnet = "servers" },
]
[[module]]
name = "acl"
access = ["users may connect to servers on tcp/443, ping", "servers may reach servers"]
otherwise = "deny"
"#;

#[test]
fn ports_alone_make_a_network_that_outlasts_its_controller() {
    let Some(scene) = Scene::new(NETWORK, "sysctl") else { return };
    let lab = scene.report("up", "--workers 2");
    for (name, subnet, last) in [("desk", 1, 5), ("rack", 2, 5), ("peer", 2, 6)] {
        scene.succeed("exec", &format!("{name} ip address add 10.{subnet}.0.{last}/24 dev eth0"));
        scene.succeed("exec", &format!("{name} ip route add default via 10.{subnet}.0.1"));
    }
    let [desk, rack] = ["desk", "rack"].map(|name| host(&lab, name));
    let [user, server] = ["10.1.0.5", "10.2.0.5"].map(|it| it.parse().unwrap());
    assert!(connect(desk, rack, (server, 443), PATIENCE).is_some());
    assert!(connect(desk, rack, (server, 80), SILENCE).is_none());
    assert!(connect(rack, desk, (user, 443), SILENCE).is_none());
    scene.address("rack", "-6", "eth0");
    for (from, to) in [("desk", "10.2.0.5"), ("desk", "10.1.0.1"), ("rack", "fd00:2::1")] {
        scene.ping(from, &format!("-s 4000 {to}"));
    }

    // Duplicate address detection finds a host on another switch, and the gateway.
    scene.succeed("exec", "rack ip address add fd00:2::5/64 dev eth0");
    scene.succeed("exec", "spare sysctl -w net.ipv6.conf.eth0.accept_dad=1");
    for address in ["fd00:2::5", "fd00:2::1"] {
        scene.succeed("exec", &format!("spare ip address add {address}/64 dev eth0"));
        scene.await_output("spare ip address show dadfailed", &format!("{address}/"));
    }

    scene.ping("peer", "10.2.0.5");
    kill(Pid::from_raw(lab.controller.pid.unwrap() as i32), Signal::SIGKILL).unwrap();
    scene.succeed("restart", "s1");
    scene.await_ping("desk", "10.2.0.5");

    // The address passes to another machine, whose neighbour is told although it asks for nothing.
    scene.succeed("exec", "rack ip address del 10.2.0.5/24 dev eth0");
    scene.succeed("exec", "spare ip address add 10.2.0.5/24 dev eth0");
    scene.succeed("exec", "spare ip route add default via 10.2.0.1");
    scene.await_ping("spare", "10.2.0.1");
    let ether = fabric::host_ether(host(&lab, "spare").number);
    scene.await_output("peer ip neighbour show 10.2.0.5", &ether.to_string());
    scene.await_ping("desk", "10.2.0.5");
}

#[test]
fn hosts_with_addresses_of_their_own_talk_to_listed_ones() {
    const NETWORK: &str = r#"
switch = [{ name = "s1" }, { name = "s2" }]
link = [{ between = ["s1", "s2"] }]
subnet = [
    { name = "users", prefix = "10.1.0.0/24", gateway = "10.1.0.1" },
    { name = "servers", prefix = "10.2.0.0/24", gateway = "10.2.0.1" },
]
port = [
    { name = "desk", switch = "s1", subnet = "users" },
    { name = "thief", switch = "s2", subnet = "users" },
    { name = "rack", switch = "s2", subnet = "servers" },
]
host = [{ name = "db", switch = "s1", ip = "10.2.0.2" }, { name = "old", switch = "s2", ip = "192.0.2.1" }]
"#;
    let Some(scene) = Scene::new(NETWORK, "") else { return };
    scene.report("up", "");
    for (name, subnet) in [("desk", 1), ("thief", 1), ("rack", 2)] {
        scene.succeed("exec", &format!("{name} ip address add 10.{subnet}.0.5/24 dev eth0"));
        scene.succeed("exec", &format!("{name} ip route add default via 10.{subnet}.0.1"));
    }
    for (from, to) in [
        ("desk", "10.2.0.5"),
        ("desk", "10.2.0.2"),
        ("rack", "10.2.0.2"),
        ("old", "10.1.0.5"),
        ("db", "192.0.2.1"),
    ] {
        scene.ping(from, to);
    }
    eventually("both switches know the desk", || {
        scene
            .report("status", "")
            .switches
            .iter()
            .all(|it| it.read("gateway.hosts").unwrap().contains("10.1.0.5"))
    });
    assert!(!scene.run("exec", "thief ping -c 4 -i 0.3 -W 0.3 10.2.0.5").status.success());
    scene.ping("rack", "10.1.0.5");

    let wider =
        NETWORK.replace(r#"0.0/24", gateway = "10.2.0.1""#, r#"0.0/23", gateway = "10.2.1.1""#);
    std::fs::write(scene.path("net.toml"), wider).unwrap();
    assert!(scene.ctl("apply net.toml").status.success());
    scene.succeed("exec", "db ip neighbour flush all");
    scene.await_ping("db", "10.1.0.5");
}
