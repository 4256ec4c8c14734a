//! The controller.
//!
//! It keeps a desired configuration for each switch, and sends it until the switch acknowledges it.
//! A switch whose configuration did not change hears nothing. So lost, repeated and reordered
//! messages cost only time.
//!
//! Its parts know nothing of the whole. `policy_store` holds the policy and its counters, `layout`
//! the ranges, `copies` their authorities, and `transition` the way to the next layout. `locations`
//! holds the hosts' places, `keys` the keys of cache messages, `dynamic_rules` the reports of dynamic
//! rules, `pending` the update under way, and `sessions` what each switch has been told.
//!
//! `desired` joins them into the [`Controller`], on which the rest act. `repartition` moves ranges,
//! `hosts` follows hosts, `overrule` overrules dynamic rules, and `apply` takes a change at once.
//! `updates` makes one in epochs, within a `scope`, and `preview` says what that takes. `poll`
//! drives it all, and `state` saves and restores it.

mod apply;
mod copies;
mod desired;
mod dynamic_rules;
mod hosts;
mod keys;
mod layout;
mod locations;
mod overrule;
mod pending;
mod policy_store;
mod poll;
mod preview;
mod repartition;
mod scope;
mod sessions;
mod state;
mod transition;
mod updates;

pub use self::desired::Controller;
pub use self::hosts::Sighting;
pub use self::layout::{PartSummary, Urgency};
pub use self::pending::Change;
pub use self::preview::{AffectedBox, Preview, SwitchPreview};
