//! What passes between a switch's workers and its agent. No worker ever waits for any of it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};

use control::openflow::{Order, Punt};
use crossbeam_queue::{ArrayQueue, SegQueue};
use wire::openflow::{Port, PortNumber};

use super::picture::Picture;
use crate::difane::Board;

/// The highest port number.
pub const MAX_PORT: u32 = 255;
/// Room for any frame but a jumbo, for which a parcel grows once.
pub const PARCEL: usize = 1536;

/// A count that one worker writes, and anyone reads.
#[derive(Default)]
pub struct Gauge(AtomicU64);

impl Gauge {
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
    pub packets: Gauge,
    pub bytes: Gauge,
    pub dropped: Gauge,
}

#[derive(Default)]
pub struct Searches {
    pub lookups: Gauge,
    pub matches: Gauge,
}

/// One worker's counts, by table or port number.
#[repr(align(64))]
pub struct Gauges {
    pub tables: [Searches; 256],
    pub received: [Traffic; MAX_PORT as usize + 1],
    pub sent: [Traffic; MAX_PORT as usize + 1],
}

/// A packet on its way to the controllers.
pub struct Parcel {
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

pub struct Shared {
    pub board: Board<Picture>,
    /// By worker.
    pub gauges: Box<[Gauges]>,
    /// Parcels go round between these two, so that workers allocate none.
    pub empty_parcels: ArrayQueue<Parcel>,
    pub parcels: ArrayQueue<Parcel>,
    /// Orders come back once done, so that workers free none.
    pub orders: ArrayQueue<Order>,
    pub done_orders: ArrayQueue<Order>,
    /// How many `PacketOut` elements take orders.
    pub order_takers: AtomicUsize,
    pub port_news: SegQueue<PortNews>,
    /// A bit for each reason for which some controller wants packets.
    pub wanted: AtomicU32,
    pub flows: AtomicUsize,
    pub evicted: AtomicU64,
    /// Parcels that no controller could be sent.
    pub unsent: AtomicU64,
}

impl Shared {
    pub fn new(workers: usize, queue: usize) -> Arc<Self> {
        let gauges = |_| Gauges {
            tables: std::array::from_fn(|_| Searches::default()),
            received: std::array::from_fn(|_| Traffic::default()),
            sent: std::array::from_fn(|_| Traffic::default()),
        };
        let empty_parcels = ArrayQueue::new(queue);
        let parcel = || Parcel { punt: Punt::default(), data: Vec::with_capacity(PARCEL) };
        while empty_parcels.push(parcel()).is_ok() {}
        Arc::new(Self {
            board: Board::new(Arc::default(), workers),
            gauges: (0..workers).map(gauges).collect(),
            empty_parcels,
            parcels: ArrayQueue::new(queue),
            orders: ArrayQueue::new(queue),
            done_orders: ArrayQueue::new(queue),
            order_takers: AtomicUsize::new(0),
            port_news: SegQueue::new(),
            wanted: AtomicU32::new(0),
            flows: AtomicUsize::new(0),
            evicted: AtomicU64::new(0),
            unsent: AtomicU64::new(0),
        })
    }

    #[inline]
    pub fn is_wanted(&self, reason: u8) -> bool {
        self.wanted.load(Relaxed) >> reason & 1 == 1
    }
}
