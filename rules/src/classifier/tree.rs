//! The writer's side of one tree: building it, and changing it in place.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release};

use super::block::{Block, Member, NO_RANK, Tag, WIDTH};
use super::choose::Allowance;
use super::cut::Node;
use super::layout::lay_out;
use super::pattern::{Pattern, Rule, Unchecked};
use super::plan::Plan;
use super::store::{Detail, NODE, PRESENT, Record, View};

/// The most trees that one build makes. The last takes whatever is left.
const MAX_TREES: usize = 8;
/// The most copies of the average rule in a tree. A small tree among large ones may make more.
const GROWTH: std::ops::RangeInclusive<f32> = 8.0..=32.0;
/// The cost, in steps, of there being a next tree at all.
const SPILL_TOLL: f32 = 0.7;
/// The most slots that an insertion visits.
const MAX_INSERT_SLOTS: usize = 16;
/// The longest leaf that an insertion makes.
const MAX_INSERT_LEAF: usize = 3 * WIDTH;

pub(super) struct Tree {
    pub view: View,
    nodes: Vec<Node>,
}

/// The leaves that an insertion rewrites.
#[derive(Default)]
pub(super) struct Scratch {
    /// Each slot, with the node that owns it.
    slots: Vec<(usize, Option<usize>)>,
    /// The new leaf of each slot, one after another.
    members: Vec<Member>,
    ends: Vec<usize>,
}

impl Tree {
    /// Trees that hold `rules` between them. `roomy` ones expect insertions.
    pub fn forest(mut rules: Vec<Rule>, roomy: bool) -> Vec<Tree> {
        rules.sort_by_key(|rule| rule.rank);
        let total = rules.len() as f32;
        let mut trees = Vec::new();
        while !rules.is_empty() {
            let mut may = Allowance {
                depth: 0,
                growth: (2.0 * total / rules.len() as f32).clamp(*GROWTH.start(), *GROWTH.end()),
                spill_toll: if trees.len() + 1 < MAX_TREES { SPILL_TOLL } else { f32::INFINITY },
            };
            let mut plan = Plan::new(&rules, may);
            if !plan.spilled.contains(&false) {
                may.spill_toll = f32::INFINITY;
                plan = Plan::new(&rules, may);
            }
            let (store, rest) = lay_out(&plan, rules, roomy);
            let records = store.records.items();
            let (count, best_rank) = (records.len() as u32, records[1].rank);
            let view = View { store: Arc::new(store), rules: count, removals: 0, best_rank };
            trees.push(Tree { view, nodes: plan.nodes });
            rules = rest;
        }
        trees
    }

    /// The number and record of each rule that is present.
    pub fn records(&self) -> impl Iterator<Item = (u32, &Record)> {
        let records = (0..).zip(self.view.store.records.items()).skip(1);
        records.filter(|(_, record)| record.removal.load(Relaxed) == PRESENT)
    }

    /// The rules that are present.
    pub fn rules(&self) -> impl Iterator<Item = Rule> {
        let details = self.view.store.details.items();
        self.records().map(|(id, &Record { rank, value, .. })| Rule {
            pattern: details[id as usize].pattern.clone(),
            rank,
            value,
        })
    }

    pub fn len(&self) -> usize {
        (self.view.rules - 1 - self.view.removals) as usize
    }

    pub fn memory(&self) -> usize {
        self.view.store.memory() + self.nodes.capacity() * size_of::<Node>()
    }

    /// Hides a rule from later views. It stays in its leaves, for the earlier ones.
    pub fn remove(&mut self, id: u32) {
        self.view.store.records.items()[id as usize].removal.store(self.view.removals, Relaxed);
        self.view.removals += 1;
    }

    /// Adds a rule and returns its number, unless it would take many copies or make a long leaf.
    pub fn insert(&mut self, rule: &Rule, scratch: &mut Scratch) -> Option<u32> {
        self.find_leaves(&rule.pattern, &mut scratch.slots)?;
        let id = self.view.rules;
        let (bounds, unchecked) = self.view.store.lanes.project(&rule.pattern);
        let tag = Tag::new(id, unchecked == Unchecked::NOTHING);
        scratch.members.clear();
        scratch.ends.clear();
        let mut blocks = 0;
        for &(slot, owner) in &scratch.slots {
            let start = scratch.members.len();
            self.read_leaf(slot, owner, &mut scratch.members)?;
            let place = scratch.members[start..].partition_point(|other| other.rank <= rule.rank);
            scratch.members.insert(start + place, Member { bounds, tag, rank: rule.rank });
            scratch.ends.push(scratch.members.len());
            blocks += (scratch.members.len() - start).div_ceil(WIDTH);
        }

        self.reserve(blocks);
        let store = &self.view.store;
        store.records.push(Record::new(rule.rank, rule.value));
        store.details.push(Detail { pattern: rule.pattern.clone(), unchecked });
        let mut start = 0;
        for (&(slot, _), &end) in scratch.slots.iter().zip(&scratch.ends) {
            let first = store.blocks.items().len() as u32;
            Block::chain(&scratch.members[start..end]).for_each(|block| store.blocks.push(block));
            store.slots[slot].store(first, Release);
            start = end;
        }
        self.view.rules += 1;
        self.view.best_rank = self.view.best_rank.min(rule.rank);
        Some(id)
    }

    /// Finds the slots of the leaves that keys inside `pattern` reach, if they are few.
    fn find_leaves(
        &self,
        pattern: &Pattern,
        found: &mut Vec<(usize, Option<usize>)>,
    ) -> Option<()> {
        let content = |slot: usize| self.view.store.slots[slot].load(Relaxed);
        found.clear();
        found.push((0, None));
        let mut at = 0;
        while let Some(&(slot, _)) = found.get(at) {
            at += 1;
            if content(slot) & NODE == 0 {
                continue;
            }
            let index = (content(slot) & !NODE) as usize;
            let node = &self.nodes[index];
            let sides = node.sides(pattern);
            if node.copies(&sides) > (1 + MAX_INSERT_SLOTS - found.len()) as u64 {
                return None;
            }
            node.for_each_slot(&sides, |slot| {
                if !found.contains(&(slot, Some(index))) {
                    found.push((slot, Some(index)));
                }
            });
        }
        found.retain(|&(slot, _)| content(slot) & NODE == 0);
        Some(())
    }

    /// Appends the rules of a slot's leaf, if there is room for another. Of a full block, those
    /// that belong to other slots are left out.
    fn read_leaf(&self, slot: usize, owner: Option<usize>, out: &mut Vec<Member>) -> Option<()> {
        let store = &self.view.store;
        let (records, details) = (store.records.items(), store.details.items());
        let chain = &store.blocks.items()[store.slots[slot].load(Relaxed) as usize..];
        let last =
            chain.iter().take(MAX_INSERT_LEAF / WIDTH).position(|b| b.next_rank == NO_RANK)?;
        let crowded = last == 0 && chain[0].tags[WIDTH - 1] != Tag::NONE;
        let belongs = |tag: Tag| {
            let Some(node) = owner.filter(|_| crowded).map(|index| &self.nodes[index]) else {
                return true;
            };
            let sides = node.sides(&details[tag.id() as usize].pattern);
            let mut reaches = node.copies(&sides) > MAX_INSERT_SLOTS as u64;
            if !reaches {
                node.for_each_slot(&sides, |other| reaches |= other == slot);
            }
            reaches
        };
        let start = out.len();
        let rules = chain[..=last].iter().flat_map(Block::rules).filter(|&(_, tag)| belongs(tag));
        out.extend(rules.map(|(bounds, tag)| Member {
            bounds,
            tag,
            rank: records[tag.id() as usize].rank,
        }));
        (out.len() - start < MAX_INSERT_LEAF).then_some(())
    }

    /// Makes room for one rule in `blocks` blocks.
    fn reserve(&mut self, blocks: usize) {
        let store = &self.view.store;
        if store.blocks.spare() < blocks || store.records.spare() == 0 {
            let spare_blocks = blocks + store.blocks.items().len();
            self.view.store = Arc::new(store.enlarged(spare_blocks, self.view.rules as usize));
        }
    }
}
