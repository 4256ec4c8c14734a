//! Which cache rules serve a periodic flow, and when each is to be renewed.
//!
//! A flow has a rule in each module, and most of their boxes merely overlap its match. So the header
//! of its miss is kept for a moment, and the rules that this meets take the flow's schedule.
//!
//! `max_age` bounds how long a stale rule lasts, so no rule is simply excused from it. Half way
//! there, the ingress asks the authority whether the rule still holds, and the answer makes it new.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use rules::Key;
use rules::replacement::Schedule;
use rules::scan::KeyPacket;
use rustc_hash::FxHashMap;

use crate::cache_rule::CacheRule;

/// How long the rules for a miss are waited for.
const PATIENCE: Duration = Duration::from_secs(1);
const MOST_MISSES: usize = 256;
/// The eighths of `max_age` at which a renewal is asked for, in case a message is lost.
const ATTEMPTS: [u32; 4] = [4, 5, 6, 7];

#[derive(Debug)]
struct Miss {
    /// The header, as the modules from `first_module` on see it.
    key: Key,
    first_module: u16,
    schedules: Vec<Schedule>,
    until: Duration,
}

#[derive(Debug, Default)]
pub(crate) struct PeriodicRules {
    misses: VecDeque<Miss>,
    /// For the slot of each rule with a schedule, the attempts made and the time of the next.
    renewals: FxHashMap<u32, (usize, Duration)>,
    due: BTreeSet<(Duration, u32)>,
}

impl PeriodicRules {
    pub fn note_miss(&mut self, key: Key, schedules: Vec<Schedule>, now: Duration) {
        if self.misses.len() == MOST_MISSES {
            self.misses.pop_front();
        }
        self.misses.push_back(Miss { key, first_module: 0, schedules, until: now + PATIENCE });
    }

    /// The schedules of the flows whose misses a rule answers. Their headers follow its rewrites.
    pub fn answered_by(&mut self, rule: &CacheRule, now: Duration) -> Vec<Schedule> {
        self.misses.retain(|miss| miss.until > now);
        let (module, mut schedules) = (u16::from(rule.module.0), Vec::new());
        for miss in &mut self.misses {
            if module < miss.first_module || !rule.pattern.matches(&miss.key) {
                continue;
            }
            for schedule in &miss.schedules {
                if !schedules.contains(schedule) {
                    schedules.push(*schedule);
                }
            }
            let mut packet = KeyPacket::new(miss.key);
            if packet.run(&rule.outcome.program).is_ok() && *packet.key() != miss.key {
                (miss.key, miss.first_module) = (*packet.key(), module + 1);
            }
        }
        schedules
    }

    pub fn contains(&self, slot: u32) -> bool {
        self.renewals.contains_key(&slot)
    }

    pub fn awaits_renewal(&self, slot: u32) -> bool {
        self.renewals.get(&slot).is_some_and(|&(attempts, _)| attempts > 0)
    }

    /// Plans the next attempt to renew a rule that was `added` then, after so many.
    pub fn plan(&mut self, slot: u32, attempts: usize, added: Duration, max_age: Duration) {
        self.forget(slot);
        let time =
            ATTEMPTS.get(attempts).map(|&eighths| added.saturating_add(max_age / 8 * eighths));
        self.due.extend(time.map(|time| (time, slot)));
        self.renewals.insert(slot, (attempts, time.unwrap_or_default()));
    }

    pub fn forget(&mut self, slot: u32) {
        if let Some((_, time)) = self.renewals.remove(&slot) {
            self.due.remove(&(time, slot));
        }
    }

    pub fn next_due(&self) -> Option<Duration> {
        self.due.first().map(|&(time, _)| time)
    }

    /// The slot of a rule to ask about now, and how often it has been asked about.
    pub fn take_due(&mut self, now: Duration) -> Option<(u32, usize)> {
        self.next_due().filter(|&time| time <= now)?;
        let (_, slot) = self.due.pop_first()?;
        Some((slot, self.renewals.get(&slot)?.0))
    }
}
