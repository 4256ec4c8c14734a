//! The switch itself: what it does with each message and event.

use std::collections::BTreeMap;
use std::time::Duration;

use rules::action::Operation;
use rules::replacement::Strategy;
use wire::openflow::{
    ALL_GROUPS, ALL_METERS, ALL_TABLES, BufferId, ErrorCode, Features, FlowMod, FlowRemoved,
    GroupMod, Match, Message, MeterMod, OxmField, PacketIn, PacketOut, Port, PortNumber, Role,
    SwitchConfig, WHOLE_PACKET, Xid,
};

use super::actions::{self, Holder};
use super::buffers::Buffers;
use super::datapath::{Datapath, Order};
use super::error::Result;
use super::flows::Flows;
use super::groups::Groups;
use super::meters::Meters;
use super::sessions::{Peers, SessionId, Sessions};

/// The most timers looked at in one tick, so that a mass expiry delays no message for long.
const EXPIRIES: usize = 4096;
/// The most bytes of a packet that fit in a packet-in, after its longest header.
const MOST_DATA: usize = wire::openflow::MAX_MESSAGE - 64;

/// A switch's identity and limits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Settings {
    /// The datapath ID. Without one, it is the address of the lowest port.
    pub datapath: Option<u64>,
    /// How many tables; at least 1.
    pub tables: u8,
    /// The most flows, in all tables together.
    pub capacity: usize,
    /// The most packets kept for controllers.
    pub buffers: usize,
}

/// Why the datapath sends a packet to the controllers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Punt {
    /// Where it came from.
    pub in_port: PortNumber,
    /// Its metadata.
    pub metadata: u64,
    /// [`PacketIn::NO_MATCH`] or one of its siblings.
    pub reason: u8,
    /// The table that sent it.
    pub table: u8,
    /// The cookie of the flow that sent it.
    pub cookie: u64,
    /// How many bytes the action asks for.
    pub length: u16,
}

/// The control plane of an OpenFlow 1.3 switch. Hellos and echoes are the channel's business.
pub struct Switch<D> {
    /// What moves its packets.
    pub datapath: D,
    pub(super) settings: Settings,
    pub(super) flows: Flows,
    pub(super) groups: Groups,
    pub(super) meters: Meters,
    pub(super) sessions: Sessions,
    /// Each with when it came.
    pub(super) ports: BTreeMap<PortNumber, (Port, Duration)>,
    buffers: Buffers,
}

impl<D: Datapath> Switch<D> {
    /// A switch with no flow, port or controller.
    pub fn new(settings: Settings, datapath: D) -> Self {
        Self {
            datapath,
            settings,
            flows: Flows::new(settings.tables, settings.capacity),
            groups: Groups::default(),
            meters: Meters::default(),
            sessions: Sessions::default(),
            ports: BTreeMap::new(),
            buffers: Buffers::new(settings.buffers),
        }
    }

    /// Its identity and limits.
    pub fn settings(&self) -> Settings {
        self.settings
    }

    /// Takes a new identity and limits, and loses no flow: a table that is in use stays, and so do
    /// flows beyond the capacity. With no datapath ID, it keeps the one that it has.
    pub fn configure(&mut self, settings: Settings) {
        let tables = settings.tables.max(self.tables_in_use());
        self.flows.sizes.resize(tables.into(), 0);
        self.flows.capacity = settings.capacity;
        self.buffers.resize(settings.buffers);
        let datapath = settings.datapath.or(self.settings.datapath);
        self.settings = Settings { datapath, tables, ..settings };
    }

    /// From now on a flow that has a timeout may be given up when the switch is full, or else none.
    pub fn evict_by(&mut self, strategy: impl Into<Option<Strategy>>) {
        self.flows.evict_by(strategy.into());
    }

    /// How many flows it has given up so.
    pub fn evictions(&self) -> u64 {
        self.flows.evictions
    }

    /// How many flows have ever been added.
    pub fn added(&self) -> u64 {
        self.flows.additions
    }

    /// How many tables, from the first, have a flow or are gone to.
    pub fn tables_in_use(&self) -> u8 {
        self.flows.tables_in_use()
    }

    /// How many groups it has.
    pub fn group_count(&self) -> usize {
        self.groups.len()
    }

    /// How many meters it has.
    pub fn meter_count(&self) -> usize {
        self.meters.len()
    }

    /// How many flows it has.
    pub fn flow_count(&self) -> usize {
        self.flows.len()
    }

    /// Once a controller has been told the ID, it stays.
    pub(super) fn datapath_id(&mut self) -> u64 {
        let address = self.ports.values().next().map_or([0; 6], |(port, _)| port.address.0);
        let number = address.iter().fold(0, |all, &byte| all << 8 | u64::from(byte));
        *self.settings.datapath.get_or_insert(number.max(1))
    }

    /// A controller has connected.
    pub fn connect(&mut self, id: SessionId) {
        self.sessions.get(id);
        self.note_wants();
    }

    /// A controller has gone. The flows stay.
    pub fn disconnect(&mut self, id: SessionId) {
        self.sessions.all.remove(&id);
        self.note_wants();
    }

    /// Every controller has gone.
    pub fn disconnect_all(&mut self) {
        self.sessions.all.clear();
        self.note_wants();
    }

    fn note_wants(&mut self) {
        let each =
            self.sessions.all.values().map(|session| session.reasons(|masks| masks.packet_in));
        self.datapath.want_packets(each.fold(0, |all, reasons| all | reasons));
    }

    /// Serves a message. The caller tells the controller of an error.
    pub fn receive(
        &mut self,
        from: SessionId,
        xid: Xid,
        message: Message,
        now: Duration,
        peers: &mut impl Peers,
    ) -> Result {
        let session = self.sessions.get(from);
        let reply = match message {
            Message::FlowMod(_)
            | Message::PacketOut(_)
            | Message::PortMod(_)
            | Message::TableMod(..)
            | Message::Other(GroupMod::KIND | MeterMod::KIND, _)
                if session.role == Role::SLAVE =>
            {
                return Err(ErrorCode::IS_SLAVE);
            }
            Message::FlowMod(change) => return self.change_flows(change, now),
            Message::PacketOut(packet) => return self.send_packet(packet),
            Message::PortMod(change) => return self.change_port(&change, peers),
            Message::MultipartRequest(request) => {
                return self.answer((from, xid), request, now, peers);
            }
            Message::BarrierRequest => {
                self.settle(peers);
                Message::BarrierReply
            }
            Message::FeaturesRequest => Message::FeaturesReply(Features {
                datapath: self.datapath_id(),
                buffers: self.settings.buffers as u32,
                tables: self.settings.tables,
                auxiliary: 0,
                capabilities: Features::STATISTICS | Features::GROUP_STATISTICS,
            }),
            Message::GetConfigRequest => {
                Message::GetConfigReply(SwitchConfig { flags: 0, miss_length: session.miss_length })
            }
            Message::SetConfig(SwitchConfig { flags: 0, miss_length }) => {
                session.miss_length = miss_length;
                return Ok(());
            }
            Message::SetConfig(_) => return Err(ErrorCode::BAD_CONFIG_FLAGS),
            Message::GetAsyncRequest => Message::GetAsyncReply(session.masks),
            Message::SetAsync(masks) => {
                session.masks = masks;
                self.note_wants();
                return Ok(());
            }
            Message::RoleRequest(role, generation) => {
                let reply = self.sessions.request_role(from, role, generation)?;
                self.note_wants();
                reply
            }
            Message::TableMod(table, _) if table < self.settings.tables || table == ALL_TABLES => {
                return Ok(());
            }
            Message::TableMod(..) => return Err(ErrorCode::BAD_TABLE_TO_MODIFY),
            Message::QueueConfigRequest(port)
                if port == PortNumber::ANY || self.ports.contains_key(&port) =>
            {
                Message::QueueConfigReply(port, Vec::new())
            }
            Message::QueueConfigRequest(_) => return Err(ErrorCode::BAD_QUEUE_PORT),
            Message::Other(GroupMod::KIND, body) => {
                return self.change_groups(GroupMod::decode(&body)?, now);
            }
            Message::Other(MeterMod::KIND, body) => {
                return self.change_meters(MeterMod::decode(&body)?, now);
            }
            Message::Error(..) => return Ok(()),
            Message::Experimenter(_) => return Err(ErrorCode::BAD_EXPERIMENTER),
            _ => return Err(ErrorCode::BAD_TYPE),
        };
        peers.send(from, xid, &reply);
        Ok(())
    }

    /// Times flows out, reports removals and goes on with dumps. Call it before each round of
    /// messages. Returns whether it has more to do at once.
    pub fn tick(&mut self, now: Duration, peers: &mut impl Peers) -> bool {
        let has_more = self.flows.expire(now, EXPIRIES, &mut self.datapath);
        self.report_removals(peers);
        self.continue_dumps(now, peers);
        has_more
    }

    pub(super) fn settle(&mut self, peers: &mut impl Peers) {
        self.datapath.settle();
        self.report_removals(peers);
    }

    fn report_removals(&mut self, peers: &mut impl Peers) {
        while let Some(flow) = self.flows.next_removed(&mut self.datapath) {
            let listeners = self.sessions.listeners(|masks| masks.flow_removed, flow.reason);
            let message = Message::FlowRemoved(flow);
            listeners.for_each(|(id, _)| peers.send(id, Xid(0), &message));
        }
    }

    fn change_flows(&mut self, change: FlowMod, now: Duration) -> Result {
        let buffer = if change.command < FlowMod::DELETE { change.buffer } else { BufferId::NONE };
        self.flows.change(change, (&self.groups, &self.meters), now, &mut self.datapath)?;
        if buffer == BufferId::NONE {
            return Ok(());
        }
        let (in_port, data) = self.buffers.take(buffer)?;
        let operations = [Operation::Output(PortNumber::TABLE, 0)].into_iter().collect();
        self.datapath.send(Order { in_port, operations, data })
    }

    fn change_groups(&mut self, change: GroupMod, now: Duration) -> Result {
        let (deletes, id) = (change.command == GroupMod::DELETE, change.group);
        self.groups.change(change, now, &mut self.datapath)?;
        if deletes && self.flows.references.has_group(id) {
            let is_gone = |group| id == ALL_GROUPS || id == group;
            for rule in self.flows.doing(|flow| flow.groups().into_iter().any(is_gone)) {
                self.flows.remove(&rule, FlowRemoved::GROUP_DELETED, now, &mut self.datapath);
            }
        }
        Ok(())
    }

    fn change_meters(&mut self, change: MeterMod, now: Duration) -> Result {
        let (deletes, id) = (change.command == MeterMod::DELETE, change.meter);
        self.meters.change(change, now, &mut self.datapath)?;
        if deletes && self.flows.references.has_meter(id) {
            let is_gone = |meter| id == ALL_METERS || id == meter;
            for rule in self.flows.doing(|flow| flow.meter.is_some_and(is_gone)) {
                self.flows.remove(&rule, FlowRemoved::DELETED, now, &mut self.datapath);
            }
        }
        Ok(())
    }

    fn send_packet(&mut self, packet: PacketOut) -> Result {
        let PacketOut { buffer, in_port, actions, data } = packet;
        let operations =
            actions::check(&actions, Holder::PacketOut, &|id| self.groups.contains(id))?;
        // Controllers say `ANY` for no port too.
        let in_port = if in_port == PortNumber::ANY { PortNumber::CONTROLLER } else { in_port };
        if in_port != PortNumber::CONTROLLER && !self.ports.contains_key(&in_port) {
            return Err(ErrorCode::BAD_PORT);
        }
        let data = if buffer == BufferId::NONE { data } else { self.buffers.take(buffer)?.1 };
        if data.len() < wire::ethernet::HEADER {
            return Err(ErrorCode::BAD_PACKET);
        }
        self.datapath.send(Order { in_port, operations, data })
    }

    /// Offers the controllers a packet, and says whether any was sent it.
    pub fn punt(&mut self, punt: Punt, data: &[u8], now: Duration, peers: &mut impl Peers) -> bool {
        let Punt { in_port, metadata, reason, table, cookie, .. } = punt;
        let mut fields = Match::default().with(OxmField::InPort, in_port.0);
        if metadata != 0 {
            fields = fields.with(OxmField::Metadata, metadata);
        }
        let length = data.len().try_into().unwrap_or(u16::MAX);
        let (mut is_sent, mut kept) = (false, None);
        for (id, session) in self.sessions.listeners(|masks| masks.packet_in, reason) {
            if peers.is_congested(id) {
                continue;
            }
            let asked =
                if reason == PacketIn::INVALID_TTL { session.miss_length } else { punt.length };
            let buffer = match asked {
                WHOLE_PACKET => None,
                _ => *kept.get_or_insert_with(|| self.buffers.keep(in_port, data, now)),
            };
            let most = buffer.map_or(MOST_DATA, |_| MOST_DATA.min(asked.into()));
            let (buffer, fields) = (buffer.unwrap_or(BufferId::NONE), fields.clone());
            let data = data[..most.min(data.len())].to_vec();
            let packet = PacketIn { buffer, length, reason, table, cookie, fields, data };
            peers.send(id, Xid(0), &Message::PacketIn(packet));
            is_sent = true;
        }
        is_sent
    }
}
