//! What a switch keeps when its elements are replaced.

use std::os::unix::net::UnixStream;

use nix::sys::signal::Signal;
use wire::openflow::*;

use super::controller::*;
use super::groups::group_stats;
use super::meters::meter_stats;
use crate::process::{Running, eventually};

/// A switch with a master, and a flow in table 3 that uses a meter and a group.
fn furnished(flags: &[&str]) -> (Running, Controller) {
    let switch = switch_with(GRAPH, flags);
    let mut controller = Controller::new(&switch);
    controller.ask(Message::RoleRequest(Role::MASTER, 4));
    let bucket = Bucket::new(vec![TO_CONTROLLER]);
    controller.attempt(GroupMod::add(1, GroupType::ALL, [bucket]).into()).unwrap();
    controller.attempt(MeterMod::add(1, 0, vec![Band::Drop(1_000_000, 0)]).into()).unwrap();
    controller.change(FlowMod::add(0, 0, Match::default(), vec![Instruction::GotoTable(3)]));
    let last = vec![Instruction::Meter(1), Instruction::ApplyActions(vec![Action::Group(1)])];
    controller.change(FlowMod::add(3, 1, ipv4(), last));
    (switch, controller)
}

/// Sends one more packet, and expects that to be the `count`th.
#[track_caller]
fn expect_intact(controller: &mut Controller, count: u64) {
    assert_eq!(controller.inject(&udp(1)).len(), 1);
    let flows = Vec::from_iter(controller.flows().iter().map(|flow| flow.packets));
    let (group, meter) = (group_stats(controller, 1), meter_stats(controller, 1));
    assert_eq!((flows, group[0].packets, meter[0].packets), (vec![count; 2], count, count));
    let role = controller.ask(Message::RoleRequest(Role::UNCHANGED, 0));
    assert_eq!(role, Message::RoleReply(Role::MASTER, 4));
}

fn features(controller: &mut Controller) -> Features {
    let Message::FeaturesReply(features) = controller.ask(Message::FeaturesRequest) else {
        panic!()
    };
    features
}

#[test]
fn writing_back_any_config_keeps_everything() {
    for threads in ["1", "2"] {
        let (switch, mut controller) = furnished(&["--threads", threads]);
        let mut client = switch.client();
        let names = client.read("list", "").unwrap();
        for (count, name) in (1..).zip(names.lines().skip(1)) {
            let handler = format!("{name}.config");
            let config = client.read(&handler, "").unwrap();
            client.write(&handler, config.as_bytes()).unwrap();
            expect_intact(&mut controller, count);
        }
        assert_eq!(client.read("channel.controllers", "").unwrap().trim(), "1");
    }
}

#[test]
fn new_arguments_take_effect_and_those_that_would_lose_flows_are_refused() {
    let (switch, mut controller) = furnished(&[]);
    let mut client = switch.client();
    eventually(|| (client.read("tables.flows", "").unwrap().trim() == "2").then_some(()));
    for bad in ["TABLES 3", "CAPACITY 1"] {
        let error = client.write("tables.config", bad.as_bytes()).unwrap_err().to_string();
        assert!(error.contains("the switch's flows need"), "{error}");
    }
    assert!(client.write("channel.config", b"tables, punix:no/such/folder").is_err());
    expect_intact(&mut controller, 1);

    let mortal = |priority| FlowMod {
        lifetime: Lifetime { idle: 0, hard: 999 },
        ..flow(1, priority, ipv4(), &[])
    };
    controller.change(mortal(1));
    client
        .write("tables.config", b"TABLES 4, CAPACITY 3, BUFFERS 7, QUEUE 9, REPLACEMENT fifo")
        .unwrap();
    eventually(|| (features(&mut controller).tables == 4).then_some(()));
    assert_eq!(features(&mut controller).buffers, 7);
    controller.change(mortal(2));
    assert_eq!(Vec::from_iter(controller.flows().iter().map(|flow| flow.priority)), [0, 2, 1]);
    controller.change(FlowMod { command: FlowMod::DELETE, ..mortal(2) });
    expect_intact(&mut controller, 2);

    client.write("channel.config", b"tables, punix:other punix:of, PROBE 20s").unwrap();
    expect_intact(&mut controller, 3);
    assert!(UnixStream::connect(switch.path("other")).is_ok());

    // A controller learns the ID only when it connects.
    client.write("tables.config", b"DPID 77").unwrap();
    controller.await_end();
    let mut controller = Controller::new(&switch);
    assert_eq!((features(&mut controller).datapath, controller.flows().len()), (77, 2));

    client.write("channel.config", b"tables, punix:other").unwrap();
    controller.await_end();
    eventually(|| (!switch.path("of").exists()).then_some(()));
}

#[test]
fn a_reload_that_replaces_the_tables_and_renames_the_channel_keeps_everything() {
    let (switch, mut controller) = furnished(&[]);
    let graph = GRAPH.replace("(DPID", "(TABLES 9, DPID").replace("channel ::", "renamed ::");
    switch.edit(&without_devices(&graph));
    switch.signal(Signal::SIGHUP);
    eventually(|| (features(&mut controller).tables == 9).then_some(()));
    expect_intact(&mut controller, 1);
}
