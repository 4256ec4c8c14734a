//! Rules that no packet can reach, because those that outrank them take all their packets.
//!
//! Try one corner of the rule. If no better rule takes it, the rule is reachable, as most are.
//! Otherwise subtract the rule that took it, and try each piece that is left. That is exact, also
//! when only a union of rules hides another. The question is NP-hard, so the work is bounded.

use std::ops::ControlFlow;

use crate::index::{Focus, Index};
use crate::{Match, Module};

/// The most comparisons that [`check`] spends on one rule.
pub const MAX_STEPS: usize = 200_000;
/// Beyond this many comparisons in a module, each further rule gets only a few.
const GENEROUS_STEPS: usize = 20_000_000;
/// Enough to decide all but contrived rules.
pub(crate) const FEW_STEPS: usize = 500;

/// A rule that never wins.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Shadowed {
    /// The rule's index in its module.
    pub rule: u32,
    /// The indices of outranking rules that together take all its packets, ascending.
    pub by: Vec<u32>,
}

/// What [`check`] found, by ascending index.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Report {
    /// The rules that never win.
    pub shadowed: Vec<Shadowed>,
    /// The rules that could not be decided within [`MAX_STEPS`].
    pub undecided: Vec<u32>,
}

/// Finds the rules of a module that never win.
pub fn check(module: &Module) -> Report {
    let ranking = module.ranking();
    let list = Ranked::new(ranking.iter().map(|&at| &module.rules[at as usize].pattern).collect());
    let mut report = Report::default();
    let mut spare = GENEROUS_STEPS;
    for (rank, &rule) in ranking.iter().enumerate() {
        let allowed = spare.clamp(FEW_STEPS, MAX_STEPS);
        let mut steps = allowed;
        match list.reach(list.patterns[rank].clone(), rank, &mut steps) {
            Reach::Reachable => {}
            Reach::Undecided => report.undecided.push(rule),
            Reach::Hidden(ranks) => {
                let mut by = Vec::from_iter(ranks.iter().map(|&rank| ranking[rank as usize]));
                by.sort_unstable();
                by.dedup();
                report.shadowed.push(Shadowed { rule, by });
            }
        }
        spare = spare.saturating_sub(allowed - steps);
    }
    report.shadowed.sort_by_key(|shadowed| shadowed.rule);
    report.undecided.sort_unstable();
    report
}

pub(crate) enum Reach {
    Reachable,
    /// The patterns of these ranks take all of the box.
    Hidden(Vec<u32>),
    Undecided,
}

/// Patterns, winners first.
pub(crate) struct Ranked<'a> {
    patterns: Vec<&'a Match>,
    index: Index,
}

impl<'a> Ranked<'a> {
    pub fn new(patterns: Vec<&'a Match>) -> Self {
        Ranked { index: Index::new(&patterns), patterns }
    }

    /// Whether some key of `area` escapes the first `rank` patterns. It counts `steps` down.
    pub fn reach(&self, area: Match, rank: usize, steps: &mut usize) -> Reach {
        let (mut pieces, mut by) = (vec![area], Vec::new());
        while let Some(piece) = pieces.pop() {
            let key = piece.least_key();
            // Of the rules that take the corner, the best leaves the fewest sides sticking out.
            let mut best: Option<(usize, u32)> = None;
            let mut window = self.index.point(&key, rank as u32);
            self.index.search(&mut window, Focus::BEST, |other, _| {
                let pattern = self.patterns[other as usize];
                *steps = steps.saturating_sub(1);
                if pattern.matches(&key) {
                    let cuts = pattern.iter().filter(|(f, side)| !piece.get(*f).is_subset(side));
                    best = best.into_iter().chain([(cuts.count(), other)]).min();
                }
                match best {
                    Some((cuts, _)) if cuts == 0 || *steps == 0 => ControlFlow::Break(()),
                    _ => ControlFlow::Continue(()),
                }
            });
            let Some((_, taker)) = best else { return Reach::Reachable };
            by.push(taker);
            pieces.extend(piece.minus(self.patterns[taker as usize]));
            if *steps == 0 && !pieces.is_empty() {
                return Reach::Undecided;
            }
        }
        Reach::Hidden(by)
    }
}
