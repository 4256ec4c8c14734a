//! An OpenFlow switch as a linear scan, over packets that are lists of fields.

use std::collections::BTreeMap;

use OxmField::*;
use rules::{Field, Key};
use wire::openflow::*;

/// A UDP packet over IPv4 or IPv6.
#[derive(Debug, Clone)]
pub struct Datagram {
    pub fields: BTreeMap<u8, u128>,
    /// The outermost first.
    pub tags: Vec<u16>,
    pub ttl: u8,
    pub length: usize,
}

impl Datagram {
    pub fn get(&self, field: OxmField) -> u128 {
        match field {
            VlanVid => self.tags.first().map_or(0, |&id| (id | VLAN_PRESENT).into()),
            _ => self.fields.get(&(field as u8)).copied().unwrap_or(0),
        }
    }

    pub fn set(&mut self, field: OxmField, value: u128) {
        self.fields.insert(field as u8, value);
    }

    pub fn frame(&self) -> Vec<u8> {
        let places = [
            (EthType, Field::DlType),
            (EthDst, Field::DlDst),
            (IpProto, Field::NwProto),
            (IpDscp, Field::Dscp),
            (UdpDst, Field::TpDst),
        ];
        let key = places.iter().fold(Key::default(), |key, &(oxm, at)| key.with(at, self.get(oxm)));
        let mut frame = rules::generate::frame(&key, self.length);
        if self.get(EthType) == 0x0800 {
            frame[15] |= self.get(IpEcn) as u8;
            frame[22] = self.ttl;
            frame[24..26].fill(0);
            let sum = wire::checksum::of(&frame[14..34]);
            frame[24..26].copy_from_slice(&sum.to_be_bytes());
        } else {
            frame[15] |= (self.get(IpEcn) as u8) << 4;
            (frame[17], frame[21]) = (self.get(Ipv6Flabel) as u8, self.ttl);
        }
        frame.splice(
            12..12,
            self.tags.iter().flat_map(|&id| [0x8100, id]).flat_map(u16::to_be_bytes),
        );
        frame
    }

    fn count(&self, counts: &mut [u64; 2]) {
        *counts = [counts[0] + 1, counts[1] + (self.length + 4 * self.tags.len()) as u64];
    }
}

pub struct Flow {
    pub added: FlowMod,
    pub counts: [u64; 2],
    /// When it came or last matched, in seconds.
    pub used: u64,
}

/// An `all` group, whose buckets are in the order of an action set.
pub struct Group {
    pub buckets: Vec<Vec<Action>>,
    pub counts: [u64; 2],
}

/// A meter of one band, which lets a number of packets of each batch pass.
pub struct Meter {
    pub allowance: u32,
    pub remarks: bool,
    pub counts: [[u64; 2]; 2],
}

#[derive(Default)]
pub struct Scan {
    /// By table and priority, which no two share.
    pub flows: BTreeMap<(u8, u16), Flow>,
    pub groups: BTreeMap<u32, Group>,
    pub meters: BTreeMap<u32, Meter>,
    /// Lookups and matches.
    pub tables: BTreeMap<u8, (u64, u64)>,
    /// By port.
    pub sent: BTreeMap<u32, Vec<Vec<u8>>>,
}

/// The actions of a set, in the order in which they run.
pub fn in_set_order(written: &[Action]) -> Vec<Action> {
    let place = |action: &Action| match action {
        Action::PopVlan => 0,
        Action::PushVlan(_) => 1,
        Action::DecrementTtl => 2,
        Action::SetField(oxm) => 3 + oxm.basic().unwrap().0 as u8,
        Action::Group(_) => 100,
        _ => 101,
    };
    let mut set = BTreeMap::from_iter(written.iter().map(|action| (place(action), action.clone())));
    if set.contains_key(&100) {
        set.remove(&101);
    }
    set.into_values().collect()
}

impl Scan {
    /// False if the packet is dropped.
    fn act(&mut self, actions: &[Action], packet: &mut Datagram) -> bool {
        for action in actions {
            match action {
                Action::Output(port, _) if u128::from(port.0) == packet.get(InPort) => {}
                Action::Output(port, _) => {
                    self.sent.entry(port.0).or_default().push(packet.frame())
                }
                Action::PopVlan => drop(packet.tags.drain(..packet.tags.len().min(1))),
                Action::PushVlan(_) => {
                    packet.tags.insert(0, packet.tags.first().map_or(0, |&id| id))
                }
                Action::DecrementTtl if packet.ttl <= 1 => return false,
                Action::DecrementTtl => packet.ttl -= 1,
                Action::SetField(oxm) => match oxm.basic().unwrap() {
                    (VlanVid, id, _) => {
                        drop(packet.tags.splice(..packet.tags.len().min(1), [id as u16 & 0xfff]));
                    }
                    (field, value, _) => packet.set(field, value),
                },
                Action::Group(id) => {
                    let group = self.groups.get_mut(id).unwrap();
                    packet.count(&mut group.counts);
                    for bucket in group.buckets.clone() {
                        self.act(&bucket, &mut packet.clone());
                    }
                }
                other => panic!("{other:?}"),
            }
        }
        true
    }

    fn police(&mut self, id: u32, seen: &mut u32, packet: &mut Datagram) -> bool {
        let meter = self.meters.get_mut(&id).unwrap();
        packet.count(&mut meter.counts[0]);
        *seen += 1;
        if *seen <= meter.allowance {
            return true;
        }
        packet.count(&mut meter.counts[1]);
        if let dscp @ (10 | 12) = packet.get(IpDscp) {
            packet.set(IpDscp, dscp + 2);
        }
        meter.remarks
    }

    /// A batch goes table by table, which decides who gets a meter's tokens.
    pub fn run(&mut self, batch: &[Datagram], now: u64) {
        let mut waiting =
            BTreeMap::from([(0, Vec::from_iter(batch.iter().map(|it| (it.clone(), vec![]))))]);
        let mut seen = BTreeMap::new();
        while let Some((table, packets)) = waiting.pop_first() {
            'packets: for (mut packet, mut set) in packets {
                let counts = self.tables.entry(table).or_default();
                counts.0 += 1;
                let mut flows = self.flows.range_mut((table, 0)..=(table, u16::MAX)).map(|it| it.1);
                let Some(flow) = flows.rfind(|flow| {
                    let mut fields = flow.added.fields.iter().map(|oxm| oxm.basic().unwrap());
                    fields
                        .all(|(field, value, mask)| packet.get(field) & mask.unwrap_or(!0) == value)
                }) else {
                    continue;
                };
                counts.1 += 1;
                packet.count(&mut flow.counts);
                flow.used = now;
                for instruction in flow.added.instructions.clone() {
                    match instruction {
                        Instruction::Meter(id)
                            if self.police(id, seen.entry(id).or_default(), &mut packet) => {}
                        Instruction::ApplyActions(actions) if self.act(&actions, &mut packet) => {}
                        Instruction::ClearActions => set.clear(),
                        Instruction::WriteActions(actions) => set.extend(actions),
                        Instruction::WriteMetadata(value, mask) => {
                            let old = packet.get(Metadata) as u64;
                            packet.set(Metadata, (old & !mask | value & mask).into());
                        }
                        Instruction::GotoTable(next) => {
                            waiting.entry(next).or_default().push((packet, set));
                            continue 'packets;
                        }
                        _ => continue 'packets,
                    }
                }
                self.act(&in_set_order(&set), &mut packet);
            }
        }
    }
}
