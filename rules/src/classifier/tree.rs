//! The writer's side of one tree: building it, and changing it in place.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release};

use super::block::{Block, Member, NO_RANK, Rivals, Tag, WIDTH};

use super::cut::Node;

use super::pattern::{Pattern, Rule};

use super::store::{Detail, NODE, PRESENT, Record, Store, View};

/// The most slots that an insertion visits.
const MAX_INSERT_SLOTS: usize = 16;
/// The longest leaf that an insertion makes.
const MAX_INSERT_LEAF: usize = 3 * WIDTH;

/// The blocks of a megabyte, which is about what stays in a second-level cache.
const LARGE: usize = (1 << 20) / size_of::<Block>();

pub(super) struct Tree {
    pub view: View,
    nodes: Vec<Node>,
}

/// A slot, and the node that owns it.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Leaf {
    slot: usize,
    owner: Option<usize>,
}

/// The leaves that an insertion rewrites.
#[derive(Default)]
pub(super) struct Scratch {
    leaves: Vec<Leaf>,
    /// The new leaf of each slot, one after another.
    members: Vec<Member>,
    ends: Vec<usize>,
}

impl Tree {
    /// A tree of a fresh store, which numbers its rules from 1 in rank order.
    pub fn new(store: Store, nodes: Vec<Node>, bit: Rivals) -> Tree {
        let (rules, best_rank) =
            (store.records.items().len() as u32, store.records.items()[1].rank);
        let is_large = store.blocks.items().len() > LARGE;
        let store = Arc::new(store);
        let view =
            View { store, rules, removals: 0, best_rank, bit, unrated_rank: best_rank, is_large };
        Tree { view, nodes }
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
        self.find_leaves(&rule.pattern, &mut scratch.leaves)?;
        let id = self.view.rules;
        let (bounds, unchecked) = self.view.store.lanes.project(&rule.pattern);
        let tag = Tag::new(id, unchecked.is_empty());
        scratch.members.clear();
        scratch.ends.clear();
        let mut blocks = 0;
        for leaf in &scratch.leaves {
            let start = scratch.members.len();
            self.read_leaf(leaf, &mut scratch.members)?;
            let place = scratch.members[start..].partition_point(|other| other.rank < rule.rank);
            scratch.members.insert(
                start + place,
                Member { bounds, tag, rivals: Rivals::ALL, rank: rule.rank },
            );
            scratch.ends.push(scratch.members.len());
            blocks += (scratch.members.len() - start).div_ceil(WIDTH);
        }

        self.reserve(blocks);
        let store = &self.view.store;
        store.records.push(Record::new(rule.rank, rule.value));
        store.details.push(Detail { pattern: rule.pattern.clone(), unchecked });
        let mut start = 0;
        for (leaf, &end) in scratch.leaves.iter().zip(&scratch.ends) {
            let first = store.blocks.items().len() as u32;
            Block::chain(&scratch.members[start..end]).for_each(|block| store.blocks.push(block));
            store.slots.items()[leaf.slot].store(first, Release);
            start = end;
        }
        self.view.rules += 1;
        self.view.best_rank = self.view.best_rank.min(rule.rank);
        self.view.unrated_rank = self.view.unrated_rank.min(rule.rank);
        Some(id)
    }

    /// Finds the slots of the leaves that keys inside `pattern` reach, if they are few.
    pub fn find_leaves(&self, pattern: &Pattern, found: &mut Vec<Leaf>) -> Option<()> {
        let content = |slot: usize| self.view.store.slots.items()[slot].load(Relaxed);
        found.clear();
        found.push(Leaf { slot: 0, owner: None });
        let mut at = 0;
        while let Some(&Leaf { slot, .. }) = found.get(at) {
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
                let leaf = Leaf { slot, owner: Some(index) };
                if !found.contains(&leaf) {
                    found.push(leaf);
                }
            });
        }
        found.retain(|leaf| content(leaf.slot) & NODE == 0);
        Some(())
    }

    /// The blocks of a leaf.
    pub fn chain(&self, leaf: &Leaf) -> impl Iterator<Item = &Block> + use<'_> {
        let store = &self.view.store;
        let blocks = &store.blocks.items()[store.slots.items()[leaf.slot].load(Relaxed) as usize..];
        let mut more = true;
        blocks
            .iter()
            .take_while(move |block| std::mem::replace(&mut more, block.next_rank != NO_RANK))
    }

    /// Appends the rules of a slot's leaf, if there is room for another. Of a full block, those
    /// that belong to other slots are left out.
    fn read_leaf(&self, leaf: &Leaf, out: &mut Vec<Member>) -> Option<()> {
        let store = &self.view.store;
        let (records, details) = (store.records.items(), store.details.items());
        let first = self.chain(leaf).next()?;
        let crowded = first.next_rank == NO_RANK && first.tags[WIDTH - 1] != Tag::NONE;
        if crowded {
            // Overlaps the cache misses that `belongs` would take one by one.
            first.tags.iter().for_each(|tag| details[tag.id() as usize].pattern.prefetch());
        }
        let belongs = |tag: Tag| {
            let Some(node) = leaf.owner.filter(|_| crowded).map(|index| &self.nodes[index]) else {
                return true;
            };
            let sides = node.sides(&details[tag.id() as usize].pattern);
            let mut reaches = node.copies(&sides) > MAX_INSERT_SLOTS as u64;
            if !reaches {
                node.for_each_slot(&sides, |other| reaches |= other == leaf.slot);
            }
            reaches
        };
        let start = out.len();
        let rules = self.chain(leaf).flat_map(Block::rules).filter(|&(_, tag, _)| belongs(tag));
        out.extend(rules.take(MAX_INSERT_LEAF).map(|(bounds, tag, rivals)| Member {
            bounds,
            tag,
            rivals,
            rank: records[tag.id() as usize].rank,
        }));
        (out.len() - start < MAX_INSERT_LEAF).then_some(())
    }

    /// Makes room for one rule in `blocks` blocks.
    fn reserve(&mut self, blocks: usize) {
        let store = &self.view.store;
        if store.blocks.spare() < blocks || store.records.spare() == 0 {
            let spare_blocks = blocks + store.blocks.items().len() / 2;
            self.view.store = Arc::new(store.enlarged(spare_blocks, self.view.rules as usize / 2));
        }
    }
}
