//! Longest-prefix matching, a batch at a time.
//!
//! The trie is one array. Its root takes 12 bits of an address, and the levels below take 8, 4, 4
//! and 4. A route is written into every slot that it covers and no longer route does, so a lookup
//! never backtracks, and the slot that ends it holds the whole answer.
//!
//! A batch goes down one level at a time. Its loads then overlap, and the only branch that depends
//! on the addresses is taken once a level: whether any packet has further to go.
//!
//! The root takes 32 KiB, the second level at most 8 MiB, and a route at most 384 bytes below that.

use std::hint::select_unpredictable;
use std::net::Ipv4Addr;

use engine::Packet;

use super::address::{Index, Prefix};
use super::slot::Slot;

/// The bits of an address that have been used after each level.
const DEPTHS: [u32; 5] = [12, 20, 24, 28, 32];
pub const ROOT: usize = 1 << DEPTHS[0];
/// Slots in the smallest node. Every node starts at a multiple of this.
const UNIT: usize = 16;
/// The most packets that go down together.
const CHUNK: usize = 128;

/// How many slots a node of `level` has.
#[inline(always)]
fn width(level: usize) -> usize {
    if level == 0 { ROOT } else { 1 << (DEPTHS[level] - DEPTHS[level - 1]) }
}

/// The position of `address` in a node of `level`.
#[inline(always)]
fn position(address: u32, level: usize) -> usize {
    (address >> (32 - DEPTHS[level])) as usize & (width(level) - 1)
}

pub struct Trie {
    slots: Vec<Slot>,
    /// The unused nodes of each level.
    free: [Vec<usize>; DEPTHS.len()],
}

/// A copy with room for `capacity` slots. A large trie would otherwise miss the TLB at every level.
fn on_hugepages(slots: &[Slot], capacity: usize) -> Vec<Slot> {
    let mut copy = dpdk::vec_on_hugepages(capacity);
    copy.extend_from_slice(slots);
    copy
}

impl Clone for Trie {
    fn clone(&self) -> Self {
        Self { slots: on_hugepages(&self.slots, self.slots.capacity()), free: self.free.clone() }
    }
}

impl Default for Trie {
    fn default() -> Self {
        Self { slots: vec![Slot::NO_ROUTE; ROOT], free: Default::default() }
    }
}

impl Index<Ipv4Addr> for Trie {
    fn leaf(length: u32, gateway: Ipv4Addr, output: u16) -> Option<Slot> {
        Some(Slot::leaf(length, gateway, output))
    }

    fn paint(&mut self, prefix: Prefix<Ipv4Addr>, leaf: Slot) {
        self.paint_node(0, 0, prefix, leaf);
    }

    fn find(&self, address: Ipv4Addr) -> Slot {
        let below = |slot: Slot, level| match slot.is_link() {
            true => self.slots[slot.node() * UNIT + position(address.to_bits(), level)],
            false => slot,
        };
        (0..DEPTHS.len()).fold(Slot::link(0), below)
    }

    #[inline(always)]
    fn route(&self, packets: &mut [Packet], leaves: &mut [Slot]) -> Option<usize> {
        let root = &self.slots[..ROOT];
        let mut bits = settle(packets, leaves, |address, _| root[position(address, 0)]);
        if bits.0.is_link() {
            bits = self.descend(packets, leaves);
        }
        (bits.0.lane() == bits.1.lane()).then(|| bits.0.lane())
    }
}

impl Trie {
    /// Takes every link to its leaf. The loop that misses the cache touches no packet, so that it is
    /// short and many of its loads are under way at once.
    #[inline(never)]
    fn descend(&self, packets: &mut [Packet], leaves: &mut [Slot]) -> (Slot, Slot) {
        let slots = self.slots.as_slice();
        for (packets, leaves) in packets.chunks(CHUNK).zip(leaves.chunks_mut(CHUNK)) {
            let mut addresses = [0; CHUNK];
            for (address, packet) in addresses.iter_mut().zip(packets) {
                *address = packet.dst_ip().to_bits();
            }
            let leaves = &mut leaves[..packets.len()];
            let mut step = |level: usize| {
                let mut any = 0;
                for (slot, &address) in leaves.iter_mut().zip(&addresses) {
                    let below = slot.node() * UNIT + position(address, level);
                    let next = slots[select_unpredictable(slot.is_link(), below, 0)];
                    *slot = select_unpredictable(slot.is_link(), next, *slot);
                    any |= slot.0;
                }
                Slot(any).is_link()
            };
            let _ = (1..DEPTHS.len()).all(&mut step);
        }
        settle(packets, leaves, |_, leaf| leaf)
    }

    fn paint_node(&mut self, node: usize, level: usize, prefix: Prefix<Ipv4Addr>, leaf: Slot) {
        let passes_through = prefix.length > DEPTHS[level];
        let first = node + position(prefix.network.to_bits(), level);
        let count = width(level).min(1 << DEPTHS[level].saturating_sub(prefix.length));
        for at in first..first + count {
            let slot = self.slots[at];
            if slot.is_link() || passes_through {
                let child =
                    if slot.is_link() { slot.node() * UNIT } else { self.split(slot, level + 1) };
                self.paint_node(child, level + 1, prefix, leaf);
                self.slots[at] = self.merge(child, level + 1);
            } else if slot.length() <= prefix.length {
                self.slots[at] = leaf;
            }
        }
    }

    /// A new node, full of `leaf`.
    fn split(&mut self, leaf: Slot, level: usize) -> usize {
        let node = self.free[level].pop().unwrap_or(self.slots.len());
        if node + width(level) > self.slots.capacity() {
            self.slots = on_hugepages(&self.slots, 2 * self.slots.len());
        }
        self.slots.resize(self.slots.len().max(node + width(level)), leaf);
        self.slots[node..][..width(level)].fill(leaf);
        node
    }

    /// What stands for `node` in its parent: a link, or the one leaf that fills it.
    fn merge(&mut self, node: usize, level: usize) -> Slot {
        let slots = &self.slots[node..][..width(level)];
        if slots.iter().any(|&slot| slot != slots[0]) {
            return Slot::link(node / UNIT);
        }
        self.free[level].push(node);
        slots[0]
    }
}

/// Moves each packet to its `next` slot. Returns the bits that any slot has, and those that all do.
#[inline(always)]
fn settle(
    packets: &mut [Packet],
    slots: &mut [Slot],
    next: impl Fn(u32, Slot) -> Slot,
) -> (Slot, Slot) {
    let (mut any, mut all) = (0, u64::MAX);
    for (packet, slot) in packets.iter_mut().zip(slots) {
        let found = next(packet.dst_ip().to_bits(), *slot);
        found.annotate(packet);
        *slot = found;
        any |= found.0;
        all &= found.0;
    }
    (Slot(any), Slot(all))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn routes_that_come_and_go_leave_no_nodes_behind() {
        let (mut trie, mut random) = (Trie::default(), fastrand::Rng::with_seed(1));
        for _ in 0..1000 {
            let prefix = Prefix::new(random.u32(..).into(), random.u32(13..=32));
            trie.paint(prefix, Slot::leaf(prefix.length, Ipv4Addr::UNSPECIFIED, 0));
            trie.paint(prefix, Slot::NO_ROUTE);
        }
        assert_eq!(trie.slots.len(), (0..DEPTHS.len()).map(width).sum::<usize>());
    }
}
