//! Detent's lock-free tables under loom, which tries the interleavings and stale reads that the
//! memory model allows.
//!
//! [`classifier`], [`slots`] and [`tables`] are the product's own files. They reach atomics only
//! through `crate::sync`, which here is loom's. `snapshots` and `publication` hold the scenarios.

#[path = "../../rules/src/classifier/mod.rs"]
pub mod classifier;
#[path = "../../elements/src/difane/tcam/slots.rs"]
pub mod slots;
mod sync;
#[path = "../../elements/src/difane/tcam/tables.rs"]
pub mod tables;

#[cfg(test)]
mod exploration;
#[cfg(test)]
mod publication;
#[cfg(test)]
mod snapshots;

use rules::{Field, FieldMatch, Key, Match, Priority};
