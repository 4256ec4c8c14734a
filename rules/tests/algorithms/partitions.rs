use detent_rules::generate::{self, Flavour, Rng};
use detent_rules::partition::{self, Part, Partition, into_parts, to_capacity};
use detent_rules::{Action, Field, Key, Match, Module, ModuleId, Policy, Priority, Rule, file};

use crate::small_space::{self, figure_4};

fn assert_tiles(parts: &[Part], whole: &Match) {
    let mut rest = vec![whole.clone()];
    for (at, part) in parts.iter().enumerate() {
        assert!(
            whole.contains(&part.region) && part.region.iter().all(|(_, side)| side.is_range())
        );
        assert!(parts[..at].iter().all(|other| !other.region.intersects(&part.region)));
        rest = rest.iter().flat_map(|area| area.minus(&part.region)).collect();
    }
    assert_eq!(rest, []);
}

fn assert_same_winners(policy: &Policy, partition: &Partition, key: &Key) {
    let part = &partition.parts[partition.part_of(key).unwrap()];
    for module in &policy.modules {
        let own = part.clipped(policy).filter(|(id, _)| id.module == module.id);
        let clipped = Module::new(module.id, "", own.map(|(_, rule)| rule).collect());
        let winner = clipped.scan(key).map(|at| part.rules_of(module.id)[at].index as usize);
        assert_eq!(winner, module.scan(key));
    }
}

#[test]
fn figure_4_gives_cut_a() {
    let parts = into_parts(&Policy::new(vec![figure_4()]), 2).parts;
    let summary = parts.iter().map(|part| format!("{} {}", part.region, part.rules.len()));
    assert_eq!(Vec::from_iter(summary), ["tp_src=0-7 3", "tp_src=8-65535 1"]);
}

#[test]
fn parts_tile_the_space_and_keep_every_winner() {
    for seed in 0..80 {
        let mut rng = Rng::with_seed(seed);
        let policy = generate::dense_policy(&mut rng, 3, 20);
        let count = rng.usize(1..20);
        let partition = into_parts(&policy, count);
        assert_eq!(partition.parts.len(), count);
        assert_tiles(&partition.parts, &Match::any());
        (0..40)
            .for_each(|_| assert_same_winners(&policy, &partition, &generate::dense_key(&mut rng)));
        let part = &partition.parts[0];
        assert_eq!(&Part::new(&policy, part.region.clone()), part);
        assert_tiles(&partition::split(&policy, &part.region).unwrap(), &part.region);
    }
}

#[test]
fn any_number_of_parts_can_be_had_from_few_rules() {
    let point = Match::exact(&Key::default().with(Field::NwDst, 5));
    let rule = Rule::new(point.clone(), Priority(1), Action::Drop);
    for policy in [Policy::default(), Policy::new(vec![Module::new(ModuleId(0), "", vec![rule])])] {
        let partition = into_parts(&policy, 300);
        assert_eq!((partition.parts.len(), partition.total()), (300, policy.rule_count()));
        assert_tiles(&partition.parts, &Match::any());
        assert_eq!(partition::split(&policy, &point), None);
    }
}

#[test]
fn a_clipped_rule_stays_only_if_it_can_win() {
    let keys = small_space::keys();
    for seed in 0..100 {
        let mut rng = Rng::with_seed(seed);
        let policy = Policy::new(vec![small_space::module(&mut rng, ModuleId(0))]);
        let (module, region) = (&policy.modules[0], small_space::pattern(&mut rng, false));
        let inside = keys.iter().filter(|key| region.matches(key));
        let winners = Vec::from_iter(inside.filter_map(|key| module.scan(key)));
        let needed =
            |at: &usize| winners.contains(at) || region.contains(&module.rules[*at].pattern);
        let kept = Part::new(&policy, region.clone()).rules.into_iter().map(|id| id.index as usize);
        assert!(kept.eq((0..module.rules.len()).filter(needed)), "seed {seed}");
    }
}

#[test]
fn an_impossible_capacity_names_the_least_that_works() {
    for seed in 0..30 {
        let mut rng = Rng::with_seed(seed);
        let policy = Policy::new(vec![small_space::module(&mut rng, ModuleId(0)), figure_4_as(1)]);
        let least = to_capacity(&policy, 0).unwrap_err().least;
        assert_eq!(to_capacity(&policy, least - 1).unwrap_err().least, least);
        let partition = to_capacity(&policy, least).unwrap();
        assert!(partition.parts.iter().all(|part| part.met <= least));
        assert_tiles(&partition.parts, &Match::any());
    }
}

fn figure_4_as(id: u8) -> Module {
    Module { id: ModuleId(id), ..figure_4() }
}

#[test]
fn a_list_with_little_overlap_fills_its_parts() {
    let rules = generate::classbench(Flavour::Acl, 1000, 1);
    let policy = Policy::new(vec![Module::new(ModuleId(0), "acl", rules)]);
    assert_eq!(to_capacity(&policy, 1000).unwrap().parts.len(), 1);
    assert_eq!(to_capacity(&policy, 220).unwrap().parts.len(), 5);
}

#[test]
fn ternary_entries_multiply_over_the_fields() {
    let pattern = file::parse_match("tcp,nw_src=10.0.0.0/8,tp_src=1024-65535,tp_dst=1-65534");
    assert_eq!(pattern.unwrap().ternary_entries(), 6 * 30);
}
