use detent_rules::generate::Rng;
use detent_rules::{Action, Field, FieldMatch, Match, Module, ModuleId, Priority, Rule, shadow};

use crate::small_space;

#[test]
fn exactly_the_rules_that_never_win_are_shadowed() {
    let keys = small_space::keys();
    let mut unions = 0;
    for seed in 0..200 {
        let module = small_space::module(&mut Rng::with_seed(seed), ModuleId(0));
        let winners = Vec::from_iter(keys.iter().filter_map(|key| module.scan(key)));
        let losers = (0..module.rules.len()).filter(|index| !winners.contains(index));
        let report = shadow::check(&module);
        assert!(report.undecided.is_empty());
        assert!(report.shadowed.iter().map(|found| found.rule as usize).eq(losers), "seed {seed}");
        for found in &report.shadowed {
            let matches = |index: u32, key| module.rules[index as usize].pattern.matches(key);
            let mut inside = keys.iter().filter(|key| matches(found.rule, key));
            assert!(inside.all(|key| found.by.iter().any(|&other| matches(other, key))));
            unions += usize::from(found.by.len() > 1);
        }
    }
    assert!(unions > 50);
}

/// No index prunes such rules. Were they compared one by one, the steps would run out.
#[test]
fn rules_that_test_random_bits_are_decided_within_the_steps() {
    let mut rng = Rng::with_seed(1);
    let mut side = |field| {
        let mut bits = Vec::from_iter(0..32);
        rng.shuffle(&mut bits);
        let mask = bits[..8].iter().map(|bit| 1 << bit).sum();
        (field, FieldMatch::masked(field, rng.u128(..), mask))
    };
    let random = (0..10_000).map(|_| Match::from_iter([Field::NwSrc, Field::NwDst].map(&mut side)));
    let mut patterns = Vec::from_iter(random);
    for early in [3, 700, 9_999] {
        patterns.push(patterns[early].clone().with(Field::TpDst, FieldMatch::exact(80)));
    }
    let rules = patterns.into_iter().map(|it| Rule::new(it, Priority(1), Action::Next));
    let report = shadow::check(&Module::new(ModuleId(0), "", rules.collect()));
    assert_eq!(report.undecided, []);
    let found = Vec::from_iter(report.shadowed.iter().map(|it| (it.rule, it.by.clone())));
    assert_eq!(found, [(10_000, vec![3]), (10_001, vec![700]), (10_002, vec![9_999])]);
}
