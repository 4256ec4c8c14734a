use detent_rules::{ModuleId, RuleId};

use crate::{assert_refused, read, rules};

pub const CONFIGURATION: &str = "\
hostname edge
banner motd ^C
access-list 7 permit any
^C
interface Vlan2
 ip access-group 101 in
access-list 7 remark offices
access-list 7 deny   10.0.0.1
access-list 7 permit 10.1.0.9 0.0.255.0 log
access-list 101 permit tcp any eq www host 10.0.0.1 established
access-list 101 deny udp any any neq domain
access-list 700 permit 0000.0c00.0000 0000.00ff.ffff
ip access-list extended EDGE
 20 permit icmp any any port-unreachable
 remark a comment
 10 deny ip any any fragments
 permit 47 any 10.0.0.0 0.255.255.255 precedence critical
route-map out permit 10
 match ip address 7
ipv6 access-list SIX
 permit tcp 2001:db8::/32 any range 20 telnet sequence 5
end";

#[test]
fn lists_are_found_within_a_configuration() {
    let list = |name| rules(CONFIGURATION, Some(name));
    assert_eq!(list("7"), ["ip,nw_src=10.0.0.1 drop", "ip,nw_src=10.1.0.9/255.255.0.255 next"]);
    let edge = [
        "ip,ip_frag=later drop",
        "icmp,ip_frag=not_later,icmp_type=3,icmp_code=3 next",
        "ip,nw_dst=10.0.0.0/8,nw_proto=47,ip_dscp=40-47 next",
    ];
    assert_eq!(list("EDGE"), edge);
    assert_eq!(list("SIX"), ["tcp6,ipv6_src=2001:db8::/32,ip_frag=not_later,tp_dst=20-23 next"]);
}

#[test]
fn an_entry_of_several_boxes_has_one_position() {
    let expected = [
        "tcp,nw_dst=10.0.0.1,ip_frag=not_later,tp_src=80,tcp_flags=0x10/0x10 next",
        "tcp,nw_dst=10.0.0.1,ip_frag=not_later,tp_src=80,tcp_flags=0x4/0x14 next",
        "udp,ip_frag=not_later,tp_dst=0-52 drop",
        "udp,ip_frag=not_later,tp_dst=54-65535 drop",
    ];
    assert_eq!(rules(CONFIGURATION, Some("101")), expected);
    let (_, positions) = read(CONFIGURATION).unwrap().select(Some("101")).unwrap();
    let position = |index| positions.of(RuleId { module: ModuleId(0), index });
    assert_eq!([0, 1, 2, 3].map(position), [1, 1, 2, 2]);
}

#[test]
fn a_list_must_be_chosen_and_only_a_bad_one_is_refused() {
    let file = read(CONFIGURATION).unwrap();
    let error = |name| file.list(name).unwrap_err().to_string();
    assert!(error(None).contains("7, 101, 700, EDGE, SIX"));
    assert!(error(Some("edge")).contains("did you mean `EDGE`"));
    assert!(error(Some("700")).contains("test:12"));
}

#[test]
fn the_output_of_show_and_deletions_are_read() {
    let shown =
        "Standard IP access list 1\n  10 permit 10.0.0.0, wildcard bits 0.0.0.255 (3 matches)";
    assert_eq!(rules(shown, None), ["ip,nw_src=10.0.0.0/24 next"]);
    let script = "access-list 1 deny any\nno access-list 1\naccess-list 1 permit any";
    assert_eq!(rules(script, None), ["ip next"]);
}

#[test]
fn what_cannot_be_honoured_is_refused_by_line() {
    for (entry, words) in [
        ("permit tcp any any eq wwww", "did you mean `www`"),
        ("permit ip any any time-range night", "`time-range` is not supported"),
        ("permit ip object-group servers any", "`object-group` is not supported"),
        ("permit ip any any eq 80", "`eq` is not supported"),
        ("permit udp any any established", "`established` is not supported"),
        ("permit ip 10.0.0.0 any", "no wildcard mask"),
        ("permit tcp any any gt 65535", "no packet"),
        ("permit tcp any", "ends too early"),
        ("premit ip any any", "did you mean `permit`"),
        ("evaluate sessions", "`evaluate` is not supported"),
        ("10 permit ip any any", "already has an entry 10"),
        ("acess-list 5 permit any", "did you mean `access-list`"),
        ("ip access-list resequence A 5 5", "not supported"),
    ] {
        assert_refused(&format!("ip access-list extended A\ndeny gre any any\n{entry}"), words);
    }
    assert_refused("permit ip any any", "belongs to no list");
    assert_refused("access-list 1 permit any\n!\npermit ip any any", "belongs to no list");
    assert_refused("access-list 1 permit any\nbanner motd ^C", "never ends");
}
