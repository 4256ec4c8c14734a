//! Detent's lock-free tables under loom, which tries the interleavings and stale reads that the
//! memory model allows.
//!
//! [`classifier`], [`slots`] and [`board`] are the product's own files. They reach atomics only
//! through `crate::sync`, which here is loom's. `snapshots` and `publication` hold the scenarios.

#[path = "../../elements/src/difane/tcam/board.rs"]
pub mod board;
#[path = "../../rules/src/classifier/mod.rs"]
pub mod classifier;
#[path = "../../elements/src/difane/tcam/slots.rs"]
pub mod slots;
mod sync;

#[cfg(test)]
mod exploration;
#[cfg(test)]
mod publication;
#[cfg(test)]
mod snapshots;

use rules::{Field, FieldMatch, Key, Match, Priority};
