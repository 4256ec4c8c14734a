//! The DIFANE control plane, as state machines: messages and time in, messages out.
//!
//! Nothing here opens a file or a socket, or reads a clock, so the same code runs under virtual
//! time and on a real network. Times are [`Duration`](std::time::Duration)s from any one origin.
//!
//! - [`network`]: the network file, and the switches, links, hosts and policy that it describes.
//! - [`routing`]: shortest paths between switches.
//! - [`topology`]: published topologies, the placement of authorities, and its stretch.
//! - [`liveness`]: BFD, and what a switch knows of the links that are up.
//! - [`Controller`]: partitions the policy, and keeps every switch's [`SwitchConfig`] current.
//! - [`Range`]: an authority's share of the policy, and the cache rules that follow from it.
//! - [`Cache`]: an ingress's bookkeeping of those rules.
//! - [`message`]: what they send each other, and [`seal`]: how a cache message proves its origin.
//! - [`dynamic`]: what a switch may change by itself, its reports, and their overruling.
//! - [`update`]: changes of policy in which no packet meets a mixture of old and new rules.
//! - [`openflow`]: the control plane of a plain OpenFlow 1.3 switch.
//! - [`reactive`]: the baseline, a controller that sets up each flow in such switches.

#![forbid(unsafe_code)]

mod cache;
mod config;
mod controller;
mod digest;
pub mod dynamic;
pub mod liveness;
pub mod message;
pub mod network;
pub mod openflow;
mod profile;
mod range;
pub mod reactive;
pub mod routing;
pub mod seal;
pub mod topology;
pub mod update;

pub use cache::{Cache, CacheCounts, CacheTable};
pub use config::{
    CacheLimits, CacheSource, CounterId, Departure, Endpoint, Lineage, PartitionRule, Program,
    Signing, SwitchConfig, Tunnel, Verdict, Version,
};
pub use controller::{AffectedBox, Change, Preview, SwitchPreview};
pub use controller::{Controller, PartSummary, Sighting, Urgency};
pub use digest::Digest;
pub use network::Network;
pub use range::{Outcome, Range, RangeModule};
pub use seal::{Boot, Keyring, Secret};
