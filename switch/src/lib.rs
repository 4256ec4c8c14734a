//! The control plane of one DIFANE switch, as a service that outlives any element or reload.
//!
//! The [`Agent`] takes configurations and routes, manages the cache, and is the only writer of what
//! workers read. It publishes each of these apart, so that none waits for another:
//!
//! - [`Rules`]: the TCAM. A lookup gives a slot, which holds a [`RuleAction`]; that may point to a
//!   [`Prepared`] program. `store` makes the editions, from the `authority` rules, the cache and the
//!   [`dynamic`] rules.
//! - [`Routes`] to the other switches, and [`Places`]: who the switch is, and where its hosts are.
//! - The subnets, and the `hosts` that it and others have learnt in them.
//! - [`Statistics`].
//!
//! Workers reach it through bounded [`Channels`], which `cache_manager` serves, and the [`RuleLog`].
//! `exchange` decides what the manager sends to other switches, and `merge` spots repeats.
//! The [`SharedGate`] of safe updates and the [`Watch`] on links are shared with them too.

#![forbid(unsafe_code)]

mod action;
mod agent;
mod authority;
mod cache_manager;
mod channels;
pub mod dynamic;
mod exchange;
mod gate;
mod hosts;
mod links;
mod log;
mod merge;
mod origins;
mod places;
mod program;
mod ring;
mod routes;
mod rules;
mod state;
mod store;

pub use action::{Decision, Kind, RuleAction, RuleKind, Traits};
pub use agent::{Agent, Service};
pub use channels::{Channels, Trigger, TriggerCounts};
pub use dynamic::DynamicCounts;
pub use exchange::ExchangeCounts;
pub use gate::SharedGate;
pub use links::{Link, Watch};
pub use log::{LogRecord, RuleLog};
pub use merge::Recent;
pub use origins::Origins;
pub use places::Places;
pub use program::{Prepared, ProgramRef};
pub use routes::Routes;
pub use state::{Ignored, Overrides, Statistics};

pub use self::rules::{BURST, Layout, NO_MODULE, Rules};
