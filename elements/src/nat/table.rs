//! The mappings of the rewriters that share one capacity.
//!
//! Flows are found by SipHash under a random key, so no sender can make them collide. Mappings of
//! one rewriter and [`Phase`] have one lifetime, so a list in order of last use is also in order of
//! expiry: refreshing, evicting and reaping each take constant time.

use std::collections::HashMap;
use std::ops::Index;

use engine::Time;

use super::flow::Flow;
use super::lifetime::{Direction, History, Lifetimes, Phase};

/// No table holds more, whatever its capacity.
pub const MAX_MAPPINGS: usize = 1 << 22;

/// Times of last use are rounded down to this many nanoseconds, so that a burst moves its mapping
/// in the list only once.
const TICK: u64 = 1_000_000;

/// One of the rewriters that use a table.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Member(u32);

/// A mapping's place in its table, until it is removed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Slot(u32);

/// The translation of a conversation. The arrays are by [`Direction`].
#[derive(Debug, Clone, Copy)]
pub struct Mapping {
    /// As they arrive.
    pub flows: [Flow; 2],
    pub member: Member,
    /// The input that made it, which also names its outputs.
    pub input: u32,
    /// The `REPLY_ANNO` of the first packet.
    pub annotation: u8,
    /// The IP protocol of the first packet.
    pub protocol: u8,
    pub history: History,
}

impl Mapping {
    /// The flow that packets of this direction leave in.
    #[inline(always)]
    pub fn translation(&self, direction: Direction) -> Flow {
        self.flows[1 - direction as usize].reversed()
    }
}

struct Node {
    mapping: Mapping,
    last_used: Time,
    older: Option<Slot>,
    newer: Option<Slot>,
}

#[derive(Clone, Copy, Default)]
struct List {
    oldest: Option<Slot>,
    newest: Option<Slot>,
}

#[derive(Default)]
struct Account {
    name: String,
    lifetimes: Lifetimes,
    lists: [List; Phase::COUNT],
    count: usize,
}

#[derive(Default)]
pub struct Table {
    pub capacity: usize,
    flows: HashMap<u128, (Slot, Direction)>,
    nodes: Vec<Node>,
    free: Vec<Slot>,
    accounts: Vec<Account>,
    removals: u64,
}

#[inline(always)]
fn key(member: Member, flow: Flow) -> u128 {
    u128::from(member.0) << 104 | flow.to_bits()
}

impl Index<Slot> for Table {
    type Output = Mapping;

    #[inline(always)]
    fn index(&self, slot: Slot) -> &Mapping {
        &self.nodes[slot.0 as usize].mapping
    }
}

impl Table {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, ..Self::default() }
    }

    /// Admits a rewriter. It gets the mappings of any namesake from before a reload.
    pub fn join(&mut self, name: &str, lifetimes: Lifetimes) -> Member {
        let index =
            self.accounts.iter().position(|known| known.name == name).unwrap_or_else(|| {
                self.accounts.push(Account { name: name.into(), ..Account::default() });
                self.accounts.len() - 1
            });
        self.accounts[index].lifetimes = lifetimes;
        Member(index as u32)
    }

    pub fn len(&self) -> usize {
        self.nodes.len() - self.free.len()
    }

    /// How many mappings one rewriter has.
    pub fn count(&self, member: Member) -> usize {
        self.accounts[member.0 as usize].count
    }

    /// Changes whenever a flow may have become free.
    pub fn removals(&self) -> u64 {
        self.removals
    }

    #[inline(always)]
    pub fn find(&self, member: Member, flow: Flow) -> Option<(Slot, Direction)> {
        self.flows.get(&key(member, flow)).copied()
    }

    /// The mappings of one rewriter.
    pub fn slots(&self, member: Member) -> impl Iterator<Item = Slot> {
        let newer = |slot: &Slot| self.nodes[slot.0 as usize].newer;
        let lists = self.accounts[member.0 as usize].lists.iter();
        lists.flat_map(move |list| std::iter::successors(list.oldest, newer))
    }

    /// When a mapping's timeout and its guarantee run out.
    pub fn deadlines(&self, slot: Slot) -> (Time, Time) {
        let Node { mapping, last_used, .. } = &self.nodes[slot.0 as usize];
        let lifetimes = &self.accounts[mapping.member.0 as usize].lifetimes;
        let lifetime = lifetimes.0[mapping.history.phase() as usize];
        (*last_used + lifetime.timeout, *last_used + lifetime.guarantee)
    }

    /// Adds a mapping, in place of any that has one of its flows. A full table then loses the
    /// unguaranteed mapping that would expire first, or else the new one, which gives `None`.
    pub fn insert(&mut self, mapping: Mapping, now: Time) -> Option<Slot> {
        for flow in mapping.flows {
            if let Some((rival, _)) = self.find(mapping.member, flow) {
                self.remove(rival);
            }
        }
        let node = Node { mapping, last_used: tick(now), older: None, newer: None };
        let slot = self.free.pop().unwrap_or(Slot(self.nodes.len() as u32));
        match self.nodes.get_mut(slot.0 as usize) {
            Some(vacant) => *vacant = node,
            None => self.nodes.push(node),
        }
        self.link(slot);
        if self.is_overfull() {
            let victim = self.first_to_expire(now).unwrap_or(slot);
            if victim == slot {
                self.unlink(slot);
                self.free.push(slot);
                return None;
            }
            self.remove(victim);
        }
        for (flow, direction) in
            mapping.flows.into_iter().zip([Direction::Forward, Direction::Reply])
        {
            self.flows.insert(key(mapping.member, flow), (slot, direction));
        }
        self.accounts[mapping.member.0 as usize].count += 1;
        Some(slot)
    }

    /// Notes that a packet used a mapping, and left it with this history.
    #[inline(always)]
    pub fn refresh(&mut self, slot: Slot, history: History, now: Time) {
        let node = self.node(slot);
        if node.last_used == tick(now) && node.mapping.history.phase() == history.phase() {
            node.mapping.history = history;
            return;
        }
        self.unlink(slot);
        let node = self.node(slot);
        (node.last_used, node.mapping.history) = (tick(now), history);
        self.link(slot);
    }

    fn remove(&mut self, slot: Slot) {
        let Mapping { flows, member, .. } = self[slot];
        for flow in flows {
            self.flows.remove(&key(member, flow));
        }
        self.unlink(slot);
        self.free.push(slot);
        self.accounts[member.0 as usize].count -= 1;
        self.removals += 1;
    }

    /// Removes those mappings of one rewriter that are not wanted.
    pub fn retain(&mut self, member: Member, wanted: impl Fn(&Mapping) -> bool) {
        for slot in Vec::from_iter(self.slots(member).filter(|&slot| !wanted(&self[slot]))) {
            self.remove(slot);
        }
    }

    /// Removes up to `most` expired mappings, and says whether that was all of them.
    pub fn reap(&mut self, now: Time, most: usize) -> bool {
        for _ in 0..most {
            match self.first_to_expire(now).filter(|&slot| self.deadlines(slot).0 <= now) {
                Some(slot) => self.remove(slot),
                None => return true,
            }
        }
        false
    }

    /// Sets the capacity, and evicts down to it, guaranteed mappings last.
    pub fn resize(&mut self, capacity: usize, now: Time) {
        self.capacity = capacity;
        while self.is_overfull()
            && let Some(slot) = self
                .first_to_expire(now)
                .or(self.oldest().min_by_key(|&slot| self.deadlines(slot).1))
        {
            self.remove(slot);
        }
    }

    fn is_overfull(&self) -> bool {
        self.len() > self.capacity.min(MAX_MAPPINGS)
    }

    fn oldest(&self) -> impl Iterator<Item = Slot> {
        self.accounts.iter().flat_map(|account| &account.lists).filter_map(|list| list.oldest)
    }

    /// Among the mappings whose guarantee has run out.
    fn first_to_expire(&self, now: Time) -> Option<Slot> {
        let unguaranteed = self.oldest().filter(|&slot| self.deadlines(slot).1 <= now);
        unguaranteed.min_by_key(|&slot| self.deadlines(slot).0)
    }

    #[inline(always)]
    fn node(&mut self, slot: Slot) -> &mut Node {
        &mut self.nodes[slot.0 as usize]
    }

    fn list(&mut self, slot: Slot) -> &mut List {
        let Mapping { member, history, .. } = self[slot];
        &mut self.accounts[member.0 as usize].lists[history.phase() as usize]
    }

    fn link(&mut self, slot: Slot) {
        let older = self.list(slot).newest.replace(slot);
        (self.node(slot).older, self.node(slot).newer) = (older, None);
        match older {
            Some(older) => self.node(older).newer = Some(slot),
            None => self.list(slot).oldest = Some(slot),
        }
    }

    fn unlink(&mut self, slot: Slot) {
        let Node { older, newer, .. } = *self.node(slot);
        match older {
            Some(older) => self.node(older).newer = newer,
            None => self.list(slot).oldest = newer,
        }
        match newer {
            Some(newer) => self.node(newer).older = older,
            None => self.list(slot).newest = older,
        }
    }
}

#[inline(always)]
fn tick(time: Time) -> Time {
    Time(time.0 - time.0 % TICK)
}
