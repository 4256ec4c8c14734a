//! The controller.
//!
//! It keeps a desired configuration for each switch, and sends it until the switch acknowledges it.
//! A switch whose configuration did not change hears nothing. So lost, repeated and reordered
//! messages cost only time.
//!
//! Its parts know nothing of the whole. `policy_store` holds the policy and its counters, `share` one
//! range, `layout` all of them, `copies` their authorities, `capacity` the search for ranges that fit,
//! and `transition` the way to the next layout. `locations` holds the hosts' places, `keys` the keys
//! of cache messages, `dynamic_rules` the reports of dynamic rules, `pending` the update under way,
//! and `sessions` what each switch has been told.
//!
//! `desired` joins them into the [`Controller`], on which the rest act. `repartition` moves ranges,
//! `hosts` follows hosts, `learning` shares learnt ones, `overrule` overrules dynamic rules,
//! and `apply` takes a change at once, with its `rewiring`.
//! `updates` makes one in epochs, within a `scope`, and `preview` says what that takes. `poll`
//! drives it all, and `state` saves and restores it.
//!
//! What takes long needs no controller, so its owner may give it to other threads: a change
//! (`prepared`), new ranges (`planner`), and the text of the state.

mod apply;
mod capacity;
mod copies;
mod desired;
mod dynamic_rules;
mod hosts;
mod keys;
mod layout;
mod learning;
mod locations;
mod overrule;
mod pending;
mod planner;
mod policy_store;
mod poll;
mod prepared;
mod preview;
mod repartition;
mod rewiring;
mod scope;
mod sessions;
mod share;
mod state;
mod succession;
mod transition;
mod updates;

pub use self::desired::Controller;
pub use self::hosts::Sighting;
pub use self::layout::{PartSummary, Urgency};
pub use self::planner::{Repartition, Repartitioned};
pub use self::prepared::{Change, Prepared, Snapshot};
pub use self::preview::{AffectedBox, Preview, SwitchPreview};
pub use self::state::SavedState;
