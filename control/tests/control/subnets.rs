//! Subnets and ports in network files.

use std::net::IpAddr;

use crate::sample::{assert_located, damaged, parse};

const NETWORK: &str = "switch = [{ name = 's1' }]
[[subnet]]
name = 'users'
prefix = ['10.1.0.0/24', '2001:db8:1::/64']
gateway = ['10.1.0.1', '2001:db8:1::1']
vlan = 10
[[port]]
name = 'desk'
switch = 's1'
subnet = 'users'
[[host]]
name = 'server'
switch = 's1'
ip = '10.1.0.2'
routes = ['2001:db8:1::2', '192.0.2.0/24']
";
const GATEWAY: &str = "[[subnet]]\nname = 'b'\ngateway = '10.2.0.1'\n";
const PREFIX: &str = "[[subnet]]\nname = 'b'\nprefix = '10.2.0.0/24'\n";
const FOUR: &str = "[[subnet]]\nname = 'b'\nprefix = '10.2.0.0/24'\ngateway = '10.2.0.1'\n";
const SIX: &str = "[[subnet]]\nname = 'b'\nprefix = 'fd00::/64'\ngateway = 'fd00::1'\n";
const PORT: &str = "[[port]]\nname = 'p'\nswitch = 's1'\n";
const HOST: &str = "[[host]]\nname = 'h'\nswitch = 's1'\n";

/// Each is a table's beginning, the last line with the mistake, and words of its error.
const MISTAKES: &[(&str, &str, &str)] = &[
    (GATEWAY, "prefix = '10.2.0.0'", "no prefix"),
    (GATEWAY, "prefix = '10.2.0.0/33'", "no prefix"),
    (GATEWAY, "prefix = '10.2.0.1/24'", "\"10.2.0.0/24\""),
    (GATEWAY, "prefix = '10.2.0.1/32'", "for no host"),
    (GATEWAY, "prefix = '0.0.0.0/0'", "not routed"),
    (GATEWAY, "prefix = 'fe80::/64'", "not routed"),
    (GATEWAY, "prefix = '10.0.0.0/8'", "overlaps a prefix of `users`"),
    (GATEWAY, "prefix = ['10.2.0.0/24', '10.2.0.0/25']", "overlaps another"),
    (GATEWAY, "prefix = []", "1 to 8 prefixes"),
    (GATEWAY, "prefix = 24", "double quotes"),
    (PREFIX, "gateway = '10.2.0.1/24'", "\"10.2.0.1\""),
    (PREFIX, "gateway = '10.3.0.1'", "outside the subnet"),
    (PREFIX, "gateway = '10.2.0.255'", "no address for a host"),
    (PREFIX, "gateway = ['10.2.0.1', '10.2.0.2']", "more than one gateway"),
    (PREFIX, "gateway = []", "10.2.0.0/24 has no gateway"),
    (FOUR, "vlan = 4095", "1 to 4094"),
    (FOUR, "vlan = 10", "`users` has this VLAN"),
    (FOUR, "dhcp = 'sever'", "did you mean `server`"),
    (FOUR, "dhcp = 'desk'", "is a port"),
    (FOUR, "dhcp = '10.1.0.0/24'", "no IP address"),
    (FOUR, "dhcp = '10.1.0.256'", "no IP address"),
    (FOUR, "dhcp = '255.255.255.255'", "not routed"),
    (FOUR, "dhcp = '10.1.0.1'", "is a gateway"),
    (FOUR, "dhcp = '10.1.0.255'", "no address for a host"),
    (FOUR, "dhcp = '10.9.0.2'", "in no subnet"),
    (FOUR, "dhcp = ['server', '10.1.0.2']", "twice"),
    (FOUR, "dhcp = ['1', '2', '3', '4', '5']", "at most 4"),
    (FOUR, "dhcp = '2001:db8:1::2'", "no such prefix"),
    (FOUR, "dns = '2001:db8:1::2'", "no such prefix"),
    (FOUR, "dns = '10.1.0.2'", "the DHCP server gives"),
    (SIX, "dhcp = '10.1.0.2'", "no such prefix"),
    (SIX, "dns = '2001:db8:9::53'", "in no subnet"),
    (PORT, "subnet = 'user'", "did you mean `users`"),
    (PORT, "trunk = ['users', 'users']", "twice"),
    (PORT, "trunk = 'users'", "expected a sequence"),
    (PORT, "subnet = 'users'\nmax_hosts = 0", "1 to 65536"),
    (PORT, "subnet = 'users'\nvlan = 10", "unknown field `vlan`"),
    ("[[port]]\nswitch = 's1'\n", "name = 'p'", "in no subnet"),
    ("[[port]]\nswitch = 's1'\nsubnet = 'users'\n", "name = 'users'", "used twice"),
    (FOUR, "[[port]]\nname = 'p'\nswitch = 's1'\ntrunk = ['b']", "no tag"),
    (HOST, "ip = '10.1.0.1'", "the gateway of `users`"),
    (HOST, "ip = '10.1.0.0'", "no address for a host"),
    (HOST, "ip = '10.1.0.3'\nroutes = ['10.1.0.0/24']", "the prefix of `users`"),
    ("[[module]]\nname = 'm'\n", "access = ['desk may reach users']", "is a port"),
];

#[test]
fn every_mistake_gets_its_line_and_a_fix() {
    for (table, mistake, words) in MISTAKES {
        let text = format!("{NETWORK}{table}{mistake}");
        let error = parse(&text, &[]).expect_err(mistake);
        assert_located(&error, &format!("net.toml:{}", text.lines().count()), words);
    }
}

#[test]
fn what_may_be_a_mistake_gets_a_warning() {
    let wide = "[[port]]\nname = 'p'\nswitch = 's1'\nsubnet = 'b'\n[[subnet]]\nname = 'b'\ngateway = 'fd00::1'\n";
    for (table, line, words) in [
        (HOST, "ip = '10.1.0.3/16'", Some("a /24")),
        (HOST, "ip = '10.1.0.3/24'", None),
        (HOST, "ip = '10.1.1.3'", Some("in no subnet")),
        (HOST, "ip = '198.51.100.3'", None),
        (wide, "prefix = 'fd00::/56'", Some("cannot make up")),
        (wide, "prefix = 'fd00::/56'\ndhcp = 'server'", None),
        (wide, "prefix = 'fd00::/127'", None),
    ] {
        let text = format!("{NETWORK}{table}{line}");
        let warnings = parse(&text, &[]).unwrap().warnings;
        assert_eq!(warnings.len(), usize::from(words.is_some()), "{line}");
        let place = format!("net.toml:{}", text.lines().count());
        words.into_iter().for_each(|words| assert_located(&warnings[0], &place, words));
    }
}

#[test]
fn a_server_s_name_stands_for_its_address_of_the_right_family() {
    let text = format!("{NETWORK}{SIX}dhcp = 'server'\ndns = 'server'");
    let (network, own) = (parse(&text, &[]).unwrap(), "2001:db8:1::2".parse().unwrap());
    assert_eq!(network.subnets[1].dhcp, [IpAddr::V6(own)]);
    assert_eq!(network.subnets[1].dns, [own]);
}

#[test]
fn a_damaged_campus_loads_or_gets_a_located_error() {
    for text in damaged(&format!("{NETWORK}{SIX}dhcp = 'server'\ndns = ['2001:db8:1::9']")) {
        if let Err(error) = parse(&text, &[]) {
            assert!(error.span().is_some() && !error.fixes().is_empty(), "{error}");
        }
    }
}
