//! One switch whose passes are rewired, and whose rules act.

use std::time::Duration;

use control::{CounterId, Verdict};
use detent_elements::difane::PassAnnotations;
use engine::testing::Rig;
use engine::{Packet, anno};
use rules::file::parse_match;
use rules::generate::frame;
use rules::{Field, Key, ModuleId, PortId, SwitchId};
use tempfile::NamedTempFile;

const CLOSED: &str = "stage[0] -> Classifier(TCAM tcam) -> stage;";

struct Switch {
    rules: NamedTempFile,
    rig: Rig,
}

fn graph(rules: &NamedTempFile, wiring: &str) -> String {
    format!(
        "tcam :: TCAM(RULES {}); stage :: ModuleIdStage; in :: Feed -> flows :: FlowCache -> stage;
         stage[1] -> out :: Collect; {wiring}",
        rules.path().display()
    )
}

fn file(text: &str) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    file
}

fn start(rules: &str, wiring: &str) -> Switch {
    let rules = file(rules);
    Switch { rig: crate::rig(&graph(&rules, wiring)), rules }
}

fn udp(port: u16) -> Vec<u8> {
    let pattern = format!("udp,nw_src=10.0.0.1,nw_dst=10.0.0.2,nw_ttl=9,tp_dst={port}");
    frame(&parse_match(&pattern).unwrap().least_key(), 64)
}

fn field(packet: &Packet, field: Field) -> u128 {
    Key::parse(packet.data(), SwitchId(0), PortId(0)).unwrap().get(field)
}

/// One at a time, so that all but the first could hit in the flow cache.
fn send(rig: &mut Rig, port: u16, count: usize) {
    (0..count).for_each(|_| rig.feed("in", [udp(port)]));
}

#[test]
fn a_later_module_sees_what_an_element_wrote() {
    let rules = "table=0,actions=next\ntable=1,priority=2,dscp=46,actions=drop\ntable=1,priority=1,actions=next";
    let wiring = "stage[0] -> Classifier(TCAM tcam) -> MarkIPHeader(14) -> SetIPDSCP(46) -> stage";
    let rig = &mut start(rules, wiring).rig;
    send(rig, 1, 10);
    assert_eq!((rig.take("out").len(), rig.drops("drop rule")), (0, 10));
}

#[test]
fn the_flow_cache_stands_aside_for_elements_between_passes() {
    let wiring = "stage[0] -> passes :: Counter -> MarkIPHeader(14) -> SetIPDSCP(46) -> Classifier(TCAM tcam) -> stage";
    let rig = &mut start("table=0,actions=next\ntable=1,actions=next", wiring).rig;
    assert!(rig.printed().contains("it stands aside, because of `passes`"));
    send(rig, 1, 10);
    assert_eq!(["passes.count", "flows.active"].map(|it| rig.read(it)), ["20", "false"]);
    assert_eq!(rig.take_with("out", |it| field(it, Field::Dscp)), [46; 10]);
}

#[test]
fn the_flow_cache_stands_aside_only_for_elements_that_could_touch_a_packet() {
    let rules = file("actions=next");
    for (between, is_active) in
        [("Counter", "true"), ("EtherMirror", "false"), ("CheckLength(70)", "false")]
    {
        let graph =
            graph(&rules, CLOSED).replace("FlowCache ->", &format!("FlowCache -> {between} ->"));
        assert_eq!(crate::rig(&graph).read("flows.active"), is_active, "{between}");
    }
}

#[test]
fn annotations_are_the_same_from_lookups_and_from_the_flow_cache() {
    let rules = "table=0,priority=2,udp,tp_dst=2,actions=write_metadata:7,paint:3,next
                 table=0,priority=1,actions=next
                 table=4,priority=2,metadata=7,actions=output:9
                 table=4,priority=1,actions=output:8";
    for wiring in [CLOSED, "stage[0] -> Null -> Classifier(TCAM tcam) -> stage"] {
        let rig = &mut start(rules, wiring).rig;
        for (port, rule, output, metadata, paint) in [(1, 3, 8, 0, 0), (2, 2, 9, 7, 3)] {
            send(rig, port, 3);
            let read = |it: &Packet| {
                (
                    it.module_id(),
                    it.winning_rule(),
                    it.verdict(),
                    it.metadata(),
                    it.anno::<u8>(anno::PAINT),
                )
            };
            let verdict = Some(Verdict::Output(PortId(output)));
            assert_eq!(
                rig.take_with("out", read),
                [(Some(ModuleId(4)), Some(CounterId(rule)), verdict, metadata, paint); 3]
            );
        }
        assert_eq!(rig.read("flows.hits"), if wiring == CLOSED { "4" } else { "0" });
    }
}

#[test]
fn a_meter_polices_hits_in_the_flow_cache_and_later_rules_count_only_what_it_admits() {
    let rules = "meter=1,pktps,burst,bands=type=drop,rate=10,burst_size=4\ntable=0,actions=meter:1,next\ntable=1,actions=next";
    let rig = &mut start(rules, CLOSED).rig;
    send(rig, 1, 10);
    rig.run_for(Duration::from_millis(200));
    send(rig, 1, 10);
    assert_eq!((rig.take("out").len(), rig.drops("over the meter's rate")), (6, 14));
    assert_eq!(rig.read("tcam.counters"), "0\t2\t20\t1280\n1\t3\t6\t384\n");
    assert_eq!(rig.read("flows.hits"), "19");
}

#[test]
fn a_packet_on_a_visit_finishes_its_rule_even_after_the_rules_have_changed() {
    let wiring = format!("{CLOSED} stage[2] -> Queue -> door :: Unqueue(ACTIVE false) -> stage");
    let Switch { rig, rules } = &mut start("actions=dec_ttl,visit:0,mod_tp_dst:7,next", &wiring);
    send(rig, 1, 2);
    std::fs::write(&rules, "actions=mod_tp_dst:8,next").unwrap();
    rig.reload(&graph(rules, &wiring)).unwrap();
    send(rig, 1, 1);
    rig.write("door.active", "true");
    rig.run_for(Duration::ZERO);
    let read = |it: &Packet| [Field::TpDst, Field::NwTtl].map(|name| field(it, name));
    assert_eq!(rig.take_with("out", read), [[8, 9], [7, 8], [7, 8]]);
}

#[test]
fn a_visit_that_leads_nowhere_is_refused_at_its_rule() {
    let error =
        crate::error(&graph(&file("priority=2,arp,actions=drop\nactions=visit:1,next"), CLOSED));
    assert!(
        error.contains("`visit:1` needs output 3") && error.contains("2 | actions=visit:1"),
        "{error}"
    );
}

#[test]
fn counters_outlive_the_element_until_its_file_changes() {
    let Switch { rig, rules } = &mut start("actions=next", CLOSED);
    send(rig, 1, 2);
    let config = rig.read("tcam.config");
    rig.write("tcam.config", &format!("{config}, QUEUE 9"));
    rig.reload(&graph(rules, CLOSED).replace("tcam ::", "t ::").replace("TCAM tcam", "TCAM t"))
        .unwrap();
    rig.run_for(Duration::ZERO);
    send(rig, 1, 1);
    assert_eq!(rig.read("t.counters"), "0\t1\t3\t192\n");

    let other = file("\nactions=drop");
    assert!(rig.router().write_handler("t.config", "RULES /no/such/file").is_err());
    rig.write("t.config", &format!("RULES {}", other.path().display()));
    send(rig, 1, 1);
    assert_eq!((rig.read("t.counters"), rig.take("out").len()), ("0\t2\t1\t64\n".into(), 3));
}
