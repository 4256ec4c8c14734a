//! What the classifier's writer and readers share memory through.
//!
//! `models/` compiles the classifier with loom's types in place of this file.

pub(crate) use std::sync::atomic::{AtomicU32, AtomicUsize};

/// Told of each access to an array that threads share without atomics, so that a model can see a
/// race. Here it is nothing.
pub(crate) struct Witness;

impl Witness {
    pub fn new(_cells: usize) -> Witness {
        Witness
    }

    #[inline(always)]
    pub fn write(&self, _cell: usize) {}

    #[inline(always)]
    pub fn read(&self, _cell: usize) {}
}
