//! Whole messages, and the header that frames them.

use super::codec::{Reader, Result, Wire, pad, read_padded, set_length, write_padded};
use super::multipart::{Part, Reply, Request};
use super::{Action, BufferId, ErrorCode, FlowMod, FlowRemoved, Match, Port, PortMod, PortNumber};

/// OpenFlow 1.3, as headers spell it.
pub const VERSION: u8 = 4;
/// Bytes in the header.
pub const HEADER: usize = 8;
/// Bytes in the longest message.
pub const MAX_MESSAGE: usize = 0xffff;
/// As the most bytes for a controller: all of them, with no buffer.
pub const WHOLE_PACKET: u16 = 0xffff;

const VERSION_BITMAP: u16 = 1;

newtype! {
    /// The number that pairs a reply with its request.
    Xid(u32)
}

record! {
    /// What begins a message of any version.
    #[derive(Copy)]
    Header {
        /// The version.
        version: u8,
        /// The type.
        kind: u8,
        /// The length, with the header.
        length: u16,
        /// The transaction.
        xid: Xid,
    }
}

impl Header {
    /// The header that begins `bytes`, if they are enough.
    pub fn peek(bytes: &[u8]) -> Option<Self> {
        Reader::new(bytes, ErrorCode::BAD_LENGTH).get().ok()
    }
}

tagged! {
    /// A message. A [`GroupMod`](super::GroupMod) or [`MeterMod`](super::MeterMod) is a [`Message::Other`].
    Message: u8 {
        /// The first message in each direction.
        0 Hello(hello: Hello),
        /// A refusal, and the start of the request.
        1 Error(code: ErrorCode, request: Vec<u8>),
        /// Asks for these bytes back.
        2 EchoRequest(bytes: Vec<u8>),
        /// Gives them back.
        3 EchoReply(bytes: Vec<u8>),
        /// An extension.
        4 Experimenter(message: Experimenter),
        /// Asks who the switch is.
        5 FeaturesRequest,
        /// Says who it is.
        6 FeaturesReply(features: Features),
        /// Asks for the switch's settings.
        7 GetConfigRequest,
        /// Gives them.
        8 GetConfigReply(config: SwitchConfig),
        /// Changes them.
        9 SetConfig(config: SwitchConfig),
        /// A packet for the controller.
        10 PacketIn(packet: PacketIn),
        /// A flow has gone.
        11 FlowRemoved(flow: FlowRemoved),
        /// A port has changed, for the reason [`Port::MODIFIED`] or a sibling.
        12 PortStatus(reason: u8 => 7, port: Port),
        /// A packet from the controller.
        13 PacketOut(packet: PacketOut),
        /// Changes flows.
        14 FlowMod(change: FlowMod),
        /// Changes a port.
        16 PortMod(change: PortMod),
        /// Configures a table, with bits that this version gives no meaning.
        17 TableMod(table: u8 => 3, config: u32),
        /// Asks for descriptions or statistics.
        18 MultipartRequest(part: Part<Request>),
        /// Gives some.
        19 MultipartReply(part: Part<Reply>),
        /// Asks to be told when all earlier messages have taken effect.
        20 BarrierRequest,
        /// They have.
        21 BarrierReply,
        /// Asks for a port's queues.
        22 QueueConfigRequest(port: PortNumber => 4),
        /// The port, and the bytes that describe its queues.
        23 QueueConfigReply(port: PortNumber => 4, queues: Vec<u8>),
        /// Asks for a role, in a generation of the election.
        24 RoleRequest(role: Role => 4, generation: u64),
        /// The role and generation in force.
        25 RoleReply(role: Role => 4, generation: u64),
        /// Asks which events this connection is told of.
        26 GetAsyncRequest,
        /// Says which.
        27 GetAsyncReply(masks: AsyncMasks),
        /// Chooses which.
        28 SetAsync(masks: AsyncMasks),
    }
}

/// A message that would exceed [`MAX_MESSAGE`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("an OpenFlow message has at most 65,535 bytes")]
pub struct TooLong;

impl Message {
    /// Reads exactly one message. Only a hello or an error may be of another version.
    pub fn decode(bytes: &[u8]) -> Result<(Xid, Self)> {
        let mut reader = Reader::new(bytes, ErrorCode::BAD_LENGTH);
        let header: Header = reader.get()?;
        if usize::from(header.length) != bytes.len() {
            return Err(ErrorCode::BAD_LENGTH);
        }
        if header.version != VERSION && header.kind > 1 {
            return Err(ErrorCode::BAD_VERSION);
        }
        let message = Self::read_parts(header.kind, &mut reader)?;
        reader.end((header.xid, message))
    }

    /// Appends the message to `out`, or else leaves `out` as it was.
    pub fn encode(&self, xid: Xid, out: &mut Vec<u8>) -> std::result::Result<(), TooLong> {
        let start = out.len();
        Header { version: VERSION, kind: self.kind(), length: 0, xid }.write(out);
        self.write_parts(out);
        if out.len() - start > MAX_MESSAGE {
            out.truncate(start);
            return Err(TooLong);
        }
        set_length(out, start + 2, start);
        Ok(())
    }
}

/// The versions that an end speaks.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Hello {
    /// Bit N is set for version N. Without it, the header's version is the highest.
    pub versions: Option<u32>,
}

impl Hello {
    /// OpenFlow 1.3 alone.
    pub const OURS: Self = Self { versions: Some(1 << VERSION) };

    /// Whether its sender, whose header had this version, speaks OpenFlow 1.3.
    pub fn agrees(self, version: u8) -> bool {
        self.versions.map_or(version >= VERSION, |versions| versions >> VERSION & 1 == 1)
    }
}

impl Wire for Hello {
    /// Any body must be tolerated, since other versions may give it another meaning.
    fn read(reader: &mut Reader) -> Result<Self> {
        let mut versions = None;
        while let Ok((kind, mut element)) = read_padded(reader, ErrorCode::BAD_LENGTH) {
            if kind == VERSION_BITMAP {
                versions = element.get().ok();
            }
        }
        reader.rest();
        Ok(Self { versions })
    }

    fn write(&self, out: &mut Vec<u8>) {
        if let Some(versions) = self.versions {
            write_padded(out, VERSION_BITMAP, |out| versions.write(out));
        }
    }
}

record! {
    /// The body of an extension.
    Experimenter {
        /// Whose it is.
        experimenter: u32,
        /// Which of theirs it is.
        kind: u32,
        /// The rest.
        bytes: Vec<u8>,
    }
}

record! {
    /// Who a switch is.
    Features {
        /// Its datapath ID.
        datapath: u64,
        /// How many packets it can keep for its controller.
        buffers: u32,
        /// How many tables it has.
        tables: u8,
        /// 0 on a main connection.
        auxiliary: u8 => 2,
        /// [`Features::STATISTICS`], and others.
        capabilities: u32 => 4,
    }
}

impl Features {
    /// The capabilities of flow, table and port statistics.
    pub const STATISTICS: u32 = 7;
    /// The capability of group statistics.
    pub const GROUP_STATISTICS: u32 = 8;
}

record! {
    /// A switch's settings.
    #[derive(Copy)]
    SwitchConfig {
        /// What is done with IP fragments: 0 is nothing special.
        flags: u16,
        /// How many bytes a controller gets of a packet that no output action sent it.
        miss_length: u16,
    }
}

record! {
    /// A packet for the controller.
    PacketIn {
        /// Where the switch keeps it.
        buffer: BufferId,
        /// Its whole length.
        length: u16,
        /// [`PacketIn::NO_MATCH`] or one of its siblings.
        reason: u8,
        /// The table that sent it.
        table: u8,
        /// The cookie of the flow that sent it, or all ones.
        cookie: u64,
        /// What its bytes do not say, such as the input port.
        fields: Match => 2,
        /// Its first bytes.
        data: Vec<u8>,
    }
}

impl PacketIn {
    /// Reason: it matched the table-miss flow.
    pub const NO_MATCH: u8 = 0;
    /// Reason: another flow or a packet-out sent it.
    pub const ACTION: u8 = 1;
    /// Reason: its TTL ran out.
    pub const INVALID_TTL: u8 = 2;
}

/// A packet from the controller.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PacketOut {
    /// Where the switch keeps it, or [`BufferId::NONE`].
    pub buffer: BufferId,
    /// The port that it counts as coming from.
    pub in_port: PortNumber,
    /// What to do with it.
    pub actions: Vec<Action>,
    /// Its bytes, if it has no buffer.
    pub data: Vec<u8>,
}

impl Wire for PacketOut {
    fn read(reader: &mut Reader) -> Result<Self> {
        let (buffer, in_port, length) = (reader.get()?, reader.get()?, reader.get()?);
        reader.take(6)?;
        let actions = reader.inner(length, 0, ErrorCode::BAD_LENGTH)?.get()?;
        Ok(Self { buffer, in_port, actions, data: reader.get()? })
    }

    fn write(&self, out: &mut Vec<u8>) {
        [self.buffer.0, self.in_port.0].write(out);
        let at = out.len();
        pad(out, 8);
        self.actions.write(out);
        set_length(out, at, at + 8);
        self.data.write(out);
    }
}

newtype! {
    /// A controller's standing with a switch.
    Role(u32)
}

impl Role {
    /// In a request, keeps the present role.
    pub const UNCHANGED: Self = Self(0);
    /// Full access, shared with others.
    pub const EQUAL: Self = Self(1);
    /// Full access; any other master becomes a slave.
    pub const MASTER: Self = Self(2);
    /// May only read.
    pub const SLAVE: Self = Self(3);
}

record! {
    /// The events that a connection is told of: a bit for each reason, first as master or equal,
    /// then as slave.
    #[derive(Copy)]
    AsyncMasks {
        /// Packet-ins.
        packet_in: [u32; 2],
        /// Changes of ports.
        port_status: [u32; 2],
        /// Removals of flows.
        flow_removed: [u32; 2],
    }
}
