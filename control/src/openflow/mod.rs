//! The switch side of OpenFlow 1.3, as a state machine.
//!
//! A [`Switch`] takes messages, packets for its controllers, changes of ports, and the time. It
//! keeps the `flows` and the `buffers`, tells a [`Datapath`] what to do with packets, and answers
//! through [`Peers`]. `fields` maps matches onto the classifier's flow space, and `program` checks
//! instructions. `sessions` knows each controller's role, and `statistics` answers multipart requests.
//! `eviction` makes room in a full switch.

mod buffers;
mod datapath;
mod eviction;
pub mod fields;
mod flows;
mod program;
mod sessions;
mod statistics;
mod switch;

pub use datapath::{Counts, Datapath, Order, PortCounts, Rule, Slot};
pub use program::{MAX_ACTIONS, Operation, Program};
pub use sessions::{Peers, SessionId};
pub use switch::{Punt, Settings, Switch};

type Result<T = ()> = std::result::Result<T, wire::openflow::ErrorCode>;
