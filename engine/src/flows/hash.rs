//! A hash that senders cannot make collide.
//!
//! The key's words go through UMAC's NH under a random secret, where two keys of one length collide with a
//! probability of 2^-64, whichever they are. A multiplication under two more secret words then spreads the result.

use std::hash::{BuildHasher, RandomState};

/// The most words in a key.
pub(super) const MAX_WORDS: usize = 8;

#[derive(Clone, Copy)]
pub(super) struct Secret {
    words: [u64; MAX_WORDS],
    spread: [u64; 2],
}

impl Secret {
    pub fn random() -> Self {
        let source = RandomState::new();
        Self {
            words: std::array::from_fn(|nth| source.hash_one(nth)),
            spread: std::array::from_fn(|nth| source.hash_one(MAX_WORDS + nth)),
        }
    }

    #[inline(always)]
    pub fn hash<const W: usize>(&self, key: &[u64; W]) -> u64 {
        const { assert!(W > 0 && W <= MAX_WORDS) };
        let word = |nth: usize| {
            u128::from(key.get(nth).copied().unwrap_or(0).wrapping_add(self.words[nth]))
        };
        let mut sum = 0u128;
        for pair in 0..W.div_ceil(2) {
            sum = sum.wrapping_add(word(2 * pair) * word(2 * pair + 1));
        }
        let spread = u128::from(sum as u64 ^ self.spread[0])
            * u128::from((sum >> 64) as u64 ^ self.spread[1]);
        spread as u64 ^ (spread >> 64) as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_that_share_a_bucket_under_one_secret_are_spread_under_another() {
        let (known, secret) = (Secret::random(), Secret::random());
        let chosen = (0..).map(|n: u64| [n << 32, 80]).filter(|key| known.hash(key) % 256 == 0);
        let mut buckets = [0; 256];
        chosen.take(2560).for_each(|key| buckets[secret.hash(&key) as usize % 256] += 1);
        assert!(buckets.iter().all(|&count| count < 50), "{buckets:?}");
    }
}
