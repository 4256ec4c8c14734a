//! Rules that no packet can reach, because those that outrank them take all their packets.
//!
//! Try one corner of the rule. If no better rule takes it, the rule is reachable, as most are.
//! Otherwise subtract the rule that took it, and try each piece that is left. That is exact, also
//! when only a union of rules hides another. The question is NP-hard, so the work is bounded.

use std::cell::OnceCell;
use std::ops::ControlFlow;

use crate::index::{Focus, Index};
use crate::sieve::{BLOCK, Sieve};
use crate::{Match, Module};

/// The most comparisons that [`check`] spends on one rule.
pub const MAX_STEPS: usize = 200_000;
/// Beyond this many comparisons in a module, each further rule gets only a few.
const GENEROUS_STEPS: usize = 20_000_000;
/// Enough to decide all but contrived rules.
pub(crate) const FEW_STEPS: usize = 500;
/// After so many rules that do not match, a search of the index is given up for the sieve.
const MAX_MISSES: usize = 16;
/// The rules that the sieve tries in one step.
const SIEVED_PER_STEP: usize = 4 * BLOCK;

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
    sieve: OnceCell<Sieve>,
}

impl<'a> Ranked<'a> {
    pub fn new(patterns: Vec<&'a Match>) -> Self {
        Ranked { index: Index::new(&patterns), sieve: OnceCell::new(), patterns }
    }

    /// Whether some key of `area` escapes the first `rank` patterns. It counts `steps` down.
    pub fn reach(&self, area: Match, rank: usize, steps: &mut usize) -> Reach {
        let (mut pieces, mut by) = (vec![area], Vec::new());
        while let Some(piece) = pieces.pop() {
            let taker = match self.taker(&piece, rank, steps) {
                ControlFlow::Continue(taker) => taker,
                ControlFlow::Break(reach) => return reach,
            };
            by.push(taker);
            pieces.extend(piece.minus(self.patterns[taker as usize]));
            if *steps == 0 && !pieces.is_empty() {
                return Reach::Undecided;
            }
        }
        Reach::Hidden(by)
    }

    /// Of the first `rank` patterns that take a corner of `piece`, the one that leaves the fewest
    /// sides sticking out.
    fn taker(&self, piece: &Match, rank: usize, steps: &mut usize) -> ControlFlow<Reach, u32> {
        let key = piece.least_key();
        let mut best: Option<(usize, u32)> = None;
        let mut compare = |other: u32, steps: &mut usize, misses: &mut usize| {
            let pattern = self.patterns[other as usize];
            *steps = steps.saturating_sub(1);
            if pattern.matches(&key) {
                let cuts = pattern.iter().filter(|(f, side)| !piece.get(*f).is_subset(side));
                best = best.into_iter().chain([(cuts.count(), other)]).min();
            } else {
                *misses += 1;
            }
            match *steps == 0 || best.is_some_and(|(cuts, _)| cuts == 0) {
                true => ControlFlow::Break(()),
                false => ControlFlow::Continue(()),
            }
        };
        let (mut window, mut misses) = (self.index.point(&key, rank as u32), 0);
        let is_given_up = self.index.search(&mut window, Focus::BEST, |other, _| {
            compare(other, steps, &mut misses).map_break(|()| false)?;
            if misses == MAX_MISSES { ControlFlow::Break(true) } else { ControlFlow::Continue(()) }
        });
        if is_given_up == Some(true) {
            *steps = steps.saturating_sub(rank / SIEVED_PER_STEP);
            if *steps > 0 {
                let sieve = self.sieve.get_or_init(|| Sieve::new(&self.patterns));
                let _ = sieve.search(&key, rank, |other| compare(other, steps, &mut misses));
            }
        }
        match best {
            Some((_, taker)) => ControlFlow::Continue(taker),
            None if *steps == 0 => ControlFlow::Break(Reach::Undecided),
            None => ControlFlow::Break(Reach::Reachable),
        }
    }
}
