//! The answers to multipart requests.

use std::time::Duration;

use wire::openflow::multipart::{
    Aggregate, Description, Part, PortStats, Prefixed, Property, Record, Reply, Request,
    TableFeatures, TableStats,
};
use wire::openflow::{
    ErrorCode, GroupReply, GroupRequest, Instruction, Message, MeterReply, MeterRequest, OxmField,
    PortNumber, Xid,
};

use super::actions;
use super::datapath::{Counts, Datapath};
use super::error::Result;
use super::fields;
use super::groups::Groups;
use super::meters::Meters;
use super::sessions::{Dump, Peers, SessionId};
use super::switch::Switch;

const QUEUES: u16 = 5;
const UNKNOWN: u64 = u64::MAX;

fn send_parts<T: Record>(records: impl Iterator<Item = T>, mut send: impl FnMut(Part<Reply>)) {
    let (mut records, mut more) = (records.peekable(), true);
    while more {
        let part = T::next_part(&mut records);
        more = part.more;
        send(part);
    }
}

/// The IDs of instructions or actions: each type, with the length of its header.
fn headers(kinds: &[u16]) -> Vec<u8> {
    kinds.iter().flat_map(|&kind| [kind, 4]).flat_map(u16::to_be_bytes).collect()
}

fn table_features(table: u8, tables: u8, capacity: usize) -> TableFeatures {
    let instructions = [
        Instruction::GotoTable(0),
        Instruction::WriteMetadata(0, 0),
        Instruction::WriteActions(Vec::new()),
        Instruction::ApplyActions(Vec::new()),
        Instruction::ClearActions,
        Instruction::Meter(0),
    ];
    let instructions = instructions.map(|instruction| instruction.kind());
    let actions = headers(&actions::kinds());
    let list = |has: fn(OxmField) -> bool, is_masked: fn(OxmField) -> bool| {
        let all = OxmField::ALL.iter().filter(|&&field| has(field));
        all.flat_map(|&field| field.header(is_masked(field))).collect::<Vec<u8>>()
    };
    let is_matched = |field| fields::place(field).is_some();
    let is_last = table + 1 == tables;
    let properties = [
        (Property::INSTRUCTIONS, headers(&instructions[usize::from(is_last)..])),
        (Property::NEXT_TABLES, (table + 1..tables).collect()),
        (Property::WRITE_ACTIONS, actions.clone()),
        (Property::APPLY_ACTIONS, actions),
        (Property::MATCH, list(is_matched, fields::takes_mask)),
        (Property::WILDCARDS, list(is_matched, |_| false)),
        (Property::WRITE_SET_FIELD, list(actions::is_settable, |_| false)),
        (Property::APPLY_SET_FIELD, list(actions::is_settable, |_| false)),
    ];
    TableFeatures {
        table,
        metadata_match: u64::MAX,
        metadata_write: u64::MAX,
        capacity: capacity.try_into().unwrap_or(u32::MAX),
        properties: properties.map(|(kind, items)| Property { kind, items }).into(),
        ..TableFeatures::default()
    }
}

impl<D: Datapath> Switch<D> {
    pub(super) fn answer(
        &mut self,
        (from, xid): (SessionId, Xid),
        request: Part<Request>,
        now: Duration,
        peers: &mut impl Peers,
    ) -> Result {
        if request.more {
            return Err(ErrorCode::MULTIPART_OVERFLOW);
        }
        self.settle(peers);
        let (tables, capacity) = (self.settings.tables, self.settings.capacity);
        let mut send = |part| peers.send(from, xid, &Message::MultipartReply(part));
        match request.body {
            Request::Description => send(Part::last(Reply::Description(Description {
                manufacturer: "Detent".into(),
                hardware: "DPDK".into(),
                software: env!("CARGO_PKG_VERSION").into(),
                serial: "None".into(),
                datapath: format!("{:016x}", self.datapath_id()).as_str().into(),
            }))),
            Request::Flows(filter) => {
                let rules = self.flows.filter(&filter)?;
                self.sessions.get(from).dump = Some(Dump { xid, rules, next: 0 });
                self.continue_dumps(now, peers);
            }
            Request::Aggregate(filter) => {
                let (rules, mut sum) = (self.flows.filter(&filter)?, Counts::default());
                let all = rules.iter().filter_map(|rule| self.flows.counts(rule, &self.datapath));
                all.for_each(|(_, counts)| sum += counts);
                let (Counts { packets, bytes }, flows) = (sum, rules.len() as u32);
                send(Part::last(Reply::Aggregate(Aggregate { packets, bytes, flows })));
            }
            Request::Tables => {
                let stats = (0..).zip(&self.flows.sizes).map(|(table, &flows)| {
                    let (lookups, matches) = self.datapath.table_counts(table);
                    TableStats { table, flows, lookups, matches }
                });
                send(Part::last(Reply::Tables(stats.collect())));
            }
            Request::PortStats(wanted) => {
                if wanted != PortNumber::ANY && !self.ports.contains_key(&wanted) {
                    return Err(ErrorCode::BAD_PORT);
                }
                let ports =
                    self.ports.iter().filter(|port| [PortNumber::ANY, *port.0].contains(&wanted));
                let stats = ports.map(|(&number, (_, since))| {
                    let counts = self.datapath.port_counts(number);
                    PortStats {
                        number,
                        packets: counts.map(|counts| counts.passed.packets),
                        bytes: counts.map(|counts| counts.passed.bytes),
                        dropped: counts.map(|counts| counts.dropped),
                        errors: [UNKNOWN; 2],
                        faults: [UNKNOWN; 4],
                        age: now.saturating_sub(*since),
                    }
                });
                send_parts(stats, send);
            }
            Request::TableFeatures(wanted) if wanted.is_empty() => {
                let all = (0..tables).map(|table| table_features(table, tables, capacity));
                send_parts(all.map(Prefixed), send);
            }
            Request::TableFeatures(_) => return Err(ErrorCode::FIXED_TABLE_FEATURES),
            Request::Ports => send_parts(self.ports.values().map(|(port, _)| port.clone()), send),
            Request::Experimenter(_) => return Err(ErrorCode::BAD_EXPERIMENTER),
            // There are none.
            Request::Other(QUEUES, _) => send(Part::last(Reply::Other(QUEUES, Vec::new()))),
            Request::Other(kind, body) => match GroupRequest::decode(kind, &body)? {
                GroupRequest::Stats(id) => {
                    let stats = self.groups.stats(id, &self.flows.references, now, &self.datapath);
                    send_parts(stats.map(Prefixed), send);
                }
                GroupRequest::Descriptions => {
                    send_parts(self.groups.descriptions().map(Prefixed), send)
                }
                GroupRequest::Features => {
                    send(Part::last(GroupReply::Features(Groups::features()).into()))
                }
                GroupRequest::Other(..) => {
                    self.answer_of_meters(MeterRequest::decode(kind, &body)?, now, send)?
                }
            },
        }
        Ok(())
    }

    fn answer_of_meters(
        &self,
        request: MeterRequest,
        now: Duration,
        mut send: impl FnMut(Part<Reply>),
    ) -> Result {
        match request {
            MeterRequest::Stats(id) => {
                send_parts(
                    self.meters.stats(id, &self.flows.references, now, &self.datapath),
                    send,
                );
            }
            MeterRequest::Configs(id) => send_parts(self.meters.configs(id).map(Prefixed), send),
            MeterRequest::Features => {
                send(Part::last(MeterReply::Features(Meters::features()).into()))
            }
            MeterRequest::Other(..) => return Err(ErrorCode::BAD_MULTIPART),
        }
        Ok(())
    }

    /// Sends parts until each dump is done or its reader is congested. A flow that has gone
    /// meanwhile is left out.
    pub(super) fn continue_dumps(&mut self, now: Duration, peers: &mut impl Peers) {
        for (&id, session) in &mut self.sessions.all {
            while let Some(mut dump) = session.dump.take_if(|_| !peers.is_congested(id)) {
                let records =
                    dump.rules.iter().enumerate().skip(dump.next).filter_map(|(at, rule)| {
                        // The last one read is the one that did not fit.
                        dump.next = at;
                        self.flows.describe(rule, now, &self.datapath).map(Prefixed)
                    });
                let part = Record::next_part(&mut records.peekable());
                let (xid, more) = (dump.xid, part.more);
                peers.send(id, xid, &Message::MultipartReply(part));
                session.dump = more.then_some(dump);
            }
        }
    }
}
