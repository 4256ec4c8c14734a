//! Actions and meters in flow files.

use std::process::Command;

use detent_rules::action::{MAX_ACTIONS, MAX_LABEL, Meter, Operation, RateUnit};
use detent_rules::file::{self, write_flows};
use detent_rules::generate::{self, Repertoire, Rng};
use detent_rules::{Action, Match, Policy};
use text::Source;

use crate::read;

#[track_caller]
fn action(text: &str) -> Action {
    read(text).unwrap_or_else(|error| panic!("{error}")).modules[0].rules[0].action.clone()
}

/// A match, actions that `ovs-ofctl` takes with it, and how they are written back.
const SPELLINGS: &[(&str, &str, &str)] = &[
    ("ip", "set_field:46->ip_dscp", "set_field:46->ip_dscp"),
    ("ip", "mod_nw_tos:184", "set_field:46->ip_dscp"),
    ("ipv6", "set_field:184->nw_tos", "set_field:46->ip_dscp"),
    ("ip", "mod_nw_ecn:2", "set_field:2->nw_ecn"),
    ("ip", "set_field(1->ip_ecn)", "set_field:1->nw_ecn"),
    ("ip", "mod_nw_src=192.0.2.1", "set_field:192.0.2.1->ip_src"),
    ("ip", "set_field:192.0.2.1->nw_dst", "set_field:192.0.2.1->ip_dst"),
    ("ip", "set_field:10.0.0.0/8->ip_dst", "set_field:10.0.0.0/255.0.0.0->ip_dst"),
    ("ip", "load:5->NXM_OF_IP_DST[8..15]", "set_field:0.0.5.0/0.0.255.0->ip_dst"),
    ("ip", "load:1->ip_src[3]", "set_field:0.0.0.8/0.0.0.8->ip_src"),
    ("ip", "load:0xc0000201->OXM_OF_IPV4_SRC[]", "set_field:192.0.2.1->ip_src"),
    ("ipv6", "set_field:2001:db8::1->ipv6_dst", "set_field:2001:db8::1->ipv6_dst"),
    ("ipv6", "set_field:2001:db8::/32->ipv6_src", "set_field:2001:db8::/ffff:ffff::->ipv6_src"),
    ("ipv6", "set_field:0x5->ipv6_label", "set_field:5->ipv6_label"),
    ("ip", "mod_dl_src:2:0:0:0:0:A", "set_field:02:00:00:00:00:0a->eth_src"),
    ("ip", "set_field:02:00:00:00:00:0a->dl_dst", "set_field:02:00:00:00:00:0a->eth_dst"),
    ("tcp", "mod_tp_dst:8080", "set_field:8080->tcp_dst"),
    ("udp6", "mod_tp_src:0x35", "set_field:53->udp_src"),
    ("sctp", "mod_tp_dst:9", "set_field:9->sctp_dst"),
    ("ip", "mod_tp_dst:9", "mod_tp_dst:9"),
    ("tcp", "set_field:0x100/0xff00->tp_src", "set_field:0x100/0xff00->tcp_src"),
    ("icmp", "set_field:3->icmp_type", "set_field:3->icmp_type"),
    ("icmp6", "set_field:1->icmpv6_code", "set_field:1->icmpv6_code"),
    ("arp", "load:2->NXM_OF_ARP_OP[]", "set_field:2->arp_op"),
    ("arp", "set_field:192.0.2.1->arp_spa", "set_field:192.0.2.1->arp_spa"),
    ("arp", "load:0x20000000001->NXM_NX_ARP_THA[]", "set_field:02:00:00:00:00:01->arp_tha"),
    ("dl_vlan=1", "mod_vlan_vid:5", "set_field:4101->vlan_vid"),
    ("dl_vlan=1", "set_vlan_pcp:3", "set_field:3->vlan_pcp"),
    ("dl_vlan=1", "set_field:0x3005->vlan_tci", "set_field:4101->vlan_vid,set_field:1->vlan_pcp"),
    ("dl_vlan=1", "strip_vlan", "pop_vlan"),
    (
        "ip",
        "push_vlan:0x88a8,set_field:4101->vlan_vid",
        "push_vlan:0x88a8,set_field:4101->vlan_vid",
    ),
    ("ip", "DEC_TTL set_nw_ttl:3", "dec_ttl,mod_nw_ttl:3"),
    ("ip", "set_field:9->nw_ttl", "mod_nw_ttl:9"),
    ("ip", "write_metadata:21/7", "write_metadata:0x5/0x7"),
    ("ip", "set_field:5->metadata", "write_metadata:0x5"),
    (
        "ip",
        "load:3->OXM_OF_METADATA[62..63]",
        "write_metadata:0xc000000000000000/0xc000000000000000",
    ),
];

#[test]
fn spellings_are_read_and_written_back() {
    let ours = "paint:3,visit:63,mirror:ids,mirror:192.0.2.9,log,via:s2";
    let own = [("ip", ours, ours), ("ip", "push_vlan", "push_vlan:0x8100")];
    for (pattern, written, printed) in SPELLINGS.iter().chain(&own) {
        let read = action(&format!("{pattern},actions={written},reject"));
        assert_eq!(read.to_string(), format!("{printed},reject"));
        assert_eq!(action(&format!("{pattern},actions={read}")), read);
    }
}

#[test]
fn open_vswitch_reads_our_spellings_as_we_read_its() {
    if Command::new("ovs-ofctl").arg("--version").output().is_err() {
        assert!(std::env::var_os("CI").is_none(), "CI must have ovs-ofctl");
        return eprintln!("skipped: ovs-ofctl is not installed");
    }
    for (pattern, written, printed) in SPELLINGS {
        let ours = action(&format!("{pattern},actions={written}"));
        for actions in [written, printed] {
            let flow = format!("{pattern},actions={actions}");
            // Only 1.0 sets the port of whichever protocol, and only 1.5 has masks.
            let version = if *printed == "mod_tp_dst:9" { "OpenFlow10" } else { "OpenFlow15" };
            let output =
                Command::new("ovs-ofctl").args(["-O", version, "parse-flow", &flow]).output();
            let output = String::from_utf8(output.unwrap().stdout).unwrap();
            let theirs = output.split_once(" ADD ").unwrap_or_else(|| panic!("{flow}: {output}")).1;
            assert_eq!(action(theirs), ours, "{flow} became {theirs}");
        }
    }
}

#[test]
fn random_policies_are_read_back_as_written() {
    let rng = &mut Rng::with_seed(1);
    let actions = |policy: &Policy| {
        Vec::from_iter(policy.modules.iter().flat_map(|it| &it.rules).map(|it| it.action.clone()))
    };
    for _ in 0..500 {
        let mut policy = generate::dense_policy(rng, 3, 8);
        policy.modules.retain(|module| !module.rules.is_empty());
        generate::add_programs(&mut policy, rng, &Repertoire::full(&["h1"], &["s1", "s2"], 4));
        // Not every random box is one that a flow may have.
        for (rule, nth) in policy.modules.iter_mut().flat_map(|it| &mut it.rules).zip(0..) {
            (rule.pattern, rule.priority) = (Match::any(), detent_rules::Priority(nth));
        }
        assert_eq!(actions(&read(&write_flows(&policy)).unwrap()), actions(&policy));
    }
}

#[test]
fn a_list_that_nothing_ends_drops_with_a_warning() {
    let warnings = |text| file::read(&Source::new("test", text)).unwrap().warnings().to_vec();
    assert_eq!(action("actions=dec_ttl").to_string(), "dec_ttl,drop");
    let found = warnings("tcp,actions=next\nudp,actions=dec_ttl\nicmp,actions=log");
    assert_eq!(Vec::from_iter(found.iter().map(|it| it.span().unwrap().line())), [2]);
    assert!(warnings("tcp,actions=\nudp,actions=log,drop").is_empty());
}

#[test]
fn a_log_is_labelled_with_the_name_or_the_match() {
    let label = |head: &str| action(&format!("{head},actions=log,next")).program()[0].clone();
    assert_eq!(label("name=ssh,tcp"), Operation::Log("ssh".into()));
    assert_eq!(label("tcp,tp_dst=22"), Operation::Log("tcp,tp_dst=22".into()));
    let long = label(&format!("name=x{}", "é".repeat(MAX_LABEL)));
    assert_eq!(long, Operation::Log(format!("x{}", "é".repeat(MAX_LABEL / 2 - 1)).into()));
}

#[test]
fn meters_are_defined_anywhere_as_ovs_ofctl_writes_them() {
    let meter = |unit, burst| Operation::Meter(Meter { id: 7, unit, rate: 100, burst });
    for (definition, meant) in [
        ("meter=7,pktps,bands=type=drop,rate=100", meter(RateUnit::Packets, 100)),
        ("METER=7 KBPS band=type=drop rate=100  # slow", meter(RateUnit::Kilobits, 100)),
        (
            "meter=7,kbps,burst,stats,bands=type=drop,rate=100,burst_size=20",
            meter(RateUnit::Kilobits, 20),
        ),
        (
            "OFPST_METER_CONFIG reply (OF1.3) (xid=0x2):\nmeter=7 pktps burst bands=\ntype=drop rate=100 burst_size=5",
            meter(RateUnit::Packets, 5),
        ),
    ] {
        let flow = "actions=meter:7,next";
        for text in [format!("{definition}\n{flow}"), format!("{flow}\n{definition}\n{definition}")]
        {
            assert_eq!(action(&text).program()[0], meant);
            assert_eq!(action(&write_flows(&read(&text).unwrap())), action(&text));
        }
    }
}

#[test]
fn mistakes_are_refused_at_their_place() {
    let many = format!("actions={}next", "dec_ttl,".repeat(MAX_ACTIONS));
    assert!(read(&many.replacen("dec_ttl,", "", 1)).is_ok());
    for (line, place, words) in [
        ("actions=next,dec_ttl", "dec_ttl", "follows the action that ends"),
        ("actions=reject,drop", "drop", "a second action"),
        ("table=2,actions=log,goto_table:1", "log,goto_table:1", "only go forward"),
        (&many, "next", "limit of 512 actions"),
        ("actions=via:a,via:b,via:c,via:d,next", "via:d", "limit of 3"),
        ("actions=visit:64", "visit:64", "from 0 to 63"),
        ("actions=paint:256", "paint:256", "too large"),
        ("actions=paint", "paint", "no value"),
        ("actions=log:text", "log:text", "takes no value"),
        ("actions=reject:icmp", "reject:icmp", "takes no value"),
        ("actions=mirror", "mirror", "no target"),
        ("actions=mirror:255.255.255.255", "mirror:255.255.255.255", "cannot flood"),
        ("actions=mod_nw_dts:1.2.3.4", "mod_nw_dts:1.2.3.4", "did you mean `mod_nw_dst`"),
        ("actions=mod_nw_dst:1.2.3", "mod_nw_dst:1.2.3", "not an IPv4 address"),
        ("actions=mod_nw_dst:1.2.3.4/8", "mod_nw_dst:1.2.3.4/8", "takes no mask"),
        ("actions=mod_nw_tos:46", "mod_nw_tos:46", "ECN bits"),
        ("actions=mod_vlan_vid:4096", "mod_vlan_vid:4096", "too large"),
        ("actions=push_vlan:10", "push_vlan:10", "mod_vlan_vid:ID"),
        ("actions=set_field:64->ip_dscp", "set_field:64->ip_dscp", "from 0 to 63"),
        ("actions=set_field:46 -> ip_dscp", "set_field:46", "no blanks"),
        ("actions=set_field:1->ip_dcsp", "set_field:1->ip_dcsp", "did you mean `ip_dscp`"),
        ("actions=set_field:1->reg0", "set_field:1->reg0", "not a field that can be set"),
        ("actions=set_field:1/1->nw_ttl", "set_field:1/1->nw_ttl", "only as a whole"),
        ("actions=set_field:5->vlan_tci", "set_field:5->vlan_tci", "no tag"),
        ("actions=load:4->ip_dst[0..1]", "load:4->ip_dst[0..1]", "too large"),
        ("actions=load:0->ip_dst[9..32]", "load:0->ip_dst[9..32]", "from 0 to 31"),
        ("actions=load:0->ip_dst[9..2]", "load:0->ip_dst[9..2]", "no bits"),
        ("actions=meter:2,next", "meter:2", "`meter=2,pktps,bands=type=drop,rate=1000`"),
        ("meter=1,pktps,rate=6", "meter=1,pktps,rate=6", "defined twice"),
        ("meter=2,rate=5", "meter=2,rate=5", "no unit"),
        ("meter=2,kbps,bands=", "meter=2,kbps,bands=", "no rate"),
        ("meter=0,kbps,rate=5", "meter=0", "cannot be 0"),
        ("meter=2,kbps,rate=0", "rate=0", "cannot be 0"),
        ("meter=2,kbps,pktps,rate=5", "pktps", "one unit"),
        ("meter=2,kbps,type=drop,rate=5,type=drop,rate=9", "type=drop", "one band"),
        ("meter=2,kbps,bands=type=dscp_remark,rate=5", "bands=type=dscp_remark", "not supported"),
        ("meter=2,kbps,rat=5", "rat=5", "did you mean `rate`"),
        ("meter=1,actions=next", "actions=next", "`actions=meter:N,next`"),
    ] {
        let error = read(&format!("meter=1,pktps,rate=5\n{line}")).expect_err(line);
        assert_eq!(error.span().map(|it| (it.line(), it.text())), Some((2, place)), "{error}");
        assert!(error.to_string().contains(words) && !error.fixes().is_empty(), "{error}");
    }
}

#[test]
fn dynamic_rules_take_lists_and_are_written_with_their_meters() {
    let dynamic = |actions: &str| {
        let text =
            format!("name=a,reconfigurable(in_port=1),actions={actions}\nmeter=1,pktps,rate=5");
        file::read_dynamic(&Source::new("test", text))
    };
    for (actions, lists) in [
        ("meter:1,next,reconfigure(update)", ["meter:1,", "meter:1,"]),
        ("dec_ttl,next,reconfigure(update,log)", ["dec_ttl,", "log,dec_ttl,"]),
        ("dec_ttl,next,reconfigure(log,reject,update)", ["dec_ttl,", "log,"]),
    ] {
        let program = dynamic(actions).unwrap();
        assert_eq!(program.definitions()[0].programs.each_ref().map(|it| it.to_string()), lists);
        let again = file::read_dynamic(&Source::new("again", program.to_string()));
        assert_eq!(again.unwrap(), program);
    }
    let error = dynamic("visit:0,next,reconfigure(update)").unwrap_err();
    assert_eq!(error.span().unwrap().text(), "visit:0");
}
