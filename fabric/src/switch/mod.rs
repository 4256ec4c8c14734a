//! The one way to bring up a switch, for a process, the in-process network and benchmarks alike.
//!
//! `builder` starts a DIFANE switch or a reactive one, and `requirements` says what its graphs must
//! have, and `visits` what a policy needs of them. `reactive` fits the OpenFlow graph to a switch
//! of a network, and `cable` joins switches in memory.

mod builder;
mod cable;
mod reactive;
mod requirements;
mod visits;

pub(crate) use self::builder::set_active;
pub use self::builder::{DifaneSwitch, ReactiveSwitch, SwitchBuilder};
pub use self::cable::{End, cable};
pub(crate) use self::cable::{multi_queue_cable, ring_name};
pub(crate) use self::reactive::{reactive_definitions, reactive_graph};
pub(crate) use self::requirements::{Requirements, check_state, element_of_class};
pub(crate) use self::visits::check_policy;
pub use self::visits::check_visits;
