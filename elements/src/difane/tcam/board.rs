//! How the agent hands tables to workers, and learns which they still use.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::sync::{ArcSwap, AtomicU64};

/// A picture that a [`Board`] can hold.
pub trait Epoch {
    /// Counts the pictures.
    fn epoch(&self) -> u64;
}

/// A value on a cache line of its own.
#[repr(align(64))]
struct Padded(AtomicU64);

/// Where the agent posts tables, and workers say which they use. Nobody waits.
pub struct Board<T> {
    current: ArcSwap<T>,
    epoch: AtomicU64,
    /// By worker; the maximum for one that reads no tables.
    seen: Box<[Padded]>,
}

impl<T: Epoch> Board<T> {
    pub fn new(tables: Arc<T>, workers: usize) -> Self {
        let seen = (0..workers).map(|_| Padded(AtomicU64::new(u64::MAX))).collect();
        Self { epoch: AtomicU64::new(tables.epoch()), current: ArcSwap::new(tables), seen }
    }

    /// Returns the tables that these replace.
    pub fn post(&self, tables: T) -> Arc<T> {
        let epoch = tables.epoch();
        let old = self.current.swap(Arc::new(tables));
        self.epoch.store(epoch, Ordering::Release);
        old
    }

    pub fn current(&self) -> Arc<T> {
        self.current.load_full()
    }

    /// The oldest epoch that a worker may still be reading.
    pub fn oldest_in_use(&self) -> u64 {
        self.seen
            .iter()
            .map(|seen| seen.0.load(Ordering::SeqCst))
            .fold(self.epoch.load(Ordering::Relaxed), u64::min)
    }

    /// Starts a worker's reading.
    pub fn join(&self, worker: usize, tables: &mut Arc<T>) {
        self.seen[worker].0.store(0, Ordering::SeqCst);
        self.catch_up(worker, tables);
    }

    /// Brings a worker's tables up to date.
    #[inline(always)]
    pub fn refresh(&self, worker: usize, tables: &mut Arc<T>) {
        if self.epoch.load(Ordering::Acquire) > tables.epoch() {
            self.catch_up(worker, tables);
        }
    }

    /// As [`Board::refresh`], if `is_welcome` says so of the worker's tables and the latest.
    #[inline(always)]
    pub fn refresh_if(
        &self,
        worker: usize,
        tables: &mut Arc<T>,
        is_welcome: impl FnOnce(&T, &T) -> bool,
    ) {
        if self.epoch.load(Ordering::Acquire) > tables.epoch() {
            self.catch_up_if(worker, tables, is_welcome);
        }
    }

    #[cold]
    fn catch_up_if(
        &self,
        worker: usize,
        tables: &mut Arc<T>,
        is_welcome: impl FnOnce(&T, &T) -> bool,
    ) {
        let latest = self.current();
        if is_welcome(tables, &latest) {
            *tables = latest;
            self.seen[worker].0.store(tables.epoch(), Ordering::Release);
        }
    }

    /// The agent holds the old tables until this has said that they are unused, so a worker never
    /// frees them.
    #[cold]
    fn catch_up(&self, worker: usize, tables: &mut Arc<T>) {
        *tables = self.current();
        self.seen[worker].0.store(tables.epoch(), Ordering::Release);
    }
}
