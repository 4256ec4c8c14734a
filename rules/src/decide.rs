//! A whole policy on the data path's classifier, for classifying traces.

use crate::classifier::{Classifier, Entry, Kernel, MISS};
use crate::scan::KeyPacket;
use crate::{Action, Key, Module, Policy, RuleId};

impl Classifier {
    /// A classifier whose values are positions in the module's rules.
    pub fn of(module: &Module) -> Classifier {
        Classifier::build(module.rules.iter().zip(0..).map(|(rule, value)| Entry {
            pattern: rule.pattern.clone(),
            rank: Entry::rank(rule.priority, value),
            value,
        }))
    }
}

/// Finds the rule that settles each key's fate.
pub struct Decider<'a> {
    stages: Vec<(&'a Module, Classifier)>,
    /// Whether a module before the last has a rule with a program.
    runs_programs: bool,
}

/// The last rule that each key met.
pub struct Decisions<'a> {
    decider: &'a Decider<'a>,
    /// For each key, its last module's place in the policy, and the rule's index or [`MISS`].
    stages: Vec<usize>,
    rules: Vec<u32>,
}

impl<'a> Decider<'a> {
    /// Builds a classifier for each module.
    pub fn new(policy: &'a Policy) -> Self {
        let mut earlier = policy.modules.iter().rev().skip(1).flat_map(|module| &module.rules);
        Decider {
            stages: policy.modules.iter().map(|module| (module, Classifier::of(module))).collect(),
            runs_programs: earlier.any(|rule| !rule.action.program().is_empty()),
        }
    }

    /// The kernel that lookups use, if there is a module to look up.
    pub fn kernel(&self) -> Option<Kernel> {
        self.stages.first().map(|(_, classifier)| classifier.kernel())
    }

    /// Passes the keys through the modules, as [`Policy::scan`] does.
    pub fn decide(&self, keys: &[&Key]) -> Decisions<'_> {
        let (mut stages, mut rules) = (vec![0; keys.len()], vec![MISS; keys.len()]);
        let mut later = self.stages.iter().enumerate();
        if let Some((_, (_, first))) = later.next() {
            first.lookup_batch(keys, &mut rules);
        }
        // A packet that a program has stopped is `None`.
        let kept = keys.iter().take(if self.runs_programs { keys.len() } else { 0 });
        let mut packets = Vec::from_iter(kept.map(|&&key| Some(KeyPacket::new(key))));
        for (stage, (module, classifier)) in later {
            let goes_on = |&at: &usize| {
                let Some(rule) = self.stages[stages[at]].0.rules.get(rules[at] as usize) else {
                    return false;
                };
                let is_due = match rule.action.end() {
                    Action::Next => true,
                    Action::Goto(target) => *target <= module.id,
                    _ => false,
                };
                let Some(packet) = packets.get_mut(at).filter(|_| is_due) else { return is_due };
                packet.take_if(|packet| packet.run(rule.action.program()).is_err());
                packet.is_some()
            };
            let arriving = Vec::from_iter((0..keys.len()).filter(goes_on));
            let key = |&at: &usize| {
                packets.get(at).and_then(Option::as_ref).map_or(keys[at], KeyPacket::key)
            };
            let mut found = vec![MISS; arriving.len()];
            classifier.lookup_batch(&Vec::from_iter(arriving.iter().map(key)), &mut found);
            for (at, rule) in arriving.into_iter().zip(found) {
                (stages[at], rules[at]) = (stage, rule);
            }
        }
        Decisions { decider: self, stages, rules }
    }
}

impl Decisions<'_> {
    /// For each key, the winner in the last module that it reached, if that has one.
    pub fn iter(&self) -> impl Iterator<Item = Option<RuleId>> {
        self.stages.iter().zip(&self.rules).map(|(&stage, &index)| {
            (index != MISS).then(|| RuleId { module: self.decider.stages[stage].0.id, index })
        })
    }
}
