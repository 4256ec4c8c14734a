//! Groups: lists of buckets of actions, which flows share.

use std::time::Duration;

use super::multipart::{Prefixed, Reply, Request};
use super::{ANY_GROUP, Action, PortNumber};

/// The highest number of a group.
pub const MAX_GROUP: u32 = 0xffff_ff00;
/// In a deletion or a request for statistics, every group.
pub const ALL_GROUPS: u32 = 0xffff_fffc;

newtype! {
    /// Which of a group's buckets a packet takes.
    GroupType(u8)
}

impl GroupType {
    /// Each bucket gets a copy.
    pub const ALL: Self = Self(0);
    /// One bucket, which the switch chooses by weight.
    pub const SELECT: Self = Self(1);
    /// The only bucket.
    pub const INDIRECT: Self = Self(2);
    /// The first bucket that is live.
    pub const FAST_FAILOVER: Self = Self(3);
}

record! {
    /// One choice of a group. Start from [`Bucket::new`].
    Bucket {
        /// Its share of a select group's packets.
        weight: u16,
        /// A port that keeps it live, or [`PortNumber::ANY`].
        watch_port: PortNumber,
        /// A group that keeps it live, or [`ANY_GROUP`].
        watch_group: u32 => 4,
        /// What it does.
        actions: Vec<Action>,
    }
}

impl Bucket {
    /// A bucket that has no weight and watches nothing.
    pub fn new(actions: Vec<Action>) -> Self {
        Self { weight: 0, watch_port: PortNumber::ANY, watch_group: ANY_GROUP, actions }
    }
}

record! {
    /// A change to the groups. It travels as a [`Message::Other`](super::Message::Other).
    GroupMod {
        /// [`GroupMod::ADD`] or one of its siblings.
        command: u16,
        /// The group's type.
        kind: GroupType => 1,
        /// The group; a deletion may name [`ALL_GROUPS`].
        group: u32,
        /// Its buckets.
        buckets: Vec<Prefixed<Bucket>>,
    }
}

message_beside!(GroupMod, 15);

impl GroupMod {
    /// Command: adds a group that does not exist.
    pub const ADD: u16 = 0;
    /// Command: replaces the type and buckets of one that does.
    pub const MODIFY: u16 = 1;
    /// Command: removes a group, and the flows that use it.
    pub const DELETE: u16 = 2;

    /// Adds a group.
    pub fn add(group: u32, kind: GroupType, buckets: impl IntoIterator<Item = Bucket>) -> Self {
        let buckets = buckets.into_iter().map(Prefixed).collect();
        Self { command: Self::ADD, kind, group, buckets }
    }

    /// Deletes a group, or [`ALL_GROUPS`].
    pub fn delete(group: u32) -> Self {
        Self { command: Self::DELETE, group, ..Self::default() }
    }
}

tagged! {
    /// What a controller asks about groups. It travels as a [`Request::Other`].
    GroupRequest: u16 {
        /// The counts of one group, or of [`ALL_GROUPS`].
        6 Stats(group: u32 => 4),
        /// Each group's buckets.
        7 Descriptions,
        /// What groups can do.
        8 Features,
    }
}

tagged! {
    /// The answer to the [`GroupRequest`] of the same name. It travels as a [`Reply::Other`].
    GroupReply: u16 {
        /// Groups' counts.
        6 Stats(groups: Vec<Prefixed<GroupStats>>),
        /// Groups' buckets.
        7 Descriptions(groups: Vec<Prefixed<GroupDescription>>),
        /// What groups can do.
        8 Features(features: GroupFeatures),
    }
}

part_beside!(GroupRequest, Request);
part_beside!(GroupReply, Reply);

record! {
    /// A group's counts.
    GroupStats => 2 {
        /// The group.
        group: u32,
        /// How many flows and groups send packets to it.
        references: u32 => 4,
        /// The packets that it was given.
        packets: u64,
        /// Their bytes.
        bytes: u64,
        /// How long it has been there.
        age: Duration,
        /// The packets and bytes of each bucket.
        buckets: Vec<[u64; 2]>,
    }
}

record! {
    /// A group, as it was last set.
    GroupDescription {
        /// Its type.
        kind: GroupType => 1,
        /// Its number.
        group: u32,
        /// Its buckets.
        buckets: Vec<Prefixed<Bucket>>,
    }
}

record! {
    /// What a switch's groups can do.
    GroupFeatures {
        /// A bit for each [`GroupType`].
        types: u32,
        /// [`GroupFeatures::SELECT_WEIGHT`] and its siblings.
        capabilities: u32,
        /// The most groups of each type.
        capacity: [u32; 4],
        /// For each type, a bit for each type of action.
        actions: [u32; 4],
    }
}

impl GroupFeatures {
    /// Capability: select groups heed weights.
    pub const SELECT_WEIGHT: u32 = 1;
    /// Capability: select groups pass over buckets that are not live.
    pub const SELECT_LIVENESS: u32 = 2;
    /// Capability: a bucket may send to a group.
    pub const CHAINING: u32 = 4;
    /// Capability: loops, and the deletion of a group that another uses, are refused.
    pub const CHAINING_CHECKS: u32 = 8;
}
