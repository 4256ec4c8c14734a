//! The agent's copy of the TCAM, from which it makes editions of [`Rules`].

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytemuck::Zeroable;
use control::message::CacheRule;
use control::{CacheTable, CounterId, Outcome, SwitchConfig};
use rules::classifier::{Classifier, Entry};
use rules::{Counts, ModuleId};
use rustc_hash::FxHashMap;
use tables::{Publisher, Slots, Timing};

use crate::authority::{Built, Change};
use crate::program::Library;
use crate::rules::ModuleRules;
use crate::{Decision, Layout, Origins, RuleAction, RuleKind, Rules, dynamic};

pub(crate) struct Store {
    pub slots: Slots<RuleAction>,
    pub library: Library,
    layout: Arc<Layout>,
    built: Built,
    caches: BTreeMap<ModuleId, Classifier>,
    /// An older cache rule outranks a newer, so that adding one changes no packet's counter.
    cache_rules_added: u64,
    dynamic: Option<Arc<dynamic::Tables>>,
    /// The counts of slots that were reused.
    folded: FxHashMap<CounterId, Counts>,
    /// That of the next edition.
    epoch: u64,
    reordered: u64,
    is_dirty: bool,
}

impl Store {
    /// An empty store, and the publisher of its first edition.
    pub fn new(workers: usize) -> (Self, Publisher<Rules>) {
        let mut store = Self {
            slots: Slots::new(workers),
            library: Library::default(),
            layout: Arc::new(Layout::of(&SwitchConfig::default())),
            built: Built::default(),
            caches: BTreeMap::new(),
            cache_rules_added: 0,
            dynamic: None,
            folded: FxHashMap::default(),
            epoch: 0,
            reordered: 0,
            is_dirty: false,
        };
        let publisher = Publisher::new(store.edition());
        store.epoch = publisher.next_epoch();
        (store, publisher)
    }

    /// Gets ready to stand in the place of another store, whose editions workers have read.
    pub fn succeed(&mut self, old: &Self) {
        self.library.succeed(&old.library);
        (self.epoch, self.reordered, self.is_dirty) = (old.epoch, old.epoch, true);
    }

    pub fn origins(&self) -> &Arc<Origins> {
        &self.built.origins
    }

    pub fn reserve(&mut self, count: usize, timing: Timing) {
        self.slots.reserve(count, timing);
    }

    /// A slot for a cache or authority rule of `module`.
    pub fn take(&mut self, outcome: &Outcome, module: ModuleId, kind: RuleKind) -> u32 {
        let decision =
            Decision::of(outcome.verdict, module).with_authority(kind == RuleKind::Authority);
        let mut action = RuleAction { decision, rule: outcome.counter.0, program: 0 };
        if !outcome.program.is_empty() {
            action = action.with_program(self.library.share(&outcome.program));
        }
        let timing = if kind == RuleKind::Cache { Timing::Timed } else { Timing::Untimed };
        self.slots.take(action, timing, self.epoch)
    }

    /// A slot that stands for no rule of the policy, and has no action yet.
    pub fn take_bare(&mut self) -> u32 {
        self.slots.take(RuleAction::bare(Decision::zeroed()), Timing::Untimed, self.epoch)
    }

    /// Gives up a slot that the next edition lacks.
    pub fn retire(&mut self, slot: u32) {
        let action = self.slots.action(slot);
        if action.decision.has_program() {
            self.library.release(action.program);
        }
        self.slots.retire(slot, self.epoch);
        self.is_dirty = true;
    }

    /// Takes new authority and partition rules, and returns the old ones.
    pub fn hold(&mut self, Change { built, gone, reorders }: Change) -> Built {
        gone.into_iter().for_each(|slot| self.retire(slot));
        if reorders {
            self.reordered = self.epoch;
        }
        self.is_dirty = true;
        std::mem::replace(&mut self.built, built)
    }

    pub fn set_layout(&mut self, layout: Layout) {
        if layout != *self.layout {
            (self.layout, self.reordered, self.is_dirty) = (Arc::new(layout), self.epoch, true);
        }
    }

    /// No flow cache remembers the results of dynamic rules, so none is emptied.
    pub fn set_dynamic(&mut self, tables: Option<Arc<dynamic::Tables>>) {
        (self.dynamic, self.is_dirty) = (tables, true);
    }

    fn edition(&self) -> Rules {
        let last = self.caches.keys().chain(self.built.modules.keys()).max();
        let mut modules = vec![ModuleRules::default(); last.map_or(0, |id| usize::from(id.0) + 1)];
        for (id, cache) in &self.caches {
            modules[usize::from(id.0)].cache = cache.snapshot();
        }
        for (id, (authority, no_match)) in &self.built.modules {
            let module = &mut modules[usize::from(id.0)];
            (module.authority, module.no_match) = (authority.clone(), *no_match);
        }
        Rules {
            reordered: self.reordered,
            pruned: self.slots.last_retirement(),
            is_timed: self.caches.values().any(|cache| !cache.is_empty()),
            layout: self.layout.clone(),
            slots: self.slots.reader().clone(),
            origins: self.built.origins.clone(),
            dynamic: self.dynamic.clone(),
            modules,
            partition: self.built.partition.clone(),
            programs: self.library.catalogue(),
        }
    }

    /// Shows the workers all changes so far at once, and frees what they no longer use.
    pub fn publish(&mut self, publisher: &mut Publisher<Rules>) {
        if std::mem::take(&mut self.is_dirty) {
            publisher.publish(self.edition());
            self.epoch = publisher.next_epoch();
        }
        self.slots.reclaim(publisher.oldest_in_use(), |action, counts| {
            if counts.packets > 0 {
                *self.folded.entry(CounterId(action.rule)).or_default() += counts;
            }
        });
    }

    /// What each policy rule has matched here, through any entry, present or past.
    pub fn totals(&self) -> FxHashMap<CounterId, Counts> {
        let mut totals = self.folded.clone();
        for (action, counts) in self.slots.counted() {
            *totals.entry(CounterId(action.rule)).or_default() += counts;
        }
        totals.remove(&CounterId::NONE);
        totals
    }
}

impl CacheTable for Store {
    fn add(&mut self, rule: &CacheRule) -> u32 {
        let slot = self.take(&rule.outcome, rule.module, RuleKind::Cache);
        self.cache_rules_added += 1;
        let entry =
            Entry { pattern: rule.pattern.clone(), rank: self.cache_rules_added, value: slot };
        self.caches.entry(rule.module).or_default().insert(entry);
        self.is_dirty = true;
        slot
    }

    fn remove(&mut self, module: ModuleId, slot: u32) {
        if self.caches.get_mut(&module).is_some_and(|cache| cache.remove(slot)) {
            self.retire(slot);
        }
    }

    fn last_hit(&self, slot: u32) -> Duration {
        Duration::from_nanos(self.slots.reader().last_hit(slot))
    }

    fn packets(&self, slot: u32) -> u64 {
        self.slots.reader().counts(slot).packets
    }
}
