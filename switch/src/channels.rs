//! The bounded channels between workers and the cache manager.
//!
//! Each worker has its own for its triggers and for the messages that it receives, so workers share
//! no cache line, and one that floods sheds only its own. The manager polls them rather than
//! blocking, since waking a blocked thread would cost the sender a system call.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use bytemuck::{Pod, Zeroable};
use rules::{Key, ModuleId};
use wire::cache_message::MAX_PACKET;

use crate::Recent;
use crate::ring::Ring;

/// The room for each message, which is more than a rule under its own seal usually takes.
const MESSAGE: usize = 248;
/// The fewest messages that a channel is made for, which is room for a few of the longest.
const FEWEST_MESSAGES: usize = 32;
const MOST_MESSAGES: usize = 1 << 16;
/// In real time: about as long as a rule takes to reach a cache, through two managers that slept.
const USUAL_HOLD: Duration = Duration::from_millis(5);

/// A packet's word to the cache manager.
pub struct Trigger {
    /// Its header, as its module saw it.
    pub key: Key,
    /// The rule that it matched.
    pub slot: u32,
    /// That rule's module.
    pub module: ModuleId,
    /// The tunnel address of its ingress switch.
    pub ingress: Ipv4Addr,
}

/// A trigger in a ring, whose record has the ingress for its number.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Record {
    key: Key,
    slot: u32,
    module: u32,
}

const RECORD: usize = size_of::<Record>();

/// What became of a worker's triggers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct TriggerCounts {
    /// Passed to the manager.
    pub sent: u64,
    /// Left out, because the same header had just been passed.
    pub merged: u64,
    /// Dropped, because the channel was full.
    pub shed: u64,
}

struct Lane {
    triggers: Ring,
    received: Ring,
}

/// The channels of one switch. No two threads may act as the same worker at a time.
#[derive(Clone)]
pub struct Channels {
    lanes: Arc<[Lane]>,
    /// Written under the agent's lock, and read by any worker.
    pub(crate) to_send: Arc<Ring>,
    pub(crate) length: usize,
    pub(crate) merge: Option<Duration>,
}

impl Channels {
    /// The bytes that channels of this length take.
    pub fn memory(workers: usize, length: usize) -> usize {
        let messages = Ring::memory(length.clamp(FEWEST_MESSAGES, MOST_MESSAGES), MESSAGE);
        workers * (Ring::memory(length, RECORD) + messages) + messages
    }

    pub(crate) fn new(workers: usize, length: usize, merge: Option<Duration>) -> Self {
        let messages = || Ring::new(length.clamp(FEWEST_MESSAGES, MOST_MESSAGES), MESSAGE);
        let lane = |_| Lane { triggers: Ring::new(length, RECORD), received: messages() };
        Self { lanes: (0..workers).map(lane).collect(), to_send: messages().into(), length, merge }
    }

    /// For how long an answer counts as on its way. Under virtual time it usually arrives at once.
    #[inline]
    pub fn hold(&self, is_virtual: bool) -> Duration {
        self.merge.unwrap_or(if is_virtual { Duration::ZERO } else { USUAL_HOLD })
    }

    /// Tells the manager of each miss that there is room for. Only those are described.
    #[inline]
    pub fn fire(
        &self,
        worker: usize,
        misses: impl Iterator<Item = impl FnOnce() -> Option<Trigger>>,
        recent: &mut Recent,
        counts: &mut TriggerCounts,
    ) {
        let mut writer = self.lanes.get(worker).map(|lane| lane.triggers.writer());
        for describe in misses {
            let Some(writer) = writer.as_mut().filter(|writer| writer.has_room(RECORD)) else {
                counts.shed += 1;
                continue;
            };
            let Some(Trigger { key, slot, module, ingress }) = describe() else { continue };
            let record = Record { key, slot, module: module.0.into() };
            if recent.is_repeat((ingress.to_bits(), bytemuck::bytes_of(&record))) {
                counts.merged += 1;
            } else {
                writer.push(ingress.to_bits(), bytemuck::bytes_of(&record));
                counts.sent += 1;
            }
        }
    }

    /// Hands the manager a packet from another switch, and says whether there was room. Bytes
    /// beyond the longest packet can only be padding.
    pub fn receive(&self, worker: usize, packet: &[u8]) -> bool {
        let packet = &packet[..packet.len().min(MAX_PACKET)];
        self.lanes.get(worker).is_some_and(|lane| lane.received.writer().push(0, packet))
    }

    /// Gives `send` up to `most` packets for other switches, and says whether there were any.
    #[inline]
    pub fn take_packets(&self, most: usize, mut send: impl FnMut(Ipv4Addr, &[u8])) -> bool {
        let Some(mut reader) = self.to_send.reader() else { return false };
        let mut buffer = [0; MAX_PACKET];
        for _ in 0..most {
            let Some((to, packet)) = reader.pop(&mut buffer) else { break };
            send(to.into(), packet);
        }
        true
    }

    /// Takes about `most` triggers, in equal shares from the workers that have any.
    pub(crate) fn take_triggers(&self, most: usize, mut take: impl FnMut(Trigger)) -> usize {
        let readers = Vec::from_iter(self.lanes.iter().filter_map(|lane| lane.triggers.reader()));
        let (share, mut count) = (most.div_ceil(readers.len().max(1)), 0);
        let mut buffer = [0; RECORD.next_multiple_of(8)];
        for mut reader in readers {
            for _ in 0..share {
                let Some((ingress, bytes)) = reader.pop(&mut buffer) else { break };
                let Record { key, slot, module } = bytemuck::pod_read_unaligned(bytes);
                take(Trigger {
                    key,
                    slot,
                    module: ModuleId(module as u8),
                    ingress: ingress.into(),
                });
                count += 1;
            }
        }
        count
    }

    /// Has `open` take packets from each worker in turn, until it has found about `most` messages
    /// in them. Returns how many it found.
    pub(crate) fn take_received(&self, most: usize, mut open: impl FnMut(&[u8]) -> usize) -> usize {
        let mut readers = Vec::from_iter(self.lanes.iter().filter_map(|it| it.received.reader()));
        let (mut buffer, mut count) = ([0; MAX_PACKET], 0);
        while count < most && !readers.is_empty() {
            readers.retain_mut(|reader| {
                reader.pop(&mut buffer).map(|(_, packet)| count += open(packet)).is_some()
            });
        }
        count
    }

    /// Whether any worker's received packets fill more than one part in `parts` of its channel.
    pub(crate) fn has_backlog(&self, parts: usize) -> bool {
        self.lanes.iter().any(|lane| lane.received.is_fuller_than(parts))
    }
}

/// Channels that take nothing, for an element that has yet to start.
impl Default for Channels {
    fn default() -> Self {
        Self { lanes: Arc::new([]), to_send: Ring::new(0, 0).into(), length: 0, merge: None }
    }
}
