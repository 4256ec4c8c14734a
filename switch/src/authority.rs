//! A switch's authority and partition rules, which change by difference.
//!
//! A change has three parts. [`Authority::plan`] and [`Authority::build`] take time, and touch
//! nothing that anyone else waits for. Between them, [`Plan::take_slots`] needs the store briefly.

use std::collections::BTreeMap;
use std::sync::Arc;

use control::message::CacheRule;
use control::{Outcome, Range, SwitchConfig};
use rules::classifier::Snapshot;
use rules::{Key, Match, ModuleId};
use tables::{Difference, RuleTable, Timing};

use crate::RuleKind;
use crate::store::Store;

const NO_RULE: u32 = u32::MAX;
const NO_SLOT: u32 = u32::MAX;

/// Which rule an authority slot holds, as positions in the configuration.
#[derive(Clone, Copy)]
struct Origin {
    range: u32,
    module: u32,
    /// [`NO_RULE`] for the entry that stands for no match.
    rule: u32,
}

/// The ranges that a switch holds, and which of their rules is in each slot.
#[derive(Default)]
pub struct Origins {
    ranges: Vec<Arc<Range>>,
    by_slot: Vec<Option<Origin>>,
}

impl Origins {
    fn find(&self, slot: u32) -> Option<(&Range, Origin)> {
        let origin = (*self.by_slot.get(slot as usize)?)?;
        Some((&self.ranges[origin.range as usize], origin))
    }

    /// The box of the authority rule in `slot`, clipped to its range.
    pub fn pattern(&self, slot: u32) -> Option<&Match> {
        let (range, origin) = self.find(slot)?;
        Some(range.modules[origin.module as usize].rule(origin.rule as usize)?.0)
    }

    /// The cache rule for a key that matched the authority rule in `slot`. If the slot has changed
    /// hands since, there is either no rule or one that is safe all the same.
    pub fn cache_rule(&self, slot: u32, key: &Key) -> Option<CacheRule> {
        let (range, origin) = self.find(slot)?;
        let winner = (origin.rule != NO_RULE).then_some(origin.rule as usize);
        range.cache_rule(origin.module as usize, key, winner)
    }
}

fn outcome(ranges: &[Arc<Range>], origin: Origin) -> Outcome {
    let module = &ranges[origin.range as usize].modules[origin.module as usize];
    module.rule(origin.rule as usize).map_or(Outcome::NO_MATCH, |(_, outcome)| outcome)
}

/// One module's entries over all ranges. Each range ends in one for no match, so the first range that
/// holds a key decides it alone.
#[derive(Default)]
struct Listing<'a> {
    patterns: Vec<&'a Match>,
    origins: Vec<Origin>,
}

fn listings(ranges: &[Arc<Range>]) -> BTreeMap<ModuleId, Listing<'_>> {
    let mut all = BTreeMap::<ModuleId, Listing>::new();
    for (own, range) in ranges.iter().zip(0..) {
        for (rules, module) in own.modules.iter().zip(0..) {
            let listing = all.entry(rules.id).or_default();
            let patterns = rules.rules().map(|(pattern, _)| pattern).zip(0..);
            for (pattern, rule) in patterns.chain([(&own.region, NO_RULE)]) {
                listing.patterns.push(pattern);
                listing.origins.push(Origin { range, module, rule });
            }
        }
    }
    all
}

fn holds_everything(ranges: &[Arc<Range>]) -> bool {
    matches!(ranges, [only] if only.region.is_any())
}

#[derive(Default)]
struct Module {
    table: RuleTable,
    /// In a switch that holds the whole flow space, the last entry stays out of the classifier.
    no_match: Option<u32>,
}

struct ModulePlan<'a> {
    id: ModuleId,
    listing: Listing<'a>,
    difference: Difference,
    /// For each entry; [`NO_SLOT`] until it has one.
    slots: Vec<u32>,
}

/// A change that is under way.
pub(crate) struct Plan<'a> {
    config: &'a SwitchConfig,
    /// `None` if the ranges stay as they are.
    modules: Option<Vec<ModulePlan<'a>>>,
    regions: Difference,
    partition_slots: Vec<u32>,
}

impl Plan<'_> {
    /// Gives each rule that is new, or has a new outcome, a slot.
    pub fn take_slots(&mut self, store: &mut Store) {
        let all = self.modules.iter().flatten().flat_map(|module| &module.slots);
        store.reserve(all.filter(|&&slot| slot == NO_SLOT).count(), Timing::Untimed);
        for module in self.modules.iter_mut().flatten() {
            let entries = module.slots.iter_mut().zip(&module.listing.origins);
            for (slot, &origin) in entries.filter(|(slot, _)| **slot == NO_SLOT) {
                let outcome = outcome(&self.config.ranges, origin);
                *slot = store.take(&outcome, module.id, RuleKind::Authority);
            }
        }
        let regions = self.partition_slots.iter_mut().filter(|slot| **slot == NO_SLOT);
        regions.for_each(|slot| *slot = store.take_bare());
    }
}

/// The built rules, for the store's editions.
#[derive(Default)]
pub(crate) struct Built {
    /// Each module's authority rules, and its slot for no match.
    pub modules: BTreeMap<ModuleId, (Snapshot, Option<u32>)>,
    pub partition: Snapshot,
    pub origins: Arc<Origins>,
}

/// What [`Authority::build`] gives.
pub(crate) struct Change {
    pub built: Built,
    /// The slots that it no longer has.
    pub gone: Vec<u32>,
    /// Whether a new rule could outrank one that stays.
    pub reorders: bool,
}

#[derive(Default)]
pub(crate) struct Authority {
    modules: BTreeMap<ModuleId, Module>,
    origins: Arc<Origins>,
    regions: Vec<Match>,
    partition: RuleTable,
}

impl Authority {
    /// The slot of each partition rule, in order.
    pub fn partition_slots(&self) -> &[u32] {
        self.partition.slots()
    }

    pub fn plan<'a>(&self, config: &'a SwitchConfig) -> Plan<'a> {
        let regions = Vec::from_iter(config.partition.iter().map(|rule| &rule.region));
        let difference = Difference::between(&Vec::from_iter(&self.regions), &regions);
        let slot = |at| difference.origin(at).map_or(NO_SLOT, |was| self.partition.slots()[was]);
        Plan {
            config,
            modules: (config.ranges != self.origins.ranges)
                .then(|| self.plan_modules(&config.ranges)),
            partition_slots: (0..regions.len()).map(slot).collect(),
            regions: difference,
        }
    }

    fn plan_modules<'a>(&self, ranges: &'a [Arc<Range>]) -> Vec<ModulePlan<'a>> {
        let (before, mut old) = (&self.origins.ranges, listings(&self.origins.ranges));
        let plan = |(id, listing): (ModuleId, Listing<'a>)| {
            let (old, module) = (old.remove(&id).unwrap_or_default(), self.modules.get(&id));
            let old_slots = module.map_or(&[][..], |module| module.table.slots());
            let listed = listing.patterns.len() - usize::from(holds_everything(ranges));
            let difference =
                Difference::between(&old.patterns[..old_slots.len()], &listing.patterns[..listed]);
            let kept = |at: usize| {
                if at == listed {
                    return module?.no_match;
                }
                let was = difference.origin(at)?;
                let is_same =
                    outcome(before, old.origins[was]) == outcome(ranges, listing.origins[at]);
                is_same.then(|| old_slots[was])
            };
            let slots = (0..listing.patterns.len()).map(|at| kept(at).unwrap_or(NO_SLOT)).collect();
            ModulePlan { id, listing, difference, slots }
        };
        listings(ranges).into_iter().map(plan).collect()
    }

    pub fn build(&mut self, plan: Plan) -> Change {
        let regions = Vec::from_iter(plan.config.partition.iter().map(|rule| &rule.region));
        let mut gone = self.partition.replace(&regions, plan.partition_slots, &plan.regions);
        self.regions = regions.into_iter().cloned().collect();
        let reorders = plan.modules.iter().flatten().any(|module| module.difference.adds());
        if let Some(modules) = plan.modules {
            self.build_modules(&plan.config.ranges, modules, &mut gone);
        }
        let modules = self.modules.iter().map(|(&id, it)| (id, (it.table.snapshot(), it.no_match)));
        let (partition, origins) = (self.partition.snapshot(), self.origins.clone());
        Change { built: Built { modules: modules.collect(), partition, origins }, gone, reorders }
    }

    fn build_modules(
        &mut self,
        ranges: &[Arc<Range>],
        plans: Vec<ModulePlan>,
        gone: &mut Vec<u32>,
    ) {
        let last = plans.iter().flat_map(|plan| &plan.slots).max();
        let mut by_slot = vec![None; last.map_or(0, |&slot| slot as usize + 1)];
        let mut old = std::mem::take(&mut self.modules);
        for ModulePlan { id, listing, difference, mut slots } in plans {
            let origins = slots.iter().zip(listing.origins);
            origins.for_each(|(&slot, origin)| by_slot[slot as usize] = Some(origin));
            let mut module = old.remove(&id).unwrap_or_default();
            let no_match = slots.pop_if(|_| holds_everything(ranges));
            gone.extend(
                std::mem::replace(&mut module.no_match, no_match).filter(|_| no_match.is_none()),
            );
            gone.extend(module.table.replace(&listing.patterns, slots, &difference));
            self.modules.insert(id, module);
        }
        for module in old.values() {
            gone.extend(module.table.slots().iter().copied().chain(module.no_match));
        }
        self.origins = Arc::new(Origins { ranges: ranges.to_vec(), by_slot });
    }
}
