//! Which packets of one stream have come.

use super::stamp::NUMBER_BITS;

/// How many words of numbers are remembered: a million packets.
const WORDS: u64 = 1 << 14;

/// What a packet's number says of it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Arrival {
    InOrder,
    /// After a packet with a higher number (RFC 4737).
    Reordered,
    Duplicate,
    /// Sent before the counts were reset.
    Stale,
}

#[derive(Clone)]
pub struct Window {
    pub stream: u32,
    /// The first number that counts.
    pub start: u64,
    /// One more than the highest number seen.
    next: u64,
    /// How many the generator says that it sent.
    pub announced: u64,
    /// Distinct packets since `start`.
    pub received: u64,
    /// A bit for each of the latest numbers.
    seen: Box<[u64; WORDS as usize]>,
}

impl Window {
    pub fn new(stream: u32) -> Self {
        let seen = vec![0; WORDS as usize].try_into().expect("it has that many words");
        Self { stream, start: 0, next: 0, announced: 0, received: 0, seen }
    }

    /// How many packets are known to have been sent.
    pub fn end(&self) -> u64 {
        self.next.max(self.announced)
    }

    pub fn reset(&mut self) {
        (self.start, self.received) = (self.end(), 0);
    }

    /// Notes the packet whose number has these low bits.
    #[inline(always)]
    pub fn note(&mut self, low_bits: u64) -> Arrival {
        const SPARE: u32 = 64 - NUMBER_BITS;
        let ahead = (low_bits.wrapping_sub(self.next) << SPARE) as i64 >> SPARE;
        let number = self.next.checked_add_signed(ahead).unwrap_or(low_bits);
        if number < self.start {
            return Arrival::Stale;
        }
        let (word, bit, words_begun) = (number / 64, 1 << (number % 64), self.next.div_ceil(64));
        let is_in_order = number >= self.next;
        if is_in_order {
            for fresh in words_begun..(word + 1).min(words_begun + WORDS) {
                self.seen[(fresh % WORDS) as usize] = 0;
            }
            self.next = number + 1;
        } else if word + WORDS < words_begun {
            // Too old to be looked up, so it is taken to be new.
            self.received += 1;
            return Arrival::Reordered;
        }
        let seen = &mut self.seen[(word % WORDS) as usize];
        if *seen & bit != 0 {
            return Arrival::Duplicate;
        }
        *seen |= bit;
        self.received += 1;
        if is_in_order { Arrival::InOrder } else { Arrival::Reordered }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_agrees_with_a_set_across_jumps_and_the_wrap_of_the_numbers() {
        let (mut random, mut window) = (fastrand::Rng::with_seed(1), Window::new(0));
        let (mut seen, mut highest) = (BTreeSet::new(), (1u64 << NUMBER_BITS) - 50_000_000);
        for _ in 0..100_000 {
            let number = match random.u32(..1000) {
                0 => highest + random.u64(..3_000_000),
                1..=20 => highest - random.u64(..1_000_000),
                21..=300 => highest - random.u64(..100),
                _ => highest + random.u64(..4),
            };
            let is_highest = seen.last().is_none_or(|&last| number > last);
            let expected = match (seen.insert(number), is_highest) {
                (false, _) => Arrival::Duplicate,
                (true, true) => Arrival::InOrder,
                (true, false) => Arrival::Reordered,
            };
            assert_eq!(window.note(number % (1 << NUMBER_BITS)), expected);
            highest = highest.max(number);
        }
        assert!(highest > 1 << NUMBER_BITS);
        assert_eq!((window.received, window.end()), (seen.len() as u64, highest + 1));
    }
}
