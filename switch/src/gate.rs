//! The switch's side of safe updates, as its workers and its session share it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use control::update::{Gate, Held, Order};

#[derive(Default)]
struct Shared {
    gate: Mutex<Gate>,
    /// Whether the gate has rules or packets. Workers take the lock only then.
    is_busy: AtomicBool,
    /// The worker of each element that puts hosts' packets through it.
    keepers: Mutex<Vec<usize>>,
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
        let (order, is_kept) = (Gate::prepare(order), !self.keepers().is_empty());
        self.with(|gate| if is_kept { gate.obey(order) } else { gate.decline(order) });
    }

    fn keepers(&self) -> MutexGuard<'_, Vec<usize>> {
        self.0.keepers.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The next of a worker's held packets; see [`Gate::release`]. The first worker also gets those
    /// of workers that a reload has left with no keeper.
    pub fn release(&self, worker: usize, pace: usize) -> Vec<Held> {
        let keepers = self.keepers();
        let is_first = keepers.iter().all(|&other| other >= worker);
        let is_served = |owner| owner == worker || is_first && !keepers.contains(&owner);
        self.with(|gate| gate.release_for(is_served, pace))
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

    /// Notes that an element on this worker puts hosts' packets through it. With none at all, orders
    /// are declined.
    pub fn add_keeper(&self, worker: usize) {
        self.keepers().push(worker);
    }

    /// Undoes one [`SharedGate::add_keeper`].
    pub fn remove_keeper(&self, worker: usize) {
        let mut keepers = self.keepers();
        if let Some(position) = keepers.iter().position(|&other| other == worker) {
            keepers.swap_remove(position);
        }
    }
}
