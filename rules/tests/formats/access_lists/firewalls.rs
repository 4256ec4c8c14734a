//! ASA and PIX.

use super::{assert_refused_at, passes, whole};
use crate::{assert_refused, read};

pub const OBJECTS: &str = "\
ASA Version 9.8(2)
banner motd * no delimiter ends this
name 10.9.0.10 payroll description the server
interface GigabitEthernet0/0
 nameif outside
 ip address 192.0.2.1 255.255.255.0
object network LAN
 subnet 10.1.0.0 255.255.255.0
object network SITE
 fqdn v4 example.com
object service TLS
 service tcp destination eq https
object-group network INNER
 network-object object LAN
 network-object 2001:db8::/32
object-group service DNS tcp-udp
 port-object eq domain
object-group service ALL
 service-object object TLS
 service-object icmp6 echo
object-group protocol TUNNELS
 protocol-object ipsec
 protocol-object pptp
object-group icmp-type ERRORS
 icmp-object unreachable
object network LAN
 nat (inside,outside) dynamic interface
access-list A extended";

#[test]
fn entries_use_names_objects_and_groups() {
    let cases: [(&str, &[&str]); 14] = [
        ("object tcp-udp-www any4 any", &["tcp,tp_dst=80", "udp,tp_dst=80"]),
        ("object icmp-echo-reply any any", &["icmp,icmp_type=0"]),
        ("ip any host payroll log 4 interval 9", &["ip,nw_dst=10.9.0.10"]),
        ("ip any interface outside log disable", &["ip,nw_dst=192.0.2.1"]),
        ("ip any any", &["ip", "ipv6"]),
        ("ip any6 any", &["ipv6"]),
        ("ip 0.0.0.0 0.0.0.0 any", &["ip"]),
        ("ip object SITE any time-range night inactive", &[]),
        ("udp any4 any eq radius", &["udp,tp_dst=1645"]),
        ("udp any4 object-group DNS any", &["udp,tp_src=53"]),
        ("udp any4 object-group INNER object-group DNS", &["udp,nw_dst=10.1.0.0/24,tp_dst=53"]),
        ("icmp any any object-group ERRORS", &["icmp,icmp_type=3"]),
        ("object-group TUNNELS any4 any4", &["ip,nw_proto=50", "ip,nw_proto=47"]),
        (
            "object-group ALL object-group INNER any",
            &[
                "tcp,nw_src=10.1.0.0/24,tp_dst=443",
                "tcp6,ipv6_src=2001:db8::/32,tp_dst=443",
                "icmp6,ipv6_src=2001:db8::/32,icmp_type=128",
            ],
        ),
    ];
    for (entry, expected) in cases {
        let expected = Vec::from_iter(expected.iter().map(|it| format!("{it} next")));
        assert_eq!(whole(&format!("{OBJECTS} permit {entry}")), expected, "{entry}");
    }
}

#[test]
fn what_a_firewall_alone_can_do_is_refused() {
    assert_refused_at(&format!("{OBJECTS} deny ip any object SITE"), 10, "domain name");
    for (entry, words) in [
        ("ip any any time-range night", "time of day"),
        ("ip user LOCAL\\ann any any", "which user"),
        ("ip any interface inside", "no fixed IPv4 address"),
        ("ip any host mail", "name ADDRESS mail"),
        ("ip 10.0.0.0 0.0.0.255 any", "not a netmask"),
        ("ip 10.0.0.1 0.0.0.0 any", "not a netmask"),
        ("ip any4 any6", "no packet"),
        ("object tcp-8080 any any", "no service object"),
        ("ip any any\naccess-list A extended deny ip any any inactive", "switch off"),
        ("tcp any any object-group NONE", "no port group"),
        ("tcp any any eq 80 443", "not supported"),
    ] {
        assert_refused(&format!("{OBJECTS} deny {entry}"), words);
    }
    assert_refused("access-list A ethertype permit bpdu", "not supported");
    assert_refused("access-list A extended deny ip any any\n network-object any4", "no group");
}

#[test]
fn any_includes_ipv6_from_release_9() {
    let entry = "access-list A extended permit ip any any";
    for (sign, expected) in
        [("ASA Version 9.1(7)", true), ("ASA Version 8.4(7)", false), ("", true)]
    {
        let text = format!("{sign}\n{entry}");
        assert_eq!(passes(&text, "A", "ipv6"), expected, "{sign}");
        assert_eq!(read(&text).unwrap().warnings().len(), usize::from(sign.is_empty()));
    }
}

#[test]
fn lines_are_inserted_and_removed() {
    let script = "\
access-list OLD extended deny ip any4 any4
clear configure access-list OLD
access-list OLD remark takes line 1
access-list OLD extended permit 2 any4 any4
access-list OLD extended permit 3 any4 any4
access-list OLD line 2 extended permit 4 any4 any4
access-list OLD line 2 extended permit 5 any4 any4
no access-list OLD extended permit 2 any4 any4
access-list OLD line 4 extended permit 7 any4 any4
access-list OLD rename NEW";
    assert_eq!(whole(script), [5, 4, 7, 3].map(|it| format!("ip,nw_proto={it} next")));
    assert!(passes(script, "NEW", "ip,nw_proto=7"));
    let routes = "access-list S standard permit 10.0.0.0 255.0.0.0";
    assert_eq!(whole(routes), ["ip,nw_dst=10.0.0.0/8 next"]);
}

pub const SHOWN: &str = "\
access-list cached ACL log flows: total 0, denied 0 (deny-flow-max 4096)
            alert-interval 300
access-list A; 3 elements; name hash: 0x1234abcd
access-list A line 1 remark two hosts
access-list A line 2 extended deny ip object-group TWO any4 0x0badf00d
  access-list A line 2 extended deny ip host 10.0.0.1 any4 (hitcnt=7) 0x00000001
  access-list A line 2 extended deny ip range 10.0.0.4 10.0.0.6 any4 (hitcnt=0) 0x00000002
access-list A line 3 extended deny ip any any inactive (hitcnt=0) (inactive) 0x00000003
access-list A line 4 extended permit ip any4 any4 log informational interval 300 (hitcnt=9) 0x04";

#[test]
fn shown_expansions_stand_in_for_groups() {
    assert_eq!(
        whole(SHOWN),
        ["ip,nw_src=10.0.0.1 drop", "ip,nw_src=10.0.0.4-10.0.0.6 drop", "ip next"]
    );
}
