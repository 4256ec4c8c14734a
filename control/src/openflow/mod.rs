//! The switch side of OpenFlow 1.3, as a state machine.
//!
//! A [`Switch`] takes messages, packets for its controllers, changes of ports, and the time. It
//! keeps the `flows`, `groups`, `meters` and `buffers`, tells a [`Datapath`] what to do with
//! packets, and answers through [`Peers`]. `fields` maps matches onto the classifier's flow space.
//! `instructions` and `actions` check what flows do, and `references` counts what they name.
//! `sessions` knows each controller's role, `ports` serves ports, and `statistics` answers multipart
//! requests. `eviction` makes room in a full switch, and `selection` finds each `flow` that a
//! message is about.

mod actions;
mod buffers;
mod datapath;
mod error;
mod eviction;
pub mod fields;
mod flow;
mod flows;
mod groups;
mod instructions;
mod meters;
mod paint;
mod ports;
mod references;
mod selection;
mod sessions;
mod statistics;
mod switch;

pub use actions::{ActionSet, action_of};
pub use datapath::{
    Counts, Datapath, Group, GroupBucket, Meter, MeterBand, Order, PortCounts, Rule, Slot,
};
pub use groups::{MAX_BUCKETS, MAX_CHAIN, MAX_GROUPS};
pub use instructions::Instructions;
pub use meters::{MAX_BANDS, MAX_METERS};
pub use paint::{EXPERIMENTER, paint_action};
pub use rules::action::MAX_ACTIONS;
pub use sessions::{Peers, SessionId};
pub use switch::{Punt, Settings, Switch};

/// What a flow does.
#[deprecated(note = "renamed to `Instructions`")]
pub type Program = Instructions;
/// One action.
#[deprecated(note = "moved to `rules::action::Operation`")]
pub type Operation = rules::action::Operation;
