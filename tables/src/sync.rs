//! What a writer and its workers share memory through.
//!
//! `models/` compiles the publication and the slots with loom's types in place of this file.

pub(crate) use std::sync::Arc as Counted;
pub(crate) use std::sync::atomic::AtomicU64;

pub(crate) use arc_swap::ArcSwap;

/// Slots come in chunks of this many, so that adding some moves none.
pub(crate) const CHUNK: usize = 1024;

/// Asks the CPU to fetch a cache line. Any address will do.
#[inline(always)]
#[allow(unsafe_code)]
pub(crate) fn prefetch<T>(_address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and SSE is part of x86-64.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(_address.cast());
    }
}
