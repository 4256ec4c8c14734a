//! The ways of single packets through a graph.
//!
//! A traced packet carries a mark, which goes with it through queues and to other workers, and which
//! is wiped where it ends. Workers record raw [`Event`]s. The thread that holds the [`Tracer`] puts
//! them together and has their remarks formatted.

use std::collections::BTreeMap;
use std::hash::Hasher;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicUsize};
use std::sync::{Arc, OnceLock};

use crossbeam_channel::{Receiver, Sender, unbounded};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use text::Diagnostic;

use super::{Filter, Lease};
use crate::{Packet, Plan, Reason, Result, Router, Time};

/// The most packets of one trace, not counting those that they give rise to.
pub const MAX_TRACED: usize = 10_000;
/// The most events of one trace.
const MAX_EVENTS: usize = 1 << 19;
/// The most visits that are kept for one packet. Only a loop makes more.
const MAX_VISITS: usize = 1024;
/// The bytes that are kept of a packet's start.
const HEAD: usize = 256;

/// Tells frames apart, so that one router's can be recognised in the next.
pub(crate) fn digest(frame: &[u8]) -> u64 {
    let mut hasher = rustc_hash::FxHasher::default();
    hasher.write(frame);
    hasher.finish()
}

/// What a worker records of a packet. Elements and connections are positions in the plan.
pub(crate) enum Event {
    Began(usize, Box<Trail>),
    Crossed {
        edge: usize,
        length: usize,
        head: Vec<u8>,
    },
    Remark(usize, Box<dyn FnOnce() -> Value + Send>),
    /// It was dropped by this element for this reason, or else consumed.
    Ended(usize, Option<Reason>),
    Sent {
        element: usize,
        device: usize,
        digest: u64,
    },
}

impl Event {
    pub fn crossed(edge: usize, packet: &Packet) -> Self {
        Self::Crossed { edge, length: packet.len(), head: head(packet) }
    }
}

fn head(packet: &Packet) -> Vec<u8> {
    packet.data()[..packet.len().min(HEAD)].into()
}

/// The workers' end of a trace.
pub(crate) struct Log {
    /// A mark is this plus the packet's number. It is random, so that stale memory is no mark.
    base: u64,
    filter: Filter,
    wanted: AtomicUsize,
    begun: AtomicU32,
    recorded: AtomicUsize,
    events: Sender<(u32, Event)>,
    cut: OnceLock<&'static str>,
}

impl Log {
    /// The number of a packet of this trace.
    pub fn number(&self, packet: &Packet) -> Option<u32> {
        u32::try_from(packet.mark().wrapping_sub(self.base)).ok()
    }

    /// Whether a new packet is to be one of those that were asked for.
    pub fn admits(&self, class: &str, packet: &Packet) -> bool {
        self.wanted.load(Relaxed) > 0
            && (self.filter)(class, packet)
            && self.wanted.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_ok()
    }

    /// Marks a packet that is at `element`.
    pub fn begin(&self, packet: &mut Packet, element: usize, cause: Option<u32>, time: Time) {
        if self.cut.get().is_some() {
            return;
        }
        let number = self.begun.fetch_add(1, Relaxed);
        packet.set_mark(self.base + u64::from(number));
        let trail = Trail {
            number,
            cause,
            time: time.0,
            head: head(packet),
            length: packet.len(),
            digest: digest(packet.data()),
            visits: Vec::new(),
            omitted: 0,
            ending: None,
        };
        self.record(number, Event::Began(element, Box::new(trail)));
    }

    pub fn record(&self, number: u32, event: Event) {
        if self.recorded.fetch_add(1, Relaxed) < MAX_EVENTS {
            // The reader never blocks on the channel, so there is nobody to wake.
            let _ = self.events.send((number, event));
        } else {
            self.cut("it has recorded as much as one trace may");
        }
    }

    pub fn cut(&self, why: &'static str) {
        self.cut.get_or_init(|| why);
    }
}

/// A packet's stay in one element.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Visit {
    /// The element.
    pub element: String,
    /// Its class.
    pub class: String,
    /// The input that the packet came by, unless it began here.
    pub input: Option<usize>,
    /// The output that it left by, if it did.
    pub output: Option<usize>,
    /// Its length as it left, or else as it came.
    pub length: usize,
    /// What the element [said](crate::Context::remark) of it.
    pub remarks: Vec<Value>,
    /// Its first bytes as it left, if they are not those with which it came.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub head: Option<Vec<u8>>,
}

/// How a packet left the graph.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Ending {
    /// It was dropped for this reason.
    Dropped(String),
    /// It had served its purpose.
    Consumed,
    /// It was transmitted.
    Sent {
        /// By this device.
        device: String,
        /// As for [`Trail::digest`].
        digest: u64,
    },
}

/// One packet's way through one graph.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Trail {
    /// Its place in the trace, from 0.
    pub number: u32,
    /// The packet that it is a copy or a piece of, an answer to, or was waiting for.
    pub cause: Option<u32>,
    /// The [`Time`] at which it began.
    pub time: u64,
    /// Its first bytes then.
    pub head: Vec<u8>,
    /// Its length then.
    pub length: usize,
    /// A hash of all its bytes then.
    pub digest: u64,
    /// The elements, in order; at least one.
    pub visits: Vec<Visit>,
    /// How many visits are left out before the last, of a packet that went round a loop.
    pub omitted: usize,
    /// `None` while the last element holds it.
    pub ending: Option<Ending>,
}

impl Trail {
    fn visit(&mut self, plan: &Plan, element: usize, input: Option<usize>, length: usize) {
        if self.visits.len() == MAX_VISITS {
            self.visits.pop();
            self.omitted += 1;
        }
        let flat = &plan.flat.elements[element];
        let (element, class) = (flat.name.clone(), flat.class.clone());
        self.visits.push(Visit {
            element,
            class,
            input,
            output: None,
            length,
            remarks: Vec::new(),
            head: None,
        });
    }

    fn end(&mut self, plan: &Plan, element: usize, ending: Ending) {
        // An element may hand a packet to its peer, with no connection between them.
        let last = &self.visits[self.visits.len() - 1];
        if last.element != plan.flat.elements[element].name {
            self.visit(plan, element, None, last.length);
        }
        self.ending = Some(ending);
    }

    fn add(&mut self, event: Event, plan: &Plan) {
        match event {
            Event::Began(element, _) => self.visit(plan, element, None, self.length),
            Event::Crossed { edge, length, head } => {
                let known = self.visits.iter().rev().find_map(|visit| visit.head.as_ref());
                let head = (head != *known.unwrap_or(&self.head)).then_some(head);
                let (from, to) = (plan.flat.connections[edge].from, plan.flat.connections[edge].to);
                if let Some(visit) = self.visits.last_mut() {
                    (visit.output, visit.length, visit.head) = (Some(from.port), length, head);
                }
                self.visit(plan, to.element, Some(to.port), length);
            }
            Event::Remark(element, format) => {
                let name = &plan.flat.elements[element].name;
                // The packet may have been sent on already.
                let visit = self.visits.iter_mut().rev().take(2).find(|it| it.element == *name);
                visit.into_iter().zip([format]).for_each(|(it, format)| it.remarks.push(format()));
            }
            Event::Ended(element, reason) => {
                let ending = reason.map_or(Ending::Consumed, |it| Ending::Dropped(it.0.into()));
                self.end(plan, element, ending);
            }
            Event::Sent { element, device, digest } => {
                let device = plan.needs[element].devices[device].device.to_string();
                self.end(plan, element, Ending::Sent { device, digest });
            }
        }
    }
}

/// What a trace has found since it was last asked.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Progress {
    /// The packets that have ended.
    pub trails: Vec<Trail>,
    /// How many more have begun.
    pub open: usize,
    /// Why the trace has stopped early, if it has.
    pub cut: Option<String>,
}

/// Traces packets until it is dropped.
pub struct Tracer {
    log: Arc<Log>,
    plan: Arc<Plan>,
    events: Receiver<(u32, Event)>,
    open: BTreeMap<u32, Trail>,
    _lease: Lease,
}

impl Tracer {
    /// Takes the packets that have ended, and with `all` those that have not.
    pub fn take(&mut self, all: bool) -> Progress {
        let mut trails = Vec::new();
        for (number, event) in self.events.try_iter().take(self.events.len()) {
            if let Event::Began(_, trail) = &event {
                self.open.insert(number, Trail::clone(trail));
            }
            let Some(trail) = self.open.get_mut(&number) else { continue };
            trail.add(event, &self.plan);
            if trail.ending.is_some() {
                trails.extend(self.open.remove(&number));
            }
        }
        if all {
            trails.extend(std::mem::take(&mut self.open).into_values());
        }
        Progress { trails, open: self.open.len(), cut: self.log.cut.get().map(|&why| why.into()) }
    }
}

impl Router {
    /// Traces the next `count` chosen packets that enter the graph, and all that they give rise to.
    pub fn trace(&mut self, count: usize, filter: Filter) -> Result<Tracer> {
        if count > MAX_TRACED {
            return Err(format!("a trace takes at most {MAX_TRACED} packets").into());
        }
        if self.watchers.log.is_some() {
            return Err(Diagnostic::new("another trace is running").help("wait for it, or end it"));
        }
        let (sender, events) = unbounded();
        let log = Arc::new(Log {
            base: fastrand::u64(1 << 62..1 << 63),
            filter,
            wanted: AtomicUsize::new(count),
            begun: AtomicU32::new(0),
            recorded: AtomicUsize::new(0),
            events: sender,
            cut: OnceLock::new(),
        });
        self.watchers.log = Some(log.clone());
        let own = log.clone();
        let lease =
            self.lease(move |watchers| drop(watchers.log.take_if(|it| Arc::ptr_eq(it, &own))));
        Ok(Tracer {
            log,
            plan: self.main.plan.clone(),
            events,
            open: BTreeMap::new(),
            _lease: lease,
        })
    }
}
