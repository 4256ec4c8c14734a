//! What a worker has lately found out about addresses, so that most packets cost one comparison.

use std::net::IpAddr;
use std::time::Duration;

use engine::Time;

const BITS: u32 = 14;
/// An entry stands at its place, or at one of the next few.
const REACH: usize = 8;
/// So that a busy host is still heard several times a second.
const LIFETIME: Duration = Duration::from_millis(250);

/// An address, and 96 bits of its circumstances.
#[derive(Clone, Copy)]
pub struct Question([u64; 4]);

impl Question {
    #[inline(always)]
    pub fn new(address: IpAddr, wide: u64, narrow: u32) -> Self {
        let (high, low) = match address {
            IpAddr::V4(it) => (0, u32::from_ne_bytes(it.octets()).into()),
            IpAddr::V6(it) => {
                let bits = u128::from_ne_bytes(it.octets());
                (bits as u64, (bits >> 64) as u64)
            }
        };
        Self([high, low, wide, narrow.into()])
    }

    /// If `is_general`, the question about any address, which is none about a particular one.
    #[inline(always)]
    pub fn general_if(self, is_general: bool) -> Self {
        let ([high, low, wide, narrow], kept) = (self.0, u64::from(is_general).wrapping_sub(1));
        Self([high & kept, low & kept, wide | !kept << 63, narrow])
    }

    #[inline(always)]
    fn place(self) -> usize {
        let [high, low, wide, _] = self.0;
        let folded = high.rotate_left(17) ^ low ^ wide.rotate_left(37);
        ((folded ^ folded >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - BITS)) as usize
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
    fn answers(&self, entry: &[u64; N], Question([a, b, c, d]): Question) -> bool {
        entry[0] ^ a | entry[1] ^ b | entry[2] ^ c | entry[3] ^ (d | self.stamp) == 0
    }

    #[inline(always)]
    pub fn get(&self, question: Question) -> Option<&[u64]> {
        let entry = &self.entries[question.place()];
        if self.answers(entry, question) { Some(&entry[4..]) } else { self.get_displaced(question) }
    }

    #[cold]
    #[inline(always)]
    fn get_displaced(&self, question: Question) -> Option<&[u64]> {
        let mut others = self.entries[question.place()..][1..REACH].iter();
        others.find(|it| self.answers(it, question)).map(|entry| &entry[4..])
    }

    /// Where all its places are taken, it replaces the entry at the first.
    pub fn put(&mut self, question: Question, answer: &[u64]) {
        let first = question.place();
        let is_free = |it: &[u64; N]| it[3] >> 32 != self.stamp >> 32 || self.answers(it, question);
        let step = self.entries[first..first + REACH].iter().position(is_free);
        let entry = &mut self.entries[first + step.unwrap_or(0)];
        entry[..4].copy_from_slice(&question.0);
        entry[3] |= self.stamp;
        entry[4..].copy_from_slice(answer);
    }
}
