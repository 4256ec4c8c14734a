//! Turns a plan into a store, packing small leaves together.

use rustc_hash::FxHashMap;

use super::block::{Block, Member, Rivals, Tag, WIDTH};
use super::lanes::Lanes;
use super::log::Log;
use super::pattern::{Pattern, Rule, Unchecked};
use super::plan::{Branch, Plan};
use super::store::{Detail, NODE, Record, Store, VACANT};
use crate::Match;

/// How many unfilled blocks a small leaf is offered to.
const OPEN_BLOCKS: usize = 4;

/// Lays out the rules that `plan` kept. A `roomy` store expects insertions.
pub(super) fn lay_out(
    plan: &Plan,
    rules: Vec<Rule>,
    roomy: bool,
    mut rivals: impl FnMut(&Rule) -> Rivals,
) -> Store {
    let kept = rules.iter().zip(&plan.spilled).filter(|(_, spilled)| !**spilled);
    let lanes = Lanes::choose(kept.map(|(rule, _)| &rule.pattern));
    let mut records = vec![Record::miss()];
    let mut details =
        vec![Detail { pattern: Pattern::new(&Match::any()), unchecked: Unchecked::default() }];
    let mut members = Vec::with_capacity(rules.len());

    for (rule, &spilled) in rules.into_iter().zip(&plan.spilled) {
        if spilled {
            members.push(None);

            continue;
        }
        let (bounds, unchecked) = lanes.project(&rule.pattern);
        let tag = Tag::new(records.len() as u32, unchecked.is_empty());
        members.push(Some(Member { bounds, tag, rivals: rivals(&rule), rank: rule.rank }));
        records.push(Record::new(rule.rank, rule.value));
        details.push(Detail { pattern: rule.pattern, unchecked });
    }

    let mut packer =
        Packer { plan, members, blocks: vec![Block::EMPTY], open: Vec::new(), chain: Vec::new() };
    let mut slots = Vec::with_capacity(plan.slots.len());
    packer.pack(&plan.slots[..1], &mut slots);
    for node in &plan.nodes {
        packer.pack(&plan.slots[node.cut.base as usize..][..node.cut.slot_count()], &mut slots);
    }
    let spare = if roomy { records.len() } else { 0 };
    Store {
        lanes,
        cuts: plan.nodes.iter().map(|node| node.cut).collect(),
        slots: Log::new(slots.into_iter().map(Into::into), 0),
        blocks: Log::new(packer.blocks.into_iter(), spare),
        records: Log::new(records.into_iter(), spare),
        details: Log::new(details.into_iter(), spare),
    }
}

/// A block that can take more rules.
struct Open {
    index: usize,
    ids: [u32; WIDTH],
    len: usize,
}

impl Open {
    /// Adds the rules that are missing, if they all fit.
    fn absorb(&mut self, ids: &[u32]) -> bool {
        let mut len = self.len;
        for &id in ids {
            if !self.ids[..self.len].contains(&id) {
                let Some(place) = self.ids.get_mut(len) else { return false };
                *place = id;
                len += 1;
            }
        }
        self.len = len;
        true
    }
}

struct Packer<'a> {
    plan: &'a Plan,
    /// By place in the plan; spilled rules have none.
    members: Vec<Option<Member>>,
    blocks: Vec<Block>,
    open: Vec<Open>,
    chain: Vec<Member>,
}

impl Packer<'_> {
    /// Appends the slots of one node. Only leaves of the same node share a block.
    fn pack(&mut self, branches: &[Branch], slots: &mut Vec<u32>) {
        let mut chains = FxHashMap::default();
        let mut ids = Vec::new();
        for branch in branches {
            slots.push(match branch {
                Branch::Node(index) => NODE | index,
                Branch::Leaf(range) if range.is_empty() => VACANT,
                Branch::Leaf(range) => match chains.get(&range.start) {
                    Some(&slot) => slot,
                    None => {
                        let planned = &self.plan.members[range.start as usize..range.end as usize];
                        ids.clear();
                        ids.extend(planned.iter().filter(|&&id| !self.plan.spilled[id as usize]));
                        let slot = self.leaf(&ids);
                        if planned.len() > WIDTH {
                            chains.insert(range.start, slot);
                        }
                        slot
                    }
                },
            });
        }
        while let Some(open) = self.open.pop() {
            self.close(open);
        }
    }

    fn leaf(&mut self, ids: &[u32]) -> u32 {
        let index = self.blocks.len();
        if ids.is_empty() {
            return VACANT;
        } else if ids.len() > WIDTH {
            self.gather(ids);
            self.blocks.extend(Block::chain(&self.chain));
        } else if let Some(at) = self.open.iter_mut().position(|open| open.absorb(ids)) {
            return self.open[at].index as u32;
        } else {
            if self.open.len() == OPEN_BLOCKS {
                let fullest = (0..OPEN_BLOCKS).max_by_key(|&at| self.open[at].len).unwrap_or(0);
                let open = self.open.swap_remove(fullest);
                self.close(open);
            }
            let mut open = Open { index, ids: [0; WIDTH], len: 0 };
            open.absorb(ids);
            self.open.push(open);
            self.blocks.push(Block::EMPTY);
        }
        index as u32
    }

    fn close(&mut self, mut open: Open) {
        open.ids[..open.len].sort_unstable();
        self.gather(&open.ids[..open.len]);
        self.blocks[open.index] = Block::chain(&self.chain).next().unwrap_or(Block::EMPTY);
    }

    fn gather(&mut self, ids: &[u32]) {
        self.chain.clear();
        self.chain.extend(ids.iter().filter_map(|&id| self.members[id as usize]));
    }
}
