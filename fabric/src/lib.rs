//! Runs a network of DIFANE switches.
//!
//! - [`switch`] brings up one switch, for all that follow.
//! - [`Fabric`]: every switch and the controller in one process, joined by DPDK ring ports, under
//!   virtual time. `event_queue` holds its delayed messages.
//! - [`channel`]: OpenFlow connections, over TCP, mutual TLS or Unix sockets.
//!   `openflow_channel` is the element that gives one to a plain OpenFlow switch.
//! - [`deployment`]: the controller as a process, and a switch's session with it.
//! - [`node`]: one switch as a process of its own; [`lab`]: a network of those, in namespaces.
//! - [`event`]: changes to a running network, and the files that time them.
//! - [`Oracle`]: what the linear scan says should become of each packet.
//! - [`replay`] plays a capture through a network; [`demo`] does so with no set-up, and checks it.
//! - [`trace`] follows single packets; [`overview`] puts a controller's state in the user's terms.

#![forbid(unsafe_code)]

pub mod channel;
pub mod demo;
pub mod deployment;
mod etcd;
pub mod event;
mod event_queue;
mod in_process;
pub mod lab;
pub mod node;
mod openflow_channel;
mod oracle;
pub mod overview;
pub mod replay;
mod report;
pub mod switch;
pub mod trace;

pub use event_queue::Faults;
pub use in_process::{
    ChannelLoad, ControlCosts, ControlLoad, Delivery, Fabric, Options, host_ether,
};
pub use openflow_channel::OpenFlowChannel;
pub use oracle::{Expected, Judgement, Oracle};
pub use report::Report;

/// Every class that Detent provides: those of [`elements`], and those that need a [`channel`].
pub fn registry() -> engine::Registry {
    let mut registry = elements::registry();
    registry.family("openflow").add::<openflow_channel::OpenFlowChannel>().family("other");
    registry
}

/// `graphs/difane.click`.
pub const DIFANE_GRAPH: &str = include_str!("../graphs/difane.click");
/// `graphs/campus.toml`.
pub const CAMPUS_NETWORK: &str = include_str!("../graphs/campus.toml");
/// `graphs/openflow.click`.
pub const OPENFLOW_GRAPH: &str = include_str!("../graphs/openflow.click");
/// `graphs/pipeline.click`.
pub const PIPELINE_GRAPH: &str = include_str!("../graphs/pipeline.click");
