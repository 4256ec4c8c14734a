//! One worker's memory of the final result for exact headers.
//!
//! A bucket is one word of eight one-byte tags, so a probe reads that word and then, nearly always,
//! one entry of one cache line. An entry names the slots of the rules that gave its result. A hit
//! counts on each, as the lookups would have, and finds there whether the rule is still present; so
//! nothing is ever flushed when a cache rule comes or goes.
//!
//! When most probes miss, probing only adds cost. The table then serves one bucket in sixteen, which
//! goes on measuring what it would achieve, and resumes when that recovers.

use rules::Key;

use super::slots::{Chunks, Meter};
use super::tables::Tables;
use crate::difane::journey::{Journey, MAX_TRAIL, Step, flag, has_long_key};

const WAYS: usize = 8;
const ONES: u64 = u64::MAX / 255;
const SHORT_TRAIL: usize = 3;
const AUTHORITY_BIT: u8 = 0x80;
/// Probes between two decisions to serve all buckets or a sample.
const WINDOW: u32 = 512;
const SAMPLE_MASK: u32 = 15;

/// All of an entry for a packet that is not IPv6 and meets up to three rules.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct Head {
    key: [u32; Key::SHORT_WORDS],
    /// Its `module`, which a final step does not use, holds the trail's length and `AUTHORITY_BIT`.
    step: Step,
    /// The epoch of the lookups, from [`FlowTable::base`].
    age: u32,
    trail: [u32; SHORT_TRAIL],
}

#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
struct Tail {
    key: [u32; 8],
    trail: [u32; MAX_TRAIL - SHORT_TRAIL],
}

pub struct FlowTable {
    /// Zero marks an empty way.
    tags: Box<[u64]>,
    heads: Box<[Head]>,
    tails: Box<[Tail]>,
    /// The epoch in which the table was last emptied.
    base: u64,
    /// Buckets with any of these bits are not served.
    skipped: u32,
    victim: usize,
    probes: u32,
    probe_hits: u32,
}

/// Never zero. TCP flags and the like are not in the flow's hash, so they join it here.
#[inline(always)]
fn tag(key: &Key, hash: u32) -> u64 {
    let varying = (key.words[3] ^ key.words[5].rotate_left(7) ^ key.words[9].rotate_left(14))
        .wrapping_mul(0x9e37_79b1);
    u64::from((hash ^ varying) >> 24).max(1)
}

/// The top bit of each byte of `tags` that may equal `tag`. The lowest is exact.
#[inline(always)]
fn ways_with(tags: u64, tag: u64) -> u64 {
    let difference = tags ^ (tag * ONES);
    difference.wrapping_sub(ONES) & !difference & (ONES << 7)
}

impl FlowTable {
    /// A table of at least `entries` entries.
    pub fn new(entries: usize) -> Self {
        let entries = entries.next_power_of_two().max(WAYS);
        let head = Head { key: [0; _], step: Step::PASSED, age: 0, trail: [0; _] };
        Self {
            tags: vec![0; entries / WAYS].into(),
            heads: vec![head; entries].into(),
            tails: vec![Tail::default(); entries].into(),
            base: 0,
            skipped: 0,
            victim: 0,
            probes: 0,
            probe_hits: 0,
        }
    }

    /// Called before each batch. Empties the table if the switch was configured since it was
    /// filled, or before ages overflow.
    #[inline]
    pub fn prepare(&mut self, tables: &Tables) {
        if tables.configured > self.base || tables.epoch - self.base > u64::from(u32::MAX / 2) {
            self.tags.fill(0);
            self.base = tables.epoch;
        }
        if self.probes >= WINDOW {
            // Probing pays from about one hit in four.
            self.skipped = if self.probe_hits < self.probes / 4 { SAMPLE_MASK } else { 0 };
            (self.probes, self.probe_hits) = (0, 0);
        }
    }

    /// Whether flows with this hash are remembered at present.
    #[inline(always)]
    pub fn serves(&self, hash: u32) -> bool {
        hash & self.skipped == 0
    }

    #[inline(always)]
    fn bucket(&self, hash: u32) -> usize {
        hash as usize & (self.tags.len() - 1)
    }

    #[inline(always)]
    fn find(&self, key: &Key, hash: u32) -> Option<usize> {
        let bucket = self.bucket(hash);
        let mut ways = ways_with(self.tags[bucket], tag(key, hash));
        let (short, long) = key.words.split_at(Key::SHORT_WORDS);
        while ways != 0 {
            let index = bucket * WAYS + ways.trailing_zeros() as usize / 8;
            let difference =
                self.heads[index].key.iter().zip(short).fold(0, |bits, (a, b)| bits | (a ^ b));
            if difference == 0 && (!has_long_key(key) || self.tails[index].key == long) {
                // A false match of an empty way may find the entry that was there.
                return Some(index).filter(|_| self.tags[bucket] >> (index % WAYS * 8) & 0xff != 0);
            }
            ways &= ways - 1;
        }
        None
    }

    /// The remembered step for a key, and the flags that its lookups set. Counts the packet on the
    /// rules that gave it.
    #[inline(always)]
    pub fn recall(
        &mut self,
        key: &Key,
        hash: u32,
        meters: &Chunks<Meter>,
        length: usize,
        now: u64,
    ) -> Option<(Step, u8)> {
        self.probes += 1;
        let index = self.find(key, hash)?;
        let head = &self.heads[index];
        let (count, epoch) =
            (usize::from(head.step.module & !AUTHORITY_BIT), self.base + u64::from(head.age));
        let near = &head.trail[..count.min(SHORT_TRAIL)];
        if count > SHORT_TRAIL {
            replay(
                near.iter().chain(&self.tails[index].trail[..count - SHORT_TRAIL]),
                meters,
                epoch,
                length,
                now,
            )?;
        } else {
            replay(near.iter(), meters, epoch, length, now)?;
        }
        self.probe_hits += 1;
        Some((head.step, if head.step.module & AUTHORITY_BIT != 0 { flag::AUTHORITY } else { 0 }))
    }

    /// Keeps the final step of a journey, unless it met too many rules or began before the table was emptied.
    pub fn remember(&mut self, journey: &Journey) {
        let age = journey.epoch.checked_sub(self.base).and_then(|age| u32::try_from(age).ok());
        let Some(age) = age.filter(|_| usize::from(journey.trail_len) <= MAX_TRAIL) else { return };
        let bucket = self.bucket(journey.hash);
        let index = self.find(&journey.key, journey.hash).unwrap_or_else(|| {
            let empty = ways_with(self.tags[bucket], 0);
            self.victim = (self.victim + 1) % WAYS;
            bucket * WAYS
                + if empty != 0 { empty.trailing_zeros() as usize / 8 } else { self.victim }
        });
        let shift = index % WAYS * 8;
        self.tags[bucket] =
            self.tags[bucket] & !(0xff << shift) | tag(&journey.key, journey.hash) << shift;

        let head = &mut self.heads[index];
        let (short, long) = journey.key.words.split_at(Key::SHORT_WORDS);
        let (near, far) = journey.trail.split_at(SHORT_TRAIL);
        head.key.copy_from_slice(short);
        head.trail.copy_from_slice(near);
        head.age = age;
        head.step = Step {
            module: journey.trail_len
                | if journey.has(flag::AUTHORITY) { AUTHORITY_BIT } else { 0 },
            ..journey.step
        };
        if has_long_key(&journey.key) || usize::from(journey.trail_len) > SHORT_TRAIL {
            self.tails[index].key.copy_from_slice(long);
            self.tails[index].trail.copy_from_slice(far);
        }
    }
}

/// Counts a packet on every slot of a trail, or on none if any has changed since `epoch`.
#[inline(always)]
fn replay<'a>(
    trail: impl Iterator<Item = &'a u32> + Clone,
    meters: &Chunks<Meter>,
    epoch: u64,
    length: usize,
    now: u64,
) -> Option<()> {
    trail
        .clone()
        .all(|&slot| meters.at(slot).is_unchanged_since(epoch))
        .then(|| trail.for_each(|&slot| meters.at(slot).count(length, now)))
}
