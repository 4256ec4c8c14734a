//! Nothing that a host sends can act as a tunnel or a cache message, or do harm by being malformed.

use control::message::CacheRule;
use control::{CounterId, Outcome, Verdict, Version};
use rules::{Match, ModuleId};
use wire::tag_stack::{self, address_of};
use wire::tunnel::{Header, Kind, OVERHEAD, Tag, Template, ether_address};

use crate::scene::{arrives, diamond, start, tcp};

const DENY_TELNET: &str = "priority=2,tcp,tp_dst=23,actions=drop\npriority=1,actions=next";

/// Exactly what the first authority would send to switch `to`, in each form of tunnel.
fn forgeries(kind: Kind, to: u16, payload: &[u8]) -> [Vec<u8>; 2] {
    let tag = Tag { kind, module: u8::MAX, port: 1, version: 1 };
    let header =
        Header { source: address_of(2), destination: address_of(to), hops_left: 9, hash: 0, tag };
    let mut outer = [0; OVERHEAD];
    Template::new(kind, ether_address(header.source), ether_address(header.destination)).write(
        &mut outer,
        &header,
        payload.len() as u16,
    );
    let rest = if kind == Kind::Cache { payload } else { &payload[12..] };
    [[&outer, payload].concat(), [&[0; 12][..], &tag_stack::write(&header), rest].concat()]
}

#[test]
fn tunnels_and_cache_messages_from_a_host_change_nothing() {
    let outcome = Outcome::plain(Verdict::After(ModuleId(0)), CounterId(0));
    let mut allow_all = Vec::new();
    CacheRule { module: ModuleId(0), version: Version(1), pattern: Match::any(), outcome }
        .encode(&mut allow_all);
    // Ports 2 and 3 of the ingress are its links, and no rule may put a bare frame on them.
    let leaks = [
        "",
        "priority=3,udp,actions=output:2\npriority=3,dl_vlan=1,actions=output:2\n",
        "priority=3,udp,actions=forward:s1\n",
    ];
    for (tunnel, leak) in
        ["geneve", "vlan"].into_iter().flat_map(|tunnel| leaks.map(|leak| (tunnel, leak)))
    {
        let network = diamond(&format!("tunnel = {tunnel:?}"), &format!("{leak}{DENY_TELNET}"));
        let mut fabric = start(&network);
        for switch in 1..=4 {
            let kinds = [
                (Kind::Cache, allow_all.clone()),
                (Kind::Deliver, tcp(9, 23)),
                (Kind::Redirect, tcp(9, 23)),
            ];
            kinds
                .iter()
                .flat_map(|(kind, payload)| forgeries(*kind, switch, payload))
                .for_each(|frame| fabric.send(0, &frame));
        }
        fabric.settle();
        assert!(fabric.take_deliveries().iter().all(|delivery| delivery.frame != tcp(9, 23)));
        for switch in &network.switches {
            assert!(
                fabric.agent(switch.id).cache_rules().iter().all(|rule| !rule.pattern.is_any())
            );
            assert_eq!(fabric.agent(switch.id).ignored(), Default::default());
        }
        assert!(!arrives(&mut fabric, &tcp(9, 23)));
        let report = fabric.finish().unwrap();
        assert_eq!(report.delivered + report.total_dropped(), report.sent);
    }
}

#[test]
fn frames_cut_at_every_length_and_lying_lengths_are_counted_drops() {
    let mut fabric = start(&diamond("", DENY_TELNET));
    let whole = tcp(9, 80);
    let lies = [0u16, 19, 39, 51, 65535]
        .map(|length| [&whole[..16], &length.to_be_bytes(), &whole[18..]].concat());
    (0..whole.len())
        .map(|length| whole[..length].to_vec())
        .chain(lies)
        .for_each(|frame| fabric.send(0, &frame));
    let report = fabric.finish().unwrap();
    assert_eq!((report.delivered, report.dropped["malformed"]), (0, report.sent));
}

#[test]
fn a_frame_too_long_for_any_buffer_is_a_counted_drop() {
    let mut fabric = start(&diamond("", DENY_TELNET));
    let padded = |length: usize| [tcp(9, 80), vec![0; length - 64]].concat();
    assert_eq!(
        [9000, 65_473, 65_474, 70_000].map(|length| arrives(&mut fabric, &padded(length))),
        [true, true, false, false]
    );
    assert_eq!(fabric.finish().unwrap().dropped["no buffer"], 2);
}
