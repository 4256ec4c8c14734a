//! The DIFANE control plane, as state machines: messages and time in, messages out.
//!
//! Nothing here opens a file or a socket, or reads a clock, so the same code runs under virtual
//! time and on a real network. Times are [`Duration`](std::time::Duration)s from any one origin.
//!
//! No files import each other in a circle, and no modules; `tests/control/imports.rs` checks that.
//!
//! - `settings`, `outcome` and `keys`: plain values, which all the rest share.
//! - [`network`]: switches, links, hosts and policy. `network_file` reads them.
//! - [`reach`]: who can reach what in a network, and how two networks differ.
//! - [`campus`]: subnets, and the hosts that switches learn in them.
//! - [`routing`]: shortest paths between switches.
//! - [`topology`]: the placement of authorities, and its stretch. `topology_file` reads published ones.
//! - [`liveness`]: BFD, and what a switch knows of the links that are up.
//! - [`Controller`]: partitions the policy, and keeps every switch's [`SwitchConfig`] current.
//! - [`Range`]: an authority's share of the policy, and the cache rules that follow from it.
//! - [`Cache`]: an ingress's bookkeeping of those rules.
//! - [`message`]: what they send each other, and [`seal`]: how a cache message proves its origin.
//!   [`cache_packet`] puts many such messages in one packet.
//! - [`dynamic`]: what a switch may change by itself, its reports, and their overruling.
//! - [`update`]: changes of policy in which no packet meets a mixture of old and new rules.
//! - [`openflow`]: the control plane of a plain OpenFlow 1.3 switch.
//! - [`reactive`]: the baseline, a controller that sets up each flow in such switches.

#![forbid(unsafe_code)]

mod cache;
mod cache_contents;
pub mod cache_packet;
mod cache_periodic;
mod cache_rule;
pub mod campus;
mod config;
mod controller;
mod digest;
pub mod dynamic;
mod keys;
pub mod liveness;
pub mod message;
pub mod network;
mod network_file;
pub mod openflow;
mod outcome;
mod profile;
mod range;
mod range_module;
pub mod reach;
pub mod reactive;
pub mod routing;
pub mod seal;
mod settings;
pub mod topology;
mod topology_file;
pub mod update;

pub use cache::{Cache, CacheCounts, CacheTable};
pub use config::{Departure, PartitionRule, SwitchConfig};
pub use controller::{AffectedBox, Change, Preview, SwitchPreview};
pub use controller::{Controller, PartSummary, Sighting, Urgency};
pub use controller::{Prepared, Repartition, Repartitioned, SavedState, Snapshot};
pub use digest::Digest;
pub use keys::{Boot, Keyring, Lineage, Secret};
pub use network::Network;
pub use outcome::{CounterId, Endpoint, Outcome, Program, Verdict, Version};
pub use range::{Amendment, Range};
pub use range_module::RangeModule;
pub use settings::{CacheLimits, CacheSource, Signing, Tunnel};
