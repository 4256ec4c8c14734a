//! The agent's copy of the TCAM, from which it posts [`Tables`].

use std::collections::{BTreeMap, VecDeque};
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use control::message::CacheRule;
use control::routing::Route;
use control::{CacheTable, CounterId, Endpoint, Outcome, Range, SwitchConfig};
use rules::classifier::{Classifier, Entry, Snapshot};
use rules::{ModuleId, PortId};
use rustc_hash::FxHashMap;

use super::dynamic::Pictures;
use super::flow_table::SHORT_TRAIL;
use super::slots::Slots;
use super::tables::{Board, ModuleTables, Surroundings, Tables};
use crate::difane::journey::Step;

/// Which rule an authority slot holds, as positions in the configuration.
#[derive(Clone, Copy)]
struct Origin {
    range: u32,
    module: u8,
    /// `None` for the entry that stands for no match.
    rule: Option<u32>,
}

#[derive(Default)]
struct ModuleRules {
    cache: Classifier,
    authority: Snapshot,
    no_match: Option<u32>,
}

pub(super) struct Writer {
    pub board: Arc<Board>,
    pub slots: Slots,
    pub surroundings: Arc<Surroundings>,
    modules: BTreeMap<ModuleId, ModuleRules>,
    origins: FxHashMap<u32, Origin>,
    partition_slots: Vec<u32>,
    /// The epoch of the next tables.
    pub epoch: u64,
    dynamic: Option<Arc<Pictures>>,
    configured: u64,
    is_dirty: bool,
    /// An older cache rule outranks a newer, so that adding one changes no packet's counter.
    cache_rules_added: u64,
    /// Tables that a worker may still hold.
    posted: VecDeque<Arc<Tables>>,
}

fn surroundings(
    config: Arc<SwitchConfig>,
    partition: Snapshot,
    routes: FxHashMap<Ipv4Addr, Route>,
    arrivals: &FxHashMap<PortId, Duration>,
) -> Arc<Surroundings> {
    let first_module = std::array::from_fn(|from| {
        config.modules.iter().map(|id| id.0).find(|&id| usize::from(id) >= from)
    });
    let current = config.departures.iter().filter(|departure| {
        arrivals.get(&departure.from).is_none_or(|&arrival| arrival <= departure.since)
    });
    let departures = current.map(|departure| (departure.from, *departure)).collect();
    let host_ports = config.hosts.iter().copied().collect();
    Arc::new(Surroundings {
        version: config.version(),
        config,
        first_module,
        partition,
        routes,
        departures,
        host_ports,
    })
}

impl Writer {
    pub fn new(workers: usize) -> Self {
        let mut slots = Slots::new(workers);
        (0..SHORT_TRAIL).for_each(|_| _ = slots.take(Step::PASSED, CounterId::NONE, 0));
        let surroundings = surroundings(
            Arc::default(),
            Snapshot::default(),
            FxHashMap::default(),
            &FxHashMap::default(),
        );
        let (steps, meters) = (slots.steps.clone(), slots.meters.clone());
        let empty = Tables {
            epoch: 1,
            configured: 1,
            pruned: 0,
            surroundings: surroundings.clone(),
            modules: Vec::new(),
            steps,
            meters,
            dynamic: None,
        };
        Self {
            board: Arc::new(Board::new(Arc::new(empty), workers)),
            slots,
            surroundings,
            modules: BTreeMap::new(),
            origins: FxHashMap::default(),
            partition_slots: Vec::new(),
            epoch: 2,
            dynamic: None,
            configured: 1,
            is_dirty: false,
            cache_rules_added: 0,
            posted: VecDeque::new(),
        }
    }

    /// Sets all but the cache rules. `arrivals` says when a host last appeared on each port.
    pub fn arrange(
        &mut self,
        config: Arc<SwitchConfig>,
        routes: FxHashMap<Ipv4Addr, Route>,
        arrivals: &FxHashMap<PortId, Duration>,
    ) {
        if config.ranges != self.surroundings.config.ranges {
            self.hold(&config.ranges);
        }
        let partition = self.partition(&config, &routes);
        self.surroundings = surroundings(config, partition, routes, arrivals);
        (self.configured, self.is_dirty) = (self.epoch, true);
    }

    /// Sets the dynamic rules. No flow cache remembers their results, so none is flushed.
    pub fn set_dynamic(&mut self, pictures: Option<Arc<Pictures>>) {
        (self.dynamic, self.is_dirty) = (pictures, true);
    }

    /// Replaces the authority rules. Each range ends in an entry for no match, so the first range
    /// that holds a key decides it alone.
    fn hold(&mut self, ranges: &[Arc<Range>]) {
        let mut old: Vec<u32> = self.origins.drain().map(|(slot, _)| slot).collect();
        old.sort_unstable();
        old.into_iter().for_each(|slot| self.slots.retire(slot, self.epoch));
        self.modules
            .values_mut()
            .for_each(|module| (module.authority, module.no_match) = (Snapshot::default(), None));
        self.slots
            .reserve(ranges.iter().map(|range| range.rule_count() + range.modules.len()).sum());

        let holds_everything = matches!(ranges, [only] if only.region.is_any());
        let mut entries: BTreeMap<ModuleId, Vec<Entry>> = BTreeMap::new();
        for (range, range_index) in ranges.iter().zip(0..) {
            for (module, module_index) in range.modules.iter().zip(0..=u8::MAX) {
                let list = entries.entry(module.id).or_default();
                let rules = module
                    .rules()
                    .zip((0..).map(Some))
                    .chain([((&range.region, Outcome::NO_MATCH), None)]);
                for ((pattern, outcome), rule) in rules {
                    let slot = self.slots.take(
                        Step::of(outcome.verdict, module.id),
                        outcome.counter,
                        self.epoch,
                    );
                    self.origins
                        .insert(slot, Origin { range: range_index, module: module_index, rule });
                    if rule.is_none() && holds_everything {
                        self.modules.entry(module.id).or_default().no_match = Some(slot);
                    } else {
                        list.push(Entry {
                            pattern: pattern.clone(),
                            rank: list.len() as u64,
                            value: slot,
                        });
                    }
                }
            }
        }
        for (id, entries) in entries {
            self.modules.entry(id).or_default().authority = Classifier::build(entries).snapshot();
        }
    }

    /// One entry for each region, to the first of its authorities that can be reached. That is the
    /// paper's primary and backup rules, less those that could never win.
    fn partition(
        &mut self,
        config: &SwitchConfig,
        routes: &FxHashMap<Ipv4Addr, Route>,
    ) -> Snapshot {
        self.partition_slots.drain(..).for_each(|slot| self.slots.retire(slot, self.epoch));
        let mut entries = Vec::new();
        for rule in &config.partition {
            let Some(&authority) =
                rule.authorities.iter().find(|address| routes.contains_key(address))
            else {
                continue;
            };
            let slot = self.slots.take(
                Step::tunnel(Step::REDIRECT, Endpoint::switch(authority)),
                CounterId::NONE,
                self.epoch,
            );
            self.partition_slots.push(slot);
            entries.push(Entry {
                pattern: rule.region.clone(),
                rank: entries.len() as u64,
                value: slot,
            });
        }
        Classifier::build(entries).snapshot()
    }

    /// The cache rule for a key that matched the authority rule in `slot`. If the slot has changed
    /// hands since, there is either no rule or one that is safe all the same.
    pub fn cache_rule(&self, slot: u32, key: &rules::Key) -> Option<CacheRule> {
        let origin = self.origins.get(&slot)?;
        self.surroundings.config.ranges[origin.range as usize].cache_rule(
            origin.module.into(),
            key,
            origin.rule.map(|rule| rule as usize),
        )
    }

    /// The counter of what `slot` held in `epoch`, and its box if that is an authority rule. `None` if
    /// it has been removed since.
    pub fn entry(&self, slot: u32, epoch: u64) -> Option<(CounterId, Option<rules::Match>)> {
        let pattern = self.origins.get(&slot).and_then(|origin| {
            let range = &self.surroundings.config.ranges[origin.range as usize];
            Some(range.modules[usize::from(origin.module)].rule(origin.rule? as usize)?.0.clone())
        });
        Some((self.slots.counter_since(slot, epoch)?, pattern))
    }

    /// Shows the workers all changes so far at once, and frees what they no longer use.
    pub fn publish(&mut self) {
        if std::mem::take(&mut self.is_dirty) {
            let mut modules = Vec::new();
            for (id, rules) in &self.modules {
                modules.resize(usize::from(id.0), None);
                modules.push(Some(ModuleTables {
                    cache: rules.cache.snapshot(),
                    authority: rules.authority.clone(),
                    no_match: rules.no_match,
                }));
            }
            let (steps, meters) = (self.slots.steps.clone(), self.slots.meters.clone());
            let tables = Tables {
                epoch: self.epoch,
                configured: self.configured,
                pruned: self.slots.last_retirement,
                surroundings: self.surroundings.clone(),
                modules,
                steps,
                meters,
                dynamic: self.dynamic.clone(),
            };
            self.posted.push_back(self.board.post(tables));
            self.epoch += 1;
        }
        if !self.posted.is_empty() {
            let oldest = self.board.oldest_in_use();
            self.slots.reclaim(oldest);
            while self.posted.front().is_some_and(|tables| tables.epoch < oldest) {
                self.posted.pop_front();
            }
        }
    }
}

impl CacheTable for Writer {
    fn add(&mut self, rule: &CacheRule) -> u32 {
        let slot = self.slots.take(
            Step::of(rule.outcome.verdict, rule.module),
            rule.outcome.counter,
            self.epoch,
        );
        self.cache_rules_added += 1;
        let pattern = rule.pattern.clone();
        self.modules.entry(rule.module).or_default().cache.insert(Entry {
            pattern,
            rank: self.cache_rules_added,
            value: slot,
        });
        self.is_dirty = true;
        slot
    }

    fn remove(&mut self, module: ModuleId, slot: u32) {
        if self.modules.get_mut(&module).is_some_and(|module| module.cache.remove(slot)) {
            self.slots.retire(slot, self.epoch);
            self.is_dirty = true;
        }
    }

    fn last_hit(&self, slot: u32) -> Duration {
        Duration::from_nanos(self.slots.last_hit(slot))
    }

    fn packets(&self, slot: u32) -> u64 {
        self.slots.counts(slot).packets
    }
}
