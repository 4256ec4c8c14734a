//! OpenFlow 1.3 messages, for both ends of a channel.
//!
//! [`Message::decode`] checks every length, never panics, and fails with the [`ErrorCode`] that the
//! sender should be told. It checks form alone: whether a switch supports a field or an action is
//! for the switch to say. Experimenter messages, fields, instructions and actions keep their bytes.
//!
//! The messages of groups and meters stand beside the enums: `into()` makes the variant `Other` of
//! one, and its own `decode` reads that back.
//!
//! `codec` turns each declaration below into its reader and its writer, so the two cannot disagree.

#[macro_use]
mod codec;

mod action;
mod error;
mod flow;
mod group;
mod message;
mod meter;
pub mod multipart;
mod oxm;
mod port;

pub use action::{Action, Instruction};
pub use codec::Name;
pub use error::ErrorCode;
pub use flow::{ALL_TABLES, ANY_GROUP, BufferId, FlowFilter, FlowMod, FlowRemoved, Lifetime};
pub use group::{
    ALL_GROUPS, Bucket, GroupDescription, GroupFeatures, GroupMod, GroupReply, GroupRequest,
    GroupStats, GroupType, MAX_GROUP,
};
pub use message::{
    AsyncMasks, Experimenter, Features, HEADER, Header, Hello, MAX_MESSAGE, Message, PacketIn,
    PacketOut, Role, SwitchConfig, TooLong, VERSION, WHOLE_PACKET, Xid,
};
pub use meter::{
    ALL_METERS, Band, MAX_METER, MeterConfig, MeterFeatures, MeterMod, MeterReply, MeterRequest,
    MeterStats,
};
pub use oxm::{Match, Oxm, OxmField, VLAN_PRESENT};
pub use port::{Port, PortMod, PortNumber};
