//! Turns a plan into a store, packing small leaves together.

use rustc_hash::FxHashMap;

use super::block::{Block, Member, NO_RANK, Rivals, Tag, WIDTH};
use super::lanes::Lanes;
use super::log::{Log, prefetch, room_for};
use super::pattern::{Pattern, Rule, Unchecked};
use super::plan::{Branch, Plan};
use super::store::{Detail, NODE, Record, Store, VACANT};
use crate::Match;
use crate::sync::AtomicU32;

/// How many unfilled blocks a small leaf is offered to.
const OPEN_BLOCKS: usize = 4;

/// How full shared blocks get where insertions are expected. To add to a full one, the writer must
/// work out which of its rules belong to the slot.
const ROOMY_FILL: usize = WIDTH - 2;
/// The blocks for each rule that a roomy store keeps for insertions. Pages cost nothing until used.
const SPARE_BLOCKS: usize = 2;
/// Any other has room for one more rule in this many, so that a small change does not copy it.
const SPARE_SHARE: usize = 128;

/// Lays out the rules that `plan` kept. A `roomy` store expects insertions.
pub(super) fn lay_out(
    plan: &Plan,
    rules: Vec<Rule>,
    roomy: bool,
    mut rivals: impl FnMut(&Rule) -> Rivals,
) -> Store {
    let kept = rules.iter().zip(&plan.spilled).filter(|(_, spilled)| !**spilled);
    let lanes = Lanes::choose(kept.map(|(rule, _)| &rule.pattern));
    let len = 1 + plan.spilled.iter().filter(|spilled| !**spilled).count();
    let spare = if roomy { len } else { len / SPARE_SHARE };
    let (mut records, mut details) = (room_for(len + spare), room_for(len + spare));
    records.push(Record::miss());
    details.push(Detail { pattern: Pattern::new(&Match::any()), unchecked: Unchecked::default() });

    // By place in the plan. No leaf asks for those of spilled rules.
    let mut members = room_for(rules.len());
    for (rule, &spilled) in rules.into_iter().zip(&plan.spilled) {
        if spilled {
            members.push(Member::NONE);
            continue;
        }
        let (bounds, unchecked) = lanes.project(&rule.pattern);
        let tag = Tag::new(records.len() as u32, unchecked.is_empty());
        members.push(Member { bounds, tag, rivals: rivals(&rule), rank: rule.rank });
        records.push(Record::new(rule.rank, rule.value));
        details.push(Detail { pattern: rule.pattern, unchecked });
    }

    let fill = if roomy { ROOMY_FILL } else { WIDTH };
    let mut packer = Packer { plan, fill, drafts: vec![Draft::EMPTY], open: Vec::new() };
    let mut slots = room_for(plan.slots.len());
    packer.pack(&plan.slots[..1], &mut slots);
    for node in &plan.nodes {
        packer.pack(&plan.slots[node.cut.base as usize..][..node.cut.slot_count()], &mut slots);
    }
    let blocks = write_blocks(&packer.drafts, &members, SPARE_BLOCKS * spare);
    Store {
        lanes,
        cuts: plan.nodes.iter().map(|node| node.cut).collect(),
        slots: slots.into(),
        blocks,
        records: records.into(),
        details: details.into(),
    }
}

/// The rules of a block lie all over `members`, so they are fetched some blocks ahead.
fn write_blocks(drafts: &[Draft], members: &[Member], spare: usize) -> Log<Block> {
    const AHEAD: usize = 8;
    let mut blocks = room_for(drafts.len() + spare);
    for (at, draft) in drafts.iter().enumerate() {
        for &id in drafts.get(at + AHEAD).map_or(&[][..], Draft::ids) {
            prefetch(&members[id as usize].bounds);
            prefetch(&members[id as usize].rank);
        }
        let next_rank = match draft.goes_on {
            true => members[drafts[at + 1].ids[0] as usize].rank,
            false => NO_RANK,
        };
        blocks.push(Block::new(draft.ids().iter().map(|&id| &members[id as usize]), next_rank));
    }
    blocks.into()
}

/// The rules of a block, by their place in the plan.
#[derive(Clone, Copy)]
struct Draft {
    ids: [u32; WIDTH],
    len: u8,
    /// Whether the leaf goes on in the next block.
    goes_on: bool,
}

impl Draft {
    const EMPTY: Draft = Draft { ids: [u32::MAX; WIDTH], len: 0, goes_on: false };

    fn of(ids: &[u32], goes_on: bool) -> Draft {
        let mut draft = Draft { len: ids.len() as u8, goes_on, ..Draft::EMPTY };
        draft.ids[..ids.len()].copy_from_slice(ids);
        draft
    }

    fn ids(&self) -> &[u32] {
        &self.ids[..self.len.into()]
    }

    /// Adds the rules that are missing, if that makes no more than `fill`.
    fn absorb(&mut self, ids: &[u32], fill: usize) -> bool {
        let is_new = |id: &&u32| self.ids.iter().fold(true, |new, known| new & (known != *id));
        let missing = ids.iter().filter(is_new).count();
        if missing == 0 || usize::from(self.len) + missing > fill {
            return missing == 0;
        }
        let mut grown = *self;
        for &id in ids.iter().filter(is_new) {
            grown.ids[usize::from(grown.len)] = id;
            grown.len += 1;
        }
        *self = grown;
        true
    }
}

struct Packer<'a> {
    plan: &'a Plan,
    /// The most rules in a shared block.
    fill: usize,
    drafts: Vec<Draft>,
    /// The drafts that can take more rules.
    open: Vec<usize>,
}

impl Packer<'_> {
    /// Appends the slots of one node. Only leaves of the same node share a block.
    fn pack(&mut self, branches: &[Branch], slots: &mut Vec<AtomicU32>) {
        let mut chains = FxHashMap::default();
        let mut ids = Vec::new();
        for branch in branches {
            let slot = match branch {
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
            };
            slots.push(slot.into());
        }
        while let Some(open) = self.open.pop() {
            self.close(open);
        }
    }

    fn leaf(&mut self, ids: &[u32]) -> u32 {
        let index = self.drafts.len();
        if ids.is_empty() {
            return VACANT;
        } else if ids.len() > WIDTH {
            let last = (ids.len() - 1) / WIDTH;
            self.drafts
                .extend(ids.chunks(WIDTH).enumerate().map(|(at, ids)| Draft::of(ids, at < last)));
        } else if let Some(&open) =
            self.open.iter().find(|&&open| self.drafts[open].absorb(ids, self.fill))
        {
            return open as u32;
        } else {
            if self.open.len() == OPEN_BLOCKS {
                let fullest = (0..OPEN_BLOCKS).max_by_key(|&at| self.drafts[self.open[at]].len);
                let open = self.open.swap_remove(fullest.unwrap_or(0));
                self.close(open);
            }
            self.open.push(index);
            self.drafts.push(Draft::of(ids, false));
        }
        index as u32
    }

    /// Puts a draft's rules in rank order. Its spare places sort last.
    fn close(&mut self, open: usize) {
        self.drafts[open].ids.sort_unstable();
    }
}
