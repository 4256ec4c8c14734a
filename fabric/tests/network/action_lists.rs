//! Lists of actions from rule files: in the demonstration, in dynamic rules, and too long to cache.

use control::dynamic::Grant;
use detent_fabric::demo::Demo;
use detent_fabric::{Fabric, Oracle};
use rules::SwitchId;
use rules::dynamic::Realisation;
use rules::file::{parse_match, read_dynamic};
use rules::generate::frame;
use text::Source;

use crate::scene::{diamond, start, tcp};

/// What each host gets of a frame from the first.
fn send(fabric: &mut Fabric, frame: &[u8]) -> Vec<(usize, Vec<u8>)> {
    fabric.send(0, frame);
    fabric.settle();
    let mut arrived =
        Vec::from_iter(fabric.take_deliveries().into_iter().map(|it| (it.host, it.frame)));
    arrived.sort();
    arrived
}

#[test]
fn the_demonstration_checks_rewrites_copies_and_answers() {
    let rules = Source::new(
        "acl.flows",
        "meter=1,pktps,bands=type=drop,rate=1
         udp,actions=meter:1,set_field:46->ip_dscp,write_metadata:5,mod_vlan_vid:7,next
         tcp,tp_dst=23,actions=reject
         tcp,actions=mod_nw_dst:192.0.2.3,mod_tp_dst:80,dec_ttl,mirror:ids,next
         table=1,priority=9,metadata=5,actions=via:a2,mirror:east,pop_vlan,next
         table=1,priority=1,actions=next",
    );
    for cache in [0, 2, 100] {
        let (rules, cache) = (Some(&rules), Some(cache));
        let demo = Demo { rules, list: None, capture: None, packets: 600, cache, seed: 1 };
        let story = demo.run().unwrap();
        assert_eq!((story.checked, story.mismatches, story.counters_match), (600, 0, true));
        assert!(story.report.dropped.contains_key(rules::action::REJECTED));
        assert!(story.warnings[0].message().contains("meters drop nothing"));
    }
}

#[test]
fn a_dynamic_rule_does_what_the_same_rule_of_a_policy_would() {
    let policy = "table=1,priority=9,metadata=5,tp_dst=81,actions=mod_nw_ttl:9,next
                  table=1,priority=1,actions=next";
    for actions in [
        "mod_tp_dst:81,write_metadata:5,next",
        "push_vlan:0x8100,mirror:192.0.2.1,mod_nw_src:192.0.2.9,via:198.18.0.3,next",
        "dec_ttl,forward:192.0.2.2",
        "mirror:192.0.2.2,reject",
        "mod_nw_ttl:1,dec_ttl,next",
    ] {
        let rule = format!("tcp,actions={actions}");
        let mut oracle = Oracle::new(&diamond("", &format!("{rule}\n{policy}")));
        let mut network = diamond("", policy);
        let program = read_dynamic(&Source::new("own.flows", rule)).unwrap();
        network.dynamic.insert(SwitchId(1), Grant::new(program, Realisation::default()));
        let mut fabric = start(&network);
        // The first is redirected, and the others meet the caches.
        for _ in 0..3 {
            let mut expected = oracle.examine(0, &tcp(9, 80), &mut ()).deliveries;
            expected.sort();
            assert_eq!(send(&mut fabric, &tcp(9, 80)), expected, "{actions}");
        }
        assert_eq!(fabric.report().unwrap().dropped, oracle.dropped, "{actions}");
    }
}

#[test]
fn a_rule_too_long_to_cache_still_acts_on_every_packet() {
    let actions = "dec_ttl,".repeat(254) + "paint:1,paint:2,next";
    let network = diamond("", &format!("actions={actions}"));
    let packet = |ttl| {
        frame(&parse_match(&format!("udp,nw_dst=192.0.2.2,nw_ttl={ttl}")).unwrap().least_key(), 64)
    };
    let mut fabric = start(&network);
    for _ in 0..3 {
        assert_eq!(send(&mut fabric, &packet(255)), [(1, packet(1))]);
    }
    assert_eq!(fabric.report().unwrap().redirected, 3);
}
