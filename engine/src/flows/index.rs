//! From a hash to the numbers of the keys that may have it.
//!
//! A bucket is half a cache line: six numbers, a byte of each one's hash, and a count of those that passed it
//! by because it was full. So a search ends at the first bucket that none passed, and a removal leaves no mark.

const WAYS: usize = 6;
/// The mean number of keys in a bucket at which the index is too small.
const MOST_LOAD: usize = 3;
const ONES: u64 = 0x0101_0101_0101;

#[derive(Clone, Copy, Default)]
#[repr(C, align(32))]
struct Bucket {
    /// A byte for each way, zero if it is free; then `passed`, in the top two.
    tags: u64,
    numbers: [u32; WAYS],
}

impl Bucket {
    const PASSED: u64 = 1 << (8 * WAYS);

    /// The top bit of each byte that equals `tag`. Only the lowest is certain.
    #[inline(always)]
    fn matches(&self, tag: u8) -> u64 {
        let unlike = self.tags ^ (ONES * u64::from(tag));
        unlike.wrapping_sub(ONES) & !unlike & (ONES << 7)
    }

    fn tag(&self, way: usize) -> u8 {
        (self.tags >> (8 * way)) as u8
    }
}

#[inline(always)]
fn tag(hash: u64) -> u8 {
    ((hash >> 56) as u8).max(1)
}

pub(super) struct Index {
    /// A power of two of them.
    buckets: Vec<Bucket>,
    /// The buckets of the next index, which are cleared a few at a time.
    next: Vec<Bucket>,
}

impl Default for Index {
    fn default() -> Self {
        Self { buckets: vec![Bucket::default(); 4], next: Vec::new() }
    }
}

/// The buckets of an index, borrowed for a loop so that it need not load them anew.
#[derive(Clone, Copy)]
pub(super) struct Buckets<'a>(&'a [Bucket]);

impl Buckets<'_> {
    #[inline(always)]
    fn home(&self, hash: u64) -> &Bucket {
        &self.0[hash as usize & (self.0.len() - 1)]
    }

    #[inline(always)]
    pub fn prefetch(self, hash: u64) {
        dpdk::prefetch(self.home(hash));
    }

    /// The likeliest number, found with no branch. It is any number if the hash is not there.
    #[inline(always)]
    pub fn guess(self, hash: u64) -> u32 {
        let bucket = self.home(hash);
        let way = (bucket.matches(tag(hash)) | Bucket::PASSED >> 1).trailing_zeros() as usize / 8;
        bucket.numbers[way.min(WAYS - 1)]
    }
}

impl Index {
    #[inline(always)]
    fn home(&self, hash: u64) -> usize {
        hash as usize & (self.buckets.len() - 1)
    }

    #[inline(always)]
    pub fn buckets(&self) -> Buckets<'_> {
        // Saying so spares each probe a check of its bucket.
        assert!(!self.buckets.is_empty());
        Buckets(&self.buckets)
    }

    /// The first number under `hash` that is `wanted`.
    pub fn find(&self, hash: u64, wanted: impl Fn(u32) -> bool) -> Option<u32> {
        for step in 0..self.buckets.len() {
            let bucket = &self.buckets[self.home(hash.wrapping_add(step as u64))];
            let mut matches = bucket.matches(tag(hash));
            while matches != 0 {
                let way = matches.trailing_zeros() as usize / 8;
                if bucket.tag(way) != 0 && wanted(bucket.numbers[way]) {
                    return Some(bucket.numbers[way]);
                }
                matches &= matches - 1;
            }
            if bucket.tags < Bucket::PASSED {
                break;
            }
        }
        None
    }

    /// There must be room.
    pub fn insert(&mut self, hash: u64, number: u32) {
        for step in 0.. {
            let at = self.home(hash.wrapping_add(step));
            let bucket = &mut self.buckets[at];
            let free = bucket.matches(0);
            if free != 0 {
                let way = free.trailing_zeros() as usize / 8;
                bucket.tags |= u64::from(tag(hash)) << (8 * way);
                bucket.numbers[way] = number;
                return;
            }
            bucket.tags += Bucket::PASSED;
        }
    }

    /// The number must be there, under this hash.
    pub fn remove(&mut self, hash: u64, number: u32) {
        for step in 0.. {
            let at = self.home(hash.wrapping_add(step));
            let bucket = &mut self.buckets[at];
            let holds = |&way: &usize| bucket.tag(way) != 0 && bucket.numbers[way] == number;
            if let Some(way) = (0..WAYS).find(holds) {
                bucket.tags &= !(0xff << (8 * way));
                return;
            }
            bucket.tags -= Bucket::PASSED;
        }
    }

    /// Called before each insertion, with the keys that there will be. Returns an empty index of twice the
    /// size, once this one is too small.
    pub fn successor(&mut self, keys: usize) -> Option<Self> {
        let size = self.buckets.len();
        if keys <= (MOST_LOAD - 1) * size {
            return None;
        }
        if self.next.is_empty() {
            self.next = dpdk::vec_on_hugepages(2 * size);
        }
        let is_due = keys > MOST_LOAD * size;
        let cleared = if is_due { 2 * size } else { (self.next.len() + 8).min(2 * size) };
        self.next.resize(cleared, Bucket::default());
        is_due.then(|| Self { buckets: std::mem::take(&mut self.next), next: Vec::new() })
    }
}
