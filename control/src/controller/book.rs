//! The policy in force, its version, and the counters of its rules.

use std::collections::VecDeque;

use rules::cover::Shape;
use rules::partition::Part;
use rules::{Action, Match, ModuleId, Policy, Rule, RuleId, Target};
use rustc_hash::FxHashMap;

use crate::{CounterId, Endpoint, Network, Outcome, Range, Verdict, Version};

#[derive(Default)]
pub(super) struct Book {
    pub policy: Policy,
    pub version: Version,
    counters: FxHashMap<ModuleId, Vec<CounterId>>,
    counters_made: u32,
    targets: FxHashMap<Target, Endpoint>,
    shape: Shape,
}

impl Book {
    pub fn new(network: &Network) -> Self {
        let mut book = Self { shape: network.settings.shape, ..Self::default() };
        book.revise(network);
        book
    }

    /// Takes the network's policy and hosts as a new version. A rule that is still there keeps its
    /// counter, wherever it now stands.
    pub fn revise(&mut self, network: &Network) {
        let policy = network.full_policy();
        let mut known: FxHashMap<(ModuleId, &Match, &Action), VecDeque<CounterId>> =
            FxHashMap::default();
        for module in &self.policy.modules {
            for (rule, &counter) in module.rules.iter().zip(&self.counters[&module.id]) {
                known
                    .entry((module.id, &rule.pattern, &rule.action))
                    .or_default()
                    .push_back(counter);
            }
        }
        let mut counters = FxHashMap::default();
        for module in &policy.modules {
            let ids = module.rules.iter().map(|rule| {
                known
                    .get_mut(&(module.id, &rule.pattern, &rule.action))
                    .and_then(VecDeque::pop_front)
                    .unwrap_or_else(|| {
                        self.counters_made += 1;
                        CounterId(self.counters_made - 1)
                    })
            });
            counters.insert(module.id, ids.collect());
        }
        (self.policy, self.counters, self.targets) = (policy, counters, network.targets());
        self.version.0 += 1;
    }

    pub fn counter(&self, rule: RuleId) -> CounterId {
        let counter =
            self.counters.get(&rule.module).and_then(|module| module.get(rule.index as usize));
        counter.copied().unwrap_or(CounterId::NONE)
    }

    /// The range of a part of the policy, at the current version.
    pub fn range(&self, part: &Part) -> Range {
        let locate = |target: &Target| match (self.targets.get(target), target) {
            (Some(&endpoint), _) => endpoint,
            (None, Target::Address(address)) => Endpoint::switch(*address),
            // No route leads here, so the packet is a counted drop.
            (None, Target::Name(_)) => Endpoint::switch(std::net::Ipv4Addr::UNSPECIFIED),
        };
        let outcome = |id: RuleId, rule: &Rule| Outcome {
            verdict: Verdict::of(&rule.action, id.module, locate),
            counter: self.counter(id),
        };
        Range::new(&self.policy, part, self.version, self.shape, outcome)
    }
}
