//! IOS-XR, NX-OS and EOS, and how a file's dialect is told.

use detent_rules::file::{self, Dialect, Options};
use text::Source;

use super::{assert_refused_at, passes, whole};
use crate::{assert_refused, read, rules};

pub const XR: &str = "\
hostname r1
object-group network ipv4 SERVERS
 10.9.0.0/24
object-group port REMOTE
 range 22 telnet
ipv4 access-list EDGE
 10 remark no logins
 20 permit tcp any any counter logins
 30 permit ipv4 any any (12 hw matches)
!
ipv6 access-list EDGE
 10 permit icmpv6 any fe80::/10 capture
!
ipv4 access-list EDGE 20 deny tcp any net-group SERVERS port-group REMOTE icmp-off";

#[test]
fn both_families_of_a_name_are_one_list() {
    let expected = [
        "tcp,nw_dst=10.9.0.0/24,tp_dst=22-23 drop",
        "ip next",
        "icmp6,ipv6_dst=fe80::/10 next",
        "icmp6,icmp_type=135-136 next",
    ];
    assert_eq!(whole(XR), expected);
    assert_eq!(whole(&format!("{XR}\nno ipv6 access-list EDGE")), expected[..2]);
    assert_eq!(whole("ipv4 access-list A\n deny 10.0.0.0 0.0.0.3"), ["ip,nw_src=10.0.0.0/30 drop"]);
    assert_eq!(whole("ipv6 access-list A deny any ::/1")[0], "ipv6,ipv6_dst=::/1 drop");
    let routed = "ipv4 access-list A\n permit ipv4 any any nexthop1 ipv4 10.0.0.1";
    assert_refused(routed, "only permit or deny");
}

#[test]
fn nx_os_is_read_as_shown_and_as_configured() {
    let shown = "\
IP access list WEB
        statistics per-entry
        10 permit tcp 10.1.0.0/24 10.9.0.10/32 eq 443 [match=12]
        20 deny ip any any [match=0]";
    let configured = "\
feature lacp
object-group ip address CLIENTS
  10 10.1.0.0 0.0.0.255
  20 host 10.0.0.1
  no 20
object-group ip port TLS
  10 eq 443
ip access-list WEB
  remark takes number 10
  deny ip any any
resequence ip access-list WEB 1 2
ip access-list WEB
  2 permit tcp addrgroup CLIENTS host 10.9.0.10 portgroup TLS";
    let expected = ["tcp,nw_src=10.1.0.0/24,nw_dst=10.9.0.10,tp_dst=443 next", "ip drop"];
    assert_eq!(whole(shown), expected);
    assert_eq!(whole(configured), expected);
    assert_refused("ip access-list A\n fragments permit-all", "list-wide");
    assert_refused("ip access-list A\n permit ip any any packet-length lt 99", "cannot test");
}

#[test]
fn eos_has_its_own_banners_names_and_counters() {
    let text = "\
banner login
access-list 1 permit any
EOF
IP Access List PEERS [readonly]
        counters per-entry
        10 permit tcp any any eq mlag ttl eq 255 [match 3 packets, 0:00:04 ago]
        Total rules configured: 1";
    assert_eq!(whole(text), ["tcp,tp_dst=4432,nw_ttl=255 next"]);
    let strict = "ip access-list A\n no fragment-rules\n permit udp any any eq domain";
    assert!(!passes(strict, "A", "udp,ip_frag=later"));
    assert_refused("ip access-list A\n permit ip any any tracked", "connection state");
}

#[test]
fn routers_want_any_flag_and_switches_all() {
    let entry = "permit tcp any any syn ack";
    let syn = |heading| passes(&format!("{heading} A\n {entry}"), "A", "tcp,tcp_flags=2");
    let headings = ["ip access-list extended", "ipv4 access-list", "ip access-list"];
    assert_eq!(headings.map(syn), [true, true, false]);
    assert_refused(&format!("ipv6 access-list A\n {entry}"), "--dialect nx-os");
}

#[test]
fn ipv6_lists_end_in_their_system_s_implicit_entries() {
    for (sign, solicits_routers, solicits_neighbours) in [
        ("version 15.2", false, true),
        ("!! IOS XR Configuration 7.3.2", false, true),
        ("version 8.4(2)", true, true),
        ("version 9.3(5) Bios:version", false, false),
    ] {
        let text = format!("{sign}\nipv6 access-list A\n permit udp any any");
        let passed = [133, 135].map(|kind| passes(&text, "A", &format!("icmp6,icmp_type={kind}")));
        assert_eq!(passed, [solicits_routers, solicits_neighbours], "{sign}");
    }
    assert_eq!(rules("ipv6 access-list A\n deny ipv6 any any", None), ["ipv6 drop"]);
}

#[test]
fn a_mask_is_never_guessed() {
    let entry = "access-list 101 permit ip 10.1.0.0 255.255.255.0 any";
    let (subnet, holes) = (["ip,nw_src=10.1.0.0/24 next"], ["ip,nw_src=0.0.0.0/0.0.0.255 next"]);
    for sign in [
        "PIX Version 6.3(5)",
        "ASA Version 8.2(1)",
        "access-group 101 in interface outside",
        "nameif ethernet0 outside security0",
        "! dialect: pix",
    ] {
        assert_eq!(rules(&format!("{sign}\n{entry}"), None), subnet, "{sign}");
    }
    let router = format!("version 12.4\n{entry}");
    assert_eq!(rules(&router, None), holes);
    assert!(read(&router).unwrap().warnings()[0].to_string().contains("write 0.0.0.255"));
    let chosen = file::read_as(&Source::new("", router), Options::default(), Some(Dialect::Pix));
    assert_eq!(
        chosen.unwrap().list(None).unwrap().rules[0].pattern.to_string() + " next",
        subnet[0]
    );

    for before in [
        "hostname a",
        "version 12.4\nnameif outside",
        "access-list 101 deny ip 1.0.0.0 0.0.0.3 any",
    ] {
        assert_refused(&format!("{before}\n{entry}"), "--dialect pix");
    }
    for unsure in
        ["ip 10.0.0.1 255.255.255.255 any", "ip 0.0.0.0 0.0.0.0 any", "udp any any eq radius"]
    {
        assert_refused(&format!("access-list 101 permit {unsure}"), "--dialect pix");
    }
    assert_refused(
        "access-list 101 deny ip any any\nno access-list 101 deny ip any any",
        "--dialect",
    );
    let plain = "access-list 101 permit ip 0.0.0.0 255.255.255.255 10.0.0.1 0.0.0.0";
    assert_eq!(rules(plain, None), ["ip,nw_dst=10.0.0.1 next"]);
    assert_refused_at(&format!("! dialect: junos\n{entry}"), 1, "ios-xr");
}

#[test]
fn lists_for_other_than_ip_are_refused_and_spoil_no_other() {
    let text = "\
ip prefix-list P
  seq 5 permit 10.0.0.0/8
  permit 10.0.0.0/8
ip as-path access-list 1 permit .*
mac access-list M
  10 deny any any
ip access-list A
  10 permit ip any any";
    let file = read(text).unwrap();
    assert_eq!(Vec::from_iter(file.list_names()), ["M", "A"]);
    assert_eq!(file.list(Some("M")).unwrap_err().span().unwrap().line(), 5);
    assert_eq!(rules(text, Some("A")), ["ip next"]);
}
