//! The graph language, the element API and the workers that run graphs.
//!
//! To write an element, read [`Element`], [`Declaration`], [`arguments!`], [`Packet`] and
//! [`Context`]; [`testing::Rig`] tests it.
//!
//! A graph's way from text to packets:
//!
//! 1. [`lang`] parses the text and flattens its compounds. [`value`] parses arguments.
//! 2. `graph` checks it against the classes of a [`Registry`] and builds a [`Graph`], without DPDK.
//! 3. `router` opens ports, starts the elements and drives the workers, as a [`Router`].
//! 4. `worker` moves batches, runs tasks and timers, calls handlers and keeps the [`Accounts`].
//!
//! [`flows`] keeps an element's state for each flow. [`watch`] profiles, captures and traces a graph while it runs.

#![forbid(unsafe_code)]

mod accounts;
mod class;
mod console;
mod device;
mod element;
pub mod flows;
mod graph;
pub mod lang;
mod packet;
mod router;
mod services;
pub mod testing;
mod time;
pub mod value;
pub mod watch;
mod worker;

pub use accounts::Accounts;
pub use class::{
    ArgumentKind, ArgumentSpec, Arguments, Class, Declaration, Deferred, Given, Handler, Lacking,
    Mode, Ports, Registry, Slot,
};
pub use console::Console;
pub use device::{Device, DeviceHandle, PortOptions, Queues};
pub use element::{Element, Next, Reason};
pub use graph::{
    Direction, Graph, MAX_BLOCKERS, MAX_WORKERS, Peer, Plan, Port, Setup, Vertex, Workers,
};
pub use packet::{BURST, Batch, Extension, Packet, PacketType, Place, PlaceCell, Scratch, anno};
pub use router::{Options, Remote, Router};
pub use services::Services;
pub use text::Diagnostic;
pub use time::{Clock, Time};
pub use worker::{
    Ahead, Context, ELEMENT_READERS, Fused, HandlerInfo, ROUTER_READERS, ROUTER_WRITERS,
    TASK_HANDLERS,
};

/// A result whose error can be shown to the user.
pub type Result<T, E = Diagnostic> = std::result::Result<T, E>;

/// What the file of an element needs.
pub mod prelude {
    pub use crate::{
        BURST, Batch, Context, Declaration, Diagnostic, Element, Next, Packet, Reason, Result,
        Setup, Time, anno, arguments,
    };
}
