//! Errors, buffers, roles and reloads.

use nix::sys::signal::Signal;
use wire::openflow::multipart::{Part, Request};
use wire::openflow::*;

use super::controller::*;

#[test]
fn what_the_switch_cannot_do_gets_the_specified_error_and_changes_nothing() {
    use ErrorCode as E;
    use OxmField::*;
    let switch = switch_with(GRAPH, &["FLOWS=1"]);
    let mut controller = Controller::new(&switch);
    let base = || flow(1, 1, Match::default(), &[]);
    controller.change(base());
    let before = controller.flows().remove(0);

    let change = Message::FlowMod;
    let matching = |fields| change(FlowMod { fields, ..base() });
    let masked = |field, value, mask| {
        let mut fields = ipv4();
        fields.push(field, value, Some(mask));
        matching(fields)
    };
    let doing =
        |instructions: &[_]| change(FlowMod { instructions: instructions.to_vec(), ..base() });
    let acting = |action| doing(&[Instruction::ApplyActions(vec![action])]);
    let setting = |field, value: u16| acting(Action::SetField(Oxm::new(field, value)));
    let asking = |request| Message::MultipartRequest(Part::last(request));
    let cases = [
        (Message::Other(99, Vec::new()), E::BAD_TYPE),
        (Message::BarrierReply, E::BAD_TYPE),
        (Message::Other(14, vec![0; 12]), E::BAD_LENGTH),
        (Message::Experimenter(Experimenter::default()), E::BAD_EXPERIMENTER),
        (Message::SetConfig(SwitchConfig { flags: 2, miss_length: 0 }), E::BAD_CONFIG_FLAGS),
        (Message::RoleRequest(Role(9), 0), E::BAD_ROLE),
        (
            Message::PortMod(PortMod { number: PortNumber(9), ..Default::default() }),
            E::BAD_PORT_TO_MODIFY,
        ),
        (
            Message::PortMod(PortMod { number: PortNumber(1), ..Default::default() }),
            E::BAD_HARDWARE_ADDRESS,
        ),
        (asking(Request::Other(77, Vec::new())), E::BAD_MULTIPART),
        (asking(Request::PortStats(PortNumber(9))), E::BAD_PORT),
        (asking(Request::Flows(FlowFilter { table: 254, ..FlowFilter::all() })), E::BAD_TABLE),
        (packet_out(&[0; 13], &[TO_CONTROLLER]), E::BAD_PACKET),
        (change(FlowMod { priority: 2, ..base() }), E::TABLE_FULL),
        (change(FlowMod { table: ALL_TABLES, ..base() }), E::BAD_FLOW_TABLE),
        (change(FlowMod { command: 5, ..base() }), E::BAD_COMMAND),
        (change(FlowMod { flags: 32, ..base() }), E::BAD_FLOW_FLAGS),
        (matching(ipv4().with(TcpDst, 80u8)), E::BAD_PREREQUISITE),
        (matching(ipv4().with(VlanVid, 0u8).with(VlanPcp, 1u8)), E::BAD_PREREQUISITE),
        (matching(ipv4().with(EthType, 0x0800u16)), E::DUPLICATE_FIELD),
        (matching(ipv4().with(TunnelId, 1u8)), E::BAD_FIELD),
        (matching(ipv4().with(IpDscp, 64u8)), E::BAD_VALUE),
        (matching(ipv4().with(InPort, 0x1_0001u32)), E::BAD_VALUE),
        (masked(IpProto, 2, 2), E::BAD_MASK),
        (masked(Ipv4Src, 3, 2), E::BAD_WILDCARDS),
        (doing(&[Instruction::GotoTable(1)]), E::BAD_GOTO),
        (doing(&[Instruction::Meter(1)]), E::UNKNOWN_METER),
        (
            doing(&[Instruction::ClearActions, Instruction::ClearActions]),
            E::UNSUPPORTED_INSTRUCTION,
        ),
        (doing(&[Instruction::Other(40, vec![0; 4])]), E::UNKNOWN_INSTRUCTION),
        (doing(&[Instruction::WriteActions(vec![Action::PopVlan; 513])]), E::TOO_MANY_ACTIONS),
        (acting(Action::output(PortNumber::TABLE)), E::BAD_OUT_PORT),
        (acting(Action::output(PortNumber(0))), E::BAD_OUT_PORT),
        (acting(Action::Group(1)), E::BAD_OUT_GROUP),
        (acting(Action::PushVlan(0x0800)), E::BAD_ARGUMENT),
        (acting(Action::Other(19, vec![0; 4])), E::BAD_ACTION_TYPE),
        (acting(Action::Other(0, vec![0; 4])), E::BAD_ACTION_LENGTH),
        (acting(Action::DecrementTtl), E::MATCH_INCONSISTENT),
        (setting(TcpDst, 1), E::MATCH_INCONSISTENT),
        (setting(EthType, 1), E::BAD_SET_TYPE),
        (setting(VlanPcp, 8), E::BAD_SET_ARGUMENT),
    ];
    for (message, code) in cases {
        assert_eq!(controller.attempt(message.clone()), Err(code), "{message:?}");
    }
    let after =
        controller.flows().into_iter().map(|flow| multipart::FlowStats { age: before.age, ..flow });
    assert!(after.eq([before.clone()]));
}

#[test]
fn a_buffered_packet_is_released_once_and_full_buffers_lose_nothing() {
    let switch =
        switch_with(&GRAPH.replace("(DPID $DPID", "(BUFFERS 2, DPID $DPID"), &["DPID=0xabc"]);
    let mut controller = Controller::new(&switch);
    let Message::FeaturesReply(features) = controller.ask(Message::FeaturesRequest) else {
        panic!()
    };
    assert_eq!((features.datapath, features.buffers), (0xabc, 2));
    controller.change(flow(0, 0, Match::default(), &[Action::Output(PortNumber::CONTROLLER, 20)]));
    let [first, second, third] = [1, 2, 3].map(|to| controller.inject(&udp(to)).remove(0));
    assert_eq!(
        (first.reason, first.length, &first.data[..]),
        (PacketIn::NO_MATCH, 60, &udp(1)[..20])
    );
    assert_eq!(first.fields.in_port(), Some(PortNumber(1)));
    assert_eq!((third.buffer, third.data), (BufferId::NONE, udp(3)));

    let exact = flow(0, 1, ipv4().with(OxmField::Ipv4Dst, 1u8), &[TO_CONTROLLER]);
    let released =
        controller.packet_ins(Message::FlowMod(FlowMod { buffer: first.buffer, ..exact }));
    assert_eq!((released[0].reason, &released[0].data), (PacketIn::ACTION, &udp(1)));

    let release = |buffer| {
        let (in_port, actions) = (PortNumber::CONTROLLER, vec![TO_CONTROLLER]);
        Message::PacketOut(PacketOut { buffer, in_port, actions, data: Vec::new() })
    };
    assert_eq!(controller.packet_ins(release(second.buffer))[0].data, udp(2));
    assert_eq!(controller.attempt(release(second.buffer)), Err(ErrorCode::BUFFER_EMPTY));
    assert_eq!(controller.attempt(release(BufferId(1000))), Err(ErrorCode::BUFFER_UNKNOWN));
}

#[test]
fn a_new_master_makes_the_old_one_a_slave() {
    let (switch, mut old) = switch();
    let mut new = Controller::new(&switch);
    let claim = |generation| Message::RoleRequest(Role::MASTER, generation);
    assert_eq!(old.ask(claim(u64::MAX - 1)), Message::RoleReply(Role::MASTER, u64::MAX - 1));
    assert_eq!(new.ask(claim(2)), Message::RoleReply(Role::MASTER, 2));
    assert_eq!(old.attempt(claim(1)), Err(ErrorCode::STALE_ROLE));

    let miss = flow(0, 0, Match::default(), &[TO_CONTROLLER]);
    assert_eq!(old.attempt(Message::FlowMod(miss.clone())), Err(ErrorCode::IS_SLAVE));
    new.change(miss);
    assert_eq!(new.inject(&udp(1)).len(), 1);
    assert_eq!(
        old.ask(Message::RoleRequest(Role::UNCHANGED, 0)),
        Message::RoleReply(Role::SLAVE, 2)
    );
    assert_eq!(old.flows().len(), 1);
}

#[test]
fn a_reload_keeps_flows_and_connections_and_announces_ports() {
    let (mut switch, mut controller) = switch();
    controller.change(flow(0, 0, Match::default(), &[TO_CONTROLLER]));
    let third =
        |name| format!("{GRAPH} Idle -> third :: FlowInput(tables, 3, NAME {name}) -> tables;");
    let steps =
        [(third("a"), Port::ADDED), (third("b"), Port::MODIFIED), (GRAPH.into(), Port::DELETED)];
    for (graph, expected) in steps {
        switch.edit(&without_devices(&graph));
        switch.signal(Signal::SIGHUP);
        let Message::PortStatus(reason, port) = controller.receive() else { panic!() };
        assert_eq!((reason, port.number), (expected, PortNumber(3)));
        assert_eq!(controller.inject(&udp(1)).len(), 1);
    }
    switch.signal(Signal::SIGTERM);
    assert_eq!(switch.status(), Some(0));
    assert!(!switch.path("of").exists());
}
