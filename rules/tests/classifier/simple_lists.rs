//! Lists that are simple enough to be searched with a few tests and tables, and not in trees.

use detent_rules::classifier::{Classifier, Entry};
use detent_rules::{Field, FieldMatch, Match};

use crate::oracle::{Expected, check, snapshots};
use crate::workload::{Shape, Workload};

fn is_direct(classifier: &Classifier) -> bool {
    format!("{classifier:?}").contains("direct: true")
}

fn ranked(patterns: impl IntoIterator<Item = Match>) -> Vec<Entry> {
    let entry = |(value, pattern): (u32, Match)| Entry { pattern, rank: value.into(), value };
    (0..).zip(patterns).map(entry).collect()
}

/// Overlapping prefixes and ranges over the first bits of a field, each within `guard`.
fn routes(workload: &mut Workload, field: Field, guard: &Match) -> Vec<Match> {
    let bits = workload.rng.u32(1..=field.bits().min(9));
    let (rng, shift) = (&mut workload.rng, field.bits() - bits);
    let count = rng.usize(5..80);
    let route = |_| {
        let first = rng.u128(..1 << bits);
        let last = (first + rng.u128(..4)).min((1 << bits) - 1);
        let side = match rng.bool() || field.bits() > 32 {
            true => FieldMatch::prefix(field, first << shift, bits - rng.u32(..=bits.min(2))),
            false => FieldMatch::range(first << shift, last << shift | ((1 << shift) - 1)),
        };
        guard.clone().with(field, side)
    };
    (0..count).map(route).collect()
}

#[test]
fn a_few_rules_of_any_form_equal_the_scan() {
    let mut direct = 0;
    for shape in Shape::ALL {
        for seed in 0..60 {
            let mut workload = Workload::new(shape, seed);
            let entries = workload.entries(1 + seed as usize % 5);
            let mut classifier = Classifier::build(entries.clone());
            direct += usize::from(is_direct(&classifier));
            let keys = workload.keys(&entries, 150);
            check(&mut classifier, &entries, keys, &format!("{shape:?}, seed {seed}"));
        }
    }
    assert!(direct > 150, "{direct}");
}

#[test]
fn tables_over_any_field_equal_the_scan() {
    for field in Field::ALL {
        let mut direct = 0;
        for seed in 0..12 {
            let mut workload = Workload::new(Shape::FiveTuple, seed);
            let ip = |kind| Match::any().with(Field::DlType, FieldMatch::exact(kind));
            let mut patterns = routes(&mut workload, field, &ip(0x800));
            match seed % 4 {
                0 => {}
                1 => patterns.push(Match::any()),
                2 => patterns.insert(0, workload.entry().pattern),
                _ => patterns.extend(routes(&mut workload, field, &ip(0x86dd))),
            }
            let entries = ranked(patterns);
            let mut classifier = Classifier::build(entries.clone());
            direct += usize::from(is_direct(&classifier));
            let keys = workload.keys(&entries, 200);
            check(&mut classifier, &entries, keys, &format!("{field:?}, seed {seed}"));
        }
        assert!(direct >= 3, "{field:?}: {direct}");
    }
}

#[test]
fn a_change_reaches_later_snapshots_only() {
    let route = |first: u128| {
        Match::any().with(Field::NwDst, FieldMatch::prefix(Field::NwDst, first << 24, 8))
    };
    let entries = ranked((0..256).map(route));
    let keys = Workload::new(Shape::FiveTuple, 1).keys(&entries, 2000);
    for is_removal in [true, false] {
        let (mut classifier, mut changed) = (Classifier::build(entries.clone()), entries.clone());
        assert!(is_direct(&classifier));
        let before = snapshots(&mut classifier);
        if is_removal {
            assert!(classifier.remove(changed.remove(0).value));
        } else {
            changed[0].pattern = route(255);
            classifier.insert(changed[0].clone());
        }
        check(&mut classifier, &changed, keys.clone(), "after");
        let expected = Expected::new(&entries, keys.clone());
        before.iter().for_each(|snapshot| expected.check(snapshot, "before"));
    }
}
