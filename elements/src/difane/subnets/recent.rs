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

/// In a question's last word. Below them stand an IPv4 address and the details, and above them the stamp.
const GENERAL: u64 = 1 << 46;
const IPV6: u64 = 1 << 47;
const STAMP: u32 = 48;

/// An address, a word of its circumstances, and 14 bits of details.
#[derive(Clone, Copy)]
pub struct Question {
    /// The first two are an IPv6 address, and otherwise do not count.
    words: [u64; 4],
    is_ipv6: bool,
    /// Tells apart the first places of questions about one address.
    spread: u64,
}

impl Question {
    /// For an address that is usually asked about in just one set of circumstances.
    #[inline(always)]
    pub fn new(address: IpAddr, circumstances: u64, details: u16) -> Self {
        let details = u64::from(details) << 32;
        let words = match address {
            IpAddr::V4(it) => [0, 0, circumstances, details | u64::from(it.to_bits())],
            IpAddr::V6(it) => {
                [(it.to_bits() >> 64) as u64, it.to_bits() as u64, circumstances, details | IPV6]
            }
        };
        Self { words, is_ipv6: address.is_ipv6(), spread: 0 }
    }

    /// For one that is asked about in many.
    #[inline(always)]
    pub fn one_of_many(address: IpAddr, circumstances: u64, details: u16) -> Self {
        Self { spread: circumstances, ..Self::new(address, circumstances, details) }
    }

    /// If `is_general`, the question about any address, with no details. Traffic mixes the two unpredictably.
    #[inline(always)]
    pub fn general_if(self, is_general: bool) -> Self {
        let general = [0, 0, self.words[2], if self.is_ipv6 { GENERAL | IPV6 } else { GENERAL }];
        let word = |nth: usize| select_unpredictable(is_general, general[nth], self.words[nth]);
        Self { words: [word(0), word(1), word(2), word(3)], ..self }
    }

    /// Neighbouring addresses have neighbouring places, so a subnet's hosts take up few cache lines, and never collide.
    #[inline(always)]
    fn first_place(self) -> usize {
        let [high, low, _, last] = self.words;
        let end = if self.is_ipv6 { !low as u32 } else { last as u32 };
        let offset = (high ^ low >> 32 ^ self.spread).wrapping_mul(GOLDEN) >> (64 - BITS);
        let block = (end >> BITS).wrapping_mul((GOLDEN >> (64 - BITS)) as u32);
        end.wrapping_add(block).wrapping_add(offset as u32) as usize % (1 << BITS)
    }

    fn other_places(self) -> Range<usize> {
        let [high, low, circumstances, last] = self.words;
        let folded = high.rotate_left(17) ^ low ^ circumstances.rotate_left(37) ^ last;
        let start = ((folded ^ folded >> 32).wrapping_mul(GOLDEN) >> (64 - BITS)) as usize;
        start..start + REACH
    }
}

/// Questions, each with an answer of `N - 4` words. Its memory is touched only as it is used.
pub struct Recent<const N: usize> {
    entries: Box<[[u64; N]; (1 << BITS) + REACH]>,
    /// Only the entries that bear it count.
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
            self.stamp = self.stamp.checked_add(1 << STAMP).unwrap_or_else(|| {
                self.entries.fill([0; N]);
                1 << STAMP
            });
        }
    }

    #[inline(always)]
    fn answers(&self, entry: &[u64; N], question: Question) -> bool {
        let [a, b, c, d] = question.words;
        entry[3] == d | self.stamp && entry[2] == c && (!question.is_ipv6 || entry[..2] == [a, b])
    }

    /// The answer, if it is at its first place, as most are.
    #[inline(always)]
    pub fn get_if_first(&self, question: Question) -> Option<&[u64]> {
        let entry = &self.entries[question.first_place()];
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
        let is_free =
            |it: &[u64; N]| it[3] >> STAMP != self.stamp >> STAMP || self.answers(it, question);
        let first = question.first_place();
        let mut places = [first].into_iter().chain(question.other_places());
        let place = places.find(|&place| is_free(&self.entries[place])).unwrap_or(first);
        let entry = &mut self.entries[place];
        entry[..4].copy_from_slice(&question.words);
        entry[3] |= self.stamp;
        entry[4..].copy_from_slice(answer);
    }
}
