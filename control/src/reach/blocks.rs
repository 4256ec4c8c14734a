//! Sets of packets that reach one receiver.

use std::collections::{BTreeMap, BTreeSet};

use rules::Match;
use rules::access::{Ranges, Span};
use rustc_hash::FxHashMap;

use super::states::may_open;

/// Packets that reach one receiver.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Block {
    pub receiver: usize,
    pub is_copy: bool,
    /// Their sources, destinations and [services](super::services).
    pub sets: [Ranges; 3],
    /// What else they must be. It asks for no state but `+inv`.
    pub rest: Match,
}

/// The positions of ports whose packets fare alike, and those of their packets that arrive.
pub(super) type AlikePorts = (Vec<usize>, Vec<Block>);

/// Puts ports with those that have the same blocks.
pub(super) fn add_alike(all: &mut Vec<AlikePorts>, port: usize, blocks: &[Block]) {
    match all.iter_mut().find(|it| it.1 == blocks) {
        Some(alike) => alike.0.push(port),
        None => all.push((vec![port], blocks.to_vec())),
    }
}

impl Block {
    fn minus(mut self, other: &Self) -> Vec<Self> {
        let meets = |axis: usize| self.sets[axis].intersects(&other.sets[axis]);
        // A block that may open connections stands for its first packets.
        let is_apart = may_open(&self.rest) && !may_open(&other.rest);
        if is_apart || !(0..3).all(meets) || !self.rest.intersects(&other.rest) {
            return vec![self];
        }
        let mut pieces = Vec::new();
        for axis in 0..3 {
            let mut outside = self.clone();
            outside.sets[axis] = self.sets[axis].minus(&other.sets[axis]);
            self.sets[axis] = self.sets[axis].intersection(&other.sets[axis]);
            pieces.extend(Some(outside).filter(|it| !it.sets[axis].is_empty()));
        }
        let rests = self.rest.minus(&other.rest).into_iter();
        pieces.extend(rests.map(|rest| Self { rest, ..self.clone() }));
        pieces
    }
}

/// The packets of `blocks` that `others` do not take to the same receiver in the same way.
pub(super) fn minus(blocks: &[Block], others: &[Block]) -> Vec<Block> {
    let mut by_receiver = FxHashMap::<_, Vec<_>>::default();
    others.iter().for_each(|it| by_receiver.entry((it.receiver, it.is_copy)).or_default().push(it));
    let left = blocks.iter().flat_map(|block| {
        let others = by_receiver.get(&(block.receiver, block.is_copy)).map_or(&[][..], |it| it);
        let cut = |pieces: Vec<Block>, other: &&Block| {
            pieces.into_iter().flat_map(|it| it.minus(other)).collect()
        };
        if others.contains(&block) {
            Vec::new()
        } else {
            others.iter().fold(vec![block.clone()], cut)
        }
    });
    join(left.collect())
}

/// Cuts some sets into ascending pieces, each with the positions of the sets that hold it.
pub(super) fn overlay<'a>(
    sets: impl Iterator<Item = &'a Ranges> + Clone,
) -> Vec<(Span, Vec<usize>)> {
    let cuts =
        sets.clone().flat_map(Ranges::spans).flat_map(|it| [Some(it.0), it.1.checked_add(1)]);
    let (cuts, mut pieces) = (BTreeSet::from_iter(cuts.flatten()), BTreeMap::<_, Vec<_>>::new());
    for (position, set) in sets.enumerate() {
        for (low, high) in set.spans() {
            let starts = cuts.range(low..=high).copied();
            let ends = starts.clone().skip(1).map(|next| next - 1).chain([high]);
            starts.zip(ends).for_each(|piece| pieces.entry(piece).or_default().push(position));
        }
    }
    pieces.into_iter().collect()
}

/// The sets of one axis that the same blocks hold, each with those.
fn classes<'a>(blocks: &[&'a Block], axis: usize) -> Vec<(Ranges, Vec<&'a Block>)> {
    let mut classes = BTreeMap::<_, Vec<_>>::new();
    for (span, holders) in overlay(blocks.iter().map(|it| &it.sets[axis])) {
        classes.entry(holders).or_default().push(span);
    }
    let class = |(holders, spans): (Vec<usize>, Vec<_>)| {
        (spans.into(), holders.into_iter().map(|it| blocks[it]).collect())
    };
    classes.into_iter().map(class).collect()
}

/// The packets of blocks that differ only in their sets, with one block for all services between any two addresses.
fn by_addresses(blocks: &[&Block]) -> Vec<Block> {
    let mut all = Vec::new();
    for (sources, blocks) in classes(blocks, 0) {
        let own = classes(&blocks, 1).into_iter().map(|(destinations, blocks)| {
            let services = blocks.iter().flat_map(|it| it.sets[2].spans()).collect();
            Block { sets: [sources.clone(), destinations, services], ..blocks[0].clone() }
        });
        all.extend(join_along(own.collect(), 1));
    }
    join_along(all, 0)
}

/// What one receiver gets whichever condition it meets, as blocks that have none.
fn unconditional(blocks: &[&Block]) -> Vec<Block> {
    let leaves_none = |blocks: &[&Block]| {
        let cut = |left: Vec<Match>, block: &&Block| {
            left.iter().flat_map(|it| it.minus(&block.rest)).collect()
        };
        blocks.len() > 1 && blocks.iter().fold(vec![Match::any()], cut).is_empty()
    };
    let mut all = Vec::new();
    for (sources, blocks) in classes(blocks, 0) {
        for (destinations, blocks) in classes(&blocks, 1) {
            for (services, blocks) in
                classes(&blocks, 2).into_iter().filter(|it| leaves_none(&it.1))
            {
                let sets = [sources.clone(), destinations.clone(), services];
                all.push(Block { sets, rest: Match::any(), ..blocks[0].clone() });
            }
        }
    }
    all
}

/// As [`join`], and with a condition only where it matters.
pub(super) fn simplify(blocks: Vec<Block>) -> Vec<Block> {
    let (conditional, mut plain): (Vec<_>, Vec<_>) =
        join(blocks).into_iter().partition(|it| !it.rest.is_any());
    if conditional.is_empty() {
        return plain;
    }
    for own in conditional.chunk_by(|a, b| (a.receiver, a.is_copy) == (b.receiver, b.is_copy)) {
        plain.extend(unconditional(&Vec::from_iter(own)));
    }
    // It goes without saying that a service which may open connections may send other packets too.
    let (opening, others): (Vec<_>, Vec<_>) =
        conditional.into_iter().partition(|it| may_open(&it.rest));
    let mut all = join(plain);
    all.extend(minus(&opening, &all));
    all.extend(minus(&others, &all));
    all
}

/// The same packets in few blocks, which do not depend on how these cut them up.
fn join(blocks: Vec<Block>) -> Vec<Block> {
    let mut blocks = join_along(blocks, 2);
    // Those with no condition come first.
    let condition = |it: &Block| (!it.rest.is_any()).then(|| it.rest.to_string());
    blocks.sort_by_cached_key(|it| (it.receiver, it.is_copy, condition(it)));
    let alike = blocks
        .chunk_by(|a, b| (a.receiver, a.is_copy, &a.rest) == (b.receiver, b.is_copy, &b.rest));
    let joined = alike.flat_map(|blocks| {
        let mut all =
            if blocks.len() > 1 { by_addresses(&Vec::from_iter(blocks)) } else { blocks.to_vec() };
        all.sort_by_key(|it| [0, 1].map(|axis| it.sets[axis].hull()));
        all
    });
    joined.collect()
}

/// Joins the blocks that differ in just this set.
fn join_along(blocks: Vec<Block>, axis: usize) -> Vec<Block> {
    let (mut places, mut joined) = (FxHashMap::default(), Vec::<(Block, Vec<_>)>::new());
    for mut block in blocks {
        let own = std::mem::take(&mut block.sets[axis]);
        let place = *places.entry(block).or_insert_with_key(|block| {
            joined.push((block.clone(), Vec::new()));
            joined.len() - 1
        });
        joined[place].1.extend(own.spans());
    }
    let whole = |(mut block, spans): (Block, Vec<_>)| {
        block.sets[axis] = spans.into();
        block
    };
    joined.into_iter().map(whole).collect()
}
