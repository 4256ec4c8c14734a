//! The rules that a cache holds, by slot, by box and by age. Each change takes constant time.

use std::hash::BuildHasher;
use std::time::Duration;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use crate::cache_rule::CacheRule;

/// The position of no entry.
const NONE: u32 = u32::MAX;

/// A rule in the cache.
#[derive(Debug)]
pub(crate) struct Held {
    pub rule: CacheRule,
    pub slot: u32,
    /// When it came, but never before an older rule did.
    pub added: Duration,
    name: u64,
    older: u32,
    newer: u32,
}

/// A slab of rules, linked from the oldest to the newest.
#[derive(Debug)]
pub(crate) struct Contents {
    entries: Vec<Option<Held>>,
    free: Vec<u32>,
    /// Positions in `entries`. A switch with many authority rules has cache slots far from zero.
    by_slot: Vec<u32>,
    by_name: HashTable<u32>,
    oldest: u32,
    newest: u32,
}

impl Default for Contents {
    fn default() -> Self {
        let (entries, free, by_slot, by_name) = Default::default();
        Self { entries, free, by_slot, by_name, oldest: NONE, newest: NONE }
    }
}

impl Contents {
    /// A hash of what tells rules apart: their module and their box.
    pub fn name(rule: &CacheRule) -> u64 {
        FxBuildHasher.hash_one((rule.module, &rule.pattern))
    }

    pub fn len(&self) -> usize {
        self.by_name.len()
    }

    fn at(&self, position: u32) -> Option<&Held> {
        self.entries.get(position as usize)?.as_ref()
    }

    fn at_mut(&mut self, position: u32) -> Option<&mut Held> {
        self.entries.get_mut(position as usize)?.as_mut()
    }

    pub fn get(&self, slot: u32) -> Option<&Held> {
        self.at(*self.by_slot.get(slot as usize)?)
    }

    pub fn oldest(&self) -> Option<&Held> {
        self.at(self.oldest)
    }

    /// The rule with the module and box of `rule`, whose [name](Self::name) is given.
    pub fn find(&self, name: u64, rule: &CacheRule) -> Option<&Held> {
        let is_same = |held: &Held| {
            held.name == name
                && held.rule.module == rule.module
                && held.rule.pattern == rule.pattern
        };
        self.at(*self.by_name.find(name, |&position| self.at(position).is_some_and(is_same))?)
    }

    /// Adds a rule that it does not [find](Self::find), in a slot that is not in use.
    pub fn push(&mut self, name: u64, rule: CacheRule, slot: u32, now: Duration) {
        let position = self.free.pop().unwrap_or_else(|| {
            self.entries.push(None);
            self.entries.len() as u32 - 1
        });
        let (older, mut added) = (std::mem::replace(&mut self.newest, position), now);
        match self.at_mut(older) {
            Some(held) => (held.newer, added) = (position, now.max(held.added)),
            None => self.oldest = position,
        }
        self.entries[position as usize] =
            Some(Held { rule, slot, added, name, older, newer: NONE });
        if self.by_slot.len() <= slot as usize {
            self.by_slot.resize(slot as usize + 1, NONE);
        }
        self.by_slot[slot as usize] = position;
        let name_at = |&at: &u32| self.entries[at as usize].as_ref().map_or(0, |held| held.name);
        self.by_name.insert_unique(name, position, name_at);
    }

    pub fn remove(&mut self, slot: u32) -> Option<CacheRule> {
        let position = std::mem::replace(self.by_slot.get_mut(slot as usize)?, NONE);
        let Held { rule, name, older, newer, .. } =
            self.entries.get_mut(position as usize)?.take()?;
        match self.at_mut(older) {
            Some(held) => held.newer = newer,
            None => self.oldest = newer,
        }
        match self.at_mut(newer) {
            Some(held) => held.older = older,
            None => self.newest = older,
        }
        if let Ok(entry) = self.by_name.find_entry(name, |&other| other == position) {
            entry.remove();
        }
        self.free.push(position);
        Some(rule)
    }

    /// Oldest first.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Held> {
        let mut next = self.oldest;
        (0..self.len()).map(move |_| {
            let held = self.at(next).expect("the list links every rule");
            next = held.newer;
            held
        })
    }
}

#[cfg(test)]
mod tests {
    use rules::{Field, FieldMatch, Match, ModuleId};

    use super::*;
    use crate::{Outcome, Version};

    #[test]
    fn it_agrees_with_a_list() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut contents, mut list) = (Contents::default(), Vec::<(u32, CacheRule)>::new());
        for now in 0..5000 {
            let pattern = Match::any().with(Field::TpDst, FieldMatch::exact(random.u128(..20)));
            let (module, slot) = (ModuleId(random.u8(..2)), random.u32(..30));
            let rule =
                CacheRule { module, version: Version(0), pattern, outcome: Outcome::NO_MATCH };
            let (name, same) = (Contents::name(&rule), list.iter().find(|it| it.1 == rule));
            assert_eq!(contents.find(name, &rule).map(|held| held.slot), same.map(|it| it.0));
            match list.iter().position(|it| it.0 == slot) {
                Some(at) => assert_eq!(contents.remove(slot), Some(list.remove(at).1)),
                None if same.is_some() => assert_eq!(contents.remove(slot), None),
                None => {
                    contents.push(name, rule.clone(), slot, Duration::from_secs(now ^ 3));
                    list.push((slot, rule));
                }
            }
            assert_eq!(Vec::from_iter(contents.iter().map(|it| (it.slot, it.rule.clone()))), list);
            assert!(contents.iter().is_sorted_by_key(|held| held.added));
        }
    }
}
