//! A few bits about each rule that has lately left a cache, in four bytes a rule.
//!
//! A rule's name picks a bucket, which is one cache line and forgets its oldest record first. A
//! record holds a fingerprint and not the name, so about one stranger in 30 million is mistaken
//! for another rule. That can change which rule is evicted, and nothing else.

/// How many departed rules are remembered for each that is present, at most.
const PER_RULE: usize = 8;
const BUCKET: usize = 16;
/// The low bits of a record, which are the caller's.
const NOTE: u32 = 0b111;

/// Records, the newest first. Zero is none.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
struct Bucket([u32; BUCKET]);

#[derive(Clone, Debug, Default)]
pub(super) struct Departed {
    buckets: Vec<Bucket>,
}

impl Departed {
    /// Records a `note` of three bits. It starts afresh, with more room, if the number of rules
    /// that are `present` has grown by a quarter.
    pub fn remember(&mut self, name: u64, note: u8, present: usize) {
        let wanted = (present * PER_RULE).div_ceil(BUCKET);
        if 4 * wanted > 5 * self.buckets.len() {
            self.buckets = vec![Bucket::default(); wanted];
        }
        if let Some((records, fingerprint)) = self.find(name) {
            records.copy_within(..BUCKET - 1, 1);
            records[0] = fingerprint | u32::from(note) & NOTE;
        }
    }

    /// Removes and returns the note about a rule.
    pub fn take(&mut self, name: u64) -> Option<u8> {
        let (records, fingerprint) = self.find(name)?;
        let at = records.iter().position(|record| record & !NOTE == fingerprint)?;
        let note = records[at] & NOTE;
        records.copy_within(at + 1.., at);
        records[BUCKET - 1] = 0;
        Some(note as u8)
    }

    fn find(&mut self, name: u64) -> Option<(&mut [u32; BUCKET], u32)> {
        // Names come from a hash that is quick and not thorough.
        let product = u128::from(name) * 0x9e37_79b9_7f4a_7c15;
        let mixed = product as u64 ^ (product >> 64) as u64;
        let index = ((mixed >> 32) * self.buckets.len() as u64) >> 32;
        let fingerprint = (mixed as u32 & !NOTE).max(NOTE + 1);
        Some((&mut self.buckets.get_mut(index as usize)?.0, fingerprint))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn recent_rules_are_remembered_once_and_old_ones_not_at_all() {
        let mut departed = Departed::default();
        assert_eq!(departed.take(0), None);
        (0..30_000).for_each(|name| departed.remember(name, name as u8 & 7, 1000));
        assert!((0..5000).chain(30_000..40_000).all(|name| departed.take(name).is_none()));
        for name in 28_000..30_000 {
            assert_eq!([departed.take(name), departed.take(name)], [Some(name as u8 & 7), None]);
        }
    }
}
