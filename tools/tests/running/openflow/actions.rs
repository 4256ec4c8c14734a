//! What actions and instructions do to packets.

use rules::generate::frame;
use rules::{Field, Key};
use wire::openflow::multipart::{Reply, Request};
use wire::openflow::*;

use super::controller::*;

fn set(field: OxmField, value: u128) -> Action {
    Action::SetField(Oxm::new(field, value))
}

fn edited(controller: &mut Controller, data: &[u8], actions: &[Action]) -> Vec<Vec<u8>> {
    let packets = controller.packet_ins(packet_out(data, &[actions, &[TO_CONTROLLER]].concat()));
    packets.into_iter().map(|packet| packet.data).collect()
}

#[test]
fn a_set_field_gives_the_frame_that_would_have_been_built_with_that_value() {
    use OxmField::*;
    let (_switch, mut controller) = switch();
    let mut rng = fastrand::Rng::with_seed(1);
    let v4 = [(Ipv4Src, Field::NwSrc), (Ipv4Dst, Field::NwDst)];
    let v6 = [(Ipv6Src, Field::Ipv6Src), (Ipv6Dst, Field::Ipv6Dst)];
    let tcp = [(TcpSrc, Field::TpSrc), (TcpDst, Field::TpDst)];
    let udp = [(UdpSrc, Field::TpSrc), (UdpDst, Field::TpDst)];
    let icmp4 = [(Icmpv4Type, Field::IcmpType), (Icmpv4Code, Field::IcmpCode)];
    let icmp6 = [(Icmpv6Type, Field::IcmpType), (Icmpv6Code, Field::IcmpCode)];
    let always = [(EthSrc, Field::DlSrc), (EthDst, Field::DlDst), (IpDscp, Field::Dscp)];
    let kinds = [
        (0x0800, v4, 6, tcp),
        (0x0800, v4, 17, udp),
        (0x0800, v4, 1, icmp4),
        (0x86dd, v6, 6, tcp),
        (0x86dd, v6, 17, udp),
        (0x86dd, v6, 58, icmp6),
    ];
    for (kind, addresses, protocol, upper) in kinds {
        // Whole packets, and first and later fragments.
        for (fragment, vlan) in [(0, 0), (0, 0x1005), (1, 0), (3, 0)] {
            let mut key = Key { words: std::array::from_fn(|_| rng.u32(..)) };
            key = key.with(Field::DlType, kind).with(Field::NwProto, protocol);
            key = key.with(Field::Frag, fragment).with(Field::Vlan, vlan);
            let (before, mut actions) = (frame(&key, 101), Vec::new());
            for (field, place) in always.into_iter().chain(addresses).chain(upper) {
                key.set(place, rng.u128(..));
                actions.push(set(field, key.get(place)));
            }
            assert_eq!(edited(&mut controller, &before, &actions), [frame(&key, 101)], "{key}");
        }
    }

    let mut unsummed = super::controller::udp(1);
    unsummed[40..42].fill(0);
    let after = edited(&mut controller, &unsummed, &[set(Ipv4Dst, 2), set(UdpDst, 3)]);
    assert_eq!(after[0][36..42], [0, 3, unsummed[38], unsummed[39], 0, 0]);

    let everything = OxmField::ALL.iter().map(|&field| set(field, 1));
    let everything: Vec<_> = everything
        .filter(|action| {
            controller.attempt(packet_out(&[0; 14], std::slice::from_ref(action))).is_ok()
        })
        .chain([Action::PopVlan, Action::SetTtl(9), Action::DecrementTtl])
        .collect();
    for kind in [0x0800, 0x86dd, 0x0806] {
        let whole = frame(&udp_key(1).with(Field::DlType, kind), 64);
        for length in 14..=whole.len() {
            assert_eq!(edited(&mut controller, &whole[..length], &everything)[0].len(), length);
        }
    }
}

#[test]
fn tags_come_and_go_and_the_ttl_runs_out() {
    let (_switch, mut controller) = switch();
    let (plain, tagged) = (udp(1), frame(&udp_key(1).with(Field::Vlan, 0x1007), 64));
    let tag = [Action::PushVlan(0x8100), set(OxmField::VlanVid, 0x1007)];
    assert_eq!(edited(&mut controller, &plain, &tag), [&tagged[..]]);
    assert_eq!(edited(&mut controller, &tagged, &[Action::PopVlan, Action::PopVlan]), [&plain[..]]);
    let outer = [Action::PushVlan(0x88a8), set(OxmField::VlanPcp, 5)];
    assert_eq!(
        edited(&mut controller, &tagged, &outer)[0][12..20],
        [0x88, 0xa8, 0xa0, 7, 0x81, 0, 0, 7]
    );

    let older = edited(&mut controller, &plain, &[Action::DecrementTtl]).remove(0);
    assert!(older[22] == plain[22] - 1 && wire::checksum::of(&older[14..34]) == 0);
    let expire = [Action::SetTtl(1), Action::DecrementTtl, TO_CONTROLLER];
    assert_eq!(controller.packet_ins(packet_out(&plain, &expire)), []);
    controller.send(Message::SetAsync(AsyncMasks { packet_in: [7, 0], ..AsyncMasks::default() }));
    let told = controller.packet_ins(packet_out(&plain, &expire));
    assert_eq!((told.len(), told[0].reason, told[0].data[22]), (1, PacketIn::INVALID_TTL, 1));
}

#[test]
fn later_tables_see_edits_and_metadata_and_the_action_set_runs_last() {
    use Instruction::*;
    let (_switch, mut controller) = switch();
    let to = |destination: u32| ipv4().with(OxmField::Ipv4Dst, destination);
    let first = vec![
        GotoTable(5),
        WriteMetadata(0x34, 0xff),
        WriteActions(vec![TO_CONTROLLER, set(OxmField::Ipv4Src, 1), set(OxmField::EthDst, 9)]),
        ApplyActions(vec![TO_CONTROLLER, set(OxmField::Ipv4Dst, 2)]),
    ];
    controller.change(FlowMod { cookie: 77, ..FlowMod::add(0, 1, to(1), first) });
    let second =
        |instructions| FlowMod::add(5, 1, to(2).with(OxmField::Metadata, 0x34u8), instructions);
    controller.change(second(vec![WriteActions(vec![set(OxmField::Ipv4Src, 3)])]));

    let seen = controller.inject(&udp(1));
    let end = frame(&udp_key(2).with(Field::NwSrc, 3).with(Field::DlDst, 9), 60);
    let facts = |packet: &PacketIn| {
        (packet.table, packet.cookie, packet.fields.get(OxmField::Metadata), packet.data.clone())
    };
    let expected = [(0, 77, None, udp(1)), (5, u64::MAX, Some(0x34), end)];
    assert_eq!(seen.iter().map(facts).collect::<Vec<_>>(), expected);

    controller.change(second(vec![ClearActions]));
    assert_eq!(controller.inject(&udp(1)).len(), 1);
    assert_eq!(controller.inject(&udp(2)), []);
    let [Reply::Tables(tables)] = &controller.request(Request::Tables)[..] else { panic!() };
    let counts = [0, 1, 5].map(|at| (tables[at].flows, tables[at].lookups, tables[at].matches));
    assert_eq!(counts, [(1, 3, 2), (0, 0, 0), (1, 2, 2)]);
}

#[test]
fn fields_that_borrow_a_place_in_the_key_match_their_own_bits() {
    use OxmField::*;
    let (_switch, mut controller) = switch();
    let of = |kind: u16| Match::default().with(EthType, kind);
    let patched = |key: Key, edits: &[(usize, u8)]| {
        let mut bytes = frame(&key, 80);
        edits.iter().for_each(|&(at, byte)| bytes[at] = byte);
        bytes
    };
    let (tagged, six) =
        (udp_key(1).with(Field::Vlan, 0x1000), udp_key(1).with(Field::DlType, 0x86dd));
    let arp = udp_key(1).with(Field::DlType, 0x0806);
    let cases = [
        (
            ipv4().with(VlanVid, VLAN_PRESENT).with(VlanPcp, 5u8).with(IpEcn, 2u8),
            tagged,
            vec![(14, 0xa0), (19, 2)],
        ),
        (of(0x86dd).with(IpEcn, 1u8).with(Ipv6Flabel, 0x7u8), six, vec![(15, 0x10), (17, 7)]),
        (of(0x0806).with(ArpSha, 4u8).with(ArpTha, 6u8), arp, vec![(27, 4), (37, 6)]),
    ];
    for (fields, key, edits) in cases {
        controller.change(flow(0, 1, fields, &[TO_CONTROLLER]));
        assert_eq!(controller.inject(&patched(key, &edits)).len(), 1, "{key}");
        for half in edits.chunks(1) {
            assert_eq!(controller.inject(&patched(key, half)), [], "{key}");
        }
    }
}

#[test]
fn outputs_reach_the_ports_that_they_name_unless_those_are_closed() {
    let switch = switch_on_dpdk();
    let mut controller = Controller::new(&switch);
    let sent = |controller: &mut Controller, port| {
        controller.send(packet_out(&udp(1), &[Action::output(port)]));
        let parts = controller.request(Request::PortStats(PortNumber::ANY));
        let [Reply::PortStats(ports)] = &parts[..] else { panic!() };
        let taken = switch.client().read("port2/tx.count", "").unwrap();
        assert_eq!(taken.trim(), ports[1].packets[1].to_string());
        [ports[0].packets[1], ports[1].packets[1], ports[1].dropped[1]]
    };
    assert_eq!(sent(&mut controller, PortNumber(2)), [0, 1, 0]);
    assert_eq!(sent(&mut controller, PortNumber(1)), [0, 1, 0]);
    assert_eq!(sent(&mut controller, PortNumber(300)), [0, 1, 0]);
    assert_eq!(sent(&mut controller, PortNumber::IN_PORT), [1, 1, 0]);
    assert_eq!(sent(&mut controller, PortNumber::FLOOD), [1, 2, 0]);
    assert_eq!(sent(&mut controller, PortNumber::ALL), [1, 3, 0]);

    let [Reply::Ports(ports)] = &controller.request(Request::Ports)[..] else { panic!() };
    let (Port { number, address, .. }, config) = (ports[1].clone(), Port::NO_FORWARD);
    let change = PortMod { number, address, config, mask: config, advertise: 0 };
    let status = Message::PortStatus(Port::MODIFIED, Port { config, ..ports[1].clone() });
    assert_eq!(controller.ask(Message::PortMod(change)), status);
    assert_eq!(sent(&mut controller, PortNumber::FLOOD), [1, 3, 1]);
}
