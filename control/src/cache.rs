//! The bookkeeping of an ingress switch's cache: capacity, replacement, timeouts and staleness.

use std::sync::Arc;
use std::time::Duration;

use rules::replacement::{Replacement, Schedule, Strategy, Usage, nanos};
use rules::{Key, Match, ModuleId};

use crate::cache_contents::{Contents, Held};
use crate::cache_periodic::PeriodicRules;
use crate::cache_rule::CacheRule;
use crate::{CacheLimits, SwitchConfig, Version};

/// The most rules that are looked through for one miss of a periodic flow, and the most such misses
/// at one time. Both bound what a flood within such a flow's match can cost.
const MOST_SEARCHED: usize = 4096;
const MOST_SEARCHES: usize = 8;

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
    periodic: PeriodicRules,
    /// When rules were last looked through, and how often at that time.
    searches: (Duration, usize),
    /// The latest time that it was told.
    now: Duration,
    counts: CacheCounts,
    duplicates: u64,
}

impl Cache {
    /// Takes a configuration's limits and floors, and removes the rules that they exclude.
    pub fn configure(&mut self, config: &SwitchConfig, table: &mut impl CacheTable) {
        let max_age = std::mem::replace(&mut self.limits, config.cache).max_age;
        if self.strategy != config.replacement {
            self.strategy = config.replacement.clone();
            (self.order, self.periodic) = (Replacement::new(&self.strategy), <_>::default());
            let rules = Vec::from_iter(self.contents.iter().map(|held| (held.slot, held.added)));
            rules.into_iter().for_each(|(slot, added)| self.enter(slot, Vec::new(), added));
        } else if max_age != self.limits.max_age {
            for held in self.contents.iter() {
                if self.periodic.contains(held.slot) {
                    self.periodic.plan(held.slot, 0, held.added, self.limits.max_age);
                }
            }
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

    /// Gives a rule its place in the order of replacement, as of `time`. `schedules` are those that
    /// its box may not show it to have.
    fn enter(&mut self, slot: u32, mut schedules: Vec<Schedule>, time: Duration) {
        let Some(Held { rule: CacheRule { module, pattern, .. }, added, .. }) =
            self.contents.get(slot)
        else {
            return;
        };
        schedules.extend(self.strategy.schedules(pattern));
        self.order.insert(slot, (module, pattern), &schedules, nanos(time));
        if !schedules.is_empty() {
            self.periodic.plan(slot, 0, *added, self.limits.max_age);
        }
    }

    /// Notes that a host's packet has missed. If it is of a periodic flow, the rules that it meets,
    /// present or to come, take that flow's schedule.
    pub fn note_miss(&mut self, key: &Key, now: Duration) {
        let schedules = self.strategy.schedules_of(key);
        if schedules.is_empty() {
            return;
        }
        self.searches = (now, if self.searches.0 == now { self.searches.1 + 1 } else { 1 });
        let most = if self.searches.1 <= MOST_SEARCHES { MOST_SEARCHED } else { 0 };
        let is_met = |it: &&Held| it.rule.pattern.matches(key) && !self.periodic.contains(it.slot);
        let met = Vec::from_iter(self.contents.iter().take(most).filter(is_met).map(|it| it.slot));
        met.into_iter().for_each(|slot| self.enter(slot, schedules.clone(), now));
        self.periodic.note_miss(*key, schedules, now);
    }

    /// A rule of a periodic flow whose authority should now be asked whether it still holds, and
    /// how often it has been asked. The answer is the same rule, for [`Cache::install`].
    pub fn next_renewal(&mut self, now: Duration) -> Option<(&CacheRule, usize)> {
        let (slot, attempts) = self.periodic.take_due(now)?;
        let held = self.contents.get(slot)?;
        self.periodic.plan(slot, attempts + 1, held.added, self.limits.max_age);
        Some((&held.rule, attempts))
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
        let (name, schedules) = (Contents::name(&rule), self.periodic.answered_by(&rule, now));
        if let Some(&Held { slot, rule: CacheRule { version, .. }, .. }) =
            self.contents.find(name, &rule)
        {
            if version == rule.version && self.periodic.awaits_renewal(slot) {
                let held = self.contents.remove(slot).unwrap_or(rule);
                self.contents.push(name, held, slot, now);
                return self.periodic.plan(slot, 0, now, self.limits.max_age);
            }
            if version >= rule.version {
                if !schedules.is_empty() && !self.periodic.contains(slot) {
                    self.enter(slot, schedules, now);
                }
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
        self.enter(slot, schedules, now);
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

    /// The time before which [`Cache::expire`] and [`Cache::next_renewal`] have nothing to do.
    pub fn next_expiry(&self) -> Option<Duration> {
        let idle = self.order.next_expiry(nanos(self.limits.idle)).map(Duration::from_nanos);
        let old = self.contents.oldest().map(|held| held.added.saturating_add(self.limits.max_age));
        idle.into_iter().chain(old).chain(self.periodic.next_due()).min()
    }

    fn remove(&mut self, slot: u32, table: &mut impl CacheTable) {
        if let Some(rule) = self.contents.remove(slot) {
            table.remove(rule.module, slot);
            self.order.remove(slot);
            self.periodic.forget(slot);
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
