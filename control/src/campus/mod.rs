//! Subnets, and the hosts that are learnt in them.
//!
//! No rule depends on where a learnt host is, so learning changes no policy, cache or configuration.
//!
//! - `plan`: the [`Campus`], which is all that the network file says of subnets and ports.
//! - `default_routed`: its quick test for the addresses that only a default route leads to.
//! - `learner`: a switch's [`Learner`], which owns the hosts of its ports and ages them.
//! - `registry`: the controller's list of all of them, which settles who has an address.
//! - `journal`: how those two tell each other what has changed.
//! - `reports`: what learners tell each other, past the controller.
//! - `occupancy`: how many hosts each port has.
//! - `directory`: the hosts as workers read them.

mod addresses;
mod default_routed;
mod directory;
mod journal;
mod learner;
mod occupancy;
mod plan;
mod registry;
mod reports;

pub use self::addresses::{GATEWAY_ETHER, GATEWAY_LINK_LOCAL, affinity, is_anonymous, source_hash};
pub use self::default_routed::DefaultRouted;
pub use self::directory::{Activity, Binding, Entry, Learnt};
pub use self::journal::News;
pub use self::learner::{Learner, Notice, Outgoing, OwnHost};
pub use self::plan::{Admission, Campus, Member, Owner, Socket};
pub(crate) use self::registry::Registry;
