//! Adding, changing, deleting, counting and dumping flows.

use wire::openflow::multipart::{Part, Reply, Request};
use wire::openflow::*;

use super::controller::*;
use crate::process::eventually;

/// A flow over three bits of the destination address.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Modelled {
    cookie: u64,
    priority: u16,
    value: u32,
    mask: u32,
    port: u32,
    packets: u64,
}

impl Modelled {
    fn flow(&self) -> FlowMod {
        let mut fields = ipv4();
        fields.push(OxmField::Ipv4Dst, self.value.into(), Some(self.mask.into()));
        let actions = [Action::output(PortNumber(self.port)), TO_CONTROLLER];
        FlowMod { cookie: self.cookie, ..flow(0, self.priority, fields, &actions) }
    }

    fn is_same(&self, other: &Self) -> bool {
        (self.priority, self.value, self.mask) == (other.priority, other.value, other.mask)
    }

    fn members(&self) -> u8 {
        (0..8).filter(|point| point & self.mask == self.value).map(|point| 1 << point).sum()
    }
}

#[test]
fn every_form_of_flow_mod_agrees_with_a_list_that_is_scanned() {
    let (_switch, mut controller) = switch();
    let (mut rng, mut model) = (fastrand::Rng::with_seed(3), Vec::<Modelled>::new());
    let (mut hits, mut overlaps, mut deleted) = (0, 0, 0);
    for cookie in 0..400 {
        let (mask, priority, port) = (rng.u32(..8), rng.u16(..3), rng.u32(2..5));
        let mut new =
            Modelled { cookie, priority, value: rng.u32(..) & mask, mask, port, packets: 0 };
        let command = rng.u8(..9).saturating_sub(4);
        let flags = rng.u16(..) & (FlowMod::CHECK_OVERLAP | FlowMod::RESET_COUNTS);
        let (cookie_mask, out_port) =
            (rng.u64(..2), [PortNumber::ANY, PortNumber(2)][rng.usize(..2)]);
        let change = FlowMod { command, flags, cookie_mask, out_port, ..new.flow() };
        let keeps = u64::from(flags & FlowMod::RESET_COUNTS == 0);
        let is_chosen = |old: &Modelled| {
            let is_strict = matches!(command, FlowMod::MODIFY_STRICT | FlowMod::DELETE_STRICT);
            (old.cookie ^ cookie) & cookie_mask == 0
                && if is_strict { old.is_same(&new) } else { old.members() & !new.members() == 0 }
        };
        let meets = |old: &Modelled| old.priority == priority && old.members() & new.members() != 0;
        let mut expected = Ok(());
        match command {
            FlowMod::ADD if flags & FlowMod::CHECK_OVERLAP != 0 && model.iter().any(meets) => {
                (expected, overlaps) = (Err(ErrorCode::OVERLAP), overlaps + 1);
            }
            FlowMod::ADD => {
                let old = model.extract_if(.., |old| old.is_same(&new)).next();
                new.packets = old.map_or(0, |old| old.packets * keeps);
                model.push(new);
            }
            FlowMod::MODIFY | FlowMod::MODIFY_STRICT => {
                for old in model.iter_mut().filter(|old| is_chosen(old)) {
                    (old.port, old.packets) = (port, old.packets * keeps);
                }
            }
            _ => {
                let sends =
                    |old: &Modelled| [PortNumber::ANY, PortNumber(old.port)].contains(&out_port);
                deleted += model.extract_if(.., |old| is_chosen(old) && sends(old)).count();
            }
        }
        assert_eq!(controller.attempt(Message::FlowMod(change)), expected);

        // Of equal priorities, any may win.
        let point = rng.u32(..8);
        let matching = model.iter().filter(|flow| point & flow.mask == flow.value);
        let best = matching.map(|flow| flow.priority).max();
        let winner = controller.inject(&udp(point)).pop().map(|packet| {
            let flow = model.iter_mut().find(|flow| flow.cookie == packet.cookie).unwrap();
            assert_eq!(point & flow.mask, flow.value);
            (flow.packets, hits) = (flow.packets + 1, hits + 1);
            flow.priority
        });
        assert_eq!(winner, best);

        let mut dumped = controller.flows();
        dumped.sort_by_key(|flow| flow.cookie);
        assert_eq!(dumped.len(), model.len());
        for (dumped, flow) in dumped.into_iter().zip(&model) {
            let FlowMod { cookie, priority, fields, instructions, .. } = flow.flow();
            assert_eq!((dumped.cookie, dumped.priority), (cookie, priority));
            assert_eq!((dumped.fields, dumped.instructions), (fields, instructions));
            assert_eq!((dumped.packets, dumped.bytes), (flow.packets, 60 * flow.packets));
        }
    }
    assert!(hits > 100 && overlaps > 10 && deleted > 10, "{hits} {overlaps} {deleted}");
}

#[test]
fn deleting_twice_and_deleting_the_last_flow_of_a_mask_leave_the_others() {
    let (_switch, mut controller) = switch();
    let narrow = Modelled { cookie: 1, priority: 2, value: 5, mask: 7, port: 2, packets: 0 };
    let narrow = FlowMod { flags: FlowMod::SEND_REMOVED, ..narrow.flow() };
    let delete = FlowMod { command: FlowMod::DELETE_STRICT, table: ALL_TABLES, ..narrow.clone() };
    controller.change(FlowMod { cookie: 2, ..flow(0, 1, ipv4(), &[TO_CONTROLLER]) });
    for _ in 0..2 {
        controller.change(narrow.clone());
        assert_eq!(controller.inject(&udp(5))[0].cookie, 1);
        controller.send(Message::FlowMod(delete.clone()));
        let [Message::FlowRemoved(gone)] = &controller.sync()[..] else { panic!() };
        assert_eq!((gone.cookie, gone.reason, gone.packets), (1, FlowRemoved::DELETED, 1));
        controller.change(delete.clone());
        assert_eq!(controller.inject(&udp(5))[0].cookie, 2);
    }
}

#[test]
fn a_long_dump_comes_in_parts_of_whole_records_as_fast_as_it_is_read() {
    let (switch, mut controller) = switch();
    // Two megabytes in all, which is more than the switch queues for one reader.
    let actions = vec![Action::output(PortNumber(2)); 20];
    for cookie in 0..5000u32 {
        let change = flow(0, 1, ipv4().with(OxmField::Ipv4Dst, cookie), &actions);
        controller.send(Message::FlowMod(FlowMod { cookie: cookie.into(), ..change }));
    }
    assert_eq!(controller.sync(), []);
    controller.send(Message::MultipartRequest(Part::last(Request::Flows(FlowFilter::all()))));
    controller.send(Message::GetAsyncRequest);

    let odd = FlowFilter { cookie: 1, cookie_mask: 1, ..FlowFilter::all() };
    let sums = Controller::new(&switch).request(Request::Aggregate(odd));
    assert!(matches!(&sums[..], [Reply::Aggregate(sums)] if sums.flows == 2500));

    let parts = controller.parts();
    assert!(parts.len() > 30);
    assert!(records(parts).iter().map(|flow| flow.cookie).eq(0..5000));
    assert!(matches!(controller.receive(), Message::GetAsyncReply(_)));
}

#[test]
fn use_defers_an_idle_timeout_but_not_a_hard_one() {
    let (_switch, mut controller) = switch();
    let timed = |cookie: u32, idle, hard| FlowMod {
        cookie: cookie.into(),
        lifetime: Lifetime { idle, hard },
        flags: FlowMod::SEND_REMOVED,
        ..flow(0, 1, ipv4().with(OxmField::Ipv4Dst, cookie), &[])
    };
    let through = |cookie| packet_out(&udp(cookie), &[Action::output(PortNumber::TABLE)]);
    for change in [timed(1, 0, 1), timed(2, 2, 0), timed(3, 0, 0)] {
        controller.send(Message::FlowMod(change));
    }
    let start = std::time::Instant::now();
    let (mut gone, mut last_use) = (Vec::new(), std::time::Duration::ZERO);
    let mut rounds = 0;
    while gone.is_empty() {
        (last_use, rounds) = (start.elapsed(), rounds + 1);
        (1..=2).for_each(|cookie| controller.send(through(cookie)));
        gone = controller.sync();
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
    gone.extend((gone.len() == 1).then(|| controller.receive()));
    let [Message::FlowRemoved(hard), Message::FlowRemoved(idle)] = &gone[..] else { panic!() };
    assert_eq!((hard.cookie, hard.reason), (1, FlowRemoved::HARD));
    assert_eq!((idle.cookie, idle.reason), (2, FlowRemoved::IDLE));
    // Lower bounds, which no delay can break. A pause of seconds would lose the flow its last packet.
    assert!(hard.age.as_secs() >= 1 && idle.age.as_secs() >= 2);
    assert!(
        idle.packets < rounds || start.elapsed() - last_use >= std::time::Duration::from_secs(2)
    );
    assert_eq!(controller.flows().iter().map(|flow| flow.cookie).collect::<Vec<_>>(), [3]);
}

#[test]
fn counts_are_exact_while_two_workers_forward_and_the_flow_keeps_changing() {
    let sources = "
        a :: InfiniteSource(LENGTH 60, ACTIVE false) -> FlowInput(tables, 3) -> tables;
        b :: InfiniteSource(LENGTH 60, ACTIVE false) -> FlowInput(tables, 4) -> tables;
        StaticThreadSched(a 0, b 1);";
    let graph = format!("{GRAPH}{}", sources.replace("ACTIVE", "LIMIT 2000000, BURST 8, ACTIVE"));
    let switch = switch_with(&graph, &["-j", "2"]);
    let (mut controller, mut handlers) = (Controller::new(&switch), switch.client());
    let to = |port| FlowMod {
        flags: FlowMod::SEND_REMOVED,
        ..flow(0, 1, Match::default(), &[Action::output(PortNumber(port))])
    };
    controller.change(to(1));
    let mut activate = |value: &str| {
        ["a", "b"].map(|name| {
            handlers.write(&format!("{name}.active"), value.as_bytes()).unwrap();
            handlers.read(&format!("{name}.count"), "").unwrap().trim().parse::<u64>().unwrap()
        })
    };
    eventually(|| activate("true").iter().all(|&count| count > 0).then_some(()));
    for round in 0..600 {
        let command = [FlowMod::ADD, FlowMod::MODIFY, FlowMod::MODIFY_STRICT][round % 3];
        controller.send(Message::FlowMod(FlowMod { command, ..to(round as u32 % 2 + 1) }));
        if round % 20 == 0 {
            controller.sync();
        }
    }
    let sent: u64 = activate("false").iter().sum();
    let delete = Message::FlowMod(FlowMod { command: FlowMod::DELETE, ..to(1) });
    let Message::FlowRemoved(gone) = controller.ask(delete) else { panic!() };
    assert_eq!((gone.packets, gone.bytes), (sent, 60 * sent));
}

#[test]
fn a_burst_of_new_flows_under_a_reactive_controller_arrives_whole() {
    let source = "
        source :: FastUDPFlows(0, 3000, 60, 2:0:0:0:0:1, 10.0.0.1, 2:0:0:0:0:2, 10.0.0.2, 2000, 0, ACTIVE false)
            -> Unqueue(BURST 32) -> FlowInput(tables, 3) -> tables;";
    let switch = switch_with(&format!("{GRAPH}{source}"), &[]);
    let (mut controller, mut handlers) = (Controller::new(&switch), switch.client());
    controller.change(flow(0, 0, Match::default(), &[Action::Output(PortNumber::CONTROLLER, 42)]));
    handlers.write("source.active", b"true").unwrap();
    let mut ports = std::collections::HashSet::new();
    eventually(|| {
        for message in controller.sync() {
            let Message::PacketIn(packet) = message else { panic!("{message:?}") };
            let udp = wire::Udp::new(&packet.data[34..]).unwrap();
            let (from, to) = (udp.source_port(), udp.destination_port());
            let fields = ipv4().with(OxmField::IpProto, 17u8).with(OxmField::UdpSrc, from);
            let exact =
                flow(0, 1, fields.with(OxmField::UdpDst, to), &[Action::output(PortNumber(2))]);
            controller.send(Message::FlowMod(FlowMod { buffer: packet.buffer, ..exact }));
            ports.insert((from, to));
        }
        (handlers.read("port2/tx.count", "").unwrap().trim() == "3000").then_some(())
    });
    let exact: Vec<_> = controller.flows().into_iter().filter(|flow| flow.priority == 1).collect();
    assert!(exact.len() == ports.len() && ports.len() > 1000);
    assert_eq!(exact.iter().map(|flow| flow.packets).sum::<u64>(), 3000);
}
