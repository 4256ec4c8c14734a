//! The adaptive replacement: LRU while new rules are of use, and proof against scans.

use std::cell::Cell;
use std::collections::HashMap;

use detent_rules::generate::Rng;
use detent_rules::replacement::{Kind, Replacement, Strategy, Usage};

/// A cache with a rule for each flow, whose clock ticks with each packet.
struct Cache {
    order: Replacement,
    capacity: usize,
    slots: Vec<(u64, Usage)>,
    slot_of: HashMap<u64, u32>,
    now: u64,
    readings: Cell<u64>,
    /// The last flow that was made up.
    strangers: u64,
}

impl Cache {
    fn new(kind: Kind, capacity: usize) -> Self {
        let order = Replacement::new(&Strategy::of(kind));
        let (slots, slot_of, now, readings) = Default::default();
        Self { order, capacity, slots, slot_of, now, readings, strangers: 1 << 32 }
    }

    fn hits(&mut self, flow: u64) -> bool {
        self.now += 1;
        if let Some(&slot) = self.slot_of.get(&flow) {
            let usage = &mut self.slots[slot as usize].1;
            *usage = Usage { packets: usage.packets + 1, last_hit: self.now };
            return true;
        }
        let (mut slot, new) = (self.slots.len() as u32, (flow, Usage::default()));
        if self.order.len() == self.capacity {
            let usage = |slot: u32| {
                self.readings.set(self.readings.get() + 1);
                self.slots[slot as usize].1
            };
            slot = self.order.victim(self.now, usage).unwrap();
            self.slot_of.remove(&std::mem::replace(&mut self.slots[slot as usize], new).0);
        } else {
            self.slots.push(new);
        }
        self.slot_of.insert(flow, slot);
        self.order.insert(slot, flow, &[], self.now);
        false
    }

    /// How many of these flows hit.
    fn round(&mut self, flows: std::ops::Range<u64>) -> usize {
        flows.filter(|&flow| self.hits(flow)).count()
    }

    fn scan(&mut self, probes: u64) {
        assert_eq!(self.round(self.strangers..self.strangers + probes), 0);
        self.strangers += probes;
    }

    /// Whether each packet hits, of flows of 2 to 20 packets, 100 at a time.
    fn short_flows(&mut self, packets: usize) -> Vec<bool> {
        let (mut random, mut open) = (Rng::with_seed(1), [(0, 0); 100]);
        let packet = |_| {
            let (flow, left) = &mut open[random.usize(..100)];
            if *left == 0 {
                (*flow, *left) = (self.strangers, random.u8(2..=20));
                self.strangers += 1;
            }
            *left -= 1;
            self.hits(*flow)
        };
        (0..packets).map(packet).collect()
    }
}

#[test]
fn it_is_lru_among_short_flows_and_again_soon_after_a_scan() {
    for capacity in [150, 400, 2000] {
        let [lru, adaptive] = [Kind::Lru, Kind::Adaptive].map(|kind| {
            let mut cache = Cache::new(kind, capacity);
            let before = cache.short_flows(50_000);
            cache.scan(10_000);
            (before, cache.short_flows(50_000).split_off(25_000))
        });
        assert!(lru == adaptive && lru.0.contains(&false), "{capacity}");
    }
}

#[test]
fn silent_flows_outlast_a_scan_that_follows_other_traffic() {
    for (kind, expected) in [(Kind::Lru, 0), (Kind::Adaptive, 3000)] {
        let mut cache = Cache::new(kind, 4096);
        cache.short_flows(100_000);
        (0..4).for_each(|_| _ = cache.round(0..3000));
        cache.scan(60_000);
        assert_eq!(cache.round(0..3000), expected, "{kind}");
    }
}

#[test]
fn a_rule_that_ends_of_age_during_a_scan_keeps_its_standing() {
    let mut cache = Cache::new(Kind::Adaptive, 1000);
    (0..4).for_each(|_| _ = cache.round(0..1));
    cache.scan(5000);
    let slot = cache.slot_of[&0];
    cache.order.remove(slot);
    cache.order.insert(slot, 0u64, &[], cache.now);
    cache.slots[slot as usize].1 = Usage::default();
    cache.scan(5000);
    assert!(cache.hits(0));
}

#[test]
fn the_rules_of_one_packet_fit_among_steady_ones_during_a_scan() {
    let mut cache = Cache::new(Kind::Adaptive, 100);
    (0..4).for_each(|_| _ = cache.round(0..100));
    cache.scan(1000);
    assert_eq!([cache.round(200..214), cache.round(200..214)], [0, 14]);
}

#[test]
fn an_eviction_in_a_scan_reads_two_rules_however_many_are_busy() {
    let mut cache = Cache::new(Kind::Adaptive, 4096);
    (0..4).for_each(|_| _ = cache.round(0..3000));
    cache.scan(5000);
    cache.readings.take();
    for _ in 0..10 {
        cache.round(0..3000);
        cache.scan(1000);
    }
    assert_eq!(cache.readings.get(), 2 * 10_000);
}

#[test]
fn every_kind_evicts_only_what_is_there_and_expires_exactly_what_is_idle() {
    const IDLE: u64 = 300;
    for kind in Kind::ALL {
        let (mut random, mut order) = (Rng::with_seed(1), Replacement::new(&Strategy::of(kind)));
        let mut table = [None::<Usage>; 64];
        for now in 1..30_000 {
            let (slot, usage) = (random.usize(..64), |slot: u32| table[slot as usize].unwrap());
            match (random.u8(..20), table[slot]) {
                (0..3, _) => match order.victim(now, usage) {
                    Some(victim) => assert!(table[victim as usize].take().is_some()),
                    None => assert!(order.is_empty()),
                },
                (3, _) => {
                    order.remove(slot as u32);
                    table[slot] = None;
                }
                (4, _) => {
                    let ends = |slot: u32| table[slot as usize].map(|it| it.last_hit + IDLE);
                    let idle = (0..64).filter(|&slot| ends(slot).is_some_and(|end| end <= now));
                    assert!(order.next_expiry(IDLE) <= (0..64).filter_map(ends).min());
                    let mut expired = order.expired(now, IDLE, |slot| usage(slot).last_hit);
                    expired.sort();
                    assert_eq!(expired, Vec::from_iter(idle), "{kind}");
                    expired.iter().for_each(|&slot| table[slot as usize] = None);
                }
                (_, None) => {
                    order.insert(slot as u32, random.u16(..2000), &[], now);
                    table[slot] = Some(Usage { packets: 0, last_hit: now });
                }
                (_, Some(Usage { packets, .. })) if slot < 24 => {
                    table[slot] = Some(Usage { packets: packets + 1, last_hit: now });
                }
                _ => {}
            }
            assert_eq!(order.len(), table.iter().flatten().count());
        }
    }
}
