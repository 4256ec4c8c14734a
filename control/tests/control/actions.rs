//! Action lists in a network: what they name, and how they reach the switches.

use std::sync::Arc;
use std::time::Duration;

use detent_control::{Controller, Network, Range};
use rules::action::Operation;
use rules::file::parse_match;
use rules::{ModuleId, SwitchId};
use text::Diagnostic;

use crate::sample::{assert_located, parse};

const NETWORK: &str = "
switch = [{ name = 's1', authority = true }, { name = 's2' }]
link = [{ between = ['s1', 's2'] }]
host = [
    { name = 'ids', switch = 's1', ip = '192.0.2.1', mobile = true },
    { name = 'web', switch = 's2', ip = '192.0.2.2' },
]
module = [{ name = 'acl', rules = 'acl' }]
dynamic = [{ switch = 's1', rules = 'own' }]
";

fn network(acl: &str, own: &str) -> Result<Network, Diagnostic> {
    parse(NETWORK, &[("acl", acl), ("own", own)])
}

fn range(acl: &str) -> Arc<Range> {
    Controller::new(network(acl, "").unwrap()).config(SwitchId(1)).ranges[0].clone()
}

#[test]
fn mirror_names_a_host_and_via_a_switch() {
    let sound = "actions=mirror:ids,mirror:192.0.2.2,via:s2,via:198.18.0.1,next";
    network(sound, sound).unwrap();
    for (actions, words) in [
        ("mirror:s2,next", "no host named `s2`; that is a switch"),
        ("mirror:192.0.2.9,next", "no host named `192.0.2.9`"),
        ("via:ids,next", "no switch named `ids`; that is a host"),
        ("log,forward:wbe", "did you mean `web`"),
    ] {
        let rules = format!("udp,actions=next\nactions={actions}");
        assert_located(&network(&rules, "").unwrap_err(), "acl:2", words);
        assert_located(&network(sound, &rules).unwrap_err(), "own:2", words);
    }
}

#[test]
fn files_that_share_a_meter_agree_on_it() {
    let rules = |rate| format!("meter=1,pktps,rate={rate}\nactions=meter:1,next");
    network(&rules(5), &rules(5)).unwrap();
    assert_located(&network(&rules(5), &rules(6)).unwrap_err(), "net.toml:9", "defined twice");
}

#[test]
fn copies_follow_a_host_that_moves() {
    let rules = "actions=mirror:ids,next";
    let mut controller = Controller::new(network(rules, rules).unwrap());
    let (before, to) = (controller.config(SwitchId(1)), controller.network().hosts[1].at);
    controller.host_moved(0, to, Duration::ZERO);
    let after = controller.config(SwitchId(1));
    let moved = controller.network().endpoint(to);
    let range = after.ranges.last().unwrap();
    assert_eq!(range.modules[0].rule(0).unwrap().1.program[..], [Operation::Mirror(moved)]);
    assert!(range.version > before.ranges[0].version);
    let grant = after.dynamic.as_ref().unwrap();
    assert_eq!(grant.locate(grant.named_targets().next().unwrap().0), moved);
}

#[test]
fn every_argument_of_a_program_is_in_the_digest() {
    let files = [
        "actions=next",
        "actions=paint:1,next",
        "actions=paint:2,next",
        "actions=log,next",
        "name=other,actions=log,next",
        "meter=1,pktps,rate=5\nactions=meter:1,next",
        "meter=1,pktps,rate=6\nactions=meter:1,next",
        "actions=mirror:ids,next",
        "actions=mirror:web,next",
    ];
    let digests = std::collections::HashSet::<_>::from_iter(files.map(|it| range(it).digest()));
    assert_eq!(digests.len(), files.len());
}

#[test]
fn a_program_of_over_256_bytes_is_not_cached() {
    let key = parse_match("ip").unwrap().usual_key();
    for (count, is_cached) in [(256, true), (257, false)] {
        let range = range(&format!("actions={}next", "dec_ttl,".repeat(count)));
        assert_eq!(range.cache_rule(0, &key, Some(0)).is_some(), is_cached);
    }
}

#[test]
fn a_controller_computes_cache_rules_for_the_rewritten_packet() {
    let range = range("actions=mod_nw_dst:192.0.2.2,next");
    let key = |to| parse_match(&format!("nw_dst={to}")).unwrap().usual_key();
    let rules = range.cache_rules_from(ModuleId(0), &key("192.0.2.1"));
    assert!(rules[0].to_string().ends_with("actions=set_field:192.0.2.2->ip_dst,next"));
    assert!(rules[1].pattern.matches(&key("192.0.2.2")), "{}", rules[1]);
}
