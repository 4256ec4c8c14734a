use detent_rules::file::{parse_match, write_flows};
use detent_rules::generate::{self, Rng};
use detent_rules::{Field, Match, ModuleId, Priority, RuleId};

use crate::{assert_refused, read, rules};

#[test]
fn notations_mean_what_they_do_in_open_vswitch() {
    for (written, meant) in [
        ("nw_src=10.1.2.3/16", "ip,nw_src=10.1.0.0/16"),
        ("ip_dst=10.0.0.1/255.0.255.255", "ip,nw_dst=10.0.0.1/255.0.255.255"),
        ("ipv6_dst=2001:db8::/32 nw_proto=6", "tcp6,ipv6_dst=2001:db8::/32"),
        ("TCP, TP_DST=0x50", "tcp,tp_dst=80"),
        ("udp_dst=0x400/0xfc00", "nw_proto=17,tp_dst=1024-2047"),
        ("arp_tpa=192.0.2.1,arp_op=1", "arp,nw_dst=192.0.2.1,nw_proto=1"),
        ("icmp,tp_src=8", "icmp,icmp_type=8"),
        ("icmp,tp_src=8-8", "icmp,tp_src=8-8"),
        ("ipv6,icmp_type=135", "icmp6,icmp_type=135"),
        ("dl_vlan=0xffff", "vlan_tci=0x0000"),
        ("vlan=0", "dl_vlan=0"),
        ("vlan=10-20", "vlan_tci=0x100a-0x1014"),
        ("vlan_vid=0x1005", "dl_vlan=5"),
        ("vlan_tci=0x1000/0x1000", "vlan_tci=0x1000/0x1000"),
        ("vlan_tci=0x7005", "dl_vlan=5,vlan_pcp=3"),
        ("vlan_tci=0x1005", "dl_vlan=5,vlan_pcp=0"),
        ("vlan_tci=0x8000/0x8000", "vlan_tci=0x1000/0x1000,vlan_pcp=4-7"),
        ("vlan_tci=0/0xe000", "vlan_tci=0x0/0xe000"),
        ("dl_vlan_pcp=0", "vlan_tci=0x1000/0x1000,vlan_pcp=0"),
        ("ipv6,nw_ttl=0-1", "ipv6,nw_ttl=0-1"),
        ("metadata=5/0xff", "metadata=0x5/0xff"),
        ("metadata=0x8000000000000001", "metadata=0x8000000000000001"),
        ("metadata=1/15", "metadata=0x1/0xf"),
        ("ip,nw_tos=184", "ip,ip_dscp=46"),
        ("ip,nw_frag=first", "ip,ip_frag=first"),
        ("tcp,tcp_flags=+syn-ack", "tcp,tcp_flags=0x2/0x12"),
        ("eth_dst=1:0:0:0:0:0/1:0:0:0:0:0", "dl_dst=01:00:00:00:00:00/01:00:00:00:00:00"),
        ("in_port=LOCAL,tp_dst=*", "in_port=65534"),
        ("tp_dst=10-21,tp_dst=1/1", "tp_dst=11-21,tp_dst=0x1/0xffe1"),
    ] {
        assert_eq!(parse_match(written).unwrap().to_string(), meant);
        assert_eq!(parse_match(meant).unwrap(), parse_match(written).unwrap());
    }
}

#[test]
fn a_dump_gives_tables_and_positions() {
    let text = "OFPST_FLOW reply (OF1.3) (xid=0x2):
 cookie=0x0, duration=1.5s, table=4, n_packets=0, n_bytes=0, priority=4294967295,tcp actions=2
 # a comment
 cookie=0x0, duration=1.5s, table=0, n_packets=0, n_bytes=0, actions=goto_table:4
 table=4,name=\"web, #1\",actions=  # nothing";
    assert_eq!(rules(text, Some("4")), ["tcp output:2", "any drop"]);
    let (policy, positions) = read(text).unwrap().select(None).unwrap();
    assert_eq!(policy.modules[0].rules[0].priority, Priority::DEFAULT);
    let last = RuleId { module: ModuleId(4), index: 1 };
    let rule = policy.rule(last).unwrap();
    assert_eq!((positions.of(last), rule.line, rule.name.as_deref()), (3, 5, Some("web, #1")));
    assert_eq!(read(text).unwrap().select(Some("4")).unwrap().1.of(last), 2);
}

#[test]
fn what_cannot_be_honoured_is_refused_by_name_and_line() {
    for (flow, words) in [
        ("nw_scr=10.0.0.1,actions=drop", "did you mean `nw_src`"),
        ("ct_zone=1,actions=drop", "`ct_zone` is not supported"),
        ("ct_state=+trk+snat,actions=drop", "unknown connection state `snat`"),
        ("actions=output:1,resubmit(,2)", "`resubmit` is not supported"),
        ("actions=output:1,output:2", "a second action"),
        ("table=3,actions=goto_table:3", "only go forward"),
        ("priority=4294967296,actions=drop", "too large"),
        ("tp_dst=90-80,actions=drop", "is empty"),
        ("tcp,udp,actions=drop", "contradicts"),
        ("ipv6,nw_src=10.0.0.1,actions=drop", "have no nw_src"),
        ("nw_dst=10.0.0.256,actions=drop", "not an IPv4 address"),
        ("nw_dst=10.0.0.0/33,actions=drop", "prefix length"),
        ("vlan_tci=0x2000/0x3000,actions=drop", "have no vlan_pcp"),
        ("vlan=none,vlan_pcp=0,actions=drop", "have no vlan_pcp"),
        ("vlan_pcp=8,actions=drop", "too large"),
        ("arp,nw_ttl=1,actions=drop", "have no nw_ttl"),
        ("ip,nw_ttl=256,actions=drop", "too large"),
        ("metadata=0x10000000000000000,actions=drop", "too large"),
        ("dl_vlan=5000,actions=drop", "not a VLAN ID"),
        ("hard_timeout=5,actions=drop", "`hard_timeout`"),
        ("actions=forward:10.0.0.300", "not an IPv4 address"),
        ("tcp", "no `actions=`"),
    ] {
        assert_refused(&format!("actions=next\n{flow}"), words);
    }
}

#[test]
fn any_side_of_any_field_is_read_back_as_written() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..3000 {
        for (field, side) in generate::dense_match(&mut rng).iter() {
            let text = Match::any().with(field, side).to_string();
            assert_eq!(parse_match(&text).unwrap().get(field), side, "{text}");
        }
    }
    assert!(!parse_match("tp_dst=80").unwrap().constrains(Field::NwProto));
}

#[test]
fn a_written_policy_is_read_back() {
    let text = "table=1,name=web,priority=7,tcp,tp_dst=80,actions=goto_table:3\n\
                table=3,priority=1,actions=forward:192.0.2.1\n\
                table=3,priority=2,ipv6,actions=forward:h2\n";
    assert_eq!(write_flows(&read(text).unwrap().into_policy().unwrap()), text);
}

#[test]
fn a_flow_replaces_an_earlier_one_of_its_table_priority_and_match() {
    let text = "priority=10,tcp,tp_dst=22,actions=next\npriority=10,ip,actions=output:1\n\
                table=0 priority=10 ip nw_proto=6 tcp_dst=0x16 actions=drop\n\
                priority=9,tcp,tp_dst=22,actions=next\ntable=1,priority=10,ip,actions=next";
    assert_eq!(rules(text, Some("0")), ["tcp,tp_dst=22 drop", "ip output:1", "tcp,tp_dst=22 next"]);
    let file = read(text).unwrap();
    let [warning] = file.warnings() else { panic!("{:?}", file.warnings()) };
    assert!(warning.message().contains("line 1") && warning.span().unwrap().line() == 3);
    let (_, positions) = file.select(Some("0")).unwrap();
    assert_eq!(
        [0, 1, 2].map(|index| positions.of(RuleId { module: ModuleId(0), index })),
        [3, 2, 4]
    );

    // In a route table the earlier wins, and so it must when that is written as flows.
    let routes = read("10.0.0.0/8 h1\n10.0.0.0/8 h2").unwrap().into_policy().unwrap();
    assert_eq!(rules(&write_flows(&routes), None), ["ip,nw_dst=10.0.0.0/8 forward:h1"]);
}

#[test]
fn flows_are_modified_and_deleted_as_by_ovs_ofctl() {
    let three = "priority=3,tcp,tp_dst=22,actions=next\nadd priority=2,tcp,actions=next\npriority=1,ip,actions=next";
    for (command, expected) in [
        ("delete tcp", &["ip next"][..]),
        ("delete_strict tcp", &["tcp,tp_dst=22 next", "tcp next", "ip next"]),
        ("delete_strict priority=2,tcp", &["tcp,tp_dst=22 next", "ip next"]),
        ("delete table=1", &["tcp,tp_dst=22 next", "tcp next", "ip next"]),
        ("delete\npriority=1,ip,actions=drop", &["ip drop"]),
        ("modify priority=7,tcp,actions=drop", &["tcp,tp_dst=22 drop", "tcp drop", "ip next"]),
        (
            "modify_strict priority=2,tcp,actions=drop",
            &["tcp,tp_dst=22 next", "tcp drop", "ip next"],
        ),
    ] {
        assert_eq!(rules(&format!("{three}\n{command}"), None), expected, "{command}");
    }
    for (command, words) in [
        ("modify udp,actions=drop", "no such flow"),
        ("table=1,ip,actions=next\nmodify ip,actions=drop", "may or may not"),
        ("delete cookie=1/-1", "cookie"),
        ("delete ip,actions=drop", "no actions"),
        ("priority=2,ip,check_overlap,actions=drop", "overlaps that of line 2"),
    ] {
        assert_refused(&format!("{three}\n{command}"), words);
    }
}
