use detent_rules::cover::{Amendments, Covers, Shape};
use detent_rules::generate::{self, Flavour, Rng};
use detent_rules::list::Difference;
use detent_rules::{Action, Field, FieldMatch, Key, Match, Module, ModuleId, Priority, Rule, file};

use crate::small_space::{self, AXES, figure_4};

fn ports(source: u128, destination: u128) -> Key {
    Key::default().with(Field::TpSrc, source).with(Field::TpDst, destination)
}

#[test]
fn figure_4_caches_the_papers_rule() {
    let module = figure_4();
    let cover = |shape, key| {
        Covers::new(&module.rules, &Match::any(), shape).cover(&key, module.scan(&key))
    };
    let flow = |text| file::parse_match(text).ok();
    assert_eq!(cover(Shape::Prefixes, ports(7, 0)), flow("tp_src=6-7,tp_dst=0-3"));
    assert_eq!(cover(Shape::Ranges, ports(7, 0)), flow("tp_src=6-7,tp_dst=0-4"));
    assert_eq!(module.rules[module.scan(&ports(7, 5)).unwrap()].action, Action::Drop);
}

/// Every side of the shape that strictly holds `side`.
fn wider(side: FieldMatch, bound: FieldMatch, size: u128, shape: Shape) -> Vec<FieldMatch> {
    let holes = if side.low == side.high {
        0
    } else {
        side.mask & ((2 << (side.low ^ side.high).ilog2()) - 1)
    };
    let ranges = (0..=side.low).flat_map(|low| (side.high..size).map(move |high| (low, high)));
    let sides: Vec<_> = match shape {
        Shape::Prefixes => {
            (0..5).filter_map(|free| FieldMatch::new(0, size - 1, side.low, !0 << free)).collect()
        }
        Shape::Ranges => ranges
            .filter_map(|(low, high)| FieldMatch::new(low, high, side.low, holes | bound.mask))
            .chain((0..4).filter_map(|bit| {
                FieldMatch::new(side.low, side.high, side.low, side.mask & !(1 << bit))
            }))
            .collect(),
    };
    sides.into_iter().filter(|other| *other != side && side.is_subset(other)).collect()
}

#[test]
fn covers_are_safe_maximal_and_inside_their_range() {
    let keys = small_space::keys();
    for seed in 0..200 {
        let mut rng = Rng::with_seed(seed);
        let module = small_space::module(&mut rng, ModuleId(0));
        let range =
            if rng.bool() { small_space::whole() } else { small_space::pattern(&mut rng, false) };
        let winners = Vec::from_iter(keys.iter().map(|key| module.scan(key)));
        let is_safe = |area: &Match, winner| {
            range.contains(area)
                && keys
                    .iter()
                    .zip(&winners)
                    .all(|(key, &wins)| wins == winner || !area.matches(key))
        };
        // The same list, as it comes from amending another.
        let ranking = module.ranking();
        let list =
            Vec::from_iter(ranking.iter().map(|&at| module.rules[at as usize].pattern.clone()));
        let mut earlier = Vec::from_iter(list.iter().filter(|_| rng.u8(..4) > 0).cloned());
        for _ in 0..3 {
            earlier.insert(rng.usize(..=earlier.len()), small_space::pattern(&mut rng, true));
        }
        let difference = Difference::between(&earlier, &list);
        let added = Vec::from_iter(difference.added().map(|at| (at, list[at].clone())));
        let amendments = Amendments { difference: &difference, added: &added };
        let rank = |index| ranking.iter().position(|&it| it as usize == index).unwrap_or(index);
        let shapes = [Shape::Ranges, Shape::Prefixes];
        for (shape, is_amended) in shapes.into_iter().flat_map(|it| [(it, false), (it, true)]) {
            let plain = Covers::new(&module.rules, &range, shape);
            let amended = Covers::of_list(&Vec::from_iter(&earlier), &range, shape);
            let cover = |key, winner: Option<usize>| match is_amended {
                true => amended.cover_amended(key, winner.map(rank), amendments),
                false => plain.cover(key, winner),
            };
            for at in (0..12).map(|_| rng.usize(..keys.len())) {
                let (key, winner) = (&keys[at], winners[at]);
                for other in (0..=module.rules.len()).map(Some).chain([None]) {
                    let expected = other == winner && range.matches(key);
                    assert_eq!(cover(key, other).is_some(), expected, "seed {seed}");
                }
                assert_eq!(amended.winner_amended(key, amendments), winner.map(rank));
                let Some(cover) = cover(key, winner) else { continue };
                assert!(cover.matches(key) && is_safe(&cover, winner), "seed {seed}: {cover}");
                assert_eq!(
                    cover.fields().filter(|f| AXES.iter().all(|axis| axis.0 != *f)).count(),
                    0
                );
                let bound = winner.map_or(&range, |winner| &module.rules[winner].pattern);
                for (field, size) in AXES {
                    assert!(shape == Shape::Ranges || cover.get(field).prefix_len(field).is_some());
                    for side in wider(cover.get(field), bound.get(field), size, shape) {
                        let area = cover.clone().with(field, side);
                        assert!(!is_safe(&area, winner), "seed {seed}: {cover} could be {area}");
                    }
                }
            }
        }
    }
}

fn assert_safe(module: &Module, keys: impl Iterator<Item = Key>) {
    let covers = Covers::new(&module.rules, &Match::any(), Shape::Ranges);
    let ranking = module.ranking();
    for key in keys {
        let winner = module.scan(&key);
        let cover = covers.cover(&key, winner).unwrap();
        assert!(
            cover.matches(&key) && winner.is_none_or(|w| module.rules[w].pattern.contains(&cover))
        );
        let mut better = ranking.iter().take_while(|&&index| Some(index as usize) != winner);
        assert!(better.all(|&index| !module.rules[index as usize].pattern.intersects(&cover)));
    }
}

#[test]
fn covers_are_safe_over_all_fields_and_in_large_lists() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..60 {
        let module = generate::dense_policy(&mut rng, 1, 40).modules.remove(0);
        assert_safe(&module, (0..40).map(|_| generate::dense_key(&mut rng)));
    }
    let module = Module::new(ModuleId(0), "fw", generate::classbench(Flavour::Firewall, 2000, 1));
    let rules = module.rules.iter().step_by(10).map(|rule| &rule.pattern);
    let any = Match::any();
    assert_safe(&module, rules.chain([&any; 50]).map(|area| generate::key_in(area, &mut rng)));
}

#[test]
fn covers_give_up_an_address_before_a_clients_port_and_one_flag_before_the_rest() {
    let cover = |blocker, packet| {
        let rule = |text| Rule::new(file::parse_match(text).unwrap(), Priority(0), Action::Drop);
        let covers = Covers::new(&[rule(blocker), rule("any")], &Match::any(), Shape::Ranges);
        covers.cover(&file::parse_match(packet).unwrap().least_key(), Some(1)).unwrap().to_string()
    };
    assert_eq!(
        cover("tcp,nw_src=128.0.0.0/1,tp_src=53", "tcp,nw_src=10.0.0.1,tp_src=40000,tp_dst=80"),
        "nw_src=0.0.0.0/1"
    );
    assert_eq!(cover("tcp,tcp_flags=+syn", "tcp,tcp_flags=ack"), "tcp_flags=0x0/0x2");
}
