//! A controller and switches in processes of their own, joined by OpenFlow 1.3.
//!
//! - [`Site`]: where a network's controller listens, and keeps its keys and state.
//! - [`Server`]: the controller's process. It hears its `peers`, and `links` are its connections to
//!   switches. `requests` is what it does for [`ctl`], `changes` how it applies its file, within its
//!   switches' `abilities`, and `state_file` its memory. Each gives long work to a `task`. Its `status`
//!   and a [`NetworkStatus`] are what it shows of its network and its `traffic`.
//! - [`Candidate`]: one of several controllers. It holds the `sockets`, and is a `Server` while it
//!   leads. Its `shared_state` in etcd includes the network's `files`, and a standby has a `replica`.
//! - [`ReactiveServer`]: the process of the reactive baseline, in its place.
//! - [`dynamic_rules`]: the reports of dynamic rules, and their overruling.
//! - [`Session`]: a switch's connections to them, of which one has its `allegiance`.
//!   `switch_state` keeps what it was last sent.
//! - [`extension`] has the DIFANE messages, `flows` rules as flow-mods, and [`transfer`] a whole
//!   configuration as a series of both. [`updates`] has the messages of safe updates, and
//!   `wiring` those of ports and links.

mod abilities;
mod allegiance;
mod candidate;
mod changes;
pub mod ctl;
pub mod dynamic_rules;
pub mod extension;
mod files;
mod flows;
mod learnt_hosts;
mod links;
mod log;
mod network_status;
mod peers;
mod reactive;
mod replica;
mod requests;
mod server;
mod session;
mod shared_state;
mod site;
mod sockets;
mod state_file;
mod status;
mod switch_state;
mod task;
mod traffic;
pub mod transfer;
pub mod updates;
mod wiring;

pub use crate::etcd::Term;
pub use candidate::Candidate;
pub use learnt_hosts::LearntHost;
pub use log::Log;
pub(crate) use log::fall_back_on;
pub use network_status::{LinkView, ModuleView, NetworkStatus, SwitchDrops};
pub use reactive::ReactiveServer;
pub use server::Server;
pub(crate) use session::Attendance;
pub use session::Session;
pub use site::{Site, SiteOptions};
pub(crate) use switch_state::SwitchState;
pub(crate) use wiring::Edition;
pub use wiring::SwitchReport;

/// The former name of [`NetworkStatus`].
#[deprecated = "renamed to `NetworkStatus`"]
pub type Panorama = NetworkStatus;

/// The former name of [`dynamic_rules`].
#[deprecated = "renamed to `dynamic_rules`"]
pub mod oversight {
    pub use super::dynamic_rules::*;
}
