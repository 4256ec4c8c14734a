//! The entries of a flow table. They lie way by way on huge pages, which keeps a table that is partly
//! full dense.

use bytemuck::{Pod, Zeroable};
use memmap2::{Advice, MmapMut};

use super::signature::Addresses;
use super::{Signature, Trail, Value};
use crate::BLANK_SLOTS;

const WAYS: usize = 8;
const ONES: u64 = u64::MAX / 255;
const HUGE_PAGE: usize = 2 << 20;
/// The rules that an entry's first cache line names. Blank slots pad shorter trails, so that all are
/// counted alike.
const SHORT_TRAIL: usize = 3;

pub const BYTES: usize = size_of::<Head>() + size_of::<Tail>();
pub const MAX_AGE: u64 = (u32::MAX >> AGE_SHIFT) as u64;
/// In [`Head::age`]: the tail names more rules.
pub const LONG: u32 = 1;
/// In [`Head::age`]: the rules act on the packet.
pub const ACTS: u32 = 2;
pub const AGE_SHIFT: u32 = 2;

/// All of an entry for a packet that is not IPv6 and meets up to three rules.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Head {
    pub signature: Signature,
    /// An epoch in which its rules were all present, from the table's base; above the two flags.
    pub age: u32,
    pub value: Value,
    pub trail: [u32; SHORT_TRAIL],
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Tail {
    pub addresses: Addresses,
    trail: [u32; Trail::MAX_RULES - SHORT_TRAIL],
}

pub struct Memory {
    /// Zero marks an empty way.
    tags: Box<[u64]>,
    /// The heads and then the tails, from `start`. Pages that no entry uses cost nothing.
    pages: MmapMut,
    start: usize,
    victim: usize,
}

/// The table's arrays.
pub struct Entries<'a> {
    tags: &'a mut [u64],
    pub heads: &'a mut [Head],
    pub tails: &'a mut [Tail],
}

/// Never zero.
#[inline(always)]
fn tag(hash: u64) -> u64 {
    (hash >> 56).max(1)
}

/// The top bit of each byte of `tags` that equals `tag`, and perhaps of some bytes above one. The
/// lowest is always right.
#[inline(always)]
fn ways_with(tags: u64, tag: u64) -> u64 {
    let difference = tags ^ (tag * ONES);
    difference.wrapping_sub(ONES) & !difference & (ONES << 7)
}

impl Entries<'_> {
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
    pub fn find(&self, signature: &Signature, addresses: &Addresses) -> Option<usize> {
        let hash = signature.hash();
        let bucket = self.bucket(hash);
        let ways = (0..WAYS).filter(|way| self.tags[bucket] >> (8 * way) & 0xff == tag(hash));
        let holds = |&position: &usize| {
            self.heads[position].signature == *signature
                && (!signature.is_ipv6() || self.tails[position].addresses == *addresses)
        };
        ways.map(|way| way * self.tags.len() + bucket).find(holds)
    }

    /// The slots of an entry's rules.
    pub fn slots(&self, position: usize) -> impl Iterator<Item = u32> + Clone {
        let head = &self.heads[position];
        let more = if head.age & LONG != 0 { &self.tails[position].trail[..] } else { &[] };
        head.trail.iter().chain(more).copied().take_while(|&slot| slot >= BLANK_SLOTS)
    }
}

impl Memory {
    pub fn new(entries: usize) -> std::io::Result<Self> {
        let entries = entries.next_power_of_two().max(WAYS);
        let slack = if entries * BYTES >= HUGE_PAGE { HUGE_PAGE } else { 0 };
        let pages = MmapMut::map_anon(entries * BYTES + slack)?;
        // Without huge pages it is only slower.
        let start = if slack > 0 && pages.advise(Advice::HugePage).is_ok() {
            pages.as_ptr().addr().wrapping_neg() % HUGE_PAGE
        } else {
            0
        };
        Ok(Self { tags: vec![0; entries / WAYS].into(), pages, start, victim: 0 })
    }

    pub fn capacity(&self) -> usize {
        self.tags.len() * WAYS
    }

    pub fn clear(&mut self) {
        self.tags.fill(0);
    }

    #[inline]
    pub fn entries(&mut self) -> Entries<'_> {
        let bytes = self.capacity() * size_of::<Head>();
        let (heads, tails) = self.pages[self.start..][..2 * bytes].split_at_mut(bytes);
        Entries {
            tags: &mut self.tags,
            heads: bytemuck::cast_slice_mut(heads),
            tails: bytemuck::cast_slice_mut(tails),
        }
    }

    /// Makes the entry of a trail's header, in place of any other in a full bucket.
    pub fn insert(&mut self, trail: &Trail, value: Value, age: u32) {
        self.victim = (self.victim + 1) % WAYS;
        let victim = 0x80 << (8 * self.victim);
        let (entries, signature, slots) = (self.entries(), trail.signature, trail.slots());
        let position = entries.find(&signature, &trail.addresses).unwrap_or_else(|| {
            let (bucket, tag) = (entries.bucket(signature.hash()), tag(signature.hash()));
            let empty = ways_with(entries.tags[bucket], 0);
            let ways = if empty != 0 { empty } else { victim };
            let shift = ways.trailing_zeros() - 7;
            entries.tags[bucket] = entries.tags[bucket] & !(0xff << shift) | tag << shift;
            entries.position(bucket, ways)
        });
        let is_long = slots.len() > SHORT_TRAIL;
        let flags = if is_long { LONG } else { 0 } | if trail.acts() { ACTS } else { 0 };
        let short = std::array::from_fn(|pass| slots.get(pass).copied().unwrap_or(pass as u32));
        entries.heads[position] =
            Head { signature, age: age << AGE_SHIFT | flags, value, trail: short };
        if signature.is_ipv6() || is_long {
            let more =
                std::array::from_fn(|pass| slots.get(SHORT_TRAIL + pass).copied().unwrap_or(0));
            entries.tails[position] = Tail { addresses: trail.addresses, trail: more };
        }
    }
}
