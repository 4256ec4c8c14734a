//! The bookkeeping of an ingress switch's cache: capacity, replacement, timeouts and staleness.

use std::sync::Arc;
use std::time::Duration;

use rules::replacement::{Replacement, Strategy, Usage, nanos};
use rules::{Match, ModuleId};

use crate::cache_contents::{Contents, Held};
use crate::cache_rule::CacheRule;
use crate::{CacheLimits, SwitchConfig, Version};

/// The table in which packets meet the cache's rules.
pub trait CacheTable {
    /// Adds a rule, and returns its slot: a small number that no other present rule has.
    fn add(&mut self, rule: &CacheRule) -> u32;

    /// Removes the rule of this module that is in `slot`.
    fn remove(&mut self, module: ModuleId, slot: u32);

    /// When a packet last matched the rule in `slot`; any time before its adding if none has.
    fn last_hit(&self, slot: u32) -> Duration;

    /// How many packets have matched the rule in `slot`.
    fn packets(&self, slot: u32) -> u64;
}

/// What became of the rules that a cache was offered.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct CacheCounts {
    /// Added.
    pub installed: u64,
    /// Removed to make room.
    pub evicted: u64,
    /// Removed for idleness or age.
    pub expired: u64,
    /// Refused or removed because their version was withdrawn.
    pub stale: u64,
}

/// Decides which cache rules a switch holds.
#[derive(Debug, Default)]
pub struct Cache {
    limits: CacheLimits,
    /// The regions in which old versions are refused.
    floors: Vec<(Match, Version)>,
    contents: Contents,
    strategy: Arc<Strategy>,
    order: Replacement,
    /// The latest time that it was told.
    now: Duration,
    counts: CacheCounts,
    duplicates: u64,
}

impl Cache {
    /// Takes a configuration's limits and floors, and removes the rules that they exclude.
    pub fn configure(&mut self, config: &SwitchConfig, table: &mut impl CacheTable) {
        self.limits = config.cache;
        if self.strategy != config.replacement {
            self.strategy = config.replacement.clone();
            self.order = Replacement::new(&self.strategy);
            let slots = Vec::from_iter(self.contents.iter().map(|held| held.slot));
            slots.into_iter().for_each(|slot| self.enter(slot));
        }
        let raised = config.partition.iter().filter(|rule| rule.floor > Version::default());
        self.floors = raised.map(|rule| (rule.region.clone(), rule.floor)).collect();
        let is_stale =
            |rule: &CacheRule| self.is_below_floor(rule) || !config.modules.contains(&rule.module);
        let stale = self.contents.iter().filter(|held| is_stale(&held.rule));
        let stale = Vec::from_iter(stale.map(|held| held.slot));
        self.counts.stale += stale.len() as u64;
        stale.into_iter().for_each(|slot| self.remove(slot, table));
        self.shrink_to(self.limits.capacity, table);
    }

    /// Removes every rule, as stale.
    pub fn clear(&mut self, table: &mut impl CacheTable) {
        while let Some(slot) = self.contents.oldest().map(|held| held.slot) {
            self.counts.stale += 1;
            self.remove(slot, table);
        }
    }

    /// Gives a rule its place in the order of replacement.
    fn enter(&mut self, slot: u32) {
        let Some(Held { rule: CacheRule { module, pattern, .. }, added, .. }) =
            self.contents.get(slot)
        else {
            return;
        };
        self.order.insert(
            slot,
            (module, pattern),
            &self.strategy.schedules(pattern),
            nanos(*added),
        );
    }

    fn is_below_floor(&self, rule: &CacheRule) -> bool {
        self.floors
            .iter()
            .any(|(region, floor)| rule.version < *floor && region.intersects(&rule.pattern))
    }

    /// Adds a rule, in place of the one that the strategy chooses if the cache is full.
    pub fn install(&mut self, rule: CacheRule, now: Duration, table: &mut impl CacheTable) {
        self.now = now;
        if self.is_below_floor(&rule) {
            self.counts.stale += 1;
            return;
        }
        let name = Contents::name(&rule);
        if let Some(&Held { slot, rule: CacheRule { version, .. }, .. }) =
            self.contents.find(name, &rule)
        {
            if version >= rule.version {
                self.duplicates += 1;
                return;
            }
            self.counts.stale += 1;
            self.remove(slot, table);
        }
        let Some(others) = self.limits.capacity.checked_sub(1) else { return };
        self.shrink_to(others, table);
        let slot = table.add(&rule);
        self.contents.push(name, rule, slot, now);
        self.enter(slot);
        self.counts.installed += 1;
    }

    fn shrink_to(&mut self, size: usize, table: &mut impl CacheTable) {
        while self.contents.len() > size {
            let usage = |slot| Usage {
                packets: table.packets(slot),
                last_hit: nanos(table.last_hit(slot)),
            };
            let Some(slot) = self.order.victim(nanos(self.now), usage) else { return };
            self.counts.evicted += 1;
            self.remove(slot, table);
        }
    }

    /// Removes the rules that are idle or too old.
    pub fn expire(&mut self, now: Duration, table: &mut impl CacheTable) {
        self.now = now;
        let before = self.contents.len();
        for slot in self
            .order
            .expired(nanos(now), nanos(self.limits.idle), |slot| nanos(table.last_hit(slot)))
        {
            self.remove(slot, table);
        }
        while let Some(&Held { slot, .. }) = self
            .contents
            .oldest()
            .filter(|held| now.saturating_sub(held.added) >= self.limits.max_age)
        {
            self.remove(slot, table);
        }
        self.counts.expired += (before - self.contents.len()) as u64;
    }

    /// The time before which [`Cache::expire`] has nothing to do.
    pub fn next_expiry(&self) -> Option<Duration> {
        let idle = self.order.next_expiry(nanos(self.limits.idle)).map(Duration::from_nanos);
        let old = self.contents.oldest().map(|held| held.added.saturating_add(self.limits.max_age));
        idle.into_iter().chain(old).min()
    }

    fn remove(&mut self, slot: u32, table: &mut impl CacheTable) {
        if let Some(rule) = self.contents.remove(slot) {
            table.remove(rule.module, slot);
            self.order.remove(slot);
        }
    }

    /// The rules, oldest first.
    pub fn rules(&self) -> impl ExactSizeIterator<Item = &CacheRule> {
        self.contents.iter().map(|held| &held.rule)
    }

    /// How many rules it was offered while it held them already.
    pub fn duplicates(&self) -> u64 {
        self.duplicates
    }

    /// What has happened so far.
    pub fn counts(&self) -> CacheCounts {
        self.counts
    }
}
