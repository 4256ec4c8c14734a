//! Which worker has which key.
//!
//! A word holds a fingerprint of a key's hash and the worker's number, in one of two cache lines. Only that
//! worker clears it. A worker *claims* a key by writing its word and then looking for a rival's: of two that
//! claim at once, at least one sees the other and withdraws. Two keys with one fingerprint and the same lines
//! merely end up on one worker.

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use super::Refusal;
use crate::MAX_WORKERS;

const WORKER: u32 = MAX_WORKERS as u32 - 1;
/// Of a line's 16 words. With two lines to choose from, none then fills.
const MOST_LOAD: usize = 11;

#[derive(Default)]
#[repr(align(64))]
struct Line([AtomicU32; 16]);

pub(super) struct Directory(Vec<Line>);

fn fingerprint(hash: u64) -> u32 {
    ((hash >> 32) as u32 & !WORKER).max(WORKER + 1)
}

impl Directory {
    fn lines_for(keys: usize) -> usize {
        keys.div_ceil(MOST_LOAD).next_power_of_two().max(16)
    }

    pub fn bytes_for(keys: usize) -> usize {
        Self::lines_for(keys) * size_of::<Line>()
    }

    pub fn new(keys: usize) -> Self {
        let mut lines = dpdk::vec_on_hugepages(Self::lines_for(keys));
        lines.resize_with(Self::lines_for(keys), Line::default);
        Self(lines)
    }

    pub fn can_hold(&self, keys: usize) -> bool {
        Self::lines_for(keys) <= self.0.len()
    }

    /// Either line and the fingerprint give the other line, so equal words in one line are interchangeable.
    fn lines(&self, hash: u64) -> [&Line; 2] {
        let other = (fingerprint(hash) / (WORKER + 1)) as usize | 1;
        [hash as usize, hash as usize ^ other].map(|at| &self.0[at & (self.0.len() - 1)])
    }

    fn words(&self, hash: u64) -> impl Iterator<Item = &AtomicU32> {
        self.lines(hash).into_iter().flat_map(|line| &line.0)
    }

    /// A worker other than `asker` that has the key.
    pub fn owner(&self, hash: u64, asker: usize) -> Option<usize> {
        let wanted = fingerprint(hash);
        let workers = self.words(hash).map(|word| (word.load(SeqCst) ^ wanted) as usize);
        workers.into_iter().find(|&worker| worker < MAX_WORKERS && worker != asker)
    }

    pub fn claim(&self, hash: u64, worker: usize) -> Result<(), Refusal> {
        let own = fingerprint(hash) | worker as u32;
        let mut lines = self.lines(hash);
        lines.sort_by_key(|line| line.0.iter().filter(|word| word.load(SeqCst) != 0).count());
        let take = |word: &&AtomicU32| {
            word.load(SeqCst) == 0 && word.compare_exchange(0, own, SeqCst, SeqCst).is_ok()
        };
        let word = lines.into_iter().flat_map(|line| &line.0).find(take).ok_or(Refusal::Full)?;
        let Some(rival) = self.owner(hash, worker) else { return Ok(()) };
        word.store(0, SeqCst);
        Err(Refusal::Elsewhere(rival))
    }

    pub fn release(&self, hash: u64, worker: usize) {
        let own = fingerprint(hash) | worker as u32;
        if let Some(word) = self.words(hash).find(|word| word.load(SeqCst) == own) {
            word.store(0, SeqCst);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_holds_as_many_keys_as_it_was_made_for() {
        let (keys, mut random) = (MOST_LOAD << 13, fastrand::Rng::with_seed(1));
        let directory = Directory::new(keys);
        let hashes = Vec::from_iter((0..keys).map(|_| random.u64(..)));
        assert!(hashes.iter().all(|&hash| directory.claim(hash, 5).is_ok()));
        assert!(hashes.iter().all(|&hash| directory.owner(hash, 0) == Some(5)));
        hashes.iter().for_each(|&hash| directory.release(hash, 5));
        assert!(hashes.iter().all(|&hash| directory.owner(hash, 0).is_none()));
    }

    #[test]
    fn no_two_threads_ever_have_one_key() {
        let (directory, holders) = (Directory::new(1), AtomicU32::new(0));
        std::thread::scope(|scope| {
            for worker in 0..3 {
                let (directory, holders) = (&directory, &holders);
                scope.spawn(move || {
                    for _ in (0..20_000).filter(|_| directory.claim(u64::MAX, worker).is_ok()) {
                        assert_eq!(holders.fetch_add(1, SeqCst), 0);
                        holders.fetch_sub(1, SeqCst);
                        directory.release(u64::MAX, worker);
                    }
                });
            }
        });
        assert_eq!(directory.claim(u64::MAX, 9), Ok(()));
    }
}
