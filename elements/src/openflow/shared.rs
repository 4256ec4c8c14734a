//! What passes between a switch's workers and its agent. No worker ever waits for any of it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};

use control::openflow::{Order, Punt, Settings};
use crossbeam_queue::{ArrayQueue, SegQueue};
use rules::replacement::Strategy;
use tables::Publication;
use wire::openflow::{Port, PortNumber};

use super::version::Version;

/// The highest port number.
pub const MAX_PORT: u32 = 255;
/// Room for any frame but a jumbo, for which its vector grows once.
pub const PUNTED_ROOM: usize = 1536;

/// A count that one worker writes, and anyone reads.
#[derive(Default)]
pub struct Counter(AtomicU64);

impl Counter {
    #[inline(always)]
    pub fn add(&self, count: usize) {
        self.0.store(self.get() + count as u64, Relaxed);
    }

    #[inline(always)]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// One direction of a port.
#[derive(Default)]
pub struct Traffic {
    pub packets: Counter,
    pub bytes: Counter,
    pub dropped: Counter,
}

#[derive(Default)]
pub struct Searches {
    pub lookups: Counter,
    pub matches: Counter,
}

/// One worker's counts, by table or port number.
#[repr(align(64))]
pub struct WorkerCounters {
    pub tables: [Searches; 256],
    pub received: [Traffic; MAX_PORT as usize + 1],
    pub sent: [Traffic; MAX_PORT as usize + 1],
}

/// A packet on its way to the controllers.
pub struct Punted {
    pub punt: Punt,
    pub data: Vec<u8>,
}

/// What a `FlowInput` says of its port. In a reload the new element speaks before the old one has
/// left, so a port is gone only when as many have left as came.
pub enum PortNews {
    Came(Port),
    Changed(Port),
    Left(PortNumber),
}

/// The packets between workers and controllers.
pub struct Queues {
    /// Vectors go round between these two, so that workers allocate none.
    pub spare: ArrayQueue<Punted>,
    pub punted: ArrayQueue<Punted>,
    /// Orders come back once done, so that workers free none.
    pub orders: ArrayQueue<Order>,
    pub done_orders: ArrayQueue<Order>,
}

impl Queues {
    pub fn new(length: usize) -> Self {
        let spare = ArrayQueue::new(length);
        let empty = || Punted { punt: Punt::default(), data: Vec::with_capacity(PUNTED_ROOM) };
        while spare.push(empty()).is_ok() {}
        let [orders, done_orders] = [length; 2].map(ArrayQueue::new);
        Self { spare, punted: ArrayQueue::new(length), orders, done_orders }
    }
}

/// All that the arguments of `FlowTables` say to the agent.
#[derive(Clone)]
pub struct Configuration {
    pub settings: Settings,
    pub replacement: Option<Strategy>,
    pub queue: usize,
}

/// What the agent says of the switch, for handlers.
#[derive(Default)]
pub struct Summary {
    pub flows: AtomicUsize,
    pub groups: AtomicUsize,
    pub meters: AtomicUsize,
    pub tables_in_use: AtomicUsize,
    pub added: AtomicU64,
    pub evicted: AtomicU64,
    /// Punted packets that no controller could be sent.
    pub unsent: AtomicU64,
}

pub struct Shared {
    pub versions: Publication<Version>,
    /// By worker.
    pub counters: Box<[WorkerCounters]>,
    /// How many `PacketOut` elements take orders.
    pub order_takers: AtomicUsize,
    pub port_news: SegQueue<PortNews>,
    /// The latest that the agent has yet to adopt.
    pub configuration: ArrayQueue<Configuration>,
    /// A bit for each reason for which some controller wants packets.
    pub wanted: AtomicU32,
    pub summary: Summary,
}

impl Shared {
    pub fn new(versions: Publication<Version>, workers: usize) -> Arc<Self> {
        let counters = |_| WorkerCounters {
            tables: std::array::from_fn(|_| Searches::default()),
            received: std::array::from_fn(|_| Traffic::default()),
            sent: std::array::from_fn(|_| Traffic::default()),
        };
        Arc::new(Self {
            versions,
            counters: (0..workers).map(counters).collect(),
            order_takers: AtomicUsize::new(0),
            port_news: SegQueue::new(),
            configuration: ArrayQueue::new(1),
            wanted: AtomicU32::new(0),
            summary: Summary::default(),
        })
    }

    #[inline]
    pub fn is_wanted(&self, reason: u8) -> bool {
        self.wanted.load(Relaxed) >> reason & 1 == 1
    }
}
