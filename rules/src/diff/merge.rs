//! Joins boxes that the search cut apart for nothing.

use rustc_hash::FxHashMap;

use super::Change;
use crate::{Field, FieldMatch};

/// Joins changes of one kind whose boxes adjoin in one field and agree in the rest.
pub fn neighbours(mut changes: Vec<Change>) -> Vec<Change> {
    loop {
        let count = changes.len();
        for field in Field::ALL {
            if changes.iter().any(|change| change.packets.constrains(field)) {
                changes = along(field, changes);
            }
        }
        if changes.len() == count {
            changes.sort_by_cached_key(|change| change.packets.least_key().words);
            return changes;
        }
    }
}

fn along(field: Field, mut changes: Vec<Change>) -> Vec<Change> {
    changes.sort_by_cached_key(|change| change.packets.get(field).low);
    let mut joined: Vec<Change> = Vec::with_capacity(changes.len());
    let mut latest = FxHashMap::default();
    for change in changes {
        let rest = change.packets.clone().with(field, FieldMatch::any(field));
        let hidden = (change.inner_tags.clone(), change.depends_on_branch);
        let kind = (rest, hidden, change.before.clone(), change.after.clone());
        let at = latest.entry(kind).or_insert(joined.len());
        let side = change.packets.get(field);
        let earlier = joined.get_mut(*at).map(|earlier| &mut earlier.packets);
        match earlier.and_then(|earlier| Some((union(earlier.get(field), side)?, earlier))) {
            Some((both, earlier)) => earlier.set(field, both),
            None => {
                *at = joined.len();
                joined.push(change);
            }
        }
    }
    joined
}

/// The union of two disjoint sides, if it is a side.
fn union(a: FieldMatch, b: FieldMatch) -> Option<FieldMatch> {
    let mask = a.mask & b.mask & !(a.value ^ b.value);
    let hull = FieldMatch::new(a.low.min(b.low), a.high.max(b.high), a.value, mask)?;
    hull.minus(&a).iter().all(|piece| piece.is_subset(&b)).then_some(hull)
}
