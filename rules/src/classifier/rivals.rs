//! Which later trees could overturn a match, worked out for each rule at build time.

use super::block::Rivals;
use super::lanes::Bounds;
use super::pattern::Rule;
use super::tree::{Leaf, Tree};

/// The most rules of a tree that are tried one by one, against a rule too wide to walk it.
const MAX_SCAN: usize = 512;
/// Up to this many better rules, trying them all is quicker than a walk.
const SHORT_SCAN: usize = 48;

/// A finished tree, ready to be asked about the rules of earlier ones.
pub(super) struct Contender {
    pub tree: Tree,
    /// The bounds of its best rules, in order.
    best: Vec<Bounds>,
}

impl Contender {
    pub fn new(tree: Tree) -> Contender {
        let store = &tree.view.store;
        let details = store.details.items()[1..].iter().take(MAX_SCAN);
        let best = details.map(|detail| store.lanes.project(&detail.pattern).0).collect();
        Contender { tree, best }
    }

    /// Whether the tree may hold a better rule that overlaps `rule`. In doubt, it may.
    fn threatens(&self, rule: &Rule, leaves: &mut Vec<Leaf>) -> bool {
        let store = &self.tree.view.store;
        // A fresh tree numbers its rules from 1, in rank order.
        let better = store.records.items()[1..].partition_point(|other| other.rank < rule.rank);
        if better == 0 {
            return false;
        }
        let (bounds, _) = store.lanes.project(&rule.pattern);
        if better > SHORT_SCAN && self.tree.find_leaves(&rule.pattern, leaves).is_some() {
            let mut scanned = 0;
            return leaves.iter().flat_map(|leaf| self.tree.chain(leaf)).any(|block| {
                scanned += block.tags.len();
                let mut rules = block.rules().take_while(|(_, tag, _)| tag.id() as usize <= better);
                scanned > MAX_SCAN || rules.any(|(other, ..)| other.overlaps(&bounds))
            });
        }
        self.best.get(..better).is_none_or(|best| best.iter().any(|other| other.overlaps(&bounds)))
    }
}

/// The trees among `later` that a key must still visit once it has matched `rule`.
pub(super) fn rivals(rule: &Rule, later: &[Contender], leaves: &mut Vec<Leaf>) -> Rivals {
    let harmless = later.iter().filter(|contender| !contender.threatens(rule, leaves));
    Rivals(!harmless.map(|contender| contender.tree.view.bit.0).sum::<u8>())
}
