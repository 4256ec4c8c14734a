//! A declared flow misses once, whatever its period and however many modules it meets.

use std::time::Duration;

use control::{Network, Urgency};
use detent_fabric::Fabric;
use detent_fabric::event::Event;
use rules::SwitchId;
use wire::openflow::{Lifetime, Match, Message, OxmField, PacketIn};

use crate::dynamics::{ALLOW, DENY_WEB, wait};
use crate::scene::{arrives, diamond, start, tcp};

const SECOND: Duration = Duration::from_secs(1);

fn network(settings: &str, period: u32, flows: &str) -> Network {
    let flow = "[[periodic]]\nmatch = 'tcp,nw_src=192.0.2.1,tp_dst=80'\nactive = 2";
    diamond(
        &format!("cache = 20\nreplacement = 'fdrc'\n{settings}\n{flow}\nperiod = {period}"),
        flows,
    )
}

/// The packets that were redirected, of two in each of 20 periods.
fn misses(fabric: &mut Fabric, period: u32, port: u16) -> u64 {
    let before = fabric.report().unwrap().redirected;
    for gap in [1, period - 1].repeat(20) {
        assert!(arrives(fabric, &tcp(9, port)));
        wait(fabric, SECOND * gap);
    }
    fabric.report().unwrap().redirected - before
}

/// No cache rule of these lies within the flow or holds all of it, and the last two see rewrites.
const MODULES: &str = "table=0,tcp,tp_src=9,actions=next\ntable=0,priority=0,actions=drop
    table=1,ip,nw_dst=192.0.2.2,actions=mod_nw_src:10.0.0.1,write_metadata:5,next
    table=2,ip,nw_src=10.0.0.1,actions=next
    table=3,metadata=5,tcp,tp_src=9,actions=next";

#[test]
fn a_periodic_flow_misses_once_in_twenty_periods_and_an_undeclared_one_in_each() {
    for settings in ["", "max_age = 5", "cache_rules_from = 'controller'"] {
        for (period, flows) in [(64, ALLOW), (64, MODULES), (30, MODULES), (500, MODULES)] {
            let mut fabric = start(&network(settings, period, flows));
            assert_eq!(misses(&mut fabric, period, 80), 1, "{settings}, {period} s, {flows}");
            wait(&mut fabric, SECOND * (period + 11));
            assert_eq!(fabric.agent(SwitchId(1)).cache_size(), 0);
        }
    }
    assert_eq!(misses(&mut start(&network("", 64, MODULES)), 64, 81), 20);
}

#[test]
fn a_rule_that_other_traffic_brought_takes_the_schedule_too() {
    let flows = "table=0,tcp,tp_src=9,actions=next\ntable=1,tcp,tp_dst=80,actions=next
                 table=1,tcp,tp_dst=81,actions=next";
    let mut fabric = start(&network("", 64, flows));
    assert!(arrives(&mut fabric, &tcp(9, 81)));
    assert_eq!(misses(&mut fabric, 64, 80), 1);
}

#[test]
fn its_rules_are_renewed_by_a_backup_but_never_outlive_a_change_by_more_than_the_maximum_age() {
    let mut fabric = start(&network("max_age = 8", 4, ALLOW));
    assert!(arrives(&mut fabric, &tcp(9, 80)));
    fabric.apply(Event::Controller { is_running: false }).unwrap();
    fabric.apply(Event::Fail(SwitchId(2))).unwrap();
    wait(&mut fabric, 4 * SECOND);
    assert_eq!(misses(&mut fabric, 4, 80), 0);

    fabric.apply(Event::Controller { is_running: true }).unwrap();
    fabric.apply(Event::Policy(diamond("", DENY_WEB).policy, Urgency::Routine)).unwrap();
    let passed = (0..30).filter(|_| {
        wait(&mut fabric, SECOND);
        arrives(&mut fabric, &tcp(9, 80))
    });
    assert!(passed.count() <= 8);
}

#[test]
fn a_reactive_controller_gives_its_rules_timeouts_that_outlast_the_silence() {
    let network = network("", 64, MODULES);
    let mut controller = control::reactive::Controller::new(network.clone()).unwrap();
    network.switches.iter().for_each(|it| controller.connect(it.id, &mut |_, _: &Message| {}));
    for (port, idle, hard) in [(80, 72, 0), (81, 10, 60)] {
        let fields = Match::default().with(OxmField::InPort, 1u8);
        let packet = PacketIn { fields, data: tcp(9, port), ..Default::default() };
        let mut lifetimes = Vec::new();
        controller.receive(SwitchId(1), Message::PacketIn(packet), &mut |_, message: &Message| {
            if let Message::FlowMod(flow) = message {
                lifetimes.push(flow.lifetime);
            }
        });
        assert_eq!(lifetimes, [Lifetime { idle, hard }; 3]);
    }
}
