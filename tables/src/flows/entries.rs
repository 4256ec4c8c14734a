//! The entries of a flow table. They lie way by way on huge pages, which keeps a table that is partly
//! full dense.

use bytemuck::{Pod, Zeroable};
use memmap2::{Advice, MmapMut};
use rules::space::vector::bytes_equal;

use super::signature::Addresses;
use super::{Signature, Trail, Value};
use crate::BLANK_SLOTS;

const WAYS: usize = 8;
const HUGE_PAGE: usize = 2 << 20;
/// The rules that an entry's first cache line names. Blank slots pad shorter trails, so that all are
/// counted alike.
const SHORT_TRAIL: usize = 3;

pub const BYTES: usize = size_of::<Head>() + size_of::<Tail>();
pub const MAX_AGE: u64 = u16::MAX as u64;
/// In [`Head::marks`]: the tail names more rules.
pub const LONG: u16 = 0x8000;
/// In [`Head::marks`]: the rules act on the packet.
pub const ACTS: u16 = 0x4000;

/// All of an entry for a packet that is not IPv6 and meets up to three rules.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Head {
    pub signature: Signature,
    /// An epoch in which its rules were all present, from the table's base.
    pub age: u16,
    /// The two flags, above 14 bits of the flow's hash.
    pub marks: u16,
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
fn tag(hash: u64) -> u8 {
    (hash >> 56) as u8 | 1
}

/// The buckets, whose number is a power of two.
#[derive(Clone, Copy)]
pub struct Tags<'a>(&'a [u64]);

impl Tags<'_> {
    #[inline(always)]
    fn bucket(self, hash: u64) -> usize {
        hash as usize & (self.0.len() - 1)
    }

    /// The position of the entry in the first of these ways; beyond the table if there is none.
    #[inline(always)]
    fn position(self, bucket: usize, ways: u8) -> usize {
        ways.trailing_zeros() as usize * self.0.len() + bucket
    }

    /// The position of the first entry with a hash's tag; beyond the table if there is none.
    #[inline(always)]
    pub fn first_with(self, hash: u64) -> usize {
        let bucket = self.bucket(hash);
        self.position(bucket, bytes_equal(self.0[bucket], tag(hash)))
    }
}

impl Entries<'_> {
    #[inline(always)]
    pub fn tags(&self) -> Tags<'_> {
        // Saying so spares each probe a check of its bucket.
        assert!(!self.tags.is_empty());
        Tags(self.tags)
    }

    /// The entry of a header. `addresses` matter only for IPv6.
    #[inline(never)]
    pub fn find(&self, signature: &Signature, addresses: &Addresses) -> Option<usize> {
        let hash = signature.hash();
        let bucket = self.tags().bucket(hash);
        let ways = (0..WAYS).filter(|way| (self.tags[bucket] >> (8 * way)) as u8 == tag(hash));
        let holds = |&position: &usize| {
            self.heads[position].signature == *signature
                && (!signature.is_ipv6() || self.tails[position].addresses == *addresses)
        };
        ways.map(|way| way * self.tags.len() + bucket).find(holds)
    }

    /// The slots of an entry's rules.
    pub fn slots(&self, position: usize) -> impl Iterator<Item = u32> + Clone {
        let head = &self.heads[position];
        let more = if head.marks & LONG != 0 { &self.tails[position].trail[..] } else { &[] };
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
    pub fn insert(&mut self, trail: &Trail, value: Value, age: u16) {
        self.victim = (self.victim + 1) % WAYS;
        let victim = 1 << self.victim;
        let (entries, signature, slots) = (self.entries(), trail.signature, trail.slots());
        let position = entries.find(&signature, &trail.addresses).unwrap_or_else(|| {
            let (bucket, tag) = (entries.tags().bucket(signature.hash()), tag(signature.hash()));
            let empty = bytes_equal(entries.tags[bucket], 0);
            let ways = if empty != 0 { empty } else { victim };
            let shift = 8 * ways.trailing_zeros();
            entries.tags[bucket] =
                entries.tags[bucket] & !(0xff << shift) | u64::from(tag) << shift;
            entries.tags().position(bucket, ways)
        });
        let is_long = slots.len() > SHORT_TRAIL;
        let flags = if is_long { LONG } else { 0 } | if trail.acts() { ACTS } else { 0 };
        let short = std::array::from_fn(|pass| slots.get(pass).copied().unwrap_or(pass as u32));
        entries.heads[position] = Head {
            signature,
            age,
            marks: signature.flow_hash() as u16 & !(LONG | ACTS) | flags,
            value,
            trail: short,
        };
        if signature.is_ipv6() || is_long {
            let more =
                std::array::from_fn(|pass| slots.get(SHORT_TRAIL + pass).copied().unwrap_or(0));
            entries.tails[position] = Tail { addresses: trail.addresses, trail: more };
        }
    }
}
