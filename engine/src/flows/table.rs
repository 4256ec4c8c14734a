//! One worker's shard of a table of flows: finding, adding and removing them.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use super::Lifetime;
use super::deadlines::{Deadlines, Queue};
use super::directory::Directory;
use super::flow::{Flow, Found, Hint, Hinted, Ledger, Refusal, Slot, same};
use super::hash::Secret;
use super::index::Index;
use crate::{Context, Diagnostic, Result, Setup, Time};

/// No table holds more flows.
pub const MAX_FLOWS: usize = 1 << 24;

/// Until it holds more than this, a shard does not ask for the address space of its whole capacity.
const FEW: usize = 1024;
/// How many flows move to a grown index with each insertion and each batch.
const MOVES: usize = 8;

/// What the shards have in common. Only new and ending flows write to it.
pub(super) struct Shared {
    secret: Secret,
    pub count: AtomicUsize,
    removals: AtomicU64,
    /// The workers that have been able to add flows.
    workers: AtomicU64,
    /// There is none until there is a second shard.
    directory: OnceLock<Directory>,
}

/// This worker's shard of a table of flows; see the [module](super).
///
/// Its element calls [`replicate`](Self::replicate), [`inherit`](Self::inherit) and
/// [`expire`](Self::expire) from its own `replicate`, `inherit` and `on_timer`, and
/// [`set_timer`](Self::set_timer) after a batch. A shard takes its memory as it grows, a little with each new
/// flow, and packets of known flows allocate nothing.
pub struct FlowTable<V, const W: usize, const N: usize = 1, L = ()> {
    secret: Secret,
    index: Index,
    pub(super) flows: Vec<Flow<V, W, N>>,
    /// The index before the last growth, and the slots that are still in that one.
    outgrown: Option<(Index, Range<usize>)>,
    free: Vec<Slot>,
    pub(super) deadlines: Deadlines,
    ledger: L,
    pub(super) shared: Arc<Shared>,
    pub(super) capacity: usize,
    worker: usize,
    refused: u64,
}

impl<V, const W: usize, const N: usize, L> std::ops::Index<Slot> for FlowTable<V, W, N, L> {
    type Output = Flow<V, W, N>;

    #[inline(always)]
    fn index(&self, slot: Slot) -> &Self::Output {
        &self.flows[slot.0 as usize]
    }
}

impl<V, const W: usize, const N: usize, L> std::ops::IndexMut<Slot> for FlowTable<V, W, N, L> {
    #[inline(always)]
    fn index_mut(&mut self, slot: Slot) -> &mut Self::Output {
        &mut self.flows[slot.0 as usize]
    }
}

impl<V: Default, const W: usize, const N: usize, L: Ledger<Flow<V, W, N>>> FlowTable<V, W, N, L> {
    /// A table for `capacity` flows, on all workers together.
    pub fn new(capacity: usize, setup: &mut Setup) -> Result<Self> {
        if capacity > MAX_FLOWS {
            let error = Diagnostic::new(format!("a table cannot hold {capacity} flows"));
            return Err(error.help(format!("write at most {MAX_FLOWS}")));
        }
        setup.allow_handovers();
        if setup.workers() > 1 {
            setup.reserve_memory(Directory::bytes_for(capacity * N))?;
        }
        let shared = Shared {
            secret: Secret::random(),
            count: AtomicUsize::new(0),
            removals: AtomicU64::new(0),
            workers: AtomicU64::new(0),
            directory: OnceLock::new(),
        };
        Ok(Self::shard_of(Arc::new(shared), capacity))
    }

    fn shard_of(shared: Arc<Shared>, capacity: usize) -> Self {
        Self {
            secret: shared.secret,
            index: Index::default(),
            flows: Vec::new(),
            outgrown: None,
            free: Vec::new(),
            deadlines: Deadlines::default(),
            ledger: L::default(),
            shared,
            capacity,
            worker: 0,
            refused: 0,
        }
    }

    /// The shard of one more worker.
    pub fn replicate(&self) -> Self {
        self.shared.directory.get_or_init(|| Directory::new(self.capacity * N));
        Self::shard_of(self.shared.clone(), self.capacity)
    }

    /// Takes the flows of a shard that a reload replaces. That takes no time, unless the workers have changed or
    /// the capacity has grown on several. Flows beyond a lower capacity stay until they end.
    pub fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        let refused = self.refused + old.refused;
        let directories = (old.shared.directory.get(), self.shared.directory.get());
        let fits = match directories {
            (Some(directory), _) => directory.can_hold(self.capacity * N),
            (None, new) => new.is_none(),
        };
        if fits && old.shared.workers.load(Relaxed) == cx.holders().bits() {
            if self.is_empty() {
                std::mem::swap(self, old);
                self.capacity = old.capacity;
            }
        } else {
            for flow in old.flows.iter_mut().filter(|flow| flow.expires != Time::ZERO) {
                let flow = Flow { value: std::mem::take(&mut flow.value), ..*flow };
                if self.claim(&flow.keys, cx).is_ok() {
                    self.shared.count.fetch_add(1, Relaxed);
                    self.store(flow);
                }
            }
        }
        self.refused = refused;
        self.set_timer(cx);
    }

    /// How many flows this shard has.
    pub fn len(&self) -> usize {
        self.flows.len() - self.free.len()
    }

    /// Whether it has none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The most flows, on all workers together.
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// Changes the capacity, which every shard must be told. This one evicts until all fit, or it is empty.
    pub fn set_capacity(&mut self, capacity: usize, now: Time) -> Result<()> {
        let directory = self.shared.directory.get();
        if capacity > MAX_FLOWS || directory.is_some_and(|it| !it.can_hold(capacity * N)) {
            let error = Diagnostic::new(format!("the running table cannot hold {capacity} flows"));
            return Err(error.help(format!("reload it with that capacity, up to {MAX_FLOWS}")));
        }
        self.capacity = capacity;
        self.shrink(now);
        Ok(())
    }

    /// How many flows this shard has refused for lack of room.
    pub fn refused(&self) -> u64 {
        self.refused
    }

    /// Changes whenever a key may have become free, on any worker.
    pub fn removals(&self) -> u64 {
        self.shared.removals.load(Relaxed)
    }

    /// This shard's ledger.
    pub fn ledger(&mut self) -> &mut L {
        &mut self.ledger
    }

    /// This shard's flows.
    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        (0..)
            .zip(&self.flows)
            .filter(|(_, flow)| flow.expires != Time::ZERO)
            .map(|(at, _)| Slot(at))
    }

    /// Starts fetching the flows of a batch of keys from memory, all at once, and leaves a hint for each.
    #[inline(always)]
    pub fn prefetch(&mut self, keys: &[[u64; W]], hints: &mut [Hint]) {
        let count = keys.len().min(hints.len());
        self.prefetch_with(&mut hints[..count], |nth| keys[nth]);
    }

    /// The same, with a key from `key` for each hint.
    #[inline(always)]
    pub fn prefetch_with(&mut self, hints: &mut [Hint], mut key: impl FnMut(usize) -> [u64; W]) {
        if self.outgrown.is_some() {
            self.move_some();
        }
        let (secret, buckets, flows) = (self.secret, self.index.buckets(), &self.flows[..]);
        for (nth, hint) in hints.iter_mut().enumerate() {
            hint.0 = secret.hash(&key(nth));
            buckets.prefetch(hint.0);
        }
        for hint in hints {
            hint.0 = buckets.guess(hint.0).into();
            if let Some(flow) = flows.get(hint.0 as usize / N) {
                dpdk::prefetch(flow);
            }
        }
    }

    /// The flows, for a loop that follows hints and makes no call.
    #[inline(always)]
    pub fn hinted(&mut self) -> Hinted<'_, V, W, N> {
        Hinted(&mut self.flows)
    }

    /// As [`Self::find`], and faster. The table may have changed since the hint was given.
    #[inline(always)]
    pub fn find_near(&self, hint: Hint, key: &[u64; W], now: Time) -> Option<Found> {
        let found = Self::found(hint.0 as u32);
        match self.flows.get(found.slot.0 as usize) {
            Some(flow) if same(&flow.keys[found.key], key) && now < flow.expires => Some(found),
            _ => self.find(key, now),
        }
    }

    #[inline(always)]
    fn found(number: u32) -> Found {
        Found { slot: Slot(number / N as u32), key: number as usize % N }
    }

    /// The flow of this shard that has `key`, unless it has expired by `now`.
    #[inline(never)]
    pub fn find(&self, key: &[u64; W], now: Time) -> Option<Found> {
        let hash = self.secret.hash(key);
        let has_key = |number| {
            let found = Self::found(number);
            same(&self[found.slot].keys[found.key], key)
        };
        let number = self.index.find(hash, has_key);
        let number = number.or_else(|| self.outgrown.as_ref()?.0.find(hash, has_key));
        number.map(Self::found).filter(|found| now < self[found.slot].expires)
    }

    /// The other worker that has `key`, if any. Its packets belong there.
    pub fn owner(&self, key: &[u64; W], cx: &Context) -> Option<usize> {
        self.shared.directory.get()?.owner(self.secret.hash(key), cx.worker())
    }

    /// Adds a flow, in place of any in this shard that has one of its keys. A full table evicts the flow of this
    /// shard that would expire first, among those whose guarantee has run out, or else refuses.
    pub fn insert(
        &mut self,
        keys: [[u64; W]; N],
        value: V,
        lifetime: Lifetime,
        cx: &mut Context,
    ) -> Result<Slot, Refusal> {
        let now = cx.now();
        let (expires, guaranteed) = lifetime.deadlines(now);
        let flow = Flow { keys, expires, guaranteed, value };
        let admitted = self.claim(&keys, cx).and_then(|()| {
            for key in &keys {
                if let Some(rival) = self.find(key, Time::ZERO) {
                    self.remove(rival.slot);
                }
            }
            self.make_room(&flow, now).inspect_err(|_| self.release(&keys))
        });
        self.refused += u64::from(admitted == Err(Refusal::Full));
        admitted.map(|()| self.store(flow))
    }

    fn claim(&mut self, keys: &[[u64; W]; N], cx: &Context) -> Result<(), Refusal> {
        self.worker = cx.worker();
        if self.shared.workers.load(Relaxed) & cx.holders().bits() != cx.holders().bits() {
            self.shared.workers.fetch_or(cx.holders().bits(), Relaxed);
        }
        let Some(directory) = self.shared.directory.get() else { return Ok(()) };
        (0..N).try_for_each(|nth| {
            let claimed = directory.claim(self.secret.hash(&keys[nth]), self.worker);
            claimed.inspect_err(|_| self.release(&keys[..nth]))
        })
    }

    fn release(&self, keys: &[[u64; W]]) {
        if let Some(directory) = self.shared.directory.get() {
            keys.iter().for_each(|key| directory.release(self.secret.hash(key), self.worker));
        }
    }

    /// The flow is claimed and counted.
    fn store(&mut self, flow: Flow<V, W, N>) -> Slot {
        self.move_some();
        if self.outgrown.is_none()
            && let Some(larger) = self.index.successor((self.len() + 1) * N)
        {
            self.outgrown = Some((std::mem::replace(&mut self.index, larger), 0..self.flows.len()));
        }
        if self.flows.len() == FEW && self.flows.capacity() < self.capacity {
            let mut whole = dpdk::vec_on_hugepages(self.capacity);
            whole.append(&mut self.flows);
            self.flows = whole;
        }
        let slot = self.free.pop().unwrap_or(Slot(self.flows.len() as u32));
        self.ledger.enter(&flow);
        self.deadlines.push(Queue::Expiring, slot, flow.expires);
        match self.flows.get_mut(slot.0 as usize) {
            Some(vacant) => *vacant = flow,
            None => self.flows.push(flow),
        }
        self.each_key(slot, Index::insert);
        slot
    }

    /// Calls `change` with the index that has this slot, and each key's hash and number.
    fn each_key(&mut self, slot: Slot, change: fn(&mut Index, u64, u32)) {
        let index = match &mut self.outgrown {
            Some((old, left)) if left.contains(&(slot.0 as usize)) => old,
            _ => &mut self.index,
        };
        for (number, key) in (slot.0 * N as u32..).zip(&self.flows[slot.0 as usize].keys) {
            change(index, self.secret.hash(key), number);
        }
    }

    #[inline(never)]
    fn move_some(&mut self) {
        for _ in 0..MOVES {
            let Some((_, left)) = &self.outgrown else { return };
            let Some(at) = left.clone().next() else { return self.outgrown = None };
            let (slot, is_used) = (Slot(at as u32), self.flows[at].expires != Time::ZERO);
            if is_used {
                self.each_key(slot, Index::remove);
            }
            self.outgrown.iter_mut().for_each(|(_, left)| left.start += 1);
            if is_used {
                self.each_key(slot, Index::insert);
            }
        }
    }

    /// Ends a flow.
    pub fn remove(&mut self, slot: Slot) {
        assert!(self[slot].expires != Time::ZERO, "the flow has been removed already");
        self.ledger.leave(&self.flows[slot.0 as usize]);
        self.each_key(slot, Index::remove);
        self.release(&self[slot].keys);
        self.deadlines.remove(slot);
        (self[slot].expires, self[slot].value) = (Time::ZERO, V::default());
        self.free.push(slot);
        self.shared.count.fetch_sub(1, Relaxed);
        self.shared.removals.fetch_add(1, Relaxed);
    }

    /// Ends the flows of this shard that are not wanted.
    pub fn retain(&mut self, mut wanted: impl FnMut(&Flow<V, W, N>) -> bool) {
        for at in 0..self.flows.len() {
            if self.flows[at].expires != Time::ZERO && !wanted(&self.flows[at]) {
                self.remove(Slot(at as u32));
            }
        }
    }
}
