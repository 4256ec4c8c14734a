//! Conversations that are numbered as they begin, on whichever worker.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use engine::flows::{Flow, FlowTable};
use engine::prelude::*;

/// How often a full table is searched for flows that have ended, in the packets' time.
const REAP_WHEN_FULL: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Default)]
pub struct Conversation {
    /// Zero until it has begun.
    pub number: u32,
    /// The end of its key that spoke first.
    pub opener: u8,
    /// A bit for each end that has closed.
    pub closed: u8,
    /// Forward, and in reply.
    pub packets: [u32; 2],
    pub first: Time,
    pub last: Time,
    /// Of its first packet in a trace.
    pub position: Option<u64>,
}

pub type Entry = Flow<Conversation, 2>;

pub struct Numbering {
    pub table: FlowTable<Conversation, 2>,
    latest: Arc<AtomicU32>,
    reap_interval: Duration,
    /// When it was last done, and the table's refusals then.
    reaped: (Time, u64),
    is_pull: bool,
}

/// The time by which a packet's flow ages.
pub fn time_of(packet: &Packet, cx: &mut Context) -> Time {
    if packet.timestamp() == Time::ZERO { cx.now() } else { packet.timestamp() }
}

pub fn label(packet: &mut Packet, number: u32, paint: u8) {
    packet.set_anno(anno::AGGREGATE, number);
    packet.set_anno(anno::PAINT, paint);
}

impl Numbering {
    pub fn new(capacity: usize, reap_interval: Duration, setup: &mut Setup) -> Result<Self> {
        Ok(Self {
            table: FlowTable::new(capacity, setup)?,
            latest: Arc::default(),
            reap_interval,
            reaped: (Time::ZERO, 0),
            is_pull: setup.input_is_pull(0),
        })
    }

    pub fn replicate(&self) -> Option<Self> {
        (!self.is_pull).then(|| Self {
            table: self.table.replicate(),
            latest: self.latest.clone(),
            ..*self
        })
    }

    pub fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.latest.fetch_max(old.latest.load(Relaxed), Relaxed);
        self.table.inherit(&mut old.table, cx);
    }

    pub fn next_number(&self) -> u32 {
        self.latest.load(Relaxed).wrapping_add(1)
    }

    pub fn begin(&self, opener: usize, time: Time) -> Conversation {
        let number = self.latest.fetch_add(1, Relaxed).wrapping_add(1);
        Conversation {
            number,
            opener: opener as u8,
            first: time,
            last: time,
            ..Conversation::default()
        }
    }

    /// Whether it is time to remove the flows that have ended.
    pub fn is_time_to_reap(&mut self, time: Time) -> bool {
        let refused = self.table.refused();
        let interval = if refused > self.reaped.1 { REAP_WHEN_FULL } else { self.reap_interval };
        let is_time = time - self.reaped.0 >= interval.max(REAP_WHEN_FULL);
        if is_time || time < self.reaped.0 {
            self.reaped = (time, refused);
        }
        is_time
    }
}
