//! What a worker has lately found out about addresses, so that most packets cost one comparison.

use std::hint::select_unpredictable;
use std::net::IpAddr;
use std::ops::Range;
use std::time::Duration;

use engine::Time;

const BITS: u32 = 14;
/// An entry whose first place is taken has this many others to choose from.
const REACH: usize = 8;
/// So that a busy host is still heard several times a second.
const LIFETIME: Duration = Duration::from_millis(250);

const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// An address, and 96 bits of its circumstances.
#[derive(Clone, Copy)]
pub struct Question {
    words: [u64; 4],
    /// Neighbouring addresses have neighbouring places, so a subnet's hosts take up few cache lines, and never collide.
    first_place: usize,
    /// Tells apart the first places of questions about one address.
    spread: u64,
}

#[inline(always)]
fn first_place(high: u64, low: u64) -> usize {
    low.wrapping_add((high ^ low >> BITS).wrapping_mul(GOLDEN) >> (64 - BITS)) as usize
        % (1 << BITS)
}

impl Question {
    /// For an address that is usually asked about in just one set of circumstances.
    #[inline(always)]
    pub fn new(address: IpAddr, wide: u64, narrow: u32) -> Self {
        Self::spread_by(0, address, wide, narrow)
    }

    /// For one that is asked about with many values of `wide`.
    #[inline(always)]
    pub fn one_of_many(address: IpAddr, wide: u64, narrow: u32) -> Self {
        Self::spread_by(wide, address, wide, narrow)
    }

    #[inline(always)]
    fn spread_by(spread: u64, address: IpAddr, wide: u64, narrow: u32) -> Self {
        let (high, low) = match address {
            IpAddr::V4(it) => (0, it.to_bits().into()),
            IpAddr::V6(it) => ((it.to_bits() >> 64) as u64, it.to_bits() as u64),
        };
        let first_place = first_place(high ^ spread, low);
        Self { words: [high, low, wide, narrow.into()], first_place, spread }
    }

    /// If `is_general`, the question about any address, which is none about a particular one. Traffic mixes the two
    /// unpredictably.
    #[inline(always)]
    pub fn general_if(self, is_general: bool) -> Self {
        let [high, low, wide, narrow] = self.words;
        let (high, low) =
            (select_unpredictable(is_general, 0, high), select_unpredictable(is_general, 0, low));
        // The general questions of the two versions of IP differ only in `narrow`.
        let place = first_place(self.spread ^ narrow, 0);
        Self {
            words: [high, low, wide | u64::from(is_general) << 63, narrow],
            first_place: select_unpredictable(is_general, place, self.first_place),
            ..self
        }
    }

    fn other_places(self) -> Range<usize> {
        let [high, low, wide, narrow] = self.words;
        let folded = high.rotate_left(17) ^ low ^ wide.rotate_left(37) ^ narrow << 20;
        let start = ((folded ^ folded >> 32).wrapping_mul(GOLDEN) >> (64 - BITS)) as usize;
        start..start + REACH
    }
}

/// Questions, each with an answer of `N - 4` words. Its memory is touched only as it is used.
pub struct Recent<const N: usize> {
    entries: Box<[[u64; N]; (1 << BITS) + REACH]>,
    /// Only the entries that bear it count. It stands beside the question's last 32 bits.
    stamp: u64,
    epoch: u64,
    expiry: Time,
}

impl<const N: usize> Default for Recent<N> {
    fn default() -> Self {
        let entries = vec![[0; N]; (1 << BITS) + REACH].try_into().expect("the length fits");
        Self { entries, stamp: 0, epoch: 0, expiry: Time::ZERO }
    }
}

impl<const N: usize> Recent<N> {
    /// Forgets all, if it is old or was found out in another `epoch`.
    #[inline(always)]
    pub fn renew(&mut self, epoch: u64, now: Time) {
        if epoch != self.epoch || now >= self.expiry {
            (self.epoch, self.expiry) = (epoch, now + LIFETIME);
            self.stamp = self.stamp.checked_add(1 << 32).unwrap_or_else(|| {
                self.entries.fill([0; N]);
                1 << 32
            });
        }
    }

    #[inline(always)]
    fn answers(&self, entry: &[u64; N], question: Question) -> bool {
        let [a, b, c, d] = question.words;
        entry[0] ^ a | entry[1] ^ b | entry[2] ^ c | entry[3] ^ (d | self.stamp) == 0
    }

    /// The answer, if it is at its first place, as most are.
    #[inline(always)]
    pub fn get_if_first(&self, question: Question) -> Option<&[u64]> {
        let entry = &self.entries[question.first_place];
        self.answers(entry, question).then(|| &entry[4..])
    }

    #[inline(always)]
    pub fn get(&self, question: Question) -> Option<&[u64]> {
        self.get_if_first(question).or_else(|| {
            let mut others = self.entries[question.other_places()].iter();
            others.find(|it| self.answers(it, question)).map(|entry| &entry[4..])
        })
    }

    /// Where all its places are taken, it replaces the entry at the first.
    pub fn put(&mut self, question: Question, answer: &[u64]) {
        let is_free = |it: &[u64; N]| it[3] >> 32 != self.stamp >> 32 || self.answers(it, question);
        let first = question.first_place;
        let mut places = [first].into_iter().chain(question.other_places());
        let place = places.find(|&place| is_free(&self.entries[place])).unwrap_or(first);
        let entry = &mut self.entries[place];
        entry[..4].copy_from_slice(&question.words);
        entry[3] |= self.stamp;
        entry[4..].copy_from_slice(answer);
    }
}
