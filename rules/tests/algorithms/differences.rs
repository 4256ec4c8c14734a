use detent_rules::diff::{Outcome, TooLarge, diff};
use detent_rules::generate::{self, Flavour, Rng};
use detent_rules::{Action, Match, Module, ModuleId, Policy, Priority, Rule, file};

use crate::small_space;

#[test]
fn the_boxes_hold_exactly_the_packets_that_change() {
    let keys = small_space::keys();
    for seed in 0..200 {
        let mut rng = Rng::with_seed(seed);
        let policy = |rng: &mut Rng| {
            let ids = (rng.u8(..2)..rng.u8(1..4)).map(ModuleId);
            Policy::new(ids.map(|id| small_space::module(rng, id)).collect())
        };
        let old = policy(&mut rng);
        let mut new = if seed % 4 == 0 { policy(&mut rng) } else { old.clone() };
        for module in &mut new.modules {
            module.rules.retain(|_| rng.u8(..10) > 0);
            module.rules.push(small_space::rule(&mut rng, module.id));
        }
        let changes = diff(&old, &new, &Match::any(), 10_000).unwrap();
        for key in &keys {
            let [before, after] = [&old, &new].map(|p| Outcome::from(p.scan(key, |_| ())));
            let found = changes.iter().filter(|change| change.packets.matches(key));
            let expected = (before != after).then_some((&before, &after));
            assert!(found.map(|c| (&c.before, &c.after)).eq(expected), "seed {seed}: {key}");
        }
    }
}

#[test]
fn one_new_rule_in_a_long_list_is_one_box() {
    let mut rules = generate::classbench(Flavour::Firewall, 3000, 1);
    rules.iter_mut().skip(1).step_by(4).for_each(|rule| rule.action = Action::Drop);
    let old = Policy::new(vec![Module::new(ModuleId(0), "fw", rules)]);
    let mut new = old.clone();
    let packets = file::parse_match("tcp,nw_src=240.0.0.0/8,nw_dst=241.0.0.0/8,tp_dst=22").unwrap();
    new.modules[0].rules.push(Rule::new(packets.clone(), Priority(1500), Action::Drop));
    let changes = diff(&old, &new, &Match::any(), 10).unwrap();
    assert_eq!(Vec::from_iter(changes.into_iter().map(|change| change.packets)), [packets]);
    let too_large = diff(&old, &Policy::default(), &Match::any(), 10);
    assert!(matches!(too_large, Err(TooLarge::Boxes { limit: 10, example: Some(_) })));
}
