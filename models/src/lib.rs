//! Detent's lock-free tables under loom, which tries the interleavings and stale reads that the
//! memory model allows.
//!
//! [`classifier`], [`slots`] and [`publication`] are the product's own files. They reach atomics only
//! through `crate::sync`, which here is loom's. `snapshots` and `replacement` hold the scenarios.

#[path = "../../rules/src/classifier/mod.rs"]
pub mod classifier;
#[path = "../../tables/src/publication.rs"]
pub mod publication;
#[path = "../../tables/src/slots.rs"]
pub mod slots;
mod sync;

#[cfg(test)]
mod exploration;
#[cfg(test)]
mod replacement;
#[cfg(test)]
mod snapshots;

use rules::{Field, FieldMatch, Key, Match, Priority};
