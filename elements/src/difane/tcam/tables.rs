//! What workers read: an immutable picture of the TCAM and of the switch around it.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use control::routing::Route;
use control::{Departure, SwitchConfig, Version};
use rules::PortId;
use rules::classifier::Snapshot;
use rustc_hash::FxHashMap;

use super::slots::{Chunks, Meter};
use crate::sync::{ArcSwap, AtomicU64};

/// The kinds of rule, by falling priority. These are also the outputs of `Classifier(TCAM)`.
pub mod band {
    pub const CACHE: u8 = 0;
    pub const AUTHORITY: u8 = 1;
    pub const PARTITION: u8 = 2;
}

/// The rules of one module. Each lookup gives a slot.
#[derive(Clone, Default)]
pub struct ModuleTables {
    pub cache: Snapshot,
    pub authority: Snapshot,
    /// The slot for keys that no authority rule matches, when the switch holds the whole flow space.
    pub no_match: Option<u32>,
}

/// What changes only with the configuration, the routes or the hosts.
pub struct Surroundings {
    pub config: Arc<SwitchConfig>,
    pub version: Version,
    /// For each module ID, and one past the last, the first module from there on.
    pub first_module: [Option<u8>; 257],
    /// The partition rules, which serve all modules.
    pub partition: Snapshot,
    pub routes: FxHashMap<Ipv4Addr, Route>,
    /// The departures that the switch has no reason to doubt.
    pub departures: FxHashMap<PortId, Departure>,
    pub host_ports: FxHashMap<Ipv4Addr, PortId>,
}

/// The TCAM at one moment.
pub struct Tables {
    /// Counts the pictures.
    pub epoch: u64,
    /// The epoch in which `surroundings` last changed. Earlier results must not be reused.
    pub configured: u64,
    /// The last epoch in which a rule was removed. Results from then on need no checking.
    pub pruned: u64,
    pub surroundings: Arc<Surroundings>,
    /// By module ID, as far as the last that has rules here.
    pub modules: Vec<Option<ModuleTables>>,
    pub steps: Chunks<AtomicU64>,
    /// By worker.
    pub meters: Vec<Chunks<Meter>>,
    /// The dynamic rules, if the switch has any.
    pub dynamic: Option<Arc<super::dynamic::Pictures>>,
}

/// A picture that a [`Board`] can hold.
pub trait Epoch {
    /// Counts the pictures.
    fn epoch(&self) -> u64;
}

impl Epoch for Tables {
    #[inline(always)]
    fn epoch(&self) -> u64 {
        self.epoch
    }
}

/// A value on a cache line of its own.
#[repr(align(64))]
struct Padded(AtomicU64);

/// Where the agent posts tables, and workers say which they use. Nobody waits.
pub struct Board<T = Tables> {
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
