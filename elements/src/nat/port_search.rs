//! Finds a source port, or a source address, that no mapping on any worker has.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};

use engine::{Context, Time};
use rustc_hash::FxBuildHasher;

use super::flow::{Flow, Key, Member};
use super::pattern::Pattern;
use super::table::Table;

/// The most exhausted searches that are remembered.
const REMEMBERED: usize = 4096;

#[derive(Clone, Default)]
pub struct PortSearch {
    /// Keeps the choice from an observer. Under virtual time there is none, so that runs repeat.
    pub secret: Option<RandomState>,
    draws: u64,
    /// Inputs and translations with no port left, so that a flood does not pay for a whole search
    /// with each packet. It holds while the table's removals are `as_of`.
    exhausted: HashSet<(usize, Key)>,
    as_of: u64,
}

impl PortSearch {
    /// Mappings that have expired by `now` do not count.
    pub fn run(
        &mut self,
        (input, pattern): (usize, &Pattern),
        flow: Flow,
        (table, member): (&Table, Member),
        now: Time,
        cx: &Context,
    ) -> Option<Flow> {
        let search = (input, pattern.first_translation(flow).key(member));
        if !self.exhausted.is_empty() && self.as_of != table.removals() {
            self.forget();
        }
        if self.exhausted.contains(&search) {
            return None;
        }
        (self.draws, self.as_of) = (self.draws + 1, table.removals());
        let random = || match &self.secret {
            Some(secret) => secret.hash_one(self.draws) as u32,
            None => FxBuildHasher.hash_one(self.draws) as u32,
        };
        let is_free = |flow: Flow| {
            let answers = flow.reversed().key(member);
            table.find(&answers, now).is_none() && table.owner(&answers, cx).is_none()
        };
        let found = pattern.translate(flow, is_free, random);
        if found.is_none() && self.exhausted.len() < REMEMBERED {
            self.exhausted.insert(search);
        }
        found
    }

    pub fn forget(&mut self) {
        self.exhausted.clear();
    }
}
