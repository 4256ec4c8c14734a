//! The flows that exact headers have met, so that the pipeline need not look them up again.
//!
//! The cache only stands in for lookups: instructions run as they would without it, in the same order.
//! It is right because a header decides which flows it meets, also after their edits. A meter's
//! remark is the exception, so the pipeline stops asking for a packet that gets one.

use bytemuck::Zeroable;
use control::openflow::Instructions;
use control::openflow::fields::network_layer;
use tables::flows::{Client, Edition, FlowTable, Trail, Value};
use tables::{BLANK_SLOTS, Reader};
use wire::ethernet::{IPV4, IPV6};

use super::version::Version;
use super::walker::Walker;

/// What the cache has to do with a packet.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Recall {
    Nothing,
    /// Its flows are being added to its trail.
    Recording {
        /// The flow label that it came with, or 0.
        label: u32,
    },
    /// Its trail has its first flows.
    Replaying,
    /// These are its first flows, up to a blank slot, and it is counted on them already.
    Counted(Value),
}

/// One worker's cache.
pub struct FlowCache {
    table: FlowTable,
    /// By a packet's place in its batch.
    trails: Vec<Trail>,
    pub hits: u64,
}

/// The flow label of an IPv6 frame. OpenFlow matches it, but a signature lacks it.
fn flow_label(frame: &[u8]) -> Option<u32> {
    let (IPV6, at) = network_layer(frame)? else { return None };
    Some(u32::from_be_bytes(*frame.get(at..)?.first_chunk()?) & 0xf_ffff)
}

struct Asking<'a>(&'a mut [Trail]);

impl Client for Asking<'_> {
    type Packet = Walker;

    #[inline(always)]
    fn frame(walker: &Walker) -> &[u8] {
        walker.packet.data()
    }

    /// A signature lacks the ECN bits too, so they stand above the port's number.
    #[inline(always)]
    fn port(walker: &Walker) -> Option<u16> {
        let frame = walker.packet.data();
        let ecn = match network_layer(frame)? {
            (IPV4, at) => frame.get(at + 1)? & 3,
            (IPV6, at) => frame.get(at + 1)? >> 4 & 3,
            _ => return None,
        };
        Some(u16::from_be_bytes([ecn, walker.transit.in_port.try_into().ok()?]))
    }

    #[inline(always)]
    fn hit(&mut self, walker: &mut Walker, _: u16, _: u16, slots: Value) {
        walker.recall = Recall::Counted(slots);
    }

    fn replay(&mut self, walker: &mut Walker, trail: &Trail, [label, ..]: Value) {
        if label == flow_label(walker.packet.data()).unwrap_or(0) {
            (self.0[walker.index as usize], walker.recall) = (*trail, Recall::Replaying);
        } else {
            self.miss(walker, trail);
        }
    }

    fn miss(&mut self, walker: &mut Walker, trail: &Trail) {
        let (own, label) = (&mut self.0[walker.index as usize], flow_label(walker.packet.data()));
        (*own, walker.recall) =
            (trail.restarted(), Recall::Recording { label: label.unwrap_or(0) });
        // Only a replay can check the label before anything is counted.
        if label.is_some() {
            own.note_program();
        }
    }
}

impl FlowCache {
    pub fn new(entries: usize) -> std::io::Result<Self> {
        let trails = vec![Trail::zeroed(); engine::BURST];
        Ok(Self { table: FlowTable::new(entries)?, trails, hits: 0 })
    }

    /// Says of each packet of a batch what the cache has to do with it.
    #[inline]
    pub fn ask(
        &mut self,
        walkers: &mut [Walker],
        version: &Reader<Version>,
        worker: usize,
        now: u64,
    ) {
        if let Some(last) = walkers.last().filter(|last| last.index as usize >= self.trails.len()) {
            self.trails.resize(last.index as usize + 1, Trail::zeroed());
        }
        // Even a removal may change which of two flows of equal priority wins.
        let (reordered, pruned) = (version.flows_changed, version.flows_changed);
        let (epoch, slots) = (version.epoch(), version.slots.of(worker));
        let edition = Edition { epoch, reordered, pruned, slots, now: Some(now) };
        self.hits += self.table.serve(walkers, edition, &mut Asking(&mut self.trails)) as u64;
    }

    /// The slot of the flow that a packet meets next, if that is known.
    #[inline(always)]
    pub fn next_slot(&self, walker: &Walker) -> Option<u32> {
        let slots = match &walker.recall {
            Recall::Counted(slots) => slots,
            Recall::Replaying => self.trails[walker.index as usize].slots(),
            Recall::Nothing | Recall::Recording { .. } => return None,
        };
        slots.get(usize::from(walker.met)).copied().filter(|&slot| slot >= BLANK_SLOTS)
    }

    /// Notes the flow that a packet has met, or that it met none.
    #[inline(always)]
    pub fn record(&mut self, walker: &Walker, flow: Option<(u32, &Instructions)>) {
        if let Recall::Recording { label } = walker.recall {
            self.extend(walker.index, label, flow);
        }
    }

    #[inline(never)]
    fn extend(&mut self, index: u32, label: u32, flow: Option<(u32, &Instructions)>) {
        let trail = &mut self.trails[index as usize];
        if let Some((slot, instructions)) = flow {
            trail.push(slot);
            let goes_on = instructions.goto.is_some();
            // Such a flow may drop a packet or change its length before the next counts it.
            let acts =
                goes_on && (instructions.meter.is_some() || instructions.apply.writes_bytes());
            if acts || trail.slots().len() > Value::default().len() {
                trail.note_program();
            }
            if goes_on {
                return;
            }
        }
        if !trail.slots().is_empty() {
            let slots = std::array::from_fn(|at| trail.slots().get(at).copied().unwrap_or(0));
            self.table.remember(trail, if trail.acts() { [label, 0, 0] } else { slots });
        }
    }
}
