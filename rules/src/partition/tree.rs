//! Applies cuts to the rules of all modules together.

use super::sketch::{self, Cut};
use super::{Part, Partition};
use crate::{Field, FieldMatch, Match, Policy, RuleId};

/// How many of a piece's rules choose its cut. The rest only follow it, so the cost is linear.
const SAMPLE: usize = 16_384;

/// Where to halve a piece whose rules give no reason to prefer a cut: addresses first, since
/// they spread traffic.
const HALVING_ORDER: [Field; 4] = [Field::NwDst, Field::NwSrc, Field::Ipv6Dst, Field::Ipv6Src];

/// A region, and the numbers of the rules that meet it, ascending.
#[derive(Clone)]
pub struct Piece {
    pub region: Match,
    pub rules: Vec<u32>,
}

/// A policy whose rules are numbered through all its modules.
pub struct Rules<'a> {
    policy: &'a Policy,
    patterns: Vec<&'a Match>,
}

impl<'a> Rules<'a> {
    pub fn new(policy: &'a Policy) -> Self {
        let rules = policy.modules.iter().flat_map(|module| &module.rules);
        Rules { policy, patterns: rules.map(|rule| &rule.pattern).collect() }
    }

    pub fn within(&self, region: Match) -> Piece {
        let numbers = 0..self.patterns.len() as u32;
        let rules = numbers.filter(|&at| self.patterns[at as usize].intersects(&region)).collect();
        Piece { region, rules }
    }

    /// Cuts a piece into `count`, or fewer if it has too few keys.
    pub fn divide(&self, piece: Piece, count: usize) -> Vec<Piece> {
        let (mut pending, mut done) = (vec![(piece, count)], Vec::new());
        while let Some((piece, count)) = pending.pop() {
            let cut = || self.choose(&piece, count).or_else(|| halving(&piece.region, count));
            match (count > 1).then(cut).flatten() {
                Some(cut) => {
                    let [below, above] = self.apply(&piece, cut);
                    pending.extend([(above, count - cut.parts_below), (below, cut.parts_below)]);
                }
                None => done.push(piece),
            }
        }
        done
    }

    /// The first cut on the way to `count` parts, if some cut makes both sides smaller.
    pub fn choose(&self, piece: &Piece, count: usize) -> Option<Cut> {
        let pattern = |&number: &u32| self.patterns[number as usize];
        let whole = || {
            sketch::choose(&Vec::from_iter(piece.rules.iter().map(pattern)), &piece.region, count)
        };
        if piece.rules.len() <= SAMPLE {
            return whole();
        }
        // One from each run, at random: a fixed stride could fall in step with generated rules.
        let mut rng = fastrand::Rng::with_seed(piece.rules.len() as u64);
        let runs = piece.rules.chunks(piece.rules.len().div_ceil(SAMPLE));
        let sample = Vec::from_iter(runs.map(|run| pattern(&run[rng.usize(..run.len())])));
        sketch::choose(&sample, &piece.region, count).or_else(whole)
    }

    pub fn apply(&self, piece: &Piece, cut: Cut) -> [Piece; 2] {
        let side = piece.region.get(cut.field);
        let halves = [(side.low, cut.at - 1), (cut.at, side.high)].map(|(low, high)| {
            FieldMatch::new(low, high, side.value, side.mask).expect("a cut lies between the ends")
        });
        let mut pieces = halves.map(|half| Piece {
            region: piece.region.clone().with(cut.field, half),
            rules: Vec::new(),
        });
        for &number in &piece.rules {
            let side = self.patterns[number as usize].get(cut.field);
            for (half, piece) in halves.iter().zip(&mut pieces) {
                if side.intersects(half) {
                    piece.rules.push(number);
                }
            }
        }
        pieces
    }

    pub fn part(&self, piece: Piece) -> Part {
        let mut met = Vec::with_capacity(piece.rules.len());
        let (mut numbers, mut first) = (piece.rules.iter().peekable(), 0);
        for module in &self.policy.modules {
            let end = first + module.rules.len() as u32;
            while let Some(number) = numbers.next_if(|&&number| number < end) {
                met.push(RuleId { module: module.id, index: number - first });
            }
            first = end;
        }
        Part::pruned(self.policy, piece.region, &met)
    }

    pub fn finish(&self, pieces: Vec<Piece>) -> Partition {
        Partition { parts: pieces.into_iter().map(|piece| self.part(piece)).collect() }
    }
}

fn halving(region: &Match, count: usize) -> Option<Cut> {
    HALVING_ORDER.into_iter().chain(Field::ALL).find_map(|field| {
        let FieldMatch { low, high, .. } = region.get(field);
        (low < high).then(|| Cut { field, at: low + (high - low) / 2 + 1, parts_below: count / 2 })
    })
}
