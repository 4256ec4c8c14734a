//! The switch's side of safe updates, as its workers and its session share it.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use control::update::{Gate, Order};

#[derive(Default)]
struct Shared {
    gate: Mutex<Gate>,
    /// Whether the gate has rules or packets. Workers take the lock only then.
    is_busy: AtomicBool,
    /// How many elements put hosts' packets through it.
    keepers: AtomicUsize,
}

/// A switch's [`Gate`], for its workers and its session.
#[derive(Clone, Default)]
pub struct SharedGate(Arc<Shared>);

impl SharedGate {
    /// Lends the gate. Workers see what becomes of it from their next batch on.
    pub fn with<T>(&self, call: impl FnOnce(&mut Gate) -> T) -> T {
        let mut gate = self.0.gate.lock().unwrap_or_else(PoisonError::into_inner);
        let result = call(&mut gate);
        self.0.is_busy.store(!gate.is_idle(), Ordering::Release);
        result
    }

    /// Takes an order from the controller.
    pub fn obey(&self, order: Order) {
        let (order, is_kept) = (Gate::prepare(order), self.0.keepers.load(Ordering::Relaxed) > 0);
        self.with(|gate| if is_kept { gate.obey(order) } else { gate.decline(order) });
    }

    /// Whether an update is under way here.
    #[inline(always)]
    pub fn is_busy(&self) -> bool {
        self.0.is_busy.load(Ordering::Acquire)
    }

    /// See [`Gate::binds_authorities`].
    #[cold]
    pub fn binds_authorities(&self) -> bool {
        self.is_busy() && self.with(|gate| gate.binds_authorities())
    }

    /// Notes that one more element puts hosts' packets through it. With none, orders are declined.
    pub fn add_keeper(&self) {
        self.0.keepers.fetch_add(1, Ordering::Relaxed);
    }

    /// Undoes one [`SharedGate::add_keeper`].
    pub fn remove_keeper(&self) {
        self.0.keepers.fetch_sub(1, Ordering::Relaxed);
    }
}
