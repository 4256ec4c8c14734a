//! The switch itself: what it does with each message and event.

use std::collections::BTreeMap;
use std::time::Duration;

use rules::replacement::Strategy;
use wire::openflow::{
    ALL_TABLES, BufferId, ErrorCode, Features, FlowMod, Match, Message, OxmField, PacketIn,
    PacketOut, Port, PortMod, PortNumber, Role, SwitchConfig, WHOLE_PACKET, Xid,
};

use super::buffers::Buffers;
use super::eviction::Eviction;
use super::flows::Flows;
use super::sessions::Sessions;
use super::{Datapath, Operation, Order, Peers, Result, SessionId};

/// The most timers looked at in one tick, so that a mass expiry delays no message for long.
const EXPIRIES: usize = 4096;
/// The most bytes of a packet that fit in a packet-in, after its longest header.
const MOST_DATA: usize = wire::openflow::MAX_MESSAGE - 64;
const PORT_CONFIG: u32 = Port::DOWN | Port::NO_RECEIVE | Port::NO_FORWARD | Port::NO_PACKET_IN;
const GROUP_MOD: u8 = 15;
const METER_MOD: u8 = 29;

/// A switch's identity and limits.
#[derive(Debug, Clone, Copy)]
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
    pub(super) sessions: Sessions,
    /// Each with when it came.
    pub(super) ports: BTreeMap<PortNumber, (Port, Duration)>,
    buffers: Buffers,
}

/// There are no groups and no meters, so deleting some succeeds.
fn change_absent(body: &[u8], full: ErrorCode, unknown: ErrorCode) -> Result {
    match body {
        _ if body.len() < 8 => Err(ErrorCode::BAD_LENGTH),
        [0, 0, ..] => Err(full),
        [0, 2, ..] => Ok(()),
        _ => Err(unknown),
    }
}

impl<D: Datapath> Switch<D> {
    /// A switch with no flow, port or controller.
    pub fn new(settings: Settings, datapath: D) -> Self {
        Self {
            datapath,
            settings,
            flows: Flows::new(settings.tables, settings.capacity),
            sessions: Sessions::default(),
            ports: BTreeMap::new(),
            buffers: Buffers::new(settings.buffers),
        }
    }

    /// Its identity and limits.
    pub fn settings(&self) -> Settings {
        self.settings
    }

    /// From now on a new flow that has a timeout may be given up when the switch is full.
    pub fn evict_by(&mut self, strategy: Strategy) {
        self.flows.eviction.get_or_insert_with(|| Eviction::new(strategy));
    }

    /// How many flows it has given up so.
    pub fn evictions(&self) -> u64 {
        self.flows.eviction.as_ref().map_or(0, |eviction| eviction.count)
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
            | Message::Other(GROUP_MOD | METER_MOD, _)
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
                capabilities: Features::STATISTICS,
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
            Message::Other(GROUP_MOD, body) => {
                return change_absent(&body, ErrorCode::OUT_OF_GROUPS, ErrorCode::UNKNOWN_GROUP);
            }
            Message::Other(METER_MOD, body) => {
                return change_absent(&body, ErrorCode::OUT_OF_METERS, ErrorCode::UNKNOWN_METER);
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
        self.flows.change(change, now, &mut self.datapath)?;
        if buffer == BufferId::NONE {
            return Ok(());
        }
        let (in_port, data) = self.buffers.take(buffer)?;
        let operations = vec![Operation::Output(PortNumber::TABLE, 0)];
        self.datapath.send(Order { in_port, operations, data })
    }

    fn send_packet(&mut self, packet: PacketOut) -> Result {
        let PacketOut { buffer, in_port, actions, data } = packet;
        let operations = Operation::list(&actions, None)?;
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

    fn announce(&self, reason: u8, port: Port, peers: &mut impl Peers) {
        let message = Message::PortStatus(reason, port);
        for (id, _) in self.sessions.listeners(|masks| masks.port_status, reason) {
            peers.send(id, Xid(0), &message);
        }
    }

    /// A port has come, or its description has changed. Its configuration is the controllers'.
    pub fn set_port(&mut self, mut port: Port, now: Duration, peers: &mut impl Peers) {
        let old = self.ports.remove(&port.number);
        let (reason, since) =
            old.as_ref().map_or((Port::ADDED, now), |old| (Port::MODIFIED, old.1));
        port.config = old.as_ref().map_or(0, |old| old.0.config);
        self.ports.insert(port.number, (port.clone(), since));
        if old.is_none_or(|old| old.0 != port) {
            self.announce(reason, port, peers);
        }
    }

    /// A port has gone.
    pub fn remove_port(&mut self, number: PortNumber, peers: &mut impl Peers) {
        if let Some((port, _)) = self.ports.remove(&number) {
            self.datapath.configure_port(number, 0);
            self.announce(Port::DELETED, port, peers);
        }
    }

    fn change_port(&mut self, change: &PortMod, peers: &mut impl Peers) -> Result {
        let (port, _) = self.ports.get_mut(&change.number).ok_or(ErrorCode::BAD_PORT_TO_MODIFY)?;
        let config = port.config & !change.mask | change.config & change.mask;
        if change.address != port.address {
            return Err(ErrorCode::BAD_HARDWARE_ADDRESS);
        } else if config & !PORT_CONFIG != 0 {
            return Err(ErrorCode::BAD_PORT_CONFIG);
        } else if change.advertise != 0 {
            return Err(ErrorCode::BAD_ADVERTISE);
        }
        if std::mem::replace(&mut port.config, config) != config {
            let port = port.clone();
            self.datapath.configure_port(port.number, config);
            self.announce(Port::MODIFIED, port, peers);
        }
        Ok(())
    }
}
