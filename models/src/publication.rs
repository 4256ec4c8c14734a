//! The agent replaces a rule again and again, and reuses its slots, while workers count packets.
//!
//! The rule of epoch N has the step N and the counter N. So a worker that reads another step has met
//! a reused slot, and a counter that differs from the workers' own notes has lost or stolen a count.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use control::CounterId;

use crate::board::{Board, Epoch};
use crate::exploration::{explore, spawn};
use crate::slots::{Chunks, Meter, Slots};
use crate::sync::AtomicU64;

/// Tables of one rule.
struct Picture {
    epoch: u64,
    slot: u32,
    steps: Chunks<AtomicU64>,
    meters: Vec<Chunks<Meter>>,
}

impl Epoch for Picture {
    fn epoch(&self) -> u64 {
        self.epoch
    }
}

fn picture(slots: &mut Slots, epoch: u64) -> Picture {
    let slot = slots.take(epoch, CounterId(epoch as u32), epoch);
    Picture { epoch, slot, steps: slots.steps.clone(), meters: slots.meters.clone() }
}

/// Counts a packet on the rule in force, and returns its epoch. `remembered` is the flow cache.
fn count(tables: &Picture, worker: usize, remembered: &mut Option<(u32, u64)>) -> u64 {
    let meters = &tables.meters[worker];
    let hit = remembered.filter(|&(slot, epoch)| meters.at(slot).is_unchanged_since(epoch));
    let (slot, epoch) = *remembered.insert(hit.unwrap_or((tables.slot, tables.epoch)));
    assert_eq!(epoch, tables.epoch, "a removed rule was remembered");
    assert_eq!(tables.steps.at(slot).load(Relaxed), epoch, "the slot has changed hands");
    meters.at(slot).count(1, 0);
    epoch
}

/// With `joins_late`, a worker starts while the agent is at work, as after a reload.
fn replace_under_traffic(workers: usize, packets: usize, last_epoch: u64, joins_late: bool) {
    let mut slots = Slots::new(workers);
    let first = picture(&mut slots, 1);
    let mut slot = first.slot;
    let board = Arc::new(Board::new(Arc::new(first), workers));
    let start = |worker| {
        let (board, mut tables) = (board.clone(), board.current());
        if !joins_late {
            board.join(worker, &mut tables);
        }
        spawn(move || {
            if joins_late {
                board.join(worker, &mut tables);
            }
            let mut remembered = None;
            let packet = |_| {
                board.refresh(worker, &mut tables);
                count(&tables, worker, &mut remembered)
            };
            (0..packets).map(packet).collect::<Vec<_>>()
        })
    };
    let threads: Vec<_> = (0..workers).map(start).collect();
    for epoch in 2..=last_epoch {
        slots.retire(slot, epoch);
        let next = picture(&mut slots, epoch);
        slot = next.slot;
        board.post(next);
        slots.reclaim(board.oldest_in_use());
    }
    let met: Vec<u64> = threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect();
    let totals = slots.totals();
    for epoch in 1..=last_epoch {
        let counted = totals.get(&CounterId(epoch as u32)).map_or(0, |counts| counts.packets);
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
