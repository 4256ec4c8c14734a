use detent_rules::generate::Rng;
use detent_rules::{ModuleId, shadow};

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
