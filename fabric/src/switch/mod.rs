//! The one way to bring up a switch, for a process, the in-process network and benchmarks alike.
//!
//! `builder` starts a DIFANE switch or a reactive one, and `requirements` says what its graphs must
//! have, and `abilities` what a network needs of them. `reactive` fits the OpenFlow graph to a switch
//! of a network, and `cable` joins switches in memory.

mod abilities;
mod builder;
mod cable;
mod reactive;
mod requirements;

pub use self::abilities::{Abilities, check_visits};
pub(crate) use self::abilities::{Need, Needs, check_policy};
pub(crate) use self::builder::set_active;
pub use self::builder::{DifaneSwitch, ReactiveSwitch, SwitchBuilder};
pub use self::cable::{End, cable};
pub(crate) use self::cable::{multi_queue_cable, ring_name};
pub(crate) use self::reactive::{reactive_definitions, reactive_graph};
pub(crate) use self::requirements::{Requirements, check_state, element_of_class};
