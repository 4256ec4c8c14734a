//! The baseline that DIFANE is measured against: a controller that sets up every flow itself.
//!
//! Its switches are plain OpenFlow 1.3 ones. A packet that misses is buffered and sent here. Its
//! `passage` through the modules becomes the actions of a `microflow` rule (`setup`), and it is
//! released. With [`Prefetch::Path`], so do the later switches on its `routes`.
//!
//! Only an ingress consults the policy and edits a packet. Between switches a packet carries a VLAN
//! tag that names its `itinerary`. A miss further on needs nothing but that tag, so the controller
//! remembers no flow, and switches may evict as they like.
//!
//! Where no flow can do what the policy asks, the controller does it to each packet, within its own
//! `allowance` of the meters. `state` is all that it knows, and `switches` takes their messages.

mod allowance;
mod itinerary;
mod lookup;
mod microflow;
mod passage;
mod routes;
mod setup;
mod state;
mod switches;

pub use self::allowance::LogRecord;
pub use self::state::{Controller, Counts, Outbox};
pub use crate::settings::{Mode, Prefetch};
