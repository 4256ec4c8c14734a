//! The writer replaces a rule again and again, and reuses its slots, while workers count packets.
//!
//! The rule of epoch N has the action N. So a worker that reads another action has met a reused
//! slot, and a total that differs from the workers' own notes has lost or stolen a count.

use std::collections::BTreeMap;

use crate::exploration::{explore, spawn};
use crate::publication::{Publisher, Reader};
use crate::slots::{SlotReader, Slots, Timing};

type Action = [u64; 2];

/// An edition of one rule.
struct Rules {
    slot: u32,
    slots: SlotReader<Action>,
}

fn edition(slots: &mut Slots<Action>, epoch: u64) -> Rules {
    Rules { slot: slots.take([epoch; 2], Timing::Untimed, epoch), slots: slots.reader().clone() }
}

/// Counts a packet on the rule in force, and returns its epoch. `remembered` is the flow cache.
fn count(rules: &Reader<Rules>, worker: usize, remembered: &mut Option<(u32, u64)>) -> u64 {
    let slots = rules.slots.of(worker);
    let hit = remembered.filter(|&(slot, epoch)| slots.at(slot).is_unchanged_since(epoch));
    let (slot, epoch) = *remembered.insert(hit.unwrap_or((rules.slot, rules.epoch())));
    assert_eq!(epoch, rules.epoch(), "a removed rule was remembered");
    assert_eq!(slots.at(slot).action(), [epoch; 2], "the slot has changed hands");
    slots.at(slot).count(1);
    epoch
}

/// With `joins_late`, a worker starts while the writer is at work, as after a reload.
fn replace_under_traffic(workers: usize, packets: usize, last_epoch: u64, joins_late: bool) {
    let mut slots = Slots::new(workers);
    let first = edition(&mut slots, 1);
    let (mut slot, mut publisher) = (first.slot, Publisher::new(first));
    let start = |worker| {
        let publication = publisher.publication();
        let early = (!joins_late).then(|| publication.reader());
        spawn(move || {
            let (mut rules, mut remembered) = (early.unwrap_or_else(|| publication.reader()), None);
            let packet = |_| {
                rules.refresh();
                count(&rules, worker, &mut remembered)
            };
            (0..packets).map(packet).collect::<Vec<_>>()
        })
    };
    let threads: Vec<_> = (0..workers).map(start).collect();
    let mut totals = BTreeMap::<u64, u64>::new();
    let mut add = |[epoch, _]: Action, counts: rules::Counts| {
        *totals.entry(epoch).or_default() += counts.packets
    };
    for epoch in 2..=last_epoch {
        slots.retire(slot, epoch);
        let next = edition(&mut slots, epoch);
        slot = next.slot;
        publisher.publish(next);
        slots.reclaim(publisher.oldest_in_use(), &mut add);
    }
    let met: Vec<u64> = threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect();
    slots.counted().for_each(|(action, counts)| add(action, counts));
    for epoch in 1..=last_epoch {
        let counted = totals.get(&epoch).copied().unwrap_or(0);
        assert_eq!(counted as usize, met.iter().filter(|&&it| it == epoch).count(), "rule {epoch}");
    }
}

#[test]
fn a_slot_is_reused_only_after_its_worker_has_moved_on() {
    explore(|| replace_under_traffic(1, 2, 3, false));
}

#[test]
fn a_worker_that_joins_late_never_meets_a_reused_slot() {
    explore(|| replace_under_traffic(1, 1, 3, true));
}

#[test]
fn the_slower_of_two_workers_holds_a_slot_back() {
    explore(|| replace_under_traffic(2, 1, 2, false));
}
