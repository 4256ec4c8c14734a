//! Changes of policy in which each packet meets only the old rules or only the new, and no flow
//! goes back. This is the OpenFlow Safe Update protocol, fitted to DIFANE.
//!
//! A packet meets rules at its ingress, cached ones among them, and perhaps at an authority. So the
//! intermediate rules stand at the ingress, in front of all others, and stay there until every
//! switch downstream has the new rules.
//!
//! - [`Difference`]: the packets that some module treats differently.
//! - [`Updater`]: the controller's side, with the epochs and the buffer.
//! - [`Gate`]: a switch's side, which holds its intermediate rules.
//! - [`Order`] and [`Report`]: what the two send each other. These arrive in order, and are lost
//!   only with the connection or the switch.
//! - [`ConsistencyCheck`]: checks the guarantee on what became of packets.

mod consistency;
mod difference;
mod gate;
mod protocol;
mod updater;

pub use self::consistency::{ConsistencyCheck, Violations};
pub use self::difference::{Affected, Difference};
pub use self::gate::{Admission, Gate, PreparedOrder};
pub use self::protocol::{Diversion, Held, Order, Report, Scope};
pub use self::updater::{Abort, Stage, Summary, Switches, Updater};
pub use crate::settings::update::{Mode, Settings};

/// The former name of [`ConsistencyCheck`].
#[deprecated(note = "renamed to `ConsistencyCheck`")]
pub type Judge = ConsistencyCheck;
