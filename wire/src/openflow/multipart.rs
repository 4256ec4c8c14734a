//! Descriptions and statistics, which may take several messages.

use std::time::Duration;

use super::codec::{Reader, Result, Wire, pad, read_padded, set_length, write_padded};
use super::{
    ErrorCode, Experimenter, FlowFilter, GroupDescription, GroupReply, GroupStats, HEADER,
    Instruction, Lifetime, MAX_MESSAGE, Match, MeterConfig, MeterReply, MeterStats, Name, Port,
    PortNumber,
};

/// The most bytes of records in one part.
const ROOM: usize = MAX_MESSAGE - HEADER - 8;

/// One message of a request or a reply.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Part<T> {
    /// What it says.
    pub body: T,
    /// Whether another part follows.
    pub more: bool,
}

impl<T> Part<T> {
    /// The only part, or the last.
    pub fn last(body: T) -> Self {
        Self { body, more: false }
    }
}

tagged! {
    /// What a controller asks for. Queues, groups and meters are [`Request::Other`].
    Request: u16 {
        /// The switch's make.
        0 Description,
        /// Each flow.
        1 Flows(filter: FlowFilter),
        /// The sums over flows.
        2 Aggregate(filter: FlowFilter),
        /// Each table's counts.
        3 Tables,
        /// The counts of one port, or of [`PortNumber::ANY`].
        4 PortStats(port: PortNumber => 4),
        /// What the tables can do or, unless empty, what they should.
        12 TableFeatures(tables: Vec<Prefixed<TableFeatures>>),
        /// Each port's description.
        13 Ports,
        /// An extension.
        0xffff Experimenter(request: Experimenter),
    }
}

tagged! {
    /// The answer to the [`Request`] of the same name.
    Reply: u16 {
        /// The switch's make.
        0 Description(description: Description),
        /// Flows.
        1 Flows(flows: Vec<Prefixed<FlowStats>>),
        /// The sums over flows.
        2 Aggregate(sums: Aggregate),
        /// Each table's counts.
        3 Tables(tables: Vec<TableStats>),
        /// Ports' counts.
        4 PortStats(ports: Vec<PortStats>),
        /// What the tables can do.
        12 TableFeatures(tables: Vec<Prefixed<TableFeatures>>),
        /// Each port's description.
        13 Ports(ports: Vec<Port>),
        /// An extension.
        0xffff Experimenter(reply: Experimenter),
    }
}

macro_rules! parts {
    ($($body:ident),*) => {$(
        impl Wire for Part<$body> {
            fn read(reader: &mut Reader) -> Result<Self> {
                let [kind, flags, _, _]: [u16; 4] = reader.get()?;
                Ok(Self { body: $body::read_parts(kind, reader)?, more: flags & 1 == 1 })
            }

            fn write(&self, out: &mut Vec<u8>) {
                [self.body.kind(), self.more.into(), 0, 0].write(out);
                self.body.write_parts(out);
            }
        }
    )*};
}

parts!(Request, Reply);

/// A record of a reply that may need several parts.
pub trait Record: Sized {
    /// The next part: as many whole records as a message holds, and at least one if any remain.
    fn next_part(records: &mut std::iter::Peekable<impl Iterator<Item = Self>>) -> Part<Reply>;
}

macro_rules! records {
    ($($type:ty => $variant:path,)*) => {$(
        impl Record for $type {
            fn next_part(records: &mut std::iter::Peekable<impl Iterator<Item = Self>>) -> Part<Reply> {
                let (mut taken, mut bytes) = (Vec::new(), Vec::new());
                while let Some(record) = records.next_if(|record| {
                    record.write(&mut bytes);
                    bytes.len() <= ROOM || taken.is_empty()
                }) {
                    taken.push(record);
                }
                Part { body: $variant(taken).into(), more: records.peek().is_some() }
            }
        }
    )*};
}

records! {
    Prefixed<FlowStats> => Reply::Flows,
    Prefixed<TableFeatures> => Reply::TableFeatures,
    PortStats => Reply::PortStats,
    Port => Reply::Ports,
    Prefixed<GroupStats> => GroupReply::Stats,
    Prefixed<GroupDescription> => GroupReply::Descriptions,
    MeterStats => MeterReply::Stats,
    Prefixed<MeterConfig> => MeterReply::Configs,
}

/// A record that its own length precedes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Prefixed<T>(pub T);

impl<T: Wire> Wire for Prefixed<T> {
    fn read(reader: &mut Reader) -> Result<Self> {
        let length = reader.get()?;
        reader.inner(length, 2, ErrorCode::BAD_LENGTH)?.get().map(Self)
    }

    fn write(&self, out: &mut Vec<u8>) {
        let start = out.len();
        pad(out, 2);
        self.0.write(out);
        set_length(out, start, start);
    }
}

record! {
    /// A switch's make.
    Description {
        /// Who made it.
        manufacturer: Name<256>,
        /// What it runs on.
        hardware: Name<256>,
        /// What it runs.
        software: Name<256>,
        /// Its serial number.
        serial: Name<32>,
        /// Which switch it is.
        datapath: Name<256>,
    }
}

record! {
    /// A flow and its counts.
    FlowStats {
        /// Its table.
        table: u8 => 1,
        /// How long it has been there.
        age: Duration,
        /// Its priority.
        priority: u16,
        /// Its timeouts.
        lifetime: Lifetime,
        /// The flags that it was added with.
        flags: u16 => 4,
        /// Its cookie.
        cookie: u64,
        /// The packets that it matched.
        packets: u64,
        /// Their bytes.
        bytes: u64,
        /// Its match.
        fields: Match,
        /// Its instructions.
        instructions: Vec<Instruction>,
    }
}

record! {
    /// Sums over flows.
    Aggregate {
        /// The packets that they matched.
        packets: u64,
        /// Their bytes.
        bytes: u64,
        /// How many flows there are.
        flows: u32 => 4,
    }
}

record! {
    /// A table's counts.
    TableStats {
        /// The table.
        table: u8 => 3,
        /// Its flows.
        flows: u32,
        /// The packets looked up in it.
        lookups: u64,
        /// Those that matched.
        matches: u64,
    }
}

record! {
    /// A port's counts. Pairs are received, then sent; all ones means unknown.
    PortStats {
        /// The port.
        number: PortNumber => 4,
        /// Packets.
        packets: [u64; 2],
        /// Bytes.
        bytes: [u64; 2],
        /// Packets dropped.
        dropped: [u64; 2],
        /// Errors.
        errors: [u64; 2],
        /// Errors of framing, overrun and CRC, and collisions.
        faults: [u64; 4],
        /// How long the port has been there.
        age: Duration,
    }
}

record! {
    /// What a table can do.
    TableFeatures {
        /// The table.
        table: u8 => 5,
        /// Its name.
        name: Name<32>,
        /// The bits of metadata that it can match.
        metadata_match: u64,
        /// The bits of metadata that it can write.
        metadata_write: u64 => 4,
        /// The most flows.
        capacity: u32,
        /// Its instructions, actions and fields.
        properties: Vec<Property>,
    }
}

/// A list of things that a table supports.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Property {
    /// [`Property::INSTRUCTIONS`] or one of its siblings.
    pub kind: u16,
    /// Their headers, or their numbers if they are tables.
    pub items: Vec<u8>,
}

impl Property {
    /// Instructions.
    pub const INSTRUCTIONS: u16 = 0;
    /// Tables to go to.
    pub const NEXT_TABLES: u16 = 2;
    /// Actions in the action set.
    pub const WRITE_ACTIONS: u16 = 4;
    /// Actions run at once.
    pub const APPLY_ACTIONS: u16 = 6;
    /// Fields to match.
    pub const MATCH: u16 = 8;
    /// Fields that a match may leave out.
    pub const WILDCARDS: u16 = 10;
    /// Fields to set in the action set.
    pub const WRITE_SET_FIELD: u16 = 12;
    /// Fields to set at once.
    pub const APPLY_SET_FIELD: u16 = 14;
}

impl Wire for Property {
    fn read(reader: &mut Reader) -> Result<Self> {
        let (kind, mut items) = read_padded(reader, ErrorCode::BAD_LENGTH)?;
        Ok(Self { kind, items: items.get()? })
    }

    fn write(&self, out: &mut Vec<u8>) {
        write_padded(out, self.kind, |out| self.items.write(out));
    }
}
