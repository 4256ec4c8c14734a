//! Insertions, removals, and the snapshots taken between them.

use std::sync::{Arc, mpsc};

use detent_rules::classifier::{Classifier, Entry, MISS, Snapshot};
use detent_rules::{Field, FieldMatch, Key, Match};

use crate::oracle::{Expected, check, snapshots};
use crate::workload::{Shape, Workload};

/// A classifier, and the list that it should equal.
struct Churn {
    workload: Workload,
    classifier: Classifier,
    present: Vec<Entry>,
    removed: Vec<Entry>,
}

impl Churn {
    fn new(shape: Shape, seed: u64, size: usize) -> Churn {
        let mut workload = Workload::new(shape, seed);
        let present = workload.entries(size);
        Churn { workload, classifier: Classifier::build(present.clone()), present, removed: vec![] }
    }

    fn step(&mut self, insert_percent: u8) {
        let rng = &mut self.workload.rng;
        if self.present.is_empty() || rng.u8(..100) < insert_percent {
            let returning = if rng.u8(..4) == 0 { self.removed.pop() } else { None };
            let entry = returning.unwrap_or_else(|| self.workload.entry());
            self.classifier.insert(entry.clone());
            self.present.push(entry);
        } else {
            let entry = self.present.swap_remove(rng.usize(..self.present.len()));
            assert!(self.classifier.remove(entry.value));
            self.removed.push(entry);
        }
    }

    /// Answers for keys near present rules, the newest, and the latest removed.
    fn expected(&mut self) -> Expected {
        let mut keys = self.workload.keys(&self.present, 30);
        for entries in [&self.present, &self.removed] {
            keys.extend(self.workload.keys(&entries[entries.len().saturating_sub(15)..], 15));
        }
        Expected::new(&self.present, keys)
    }
}

#[test]
fn snapshots_equal_the_scan_when_taken_and_ever_after() {
    for shape in Shape::ALL {
        for (seed, size) in (0..).zip([0, 10, 600]) {
            let mut churn = Churn::new(shape, seed, size);
            let mut history = Vec::new();
            for insert_percent in [90, 50, 5] {
                for _ in 0..20 {
                    (0..churn.workload.rng.usize(1..60)).for_each(|_| churn.step(insert_percent));
                    let (expected, taken) = (churn.expected(), snapshots(&mut churn.classifier));
                    expected.check(&taken[0], &format!("{shape:?}, seed {seed}, fresh"));
                    history.push((expected, taken));
                }
            }
            drop(churn);
            for (expected, taken) in history {
                taken
                    .iter()
                    .for_each(|old| expected.check(old, &format!("{shape:?}, seed {seed}")));
            }
        }
    }
}

#[test]
fn readers_see_whole_snapshots_while_the_writer_goes_on() {
    type Work = Arc<(Expected, Vec<Snapshot>)>;
    let read = |queue: mpsc::Receiver<Work>| {
        let mut checked = 0;
        for work in queue {
            work.1.iter().for_each(|snapshot| work.0.check(snapshot, "concurrent"));
            checked += 1;
        }
        checked
    };
    for shape in [Shape::FiveTuple, Shape::Ranges] {
        let mut churn = Churn::new(shape, 7, 300);
        let (queues, readers): (Vec<_>, Vec<_>) = (0..2)
            .map(|_| mpsc::sync_channel(1))
            .map(|(queue, work)| (queue, std::thread::spawn(move || read(work))))
            .unzip();
        for _ in 0..150 {
            let work = Arc::new((churn.expected(), snapshots(&mut churn.classifier)));
            queues.iter().for_each(|queue| queue.send(Arc::clone(&work)).unwrap());
            (0..50).for_each(|_| churn.step(50));
        }
        drop(queues);
        readers.into_iter().for_each(|reader| assert_eq!(reader.join().unwrap(), 150));
    }
}

fn route(address: u32, len: u32, value: u32) -> Entry {
    let prefix = FieldMatch::prefix(Field::NwDst, address.into(), len);
    let rank = u64::from(32 - len) << 32 | u64::from(value);
    Entry { pattern: Match::any().with(Field::NwDst, prefix), rank, value }
}

fn to(address: u32) -> Key {
    Key::default().with(Field::NwDst, address.into())
}

#[test]
fn the_last_rule_of_a_mask_can_be_deleted_twice_and_added_again() {
    for others in [1, 200] {
        let mut entries = Vec::from_iter((0..others).map(|n| route(n << 16, 16, n)));
        let keys = || Vec::from_iter((0..others).map(|n| to(n << 16 | 0x105)));
        let only = route(0x100, 24, 1000);
        let mut classifier = Classifier::build(entries.iter().chain([&only]).cloned());
        assert_eq!(classifier.lookup(&to(0x105)), Some(1000));

        assert!(classifier.remove(1000));
        assert!(!classifier.remove(1000));
        check(&mut classifier, &entries, keys(), "deleted");

        classifier.insert(only.clone());
        entries.push(only);
        check(&mut classifier, &entries, keys(), "added again");
    }
}

#[test]
fn a_repeated_value_replaces_its_entry() {
    let mut classifier = Classifier::build([route(1, 32, 7), route(2, 32, 7)]);
    let answers = |classifier: &Classifier| [1, 2, 3].map(|n| classifier.lookup(&to(n)));
    assert_eq!(answers(&classifier), [None, Some(7), None]);
    classifier.insert(route(3, 32, 7));
    assert_eq!(answers(&classifier), [None, None, Some(7)]);
    assert_eq!(classifier.len(), 1);
}

#[test]
fn values_may_be_dense_or_far_apart() {
    // The first come while they are large for so few rules, and small ones then grow past them.
    let values =
        Vec::from_iter([MISS - 1, 1 << 20, 300, 41].into_iter().chain((0..400).step_by(2)));
    let (mut classifier, mut present) = (Classifier::new(), std::collections::BTreeMap::new());
    for (address, &value) in (0..).zip(&values) {
        classifier.insert(route(address, 32, value));
        present.insert(value, address);
        assert_eq!(classifier.len(), present.len());
    }
    for (value, address) in present {
        assert_eq!(classifier.lookup(&to(address)), Some(value));
        assert!(classifier.remove(value) && !classifier.remove(value));
        assert_eq!(classifier.lookup(&to(address)), None);
    }
    assert!(classifier.is_empty());
}

#[test]
fn memory_follows_the_rules_that_are_present() {
    let mut churn = Churn::new(Shape::Ranges, 3, 500);
    for _ in 0..40 {
        for _ in 0..200 {
            churn.step(100);
            churn.step(0);
        }
        assert!(churn.classifier.memory() < 500 * 8192, "{}", churn.classifier.memory());
    }
    let full = churn.classifier.memory();
    (0..500).for_each(|_| churn.step(0));
    assert!(churn.classifier.is_empty());
    assert!(churn.classifier.memory() < full / 10);
}

#[test]
fn a_cache_of_equal_ranks_finds_some_present_match() {
    const CAPACITY: usize = 300;
    let mut workload = Workload::new(Shape::Ranges, 5);
    let mut entries = workload.entries(4000);
    entries.retain(|entry| entry.pattern.fields().count() > 4);
    let mut classifier = Classifier::new();
    let (mut hits, mut misses) = (0, 0);
    for (at, entry) in entries.iter().enumerate() {
        classifier.insert(Entry { rank: 0, ..entry.clone() });
        if let Some(evicted) = at.checked_sub(CAPACITY) {
            assert!(classifier.remove(entries[evicted].value));
        }
        if at % 50 != 0 {
            continue;
        }
        let present = &entries[(at + 1).saturating_sub(CAPACITY)..=at];
        let keys = workload.keys(&entries[at.saturating_sub(2 * CAPACITY)..=at], 64);
        for snapshot in snapshots(&mut classifier) {
            let mut found = [0; 64];
            snapshot.lookup_batch(&Vec::from_iter(&keys), &mut found);
            for (key, found) in keys.iter().zip(found) {
                let mut matching = present.iter().filter(|entry| entry.pattern.matches(key));
                if found == MISS {
                    assert_eq!(matching.next(), None);
                    misses += 1;
                } else {
                    assert!(matching.any(|entry| entry.value == found));
                    hits += 1;
                }
            }
        }
    }
    assert!(hits > 100 && misses > 100, "{hits} hits and {misses} misses");
}
