//! What the TCAM's agent and workers share memory through.
//!
//! `models/` compiles the TCAM's board and slots with loom's types in place of this file.

pub(crate) use std::sync::atomic::AtomicU64;

pub(crate) use arc_swap::ArcSwap;

/// Slots come in chunks of this many, so that adding some moves none.
pub(crate) const CHUNK: usize = 1024;
