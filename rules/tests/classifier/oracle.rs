//! The linear scan, and comparisons with it.

use detent_rules::Key;
use detent_rules::classifier::{Classifier, Entry, Kernel, MISS, Snapshot};

/// Keys, and what the linear scan finds for each.
pub struct Expected {
    keys: Vec<Key>,
    values: Vec<u32>,
    len: usize,
}

impl Expected {
    pub fn new(entries: &[Entry], keys: Vec<Key>) -> Expected {
        let mut ranked = Vec::from_iter(entries);
        ranked.sort_by_key(|entry| entry.rank);
        let scan = |key| ranked.iter().find(|e| e.pattern.matches(key)).map_or(MISS, |e| e.value);
        Expected { values: keys.iter().map(scan).collect(), keys, len: entries.len() }
    }

    /// Checks single lookups, and batches of sizes on both sides of every threshold.
    #[track_caller]
    pub fn check(&self, snapshot: &Snapshot, context: &str) {
        assert_eq!(snapshot.len(), self.len, "{context}");
        let keys = Vec::from_iter(&self.keys);
        for size in [2, 3, 9, 16, 17, 47, 64, 65, 1000] {
            let mut out = vec![0; keys.len()];
            for (keys, out) in keys.chunks(size).zip(out.chunks_mut(size)) {
                snapshot.lookup_batch(keys, out);
            }
            for ((key, found), expected) in keys.iter().zip(out).zip(&self.values) {
                assert_eq!(found, *expected, "{context}: {key:?}, batch of {size}, {snapshot:?}");
            }
        }
        for (key, &expected) in keys.iter().zip(&self.values) {
            let expected = (expected != MISS).then_some(expected);
            assert_eq!(snapshot.lookup(key), expected, "{context}: {key:?}, {snapshot:?}");
        }
    }
}

/// A snapshot for each kernel that the processor has.
pub fn snapshots(classifier: &mut Classifier) -> Vec<Snapshot> {
    let with = |kernel| {
        classifier.set_kernel(kernel).unwrap();
        assert_eq!(classifier.snapshot().kernel(), kernel);
        classifier.snapshot()
    };
    Kernel::available().into_iter().map(with).collect()
}

#[track_caller]
pub fn check(classifier: &mut Classifier, entries: &[Entry], keys: Vec<Key>, context: &str) {
    let expected = Expected::new(entries, keys);
    for snapshot in snapshots(classifier) {
        expected.check(&snapshot, context);
    }
}
