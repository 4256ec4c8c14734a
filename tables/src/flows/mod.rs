//! One worker's memory of the final result for exact headers.
//!
//! A bucket is one word of eight one-byte tags, so a probe reads that word and then, nearly always,
//! one entry of one cache line. An entry names the slots of the rules that gave its result. A hit
//! counts on each, as the lookups would have. An entry expires with any of its rules: if one has been
//! removed anywhere since its last hit, it first finds in the slots whether its own are still there.
//! So only a new rule that could outrank them empties the table.
//!
//! When most probes miss, probing only adds cost. The table then rests, and tries again later.
//!
//! `signature` is the form of a header that entries hold, `entries` lays them out, `probes` takes a
//! burst through in stages, and `trail` is what a packet that missed collects for its entry.

mod entries;
mod probes;
mod signature;
mod trail;

use bytemuck::{Pod, Zeroable};
pub use signature::Signature;
pub use trail::Trail;

use self::entries::Memory;
use self::probes::{BURST, Probes};
use crate::SlotView;

/// In packets.
const SHORTEST_TRIAL: usize = 4096;
const TRIALS_IN_A_REST: usize = 24;

/// A flow's final result, in whatever form the table's user likes.
pub type Value = [u32; 3];

/// The user of a table: it knows its packets, and takes the outcome for each.
pub trait Client {
    /// A packet.
    type Packet;

    /// The packet's bytes.
    fn frame(packet: &Self::Packet) -> &[u8];

    /// The port that it came in by. With `None`, the packet is left alone.
    fn port(packet: &Self::Packet) -> Option<u16>;

    /// The packet's result is known, and it is counted on its rules. `hash` is the low 14 bits of its
    /// [flow's hash](Signature::flow_hash).
    fn hit(&mut self, packet: &mut Self::Packet, port: u16, hash: u16, value: Value);

    /// The packet's rules are known, but [act on it](Trail::note_program). Nothing is counted: the
    /// client counts on each slot of the trail, and runs its program.
    fn replay(&mut self, packet: &mut Self::Packet, trail: &Trail, value: Value);

    /// The packet must be looked up. Its trail, once complete, is for [`FlowTable::remember`].
    fn miss(&mut self, packet: &mut Self::Packet, trail: &Trail);
}

/// The rules that a worker reads now.
#[derive(Clone, Copy)]
pub struct Edition<'a, A> {
    /// Its epoch.
    pub epoch: u64,
    /// The last epoch that could give a header another result without removing any of its rules.
    pub reordered: u64,
    /// The last epoch that removed a rule.
    pub pruned: u64,
    /// The worker's slots.
    pub slots: SlotView<'a, A>,
    /// The time to stamp on the rules that are hit, if any of them is timed.
    pub now: Option<u64>,
}

/// An exact-match table in front of any number of rule tables.
pub struct FlowTable {
    memory: Memory,
    /// The epoch in which the table was last emptied.
    base: u64,
    probes: Box<Probes>,
    /// The packets and hits of this trial so far.
    tried: usize,
    found: usize,
    /// Packets to let by before the next trial.
    rest: usize,
}

impl FlowTable {
    /// The bytes of an entry.
    pub const ENTRY_BYTES: usize = entries::BYTES;

    /// A table of at least `entries` entries.
    pub fn new(entries: usize) -> std::io::Result<Self> {
        let (memory, probes) = (Memory::new(entries)?, Box::new(Probes::zeroed()));
        Ok(Self { memory, base: 0, probes, tried: 0, found: 0, rest: 0 })
    }

    /// Tells the client the outcome for each packet, unless the table rests. Returns how many were
    /// hits or replays.
    #[inline(always)]
    pub fn serve<C: Client, A: Pod>(
        &mut self,
        packets: &mut [C::Packet],
        edition: Edition<A>,
        client: &mut C,
    ) -> usize {
        if self.rest > 0 {
            self.rest = self.rest.saturating_sub(packets.len());
            return 0;
        }
        if edition.reordered > self.base || edition.epoch.wrapping_sub(self.base) > entries::MAX_AGE
        {
            self.memory.clear();
            self.base = edition.epoch;
        }
        let (mut entries, mut hits) = (self.memory.entries(), 0);
        for burst in packets.chunks_mut(BURST) {
            hits += self.probes.serve(burst, &mut entries, (edition, self.base), client);
        }
        self.end_trial(packets.len(), hits);
        hits
    }

    /// Starts a rest after a trial in which probing did not pay, which it does from about one hit in four.
    fn end_trial(&mut self, packets: usize, hits: usize) {
        self.tried += packets;
        self.found += hits;
        // Long enough to fill the table and then hit on it.
        let trial = (2 * self.memory.capacity()).max(SHORTEST_TRIAL);
        if self.tried >= trial {
            self.rest = if self.found < self.tried / 4 { TRIALS_IN_A_REST * trial } else { 0 };
            (self.tried, self.found) = (0, 0);
        }
    }

    /// Keeps a packet's final result, unless its trail is unfit or began before the table was emptied.
    pub fn remember(&mut self, trail: &Trail, value: Value) {
        let age = trail.epoch.checked_sub(self.base).filter(|&age| age <= entries::MAX_AGE);
        if let Some(age) = age.filter(|_| trail.is_fit()) {
            self.memory.insert(trail, value, age as u16);
        }
    }
}
