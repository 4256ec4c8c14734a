//! Sends each packet where the first matching pattern says.

use std::sync::Arc;

use engine::Deferred;
use engine::prelude::*;
use rules::Key;
use rules::classifier::{Classifier, Entry, Snapshot};

use super::boxes;
use super::expression::{Expression, Headers};
use super::program::{Position, Program};
use super::slots::Slots;

pub const UNMATCHED: Reason = Reason("no pattern matches");

/// Up to this many comparisons, trying them in turn beats building a key.
const FEW_TESTS: usize = 12;
/// Patterns past this many boxes are tried in turn, which bounds memory.
const MAX_BOXES: usize = 1 << 20;
/// How many keys are looked up together.
const CHUNK: usize = 64;

/// The patterns in the form that the rule classifier searches.
pub struct Index {
    slots: Slots,
    classifier: Snapshot,
    /// The pattern that each box came from.
    owners: Vec<Position>,
    /// The patterns that have no boxes, if there are any.
    leftovers: Option<Program>,
    none: Position,
}

impl Index {
    pub fn new(patterns: &[(Position, &Expression)], none: Position) -> Self {
        let (mut slots, mut owners) = (Slots::default(), Vec::new());
        let (mut entries, mut leftovers) = (Vec::new(), Vec::new());
        for &(position, pattern) in patterns {
            let boxes = (owners.len() < MAX_BOXES).then(|| boxes::of(pattern, &mut slots));
            let Some(boxes) = boxes.flatten() else {
                leftovers.push((position, pattern));
                continue;
            };
            for pattern in boxes {
                // Ranks are distinct so that the search can stop at a pattern's first box.
                let value = owners.len() as u32;
                entries.push(Entry { pattern, rank: value.into(), value });
                owners.push(position);
            }
        }
        let leftovers = (!leftovers.is_empty()).then(|| Program::new(&leftovers, none));
        Self { slots, classifier: Classifier::build(entries).snapshot(), owners, leftovers, none }
    }

    /// Appends the winner for each of at most [`CHUNK`] packets. `program` holds all the patterns.
    #[inline(always)]
    pub fn search<'a>(
        &self,
        packets: impl ExactSizeIterator<Item = Headers<'a>> + Clone,
        program: &Program,
        keys: &mut [Key; CHUNK],
        winners: &mut Vec<Position>,
    ) {
        let (count, first) = (packets.len(), winners.len());
        let mut all_whole = true;
        for (headers, key) in packets.clone().zip(keys.iter_mut()) {
            all_whole &= self.slots.fill(&headers, key);
        }
        let mut found = [0; CHUNK];
        self.classifier.lookup_batch(&keys.each_ref()[..count], &mut found);
        let owner = |&value: &u32| self.owners.get(value as usize).copied().unwrap_or(self.none);
        winners.extend(found[..count].iter().map(owner));

        if all_whole && self.leftovers.is_none() {
            return;
        }
        for (headers, winner) in packets.zip(&mut winners[first..]) {
            if !self.slots.fill(&headers, &mut keys[0]) {
                *winner = program.run(&headers);
            } else if let Some(leftovers) = &self.leftovers {
                *winner = leftovers.run(&headers).min(*winner);
            }
        }
    }
}

/// What the workers share.
struct Compiled {
    program: Program,
    index: Option<Index>,
    /// By position; the last is for packets that match nothing.
    actions: Vec<Next>,
}

#[derive(Clone)]
pub struct Matcher {
    compiled: Arc<Compiled>,
    keys: Box<[Key; CHUNK]>,
    winners: Vec<Position>,
}

impl Matcher {
    pub fn new<'a>(rules: impl IntoIterator<Item = (&'a Expression, Next)>) -> Self {
        let (patterns, mut actions): (Vec<_>, Vec<_>) = rules.into_iter().unzip();
        let patterns: Vec<_> = (0..).map(Position).zip(patterns).collect();
        let none = Position(patterns.len() as u32);
        actions.push(Next::Drop(UNMATCHED));
        let tests: usize = patterns.iter().map(|(_, pattern)| pattern.size()).sum();
        let index = (tests > FEW_TESTS).then(|| Index::new(&patterns, none));
        let compiled =
            Arc::new(Compiled { program: Program::new(&patterns, none), index, actions });
        Self { compiled, keys: Box::new([Key::default(); CHUNK]), winners: Vec::with_capacity(256) }
    }

    pub fn route(&mut self, batch: &mut Batch, cx: &mut Context) {
        let Compiled { program, index, actions } = &*self.compiled;
        let Some(index) = index else {
            return cx
                .route(batch, |packet, _| actions[program.run(&Headers::of(packet)).0 as usize]);
        };
        for chunk in batch.chunks(CHUNK) {
            index.search(chunk.iter().map(Headers::of), program, &mut self.keys, &mut self.winners);
        }
        let mut winners = self.winners.drain(..);
        cx.route(batch, |_, _| {
            winners.next().map_or(Next::Drop(UNMATCHED), |winner| actions[winner.0 as usize])
        });
    }

    /// The position of the first pattern that a packet matches; past the last if none does.
    pub fn winner(&self, packet: &Packet) -> usize {
        self.compiled.program.run(&Headers::of(packet)).0 as usize
    }

    /// The text of the `program` handler.
    pub fn listing(&self) -> Deferred {
        let compiled = self.compiled.clone();
        Box::new(move || compiled.listing())
    }
}

impl Compiled {
    fn listing(&self) -> String {
        let Self { program, index, actions } = self;
        let mut text = match index {
            Some(Index { owners, leftovers, .. }) => {
                let rest = if leftovers.is_some() { ", and some patterns in turn" } else { "" };
                format!("searched as {} boxes{rest}\n", owners.len())
            }
            None => String::new(),
        };
        // Writing to a string cannot fail.
        _ = program.list(&mut text, |position| match actions[position.0 as usize] {
            Next::Output(output) => format!("output {output}"),
            _ => "drop".into(),
        });
        text
    }
}
