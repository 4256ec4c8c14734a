//! One worker's memory of the final result for exact headers.
//!
//! A bucket is one word of eight one-byte tags, so a probe reads that word and then, nearly always,
//! one entry of one cache line. An entry names the slots of the rules that gave its result. A hit
//! counts on each, as the lookups would have. If any rule has been removed since, it first finds there
//! whether these are still present; so nothing is ever flushed when a cache rule comes or goes.
//!
//! A batch goes through [in stages](super::flow_probes).
//! Entries lie way by way on huge pages, which keeps a table that is partly full dense.
//!
//! When most probes miss, probing only adds cost. The table then rests, and tries again later.

use bytemuck::{Pod, Zeroable};

use engine::{BURST, Packet};
use memmap2::{Advice, MmapMut};
use rules::{Key, PortId, SwitchId};

use super::flow_probes::{Ages, Probes};
use super::slots::{Borrowed, Meter};
use super::tables::Tables;
use crate::difane::journey::{Journey, MAX_TRAIL, Step, flag};
use crate::difane::signature::Signature;

const WAYS: usize = 8;
const ONES: u64 = u64::MAX / 255;
/// The rules that an entry's first cache line names. A TCAM keeps this many first slots empty, to
/// pad shorter trails, so that all are counted alike.
pub const SHORT_TRAIL: usize = 3;
/// In packets.
const SHORTEST_TRIAL: usize = 4096;
const TRIALS_IN_A_REST: usize = 24;
const HUGE_PAGE: usize = 2 << 20;

/// All of an entry for a packet that is not IPv6 and meets up to three rules.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Head {
    pub signature: Signature,
    /// How many more slots its tail has.
    pub far: u8,
    /// 1 if an authority rule of this switch was among the rules.
    pub local: u8,
    pub flow_hash: u16,
    pub step: Step,
    /// An epoch in which the trail's rules were all present, from [`FlowTable::base`].
    pub age: u32,
    pub trail: [u32; SHORT_TRAIL],
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Tail {
    addresses: [u32; 8],
    trail: [u32; MAX_TRAIL - SHORT_TRAIL],
}

pub struct FlowTable {
    /// Zero marks an empty way.
    tags: Box<[u64]>,
    /// The heads and then the tails, from `start`. Pages that no entry uses cost nothing.
    memory: MmapMut,
    start: usize,
    /// The epoch in which the table was last emptied.
    base: u64,
    victim: usize,
    probes: Box<Probes>,
    /// The packets and hits of this trial so far.
    tried: usize,
    found: usize,
    /// Packets to let by before the next trial.
    rest: usize,
}

/// How many packets hit, and how many of those on authority rules.
#[derive(Default)]
pub struct Hits {
    pub all: u64,
    pub local: u64,
}

/// The table's arrays.
pub struct Entries<'a> {
    tags: &'a mut [u64],
    pub heads: &'a mut [Head],
    tails: &'a mut [Tail],
}

/// Never zero.
#[inline(always)]
fn tag(hash: u64) -> u64 {
    hash >> 56 | 1
}

/// The top bit of each byte of `tags` that equals `tag`, and perhaps of some bytes above one. The
/// lowest is always right.
#[inline(always)]
fn ways_with(tags: u64, tag: u64) -> u64 {
    let difference = tags ^ (tag * ONES);
    difference.wrapping_sub(ONES) & !difference & (ONES << 7)
}

fn ipv6_addresses(key: &Key) -> &[u32] {
    key.ipv6_addresses()
}

impl<'a> Entries<'a> {
    fn new(tags: &'a mut [u64], memory: &'a mut [u8]) -> Self {
        let bytes = tags.len() * WAYS * size_of::<Head>();
        let (heads, tails) = memory[..2 * bytes].split_at_mut(bytes);
        Self {
            tags,
            heads: bytemuck::cast_slice_mut(heads),
            tails: bytemuck::cast_slice_mut(tails),
        }
    }

    #[inline(always)]
    fn bucket(&self, hash: u64) -> usize {
        hash as usize & (self.tags.len() - 1)
    }

    /// The position of the entry in the first of these ways; beyond the table if there is none.
    #[inline(always)]
    fn position(&self, bucket: usize, ways: u64) -> usize {
        ways.trailing_zeros() as usize / 8 * self.tags.len() + bucket
    }

    /// The position of the first entry with a hash's tag; beyond the table if there is none.
    #[inline(always)]
    pub fn first_with(&self, hash: u64) -> usize {
        let bucket = self.bucket(hash);
        self.position(bucket, ways_with(self.tags[bucket], tag(hash)))
    }

    /// The entry of a header. `addresses` matter only for IPv6.
    #[inline(never)]
    pub fn find(&self, signature: &Signature, addresses: &[u32]) -> Option<usize> {
        let hash = signature.hash();
        let bucket = self.bucket(hash);
        let ways = (0..WAYS).filter(|way| self.tags[bucket] >> (8 * way) & 0xff == tag(hash));
        let holds = |&position: &usize| {
            self.heads[position].signature == *signature
                && (!signature.is_ipv6() || self.tails[position].addresses == addresses)
        };
        ways.map(|way| way * self.tags.len() + bucket).find(holds)
    }

    /// As [`Entries::find`], for any frame.
    pub fn find_frame(&self, frame: &[u8], port: u16) -> Option<usize> {
        // The switch is no part of a signature.
        let key = Key::parse(frame, SwitchId(0), PortId(port)).ok()?;
        self.find(&Signature::of(&key), ipv6_addresses(&key))
    }

    pub fn far_trail(&self, position: usize) -> &[u32] {
        &self.tails[position].trail[..self.heads[position].far.into()]
    }

    /// Whether all the rules of an entry are as they were in `epoch`.
    #[inline(never)]
    pub fn is_intact(&self, position: usize, meters: Borrowed<Meter>, epoch: u64) -> bool {
        let is_unchanged = |&slot: &u32| meters.at(slot).is_unchanged_since(epoch);
        self.heads[position].trail.iter().all(is_unchanged)
            && self.far_trail(position).iter().all(is_unchanged)
    }
}

impl FlowTable {
    /// A table of at least `entries` entries.
    pub fn new(entries: usize) -> std::io::Result<Self> {
        let entries = entries.next_power_of_two().max(WAYS);
        let bytes = entries * (size_of::<Head>() + size_of::<Tail>());
        let slack = if bytes >= HUGE_PAGE { HUGE_PAGE } else { 0 };
        let memory = MmapMut::map_anon(bytes + slack)?;
        // Without huge pages it is only slower.
        let start = if slack > 0 && memory.advise(Advice::HugePage).is_ok() {
            memory.as_ptr().addr().wrapping_neg() % HUGE_PAGE
        } else {
            0
        };
        let tags = vec![0; entries / WAYS].into();
        Ok(Self {
            tags,
            memory,
            start,
            base: 0,
            victim: 0,
            probes: Box::new(Probes::zeroed()),
            tried: 0,
            found: 0,
            rest: 0,
        })
    }

    /// Gives each packet from a host its final step if that is remembered, and otherwise asks for it.
    pub fn serve(
        &mut self,
        packets: &mut [Packet],
        tables: &Tables,
        worker: usize,
        now: u64,
    ) -> Hits {
        let mut hits = Hits::default();
        if self.rest > 0 {
            self.rest = self.rest.saturating_sub(packets.len());
            return hits;
        }
        // Ages must not overflow.
        if tables.configured > self.base || tables.epoch - self.base > u64::from(u32::MAX / 2) {
            self.tags.fill(0);
            self.base = tables.epoch;
        }
        let mut entries = Entries::new(&mut self.tags, &mut self.memory[self.start..]);
        let ages = Ages {
            base: self.base,
            trusted: tables.pruned.saturating_sub(self.base) as u32,
            current: (tables.epoch - self.base) as u32,
        };
        let (probes, meters) = (&mut *self.probes, tables.meters[worker].borrow());
        for burst in packets.chunks_mut(BURST) {
            probes.read(burst);
            probes.guess(&entries, burst.len());
            let mut others = probes.answer(burst, entries.heads, ages.trusted, meters);
            while others != 0 {
                let index = others.trailing_zeros() as usize;
                others &= others - 1;
                probes.settle(index, &mut burst[index], &mut entries, ages, (meters, now));
            }
            probes.count(burst.len(), entries.heads, (meters, now), &mut hits);
        }
        self.judge(packets.len(), hits.all as usize);
        hits
    }

    /// Starts a rest after a trial in which probing did not pay, which it does from about one hit in four.
    fn judge(&mut self, packets: usize, hits: usize) {
        self.tried += packets;
        self.found += hits;
        // Long enough to fill the table and then hit on it.
        let trial = (2 * WAYS * self.tags.len()).max(SHORTEST_TRIAL);
        if self.tried >= trial {
            self.rest = if self.found < self.tried / 4 { TRIALS_IN_A_REST * trial } else { 0 };
            (self.tried, self.found) = (0, 0);
        }
    }

    /// Keeps the final step of a journey, unless it met too many rules or began before the table was emptied.
    pub fn remember(&mut self, journey: &Journey) {
        let length = usize::from(journey.trail_len);
        let age = journey.epoch.checked_sub(self.base).and_then(|age| u32::try_from(age).ok());
        let Some(age) = age.filter(|_| length <= MAX_TRAIL) else { return };
        let entries = Entries::new(&mut self.tags, &mut self.memory[self.start..]);
        let (signature, addresses) = (Signature::of(&journey.key), ipv6_addresses(&journey.key));
        let position = entries.find(&signature, addresses).unwrap_or_else(|| {
            self.victim = (self.victim + 1) % WAYS;
            let (bucket, tag) = (entries.bucket(signature.hash()), tag(signature.hash()));
            let empty = ways_with(entries.tags[bucket], 0);
            let ways = if empty != 0 { empty } else { 0x80 << (8 * self.victim) };
            let shift = ways.trailing_zeros() - 7;
            entries.tags[bucket] = entries.tags[bucket] & !(0xff << shift) | tag << shift;
            entries.position(bucket, ways)
        });
        let (far, local) =
            (length.saturating_sub(SHORT_TRAIL) as u8, journey.has(flag::AUTHORITY).into());
        let trail =
            std::array::from_fn(
                |pass| if pass < length { journey.trail[pass] } else { pass as u32 },
            );
        entries.heads[position] = Head {
            signature,
            far,
            local,
            flow_hash: journey.hash as u16,
            step: journey.step,
            age,
            trail,
        };
        if signature.is_ipv6() || far > 0 {
            entries.tails[position].addresses.copy_from_slice(addresses);
            entries.tails[position].trail.copy_from_slice(&journey.trail[SHORT_TRAIL..]);
        }
    }
}
