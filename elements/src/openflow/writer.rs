//! The only writer of a switch's tables: the datapath, as its control plane sees it.
//!
//! Changes gather until [`Writer::publish`], so a burst of them costs one version.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use control::CounterId;
use control::openflow::{
    Counts, Datapath, Group, Instructions, Meter, Order, PortCounts, Rule, Slot,
};
use rules::Priority;
use rules::classifier::{Classifier, Entry};
use rustc_hash::FxHashMap;
use wire::openflow::{ErrorCode, PacketIn, PortNumber};

use super::groups::LiveGroup;
use super::meters::LiveMeter;
use super::shared::{Counter, Queues, Shared, Traffic, WorkerCounters};
use super::version::{FlowEntry, Programs, Version};
use crate::difane::{Chunks, Slots};

const PAUSE: Duration = Duration::from_micros(20);

pub struct Writer {
    pub shared: Arc<Shared>,
    /// Set when the workers may never run again, and so must not be waited for.
    pub closing: Arc<AtomicBool>,
    tables: Vec<Classifier>,
    slots: Slots,
    cookies: Chunks<AtomicU64>,
    programs: Programs,
    /// Each program's index, and how many flows have it.
    uses: HashMap<Arc<Instructions>, (u32, usize)>,
    free_programs: Vec<u32>,
    groups: Arc<FxHashMap<u32, Arc<LiveGroup>>>,
    meters: Arc<FxHashMap<u32, Arc<LiveMeter>>>,
    queues: Arc<Queues>,
    ports: Arc<Vec<u32>>,
    /// That of the next version.
    epoch: u64,
    is_dirty: bool,
    /// Versions that workers may still read, kept so that no worker has to free one.
    posted: VecDeque<Arc<Version>>,
    /// Removed slots, each with the first epoch that lacks it.
    retiring: VecDeque<(u64, u32)>,
    retired: VecDeque<Counts>,
    /// Orders that wait for the next version, and how many others workers have not given back.
    staged: Vec<Order>,
    ordered: usize,
}

impl Writer {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self {
            slots: Slots::new(shared.counters.len()),
            queues: shared.board.current().queues.clone(),
            shared,
            groups: Arc::default(),
            meters: Arc::default(),
            closing: Arc::default(),
            tables: Vec::new(),
            cookies: Chunks::default(),
            programs: Programs::default(),
            uses: HashMap::new(),
            free_programs: Vec::new(),
            ports: Arc::default(),
            epoch: 1,
            is_dirty: false,
            posted: VecDeque::new(),
            retiring: VecDeque::new(),
            retired: VecDeque::new(),
            staged: Vec::new(),
            ordered: 0,
        }
    }

    /// Shows workers the changes so far, then gives them the orders, and takes back what they have
    /// done with.
    pub fn publish(&mut self) {
        if std::mem::take(&mut self.is_dirty) {
            self.posted.push_back(self.shared.board.post(Version {
                epoch: self.epoch,
                tables: self.tables.iter().map(Classifier::snapshot).collect(),
                programs: self.programs.clone(),
                steps: self.slots.steps.clone(),
                cookies: self.cookies.clone(),
                counters: self.slots.meters.clone(),
                groups: self.groups.clone(),
                meters: self.meters.clone(),
                queues: self.queues.clone(),
                ports: self.ports.clone(),
            }));
            self.epoch += 1;
        }
        self.ordered += self.staged.len();
        for order in self.staged.drain(..) {
            // `send` has made sure of the room.
            let _ = self.queues.orders.push(order);
        }
        while self.queues.done_orders.pop().is_some() {
            self.ordered -= 1;
        }
        if self.posted.is_empty() {
            return;
        }
        let oldest = self.shared.board.oldest_in_use();
        while let Some(&(_, slot)) = self.retiring.front().filter(|(gone, _)| *gone <= oldest) {
            self.retiring.pop_front();
            self.retired.push_back(self.slots.counts(slot));
        }
        self.slots.reclaim(oldest);
        while self.posted.front().is_some_and(|version| version.epoch < oldest) {
            self.posted.pop_front();
        }
    }

    pub fn queues(&self) -> &Arc<Queues> {
        &self.queues
    }

    /// Returns the old queues, once their orders are done and no worker adds to them.
    pub fn replace_queues(&mut self, queues: Queues) -> Arc<Queues> {
        self.settle();
        let old = std::mem::replace(&mut self.queues, Arc::new(queues));
        (self.ordered, self.is_dirty) = (0, true);
        self.settle();
        old
    }

    /// A slot for a group, a meter or a part of one, which only counts.
    fn take_counter(&mut self) -> u32 {
        self.slots.take(0u64, CounterId::NONE, self.epoch)
    }

    fn counts_of(&self, whole: u32, parts: impl Iterator<Item = u32>) -> (Counts, Vec<Counts>) {
        // In this order, a packet that passes meanwhile cannot put a part above the whole.
        let parts = parts.map(|slot| self.slots.counts(slot)).collect();
        (self.slots.counts(whole), parts)
    }

    /// How many orders will yet be carried out.
    fn pending_orders(&self) -> usize {
        if self.shared.order_takers.load(Relaxed) == 0 { 0 } else { self.ordered }
    }

    fn wait_until(&mut self, is_done: impl Fn(&Self) -> bool) {
        self.publish();
        while !is_done(self) && !self.closing.load(Relaxed) {
            std::thread::sleep(PAUSE);
            self.publish();
        }
    }

    fn share(&mut self, program: &Instructions) -> u32 {
        if let Some((index, uses)) = self.uses.get_mut(program) {
            *uses += 1;
            return *index;
        }
        let index = self.free_programs.pop().unwrap_or(self.uses.len() as u32);
        let program = Arc::new(program.clone());
        self.programs.set(index, program.clone());
        self.uses.insert(program, (index, 1));
        index
    }

    /// Older versions keep their own pages, so the index can be used again at once.
    fn release(&mut self, index: u32) {
        let program = self.programs.at(index);
        let Some((_, uses)) = self.uses.get_mut(program) else { return };
        *uses -= 1;
        if *uses == 0 {
            self.uses.remove(program);
            self.free_programs.push(index);
        }
    }

    fn sum(&self, counter: impl Fn(&WorkerCounters) -> Option<&Counter>) -> u64 {
        self.shared.counters.iter().filter_map(counter).map(Counter::get).sum()
    }
}

impl Datapath for Writer {
    fn insert(
        &mut self,
        rule: &Rule,
        cookie: u64,
        program: &Instructions,
    ) -> (Slot, Arc<Instructions>) {
        let reason = if rule.is_table_miss() { PacketIn::NO_MATCH } else { PacketIn::ACTION };
        let step = FlowEntry { program: self.share(program), reason: reason.into() };
        let slot = self.slots.take(step, CounterId::NONE, self.epoch);
        self.cookies.grow_to(slot as usize + 1);
        self.cookies.at(slot).store(cookie, Relaxed);
        let table = usize::from(rule.table);
        self.tables.resize_with(self.tables.len().max(table + 1), Classifier::new);
        // OpenFlow lets any of equal priority win, and equal ranks end a search sooner.
        let rank = Entry::rank(Priority(rule.priority.into()), 0);
        self.tables[table].insert(Entry { pattern: rule.pattern.clone(), rank, value: slot });
        self.is_dirty = true;
        (Slot(slot), self.programs.at(step.program).clone())
    }

    fn remove(&mut self, rule: &Rule, Slot(slot): Slot) {
        self.tables[usize::from(rule.table)].remove(slot);
        let step: FlowEntry = bytemuck::cast(self.slots.steps.at(slot).load(Relaxed));
        self.release(step.program);
        self.slots.retire(slot, self.epoch);
        self.retiring.push_back((self.epoch, slot));
        self.is_dirty = true;
    }

    fn next_retired(&mut self) -> Option<Counts> {
        self.retired.pop_front()
    }

    fn set_group(&mut self, id: u32, group: Option<&Group>) {
        if let Some(old) = Arc::make_mut(&mut self.groups).remove(&id) {
            let slots = old.bucket_slots.iter().chain([&old.slot]);
            slots.for_each(|&slot| self.slots.retire(slot, self.epoch));
        }
        if let Some(group) = group.cloned() {
            let bucket_slots = group.buckets.iter().map(|_| self.take_counter()).collect();
            let live = LiveGroup { group, slot: self.take_counter(), bucket_slots };
            Arc::make_mut(&mut self.groups).insert(id, Arc::new(live));
        }
        self.is_dirty = true;
    }

    fn weigh_buckets(&mut self, id: u32, weights: &[u16]) {
        let Some(live) = Arc::make_mut(&mut self.groups).get_mut(&id) else { return };
        let buckets = &mut Arc::make_mut(live).group.buckets;
        buckets.iter_mut().zip(weights).for_each(|(bucket, &weight)| bucket.weight = weight);
        self.is_dirty = true;
    }

    fn set_meter(&mut self, id: u32, meter: Option<&Meter>) {
        if let Some(old) = Arc::make_mut(&mut self.meters).remove(&id) {
            let slots = old.bands.iter().map(|band| band.slot).chain([old.slot]);
            slots.for_each(|slot| self.slots.retire(slot, self.epoch));
        }
        if let Some(meter) = meter {
            let live = LiveMeter::new(meter, || self.take_counter());
            Arc::make_mut(&mut self.meters).insert(id, Arc::new(live));
        }
        self.is_dirty = true;
    }

    fn configure_port(&mut self, port: PortNumber, config: u32) {
        let (ports, port) = (Arc::make_mut(&mut self.ports), port.0 as usize);
        ports.resize(ports.len().max(port + 1), 0);
        (ports[port], self.is_dirty) = (config, true);
    }

    fn want_packets(&mut self, reasons: u32) {
        self.shared.wanted.store(reasons, Relaxed);
    }

    /// When the queue is full this waits, which slows the controller down rather than lose its packet.
    fn send(&mut self, order: Order) -> Result<(), ErrorCode> {
        let room = self.queues.orders.capacity();
        if self.ordered + self.staged.len() >= room {
            self.wait_until(|this| this.pending_orders() < room);
        }
        if self.shared.order_takers.load(Relaxed) == 0 || self.ordered >= room {
            return Err(ErrorCode::NOT_PERMITTED);
        }
        self.staged.push(order);
        Ok(())
    }

    fn settle(&mut self) {
        self.wait_until(|this| this.posted.is_empty() && this.pending_orders() == 0);
    }

    fn counts(&self, slot: Slot) -> Counts {
        self.slots.counts(slot.0)
    }

    fn last_hit(&self, slot: Slot) -> Duration {
        Duration::from_nanos(self.slots.last_hit(slot.0))
    }

    fn group_counts(&self, id: u32) -> (Counts, Vec<Counts>) {
        let group = &self.groups[&id];
        self.counts_of(group.slot, group.bucket_slots.iter().copied())
    }

    fn meter_counts(&self, id: u32) -> (Counts, Vec<Counts>) {
        let meter = &self.meters[&id];
        self.counts_of(meter.slot, meter.bands.iter().map(|band| band.slot))
    }

    fn table_counts(&self, table: u8) -> (u64, u64) {
        let table = usize::from(table);
        // In this order, a packet that passes meanwhile cannot make more matches than lookups.
        let matches = self.sum(|all| Some(&all.tables[table].matches));
        (self.sum(|all| Some(&all.tables[table].lookups)), matches)
    }

    fn port_counts(&self, port: PortNumber) -> [PortCounts; 2] {
        let directions: [fn(&WorkerCounters) -> &[Traffic]; 2] =
            [|all| &all.received, |all| &all.sent];
        directions.map(|direction| {
            let sum = |counter: fn(&Traffic) -> &Counter| {
                self.sum(|all| direction(all).get(port.0 as usize).map(counter))
            };
            let passed =
                Counts { packets: sum(|port| &port.packets), bytes: sum(|port| &port.bytes) };
            PortCounts { passed, dropped: sum(|port| &port.dropped) }
        })
    }
}
