//! One worker's memory of the final result for exact headers.
//!
//! A bucket is one word of eight one-byte tags, so a probe reads that word and then, nearly always,
//! one entry of one cache line. An entry names the slots of the rules that gave its result. A hit
//! counts on each, as the lookups would have. If any rule has been removed since, it first finds there
//! whether these are still present; so nothing is ever flushed when a cache rule comes or goes.
//!
//! A batch goes through in stages, each of which prefetches for the next, so that its cache misses
//! overlap. Entries lie way by way on huge pages, which keeps a table that is partly full dense.
//!
//! When most probes miss, probing only adds cost. The table then serves one bucket in sixteen, which
//! goes on measuring what it would achieve, and resumes when that recovers.

use bytemuck::{Pod, Zeroable};
use dpdk::prefetch;
use engine::{BURST, Packet};
use memmap2::{Advice, MmapMut};
use rules::{Key, PortId, SwitchId};

use super::slots::{Borrowed, Meter};
use super::tables::Tables;
use crate::difane::journey::{Journey, MAX_TRAIL, Step, flag, state};
use crate::difane::signature::Signature;

const WAYS: usize = 8;
const ONES: u64 = u64::MAX / 255;
/// The rules that an entry's first cache line names. A TCAM keeps this many first slots empty, to
/// pad shorter trails, so that all are counted alike.
pub const SHORT_TRAIL: usize = 3;
/// Probes between two decisions to serve all buckets or a sample.
const WINDOW: u32 = 512;
const SAMPLE_MASK: u64 = 15;
const NOT_SERVED: u32 = u32::MAX;
const HUGE_PAGE: usize = 2 << 20;

/// All of an entry for a packet that is not IPv6 and meets up to three rules.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Head {
    signature: Signature,
    /// How many more slots its tail has.
    far: u8,
    /// 1 if an authority rule of this switch was among the rules.
    local: u8,
    flow_hash: u16,
    step: Step,
    /// An epoch in which the trail's rules were all present, from [`FlowTable::base`].
    age: u32,
    trail: [u32; SHORT_TRAIL],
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
    /// Buckets with any of these bits are not served.
    resting: u64,
    victim: usize,
    probes: u32,
    probe_hits: u32,
}

/// How many packets hit, and how many of those on authority rules.
#[derive(Default)]
pub struct Hits {
    pub all: u64,
    pub local: u64,
}

/// The table's arrays.
struct Entries<'a> {
    tags: &'a mut [u64],
    heads: &'a mut [Head],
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
    &key.words[Key::SHORT_WORDS..]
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

    /// The entry of a header. `addresses` matter only for IPv6.
    #[inline(never)]
    fn find(&self, signature: &Signature, addresses: &[u32]) -> Option<usize> {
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
    #[cold]
    fn find_frame(&self, frame: &[u8], port: u16) -> Option<usize> {
        // The switch is no part of a signature.
        let key = Key::parse(frame, SwitchId(0), PortId(port)).ok()?;
        self.find(&Signature::of(&key), ipv6_addresses(&key))
    }

    fn far_trail(&self, position: usize) -> &[u32] {
        &self.tails[position].trail[..self.heads[position].far.into()]
    }

    #[inline(never)]
    fn count_far(&self, position: usize, meters: Borrowed<Meter>, length: usize, now: u64) {
        self.far_trail(position).iter().for_each(|&slot| meters.at(slot).count(length, now));
    }

    /// Whether all the rules of an entry are as they were in `epoch`.
    #[inline(never)]
    fn is_intact(&self, position: usize, meters: Borrowed<Meter>, epoch: u64) -> bool {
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
        Ok(Self { tags, memory, start, base: 0, resting: 0, victim: 0, probes: 0, probe_hits: 0 })
    }

    /// Gives each packet from a host its final step if that is remembered, and otherwise asks for it.
    pub fn serve(
        &mut self,
        packets: &mut [Packet],
        tables: &Tables,
        worker: usize,
        now: u64,
    ) -> Hits {
        // Ages must not overflow.
        if tables.configured > self.base || tables.epoch - self.base > u64::from(u32::MAX / 2) {
            self.tags.fill(0);
            self.base = tables.epoch;
        }
        if self.probes >= WINDOW {
            // Probing pays from about one hit in four.
            self.resting = if self.probe_hits < self.probes / 4 { SAMPLE_MASK } else { 0 };
            (self.probes, self.probe_hits) = (0, 0);
        }
        let (mut hits, meters) = (Hits::default(), tables.meters[worker].borrow());
        let (mut guesses, mut counts) = ([0; BURST], [([0; SHORT_TRAIL], 0); BURST]);
        for burst in packets.chunks_mut(BURST) {
            self.guess(burst, &mut guesses);
            let found = self.answer(burst, &guesses, (tables, meters, now), &mut counts, &mut hits);
            for &(trail, length) in &counts[..found] {
                trail.into_iter().for_each(|slot| meters.at(slot).count(length as usize, now));
            }
        }
        self.probe_hits += hits.all as u32;
        hits
    }

    /// Finds and prefetches the first entry with each packet's tag, taking all frames to be plain.
    /// A position beyond the table means that there is none.
    #[inline(never)]
    fn guess(&mut self, packets: &[Packet], guesses: &mut [u32; BURST]) {
        let entries = Entries::new(&mut self.tags, &mut self.memory[self.start..]);
        let resting = self.resting;
        for (packet, guess) in packets.iter().zip(guesses) {
            let hash = Signature::guess_hash(packet.data());
            *guess = if hash & resting == 0 {
                let bucket = entries.bucket(hash);
                let position = entries.position(bucket, ways_with(entries.tags[bucket], tag(hash)));
                entries.heads.get(position).into_iter().for_each(prefetch);
                position as u32
            } else {
                NOT_SERVED
            };
        }
    }

    /// Checks each guess. For the hits, it fills `counts` with trails and lengths, prefetches their
    /// first counters, and returns their number.
    #[inline(never)]
    fn answer(
        &mut self,
        packets: &mut [Packet],
        guesses: &[u32; BURST],
        (tables, meters, now): (&Tables, Borrowed<Meter>, u64),
        counts: &mut [([u32; SHORT_TRAIL], u32); BURST],
        hits: &mut Hits,
    ) -> usize {
        let entries = Entries::new(&mut self.tags, &mut self.memory[self.start..]);
        let (base, mut found, mut misses, mut local) = (self.base, 0, 0, 0);
        let (trusted, current) =
            (tables.pruned.saturating_sub(base) as u32, (tables.epoch - base) as u32);
        for (packet, &guess) in packets.iter_mut().zip(guesses) {
            let Some(port) = Journey::host_port(packet).filter(|_| guess != NOT_SERVED) else {
                continue;
            };
            let (journey, frame) = packet.scratch_mut::<Journey>();
            let mut position =
                match (Signature::of_plain(frame, port), entries.heads.get(guess as usize)) {
                    (Some(signature), Some(head)) if head.signature == signature => {
                        Some(guess as usize)
                    }
                    (Some(_), None) => None,
                    _ => entries.find_frame(frame, port),
                };
            if let Some(old) = position.filter(|&position| entries.heads[position].age < trusted) {
                if entries.is_intact(old, meters, base + u64::from(entries.heads[old].age)) {
                    entries.heads[old].age = current;
                } else {
                    position = None;
                }
            }
            let Some(position) = position else {
                journey.begin(state::ARRIVED, flag::FROM_HOST | flag::REMEMBER, port);
                journey.epoch = tables.epoch;
                misses += 1;
                continue;
            };
            let head = &entries.heads[position];
            prefetch(meters.at(head.trail[0]));
            journey.begin(state::RECALLED, flag::FROM_HOST, port);
            (journey.step, journey.hash) = (head.step, head.flow_hash.into());
            local += u64::from(head.local);
            counts[found % BURST] = (head.trail, frame.len() as u32);
            found += 1;
            if head.far > 0 {
                entries.count_far(position, meters, frame.len(), now);
            }
        }
        self.probes += found as u32 + misses;
        hits.all += found as u64;
        hits.local += local;
        found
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
