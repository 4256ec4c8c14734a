//! What the agent changes under its lock. Whoever holds that builds no table of authority rules.

use std::sync::Arc;
use std::time::Duration;

use control::message::{CacheRule, Generation, ToController};
use control::seal::Rejection;
use control::{Cache, CacheCounts, CounterId, SwitchConfig};
use rules::Counts;
use rules::replacement::Preferences;
use rustc_hash::FxHashMap;
use tables::Publisher;

use crate::dynamic::DynamicTable;
use crate::exchange::Exchange;
use crate::store::Store;
use crate::{Channels, DynamicCounts, ExchangeCounts, Layout, Rules};

/// The cache messages that a switch has ignored.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Ignored {
    /// Those that were malformed, or named a module that the switch lacks.
    pub refused: u64,
    /// Those that no authority had sealed for this run of the switch.
    pub forged: u64,
    /// Those that had come before.
    pub replayed: u64,
}

/// Limits that the graph sets, whatever the controller says.
#[derive(Clone, Default, PartialEq)]
pub struct Overrides {
    /// The most cache rules.
    pub capacity: Option<usize>,
    /// How long an unused one lasts.
    pub idle: Option<Duration>,
    /// How long any lasts.
    pub max_age: Option<Duration>,
    /// How a full cache makes room.
    pub replacement: Preferences,
    /// For how long after a trigger or a rule its repeats are left out; see [`Channels::hold`].
    pub merge: Option<Duration>,
    /// How many of the cache manager's threads compute covers. The first always does.
    pub threads: usize,
}

impl Overrides {
    fn over(&self, given: &SwitchConfig) -> SwitchConfig {
        let mut config = given.clone();
        config.replacement = self.replacement.over(&given.replacement).into();
        config.cache.capacity = self.capacity.unwrap_or(given.cache.capacity);
        config.cache.idle = self.idle.unwrap_or(given.cache.idle);
        config.cache.max_age = self.max_age.unwrap_or(given.cache.max_age);
        config
    }
}

/// A switch's figures, as of the agent's last change. Reading them waits for nothing.
#[derive(Clone, Default)]
pub struct Statistics {
    /// The configuration in force.
    pub config: Arc<SwitchConfig>,
    /// Its generation.
    pub generation: Generation,
    /// How many cache rules there are.
    pub cache_size: usize,
    /// What has become of cache rules.
    pub cache: CacheCounts,
    /// The cache messages that changed nothing.
    pub ignored: Ignored,
    /// What the cache manager has sent, and left out.
    pub exchange: ExchangeCounts,
    /// What the dynamic rules have done.
    pub dynamic: DynamicCounts,
}

impl PartialEq for Statistics {
    fn eq(&self, other: &Self) -> bool {
        let figures = |it: &Self| {
            (it.generation, it.cache_size, it.cache, it.ignored, it.exchange, it.dynamic)
        };
        Arc::ptr_eq(&self.config, &other.config) && figures(self) == figures(other)
    }
}

/// The rules and all that has followed from them. Rules from other files replace it whole.
pub(crate) struct Contents {
    pub store: Store,
    pub cache: Cache,
    pub dynamic: DynamicTable,
    /// The configuration as it was given, and under the overrides.
    pub given: Arc<SwitchConfig>,
    pub config: Arc<SwitchConfig>,
    /// The counts of earlier lineages, whose counters stood for other rules.
    baseline: FxHashMap<CounterId, Counts>,
    /// A hash of the files that it came from.
    pub source: Option<u64>,
}

pub(crate) struct State {
    pub contents: Contents,
    pub publisher: Publisher<Rules>,
    pub channels: Channels,
    pub channel_publisher: Publisher<Channels>,
    pub overrides: Overrides,
    /// Whether they have changed since they were last applied.
    pub has_new_overrides: bool,
    pub generation: Generation,
    pub exchange: Exchange,
    pub to_controller: Vec<ToController>,
    pub ignored: Ignored,
}

impl State {
    pub fn new(workers: usize, queue: usize, overrides: Overrides) -> Self {
        let (store, publisher) = Store::new(workers);
        let channels = Channels::new(workers, queue, overrides.merge);
        let (cache, dynamic, given, config, baseline, source) = Default::default();
        Self {
            contents: Contents { store, cache, dynamic, given, config, baseline, source },
            publisher,
            channel_publisher: Publisher::new(channels.clone()),
            channels,
            overrides,
            has_new_overrides: false,
            generation: Generation::default(),
            exchange: Exchange::new(),
            to_controller: Vec::new(),
            ignored: Ignored::default(),
        }
    }

    /// Takes all of a configuration but its authority and partition rules, and returns the last.
    pub fn configure(&mut self, given: Arc<SwitchConfig>) -> Arc<SwitchConfig> {
        let own = &mut self.contents;
        if own.given.lineage.is_some() && own.given.lineage != given.lineage {
            own.cache.clear(&mut own.store);
            own.baseline = own.store.totals();
        }
        self.exchange.seals.configure(&given);
        own.dynamic.configure(&given, &mut own.store);
        let last = std::mem::replace(&mut own.given, given);
        self.apply_overrides();
        last
    }

    pub fn apply_overrides(&mut self) {
        let own = &mut self.contents;
        own.config = Arc::new(self.overrides.over(&own.given));
        own.cache.configure(&own.config, &mut own.store);
        own.store.set_layout(Layout::of(&own.config));
        self.has_new_overrides = false;
    }

    pub fn install(&mut self, rule: Result<CacheRule, Rejection>, now: Duration) {
        let own = &mut self.contents;
        match rule {
            Ok(rule) if own.given.modules.contains(&rule.module) => {
                own.cache.install(rule, now, &mut own.store)
            }
            Ok(_) | Err(Rejection::Malformed) => self.ignored.refused += 1,
            Err(Rejection::Forged) => self.ignored.forged += 1,
            Err(Rejection::Replayed) => self.ignored.replayed += 1,
        }
    }

    pub fn counters(&self) -> FxHashMap<CounterId, Counts> {
        let mut totals = self.contents.store.totals();
        totals.retain(|counter, counts| {
            let earlier = self.contents.baseline.get(counter).copied().unwrap_or_default();
            counts.packets = counts.packets.saturating_sub(earlier.packets);
            counts.bytes = counts.bytes.saturating_sub(earlier.bytes);
            counts.packets > 0
        });
        totals
    }

    pub fn statistics(&self) -> Statistics {
        let own = &self.contents;
        Statistics {
            config: own.config.clone(),
            generation: self.generation,
            cache_size: own.cache.rules().len(),
            cache: own.cache.counts(),
            ignored: self.ignored,
            exchange: ExchangeCounts { duplicates: own.cache.duplicates(), ..self.exchange.counts },
            dynamic: own.dynamic.counts(),
        }
    }
}
