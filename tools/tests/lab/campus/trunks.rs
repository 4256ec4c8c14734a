//! Hosts that tag their frames.

use std::net::IpAddr;

use super::{Tap, host, socket, talk};
use crate::{PATIENCE, Scene, eventually};

const NETWORK: &str = r#"
network = { bfd_interval = 0.2 }
switch = [{ name = "s1" }, { name = "s2" }]
link = [{ between = ["s1", "s2"] }]
subnet = [
    { name = "users", prefix = ["10.1.0.0/24", "fd00:1::/64"], gateway = ["10.1.0.1", "fd00:1::1"], vlan = 10 },
    { name = "servers", prefix = ["10.2.0.0/24", "fd00:2::/64"], gateway = ["10.2.0.1", "fd00:2::1"], vlan = 20 },
    { name = "guests", prefix = ["10.3.0.0/24", "fd00:3::/64"], gateway = ["10.3.0.1", "fd00:3::1"], vlan = 30 },
]
port = [
    { name = "desk", switch = "s1", subnet = "users" },
    { name = "rack", switch = "s2", subnet = "servers" },
    { name = "wifi", switch = "s2", trunk = ["users", "guests"] },
    { name = "annex", switch = "s1", trunk = ["guests"] },
]
"#;
/// Each host's port, its interface, and the number of its subnet.
const HOSTS: [(&str, &str, u8); 4] =
    [("desk", "eth0", 1), ("rack", "eth0", 2), ("wifi", "vlan10", 1), ("annex", "vlan30", 3)];

#[test]
fn trunks_carry_their_subnets_and_floods_stay_in_theirs() {
    let Some(scene) = Scene::new(NETWORK, "python3") else { return };
    std::fs::write(scene.path("vlan.py"), include_str!("vlan.py")).unwrap();
    let lab = scene.report("up", "");
    let _devices = [("wifi", 10), ("annex", 30), ("annex", 10)].map(|(port, id)| {
        let device = scene.daemon(&format!("{port} python3 vlan.py {id}"));
        scene.await_output(&format!("{port} ip link show up"), &format!("vlan{id}"));
        device
    });
    let hosts = std::array::from_fn::<_, 4, _>(|nth| {
        let ((port, device, subnet), last) = (HOSTS[nth], nth + 5);
        scene.succeed(
            "exec",
            &format!("{port} ip address add 10.{subnet}.0.{last}/24 dev {device}"),
        );
        scene.succeed("exec", &format!("{port} ip route add default via 10.{subnet}.0.1"));
        let own = IpAddr::from([10, subnet, 0, last as u8]);
        (host(&lab, port), [own, scene.address(port, "-6", device)])
    });

    for family in 0..2 {
        let [desk, rack, wifi, annex] = hosts.map(|(host, own)| (host, own[family]));
        for (from, to) in [(desk, wifi), (wifi, rack), (rack, wifi), (wifi, annex)] {
            talk(from, to);
        }
    }
    scene.ping("wifi", "-s 4000 10.3.0.8");

    // What a host gets from the sender comes in order, so the unicast shows that no flood is to come.
    let floods = [
        (0, "10.1.0.255", vec![2]),
        (0, "255.255.255.255", vec![2]),
        (2, "10.1.0.255", vec![0]),
        (3, "255.255.255.255", vec![2]),
    ];
    for (from, address, expected) in floods {
        let taps = hosts.map(|it| Tap::new(it.0));
        let sender = socket(hosts[from].0, hosts[from].1[0], PATIENCE);
        sender.set_broadcast(true).unwrap();
        sender.send_to(b"a flood", (address, 9)).unwrap();
        let has_flood = |&to: &usize| {
            sender.send_to(b"the end", (hosts[to].1[0], 9)).unwrap();
            taps[to].until(b"the end").iter().any(|frame| frame.ends_with(b"a flood"))
        };
        let others = (0..hosts.len()).filter(|&to| to != from);
        assert_eq!(Vec::from_iter(others.filter(has_flood)), expected, "{address} from {from}");
    }

    scene.succeed("exec", "annex ip address add 10.1.0.9/24 dev vlan10");
    assert!(!scene.run("exec", "annex ping -c 1 -W 0.3 10.1.0.1").status.success());
    eventually("the tag is refused", || {
        lab.switches[0].read("drop_reasons").unwrap().contains("VLAN not on the port")
    });
}
