//! Random packets and changes, from few values so that they meet.

use OxmField::*;
use fastrand::Rng;
use wire::openflow::*;

use super::scan::{Datagram, Flow, Group, Meter, Scan, in_set_order};

const METADATA: u128 = 1 << 63 | 1;

fn value(rng: &mut Rng, field: OxmField) -> u128 {
    match field {
        EthType => [0x0800, 0x0800, 0x86dd][rng.usize(..3)],
        IpProto => 17,
        IpDscp => [0, 10, 12][rng.usize(..3)],
        VlanVid => u128::from(VLAN_PRESENT) | rng.u128(1..=2),
        InPort => rng.u128(1..=2),
        Metadata => rng.u128(..) & METADATA,
        _ => rng.u128(..2),
    }
}

pub fn datagram(rng: &mut Rng) -> Datagram {
    let fields = [EthType, EthDst, IpProto, IpDscp, UdpDst].map(|it| (it as u8, value(rng, it)));
    let tags = (0..rng.usize(..5).saturating_sub(2)).map(|_| rng.u16(1..=2)).collect();
    Datagram { fields: fields.into(), tags, ttl: [2, 64][rng.usize(..2)], length: 0 }
}

/// One of some headers, which may differ from it in what a cache could overlook.
pub fn variant(rng: &mut Rng, headers: &[Datagram], port: u32) -> Datagram {
    let mut packet =
        Datagram { length: rng.usize(70..90), ..headers[rng.usize(..headers.len())].clone() };
    packet.set(InPort, port.into());
    match rng.u8(..12) {
        0 => packet.set(IpEcn, 1),
        1 | 2 => packet.set(Ipv6Flabel, 1),
        3 if !packet.tags.is_empty() => packet.tags.push(rng.u16(1..=2)),
        _ => {}
    }
    packet
}

/// Buckets send only to lower groups.
fn actions(rng: &mut Rng, scan: &Scan, below: u32) -> Vec<Action> {
    let action = |rng: &mut Rng| match (rng.u8(..12), rng.u32(..4)) {
        (0, _) => Action::PopVlan,
        (1, 0) => Action::PushVlan(0x8100),
        (2, _) => Action::DecrementTtl,
        (3..=5, _) => {
            let field = [EthDst, IpDscp, IpEcn, UdpDst, VlanVid][rng.usize(..5)];
            Action::SetField(Oxm::new(field, value(rng, field)))
        }
        (6 | 7, id) if id < below && scan.groups.contains_key(&id) => Action::Group(id),
        _ => Action::output(PortNumber(rng.u32(1..=3))),
    };
    (0..rng.usize(..3)).map(|_| action(rng)).collect()
}

fn instructions(rng: &mut Rng, scan: &Scan, later: std::ops::Range<u8>) -> Vec<Instruction> {
    let (meter, next) = (rng.u32(1..10), later.start + rng.u8(..6) / 5);
    let all = [
        scan.meters.contains_key(&meter).then_some(Instruction::Meter(meter)),
        Some(Instruction::ApplyActions(actions(rng, scan, 4))),
        (rng.u8(..8) == 0).then_some(Instruction::ClearActions),
        rng.bool().then(|| Instruction::WriteActions(actions(rng, scan, 4))),
        rng.bool().then(|| Instruction::WriteMetadata(rng.u64(..), rng.u64(..))),
        (later.contains(&next) && rng.u8(..8) > 0).then_some(Instruction::GotoTable(next)),
    ];
    all.into_iter().flatten().collect()
}

fn fields(rng: &mut Rng) -> Match {
    let kind = value(rng, EthType);
    let mut fields = Match::default().with(EthType, kind).with(IpProto, 17u8);
    for field in [InPort, Metadata, EthDst, VlanVid, IpDscp, IpEcn, UdpDst, Ipv6Flabel] {
        if rng.u8(..5) == 0 && (field != Ipv6Flabel || kind == 0x86dd) {
            fields.push(field, value(rng, field), (field == Metadata).then_some(METADATA));
        }
    }
    fields
}

fn names(flow: &Flow, group: u32) -> bool {
    flow.added.instructions.iter().any(|instruction| match instruction {
        Instruction::ApplyActions(all) | Instruction::WriteActions(all) => {
            all.contains(&Action::Group(group))
        }
        _ => false,
    })
}

/// Changes the scan, and returns the messages that do the same to a switch.
pub fn change(rng: &mut Rng, scan: &mut Scan, tables: u8, now: u64) -> Vec<Message> {
    let (table, priority, id) = (rng.u8(..tables), rng.u16(..24), rng.u32(1..4));
    let strict = |command, flow: &FlowMod| Message::FlowMod(FlowMod { command, ..flow.clone() });
    match rng.u8(..24) {
        0 | 1 => {
            let buckets =
                Vec::from_iter((0..rng.usize(..3)).map(|_| in_set_order(&actions(rng, scan, id))));
            let change =
                GroupMod::add(id, GroupType::ALL, buckets.iter().cloned().map(Bucket::new));
            let old = scan.groups.insert(id, Group { buckets, counts: [0; 2] });
            vec![GroupMod { command: old.is_some().into(), ..change }.into()]
        }
        2 | 3 => {
            let (allowance, remarks) = (rng.u32(1..20), rng.bool());
            let band =
                if remarks { Band::RemarkDscp(allowance, 0, 1) } else { Band::Drop(allowance, 0) };
            let old = scan.meters.insert(id, Meter { allowance, remarks, counts: [[0; 2]; 2] });
            vec![
                MeterMod {
                    command: old.is_some().into(),
                    ..MeterMod::add(id, MeterMod::PACKETS, vec![band])
                }
                .into(),
            ]
        }
        4 if rng.bool() => {
            scan.meters.remove(&id);
            scan.flows.retain(|_, flow| !flow.added.instructions.contains(&Instruction::Meter(id)));
            vec![MeterMod::delete(id).into()]
        }
        // No bucket names the highest group.
        4 => {
            scan.groups.remove(&3);
            scan.flows.retain(|_, flow| !names(flow, 3));
            vec![GroupMod::delete(3).into()]
        }
        5..=7 => {
            let old = scan.flows.remove(&(table, priority));
            Vec::from_iter(old.map(|old| strict(FlowMod::DELETE_STRICT, &old.added)))
        }
        8..=10 => {
            let instructions = instructions(rng, scan, table + 1..tables);
            let Some(flow) = scan.flows.get_mut(&(table, priority)) else { return Vec::new() };
            flow.added.instructions = instructions;
            vec![strict(FlowMod::MODIFY_STRICT, &flow.added)]
        }
        _ => {
            let mut added = FlowMod::add(
                table,
                priority,
                fields(rng),
                instructions(rng, scan, table + 1..tables),
            );
            added.lifetime.idle = [0, 0, 0, 5][rng.usize(..4)];
            let flow = Flow { added: added.clone(), counts: [0; 2], used: now };
            let old = scan.flows.insert((table, priority), flow);
            let deletion = old.map(|old| strict(FlowMod::DELETE_STRICT, &old.added));
            deletion.into_iter().chain([Message::FlowMod(added)]).collect()
        }
    }
}
