//! An array that one thread appends to while others read it.

#![allow(unsafe_code)]

use std::cell::UnsafeCell;
use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::sync::{AtomicUsize, Witness};

/// A vector of fixed capacity whose items never move or change.
pub(super) struct Log<T> {
    cells: Box<[UnsafeCell<MaybeUninit<T>>]>,
    /// Cells below this are written.
    len: AtomicUsize,
    /// Cells below this are written, or being written.
    claimed: AtomicUsize,
    /// To be told of each read through [`Log::as_ptr`].
    pub witness: Witness,
}

// SAFETY: a shared log hands out `&T`, and takes in `T`s that another thread may drop. Each cell is
// written once, by the thread that claimed it, before `len` admits any reader.
unsafe impl<T: Send + Sync> Sync for Log<T> {}

impl<T> Log<T> {
    /// An empty log with room for `capacity` items.
    pub fn with_capacity(capacity: usize) -> Log<T> {
        let mut cells = Vec::with_capacity(capacity);
        ask_for_huge_pages(cells.spare_capacity_mut());
        cells.resize_with(capacity, || UnsafeCell::new(MaybeUninit::uninit()));
        Log {
            cells: cells.into(),
            len: 0.into(),
            claimed: 0.into(),
            witness: Witness::new(capacity),
        }
    }

    /// A log of these items, with room for `spare` more.
    pub fn new(items: impl ExactSizeIterator<Item = T>, spare: usize) -> Log<T> {
        let mut log = Log::with_capacity(items.len() + spare);
        items.for_each(|item| log.push_alone(item));
        log
    }

    /// Appends to a log that is not shared, which needs no claim.
    ///
    /// # Panics
    /// If the log is full.
    #[inline]
    pub fn push_alone(&mut self, item: T) {
        let at = self.len.load(Relaxed);
        self.cells[at].get_mut().write(item);
        self.claimed.store(at + 1, Relaxed);
        self.len.store(at + 1, Relaxed);
    }

    /// The number of items that can still be pushed.
    pub fn spare(&self) -> usize {
        self.cells.len() - self.len.load(Relaxed)
    }

    /// # Panics
    /// If the log is full, or another thread is pushing.
    pub fn push(&self, item: T) {
        let at = self.len.load(Acquire);
        let cell = &self.cells[at];
        let claim = self.claimed.compare_exchange(at, at + 1, Relaxed, Relaxed);
        assert!(claim.is_ok(), "a log has one writer");
        self.witness.write(at);
        // SAFETY: the claim makes this the cell's only writer, and no reader looks beyond `len`.
        unsafe { (*cell.get()).write(item) };
        self.len.store(at + 1, Release);
    }

    /// The items pushed so far.
    #[inline]
    pub fn items(&self) -> &[T] {
        // SAFETY: cells below `len` are written and never change, and a cell has the layout of `T`.
        unsafe { std::slice::from_raw_parts(self.as_ptr(), self.len.load(Acquire)) }
    }

    /// The first item. An item may be read through this once its push happens before the read.
    #[inline(always)]
    pub fn as_ptr(&self) -> *const T {
        self.cells.as_ptr().cast()
    }

    /// Bytes on the heap, without what the items own.
    pub fn memory(&self) -> usize {
        size_of_val(&*self.cells)
    }
}

/// Lookups in a large table miss the TLB about as often as the cache, unless its pages are huge.
fn ask_for_huge_pages<T>(memory: &mut [MaybeUninit<T>]) {
    const HUGE_PAGE: usize = 2 << 20;
    let start = memory.as_mut_ptr().cast::<u8>();
    let skip = start.align_offset(HUGE_PAGE);
    let len = size_of_val(memory).saturating_sub(skip) / HUGE_PAGE * HUGE_PAGE;
    if len > 0 {
        #[cfg(target_os = "linux")]
        // SAFETY: the range lies in `memory`, and the advice changes no contents. It may be refused.
        unsafe {
            libc::madvise(start.add(skip).cast(), len, libc::MADV_HUGEPAGE)
        };
    }
}

impl<T> Drop for Log<T> {
    fn drop(&mut self) {
        for cell in &mut self.cells[..self.len.load(Relaxed)] {
            // SAFETY: cells below `len` are written, and nothing reads them after this.
            unsafe { cell.get_mut().assume_init_drop() };
        }
    }
}
