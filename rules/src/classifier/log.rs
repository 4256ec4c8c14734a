//! An array that one thread appends to while others read it.

#![allow(unsafe_code)]

use std::cell::UnsafeCell;
use std::mem::{ManuallyDrop, MaybeUninit};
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
    /// A log of these items, with room for `spare` more.
    pub fn new(items: impl ExactSizeIterator<Item = T>, spare: usize) -> Log<T> {
        let mut all = room_for(items.len() + spare);
        all.extend(items);
        all.into()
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

/// Takes over the vector's memory, with its spare capacity.
impl<T> From<Vec<T>> for Log<T> {
    fn from(items: Vec<T>) -> Log<T> {
        const { assert!(size_of::<T>() > 0) };
        let mut items = ManuallyDrop::new(items);
        let (len, capacity) = (items.len(), items.capacity());
        // SAFETY: a cell has the layout of `T`, and need not be written.
        let cells = unsafe { Vec::from_raw_parts(items.as_mut_ptr().cast(), capacity, capacity) };
        Log {
            cells: cells.into(),
            len: len.into(),
            claimed: len.into(),
            witness: Witness::new(capacity),
        }
    }
}

/// An empty vector that can take `capacity` items, on huge pages if it is large.
pub(super) fn room_for<T>(capacity: usize) -> Vec<T> {
    let mut items = Vec::with_capacity(capacity);
    ask_for_huge_pages(items.spare_capacity_mut());
    items
}

/// Starts to fetch a cache line.
#[inline(always)]
pub(super) fn prefetch<T>(_address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has the instruction, and it accepts any address.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(_address.cast());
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
