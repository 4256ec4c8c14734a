//! DHCP in both families, with a real server and real clients.

use super::{Tap, host, talk};
use crate::{Scene, text};

const NETWORK: &str = r#"
network = { bfd_interval = 0.2 }
switch = [{ name = "s1" }, { name = "s2" }]
link = [{ between = ["s1", "s2"] }]
subnet = [
    { name = "users", prefix = ["10.1.0.0/24", "fd00:1::/80"], gateway = ["10.1.0.1", "fd00:1::1"], dhcp = ["dhcp", "fd00:2::2"], dns = "dhcp" },
    { name = "servers", prefix = ["10.2.0.0/24", "fd00:2::/64"], gateway = ["10.2.0.1", "fd00:2::1"] },
    { name = "guests", prefix = ["10.3.0.0/24", "fd00:3::/64"], gateway = ["10.3.0.1", "fd00:3::1"], dhcp = "dhcp" },
]
port = [{ name = "desk", switch = "s1", subnet = "users" }, { name = "lobby", switch = "s1", subnet = "guests" }]
host = [{ name = "dhcp", switch = "s2", ip = "10.2.0.2", routes = ["fd00:2::2"] }]
module = [{ name = "acl", access = ["users and guests may connect to servers on tcp, udp/1024-65535"], otherwise = "deny" }]
"#;
/// Leases are renewed every 3 s.
const SERVER: &str = "dhcp dnsmasq --keep-in-foreground --conf-file=/dev/null --port=0 --pid-file= \
    --dhcp-authoritative --leasefile-ro --no-ping --dhcp-option=option:T1,3 \
    --dhcp-range=set:a,10.1.0.100,10.1.0.199,255.255.255.0 --dhcp-option=tag:a,3,10.1.0.1 \
    --dhcp-range=set:b,10.3.0.100,10.3.0.199,255.255.255.0 --dhcp-option=tag:b,3,10.3.0.1 \
    --dhcp-range=fd00:1::100,fd00:1::1ff,80";

#[test]
fn clients_get_leases_and_give_them_up_when_their_port_changes_subnet() {
    let Some(scene) = Scene::new(NETWORK, "dnsmasq dhclient") else { return };
    let lab = scene.report("up", "");
    let (desk, server) = (host(&lab, "desk"), host(&lab, "dhcp"));
    let (tap, _server) = (Tap::new(desk), scene.daemon(SERVER));
    scene.await_output("dhcp ss -uln", ":547");
    let _clients = [("desk", "-4"), ("desk", "-6"), ("lobby", "-4")]
        .map(|(port, family)| scene.lease(port, family));
    for (family, prefix, to) in [("-4", "10.1.0.1", "10.2.0.2"), ("-6", "fd00:1::1", "fd00:2::2")] {
        let own = scene.address("desk", family, "eth0");
        assert!(own.to_string().starts_with(prefix), "{own}");
        talk((desk, own), (server, to.parse().unwrap()));
    }
    assert!(scene.address("lobby", "-6", "eth0").to_string().starts_with("fd00:3::"));
    scene.await_output("desk cat reasons", "RENEW 10.1.0.");

    let changed = NETWORK
        .replace(r#""s1", subnet = "users""#, r#""s1", subnet = "guests""#)
        .replace("fd00:3::", "fd00:4::");
    std::fs::write(scene.path("net.toml"), changed).unwrap();
    let applied = scene.ctl("apply net.toml");
    assert!(applied.status.success(), "{}", text(&applied));
    let server_six = "fd00:2::2".parse::<std::net::Ipv6Addr>().unwrap().octets();
    tap.until(&[&[25, 3, 0, 0, 0, 0, 0, 0][..], &server_six].concat());
    scene.await_output("desk ip -4 route", "default via 10.3.0.1");
    talk((desk, scene.address("desk", "-4", "eth0")), (server, server.ip));
    scene.await_output("lobby ip -6 address show deprecated", "fd00:3::");
    scene.await_output("lobby ip route get fd00:2::2", "src fd00:4::");
}
