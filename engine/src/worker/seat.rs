//! Where the driver borrows a worker's context between two rounds.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::Thread;

use super::Context;

/// A worker holds its context's lock all the while that it runs, and so takes no lock for a
/// packet. Between rounds it looks whether the driver wants it.
pub(crate) struct Seat {
    context: Mutex<Context>,
    wanted: AtomicUsize,
    pub thread: OnceLock<Thread>,
}

impl Seat {
    pub fn new(context: Context) -> Self {
        Self { context: Mutex::new(context), wanted: AtomicUsize::new(0), thread: OnceLock::new() }
    }

    /// Stops the worker at the end of its round, until the guard is dropped.
    pub fn pause(&self) -> MutexGuard<'_, Context> {
        self.wanted.fetch_add(1, Ordering::SeqCst);
        if let Some(thread) = self.thread.get() {
            thread.unpark();
        }
        let guard = self.lock();
        self.wanted.fetch_sub(1, Ordering::SeqCst);
        guard
    }

    /// Takes the context for its own worker, once nobody else wants it.
    pub fn resume(&self) -> MutexGuard<'_, Context> {
        while self.is_wanted() {
            std::thread::yield_now();
        }
        self.lock()
    }

    #[inline]
    pub fn is_wanted(&self) -> bool {
        self.wanted.load(Ordering::Relaxed) != 0
    }

    fn lock(&self) -> MutexGuard<'_, Context> {
        self.context.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
