//! Grows one tree over as many rules as suit it, and names the rest.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::block::WIDTH;
use super::choose::{Allowance, Choice, Chooser, Columns};
use super::cut::Node;
use super::log::room_for;
use super::pattern::Rule;

/// The most nodes on a path.
const MAX_DEPTH: usize = 8;

/// The toll for spilling once the next tree is sure to exist. It only settles near ties.
const REPEAT_TOLL: f32 = 0.1;

/// What a slot leads to.
#[derive(Clone, PartialEq)]
pub(super) enum Branch {
    Node(u32),
    /// A range of [`Plan::members`].
    Leaf(Range<u32>),
}

/// The shape of a tree. Rules are named by their place in the slice that was planned.
pub(super) struct Plan {
    /// The root, if there is one, comes first.
    pub nodes: Vec<Node>,
    /// Slot 0 leads to the root, and the others belong to the nodes.
    pub slots: Vec<Branch>,
    /// The rules of each leaf, in order. Some may have been spilled since.
    pub members: Vec<u32>,
    /// Which rules are left to the next tree.
    pub spilled: Vec<bool>,
}

impl Plan {
    /// Plans a tree over `rules`, which are in rank order.
    pub fn new(rules: &[Rule], may: Allowance) -> Plan {
        let plan = Plan {
            nodes: Vec::new(),
            slots: vec![Branch::Leaf(0..0)],
            members: room_for(2 * rules.len()),
            spilled: vec![false; rules.len()],
        };
        let mut planner = Planner { rules, plan, chooser: Chooser::default(), any_spilled: false };
        planner.plan.slots[0] = planner.branch(&Vec::from_iter(0..rules.len() as u32), may);
        planner.plan
    }
}

struct Planner<'a> {
    rules: &'a [Rule],
    plan: Plan,
    chooser: Chooser,
    any_spilled: bool,
}

impl Planner<'_> {
    fn leaf(&mut self, ids: &[u32]) -> Branch {
        let start = self.plan.members.len() as u32;
        self.plan.members.extend(ids);
        Branch::Leaf(start..self.plan.members.len() as u32)
    }

    fn branch(&mut self, ids: &[u32], mut may: Allowance) -> Branch {
        if ids.len() <= WIDTH || may.depth == MAX_DEPTH {
            return self.leaf(ids);
        }
        let ids = Vec::from_iter(ids.iter().copied().filter(|&id| !self.plan.spilled[id as usize]));
        if self.any_spilled && may.spill_toll.is_finite() {
            may.spill_toll = REPEAT_TOLL;
        }
        let columns = Columns::new(ids.iter().map(|&id| self.rules[id as usize].pattern.sides()));
        let Some(choice) = self.chooser.choose(&columns, ids.len(), may) else {
            return self.leaf(&ids);
        };
        let (placed, mut wide) = distribute(&choice, &columns, &ids);
        drop(columns);
        if choice.spills {
            self.any_spilled = true;
            wide.drain(..).for_each(|id| self.plan.spilled[id as usize] = true);
        }

        let (index, base) = (self.plan.nodes.len(), self.plan.slots.len());
        let mut node = choice.node;
        node.cut.base = base as u32;
        self.plan.nodes.push(node);
        let may = Allowance {
            depth: may.depth + 1,
            growth: may.growth / choice.growth,
            effort: (may.effort - choice.effort) / choice.growth,
            ..may
        };
        let slots = base..base + node.cut.slot_count();
        self.plan.slots.resize(slots.end, Branch::Leaf(0..0));
        let vacant = self.branch(&wide, may);
        self.plan.slots[slots].fill(vacant);

        // Copies of the same rules often fill many slots, which then share one branch.
        let mut known = FxHashMap::<Vec<u32>, Branch>::default();
        let mut members = Vec::new();
        for group in placed.chunk_by(|a, b| a.0 == b.0) {
            members.clear();
            members.extend(group.iter().map(|&(_, id)| id).chain(wide.iter().copied()));
            members.sort_unstable();
            self.plan.slots[base + group[0].0 as usize] = if members.len() <= WIDTH {
                self.leaf(&members)
            } else if let Some(branch) = known.get(&members) {
                branch.clone()
            } else {
                let branch = self.branch(&members, may);
                known.insert(members.clone(), branch.clone());
                branch
            };
        }
        Branch::Node(index as u32)
    }
}

/// The pairs of slot and rule, sorted, and the rules too wide to list.
fn distribute(choice: &Choice, columns: &Columns, ids: &[u32]) -> (Vec<(u32, u32)>, Vec<u32>) {
    let (mut placed, mut wide) = (room_for(2 * ids.len()), Vec::new());
    for (row, &id) in columns.rows(&choice.node).zip(ids) {
        if choice.node.copies(&row) <= choice.max_copies {
            choice.node.for_each_slot(&row, |slot| placed.push((slot as u32, id)));
        } else {
            wide.push(id);
        }
    }
    placed.sort_unstable_by_key(|&(slot, id)| u64::from(slot) << 32 | u64::from(id));
    placed.dedup();
    (placed, wide)
}
