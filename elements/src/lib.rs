//! Detent's packet elements: one folder a family, one file an element.
//!
//! [`registry`] holds them all. `ip/dec_ip_ttl.rs` is a good one to copy. A file that is not an
//! element holds what several elements of its family share.

#![forbid(unsafe_code)]

mod analysis;
mod burst;
pub mod config;
mod conntrack;
pub mod difane;
mod edit;
mod ethernet;
mod frame;
pub mod io;
mod ip;
mod ip6;
mod lacking;
pub mod measure;
mod nat;
pub mod netlink;
pub mod observe;
pub mod openflow;
mod probability;
mod queue;
mod replacement;
mod source;
mod steer;
mod token_bucket;
mod tunnel;

use engine::Registry;

/// Every class of this crate.
pub fn registry() -> Registry {
    let mut registry = Registry::default();
    io::register(registry.family("io"));
    source::register(registry.family("source"));
    steer::register(registry.family("steer"));
    edit::register(registry.family("edit"));
    queue::register(registry.family("queue"));
    observe::register(registry.family("observe"));
    measure::register(registry.family("measure"));
    analysis::register(registry.family("analysis"));
    config::register(registry.family("config"));
    ethernet::register(registry.family("ethernet"));
    ip::register(registry.family("ip"));
    nat::register(registry.family("nat"));
    conntrack::register(registry.family("conntrack"));
    ip6::register(registry.family("ip6"));
    tunnel::register(registry.family("tunnel"));
    difane::register(registry.family("difane"));
    openflow::register(registry.family("openflow"));
    registry.family("other").lacks(lacking::all());
    registry
}
