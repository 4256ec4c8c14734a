//! Which port each Ethernet address was last seen on.
//!
//! All workers read and write one fixed array of atomics, with no lock. An address lives within
//! `WINDOW` slots of its hash. Slots are reused but never emptied, so a search may stop at the first
//! empty one. A full window learns nothing: a flood of invented addresses evicts no live station.

use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use engine::Time;
use wire::EtherAddr;

const SLOT_BITS: u32 = 16;
const WINDOW: usize = 16;
/// A busy station's time is stored only this often, so that other workers keep its cache line.
const GRAIN: Duration = Duration::from_millis(10);

/// The most ports that a slot can tell apart.
pub const MAX_PORTS: usize = 0xffff;

#[derive(Default)]
struct Slot {
    /// The address in the high 48 bits, and the port plus one below. Zero if never used.
    station: AtomicU64,
    seen: AtomicU64,
}

impl Slot {
    fn age(&self, now: Time) -> Duration {
        now - Time(self.seen.load(Relaxed))
    }
}

pub struct Stations {
    slots: Box<[Slot]>,
    /// Odd and secret, so that a sender cannot aim at one window.
    multiplier: u64,
}

fn key(EtherAddr([a, b, c, d, e, f]): EtherAddr) -> u64 {
    u64::from_be_bytes([0, 0, a, b, c, d, e, f])
}

fn port_of(station: u64) -> usize {
    (station & 0xffff) as usize - 1
}

impl Stations {
    pub const BYTES: usize = size_of::<Slot>() << SLOT_BITS;

    pub fn new() -> Self {
        let slots = (0..(1 << SLOT_BITS) + WINDOW).map(|_| Slot::default()).collect();
        Self { slots, multiplier: RandomState::new().hash_one(0) | 1 }
    }

    #[inline]
    fn window(&self, key: u64) -> &[Slot] {
        // One multiplication alone would, for some multipliers, crowd consecutive addresses.
        let mixed = key.wrapping_mul(self.multiplier);
        let hash = (mixed ^ mixed >> 32).wrapping_mul(self.multiplier);
        &self.slots[(hash >> (64 - SLOT_BITS)) as usize..][..WINDOW]
    }

    #[inline]
    fn find(&self, key: u64) -> Option<(&Slot, u64)> {
        let slots = self.window(key).iter().map(|slot| (slot, slot.station.load(Relaxed)));
        slots.take_while(|&(_, station)| station != 0).find(|&(_, station)| station >> 16 == key)
    }

    /// The port of `address`, if it was seen within `timeout`.
    #[inline]
    pub fn port(&self, address: EtherAddr, now: Time, timeout: Duration) -> Option<usize> {
        let (slot, station) = self.find(key(address))?;
        (slot.age(now) < timeout).then(|| port_of(station))
    }

    /// Notes that `address` spoke on `port`. The loser of a race learns from the next frame.
    #[inline]
    pub fn learn(&self, address: EtherAddr, port: usize, now: Time, timeout: Duration) {
        let key = key(address);
        let station = key << 16 | (port as u64 + 1);
        let vacancy = || {
            let mut slots = self.window(key).iter().map(|slot| (slot, slot.station.load(Relaxed)));
            slots.find(|&(slot, old)| old == 0 || slot.age(now) >= timeout)
        };
        if let Some((slot, old)) = self.find(key).or_else(vacancy)
            && (old != station || slot.age(now) >= GRAIN)
            && slot.station.compare_exchange(old, station, Relaxed, Relaxed).is_ok()
        {
            slot.seen.store(now.0, Relaxed);
        }
    }

    /// Forgets the stations of some ports.
    pub fn forget(&self, is_gone: impl Fn(usize) -> bool) {
        for slot in &self.slots {
            let station = slot.station.load(Relaxed);
            if station != 0 && is_gone(port_of(station)) {
                slot.seen.store(0, Relaxed);
            }
        }
    }

    /// The address, port and last sighting of each live station, by address.
    pub fn list(&self, now: Time, timeout: Duration) -> Vec<(EtherAddr, usize, Time)> {
        let live = self.slots.iter().filter(|slot| slot.age(now) < timeout).filter_map(|slot| {
            let station = Some(slot.station.load(Relaxed)).filter(|&station| station != 0)?;
            let [address @ .., _, _] = station.to_be_bytes();
            Some((EtherAddr(address), port_of(station), Time(slot.seen.load(Relaxed))))
        });
        let mut list: Vec<_> = live.collect();
        list.sort_unstable();
        list
    }
}
