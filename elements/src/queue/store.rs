//! The packets of a queue: a plain ring for one worker, a lock-free one for several.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crossbeam_queue::ArrayQueue;
use engine::value::{FromArg, Scope};
use engine::{Batch, Diagnostic, Packet, Result};

use super::backlog::Backlog;

/// A shared ring cannot grow, so it starts with room for a handler to raise the capacity.
const LEAST_SHARED_SLOTS: usize = 16_384;

/// How many packets a queue may hold.
#[derive(Debug, Clone, Copy)]
pub struct Capacity(pub usize);

impl FromArg for Capacity {
    const TYPE: &'static str = "unsigned integer, 16777216 at most";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        const MOST: usize = 1 << 24;
        match scope.parse(text)? {
            count @ ..=MOST => Ok(Self(count)),
            _ => Err(Diagnostic::new(format!("a queue cannot hold {text} packets"))
                .help(format!("write at most {MOST}"))),
        }
    }
}

pub struct SharedRing {
    slots: ArrayQueue<Packet>,
    backlog: Backlog<Packet>,
    /// Raised before packets go in and lowered after they come out, once a batch. So it is never
    /// less than the slots in use, and whoever has raised it will find free ones.
    length: AtomicUsize,
}

pub enum Store {
    Own(VecDeque<Packet>),
    Shared(Arc<SharedRing>),
}

impl Store {
    pub fn new() -> Self {
        Self::Own(VecDeque::new())
    }

    /// The most memory that a store takes, should all the workers share it.
    pub fn bytes(capacity: usize, workers: usize) -> usize {
        let slots = if workers > 1 { 2 * capacity.max(LEAST_SHARED_SLOTS) } else { capacity };
        slots * size_of::<Packet>()
    }

    /// Turns an empty store into a shared one, and returns another handle to it.
    pub fn share(&mut self, capacity: usize) -> Self {
        let ring = match self {
            Self::Shared(ring) => ring.clone(),
            Self::Own(_) => Arc::new(SharedRing {
                slots: ArrayQueue::new(capacity.max(LEAST_SHARED_SLOTS)),
                backlog: Backlog::new(),
                length: AtomicUsize::new(0),
            }),
        };
        *self = Self::Shared(ring.clone());
        Self::Shared(ring)
    }

    /// Makes room ahead of the packets, so that they allocate nothing.
    pub fn reserve(&mut self, capacity: usize) -> Result<()> {
        match self {
            Self::Own(ring) => ring.reserve(capacity.saturating_sub(ring.len())),
            Self::Shared(ring) if capacity > ring.slots.capacity() => {
                let most = ring.slots.capacity();
                return Err(Diagnostic::new(format!(
                    "while workers share this queue, it can grow only to {most}"
                ))
                .help("reload the graph with a larger CAPACITY"));
            }
            Self::Shared(_) => {}
        }
        Ok(())
    }

    #[inline]
    pub fn len(&self) -> usize {
        match self {
            Self::Own(ring) => ring.len(),
            Self::Shared(ring) => ring.length.load(Ordering::Relaxed),
        }
    }

    /// Takes the first packets of `batch` while it holds fewer than `capacity`, and returns the
    /// length reached.
    #[inline]
    pub fn push(&mut self, batch: &mut Batch, capacity: usize) -> usize {
        let offered = batch.len();
        match self {
            Self::Own(ring) => {
                ring.extend(batch.drain(..offered.min(capacity.saturating_sub(ring.len()))));
                ring.len()
            }
            Self::Shared(ring) => {
                let capacity = capacity.min(ring.slots.capacity());
                let raise =
                    |length: usize| (length < capacity).then(|| capacity.min(length + offered));
                let (Ok(before) | Err(before)) =
                    ring.length.fetch_update(Ordering::AcqRel, Ordering::Acquire, raise);
                let after = raise(before).unwrap_or(before);
                for packet in batch.drain(..after - before) {
                    let pushed = ring.slots.push(packet);
                    debug_assert!(pushed.is_ok(), "the slot was reserved");
                }
                after
            }
        }
    }

    /// Takes all the packets of a store that this one replaces, however many.
    pub fn inherit(&mut self, packets: Batch) {
        match self {
            Self::Own(ring) => ring.extend(packets),
            Self::Shared(ring) => {
                ring.length.fetch_add(packets.len(), Ordering::AcqRel);
                packets.into_iter().for_each(|packet| ring.backlog.push(packet));
            }
        }
    }

    /// Appends up to `most` of the oldest packets to `batch`, and returns their number.
    #[inline]
    pub fn pop(&mut self, most: usize, batch: &mut Batch) -> usize {
        let start = batch.len();
        match self {
            Self::Own(ring) => batch.extend(ring.drain(..most.min(ring.len()))),
            Self::Shared(ring) => {
                batch.extend((0..most).map_while(|_| ring.backlog.pop()));
                batch.extend((batch.len() - start..most).map_while(|_| ring.slots.pop()));
                if batch.len() > start {
                    ring.length.fetch_sub(batch.len() - start, Ordering::AcqRel);
                }
            }
        }
        batch.len() - start
    }

    /// Moves the newest packets beyond `capacity` to `batch`. A shared ring has no way to reach
    /// them, and keeps them.
    pub fn truncate(&mut self, capacity: usize, batch: &mut Batch) {
        if let Self::Own(ring) = self {
            batch.extend(ring.drain(capacity.min(ring.len())..));
        }
    }
}
