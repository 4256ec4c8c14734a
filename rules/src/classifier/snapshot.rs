//! The readers' side of a classifier.

use std::fmt;
use std::sync::Arc;

use super::MISS;
use super::direct::Direct;
use super::kernel::{Dispatch, Kernel};
use super::store::View;
use crate::Key;

/// A classifier's rules at one moment. Later updates never change its answers, and a clone costs
/// a reference count or two.
#[derive(Clone)]
pub struct Snapshot {
    pub(super) views: Arc<[View]>,
    /// The same rules as the views hold, if they are simple and have not changed since the build.
    pub(super) direct: Option<Arc<Direct>>,
    pub(super) dispatch: Dispatch,
    pub(super) len: usize,
}

impl Snapshot {
    /// The value of the lowest-ranked entry that matches `key`.
    #[inline]
    pub fn lookup(&self, key: &Key) -> Option<u32> {
        let mut out = [MISS];
        self.lookup_batch(&[key], &mut out);
        Some(out[0]).filter(|&value| value != MISS)
    }

    /// Sets `out[i]` to the value for `keys[i]`, or to [`MISS`]. It does not allocate, and is
    /// fastest with 64 keys or more.
    ///
    /// # Panics
    /// If `out` is shorter than `keys`.
    #[inline]
    pub fn lookup_batch(&self, keys: &[&Key], out: &mut [u32]) {
        let out = &mut out[..keys.len()];
        match &self.direct {
            Some(direct) if direct.suits(keys.len()) => {
                self.dispatch.search_directly(direct, keys, out)
            }
            _ => self.dispatch.search(&self.views, keys, out),
        }
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The kernel that lookups use.
    pub fn kernel(&self) -> Kernel {
        self.dispatch.kernel()
    }
}

/// A snapshot in which every lookup misses.
impl Default for Snapshot {
    fn default() -> Snapshot {
        Snapshot { views: Arc::new([]), direct: None, dispatch: Dispatch::detect(), len: 0 }
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let trees = Vec::from_iter(self.views.iter().map(|view| {
            (view.rules - 1 - view.removals, view.store.cuts.len(), view.store.blocks.items().len())
        }));
        f.debug_struct("Snapshot")
            .field("kernel", &self.kernel())
            .field("direct", &self.direct.is_some())
            .field("trees", &trees)
            .finish()
    }
}
