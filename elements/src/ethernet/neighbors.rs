//! The link addresses of next hops, and the packets that wait for one.
//!
//! All workers share one table behind a lock, so a reply may arrive on any of them. Packets for a
//! known neighbor never take that lock: each worker's `Resolver` remembers the answers, and forgets
//! them all when the table's generation says that one has changed.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::hash::Hash;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use engine::prelude::*;
use wire::EtherAddr;

pub const UNANSWERED: Reason = Reason("next hop did not answer");
pub const OVERFLOW: Reason = Reason("too many waiting for a next hop");

const MAX_ENTRIES: usize = 65_536;
const MAX_PACKETS: usize = 16_384;
/// After this many unanswered queries, a neighbor is asked only every `SLOW_PACE`.
const EAGER_QUERIES: u32 = 10;
const SLOW_PACE: Duration = Duration::from_secs(2);
const SHORTEST_SWEEP: Duration = Duration::from_secs(1);

/// An IPv4 or IPv6 address.
pub trait Address: Copy + Eq + Hash {}

impl<A: Copy + Eq + Hash> Address for A {}

/// The bounds of a table. Zero stands for the largest.
#[derive(Clone, Copy)]
pub struct Limits {
    pub packets: usize,
    pub entries: usize,
    pub packets_per_entry: usize,
    /// A full table drops one in this many of its packets.
    pub slim_factor: usize,
    pub timeout: Duration,
}

/// When a querier asks.
#[derive(Clone, Copy)]
pub struct Pace {
    /// The least time between the first few queries for one address.
    pub gap: Duration,
    /// The age from which an entry in use is confirmed; zero for never.
    pub poll: Duration,
}

/// Entries that were never answered sort first, and then the oldest: the order of eviction.
type Rank = (bool, u64);

struct Entry {
    ether: Option<EtherAddr>,
    /// When it was made or last answered.
    updated: Time,
    /// As `updated`, but also renewed when an expired entry is wanted again.
    wanted: Time,
    rank: Rank,
    queries: u32,
    next_query: Time,
    waiting: VecDeque<Packet>,
}

impl Entry {
    fn may_query(&mut self, now: Time, pace: Pace) -> bool {
        let is_due = now >= self.next_query;
        if is_due {
            self.queries = self.queries.saturating_add(1);
            self.next_query = now + if self.queries < EAGER_QUERIES { pace.gap } else { SLOW_PACE };
        }
        is_due
    }
}

/// A valid entry.
pub struct Known {
    pub ether: EtherAddr,
    /// Until when the table need not be asked again.
    pub until: Time,
    /// Whether the caller should have the address confirmed now.
    pub poll: bool,
}

/// A line of the table.
pub struct Row<A> {
    pub address: A,
    pub ether: Option<EtherAddr>,
    pub is_valid: bool,
    pub age: Duration,
}

pub struct Entries<A> {
    limits: Limits,
    entries: HashMap<A, Entry>,
    ranked: BTreeMap<Rank, A>,
    /// The entries that have packets.
    occupied: BTreeSet<Rank>,
    serial: u64,
    packets: usize,
    drops: u64,
    generation: Arc<AtomicU64>,
}

/// One replica's handle on a table.
pub struct Neighbors<A> {
    entries: Arc<Mutex<Entries<A>>>,
    generation: Arc<AtomicU64>,
    /// Whether this is the one handle that answers for the waiting packets.
    is_owner: bool,
}

impl<A: Address> Neighbors<A> {
    /// An empty table, with room in the pool for its packets.
    pub fn new(limits: Limits, setup: &mut Setup) -> Self {
        let bounded = |value: usize, most| if value == 0 { most } else { value.min(most) };
        let limits = Limits {
            packets: bounded(limits.packets, MAX_PACKETS),
            entries: bounded(limits.entries, MAX_ENTRIES),
            packets_per_entry: bounded(limits.packets_per_entry, MAX_PACKETS),
            slim_factor: bounded(limits.slim_factor, usize::MAX),
            timeout: if limits.timeout.is_zero() { Duration::MAX } else { limits.timeout },
        };
        setup.reserve_packets(limits.packets);
        let generation = Arc::<AtomicU64>::default();
        let entries = Entries {
            limits,
            entries: HashMap::new(),
            ranked: BTreeMap::new(),
            occupied: BTreeSet::new(),
            serial: 0,
            packets: 0,
            drops: 0,
            generation: generation.clone(),
        };
        Self { entries: Arc::new(Mutex::new(entries)), generation, is_owner: true }
    }

    /// Another handle on the same table.
    pub fn share(&self) -> Self {
        Self { entries: self.entries.clone(), generation: self.generation.clone(), is_owner: false }
    }

    pub fn lock(&self) -> MutexGuard<'_, Entries<A>> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A number that changes whenever an answer that the table gave stops being true.
    #[inline]
    pub fn generation(&self) -> u64 {
        self.generation.load(Ordering::Acquire)
    }

    /// The packets that this handle answers for.
    pub fn held(&self) -> usize {
        if self.is_owner { self.lock().packets } else { 0 }
    }

    /// Takes over the entries and packets of a table that a reload replaces.
    pub fn inherit(&self, old: &Self, cx: &mut Context) {
        if !old.is_owner {
            return;
        }
        let (mut new, mut old) = (self.lock(), old.lock());
        new.drops += old.drops;
        while let Some((_, &address)) = old.ranked.first_key_value() {
            let Some(entry) = old.take(address) else { break };
            new.put(address, entry, cx);
        }
        let most = new.limits.packets;
        new.slim_to(most, cx);
    }
}

impl<A: Address> Entries<A> {
    pub fn count(&self) -> usize {
        self.entries.len()
    }

    pub fn packets(&self) -> usize {
        self.packets
    }

    pub fn drops(&self) -> u64 {
        self.drops
    }

    pub fn contains(&self, address: A) -> bool {
        self.entries.contains_key(&address)
    }

    pub fn rows(&self, now: Time) -> impl Iterator<Item = Row<A>> {
        self.ranked.values().map(move |&address| {
            let Entry { ether, updated, .. } = self.entries[&address];
            let age = now - updated;
            Row { address, ether, is_valid: ether.is_some() && age <= self.limits.timeout, age }
        })
    }

    /// The link address of `address`, unless it is unknown or has expired.
    pub fn look_up(&mut self, address: A, now: Time, pace: Pace) -> Option<Known> {
        let entry = self.entries.get_mut(&address)?;
        let expiry = entry.updated + self.limits.timeout;
        let ether = entry.ether.filter(|_| now <= expiry)?;
        let doubt = if pace.poll.is_zero() { Time::NEVER } else { entry.updated + pace.poll };
        let poll = now >= doubt && entry.may_query(now, pace);
        Some(Known { ether, until: expiry.min(doubt.max(entry.next_query)), poll })
    }

    /// Makes sure that there is an entry to [wait](Self::wait) in, and says whether to send a query.
    pub fn want(&mut self, address: A, pace: Pace, cx: &mut Context) -> bool {
        let now = cx.now();
        if !self.contains(address) {
            self.put(address, Self::fresh(None, now), cx);
        }
        let Some(entry) = self.entries.get_mut(&address) else { return false };
        let query = entry.may_query(now, pace);
        if now - entry.wanted > self.limits.timeout {
            entry.wanted = now;
            while self.drop_first(address, UNANSWERED, cx) {}
        }
        query
    }

    /// Keeps `packet` until `address`, which is [wanted](Self::want), is learned.
    pub fn wait(&mut self, address: A, packet: Packet, cx: &mut Context) {
        let Limits { packets, packets_per_entry, slim_factor, .. } = self.limits;
        if self.entries.get(&address).is_some_and(|entry| entry.waiting.len() >= packets_per_entry)
        {
            self.drop_first(address, OVERFLOW, cx);
        }
        if self.packets >= packets {
            self.slim_to((packets - packets / slim_factor).saturating_sub(1), cx);
        }
        let Some(entry) = self.entries.get_mut(&address) else { return cx.drop(packet, OVERFLOW) };
        entry.waiting.push_back(packet);
        self.occupied.insert(entry.rank);
        self.packets += 1;
    }

    /// Records an answer, and hands over the packets that waited for it.
    pub fn learn(&mut self, address: A, ether: EtherAddr, cx: &mut Context) -> VecDeque<Packet> {
        let old = self.take(address);
        if old.as_ref().and_then(|old| old.ether).is_some_and(|old| old != ether) {
            self.generation.fetch_add(1, Ordering::Release);
        }
        self.put(address, Self::fresh(Some(ether), cx.now()), cx);
        old.map(|old| old.waiting).unwrap_or_default()
    }

    /// Forgets `address`, and drops the packets that wait for it.
    pub fn remove(&mut self, address: A, reason: Reason, cx: &mut Context) {
        while self.drop_first(address, reason, cx) {}
        if self.take(address).is_some_and(|entry| entry.ether.is_some()) {
            self.generation.fetch_add(1, Ordering::Release);
        }
    }

    pub fn clear(&mut self, cx: &mut Context) {
        while let Some((_, &address)) = self.ranked.first_key_value() {
            self.remove(address, UNANSWERED, cx);
        }
    }

    /// Removes expired entries. The running element's timer must lead here.
    pub fn sweep(&mut self, cx: &mut Context) {
        let now = cx.now();
        let expired =
            self.entries.iter().filter(|(_, entry)| now - entry.wanted > self.limits.timeout);
        for address in expired.map(|(&address, _)| address).collect::<Vec<_>>() {
            self.remove(address, UNANSWERED, cx);
        }
        if !self.entries.is_empty() {
            self.plan_sweep(cx);
        }
    }

    fn plan_sweep(&self, cx: &mut Context) {
        cx.wake_after(self.limits.timeout.max(SHORTEST_SWEEP));
    }

    fn fresh(ether: Option<EtherAddr>, now: Time) -> Entry {
        let (rank, waiting) = (Rank::default(), VecDeque::new());
        Entry { ether, updated: now, wanted: now, rank, queries: 0, next_query: now, waiting }
    }

    fn put(&mut self, address: A, mut entry: Entry, cx: &mut Context) {
        self.remove(address, OVERFLOW, cx);
        if self.entries.len() >= self.limits.entries
            && let Some((_, &victim)) = self.ranked.first_key_value()
        {
            self.remove(victim, OVERFLOW, cx);
        }
        self.serial += 1;
        entry.rank = (entry.ether.is_some(), self.serial);
        self.ranked.insert(entry.rank, address);
        if !entry.waiting.is_empty() {
            self.occupied.insert(entry.rank);
            self.packets += entry.waiting.len();
        }
        self.entries.insert(address, entry);
        self.plan_sweep(cx);
    }

    fn take(&mut self, address: A) -> Option<Entry> {
        let entry = self.entries.remove(&address)?;
        self.ranked.remove(&entry.rank);
        self.occupied.remove(&entry.rank);
        self.packets -= entry.waiting.len();
        Some(entry)
    }

    /// Drops the oldest packet that waits for `address`, and says whether there was one.
    fn drop_first(&mut self, address: A, reason: Reason, cx: &mut Context) -> bool {
        let Some(entry) = self.entries.get_mut(&address) else { return false };
        let Some(packet) = entry.waiting.pop_front() else { return false };
        if entry.waiting.is_empty() {
            self.occupied.remove(&entry.rank);
        }
        self.packets -= 1;
        self.drops += 1;
        cx.drop(packet, reason);
        true
    }

    fn slim_to(&mut self, most: usize, cx: &mut Context) {
        while self.packets > most
            && let Some(rank) = self.occupied.first()
        {
            self.drop_first(self.ranked[rank], OVERFLOW, cx);
        }
    }
}
