//! Groups: what each type does with packets, their counts, and their refusals.

use std::collections::BTreeMap;

use wire::openflow::multipart::{Prefixed, Reply, Request};
use wire::openflow::*;

use super::controller::*;

/// A bucket that sends the controller its packet, marked in the last byte of the destination.
fn marking(mark: u8) -> Bucket {
    // An action set runs its output last.
    Bucket::new(vec![TO_CONTROLLER, Action::SetField(Oxm::new(OxmField::EthDst, mark))])
}

fn sending(group: u32) -> Bucket {
    Bucket::new(vec![Action::Group(group)])
}

fn add(group: u32, kind: GroupType, buckets: impl IntoIterator<Item = Bucket>) -> Message {
    GroupMod::add(group, kind, buckets).into()
}

fn modify(group: u32, kind: GroupType, buckets: impl IntoIterator<Item = Bucket>) -> Message {
    GroupMod { command: GroupMod::MODIFY, ..GroupMod::add(group, kind, buckets) }.into()
}

fn marks(controller: &mut Controller, group: u32, frame: &[u8]) -> Vec<u8> {
    let packets = controller.packet_ins(packet_out(frame, &[Action::Group(group)]));
    packets.iter().map(|packet| packet.data[5]).collect()
}

fn ask(controller: &mut Controller, request: GroupRequest) -> Vec<GroupReply> {
    let decode = |part| match part {
        Reply::Other(kind, body) => GroupReply::decode(kind, &body).unwrap(),
        other => panic!("{other:?}"),
    };
    controller.request(request.into()).into_iter().map(decode).collect()
}

pub fn group_stats(controller: &mut Controller, group: u32) -> Vec<GroupStats> {
    let each =
        ask(controller, GroupRequest::Stats(group)).into_iter().flat_map(|part| match part {
            GroupReply::Stats(groups) => groups,
            other => panic!("{other:?}"),
        });
    each.map(|Prefixed(group)| group).collect()
}

#[test]
fn each_bucket_of_a_chain_gets_its_own_copy_and_counts_it() {
    let (_switch, mut controller) = switch();
    controller.attempt(add(0, GroupType::INDIRECT, [marking(7)])).unwrap();
    let buckets = [marking(1), sending(0), Bucket::new(vec![]), marking(2)];
    controller.attempt(add(5, GroupType::ALL, buckets)).unwrap();
    controller
        .change(FlowMod { cookie: 9, ..flow(0, 1, ipv4(), &[Action::Group(5), TO_CONTROLLER]) });
    let seen = controller.inject(&udp(1)).into_iter().map(|it| (it.data[5], it.cookie));
    assert_eq!(Vec::from_iter(seen), [(1, !0), (7, !0), (2, !0), (udp(1)[5], 9)]);

    // In an action set, a group displaces an output.
    let set = Instruction::WriteActions(vec![Action::Group(0), TO_CONTROLLER]);
    controller.change(FlowMod::add(0, 2, ipv4(), vec![set]));
    assert_eq!(Vec::from_iter(controller.inject(&udp(1)).iter().map(|it| it.data[5])), [7]);

    let stats = group_stats(&mut controller, ALL_GROUPS).into_iter();
    let stats = stats.map(|it| (it.group, it.references, it.packets, it.bytes, it.buckets));
    let expected = [(0, 2, 2, 120, vec![[2, 120]]), (5, 1, 1, 60, vec![[1, 60]; 4])];
    assert_eq!(Vec::from_iter(stats), expected);

    controller.attempt(modify(0, GroupType::ALL, [marking(8), marking(9)])).unwrap();
    assert_eq!(marks(&mut controller, 5, &udp(1)), [1, 8, 9, 2]);
}

#[test]
fn a_select_group_keeps_a_flow_on_one_bucket_and_shares_flows_by_weight() {
    let (_switch, mut controller) = switch();
    let weighed = [(1, 3), (2, 0), (3, 1)].map(|(mark, weight)| Bucket { weight, ..marking(mark) });
    controller.attempt(add(1, GroupType::SELECT, weighed)).unwrap();
    for _ in 0..2 {
        (0..2000).for_each(|to| controller.send(packet_out(&udp(to), &[Action::Group(1)])));
    }
    let mut chosen = BTreeMap::new();
    for _ in 0..4000 {
        let Message::PacketIn(packet) = controller.receive() else { panic!() };
        assert_eq!(
            *chosen.entry(packet.data[30..34].to_vec()).or_insert(packet.data[5]),
            packet.data[5]
        );
    }
    let share = |mark| chosen.values().filter(|&&chosen| chosen == mark).count();
    assert!((1400..1600).contains(&share(1)) && share(1) + share(3) == 2000, "{}", share(1));
}

#[test]
fn a_failover_group_follows_the_ports_and_groups_that_it_watches() {
    let (_switch, mut controller) = switch();
    let on = |port| Bucket { watch_port: PortNumber(port), ..marking(port as u8) };
    controller.attempt(add(1, GroupType::FAST_FAILOVER, [on(9), on(1)])).unwrap();
    let behind = Bucket { watch_group: 1, ..sending(1) };
    controller.attempt(add(2, GroupType::FAST_FAILOVER, [behind, on(2)])).unwrap();
    let Reply::Ports(ports) = controller.request(Request::Ports).remove(0) else { panic!() };
    assert_eq!(marks(&mut controller, 2, &udp(1)), [1]);
    for (port, config, expected) in [(0, Port::DOWN, &[2][..]), (1, Port::DOWN, &[]), (0, 0, &[1])]
    {
        let Port { number, address, .. } = ports[port];
        let change = PortMod { number, address, config, mask: Port::DOWN, ..PortMod::default() };
        assert!(matches!(controller.ask(Message::PortMod(change)), Message::PortStatus(..)));
        assert_eq!(marks(&mut controller, 2, &udp(1)), expected);
    }
    assert_eq!(group_stats(&mut controller, 2)[0].buckets, [[2, 120], [1, 60]]);
}

#[test]
fn deleting_a_group_deletes_its_flows() {
    let (_switch, mut controller) = switch();
    for id in 1..=3 {
        controller.attempt(add(id, GroupType::ALL, [])).unwrap();
        let user = flow(0, id as u16, ipv4(), &[Action::Group(id)]);
        controller.change(FlowMod { flags: FlowMod::SEND_REMOVED, ..user });
    }
    controller.change(flow(0, 0, ipv4(), &[]));
    let using = FlowFilter { out_group: 2, ..FlowFilter::all() };
    assert_eq!(records(controller.request(Request::Flows(using)))[0].priority, 2);
    for (group, expected) in [(2, &[2][..]), (2, &[]), (ALL_GROUPS, &[3, 1])] {
        controller.send(GroupMod::delete(group).into());
        let removed = controller.sync().into_iter().map(|message| match message {
            Message::FlowRemoved(flow) if flow.reason == FlowRemoved::GROUP_DELETED => {
                flow.priority
            }
            other => panic!("{other:?}"),
        });
        assert_eq!(Vec::from_iter(removed), expected);
    }
    assert_eq!((controller.flows().len(), group_stats(&mut controller, ALL_GROUPS).len()), (1, 0));
}

#[test]
fn a_bad_group_gets_the_specified_error_and_changes_nothing() {
    use ErrorCode as E;
    let (_switch, mut controller) = switch();
    let (all, failover) = (GroupType::ALL, GroupType::FAST_FAILOVER);
    controller.attempt(add(1, all, [marking(1)])).unwrap();
    (2..=8).for_each(|id| controller.attempt(add(id, all, [sending(id - 1)])).unwrap());
    controller.attempt(add(20, all, vec![marking(1); 512])).unwrap();
    let before = ask(&mut controller, GroupRequest::Descriptions);
    let watching = |group| Bucket { watch_group: group, ..marking(1) };
    let cases = [
        (add(1, all, []), E::GROUP_EXISTS),
        (add(ALL_GROUPS, all, []), E::INVALID_GROUP),
        (add(9, GroupType(4), []), E::BAD_GROUP_TYPE),
        (add(9, GroupType::INDIRECT, []), E::INVALID_GROUP),
        (add(9, all, [Bucket { weight: 1, ..marking(1) }]), E::INVALID_GROUP),
        (add(9, all, [watching(1)]), E::WATCH_UNSUPPORTED),
        (add(9, failover, [marking(1)]), E::BAD_WATCH),
        (add(9, failover, [watching(77)]), E::BAD_WATCH),
        (add(9, all, [sending(77)]), E::BAD_OUT_GROUP),
        (add(9, all, [Bucket::new(vec![Action::output(PortNumber::TABLE)])]), E::BAD_OUT_PORT),
        (add(9, all, vec![marking(1); 513]), E::OUT_OF_BUCKETS),
        (add(9, all, vec![sending(20); 8]), E::OUT_OF_BUCKETS),
        (add(9, all, [sending(8)]), E::CHAINING_UNSUPPORTED),
        (modify(1, all, [sending(20)]), E::CHAINING_UNSUPPORTED),
        (add(9, all, [sending(9)]), E::GROUP_LOOP),
        (modify(1, all, [sending(3)]), E::GROUP_LOOP),
        (modify(1, failover, [watching(2)]), E::GROUP_LOOP),
        (modify(9, all, []), E::UNKNOWN_GROUP),
        (GroupMod::delete(1).into(), E::CHAINED_GROUP),
        (GroupMod { command: 3, ..GroupMod::delete(1) }.into(), E::BAD_GROUP_COMMAND),
        (Message::Other(GroupMod::KIND, vec![0; 4]), E::BAD_LENGTH),
        (packet_out(&udp(1), &[Action::Group(9)]), E::BAD_OUT_GROUP),
    ];
    for (message, code) in cases {
        assert_eq!(controller.attempt(message.clone()), Err(code), "{message:?}");
    }
    assert_eq!(ask(&mut controller, GroupRequest::Descriptions), before);
    assert_eq!(marks(&mut controller, 8, &udp(1)), [1]);
}
