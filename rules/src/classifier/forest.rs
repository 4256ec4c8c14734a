//! Builds the trees that hold a set of rules between them.

use super::block::{NO_RANK, Rivals};
use super::choose::Allowance;
use super::layout::lay_out;
use super::pattern::Rule;
use super::plan::Plan;
use super::rivals::{Contender, rivals};
use super::tree::Tree;

/// The cost, in steps, of there being a next tree at all.
const SPILL_TOLL: f32 = 0.3;

/// Why trees are built, which decides how much is spent on them.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Occasion {
    /// The rules are likely to stay as they are.
    Load,
    /// All rules are rebuilt, amid updates.
    Rebuild,
    /// Recent rules are rebuilt, to be searched after older trees.
    Merge,
}

impl Occasion {
    /// The most trees. The last takes whatever is left. Each needs a bit of [`Rivals`].
    fn max_trees(self) -> usize {
        match self {
            Occasion::Load => u8::BITS as usize,
            Occasion::Rebuild => 5,
            Occasion::Merge => 2,
        }
    }

    /// Whether a tree keeps enough of its rules. If not, it is planned again to keep them all.
    fn accepts(self, plan: &Plan) -> bool {
        let kept = plan.spilled.iter().filter(|spilled| !**spilled).count();
        kept > if self == Occasion::Load { 0 } else { plan.spilled.len() / 6 }
    }

    /// What a tree of `len` rules may do, out of `total`. Copies are cheap while everything fits
    /// in the cache, and a small tree among large ones may make more of them.
    fn allowance(self, len: usize, total: usize) -> Allowance {
        let (len, total) = (len as f32, total as f32);
        let (effort, growth, copy_cost) = match self {
            Occasion::Load => {
                let growth = (2.0 * total.max(10_000.0) / len).clamp(8.0, 32.0);
                (1500.0, growth, (total / 33_000.0).clamp(0.02, 0.3))
            }
            Occasion::Rebuild => (200.0, 4.0, 0.15),
            Occasion::Merge => (30.0, 2.0, 0.2),
        };
        Allowance { depth: 0, effort, growth, copy_cost, spill_toll: SPILL_TOLL }
    }
}

/// Trees that hold `rules` between them, in the order in which they must be searched. The rules
/// are in rank order.
pub(super) fn grow(mut rules: Vec<Rule>, occasion: Occasion) -> Vec<Tree> {
    let total = rules.len();
    let mut plans = Vec::new();
    while !rules.is_empty() {
        let may = occasion.allowance(rules.len(), total);
        let is_last = plans.len() + 1 == occasion.max_trees();
        let plan = (!is_last).then(|| Plan::new(&rules, may)).filter(|plan| occasion.accepts(plan));
        let plan = plan
            .unwrap_or_else(|| Plan::new(&rules, Allowance { spill_toll: f32::INFINITY, ..may }));
        let spilled = rules.iter().zip(&plan.spilled).filter(|(_, spilled)| **spilled);
        let rest = spilled.map(|(rule, _)| rule.clone()).collect();
        plans.push((plan, std::mem::replace(&mut rules, rest)));
    }

    // A rule's rivals are found by searching the later trees, so those are finished first.
    let is_rated = occasion != Occasion::Merge;
    let (mut later, mut leaves) = (Vec::new(), Vec::new());
    while let Some((plan, rules)) = plans.pop() {
        let store = lay_out(&plan, rules, occasion != Occasion::Load, |rule| match is_rated {
            true => rivals(rule, &later, &mut leaves),
            false => Rivals::ALL,
        });
        let mut tree = Tree::new(store, plan.nodes, Rivals(1 << plans.len()));
        if is_rated {
            tree.view.unrated_rank = NO_RANK;
        }
        later.push(Contender::new(tree));
    }
    later.into_iter().rev().map(|contender| contender.tree).collect()
}
