//! Loom's types, under the names that the product's `sync.rs` files give.

use loom::cell::UnsafeCell;
pub use loom::sync::Arc as Counted;
use loom::sync::Mutex;
pub use loom::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};

/// So small that a scenario's slots outgrow their first chunk.
pub const CHUNK: usize = 2;

/// Fails the model if a cell is read before its write is ordered, or lies outside the array.
pub struct Witness(Box<[UnsafeCell<()>]>);

impl Witness {
    pub fn new(cells: usize) -> Self {
        Self((0..cells).map(|_| UnsafeCell::new(())).collect())
    }

    pub fn write(&self, cell: usize) {
        self.0[cell].with_mut(|_| ());
    }

    pub fn read(&self, cell: usize) {
        self.0[cell].with(|_| ());
    }
}

/// `arc-swap` is taken on trust: its operations are sequentially consistent, as a lock's are.
pub struct ArcSwap<T>(Mutex<Counted<T>>);

impl<T> ArcSwap<T> {
    pub fn new(value: Counted<T>) -> Self {
        Self(Mutex::new(value))
    }

    pub fn swap(&self, value: Counted<T>) -> Counted<T> {
        std::mem::replace(&mut self.0.lock().unwrap(), value)
    }

    pub fn load_full(&self) -> Counted<T> {
        self.0.lock().unwrap().clone()
    }
}

pub fn prefetch<T>(_: *const T) {}
