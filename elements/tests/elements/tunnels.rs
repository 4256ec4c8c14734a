//! DSCP and ECN, on each way into a tunnel and on the way out.

use std::net::Ipv4Addr;

use engine::testing::Rig;
use rules::file::parse_match;
use rules::generate::frame;
use tempfile::NamedTempFile;
use wire::tunnel::{Header, Kind, OVERHEAD, Tag, Template};
use wire::{EtherAddr, Ipv4, checksum};

const RULES: &str = "priority=4,udp,tp_dst=1,actions=set_field:46->ip_dscp,next
priority=3,udp,tp_dst=2,actions=output:7
priority=2,udp,tp_dst=3,actions=push_vlan:0x8100,next
priority=1,actions=next";
const CE: u8 = 3;

fn start() -> (Rig, NamedTempFile) {
    let rules = NamedTempFile::new().unwrap();
    std::fs::write(&rules, RULES).unwrap();
    let graph = format!(
        "tcam :: TCAM(RULES {}); stage :: ModuleIdStage; in :: Feed -> flows :: FlowCache -> stage;
         stage[0] -> Classifier(TCAM tcam) -> stage; stage[1] -> Encap(deliver) -> out :: Collect;
         fabric :: Feed -> decap :: Decap -> stage; decap[1] -> delivered :: Collect;",
        rules.path().display()
    );
    (crate::rig(&graph), rules)
}

fn udp(port: u16, class: u8) -> Vec<u8> {
    let pattern = format!("udp,nw_src=10.0.0.1,nw_dst=10.0.0.2,nw_ttl=9,tp_dst={port}");
    let mut frame = frame(&parse_match(&pattern).unwrap().least_key(), 64);
    let mut ip = Ipv4::new(&mut frame[14..34]).unwrap();
    ip.set_tos(class);
    ip.set_checksum(0);
    ip.set_checksum(checksum::of(ip.bytes()));
    frame
}

fn tunnelled(kind: Kind, class: u8, inner: &[u8]) -> Vec<u8> {
    let (address, tag) = (Ipv4Addr::LOCALHOST, Tag { kind, module: 0, port: 1, version: 0 });
    let header = Header { source: address, destination: address, hops_left: 9, hash: 0, tag };
    let (mut outer, template) =
        ([0; OVERHEAD], Template::new(kind, EtherAddr::default(), EtherAddr::default()));
    template.write_with_class(&mut outer, &header, inner.len() as u16, class);
    [&outer, inner].concat()
}

/// The outer class of each tunnel that has left, whose checksum must be right.
fn classes(rig: &mut Rig) -> Vec<u8> {
    rig.take_with("out", |packet| Header::parse(packet.data()).map(|_| packet.data()[15]).unwrap())
}

#[test]
fn a_tunnel_has_the_class_that_the_rules_left_in_each_packet() {
    let (mut rig, _rules) = start();
    for port in 1..=4 {
        for class in (0..=255).flat_map(|class| [class; 2]) {
            let expected = if port == 1 { 46 << 2 | class & CE } else { class };
            rig.feed("in", [udp(port, class)]);
            rig.feed("fabric", [tunnelled(Kind::Redirect, 0, &udp(port, class))]);
            assert_eq!(classes(&mut rig), [expected; 2], "port {port}");
        }
    }
    assert!(rig.read("flows.hits").parse::<u32>().unwrap() >= 1024);
}

#[test]
fn congestion_in_the_fabric_reaches_the_host_as_a_mark_or_a_loss() {
    let (mut rig, _rules) = start();
    let marked = |kind| [0x20, 0x22].map(|class| tunnelled(kind, 0xf0 | CE, &udp(4, class)));
    rig.feed("fabric", marked(Kind::Deliver));
    assert_eq!(rig.take_with("delivered", |it| it.data().to_vec()), [udp(4, 0x20 | CE)]);
    rig.feed("fabric", marked(Kind::Redirect));
    assert_eq!(classes(&mut rig), [0x20 | CE]);
    assert_eq!(rig.drops("congestion mark on a packet without ECN"), 2);
}
