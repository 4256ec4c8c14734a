//! A switch's side of an update: its intermediate rules, and the packets that wait in it.
//!
//! Packets that come back from the controller must not be overtaken by later ones. So the gate opens
//! in two steps. While it drains, it keeps new packets behind those that the controller has yet to
//! return. Then it lets the whole line go, and stops diverting only when the line is empty.
//!
//! Each worker has its own line, and a packet leaves by the worker that it came to. The later packets
//! of its flow come to that worker too, so they follow it through the same elements and queues.

use std::collections::{BTreeMap, VecDeque};
use std::hash::{BuildHasher, Hash, Hasher};
use std::net::Ipv4Addr;
use std::sync::Arc;

use rules::classifier::{Classifier, Entry, Snapshot};
use rules::{Field, Key, PortId};
use rustc_hash::FxBuildHasher;

use super::protocol::{Diversion, Held, Order, Report, Scope};
use crate::settings::update::Settings;
use crate::{PartitionRule, SwitchConfig};

/// What becomes of a host's packet at the gate.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Admission {
    /// It goes on to the switch's other rules.
    Pass,
    /// The gate has kept a copy, which takes its place.
    Taken,
    /// It goes to this authority, to meet every module there.
    Redirect(Ipv4Addr),
    /// It should wait, but there is no room.
    Full,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Position {
    Closed,
    Draining,
    Opening,
}

#[derive(Clone)]
struct Intermediate {
    position: Position,
    diversion: Arc<Diversion>,
    boxes: Snapshot,
}

impl Hash for Intermediate {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.position, &self.diversion).hash(state);
    }
}

impl Intermediate {
    fn new(diversion: Arc<Diversion>) -> Self {
        let boxes = if let Scope::Boxes(boxes) = &diversion.scope { &boxes[..] } else { &[] };
        let entries = boxes.iter().cloned().zip(0..);
        let entries = entries.map(|(pattern, value)| Entry { pattern, rank: 0, value });
        Self { position: Position::Closed, boxes: Classifier::build(entries).snapshot(), diversion }
    }

    fn matches(&self, key: &Key, partition: &[PartitionRule]) -> bool {
        let holds = |&position: &u32| {
            partition.get(position as usize).is_none_or(|rule| rule.region.matches(key))
        };
        match &self.diversion.scope {
            Scope::Boxes(_) => self.boxes.lookup(key).is_some(),
            Scope::Regions(positions) => positions.iter().any(holds),
            Scope::All => true,
        }
    }
}

/// An order whose intermediate rules are built, so that obeying it builds nothing.
pub struct PreparedOrder(Prepared);

enum Prepared {
    Close(u64, Intermediate),
    Drain(u64),
    Open(u64),
    Release(Held),
}

impl From<Order> for PreparedOrder {
    fn from(order: Order) -> Self {
        Gate::prepare(order)
    }
}

/// Packets in order of arrival.
#[derive(Clone, Default, Hash)]
struct Line {
    packets: VecDeque<Held>,
    bytes: usize,
    /// How many have joined it straight from a host since the last release.
    arrivals: usize,
}

impl Line {
    fn has_room(&self, most: usize) -> bool {
        self.packets.len() < most && self.bytes < Settings::MAX_BYTES
    }

    fn push(&mut self, packet: Held) {
        self.bytes += packet.frame.len();
        self.packets.push_back(packet);
    }

    fn pop(&mut self) -> Option<Held> {
        self.packets.pop_front().inspect(|packet| self.bytes -= packet.frame.len())
    }

    fn append(&mut self, mut other: Self) {
        self.bytes += other.bytes;
        self.packets.append(&mut other.packets);
    }
}

/// What a packet is known by when it comes back. Frames that begin alike are of one flow.
fn fingerprint(packet: &Held) -> u64 {
    FxBuildHasher.hash_one((packet.port, &packet.frame[..packet.frame.len().min(128)]))
}

/// Stands between a switch's hosts and its rules. It starts open.
#[derive(Clone, Default, Hash)]
pub struct Gate {
    intermediate: Option<Intermediate>,
    /// Diverted packets that the controller has not been sent.
    waiting: Line,
    /// Packets that may go on, by worker, all older than those that wait. No line is empty.
    leaving: BTreeMap<usize, Line>,
    /// The worker of each packet that has waited, by [`fingerprint`], unless that is worker 0.
    workers: BTreeMap<u64, usize>,
    reports: Vec<Report>,
    overflow: u64,
}

impl Gate {
    /// Does the slow part of obeying an order. Call it before taking a lock that workers take.
    pub fn prepare(order: Order) -> PreparedOrder {
        PreparedOrder(match order {
            Order::Close(number, diversion) => {
                Prepared::Close(number, Intermediate::new(diversion))
            }
            Order::Drain(number) => Prepared::Drain(number),
            Order::Open(number) => Prepared::Open(number),
            Order::Release(packet) => Prepared::Release(packet),
        })
    }

    /// Carries out an order.
    pub fn obey(&mut self, order: impl Into<PreparedOrder>) {
        let number = match (order.into().0, &mut self.intermediate) {
            (Prepared::Close(number, rules), _) => {
                let newest = std::mem::take(&mut self.waiting);
                for (worker, line) in std::mem::take(&mut self.leaving) {
                    line.packets.iter().for_each(|packet| self.note_worker(packet, worker));
                    self.waiting.append(line);
                }
                self.waiting.append(newest);
                self.intermediate = Some(rules);
                number
            }
            (Prepared::Drain(number), Some(it)) if it.position == Position::Closed => {
                it.position = Position::Draining;
                number
            }
            (Prepared::Open(number), Some(it)) => {
                it.position = Position::Opening;
                let waiting = std::mem::take(&mut self.waiting).packets;
                waiting.into_iter().for_each(|packet| self.let_go(packet));
                self.open_if_clear();
                number
            }
            (Prepared::Drain(number) | Prepared::Open(number), _) => number,
            (Prepared::Release(packet), _) => {
                return if self.has_room_to_leave() {
                    self.let_go(packet)
                } else {
                    self.overflow += 1
                };
            }
        };
        self.reports.push(Report::Done(number));
    }

    fn note_worker(&mut self, packet: &Held, worker: usize) {
        if worker != 0 {
            self.workers.insert(fingerprint(packet), worker);
        }
    }

    fn let_go(&mut self, packet: Held) {
        let known = (!self.workers.is_empty()).then(|| self.workers.get(&fingerprint(&packet)));
        self.leaving.entry(known.flatten().copied().unwrap_or(0)).or_default().push(packet);
    }

    fn has_room_to_leave(&self) -> bool {
        let bytes: usize = self.leaving.values().map(|line| line.bytes).sum();
        self.held() - self.waiting.packets.len() < Settings::MAX_BUFFER
            && bytes < Settings::MAX_BYTES
    }

    /// Answers an order in a switch that cannot divert.
    pub fn decline(&mut self, order: impl Into<PreparedOrder>) {
        match order.into().0 {
            Prepared::Close(number, _) => self.reports.push(Report::Unable(number)),
            other => self.obey(PreparedOrder(other)),
        }
    }

    /// Starts a new connection, whose controller may know nothing of the update.
    pub fn reconnect(&mut self) {
        self.reports = Vec::from_iter(self.intermediate.as_ref().map(|_| Report::Closed));
    }

    /// Decides on a packet from a host. `config` is the switch's configuration in force.
    pub fn admit(&mut self, key: &Key, frame: &[u8], config: &SwitchConfig) -> Admission {
        self.admit_at(0, key, frame, config.address, &config.partition)
    }

    /// [`Gate::admit`] on one worker, given only the switch's tunnel address and its partition rules.
    pub fn admit_at(
        &mut self,
        worker: usize,
        key: &Key,
        frame: &[u8],
        address: Ipv4Addr,
        partition: &[PartitionRule],
    ) -> Admission {
        let Some(rules) = self.intermediate.as_ref().filter(|it| it.matches(key, partition)) else {
            return Admission::Pass;
        };
        if rules.diversion.to_authority {
            // No backup takes over, since it may be older than the authority that the flow has met.
            let rule = partition.iter().find(|rule| rule.region.matches(key));
            let first = rule.and_then(|rule| rule.authorities.first().copied());
            let other = first.filter(|&first| first != address);
            return other.map_or(Admission::Pass, Admission::Redirect);
        }
        let is_opening = rules.position == Position::Opening;
        let packet = || Held { port: PortId(key.get(Field::InPort) as u16), frame: frame.into() };
        if is_opening && self.has_room_to_leave() {
            let line = self.leaving.entry(worker).or_default();
            line.push(packet());
            line.arrivals += 1;
        } else if !is_opening && self.waiting.has_room(rules.diversion.buffer) {
            let packet = packet();
            self.note_worker(&packet, worker);
            self.waiting.push(packet);
        } else {
            return Admission::Full;
        }
        Admission::Taken
    }

    /// The next packets to meet the switch's rules: `pace` more than have joined the line since the
    /// last call, so that it ends however fast they come.
    pub fn release(&mut self, pace: usize) -> Vec<Held> {
        self.release_for(|_| true, pace)
    }

    /// [`Gate::release`], from the lines of some workers only.
    pub fn release_for(&mut self, is_served: impl Fn(usize) -> bool, pace: usize) -> Vec<Held> {
        let mut packets = Vec::new();
        self.leaving.retain(|&worker, line| {
            if is_served(worker) {
                let most = pace + std::mem::take(&mut line.arrivals);
                packets.extend(std::iter::from_fn(|| line.pop()).take(most));
            }
            !line.packets.is_empty()
        });
        self.open_if_clear();
        packets
    }

    fn open_if_clear(&mut self) {
        let is_clear = self.leaving.is_empty();
        if self.intermediate.take_if(|it| it.position == Position::Opening && is_clear).is_some() {
            self.workers.clear();
        }
    }

    /// The messages for the controller, with up to `most` packets.
    pub fn take_reports(&mut self, most: usize) -> Vec<Report> {
        let mut reports = std::mem::take(&mut self.reports);
        if self.intermediate.as_ref().is_some_and(|it| it.position == Position::Closed) {
            let packets = std::iter::from_fn(|| self.waiting.pop()).take(most);
            reports.extend(packets.map(Report::Diverted));
        }
        reports
    }

    /// Whether it has neither rules nor packets.
    pub fn is_idle(&self) -> bool {
        self.intermediate.is_none() && self.leaving.is_empty()
    }

    /// Whether packets are bound to one authority. A switch must then not take one out of its
    /// tunnel to find it another.
    pub fn binds_authorities(&self) -> bool {
        self.intermediate.as_ref().is_some_and(|it| it.diversion.to_authority)
    }

    /// How many rules it adds to the switch.
    pub fn extra_rules(&self) -> usize {
        self.intermediate.as_ref().map_or(0, |it| it.diversion.scope.extra_rules())
    }

    /// How many packets are in it.
    pub fn held(&self) -> usize {
        self.leaving.values().chain([&self.waiting]).map(|line| line.packets.len()).sum()
    }

    /// How many packets came back from the controller and found no room.
    pub fn overflow(&self) -> u64 {
        self.overflow
    }
}
