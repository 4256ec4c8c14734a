//! Classifiers that are built once.

use detent_rules::classifier::{Classifier, Entry, Kernel, KernelError, MISS};
use detent_rules::generate::{self, Flavour};
use detent_rules::{Field, FieldMatch, Key, Match, Priority, Rule};

use crate::oracle::check;
use crate::workload::{Shape, Workload};

#[test]
fn every_kernel_equals_the_scan() {
    let sizes = [0, 1, 2, 3, 5, 8, 9, 16, 17, 25, 40, 100, 300, 1000, 3000];
    for shape in Shape::ALL {
        for (seed, size) in (0..).zip(sizes) {
            let mut workload = Workload::new(shape, seed);
            let entries = workload.entries(size);
            let keys = workload.keys(&entries, 400);
            let context = format!("{shape:?}, seed {seed}");
            check(&mut Classifier::build(entries.clone()), &entries, keys, &context);
        }
    }
}

#[test]
fn one_rule_of_any_form_matches_just_its_box() {
    for shape in Shape::ALL {
        for seed in 0..300 {
            let mut workload = Workload::new(shape, seed);
            let entries = workload.entries(1);
            let keys = (0..40).map(|_| workload.key_near(&entries[0].pattern)).collect();
            let context = format!("{:?}", entries[0]);
            check(&mut Classifier::build(entries.clone()), &entries, keys, &context);
        }
    }
}

#[test]
fn higher_priority_wins_and_then_the_earlier_position() {
    let entry = |priority, value| Entry {
        pattern: Match::any(),
        rank: Entry::rank(Priority(priority), value),
        value,
    };
    let last = Entry { pattern: Match::any(), rank: u64::MAX, value: 9 };
    let mut classifier =
        Classifier::build([last, entry(0, 0), entry(5, 1), entry(u32::MAX, 2), entry(5, 3)]);
    for winner in [2, 1, 3, 0, 9] {
        assert_eq!(classifier.lookup(&Key::default()), Some(winner));
        classifier.remove(winner);
    }
    assert_eq!(classifier.lookup(&Key::default()), None);
}

#[test]
fn a_batch_writes_one_answer_for_each_key() {
    let mut out = [5; 3];
    Classifier::new().lookup_batch(&[], &mut out);
    Classifier::new().lookup_batch(&[&Key::default(); 2], &mut out);
    assert_eq!(out, [MISS, MISS, 5]);
}

#[test]
fn rules_that_resist_cutting_take_bounded_memory() {
    const COUNT: u32 = 4000;
    let on = |field, side| Match::any().with(field, side);
    let mut rng = fastrand::Rng::with_seed(1);
    let fields = [Field::NwSrc, Field::NwDst, Field::TpSrc, Field::TpDst, Field::InPort];
    let mut sparse_mask = |_| {
        let mask = rng.u128(..) & rng.u128(..);
        on(Field::NwSrc, FieldMatch::masked(Field::NwSrc, rng.u128(..), mask))
    };
    let families: [(&str, &mut dyn FnMut(u128) -> Match); 5] = [
        ("identical", &mut |_| on(Field::TpDst, FieldMatch::exact(80))),
        ("nested", &mut |n| on(Field::NwDst, FieldMatch::range(5000 - n, 5000 + n * n))),
        ("sliding", &mut |n| on(Field::NwDst, FieldMatch::range(n << 8, (n + 200) << 8))),
        ("crossing", &mut |n| on(fields[n as usize % 5], FieldMatch::exact(n))),
        ("sparse masks", &mut sparse_mask),
    ];
    for (name, pattern) in families {
        let entry =
            |value: u32| Entry { pattern: pattern(value.into()), rank: value.into(), value };
        let entries = Vec::from_iter((0..COUNT).map(entry));
        let mut classifier = Classifier::build(entries.clone());
        let per_rule = classifier.memory() / entries.len();
        assert!(per_rule <= 1024, "{name}: {per_rule} bytes a rule");
        check(
            &mut classifier,
            &entries,
            Workload::new(Shape::Anything, 1).keys(&entries, 200),
            name,
        );
    }
}

#[test]
fn kernels_are_chosen_by_name() {
    for kernel in Kernel::ALL {
        assert_eq!(kernel.to_string().parse(), Ok(kernel));
        assert_eq!(Classifier::new().set_kernel(kernel).is_ok(), kernel.is_available());
    }
    assert_eq!("AVX-512".parse(), Ok(Kernel::Avx512));
    assert_eq!("neon".parse::<Kernel>(), Err(KernelError::Unknown("neon".into())));
    assert!(Kernel::available().contains(&Kernel::Portable));
    assert!(Kernel::detect().is_available());
}

/// Large trees are walked by other loops, and their rivals are found by other means.
#[test]
fn large_generated_lists_equal_the_scan() {
    for flavour in [Flavour::Acl, Flavour::Firewall] {
        let entries = entries_of(&generate::classbench(flavour, 40_000, 1));
        let keys = Workload::new(Shape::FiveTuple, 1).keys(&entries, 150);
        check(&mut Classifier::build(entries.clone()), &entries, keys, &format!("{flavour:?}"));
    }
}

/// A very large node picks its bits on a sample of its rules.
#[test]
fn a_list_that_is_planned_on_samples_equals_the_scan() {
    let entries = entries_of(&generate::classbench(Flavour::IpChain, 140_000, 1));
    let keys = Workload::new(Shape::FiveTuple, 1).keys(&entries, 100);
    check(&mut Classifier::build(entries.clone()), &entries, keys, "sampled");
}

/// In a shuffled list wide rules often beat narrow ones, across trees.
#[test]
fn generated_lists_in_any_order_equal_the_scan() {
    for (seed, flavour) in (0..).zip([Flavour::Acl, Flavour::Firewall, Flavour::IpChain]) {
        let mut workload = Workload::new(Shape::FiveTuple, seed);
        let mut rules = generate::classbench(flavour, 2000, seed);
        workload.rng.shuffle(&mut rules[..1999]);
        let entries = entries_of(&rules);
        let keys = workload.keys(&entries, 2000);
        check(&mut Classifier::build(entries.clone()), &entries, keys, &format!("{flavour:?}"));
    }
}

fn entries_of(rules: &[Rule]) -> Vec<Entry> {
    let entry = |(value, rule): (u32, &Rule)| Entry {
        pattern: rule.pattern.clone(),
        rank: value.into(),
        value,
    };
    (0..).zip(rules).map(entry).collect()
}
