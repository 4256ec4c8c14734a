//! Longest-prefix matching for IPv6.
//!
//! The prefixes cut the address space into ranges, each with one winning route, and a lookup is a
//! binary search of their starts. Time and memory depend on the number of routes, and not on their
//! lengths, as a trie's would. The ranges are kept in blocks, so a change moves only its own.

use std::net::Ipv6Addr;

use engine::Packet;

use super::address::{Address, Index, Prefix};
use super::slot::Slot;

/// The most ranges in a block.
const MOST: usize = 256;

#[derive(Clone)]
struct Block {
    /// Ascending, and never empty.
    starts: Vec<u128>,
    leaves: Vec<Slot>,
}

impl Block {
    /// Joins neighbours that have the same leaf.
    fn join(&mut self) {
        let mut kept = 1;
        for at in 1..self.leaves.len() {
            if self.leaves[at] != self.leaves[kept - 1] {
                (self.starts[kept], self.leaves[kept]) = (self.starts[at], self.leaves[at]);
                kept += 1;
            }
        }
        self.starts.truncate(kept);
        self.leaves.truncate(kept);
    }
}

#[derive(Clone)]
pub struct Ranges {
    /// The first start of each block, from zero.
    firsts: Vec<u128>,
    blocks: Vec<Block>,
}

impl Default for Ranges {
    fn default() -> Self {
        let everything = Block { starts: vec![0], leaves: vec![Slot::NO_ROUTE] };
        Self { firsts: vec![0], blocks: vec![everything] }
    }
}

#[inline(always)]
fn holder(starts: &[u128], address: u128) -> usize {
    starts.partition_point(|&start| start <= address) - 1
}

impl Ranges {
    /// Makes a range start at `address`.
    fn cut(&mut self, address: u128) {
        let number = holder(&self.firsts, address);
        let Block { starts, leaves } = &mut self.blocks[number];
        let at = holder(starts, address);
        if starts[at] != address {
            starts.insert(at + 1, address);
            leaves.insert(at + 1, leaves[at]);
        }
        if starts.len() == MOST {
            let upper =
                Block { starts: starts.split_off(MOST / 2), leaves: leaves.split_off(MOST / 2) };
            self.firsts.insert(number + 1, upper.starts[0]);
            self.blocks.insert(number + 1, upper);
        }
    }

    /// Has a block take in the next, if both have become small.
    fn absorb_next(&mut self, number: usize) {
        if let [block, next, ..] = &mut self.blocks[number..]
            && block.starts.len() + next.starts.len() <= MOST / 2
        {
            block.starts.append(&mut next.starts);
            block.leaves.append(&mut next.leaves);
            block.join();
            self.firsts.remove(number + 1);
            self.blocks.remove(number + 1);
        }
    }
}

impl Index<Ipv6Addr> for Ranges {
    fn leaf(_: u32, _: Ipv6Addr, _: u16) -> Option<Slot> {
        None
    }

    fn paint(&mut self, prefix: Prefix<Ipv6Addr>, leaf: Slot) {
        let (first, last) = (prefix.network.to_bits(), prefix.last());
        let after = last.checked_add(1);
        [first].into_iter().chain(after).for_each(|edge| self.cut(edge));
        let [low, high] = [first, after.unwrap_or(last)].map(|edge| holder(&self.firsts, edge));
        for block in &mut self.blocks[low..=high] {
            let from = block.starts.partition_point(|&start| start < first);
            let to = block.starts.partition_point(|&start| start <= last);
            let shorter = block.leaves[from..to].iter_mut();
            shorter.filter(|old| old.length() <= prefix.length).for_each(|old| *old = leaf);
            block.join();
        }
        (low.saturating_sub(1)..=high).rev().for_each(|number| self.absorb_next(number));
    }

    #[inline(always)]
    fn find(&self, address: Ipv6Addr) -> Slot {
        let block = &self.blocks[holder(&self.firsts, address.to_bits())];
        block.leaves[holder(&block.starts, address.to_bits())]
    }

    #[inline(always)]
    fn route(&self, packets: &mut [Packet], leaves: &mut [Slot]) -> Option<usize> {
        for (packet, leaf) in packets.iter().zip(leaves) {
            *leaf = self.find(Address::next_hop(packet));
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn routes_that_come_and_go_leave_no_ranges_behind() {
        let (mut ranges, mut random) = (Ranges::default(), fastrand::Rng::with_seed(6));
        let prefix = |_| Prefix::new(random.u128(..).into(), random.u32(32..=128));
        let mut prefixes = Vec::from_iter((0..2000).map(prefix));
        prefixes.iter().for_each(|&it| ranges.paint(it, Slot::shared(it.length, 0)));
        assert!(ranges.blocks.len() > 10);
        random.shuffle(&mut prefixes);
        prefixes.iter().for_each(|&it| ranges.paint(it, Slot::NO_ROUTE));
        assert_eq!((ranges.blocks.len(), ranges.blocks[0].starts.len()), (1, 1));
    }
}
