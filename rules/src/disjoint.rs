//! A module as boxes that do not overlap: what a switch would hold if it had no priorities.
//!
//! Each rule is cut around those that outrank it, the widest of them first, since that leaves the
//! fewest pieces to cut again. Pieces are not merged afterwards. Their number can grow with a power
//! of the number of rules, so the work is bounded.

use std::ops::ControlFlow;
use std::rc::Rc;

use crate::index::{Focus, Index};
use crate::{Match, Module};

/// The comparisons that making one piece is worth.
const PIECE_STEPS: usize = 20;

/// Visits each box in which a rule wins, with that rule's index, from the best rule down. Returns
/// whether that was all: it gives up after about `steps` comparisons of two boxes.
pub fn pieces(module: &Module, mut steps: usize, mut visit: impl FnMut(u32, Match)) -> bool {
    let ranking = module.ranking();
    let patterns = Vec::from_iter(ranking.iter().map(|&at| &module.rules[at as usize].pattern));
    let index = Index::new(&patterns);
    for (rank, (&pattern, &rule)) in patterns.iter().zip(&ranking).enumerate() {
        let mut window = index.point(&pattern.least_key(), rank as u32);
        for (field, side) in crate::Field::ALL.into_iter().zip(pattern.sides()) {
            index.set(&mut window, field, &side);
        }
        let mut better = Vec::new();
        index.search(&mut window, Focus::BEST, |other, _| {
            better.push(patterns[other as usize]);
            ControlFlow::<()>::Continue(())
        });
        let mut pending = vec![(pattern.clone(), Rc::new(better))];
        while let Some((piece, others)) = pending.pop() {
            let Some(left) = steps.checked_sub(others.len() + PIECE_STEPS) else { return false };
            steps = left;
            let blockers = others.iter().copied().filter(|other| other.intersects(&piece));
            let blockers = Rc::new(Vec::from_iter(blockers));
            let cuts = |other: &&&Match| {
                other.iter().filter(|(field, side)| !piece.get(*field).is_subset(side)).count()
            };
            match blockers.iter().min_by_key(cuts) {
                Some(widest) => {
                    pending
                        .extend(piece.minus(widest).into_iter().map(|it| (it, blockers.clone())));
                }
                None => visit(rule, piece),
            }
        }
    }
    true
}
