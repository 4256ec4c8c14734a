//! A decision tree that finds the first matching pattern.
//!
//! A node reads one field and branches on its value, among all the values that the remaining
//! patterns want there. So patterns that look at the same fields cost one step a field, however
//! many they are. Patterns that ignore a field go down every branch, which can make a tree grow
//! exponentially, and patterns with unlike fields make it deep. A branch that gets too deep, or
//! finds the budget spent, ends in the [`Sieve`] instead.

use std::collections::{BTreeMap, VecDeque};

use rustc_hash::FxHashMap;

use super::pattern::{Field, Pattern, Test};
use super::sieve::Sieve;

/// The most tests that are copied while building.
const BUDGET: usize = 1 << 18;
/// The most nodes on the way to an answer or to the sieve.
const MAX_DEPTH: usize = 8;
/// Up to this many values are compared one by one, which beats hashing.
const FEW: usize = 6;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Branch {
    Matched(u32),
    Unmatched,
    Node(u32),
}

enum Node {
    Few {
        field: Field,
        arms: Vec<(u64, Branch)>,
        otherwise: Branch,
    },
    Many {
        field: Field,
        arms: FxHashMap<u64, Branch>,
        otherwise: Branch,
    },
    /// Tries one whole pattern.
    Try {
        pattern: u32,
        otherwise: Branch,
    },
    Sieve,
}

/// A pattern that may still match, and the required tests that are not yet decided.
#[derive(Clone)]
struct Candidate {
    pattern: u32,
    open: Vec<Test>,
}

pub struct Tree {
    patterns: Vec<Pattern>,
    nodes: Vec<Node>,
    root: Branch,
    sieve: Sieve,
    reachable: Vec<bool>,
}

struct Builder<'a> {
    patterns: &'a [Pattern],
    /// Nodes that have a number but are not built. Going breadth first spends the budget evenly.
    waiting: VecDeque<(usize, Vec<Candidate>)>,
    /// That of the node being built.
    depth: usize,
    numbered: u32,
    budget: usize,
    reachable: Vec<bool>,
}

impl Builder<'_> {
    fn step(&mut self, candidates: Vec<Candidate>) -> Branch {
        let Some(first) = candidates.first() else { return Branch::Unmatched };
        if first.open.is_empty() && self.patterns[first.pattern as usize].forbidden.is_empty() {
            self.reachable[first.pattern as usize] = true;
            return Branch::Matched(first.pattern);
        }
        self.waiting.push_back((self.depth + 1, candidates));
        self.numbered += 1;
        Branch::Node(self.numbered - 1)
    }

    fn give_up(&mut self, candidates: &[Candidate]) -> Node {
        candidates.iter().for_each(|each| self.reachable[each.pattern as usize] = true);
        Node::Sieve
    }

    fn node(&mut self, mut candidates: Vec<Candidate>) -> Node {
        if self.depth > MAX_DEPTH {
            return self.give_up(&candidates);
        }
        let Some(&(field, _)) = candidates[0].open.first() else {
            // Only negated clauses are left, and those are not worth a branch.
            let pattern = candidates.remove(0).pattern;
            self.reachable[pattern as usize] = true;
            return Node::Try { pattern, otherwise: self.step(candidates) };
        };
        let wanted = |candidate: &Candidate| {
            candidate.open.iter().find(|test| test.0 == field).map(|test| test.1)
        };
        let mut arms: BTreeMap<u64, Vec<Candidate>> =
            candidates.iter().filter_map(wanted).map(|value| (value, Vec::new())).collect();
        let copies = |candidate: &Candidate| wanted(candidate).map_or(arms.len() + 1, |_| 1);
        let cost = candidates.iter().map(|each| copies(each) * (each.open.len() + 1)).sum();
        let Some(budget) = self.budget.checked_sub(cost) else {
            return self.give_up(&candidates);
        };
        self.budget = budget;

        let mut indifferent = Vec::new();
        for mut candidate in candidates {
            if let Some(value) = wanted(&candidate) {
                candidate.open.retain(|&test| test != (field, value));
                // One that wants a second value here contradicts itself.
                if wanted(&candidate).is_none() {
                    arms.entry(value).or_default().push(candidate);
                }
            } else {
                arms.values_mut().for_each(|arm| arm.push(candidate.clone()));
                indifferent.push(candidate);
            }
        }
        let otherwise = self.step(indifferent);
        let arms = arms.into_iter().map(|(value, arm)| (value, self.step(arm)));
        if arms.len() <= FEW {
            Node::Few { field, arms: arms.collect(), otherwise }
        } else {
            Node::Many { field, arms: arms.collect(), otherwise }
        }
    }
}

impl Tree {
    pub fn new(patterns: Vec<Pattern>) -> Self {
        let mut builder = Builder {
            patterns: &patterns,
            waiting: VecDeque::new(),
            depth: 0,
            numbered: 0,
            budget: BUDGET,
            reachable: vec![false; patterns.len()],
        };
        let candidate =
            |(pattern, each): (u32, &Pattern)| Candidate { pattern, open: each.required.clone() };
        let root = builder.step((0..).zip(&patterns).map(candidate).collect());
        let mut nodes = Vec::new();
        while let Some((depth, candidates)) = builder.waiting.pop_front() {
            builder.depth = depth;
            nodes.push(builder.node(candidates));
        }
        let reachable = builder.reachable;
        let needs_sieve = nodes.iter().any(|node| matches!(node, Node::Sieve));
        let sieve = Sieve::new(if needs_sieve { &patterns } else { &[] });
        Self { patterns, nodes, root, sieve, reachable }
    }

    /// Patterns that are sure never to be the first match. There may be more.
    pub fn unreachable(&self) -> impl Iterator<Item = usize> {
        (0..self.patterns.len()).filter(|&pattern| !self.reachable[pattern])
    }

    #[inline(always)]
    fn follow(&self, node: &Node, data: &[u8]) -> Branch {
        match node {
            Node::Few { field, arms, otherwise } => field
                .read(data)
                .and_then(|value| arms.iter().find(|arm| arm.0 == value))
                .map_or(*otherwise, |arm| arm.1),
            Node::Many { field, arms, otherwise } => {
                *field.read(data).and_then(|value| arms.get(&value)).unwrap_or(otherwise)
            }
            &Node::Try { pattern, otherwise } => {
                if self.patterns[pattern as usize].matches(data) {
                    Branch::Matched(pattern)
                } else {
                    otherwise
                }
            }
            Node::Sieve => self
                .sieve
                .first_match(&self.patterns, data)
                .map_or(Branch::Unmatched, |pattern| Branch::Matched(pattern as u32)),
        }
    }

    /// The position of the first pattern that matches.
    #[inline(always)]
    pub fn classify(&self, data: &[u8]) -> Option<usize> {
        let mut step = self.root;
        loop {
            match step {
                Branch::Matched(pattern) => return Some(pattern as usize),
                Branch::Unmatched => return None,
                Branch::Node(node) => step = self.follow(&self.nodes[node as usize], data),
            }
        }
    }

    /// The pattern that all the packets match first, if one field shows that. This is the usual
    /// case, such as a batch that is all IPv4, and takes one comparison a packet.
    #[inline(always)]
    pub fn classify_alike<'a>(&self, mut packets: impl Iterator<Item = &'a [u8]>) -> Option<usize> {
        let root @ (&Node::Few { field, .. } | &Node::Many { field, .. }) = self.nodes.first()?
        else {
            return None;
        };
        let first = packets.next()?;
        let Branch::Matched(pattern) = self.follow(root, first) else { return None };
        let value = field.read(first)?;
        packets.all(|data| field.read(data) == Some(value)).then_some(pattern as usize)
    }
}
