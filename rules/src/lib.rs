//! Wildcard rules: flow space, rule files, classifier, covers and partitions.
//!
//! - [`space`]: header fields, a packet's [`Key`], and boxes of keys ([`Match`]).
//! - [`policy`]: rules and modules; [`scan`]: the linear scan that defines what they mean.
//! - [`action`]: rewrites and the other actions that do not end a pass, and their runner.
//! - [`access`]: sentences such as "staff may reach web", as rules and as a filter of floods.
//! - [`mod@file`]: readers and writers of rule files and traces.
//! - [`cover`]: the cache rule for a packet.
//! - [`partition`]: each authority's share of a policy.
//! - [`shadow`]: rules that never win; [`diff`]: packets whose fate changes.
//! - [`list`]: which rules of a list stay when it is edited.
//! - [`disjoint`]: the same rules with no overlap.
//! - `index`: finds the rules that meet a box, for covers and shadows; `sieve` stands in where
//!   masks have holes.
//! - [`replacement`]: which cache entry goes next.
//! - [`dynamic`]: rules that a switch changes by itself.
//! - [`generate`]: seeded rules, keys and frames.
//! - [`classifier`]: the fast search for the best matching rule, with updates and snapshots.
//! - [`decide`]: a whole policy on classifiers, for traces.

#![deny(unsafe_code)]

pub mod access;
pub mod action;
pub mod classifier;
mod counts;
pub mod cover;
pub mod decide;
pub mod diff;
pub mod disjoint;
pub mod dynamic;
pub mod file;
pub mod generate;
mod index;
pub mod list;
pub mod partition;
pub mod policy;
pub mod replacement;
pub mod scan;
pub mod shadow;
mod sieve;
pub mod space;
mod sync;

pub use counts::Counts;
pub use policy::{
    Action, ActionList, Fate, Module, ModuleId, Policy, PortId, Priority, Rule, RuleId, SwitchId,
    Target,
};
pub use space::{ConnectionState, DecodeError, Field, FieldMatch, Key, Malformed, Match};
