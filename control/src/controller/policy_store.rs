//! The policy in force, its version, and the counters of its rules.
//!
//! Nothing here changes once it is made, so another thread can work from it.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::sync::{Arc, OnceLock, Weak};

use rules::cover::Shape;
use rules::list::Difference;
use rules::{Action, Match, Module, ModuleId, Policy, Rule, RuleId, Target};
use rustc_hash::FxHashMap;

use crate::{CacheSource, CounterId, Digest, Endpoint, Network, Outcome, Version};

/// If more than one rule in this many changes, ranges are made anew.
const EDITED_SHARE: usize = 16;

/// Stands for a rule's module, pattern and action. Should two collide, they only trade counters.
type Fingerprint = [u8; 8];

fn fingerprint(module: ModuleId, rule: &Rule) -> Fingerprint {
    let mut bytes = format!("{module} {} ", rule.action).into_bytes();
    rule.pattern.encode(&mut bytes);
    *Digest::of(&bytes).0.first_chunk().expect("a digest is longer")
}

fn name(rule: &Rule) -> (&Match, &Action) {
    (&rule.pattern, &rule.action)
}

fn next_counter(made: &mut u32) -> CounterId {
    *made += 1;
    CounterId(*made - 1)
}

/// What is kept beside one module's rules. A rule's *rank* is its place in the order in which the
/// first match wins.
#[derive(Default)]
pub(super) struct Numbering {
    /// By the rule's index.
    counters: Vec<CounterId>,
    fingerprints: OnceLock<Vec<Fingerprint>>,
    ranks: OnceLock<Vec<u32>>,
    /// The index at each rank.
    ranking: Vec<u32>,
}

impl Numbering {
    fn new(module: &Module, counters: Vec<CounterId>, known: Option<Vec<Fingerprint>>) -> Self {
        let ranked = module.rules.iter().map(|rule| Reverse(rule.priority)).zip(0..);
        let mut ranked = Vec::from_iter(ranked);
        ranked.sort_unstable();
        let ranking = ranked.into_iter().map(|(_, index)| index).collect();
        let fingerprints = known.map_or_else(OnceLock::new, OnceLock::from);
        Self { counters, fingerprints, ranks: OnceLock::new(), ranking }
    }

    /// A rule that is still there keeps its counter, wherever it now stands.
    fn revised(&self, old: &[Rule], module: &Module, made: &mut u32) -> Self {
        let new = &module.rules;
        let edit = Difference::unpaired(old.len(), new.len())
            .refined(|at| name(&old[at]), |at| name(&new[at]));
        let mut free: FxHashMap<_, VecDeque<CounterId>> = FxHashMap::default();
        for at in edit.removed() {
            free.entry(name(&old[at])).or_default().push_back(self.counters[at]);
        }
        let counters = edit.carry(&self.counters, |at| {
            let moved = free.get_mut(&name(&new[at])).and_then(VecDeque::pop_front);
            moved.unwrap_or_else(|| next_counter(made))
        });
        let carried = |known: &Vec<_>| edit.carry(known, |at| fingerprint(module.id, &new[at]));
        Self::new(module, counters, self.fingerprints.get().map(carried))
    }

    fn fingerprints(&self, module: &Module) -> &[Fingerprint] {
        let all = || module.rules.iter().map(|rule| fingerprint(module.id, rule)).collect();
        self.fingerprints.get_or_init(all)
    }

    fn counter_at(&self, rank: usize) -> CounterId {
        self.counters[self.ranking[rank] as usize]
    }
}

/// One module, by rank.
#[derive(Clone, Copy)]
pub(super) struct Ranked<'a> {
    pub module: &'a Module,
    numbering: &'a Numbering,
}

impl<'a> Ranked<'a> {
    pub fn rule(&self, rank: u32) -> &'a Rule {
        &self.module.rules[self.numbering.ranking[rank as usize] as usize]
    }

    /// The ranks of some of its rules, ascending.
    pub fn ranks_of<'b>(&self, rules: impl IntoIterator<Item = &'b RuleId>) -> Vec<u32> {
        let by_index = self.numbering.ranks.get_or_init(|| {
            let mut ranks = vec![0; self.module.rules.len()];
            self.numbering.ranking.iter().zip(0..).for_each(|(&at, it)| ranks[at as usize] = it);
            ranks
        });
        let own = rules.into_iter().filter(|id| id.module == self.module.id);
        let mut ranks = Vec::from_iter(own.map(|id| by_index[id.index as usize]));
        ranks.sort_unstable();
        ranks
    }
}

/// How one module's ranks follow from those before.
pub(super) struct ModuleChange {
    pub difference: Difference,
    /// The old rank and the pattern of each rule that has left its place.
    pub removed: Vec<(u32, Match)>,
}

/// The rules of all modules, with their counters.
#[derive(Default)]
pub(super) struct NumberedPolicy {
    pub policy: Policy,
    /// In the order of the modules.
    numberings: Vec<Numbering>,
    pub counters_made: u32,
    /// How many rules have come or gone, in all revisions together.
    pub churn: usize,
    /// The one before, and what has changed in each module, if that is little.
    last: Option<(Weak<Self>, Vec<ModuleChange>)>,
    is_stateful: bool,
}

impl NumberedPolicy {
    /// Rules that are in a [counter index](NumberedPolicy::counter_index) keep their counters.
    fn restore(policy: Policy, mut counters_made: u32, counter_index: &[u8]) -> Self {
        let mut free: FxHashMap<Fingerprint, VecDeque<CounterId>> = FxHashMap::default();
        for &[name @ .., a, b, c, d] in counter_index.as_chunks::<12>().0 {
            free.entry(name).or_default().push_back(CounterId(u32::from_be_bytes([a, b, c, d])));
        }
        let numbering = |module: &Module| {
            let names = module.rules.iter().map(|rule| fingerprint(module.id, rule));
            let names = (!counter_index.is_empty()).then(|| Vec::from_iter(names));
            let counters = (0..module.rules.len()).map(|at| {
                let known = names.as_ref().and_then(|names| free.get_mut(&names[at])?.pop_front());
                known.unwrap_or_else(|| next_counter(&mut counters_made))
            });
            Numbering::new(module, counters.collect(), names)
        };
        let numberings = policy.modules.iter().map(numbering).collect();
        Self {
            is_stateful: policy.is_stateful(),
            policy,
            numberings,
            counters_made,
            churn: 0,
            last: None,
        }
    }

    fn revised(self: &Arc<Self>, policy: Policy) -> Self {
        let (mut counters_made, absent) = (self.counters_made, Default::default());
        let (mut numberings, mut differences) = (Vec::new(), Vec::new());
        for module in &policy.modules {
            let old = self.modules().find(|old| old.module.id == module.id);
            let (rules, old) =
                old.map_or((&[][..], &absent), |it| (&it.module.rules, it.numbering));
            let new = old.revised(rules, module, &mut counters_made);
            let unpaired = Difference::unpaired(rules.len(), module.rules.len());
            differences
                .push(unpaired.refined(|at| old.counter_at(at).0, |at| new.counter_at(at).0));
            numberings.push(new);
        }
        let kept: usize = differences.iter().map(Difference::kept).sum();
        let changes = self.policy.rule_count() + policy.rule_count() - 2 * kept;
        let ids = |policy: &Policy| Vec::from_iter(policy.modules.iter().map(|module| module.id));
        let is_edit = changes * EDITED_SHARE <= kept && ids(&policy) == ids(&self.policy);
        let change = |(old, difference): (Ranked, Difference)| {
            let ranks = difference.removed().map(|rank| rank as u32);
            let removed = ranks.map(|rank| (rank, old.rule(rank).pattern.clone())).collect();
            ModuleChange { difference, removed }
        };
        let last = is_edit
            .then(|| (Arc::downgrade(self), self.modules().zip(differences).map(change).collect()));
        let (churn, is_stateful) = (self.churn + changes, policy.is_stateful());
        Self { policy, numberings, counters_made, churn, last, is_stateful }
    }

    pub fn modules(&self) -> impl Iterator<Item = Ranked<'_>> {
        let all = self.policy.modules.iter().zip(&self.numberings);
        all.map(|(module, numbering)| Ranked { module, numbering })
    }

    /// What has changed in each module, if this is a small edit of `earlier`.
    pub fn changes_since(&self, earlier: &Weak<Self>) -> Option<&[ModuleChange]> {
        self.last.as_ref().filter(|(last, _)| last.ptr_eq(earlier)).map(|(_, changes)| &changes[..])
    }

    /// Each rule's fingerprint and counter.
    pub fn counter_index(&self) -> Vec<u8> {
        let mut index = Vec::with_capacity(12 * self.policy.rule_count());
        for Ranked { module, numbering } in self.modules() {
            for (name, counter) in numbering.fingerprints(module).iter().zip(&numbering.counters) {
                index.extend_from_slice(name);
                index.extend_from_slice(&counter.0.to_be_bytes());
            }
        }
        index
    }

    /// Stands for which rule has each rank.
    pub fn order(&self) -> Digest {
        let mut bytes = Vec::with_capacity(8 * self.policy.rule_count());
        for Ranked { module, numbering } in self.modules() {
            let names = numbering.fingerprints(module);
            numbering.ranking.iter().for_each(|&at| bytes.extend_from_slice(&names[at as usize]));
        }
        Digest::of(&bytes)
    }
}

pub(super) type Targets = FxHashMap<Target, Endpoint>;

/// All that ranges are made from.
#[derive(Clone)]
pub(super) struct PolicyStore {
    pub rules: Arc<NumberedPolicy>,
    pub version: Version,
    pub targets: Arc<Targets>,
    pub shape: Shape,
    pub cache_source: CacheSource,
}

impl PolicyStore {
    pub fn new(network: &Network) -> Self {
        Self::restore(network, Version::default(), 0, &[])
    }

    /// The version after `version`, in which the rules of a counter index keep their counters.
    pub fn restore(network: &Network, version: Version, made: u32, counter_index: &[u8]) -> Self {
        let rules = NumberedPolicy::restore(network.full_policy(), made, counter_index);
        let mut store = Self::of(network, rules.into(), version);
        store.advance();
        store
    }

    fn of(network: &Network, rules: Arc<NumberedPolicy>, version: Version) -> Self {
        let (shape, cache_source) = (network.settings.shape, network.settings.cache_source);
        Self { rules, version, targets: network.targets().into(), shape, cache_source }
    }

    /// With the network's policy and hosts, and still of this version.
    pub fn revised(&self, network: &Network) -> Self {
        let policy = network.full_policy();
        let is_same = policy == self.rules.policy;
        let rules = if is_same { self.rules.clone() } else { self.rules.revised(policy).into() };
        Self::of(network, rules, self.version)
    }

    /// Goes on to the next version.
    pub fn advance(&mut self) {
        self.version.0 = self.version.0.saturating_add(1);
    }

    pub fn policy(&self) -> &Policy {
        &self.rules.policy
    }

    pub fn is_stateful(&self) -> bool {
        self.rules.is_stateful
    }

    pub fn counter(&self, rule: RuleId) -> CounterId {
        let module = self.rules.modules().find(|it| it.module.id == rule.module);
        let counter = module.and_then(|it| it.numbering.counters.get(rule.index as usize));
        counter.copied().unwrap_or(CounterId::NONE)
    }

    pub fn outcome(&self, ranked: Ranked, rank: u32) -> Outcome {
        let counter = ranked.numbering.counter_at(rank as usize);
        let known = |target: &Target| self.targets.get(target).copied();
        Outcome::of(&ranked.rule(rank).action, ranked.module.id, counter, known)
    }
}
