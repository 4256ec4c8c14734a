//! Which entry of a bounded cache goes next.
//!
//! A [`Strategy`] is the operator's choice, and a [`Replacement`] follows it for one table. The
//! packet path knows of neither: it only counts packets on a slot and stamps it with the time. They
//! read that [`Usage`] when an entry has to go, and then only for a few slots.
//!
//! `lru` keeps slots by last use, in `queues`. `adaptive` also grades them by their hits, and
//! remembers the `departed`. `fdrc` keeps them by the time to their next hit, which `timer`
//! estimates. Times are nanoseconds since the Unix epoch, and slots are small numbers.

mod adaptive;
mod departed;
mod fdrc;
mod lru;
mod queues;
mod strategy;
mod timer;

use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use rustc_hash::FxBuildHasher;

use adaptive::Adaptive;
use fdrc::Fdrc;
pub use lru::Lru;
pub use strategy::{Kind, Periodic, Preferences, Schedule, Strategy};
pub use timer::Timer;

/// What the packet path has recorded of a slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    /// The packets that have matched its present entry.
    pub packets: u64,
    /// When the last one did; any time before the entry's adding if none has.
    pub last_hit: u64,
}

/// A time in this module's unit.
pub fn nanos(time: Duration) -> u64 {
    u64::try_from(time.as_nanos()).unwrap_or(u64::MAX)
}

#[derive(Clone, Debug)]
enum Order {
    /// Slots by serial number, and the last of those.
    Fifo(Lru, u64),
    Lru,
    Fdrc(Box<Fdrc>),
    Adaptive(Box<Adaptive>),
}

/// The occupied slots of one table, in the order in which they should go.
#[derive(Clone, Debug)]
pub struct Replacement {
    by_use: Lru,
    order: Order,
}

impl Default for Replacement {
    fn default() -> Self {
        Self::new(&Strategy::default())
    }
}

impl Replacement {
    /// No slots.
    pub fn new(strategy: &Strategy) -> Self {
        let order = match strategy.kind {
            Kind::Fifo => Order::Fifo(Lru::new(), 0),
            Kind::Lru => Order::Lru,
            Kind::Fdrc => Order::Fdrc(Box::new(Fdrc::new(nanos(strategy.t_max)))),
            Kind::Adaptive => Order::Adaptive(Box::new(Adaptive::new())),
        };
        Self { by_use: Lru::new(), order }
    }

    /// The number of occupied slots.
    pub fn len(&self) -> usize {
        self.by_use.len()
    }

    /// Whether no slot is occupied.
    pub fn is_empty(&self) -> bool {
        self.by_use.is_empty()
    }

    /// Records that `slot` was filled at `now`, and counts from zero. `name` is the same whenever
    /// this rule returns, and `schedules` are from [`Strategy::schedules`].
    pub fn insert(&mut self, slot: u32, name: impl Hash, schedules: &[Schedule], now: u64) {
        let mut used = now;
        match &mut self.order {
            Order::Fifo(queue, serial) => {
                *serial += 1;
                queue.insert(slot, *serial);
            }
            Order::Lru => {}
            Order::Fdrc(fdrc) => {
                fdrc.insert(slot, FxBuildHasher.hash_one(name), schedules, now);
                used = now.saturating_add(fdrc.silence(slot));
            }
            Order::Adaptive(adaptive) => adaptive.insert(slot, FxBuildHasher.hash_one(name), now),
        }
        self.by_use.insert(slot, used);
    }

    /// Forgets `slot`, if it is occupied.
    pub fn remove(&mut self, slot: u32) {
        self.by_use.remove(slot);
        match &mut self.order {
            Order::Fifo(queue, _) => _ = queue.remove(slot),
            Order::Lru => {}
            Order::Fdrc(fdrc) => fdrc.remove(slot),
            Order::Adaptive(adaptive) => adaptive.remove(slot),
        }
    }

    /// Removes and returns the slot that should make room.
    pub fn victim(&mut self, now: u64, usage: impl Fn(u32) -> Usage) -> Option<u32> {
        let slot = match &mut self.order {
            Order::Fifo(queue, _) => queue.victim(|_| 0),
            Order::Lru => self.by_use.victim(|slot| usage(slot).last_hit),
            Order::Fdrc(fdrc) => fdrc.victim(now, usage),
            Order::Adaptive(adaptive) => adaptive.victim(usage),
        }?;
        self.remove(slot);
        Some(slot)
    }

    /// Removes and returns every slot that has gone unused for `idle`, not counting the silence
    /// that its schedule foretells.
    pub fn expired(&mut self, now: u64, idle: u64, last_hit: impl Fn(u32) -> u64) -> Vec<u32> {
        let expired = self.by_use.expired(now, idle, |slot| match &self.order {
            Order::Fdrc(fdrc) => last_hit(slot).saturating_add(fdrc.silence(slot)),
            _ => last_hit(slot),
        });
        expired.iter().for_each(|&slot| self.remove(slot));
        expired
    }

    /// The time before which no slot can expire.
    pub fn next_expiry(&self, idle: u64) -> Option<u64> {
        self.by_use.next_expiry(idle)
    }
}
