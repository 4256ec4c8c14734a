//! The only writer of a switch's tables: the datapath, as its control plane sees it.
//!
//! Changes gather until [`Writer::publish`], so a burst of them costs one version.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytemuck::Zeroable;
use control::openflow::{
    Counts, Datapath, Group, Instructions, Meter, Order, PortCounts, Rule, Slot,
};
use rules::Priority;
use rules::classifier::{Classifier, Entry};
use tables::{Programs, Publisher, Slots, Timing};
use wire::openflow::{ErrorCode, PacketIn, PortNumber};

use super::groups::LiveGroup;
use super::meters::LiveMeter;
use super::shared::{Counter, Queues, Shared, Traffic, WorkerCounters};
use super::version::{FlowEntry, Version};

const PAUSE: Duration = Duration::from_micros(20);

pub struct Writer {
    pub shared: Arc<Shared>,
    /// Set when the workers may never run again, and so must not be waited for.
    pub closing: Arc<AtomicBool>,
    publisher: Publisher<Version>,
    /// The next version, but for its tables, slots and programs, which it gets when it is published.
    next: Version,
    is_dirty: bool,
    tables: Vec<Classifier>,
    slots: Slots<FlowEntry>,
    programs: Programs<Instructions, Instructions>,
    retired: VecDeque<Counts>,
    /// Orders that wait for the next version, and how many others workers have not given back.
    staged: Vec<Order>,
    ordered: usize,
}

impl Writer {
    pub fn new(workers: usize, queue: usize) -> Self {
        let slots = Slots::new(workers);
        let next = Version {
            flows_changed: 0,
            tables: Vec::new(),
            slots: slots.reader().clone(),
            programs: Default::default(),
            groups: Arc::default(),
            meters: Arc::default(),
            ports: Arc::default(),
            queues: Arc::new(Queues::new(queue)),
        };
        let publisher = Publisher::new(next.clone());
        Self {
            shared: Shared::new(publisher.publication(), workers),
            closing: Arc::default(),
            publisher,
            next,
            is_dirty: false,
            tables: Vec::new(),
            slots,
            programs: Programs::default(),
            retired: VecDeque::new(),
            staged: Vec::new(),
            ordered: 0,
        }
    }

    /// Shows workers the changes so far, then gives them the orders, and takes back what they have
    /// done with.
    pub fn publish(&mut self) {
        if std::mem::take(&mut self.is_dirty) {
            self.publisher.publish(Version {
                tables: self.tables.iter().map(Classifier::snapshot).collect(),
                slots: self.slots.reader().clone(),
                programs: self.programs.reader().clone(),
                ..self.next.clone()
            });
        }
        self.ordered += self.staged.len();
        for order in self.staged.drain(..) {
            // `send` has made sure of the room.
            let _ = self.next.queues.orders.push(order);
        }
        while self.next.queues.done_orders.pop().is_some() {
            self.ordered -= 1;
        }
        self.slots.reclaim(self.publisher.oldest_in_use(), |entry, counts| {
            self.retired.extend((entry.is_flow == 1).then_some(counts));
        });
    }

    /// The next version, to change.
    fn edit(&mut self) -> &mut Version {
        self.is_dirty = true;
        &mut self.next
    }

    pub fn queues(&self) -> &Arc<Queues> {
        &self.next.queues
    }

    /// Returns the old queues, once their orders are done and no worker adds to them.
    pub fn replace_queues(&mut self, queues: Queues) -> Arc<Queues> {
        self.settle();
        let old = std::mem::replace(&mut self.edit().queues, Arc::new(queues));
        self.ordered = 0;
        self.settle();
        old
    }

    /// A slot for a group, a meter or a part of one.
    fn take_counter(&mut self) -> u32 {
        self.slots.take(FlowEntry::zeroed(), Timing::Untimed, self.publisher.next_epoch())
    }

    fn retire(&mut self, slots: impl IntoIterator<Item = u32>) {
        slots.into_iter().for_each(|slot| self.slots.retire(slot, self.publisher.next_epoch()));
    }

    fn counts_of(&self, whole: u32, parts: impl Iterator<Item = u32>) -> (Counts, Vec<Counts>) {
        // In this order, a packet that passes meanwhile cannot put a part above the whole.
        let parts = parts.map(|slot| self.counts(Slot(slot))).collect();
        (self.counts(Slot(whole)), parts)
    }

    /// How many orders will yet be carried out.
    fn pending_orders(&self) -> usize {
        if self.shared.order_takers.load(Relaxed) == 0 { 0 } else { self.ordered }
    }

    fn wait_until(&mut self, is_done: impl Fn(&mut Self) -> bool) {
        self.publish();
        while !is_done(self) && !self.closing.load(Relaxed) {
            std::thread::sleep(PAUSE);
            self.publish();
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
        instructions: &Instructions,
    ) -> (Slot, Arc<Instructions>) {
        let reason = if rule.is_table_miss() { PacketIn::NO_MATCH } else { PacketIn::ACTION };
        let program = self.programs.share(instructions, || instructions.clone());
        let flow = FlowEntry { cookie, program, reason: reason.into(), is_flow: 1 };
        let slot = self.slots.take(flow, Timing::Timed, self.publisher.next_epoch());
        let table = usize::from(rule.table);
        self.tables.resize_with(self.tables.len().max(table + 1), Classifier::new);
        // OpenFlow lets any of equal priority win, and equal ranks end a search sooner.
        let rank = Entry::rank(Priority(rule.priority.into()), 0);
        self.tables[table].insert(Entry { pattern: rule.pattern.clone(), rank, value: slot });
        self.edit().flows_changed = self.publisher.next_epoch();
        (Slot(slot), self.programs.reader().get(program).expect("it was just shared").clone())
    }

    fn remove(&mut self, rule: &Rule, Slot(slot): Slot) {
        self.tables[usize::from(rule.table)].remove(slot);
        self.programs.release(self.slots.action(slot).program);
        self.retire([slot]);
        self.edit().flows_changed = self.publisher.next_epoch();
    }

    fn next_retired(&mut self) -> Option<Counts> {
        self.retired.pop_front()
    }

    fn set_group(&mut self, id: u32, group: Option<&Group>) {
        if let Some(old) = Arc::make_mut(&mut self.edit().groups).remove(&id) {
            self.retire(old.bucket_slots.iter().copied().chain([old.slot]));
        }
        if let Some(group) = group.cloned() {
            let bucket_slots = group.buckets.iter().map(|_| self.take_counter()).collect();
            let live = LiveGroup { group, slot: self.take_counter(), bucket_slots };
            Arc::make_mut(&mut self.edit().groups).insert(id, Arc::new(live));
        }
    }

    fn weigh_buckets(&mut self, id: u32, weights: &[u16]) {
        let Some(live) = Arc::make_mut(&mut self.edit().groups).get_mut(&id) else { return };
        let buckets = &mut Arc::make_mut(live).group.buckets;
        buckets.iter_mut().zip(weights).for_each(|(bucket, &weight)| bucket.weight = weight);
    }

    fn set_meter(&mut self, id: u32, meter: Option<&Meter>) {
        if let Some(old) = Arc::make_mut(&mut self.edit().meters).remove(&id) {
            self.retire(old.bands.iter().map(|band| band.slot).chain([old.slot]));
        }
        if let Some(meter) = meter {
            let live = LiveMeter::new(meter, || self.take_counter());
            Arc::make_mut(&mut self.edit().meters).insert(id, Arc::new(live));
        }
    }

    fn configure_port(&mut self, port: PortNumber, config: u32) {
        let (ports, port) = (Arc::make_mut(&mut self.edit().ports), port.0 as usize);
        ports.resize(ports.len().max(port + 1), 0);
        ports[port] = config;
    }

    fn want_packets(&mut self, reasons: u32) {
        self.shared.wanted.store(reasons, Relaxed);
    }

    /// When the queue is full this waits, which slows the controller down rather than lose its packet.
    fn send(&mut self, order: Order) -> Result<(), ErrorCode> {
        let room = self.queues().orders.capacity();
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
        self.wait_until(|this| {
            this.publisher.is_settled() && !this.slots.has_retired() && this.pending_orders() == 0
        });
    }

    fn counts(&self, slot: Slot) -> Counts {
        self.slots.reader().counts(slot.0)
    }

    fn last_hit(&self, slot: Slot) -> Duration {
        Duration::from_nanos(self.slots.reader().last_hit(slot.0))
    }

    fn group_counts(&self, id: u32) -> (Counts, Vec<Counts>) {
        let group = &self.next.groups[&id];
        self.counts_of(group.slot, group.bucket_slots.iter().copied())
    }

    fn meter_counts(&self, id: u32) -> (Counts, Vec<Counts>) {
        let meter = &self.next.meters[&id];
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
