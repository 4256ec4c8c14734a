//! The one way to bring up a switch, for a process, the in-process network and benchmarks alike.
//!
//! `builder` starts a DIFANE switch or a reactive one, and `requirements` says what its graphs must
//! have. `reactive` fits the OpenFlow graph to a switch of a network,
//! and `cable` joins switches in memory.

mod builder;
mod cable;
mod reactive;
mod requirements;

pub(crate) use self::builder::set_active;
pub use self::builder::{DifaneSwitch, ReactiveSwitch, SwitchBuilder};
pub use self::cable::{End, cable};
pub(crate) use self::cable::{multi_queue_cable, ring_name};
pub(crate) use self::reactive::{reactive_definitions, reactive_graph};
pub(crate) use self::requirements::{Requirements, element_of_class};
