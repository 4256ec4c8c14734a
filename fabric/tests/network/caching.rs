//! What an ingress caches, and for how long.

use std::time::Duration;

use detent_fabric::Fabric;
use rules::{Field, FieldMatch, SwitchId};

use crate::scene::{arrives, diamond, start, tcp};

const INGRESS: SwitchId = SwitchId(1);
/// A rule for each of three ports, which ends the packet's way.
const THREE_PORTS: &str = "tcp,tp_dst=1,actions=forward:h2\ntcp,tp_dst=2,actions=forward:h2\ntcp,tp_dst=3,actions=forward:h2";

fn is_hit(fabric: &mut Fabric, frame: &[u8]) -> bool {
    let before = fabric.report().unwrap().cache_hits;
    arrives(fabric, frame);
    fabric.advance_to(fabric.now() + Duration::from_millis(1));
    fabric.report().unwrap().cache_hits > before
}

/// Figure 4 of the paper, with F1 as the source port and F2 as the destination port.
#[test]
fn figure_4_caches_a_cover_and_still_drops() {
    let rules = "priority=4,tp_src=4,tp_dst=0-15,actions=forward:h2
                 priority=3,tp_src=0-7,tp_dst=5-6,actions=drop
                 priority=2,tp_src=6-7,tp_dst=0-15,actions=forward:h2
                 priority=1,tp_src=14-15,tp_dst=0-15,actions=forward:h2";
    let mut fabric = start(&diamond("covers = \"prefixes\"", rules));
    assert!(arrives(&mut fabric, &tcp(7, 0)));
    let [rule] = &fabric.agent(INGRESS).cache_rules()[..] else {
        panic!("one rule should be cached")
    };
    assert_eq!(rule.pattern.get(Field::TpSrc), FieldMatch::range(6, 7));
    assert_eq!(rule.pattern.get(Field::TpDst), FieldMatch::range(0, 3));
    assert!(is_hit(&mut fabric, &tcp(6, 3)));
    assert!(!arrives(&mut fabric, &tcp(7, 5)));
    assert_eq!(fabric.finish().unwrap().dropped["drop rule"], 1);
}

#[test]
fn drops_are_cached_too() {
    let mut fabric = start(&diamond("", "tcp,tp_dst=23,actions=drop"));
    for port in [23, 80] {
        assert!(!is_hit(&mut fabric, &tcp(1, port)));
        assert!(is_hit(&mut fabric, &tcp(2, port)));
    }
    let dropped = fabric.finish().unwrap().dropped;
    assert_eq!((dropped["drop rule"], dropped["no matching rule"]), (2, 2));
}

#[test]
fn a_full_cache_replaces_its_least_recently_used_rule() {
    let mut fabric = start(&diamond("cache = 2", THREE_PORTS));
    // The repeats of port 1 hit in the flow cache, which must keep its rule fresh all the same.
    let hits = [1, 1, 2, 1, 3, 1, 2].map(|port| is_hit(&mut fabric, &tcp(9, port)));
    assert_eq!(hits, [false, true, false, true, false, true, false]);
}

#[test]
fn idle_rules_go_and_busy_ones_last_until_their_maximum_age() {
    let mut fabric = start(&diamond("idle_timeout = 2\nmax_age = 5.5", THREE_PORTS));
    arrives(&mut fabric, &tcp(9, 1));
    arrives(&mut fabric, &tcp(9, 2));
    let hits = [(); 7].map(|()| {
        fabric.advance_to(fabric.now() + Duration::from_secs(1));
        (is_hit(&mut fabric, &tcp(9, 1)), fabric.agent(INGRESS).cache_size())
    });
    assert_eq!(
        hits,
        [(true, 2), (true, 1), (true, 1), (true, 1), (true, 1), (false, 1), (true, 1)]
    );
}

#[test]
fn with_no_cache_every_packet_is_redirected() {
    let mut fabric = start(&diamond("cache = 0", THREE_PORTS));
    assert!((0..5).all(|_| arrives(&mut fabric, &tcp(9, 1))));
    let report = fabric.finish().unwrap();
    assert_eq!((report.redirected, report.cache_hits, report.cache_installs), (5, 0, 0));
}

#[test]
fn tagged_and_untagged_packets_keep_their_fates_in_any_order() {
    let tagged = |vlan: u8| [&tcp(9, 80)[..12], &[0x81, 0, 0, vlan], &tcp(9, 80)[12..]].concat();
    let cases = [(tcp(9, 80), true), (tagged(5), false), (tagged(0), false), (tagged(6), true)];
    let network = diamond(
        "",
        "priority=2,dl_vlan=5,actions=drop\npriority=2,dl_vlan=0,actions=drop\npriority=1,actions=next",
    );
    let mut fabric = start(&network);
    // Every sequence of four, each on a cold cache and then on a warm one.
    for order in 0..256 {
        fabric.advance_to(fabric.now() + network.settings.cache.max_age);
        for (frame, passes) in (0..8).map(|nth| &cases[order >> (nth % 4 * 2) & 3]) {
            assert_eq!(arrives(&mut fabric, frame), *passes);
        }
    }
}

#[test]
fn a_later_fragment_has_no_ports_and_its_cache_rule_catches_no_whole_packet() {
    let mut fabric =
        start(&diamond("", "priority=2,tcp,tp_dst=23,actions=drop\npriority=1,actions=next"));
    let mut fragment = tcp(9, 23);
    fragment[21] = 3;
    assert!(arrives(&mut fabric, &fragment));
    assert!(!arrives(&mut fabric, &tcp(9, 23)));
}
