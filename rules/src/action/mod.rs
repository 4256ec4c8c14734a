//! What a rule does to a packet before its pass ends.
//!
//! - [`Operation`]: one such action, and its effect. [`Program`]: a list of them, and its runner.
//! - [`Subject`]: what a program runs on: a packet in a switch, or a frame in the linear scan.
//! - [`SetField`], [`Meter`]: the arguments of the larger operations.
//! - [`answer`]: the reset or ICMP error that tells a sender of its packet's fate.
//! - `edit`: changes to headers and checksums. `encoding`: programs in messages.
//!
//! An action is a variant of [`Operation`] with its effect, an arm each way in `encoding`, and an arm
//! each way in `file/flows/operation.rs`, which reads and writes flow syntax.

pub mod answer;
mod edit;
mod encoding;
mod meter;
mod operation;
mod program;
mod set_field;
mod subject;

pub use meter::{Meter, RateUnit};
pub use operation::Operation;
pub use program::{Program, Progress, Stop, run};
pub use set_field::SetField;
pub(crate) use set_field::{NAMES as FIELD_NAMES, notation};
pub use subject::{Frame, OwnsBytes, Subject};

/// The reason under which packets that meet `reject` are counted. See also [`Stop::reason`].
pub const REJECTED: &str = "reject rule";
/// The most actions in a rule, the ending one included.
pub const MAX_ACTIONS: usize = 512;
/// `visit:N` has an N below this.
pub const MAX_VISITS: u8 = 64;
/// The most `via` switches that one packet passes.
pub const MAX_VIAS: usize = 3;
/// The most bytes in the label of a `log`.
pub const MAX_LABEL: usize = 64;
