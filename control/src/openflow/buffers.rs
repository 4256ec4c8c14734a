//! Packets that wait for a controller's decision.

use std::time::Duration;

use wire::openflow::{BufferId, ErrorCode, PortNumber};

use super::error::Result;

/// How long a packet is safe from being displaced.
const PATIENCE: Duration = Duration::from_secs(5);

struct Buffer {
    id: BufferId,
    since: Duration,
    /// The packet and where it came from, until they are taken.
    packet: Option<(PortNumber, Vec<u8>)>,
}

/// A ring. IDs count up, so that one that is out of date names no later packet.
pub(super) struct Buffers {
    ring: Vec<Option<Buffer>>,
    next: u32,
}

impl Buffers {
    pub fn new(count: usize) -> Self {
        Self { ring: std::iter::repeat_with(|| None).take(count).collect(), next: 0 }
    }

    /// Of packets that then share a place, one stays.
    pub fn resize(&mut self, count: usize) {
        if count == self.ring.len() {
            return;
        }
        let old = std::mem::replace(&mut self.ring, Self::new(count).ring);
        for buffer in old.into_iter().flatten().filter(|buffer| buffer.packet.is_some()) {
            if let Some(place) = self.place(buffer.id) {
                *place = Some(buffer);
            }
        }
    }

    fn place(&mut self, id: BufferId) -> Option<&mut Option<Buffer>> {
        let index = (id.0 as usize).checked_rem(self.ring.len())?;
        Some(&mut self.ring[index])
    }

    /// Keeps a packet, unless its place holds one that is still young.
    pub fn keep(&mut self, in_port: PortNumber, data: &[u8], now: Duration) -> Option<BufferId> {
        let id = BufferId(self.next);
        self.next = (self.next + 1) % BufferId::NONE.0;
        let place = self.place(id)?;
        if place.as_ref().is_some_and(|old| old.packet.is_some() && now < old.since + PATIENCE) {
            return None;
        }
        *place = Some(Buffer { id, since: now, packet: Some((in_port, data.to_vec())) });
        Some(id)
    }

    pub fn take(&mut self, id: BufferId) -> Result<(PortNumber, Vec<u8>)> {
        let buffer = self.place(id).and_then(Option::as_mut).filter(|buffer| buffer.id == id);
        buffer.ok_or(ErrorCode::BUFFER_UNKNOWN)?.packet.take().ok_or(ErrorCode::BUFFER_EMPTY)
    }
}
