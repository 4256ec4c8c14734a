//! The policy in force, its version, and the counters of its rules.

use std::collections::VecDeque;
use std::hash::Hash;

use rules::cover::Shape;
use rules::partition::Part;
use rules::{Action, Match, ModuleId, Policy, Rule, RuleId, Target};
use rustc_hash::FxHashMap;

use crate::{CounterId, Digest, Endpoint, Network, Outcome, Range, Version};

/// Stands for a rule's module, pattern and action. Should two collide, they only trade counters.
type Fingerprint = [u8; 8];

fn fingerprint(module: ModuleId, rule: &Rule) -> Fingerprint {
    let mut bytes = format!("{module} {} ", rule.action).into_bytes();
    rule.pattern.encode(&mut bytes);
    *Digest::of(&bytes).0.first_chunk().expect("a digest is longer")
}

/// Gives each rule the first counter that is `known` under its name, or else a new one.
fn number<'a, N: Hash + Eq>(
    policy: &'a Policy,
    name: impl Fn(ModuleId, &'a Rule) -> N,
    known: impl Iterator<Item = (N, CounterId)>,
    made: &mut u32,
) -> FxHashMap<ModuleId, Vec<CounterId>> {
    let mut free: FxHashMap<N, VecDeque<CounterId>> = FxHashMap::default();
    known.for_each(|(name, counter)| free.entry(name).or_default().push_back(counter));
    let mut counters = FxHashMap::default();
    for module in &policy.modules {
        let ids = module.rules.iter().map(|rule| {
            free.get_mut(&name(module.id, rule)).and_then(VecDeque::pop_front).unwrap_or_else(
                || {
                    *made += 1;
                    CounterId(*made - 1)
                },
            )
        });
        counters.insert(module.id, ids.collect());
    }
    counters
}

#[derive(Default)]
pub(super) struct PolicyStore {
    pub policy: Policy,
    pub version: Version,
    counters: FxHashMap<ModuleId, Vec<CounterId>>,
    pub counters_made: u32,
    /// What [`PolicyStore::counter_index`] gave, until the next revision.
    counter_index: Option<Vec<u8>>,
    targets: FxHashMap<Target, Endpoint>,
    shape: Shape,
}

impl PolicyStore {
    pub fn new(network: &Network) -> Self {
        Self::restore(network, Version::default(), 0, &[])
    }

    /// The version after `version`, in which the rules of a [counter index](PolicyStore::counter_index) keep their counters.
    pub fn restore(
        network: &Network,
        version: Version,
        mut counters_made: u32,
        counter_index: &[u8],
    ) -> Self {
        let policy = network.full_policy();
        let entry = |entry: &[u8; 12]| {
            let (name, counter) = (*entry.first_chunk()?, *entry.last_chunk()?);
            Some((Some(name), CounterId(u32::from_be_bytes(counter))))
        };
        let known = counter_index.as_chunks().0.iter().filter_map(entry);
        let name = |module, rule| (!counter_index.is_empty()).then(|| fingerprint(module, rule));
        let counters = number(&policy, name, known, &mut counters_made);
        let mut store = Self { version, counters_made, ..Self::default() };
        store.replace(network, policy, counters);
        store
    }

    /// Takes the network's policy and hosts as a new version. A rule that is still there keeps its
    /// counter, wherever it now stands.
    pub fn revise(&mut self, network: &Network) {
        fn name(module: ModuleId, rule: &Rule) -> (ModuleId, &Match, &Action) {
            (module, &rule.pattern, &rule.action)
        }
        let (policy, mut made) = (network.full_policy(), self.counters_made);
        let known = self.rules().map(|(module, rule, counter)| (name(module, rule), counter));
        let counters = number(&policy, name, known, &mut made);
        self.counters_made = made;
        self.replace(network, policy, counters);
    }

    fn replace(
        &mut self,
        network: &Network,
        policy: Policy,
        counters: FxHashMap<ModuleId, Vec<CounterId>>,
    ) {
        (self.policy, self.counters, self.targets) = (policy, counters, network.targets());
        (self.shape, self.counter_index) = (network.settings.shape, None);
        self.version.0 = self.version.0.saturating_add(1);
    }

    fn rules(&self) -> impl Iterator<Item = (ModuleId, &Rule, CounterId)> {
        self.policy.modules.iter().flat_map(|module| {
            let counted = module.rules.iter().zip(&self.counters[&module.id]);
            counted.map(|(rule, &counter)| (module.id, rule, counter))
        })
    }

    /// Each rule's fingerprint and counter.
    pub fn counter_index(&mut self) -> &[u8] {
        let counter_index = self.counter_index.take().unwrap_or_else(|| {
            let mut counter_index = Vec::new();
            for (module, rule, counter) in self.rules() {
                counter_index.extend_from_slice(&fingerprint(module, rule));
                counter_index.extend_from_slice(&counter.0.to_be_bytes());
            }
            counter_index
        });
        self.counter_index.insert(counter_index)
    }

    pub fn counter(&self, rule: RuleId) -> CounterId {
        let counter =
            self.counters.get(&rule.module).and_then(|module| module.get(rule.index as usize));
        counter.copied().unwrap_or(CounterId::NONE)
    }

    /// The range of a part of the policy, at the current version.
    pub fn range(&self, part: &Part) -> Range {
        let known = |target: &Target| self.targets.get(target).copied();
        let outcome =
            |id: RuleId, rule: &Rule| Outcome::of(&rule.action, id.module, self.counter(id), known);
        Range::new(&self.policy, part, self.version, self.shape, outcome)
    }
}
