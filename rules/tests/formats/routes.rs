use detent_rules::file::parse_match;

use crate::{assert_refused, read, rules};

pub const CEF: &str = "\
edge#show ip cef
Prefix               Next Hop             Interface
0.0.0.0/0            192.0.2.1            Vlan2
10.0.0.0/8           attached             Null0
10.1.0.0/16          192.0.2.2            Vlan2
                     192.0.2.3            Vlan3
10.1.2.0/24          attached             Vlan7
10.1.2.1/32          receive
224.0.0.0/4          drop";

/// Every type of route, as `ip route` and `ip -6 route` print them.
pub const LINUX: &str = "\
me@r1:~$ ip route show table all
default via 192.0.2.1 dev d0 metric 5 realm 3 mtu lock 1400 features ecn rto_min lock 100ms 
10.1.0.0/16 
\tnexthop via 192.0.3.1 dev d1 weight 1 dead onlink linkdown 
\tnexthop via 192.0.2.7 dev d0 weight 2 
10.2.0.0/16 via inet6 fe80::1 dev d0 
blackhole 10.3.0.0/16 
unreachable 10.4.0.0/16 
prohibit 10.5.0.0/16 
throw 10.6.0.0/16 
10.7.0.0/16 tos AF11 via 192.0.2.8 dev d0 metric 9 
unicast 10.7.0.0/16 nhid 1 via 192.0.2.9 dev d0 proto boot scope global 
10.8.0.0/16 via 192.0.3.1 dev d1 dead linkdown 
anycast 10.9.0.1 dev d0 scope link 
127.0.0.9 dev d0 
multicast 224.0.0.0/4 dev d0 scope link 
local 127.0.0.0/8 dev lo table local proto kernel scope host src 127.0.0.1 
broadcast 192.0.2.255 dev d0 table local proto kernel scope link src 192.0.2.2 
blackhole 2001:db8:3::/48 dev lo metric 1024 pref medium
2001:db8:7::/48 from 2001:db8:8::/48 via FE80:0::2 dev d0 metric 1024 pref medium
default via 2001:db8::1 dev d0 metric 1024 pref medium
default dev ppp0 metric 1024 expires 99sec pref high";

fn next_hop(table: &str, packet: &str) -> String {
    let module = read(table).unwrap().list(None).unwrap();
    let winner = module.scan(&parse_match(packet).unwrap().least_key()).unwrap();
    module.rules[winner].action.to_string()
}

#[test]
fn the_longest_prefix_wins() {
    let hop = |address| next_hop(CEF, &format!("nw_dst={address}"));
    assert_eq!(
        ["8.0.0.1", "10.9.0.1", "10.1.9.1", "10.1.2.9", "10.1.2.1", "224.0.0.1"].map(hop),
        [
            "forward:192.0.2.1",
            "drop",
            "forward:192.0.2.2",
            "forward:Vlan7",
            "forward:receive",
            "drop"
        ]
    );
}

#[test]
fn a_further_next_hop_is_no_rule_but_a_warning() {
    assert_eq!(rules(CEF, None).len(), 6);
    assert_eq!(read(CEF).unwrap().warnings()[0].span().unwrap().line(), 5);
}

#[test]
fn linux_tables_prefer_low_metrics() {
    let table = "default via 192.0.2.1 dev wlan0 metric 600\ndefault via 192.0.2.9 dev eth0 metric 100\n\
                 10.0.0.0/8 dev eth1 proto kernel metric 900\nblackhole 10.9.0.0/16";
    let hop = |address| next_hop(table, &format!("nw_dst={address}"));
    assert_eq!(
        ["8.0.0.1", "10.0.0.1", "10.9.0.1"].map(hop),
        ["forward:192.0.2.9", "forward:eth1", "drop"]
    );
}

#[test]
fn every_type_of_route_is_read() {
    for (packet, expected) in [
        ("nw_dst=8.0.0.1", "forward:192.0.2.1"),
        ("nw_dst=10.1.0.1", "forward:192.0.2.7"),
        ("nw_dst=10.2.0.1", "forward:fe80::1%d0"),
        ("nw_dst=10.3.0.1", "drop"),
        ("nw_dst=10.4.0.1", "drop"),
        ("nw_dst=10.5.0.1", "drop"),
        ("nw_dst=10.6.0.1", "drop"),
        ("nw_dst=10.7.0.1,dscp=10", "forward:192.0.2.8"),
        ("nw_dst=10.7.0.1", "forward:192.0.2.9"),
        ("nw_dst=10.8.0.1", "forward:192.0.2.1"),
        ("nw_dst=10.9.0.1", "forward:receive"),
        ("nw_dst=127.0.0.9", "forward:receive"),
        ("nw_dst=192.0.2.255", "forward:receive"),
        ("nw_dst=224.0.0.1", "forward:d0"),
        ("ipv6_dst=2001:db8:3::1", "drop"),
        ("ipv6_dst=2001:db8:7::1,ipv6_src=2001:db8:8::1", "forward:fe80::2%d0"),
        ("ipv6_dst=2001:db8:7::1", "forward:ppp0"),
    ] {
        assert_eq!(next_hop(LINUX, packet), expected, "{packet}");
    }
    assert_eq!(rules("default via inet6 fe80::1 dev d0", None), ["ip forward:fe80::1%d0"]);
    assert_eq!(rules("10.0.0.0/8 cache", None), ["ip,nw_dst=10.0.0.0/8 forward:cache"]);
}

#[test]
fn prompts_are_no_routes_and_tables_stay_apart() {
    let text = "r1>show ip cef\nPrefix Next Hop Interface\n0.0.0.0/0 no route\nr1#show ipv6 cef vrf red\n\
                ::/0\n  nexthop FE80::1 Gi0/1\n2001:DB8::/64\n  attached to Gi0/1\nr1#";
    assert_eq!(rules(text, Some("main")), ["ip drop"]);
    let red = ["ipv6 forward:fe80::1%Gi0/1", "ipv6,ipv6_dst=2001:db8::/64 forward:Gi0/1"];
    assert_eq!(rules(text, Some("red")), red);
    assert!(read(text).unwrap().list(None).is_err());
    assert_eq!(rules("default dev a\ndefault dev b table 7", Some("7")), ["ip forward:b"]);
    assert_refused("r1#show ip cef\n10.0.0.0/8 h1\nr2#show ip cef", "second router");
}

#[test]
fn next_hops_are_equal_only_if_they_are_the_same_neighbours() {
    let are_equal = |hops: [&str; 2]| {
        let [mut old, mut new] = hops.map(|it| read(&format!("10.0.0.0/8 {it}")).unwrap());
        old.tell_next_hops_apart(&mut new).unwrap();
        old.list(None).unwrap().rules[0].action == new.list(None).unwrap().rules[0].action
    };
    let both = "\n nexthop via 192.0.2.1 dev a weight 1\n nexthop via 192.0.2.2 dev a weight 1";
    for different in [
        ["via inet6 fe80::2 dev a", "via inet6 fe80::3 dev a"],
        ["via inet6 fe80::2 dev a", "via inet6 fe80::2 dev b"],
        ["via 169.254.0.1 dev a onlink", "via 169.254.0.1 dev b onlink"],
        ["192.0.2.1 Vlan1", "192.0.2.1 Vlan2"],
        ["dev a", "dev b"],
        [both, "via 192.0.2.1 dev a"],
        [both, &both.replace("2.2", "2.3")],
        [both, &both.replacen("weight 1", "weight 2", 1)],
    ] {
        assert!(!are_equal(different), "{different:?}");
    }
    for same in [
        ["via 192.0.2.1 dev a proto bgp metric 20", "192.0.2.1 Vlan1"],
        ["via inet6 fe80::2 dev a", "FE80:0::2%a"],
        [both, "\\ nexthop via 192.0.2.2 dev a weight 3 \\ nexthop via 192.0.2.1 dev a weight 3"],
    ] {
        assert!(are_equal(same), "{same:?}");
    }
}

#[test]
fn no_word_of_a_route_is_passed_over() {
    assert_refused("10.0.0.0/8 encap mpls 100 via 192.0.2.1 dev a", "`encap`");
    assert_refused("10.0.0.0/8 via 192.0.2.1 metirc 5", "`metirc`");
    assert_refused("10.0.0.0/8 via 192.0.2.1 metric high", "not a number");
    assert_refused("10.0.0.0/8 192.0.2.1 192.0.2.2", "`192.0.2.2`");
    assert_refused("10.0.0.0/8 nhid 5 proto bgp", "no next hop");
    assert_refused("10.0.0.0/8 h1\n::1/128 h1\ndefault dev a", "either version");
}

#[test]
fn bad_routes_are_located() {
    assert_refused("10.0.0.0/8 h1\n10.1.0.0/16", "no next hop");
    assert_refused("10.0.0.0/8 h1\n10.1.0.0/16 192.0.2", "no next hop");
    assert_refused("10.0.0.0/8 h1\n10.1.0.0/16 .0.2.1", "no next hop");
    assert_refused("10.0.0.0/8 h1\n10.1.0.0/16 h2,h3", "no next hop");
    assert_refused("10.0.0.0/8 h1\n10.1.0.0/40 h2", "prefix length");
}
