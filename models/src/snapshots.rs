//! A snapshot's answers never change, and it reads nothing half written, while the writer updates
//! the same trees in place.

use rules::{Field, FieldMatch, Key, Match};

use crate::classifier::{Classifier, Entry, MISS};
use crate::exploration::{explore, spawn};

fn ports(low: u32, high: u32, rank: u64, value: u32) -> Entry {
    let pattern = Match::any().with(Field::TpDst, FieldMatch::range(low.into(), high.into()));
    Entry { pattern, rank, value }
}

/// A rule for each port below `count`, whose value is the port. The last is inserted, since only a
/// tree that has taken an insertion has room for more in place.
fn classifier(count: u32) -> Classifier {
    let rule = |port| ports(port, port, 10, port);
    let mut classifier = Classifier::build((0..count - 1).map(rule));
    classifier.insert(rule(count - 1));
    classifier
}

/// Another thread looks up `probes` in a snapshot during `change`, which leads to `after`.
fn race<const N: usize>(
    mut classifier: Classifier,
    probes: [u32; N],
    change: fn(&mut Classifier),
    after: [u32; N],
) {
    let keys = probes.map(|port| Key::default().with(Field::TpDst, port.into()));
    let snapshot = classifier.snapshot();
    let reader = spawn(move || {
        let mut values = [0; N];
        snapshot.lookup_batch(&keys.each_ref(), &mut values);
        values
    });
    change(&mut classifier);
    assert_eq!(reader.join().unwrap(), probes);
    assert_eq!(keys.map(|key| classifier.lookup(&key).unwrap_or(MISS)), after);
}

#[test]
fn an_insertion_into_a_lone_leaf_is_unseen() {
    explore(|| race(classifier(5), [1, 2], |it| it.insert(ports(1, 1, 0, 99)), [99, 2]));
}

#[test]
fn an_insertion_below_a_node_is_unseen_by_a_batch() {
    let change = |it: &mut Classifier| it.insert(ports(1, 2, 0, 99));
    explore(move || race(classifier(40), [1, 2, 3, 30], change, [99, 99, 3, 30]));
}

#[test]
fn a_removal_and_a_replacement_are_unseen() {
    let change = |it: &mut Classifier| {
        assert!(it.remove(1));
        it.insert(ports(3, 3, 0, 2));
    };
    explore(move || race(classifier(12), [1, 2, 3], change, [MISS, MISS, 2]));
}

#[test]
fn a_snapshot_outlasts_the_growth_and_rebuilding_of_its_tree() {
    let change = |it: &mut Classifier| (0..8).for_each(|n| it.insert(ports(n, n, 0, 90 + n)));
    explore(move || race(classifier(5), [1, 4], change, [91, 94]));
}
