//! Runs a network of DIFANE switches.
//!
//! - [`Fabric`]: every switch and the controller in one process, joined by DPDK ring ports, under
//!   virtual time. `switch` is one of its switches, and `agenda` its delayed messages.
//! - [`channel`]: OpenFlow connections, over TCP, mutual TLS or Unix sockets.
//! - [`event`]: changes to a running network, and the files that time them.
//! - [`Oracle`]: what the linear scan says should become of each packet.
//! - [`replay`] plays a capture through a network; [`demo`] does so with no set-up, and checks it.

#![forbid(unsafe_code)]

mod agenda;
pub mod channel;
pub mod demo;
pub mod event;
mod in_process;
mod oracle;
pub mod replay;
mod report;
mod switch;

pub use agenda::Faults;
pub use in_process::{Delivery, Fabric, Options};
pub use oracle::{Expected, Oracle};
pub use report::Report;

/// `graphs/difane.click`.
pub const DIFANE_GRAPH: &str = include_str!("../../graphs/difane.click");
/// `graphs/pipeline.click`.
pub const PIPELINE_GRAPH: &str = include_str!("../../graphs/pipeline.click");
