//! The messages that add, change, select and remove flows.

use std::time::Duration;

use super::{Instruction, Match, PortNumber};

/// As a table, every table.
pub const ALL_TABLES: u8 = 0xff;
/// As a group to filter by, no filter.
pub const ANY_GROUP: u32 = u32::MAX;

newtype! {
    /// A packet that the switch keeps while its controller decides.
    BufferId(u32)
}

impl BufferId {
    /// No packet is kept.
    pub const NONE: Self = Self(u32::MAX);
}

record! {
    /// How long a flow lasts, in seconds. Zero is no limit.
    #[derive(Copy)]
    Lifetime {
        /// Since it last matched a packet.
        idle: u16,
        /// Since it was added.
        hard: u16,
    }
}

record! {
    /// A change to the flow tables. Start from [`FlowMod::add`].
    FlowMod {
        /// The controller's own label for the flow.
        cookie: u64,
        /// The bits of the cookie that flows must share to be modified or deleted.
        cookie_mask: u64,
        /// The table; a deletion may name [`ALL_TABLES`].
        table: u8,
        /// [`FlowMod::ADD`] or one of its siblings.
        command: u8,
        /// The timeouts of a new flow.
        lifetime: Lifetime,
        /// Higher wins.
        priority: u16,
        /// A packet to run through the tables afterwards.
        buffer: BufferId,
        /// A deletion spares flows that have no output to this port.
        out_port: PortNumber,
        /// A deletion spares flows that do not use this group.
        out_group: u32,
        /// [`FlowMod::SEND_REMOVED`] and its siblings.
        flags: u16 => 2,
        /// The packets concerned.
        fields: Match,
        /// What is done with them.
        instructions: Vec<Instruction>,
    }
}

impl FlowMod {
    /// Command: adds a flow, replacing one of the same match and priority.
    pub const ADD: u8 = 0;
    /// Command: gives new instructions to every flow within the match.
    pub const MODIFY: u8 = 1;
    /// Command: gives new instructions to the flow of this match and priority.
    pub const MODIFY_STRICT: u8 = 2;
    /// Command: removes every flow within the match.
    pub const DELETE: u8 = 3;
    /// Command: removes the flow of this match and priority.
    pub const DELETE_STRICT: u8 = 4;

    /// Flag: send [`FlowRemoved`] when the flow goes.
    pub const SEND_REMOVED: u16 = 1;
    /// Flag: refuse the flow if a packet could match another of its priority too.
    pub const CHECK_OVERLAP: u16 = 2;
    /// Flag: count from zero.
    pub const RESET_COUNTS: u16 = 4;
    /// Flag: the switch need not count packets.
    pub const NO_PACKET_COUNTS: u16 = 8;
    /// Flag: the switch need not count bytes.
    pub const NO_BYTE_COUNTS: u16 = 16;

    /// Adds a permanent flow, with no buffer and no filters.
    pub fn add(table: u8, priority: u16, fields: Match, instructions: Vec<Instruction>) -> Self {
        Self {
            table,
            priority,
            fields,
            instructions,
            buffer: BufferId::NONE,
            out_port: PortNumber::ANY,
            out_group: ANY_GROUP,
            ..Self::default()
        }
    }
}

record! {
    /// Which flows a request for statistics is about.
    FlowFilter {
        /// The table, or [`ALL_TABLES`].
        table: u8 => 3,
        /// A port that they send to, or [`PortNumber::ANY`].
        out_port: PortNumber,
        /// A group that they use, or [`ANY_GROUP`].
        out_group: u32 => 4,
        /// Their cookie.
        cookie: u64,
        /// The bits of the cookie that matter.
        cookie_mask: u64,
        /// What they lie within.
        fields: Match,
    }
}

impl FlowFilter {
    /// Every flow.
    pub fn all() -> Self {
        Self {
            table: ALL_TABLES,
            out_port: PortNumber::ANY,
            out_group: ANY_GROUP,
            ..Self::default()
        }
    }
}

record! {
    /// The last word on a flow.
    FlowRemoved {
        /// Its cookie.
        cookie: u64,
        /// Its priority.
        priority: u16,
        /// [`FlowRemoved::IDLE`] or one of its siblings.
        reason: u8,
        /// Its table.
        table: u8,
        /// How long it lasted.
        age: Duration,
        /// Its timeouts.
        lifetime: Lifetime,
        /// The packets that it matched.
        packets: u64,
        /// Their bytes.
        bytes: u64,
        /// Its match.
        fields: Match,
    }
}

impl FlowRemoved {
    /// Reason: the idle timeout.
    pub const IDLE: u8 = 0;
    /// Reason: the hard timeout.
    pub const HARD: u8 = 1;
    /// Reason: a controller deleted it.
    pub const DELETED: u8 = 2;
    /// Reason: a group that it used was deleted.
    pub const GROUP_DELETED: u8 = 3;
}
