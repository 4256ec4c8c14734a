//! Rules as boxes that do not overlap.

use detent_rules::generate::Rng;
use detent_rules::{Match, Module, ModuleId, disjoint};

use crate::small_space;

fn pieces(module: &Module) -> Vec<(u32, Match)> {
    let mut pieces = Vec::new();
    assert!(disjoint::pieces(module, usize::MAX, |rule, piece| pieces.push((rule, piece))));
    pieces
}

#[test]
fn each_key_lies_in_one_piece_of_its_winner_and_in_no_other() {
    let (mut rng, keys) = (Rng::with_seed(1), small_space::keys());
    for _ in 0..100 {
        let module = small_space::module(&mut rng, ModuleId(0));
        let pieces = pieces(&module);
        for key in &keys {
            let holders = pieces.iter().filter(|(_, piece)| piece.matches(key));
            let rules = Vec::from_iter(holders.map(|(rule, _)| *rule as usize));
            assert_eq!(rules, Vec::from_iter(module.scan(key)));
        }
    }
}

#[test]
fn figure_4_takes_six_boxes_and_too_few_steps_are_owned_up_to() {
    let module = small_space::figure_4();
    assert_eq!(Vec::from_iter(pieces(&module).iter().map(|piece| piece.0)), [0, 1, 1, 2, 2, 3]);
    assert!(!disjoint::pieces(&module, 50, |_, _| {}));
}
