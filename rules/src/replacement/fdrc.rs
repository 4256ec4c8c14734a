//! Flow-driven rule caching (Li, Guo, Wu and Li): the entry with the largest [`Timer`] goes.
//!
//! The naive design restarts a timer on each packet and at each expiry, and scans them all to evict.
//! Here a timer is brought up to date only when it might be the largest. Each entry waits in one of
//! four queues, whose order bounds its timer. An eviction reads the entry with the highest bound,
//! and goes on until no bound exceeds the largest timer that it has read.
//!
//! So the victim has always just been read, and is never taken for idle by mistake. An entry that
//! was hit since its last reading may stay although that hit made its timer the largest.

use std::collections::{BTreeSet, VecDeque};

use rustc_hash::FxHashMap;

use super::timer::{State, Timer};
use super::{Schedule, Usage};

/// The most entries that one eviction reads, however large the table.
const MAX_READINGS: usize = 64;
/// As many departed rules are remembered as are present, and at least this many.
const MIN_DEPARTED: usize = 64;

#[derive(Clone, Copy, Debug)]
enum Queue {
    /// By the time at which the timer expires.
    Running,
    /// Timers that have expired since their reading, and frozen ones, by [`Timer::origin`].
    Lapsed,
    /// Periodic flows that are sending, by the time at which they stop.
    Active,
    /// Periodic flows that have started or stopped since their reading, by [`Timer::silence`].
    Turned,
}

#[derive(Clone, Debug)]
struct Entry {
    name: u64,
    timer: Timer,
    /// The packets that the timer has taken in.
    packets: u64,
    place: (Queue, u64),
}

#[derive(Clone, Debug)]
pub(super) struct Fdrc {
    t_max: u64,
    entries: FxHashMap<u32, Entry>,
    queues: [BTreeSet<(u64, u32)>; 4],
    /// A new rule has the largest timer there is. Were its timer lost with it, two new flows, or
    /// the rules of one flow in two modules, would evict each other for ever. Each has its serial.
    departed: FxHashMap<u64, (u64, Timer)>,
    /// Their serials and names, oldest first.
    departures: VecDeque<(u64, u64)>,
}

impl Fdrc {
    pub fn new(t_max: u64) -> Self {
        Self {
            t_max,
            entries: FxHashMap::default(),
            queues: Default::default(),
            departed: FxHashMap::default(),
            departures: VecDeque::new(),
        }
    }

    pub fn insert(&mut self, slot: u32, name: u64, schedules: &[Schedule], now: u64) {
        self.remove(slot);
        let timer = match self.departed.remove(&name) {
            Some((_, timer)) => timer.resumed(schedules, now),
            None => Timer::new(self.t_max, schedules, now),
        };
        self.entries.insert(slot, Entry { name, timer, packets: 0, place: (Queue::Running, 0) });
        self.enqueue(slot, now);
    }

    pub fn remove(&mut self, slot: u32) {
        let Some(Entry { name, timer, place: (queue, key), .. }) = self.entries.remove(&slot)
        else {
            return;
        };
        self.queues[queue as usize].remove(&(key, slot));
        let serial = self.departures.back().map_or(0, |last| last.0 + 1);
        self.departed.insert(name, (serial, timer));
        self.departures.push_back((serial, name));
        let excess = self.departures.len().saturating_sub(self.entries.len().max(MIN_DEPARTED));
        for (serial, name) in self.departures.drain(..excess) {
            if self.departed.get(&name).is_some_and(|latest| latest.0 == serial) {
                self.departed.remove(&name);
            }
        }
    }

    pub fn silence(&self, slot: u32) -> u64 {
        self.entries.get(&slot).map_or(0, |entry| entry.timer.silence())
    }

    /// The slot with the largest timer, which stays until it is removed.
    pub fn victim(&mut self, now: u64, usage: impl Fn(u32) -> Usage) -> Option<u32> {
        self.set_aside_outdated(now);
        let (mut read, mut best) = (Vec::new(), None);
        while read.len() < MAX_READINGS
            && let Some((bound, queue, (key, slot))) = self.highest_bound(now)
            && best.is_none_or(|(rank, _)| rank < bound)
        {
            self.queues[queue as usize].remove(&(key, slot));
            read.push(slot);
            let (entry, Usage { packets, last_hit }) = (self.entries.get_mut(&slot)?, usage(slot));
            entry.timer.hit(packets.saturating_sub(entry.packets), last_hit);
            entry.packets = packets;
            let rank = match entry.timer.state(now) {
                State::Running(end) => end - now,
                State::Frozen => self.frozen_rank(),
                State::Active(_) => 0,
            };
            best = best.filter(|&(highest, _)| highest >= rank).or(Some((rank, slot)));
        }
        read.into_iter().for_each(|slot| self.enqueue(slot, now));
        best.map(|(_, slot)| slot)
    }

    /// A frozen timer goes before one that has only just started from T_max.
    fn frozen_rank(&self) -> u64 {
        self.t_max.saturating_add(1)
    }

    /// An entry moves at most once for each reading, so this costs no more than the readings did.
    fn set_aside_outdated(&mut self, now: u64) {
        for queue in [Queue::Running, Queue::Active] {
            while let Some(&(end, slot)) = self.queues[queue as usize].first()
                && end <= now
            {
                self.queues[queue as usize].pop_first();
                let timer = &self.entries[&slot].timer;
                let place = if timer.keeps_schedule() {
                    (Queue::Turned, timer.silence())
                } else {
                    (Queue::Lapsed, timer.origin())
                };
                self.place(slot, place);
            }
        }
    }

    fn highest_bound(&self, now: u64) -> Option<(u64, Queue, (u64, u32))> {
        let [running, lapsed, active, turned] = &self.queues;
        let lapsed_bound = |origin: u64| match origin.checked_sub(now) {
            Some(ahead @ 1..) => self.t_max.saturating_sub(ahead),
            _ => self.frozen_rank(),
        };
        let heads = [
            active.first().map(|&head| (0, Queue::Active, head)),
            running.last().map(|&head| (head.0 - now, Queue::Running, head)),
            turned.last().map(|&head| (head.0, Queue::Turned, head)),
            lapsed.first().map(|&head| (lapsed_bound(head.0), Queue::Lapsed, head)),
        ];
        heads.into_iter().flatten().max_by_key(|head| head.0)
    }

    fn enqueue(&mut self, slot: u32, now: u64) {
        let timer = &self.entries[&slot].timer;
        let place = match timer.state(now) {
            State::Running(end) => (Queue::Running, end),
            State::Frozen => (Queue::Lapsed, timer.origin()),
            State::Active(end) => (Queue::Active, end),
        };
        self.place(slot, place);
    }

    fn place(&mut self, slot: u32, (queue, key): (Queue, u64)) {
        self.queues[queue as usize].insert((key, slot));
        self.entries.entry(slot).and_modify(|entry| entry.place = (queue, key));
    }
}
