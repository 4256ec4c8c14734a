//! What a ring between workers takes over from the one that it replaces, which may have been larger.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crossbeam_queue::SegQueue;

/// It is filled while the workers are paused. Once emptied, it costs them one test of a flag.
pub struct Backlog<T> {
    items: SegQueue<T>,
    is_in_use: AtomicBool,
}

impl<T> Backlog<T> {
    pub fn new() -> Self {
        Self { items: SegQueue::new(), is_in_use: AtomicBool::new(false) }
    }

    pub fn push(&self, item: T) {
        self.items.push(item);
        self.is_in_use.store(true, Relaxed);
    }

    #[inline]
    pub fn pop(&self) -> Option<T> {
        if self.is_in_use.load(Relaxed) { self.pop_or_retire() } else { None }
    }

    #[cold]
    fn pop_or_retire(&self) -> Option<T> {
        let item = self.items.pop();
        if item.is_none() {
            self.is_in_use.store(false, Relaxed);
        }
        item
    }
}
