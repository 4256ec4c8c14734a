//! Which rules of a list stay when it changes.

use std::hash::Hash;

use rustc_hash::FxHashMap;

const NEW: u32 = u32::MAX;

/// Pairs rules of a new list with equal ones of the old, in the same order in both.
pub struct Difference {
    /// For each new rule, its old position.
    origins: Vec<u32>,
}

impl Difference {
    /// Pairs what it can in linear time. It need not find the most pairs: that costs only speed.
    pub fn between<R: Eq + Hash>(old: &[R], new: &[R]) -> Self {
        let head = old.iter().zip(new).take_while(|(a, b)| a == b).count();
        let ends = old[head..].iter().rev().zip(new[head..].iter().rev());
        let tail = ends.take_while(|(a, b)| a == b).count();
        let (old_end, new_end) = (old.len() - tail, new.len() - tail);
        let mut origins = Vec::from_iter(0..head as u32);
        let positions: FxHashMap<&R, usize> =
            (head..old_end).rev().map(|at| (&old[at], at)).collect();
        let mut next = head;
        for (at, rule) in new.iter().enumerate().take(new_end).skip(head) {
            let is_next = next < old_end && old[next] == *rule;
            // A rule that has moved up must not use up all those that it has passed.
            let leads_on = |&was: &usize| {
                let follower = new[at + 1..new_end].first().and_then(|rule| positions.get(rule));
                was >= next && follower.is_none_or(|&then| then > was || then < next)
            };
            let was =
                if is_next { Some(next) } else { positions.get(rule).copied().filter(leads_on) };
            next = was.map_or(next, |was| was + 1);
            origins.push(was.map_or(NEW, |was| was as u32));
        }
        origins.extend(old_end as u32..old.len() as u32);
        Self { origins }
    }

    /// The old position of the new list's rule at `position`; `None` if it is new.
    pub fn origin(&self, position: usize) -> Option<usize> {
        Some(self.origins[position]).filter(|&origin| origin != NEW).map(|origin| origin as usize)
    }

    /// Whether any rule is new.
    pub fn adds(&self) -> bool {
        self.origins.contains(&NEW)
    }
}
