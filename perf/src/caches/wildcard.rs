//! A DIFANE ingress whose authority answers at once.

use std::collections::BTreeMap;
use std::time::Duration;

use control::message::CacheRule;
use control::{Cache, CacheLimits, CacheTable, CounterId, Outcome, Range, SwitchConfig, Version};
use rules::classifier::{Classifier, Entry};
use rules::cover::Shape;
use rules::partition::Part;
use rules::replacement::{Kind, Strategy};
use rules::{Key, Match, ModuleId, Policy, Rule, RuleId};

use super::Arrival;

/// For each header, the cache rules that an authority of the whole policy sends: one for each
/// module that it visits.
pub(crate) fn covers(policy: &Policy, shape: Shape, headers: &[Key]) -> Vec<Vec<CacheRule>> {
    let outcome = |id: RuleId, rule: &Rule| {
        Outcome::of(&rule.action, id.module, CounterId(id.index), |_| None)
    };
    let range = Range::new(policy, &Part::new(policy, Match::any()), Version(1), shape, outcome);
    headers.iter().map(|key| range.cache_rules_from(ModuleId(0), key)).collect()
}

#[derive(Default)]
struct Table {
    modules: BTreeMap<ModuleId, Classifier>,
    /// Each slot's packets and last hit.
    usage: Vec<(u64, Duration)>,
    free: Vec<u32>,
    added: u64,
}

impl CacheTable for Table {
    fn add(&mut self, rule: &CacheRule) -> u32 {
        let slot = self.free.pop().unwrap_or(self.usage.len() as u32);
        self.usage.resize(self.usage.len().max(slot as usize + 1), Default::default());
        self.added += 1;
        let entry = Entry { pattern: rule.pattern.clone(), rank: self.added, value: slot };
        self.modules.entry(rule.module).or_default().insert(entry);
        slot
    }

    fn remove(&mut self, module: ModuleId, slot: u32) {
        self.modules.entry(module).or_default().remove(slot);
        self.usage[slot as usize] = Default::default();
        self.free.push(slot);
    }

    fn last_hit(&self, slot: u32) -> Duration {
        self.usage[slot as usize].1
    }

    fn packets(&self, slot: u32) -> u64 {
        self.usage[slot as usize].0
    }
}

impl Table {
    fn hits(&mut self, module: ModuleId, key: &Key, now: Duration) -> bool {
        let slot = self.modules.get(&module).and_then(|rules| rules.lookup(key));
        let usage = slot.map(|slot| &mut self.usage[slot as usize]);
        usage.map(|usage| *usage = (usage.0 + 1, now)).is_some()
    }
}

/// What a run of packets did to a cache.
pub(crate) struct Run {
    /// The share of them that was redirected.
    pub miss_rate: f64,
    /// The rules that it held at the end.
    pub entries: usize,
}

/// Plays packets into an empty cache in which nothing times out. `covers` are those of `headers`.
pub(crate) fn play(
    (kind, capacity): (Kind, usize),
    headers: &[Key],
    covers: &[Vec<CacheRule>],
    packets: &[Arrival],
) -> Run {
    let (mut cache, mut table) = (Cache::default(), Table::default());
    let config = SwitchConfig {
        cache: CacheLimits { capacity, ..CacheLimits::default() },
        replacement: Strategy::of(kind).into(),
        ..SwitchConfig::default()
    };
    cache.configure(&config, &mut table);
    let mut misses = 0;
    for &Arrival { time, flow } in packets {
        let (key, rules) = (&headers[flow as usize], &covers[flow as usize]);
        let now = Duration::from_nanos(time);
        if let Some(missed) = rules.iter().position(|rule| !table.hits(rule.module, key, now)) {
            misses += 1;
            rules[missed..].iter().for_each(|rule| cache.install(rule.clone(), now, &mut table));
        }
    }
    Run { miss_rate: f64::from(misses) / packets.len().max(1) as f64, entries: cache.rules().len() }
}
