//! Packets that an element lets go of without telling the [`Context`](crate::Context), as `batch.retain` does.
//!
//! The engine frees its packets in bulk, which runs no destructor. So each one that does run stands for a packet that
//! would be in no account, and the worker charges it to the element that was running.

use std::cell::Cell;

use super::Packet;

thread_local! {
    static COUNT: Cell<usize> = const { Cell::new(0) };
}

impl Drop for Packet {
    #[inline]
    fn drop(&mut self) {
        COUNT.set(COUNT.get().wrapping_add(1));
    }
}

impl Packet {
    /// Frees a packet that is counted already, or never was.
    pub(crate) fn free(self) {
        drop(bytemuck::TransparentWrapper::peel(self));
    }
}

/// This thread's count, before a call into an element.
pub(crate) struct Discards(usize);

impl Discards {
    #[inline(always)]
    pub fn so_far() -> Self {
        Self(COUNT.get())
    }

    /// How many there have been since. An enclosing call does not count them again.
    #[inline(always)]
    pub fn take(self) -> usize {
        COUNT.replace(self.0).wrapping_sub(self.0)
    }
}
