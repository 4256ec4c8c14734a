//! Linux hosts talk with no set-up, and only as the policy allows.

use std::net::{TcpListener, TcpStream, UdpSocket};
use std::process::{Command, Stdio};
use std::time::Duration;

use crate::{DIAMOND, PATIENCE, Scene, copy, count, eventually, text};

/// A cycle, with hosts in several subnets and of both families.
const RING: &str = r#"
switch = [{ name = "s1" }, { name = "s2", authority = true }, { name = "s3" }]
link = [{ between = ["s1", "s2"] }, { between = ["s2", "s3"] }, { between = ["s3", "s1"] }]
host = [
    { name = "h1", switch = "s1", ip = "192.0.2.1" },
    { name = "near", switch = "s1", ip = "192.0.2.2" },
    { name = "far", switch = "s3", ip = "198.51.100.1", routes = ["203.0.113.0/24"] },
    { name = "six", switch = "s1", ip = "2001:db8:1::1" },
    { name = "other-six", switch = "s3", ip = "2001:db8:2::1" },
]
[[module]]
name = "acl"
access = ["h1 may not reach far on udp/7", "any may reach any"]
otherwise = "deny"
"#;

#[test]
fn the_diamond_carries_the_first_ping_and_full_size_tcp_in_geneve_but_no_telnet() {
    let Some(scene) = Scene::new(DIAMOND, "tcpdump tshark") else { return };
    let status = scene.report("up", "");
    let ([h1, h2], s1) = ([&status.hosts[0], &status.hosts[1]], &status.switches[0]);
    let roles: Vec<_> = status.switches.iter().map(|it| (it.name.as_str(), it.authority)).collect();
    assert_eq!(roles, [("s1", false), ("a1", true), ("a2", true), ("s2", false)]);
    scene.ping("h1", "192.0.2.2");
    scene.ping("h2", "-M do -s 1472 192.0.2.1");
    scene.ping("h1", "-s 5000 192.0.2.2");
    assert!(!scene.run("exec", "h1 ip route get 198.51.100.1").status.success());

    let words =
        "s1 timeout 60 tcpdump -Z root -i any -c 20 -w wire.pcap udp port 6081 and greater 1500";
    let log = std::fs::File::create(scene.path("log")).unwrap();
    let mut capture =
        scene.command("exec", words).stderr(log).stdout(Stdio::null()).spawn().unwrap();
    let said = || std::fs::read_to_string(scene.path("log")).unwrap();
    eventually("tcpdump listens", || said().contains("listening"));
    copy(h1, h2, 80);
    assert!(capture.wait().unwrap().success(), "{}", said());
    let fields = "-n -T fields -e frame.protocols -e geneve.option.class -e ip.len -r".split(' ');
    let decoded =
        Command::new("tshark").args(fields).arg(scene.path("wire.pcap")).output().unwrap();
    let decoded = String::from_utf8(decoded.stdout).unwrap();
    let is_tunnel =
        |line: &&str| line.contains("udp:geneve:eth:ethertype:ip:tcp") && line.contains("ff00");
    assert_eq!(decoded.lines().filter(is_tunnel).count(), 20, "{decoded}");
    assert!(decoded.contains("1562,1500"), "{decoded}");
    assert!(count(s1, "tcam.cache_hits") > 0);

    let _listener = h2.netns.enter(|| TcpListener::bind((h2.ip, 23))).unwrap();
    let telnet = || TcpStream::connect_timeout(&(h2.ip, 23).into(), Duration::from_millis(300));
    assert!(h1.netns.enter(telnet).is_err());
    eventually("a rule has dropped it", || {
        status
            .switches
            .iter()
            .any(|switch| switch.read("drop_reasons").unwrap().contains("drop rule"))
    });
    copy(h2, h1, 23);
}

#[test]
fn subnets_ipv6_and_broadcast_work_under_the_policy_in_both_forms_of_tunnel() {
    for settings in ["mtu = 1400", "mtu = 1400, tunnel = \"vlan\""] {
        let Some(scene) = Scene::new(&format!("network = {{ {settings} }}\n{RING}"), "") else {
            return;
        };
        let status = scene.report("up", "");
        let hosts = &status.hosts;
        scene.ping("h1", "198.51.100.1");
        scene.ping("six", "2001:db8:2::1");
        copy(&hosts[3], &hosts[4], 80);

        // The denied broadcast goes first, and a second copy of any would come before the last.
        let listen = |host: usize, port: u16| {
            let socket = hosts[host].netns.enter(|| UdpSocket::bind(("0.0.0.0", port))).unwrap();
            socket.set_read_timeout(Some(PATIENCE)).unwrap();
            socket
        };
        let (denied, listeners) = (listen(2, 7), [listen(1, 9), listen(2, 9)]);
        let sender = hosts[0].netns.enter(|| UdpSocket::bind((hosts[0].ip, 0))).unwrap();
        sender.set_broadcast(true).unwrap();
        sender.send_to(b"no", ("255.255.255.255", 7)).unwrap();
        for number in 0..5 {
            sender.send_to(&[number], ("255.255.255.255", 9)).unwrap();
            for listener in &listeners {
                let mut payload = [0; 2];
                assert_eq!((listener.recv(&mut payload).unwrap(), payload[0]), (1, number));
            }
        }
        denied.set_nonblocking(true).unwrap();
        assert!(denied.recv(&mut [0; 2]).is_err());

        for (host, to) in [("h1", "198.51.100.1"), ("six", "2001:db8:2::1")] {
            scene.succeed("exec", &format!("{host} ip link set eth0 mtu 1500"));
            let said =
                text(&scene.run("exec", &format!("{host} ping -c 1 -W 20 -M do -s 1440 {to}")));
            assert!(said.replace(' ', "").contains("mtu=1400"), "{said}");
        }
        let drops = status.switches[0].read("drop_reasons").unwrap();
        let line = drops.lines().find(|line| line.contains("too big")).expect(&drops);
        assert!(line.split_whitespace().any(|word| word == "2"), "{drops}");
    }
}

#[test]
fn hosts_talk_under_a_policy_that_forgets_arp_but_not_under_one_that_denies_it() {
    let network = r#"
        switch = [{ name = "s1" }]
        host = [{ name = "h1", switch = "s1", ip = "192.0.2.1" }, { name = "h2", switch = "s1", ip = "192.0.2.2" }]
        module = [{ name = "acl", rules = "acl.flows" }]"#;
    let Some(scene) = Scene::new(network, "") else { return };
    std::fs::write(scene.path("acl.flows"), "icmp,actions=next").unwrap();
    assert!(text(&scene.run("up", "")).contains("no rule passes ARP"));
    scene.ping("h1", "192.0.2.2");
    scene.succeed("down", "");
    std::fs::write(scene.path("acl.flows"), "icmp,actions=next\narp,actions=drop").unwrap();
    scene.succeed("up", "");
    assert!(!scene.run("exec", "h1 ping -c 1 -W 0.3 192.0.2.2").status.success());
}
