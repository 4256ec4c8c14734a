//! Handing immutable editions from one writer to any number of readers.
//!
//! A reader holds a count on the edition that it reads. The writer keeps each old edition until it
//! is the only holder, so it knows what is still in use, and no reader ever has to free one.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::sync::{ArcSwap, AtomicU64, Counted};

struct Edition<T> {
    epoch: u64,
    value: T,
}

struct Shared<T> {
    latest: ArcSwap<Edition<T>>,
    /// That of the latest edition, so that a reader who has it needs one load to know.
    epoch: AtomicU64,
}

/// The writer's end. Editions are numbered by their epoch, from 1.
pub struct Publisher<T> {
    shared: Arc<Shared<T>>,
    epoch: u64,
    /// Oldest first.
    past: Vec<Counted<Edition<T>>>,
}

impl<T> Publisher<T> {
    /// A publisher whose first edition is `value`.
    pub fn new(value: T) -> Self {
        let latest = ArcSwap::new(Counted::new(Edition { epoch: 1, value }));
        let shared = Arc::new(Shared { latest, epoch: AtomicU64::new(1) });
        Self { shared, epoch: 1, past: Vec::new() }
    }

    /// Where readers come from.
    pub fn publication(&self) -> Publication<T> {
        Publication(self.shared.clone())
    }

    /// The epoch of the next edition.
    pub fn next_epoch(&self) -> u64 {
        self.epoch + 1
    }

    /// Makes `value` the latest edition.
    pub fn publish(&mut self, value: T) {
        self.oldest_in_use();
        self.epoch += 1;
        self.past.push(self.shared.latest.swap(Counted::new(Edition { epoch: self.epoch, value })));
        self.shared.epoch.store(self.epoch, Ordering::Release);
    }

    /// Frees the editions that nobody reads, and returns the oldest epoch that anybody may.
    pub fn oldest_in_use(&mut self) -> u64 {
        self.past.retain_mut(|edition| Counted::get_mut(edition).is_none());
        self.past.first().map_or(self.epoch, |edition| edition.epoch)
    }

    /// Whether every reader has the latest edition.
    pub fn is_settled(&mut self) -> bool {
        self.oldest_in_use() == self.epoch
    }
}

/// The source of [`Reader`]s. It holds no edition itself.
pub struct Publication<T>(Arc<Shared<T>>);

impl<T> Clone for Publication<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Publication<T> {
    /// A reader of the latest edition.
    pub fn reader(&self) -> Reader<T> {
        Reader { edition: self.0.latest.load_full(), shared: self.0.clone() }
    }
}

/// One edition, which stays the same until [`Reader::refresh`]. What the writer has removed since
/// cannot be reused meanwhile, so a reader of slots refreshes now and then even when idle.
pub struct Reader<T> {
    edition: Counted<Edition<T>>,
    shared: Arc<Shared<T>>,
}

impl<T> Clone for Reader<T> {
    fn clone(&self) -> Self {
        Self { edition: self.edition.clone(), shared: self.shared.clone() }
    }
}

/// A reader of an empty value that nobody publishes, for an element that has yet to start.
impl<T: Default> Default for Reader<T> {
    fn default() -> Self {
        Publisher::new(T::default()).publication().reader()
    }
}

impl<T> Reader<T> {
    /// Takes up the latest edition, and says whether that is another.
    #[inline(always)]
    pub fn refresh(&mut self) -> bool {
        let is_behind = self.shared.epoch.load(Ordering::Acquire) > self.edition.epoch;
        if is_behind {
            self.catch_up();
        }
        is_behind
    }

    #[cold]
    fn catch_up(&mut self) {
        self.edition = self.shared.latest.load_full();
    }

    /// [Refreshes](Reader::refresh), and gives the edition.
    #[inline(always)]
    pub fn latest(&mut self) -> &T {
        self.refresh();
        self
    }

    /// The edition's number.
    #[inline(always)]
    pub fn epoch(&self) -> u64 {
        self.edition.epoch
    }
}

impl<T> Deref for Reader<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.edition.value
    }
}
