//! The one way to bring up a switch, for a process, the in-process network and benchmarks alike.
//!
//! `builder` starts a DIFANE switch or a reactive one, `reactive` fits the OpenFlow graph to a
//! switch of a network, and `cable` joins switches in memory.

mod builder;
mod cable;
mod reactive;

pub use self::builder::{DifaneSwitch, ReactiveSwitch, SwitchBuilder};
pub(crate) use self::builder::{element_of_class, set_active};
pub use self::cable::{End, cable};
pub(crate) use self::cable::{multi_queue_cable, ring_name};
pub(crate) use self::reactive::{reactive_definitions, reactive_graph};
