//! One authority's share of a policy.

use std::cmp::Reverse;

use crate::shadow::{FEW_STEPS, Ranked, Reach};
use crate::{Match, ModuleId, Policy, Rule, RuleId};

/// If a region clips more rules of one module than this, none is tested for being unreachable.
/// In parts so large, the tests take most of the time and save one rule in several hundred.
const MAX_CLIPPED: usize = 25_000;

/// A range of the flow space, and the rules needed within it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    /// The range: a box of plain ranges.
    pub region: Match,
    /// The rules that meet the region, ascending, less those that clipping to it leaves
    /// unreachable. So a change to any rule that meets the region calls for [`Part::new`].
    pub rules: Vec<RuleId>,
    /// Those unreachable ones, ascending.
    pub hidden: Vec<RuleId>,
    /// How many rules meet the region, reachable or not.
    pub met: usize,
}

impl Part {
    /// The part of a policy that lies within a region.
    pub fn new(policy: &Policy, region: Match) -> Part {
        let rules = super::Rules::new(policy);
        rules.part(rules.within(region))
    }

    /// The part whose region these rules meet. They are in ascending order.
    pub(super) fn pruned(policy: &Policy, region: Match, met: &[RuleId]) -> Part {
        let mut rules = Vec::with_capacity(met.len());
        for ids in met.chunk_by(|a, b| a.module == b.module) {
            let module = policy.module(ids[0].module).map_or(&[][..], |module| &module.rules);
            let ranked = ids.iter().map(|&id| (id, &module[id.index as usize]));
            rules.extend(reachable(ranked.collect(), &region));
        }
        rules.sort_unstable();
        let mut kept = rules.iter().peekable();
        let hidden = met.iter().filter(|id| kept.next_if_eq(id).is_none()).copied().collect();
        Part { region, rules, hidden, met: met.len() }
    }

    /// The part's rules of one module, in the module's order.
    pub fn rules_of(&self, module: ModuleId) -> &[RuleId] {
        let start = self.rules.partition_point(|id| id.module < module);
        &self.rules[start..self.rules.partition_point(|id| id.module <= module)]
    }

    /// The part's rules in ascending order, each clipped to the region. `policy` is the one that
    /// was partitioned.
    pub fn clipped<'a>(&'a self, policy: &'a Policy) -> impl Iterator<Item = (RuleId, Rule)> + 'a {
        self.rules.iter().filter_map(|&id| {
            let Rule { pattern, priority, action, line, name } = policy.rule(id)?;
            let pattern = pattern.intersect(&self.region)?;
            let (action, name) = (action.clone(), name.clone());
            Some((id, Rule { pattern, priority: *priority, action, line: *line, name }))
        })
    }

    /// The entries that the clipped rules take in a TCAM that has masks but no ranges.
    pub fn ternary_entries(&self, policy: &Policy) -> u64 {
        let counts = self.clipped(policy).map(|(_, rule)| rule.pattern.ternary_entries());
        counts.fold(0, u64::saturating_add)
    }
}

/// Those of one module's rules that clipping to `region` is not known to leave unreachable.
fn reachable(mut rules: Vec<(RuleId, &Rule)>, region: &Match) -> Vec<RuleId> {
    rules.sort_by_key(|(_, rule)| Reverse(rule.priority));
    // A rule that lies wholly inside is as reachable as it ever was.
    let clipped = (0..rules.len()).filter(|&rank| !region.contains(&rules[rank].1.pattern));
    let mut hidden = Vec::from_iter(clipped.take(MAX_CLIPPED + 1));
    if (1..=MAX_CLIPPED).contains(&hidden.len()) {
        let list = Ranked::new(rules.iter().map(|(_, rule)| &rule.pattern).collect());
        hidden.retain(|&rank| {
            let mut steps = FEW_STEPS;
            let area = rules[rank].1.pattern.intersect(region);
            area.is_none_or(|area| matches!(list.reach(area, rank, &mut steps), Reach::Hidden(_)))
        });
    } else {
        hidden.clear();
    }
    let kept = (0..rules.len()).filter(|rank| hidden.binary_search(rank).is_err());
    kept.map(|rank| rules[rank].0).collect()
}
