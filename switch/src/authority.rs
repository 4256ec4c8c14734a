//! A switch's authority and partition rules, which change by difference.
//!
//! A change has three parts. [`Authority::plan`] and [`Authority::build`] take time, and touch
//! nothing that anyone else waits for. Between them, [`Plan::take_slots`] needs the store briefly.
//!
//! A range knows how it differs from its recent forms, so after a small change only numbers are
//! copied, and no rule that stays is read.

use std::collections::BTreeMap;
use std::sync::Arc;

use control::{Range, SwitchConfig};
use rules::classifier::Snapshot;
use rules::{Match, ModuleId};
use tables::{Difference, RuleTable, Timing};

use crate::origins::Listing;
use crate::store::Store;
use crate::{Origins, RuleKind};

const NO_SLOT: u32 = u32::MAX;

fn holds_everything(ranges: &[Arc<Range>]) -> bool {
    matches!(ranges, [only] if only.region.is_any())
}

#[derive(Default)]
struct Module {
    listing: Listing,
    table: RuleTable,
    /// In a switch that holds the whole flow space, the last entry stays out of the classifier.
    no_match: Option<u32>,
}

struct ModulePlan {
    id: ModuleId,
    listing: Listing,
    /// Of the patterns.
    difference: Difference,
    /// For each entry; [`NO_SLOT`] until it has one.
    slots: Vec<u32>,
    /// The entries that have none.
    fresh: Vec<usize>,
}

/// A change that is under way.
pub(crate) struct Plan<'a> {
    config: &'a SwitchConfig,
    /// `None` if the ranges stay as they are.
    modules: Option<Vec<ModulePlan>>,
    regions: Difference,
    partition_slots: Vec<u32>,
}

impl Plan<'_> {
    /// Gives each rule that is new, or has a new outcome, a slot.
    pub fn take_slots(&mut self, store: &mut Store) {
        let fresh = self.modules.iter().flatten().map(|module| module.fresh.len());
        store.reserve(fresh.sum(), Timing::Untimed);
        for ModulePlan { id, listing, slots, fresh, .. } in self.modules.iter_mut().flatten() {
            for &at in &*fresh {
                slots[at] = store.take(listing.entry(at).1, *id, RuleKind::Authority);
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
    ranges: Vec<Arc<Range>>,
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
            modules: (config.ranges != self.ranges).then(|| self.plan_modules(&config.ranges)),
            partition_slots: (0..regions.len()).map(slot).collect(),
            regions: difference,
        }
    }

    fn plan_modules(&self, ranges: &[Arc<Range>]) -> Vec<ModulePlan> {
        let absent = Module::default();
        let plan = |(id, listing): (ModuleId, Listing)| {
            let Module { listing: old, table, no_match } = self.modules.get(&id).unwrap_or(&absent);
            let listed = listing.len() - usize::from(holds_everything(ranges));
            let known = listing.known_from(old, (table.slots().len(), listed));
            let difference = known.refined(|at| old.entry(at).0, |at| listing.entry(at).0);
            let mut fresh = Vec::new();
            let mut slot = |at: usize, kept: Option<u32>| {
                fresh.extend(kept.is_none().then_some(at));
                kept.unwrap_or(NO_SLOT)
            };
            let mut slots = known.carry(table.slots(), |at| {
                let was =
                    difference.origin(at).filter(|&was| old.entry(was).1 == listing.entry(at).1);
                slot(at, was.map(|was| table.slots()[was]))
            });
            slots.extend((listed..listing.len()).map(|at| slot(at, *no_match)));
            ModulePlan { id, listing, difference, slots, fresh }
        };
        Listing::of_each_module(ranges).into_iter().map(plan).collect()
    }

    pub fn build(&mut self, plan: Plan) -> Change {
        let regions = Vec::from_iter(plan.config.partition.iter().map(|rule| &rule.region));
        let mut gone =
            self.partition.replace(|at| regions[at], plan.partition_slots, &plan.regions);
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
        self.origins = Origins::new(plans.iter().map(|it| (&it.listing, &it.slots[..]))).into();
        self.ranges = ranges.to_vec();
        let mut old = std::mem::take(&mut self.modules);
        for ModulePlan { id, listing, difference, mut slots, .. } in plans {
            let mut module = old.remove(&id).unwrap_or_default();
            let no_match = slots.pop_if(|_| holds_everything(ranges));
            gone.extend(
                std::mem::replace(&mut module.no_match, no_match).filter(|_| no_match.is_none()),
            );
            gone.extend(module.table.replace(|at| listing.entry(at).0, slots, &difference));
            self.modules.insert(id, Module { listing, ..module });
        }
        for module in old.values() {
            gone.extend(module.table.slots().iter().copied().chain(module.no_match));
        }
    }
}
