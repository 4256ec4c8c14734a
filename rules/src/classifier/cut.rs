//! An inner node: some bits of two axes, hashed to a slot.

use super::pattern::{AXES, Pattern, Side};

/// Fractional parts of quadratic irrationals, which spread consecutive numbers evenly. Each depth
/// takes another pair, so that rules which collide in a node part in its child.
const MULTIPLIERS: [u64; 5] = [
    0x9e37_79b9_7f4a_7c15,
    0x6a09_e667_f3bc_c909,
    0x4d82_b446_159f_360f,
    0xbb67_ae85_84ca_a73b,
    0x3c6e_f372_fe94_f82b,
];

/// Some bits of one axis. With no bits it tells nothing apart.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Bits {
    pub axis: u8,
    pub mask: u32,
}

impl Bits {
    /// How many values the bits take in `side`, counted as a range and as free bits.
    #[inline]
    fn counts(self, side: &Side) -> (u64, u64) {
        let shift = self.mask.trailing_zeros();
        let steps = u64::from((side.high >> shift) - (side.low >> shift)) + 1;
        // Counting bits is slow without the instruction, and mostly the free bits are the lowest.
        let free = u64::from((self.mask & !side.care) >> shift);
        (steps, if free & (free + 1) == 0 { free + 1 } else { 1 << free.count_ones() })
    }

    /// The number of values that [`Bits::for_each_value`] gives.
    #[inline]
    pub fn count(self, side: &Side) -> u64 {
        if self.mask & !side.care == 0 {
            return 1;
        }
        let (steps, subsets) = self.counts(side);
        steps.min(subsets)
    }

    /// Visits every value that the bits take in `side`, and perhaps some others.
    #[inline(always)]
    fn for_each_value(self, side: &Side, mut visit: impl FnMut(u32)) {
        let free = self.mask & !side.care;
        if free == 0 {
            return visit(side.low & self.mask);
        }
        let (steps, subsets) = self.counts(side);
        if steps < subsets {
            let shift = self.mask.trailing_zeros();
            (side.low >> shift..=side.high >> shift).for_each(|n| visit(n << shift & self.mask));
        } else {
            let mut subset = 0u32;
            for _ in 0..subsets {
                visit(side.low & side.care & self.mask | subset);
                subset = subset.wrapping_sub(free) & free;
            }
        }
    }
}

/// A node. It owns the slots `base..base + slot_count()` of its tree.
#[derive(Clone, Copy)]
#[repr(C, align(32))]
pub(super) struct Cut {
    multipliers: [u64; 2],
    masks: [u32; 2],
    pub base: u32,
    words: [u8; 2],
    shift: u8,
}

impl Cut {
    /// A node of `slot_count` slots, which is a power of two above 1.
    pub fn new(bits: [Bits; 2], slot_count: usize, depth: usize) -> Cut {
        Cut {
            multipliers: [0, 1].map(|i| {
                MULTIPLIERS[(2 * depth + i) % MULTIPLIERS.len()] >> bits[i].mask.trailing_zeros()
            }),
            masks: bits.map(|bits| bits.mask),
            base: 0,
            words: bits.map(|bits| AXES[usize::from(bits.axis)].word),
            shift: 64 - slot_count.ilog2() as u8,
        }
    }

    pub fn slot_count(&self) -> usize {
        1 << (64 - self.shift)
    }

    #[inline(always)]
    pub fn is_simple(&self) -> bool {
        self.masks[1] == 0
    }

    /// The key words that the node reads. Each is a valid index.
    #[inline(always)]
    pub fn words(&self) -> [u8; 2] {
        self.words
    }

    /// The slot, counted from `base`, of a key that holds `values` in the node's two words.
    #[inline(always)]
    pub fn offset(&self, values: [u32; 2]) -> usize {
        let term =
            |i: usize| u64::from(values[i] & self.masks[i]).wrapping_mul(self.multipliers[i]);
        (term(0).wrapping_add(term(1)) >> self.shift) as usize
    }
}

/// A node as the writer sees it: with the axes that its bits came from.
#[derive(Clone, Copy)]
pub(super) struct Node {
    pub cut: Cut,
    pub bits: [Bits; 2],
}

impl Node {
    pub fn new(bits: [Bits; 2], slot_count: usize, depth: usize) -> Node {
        Node { cut: Cut::new(bits, slot_count, depth), bits }
    }

    /// A rule's sides on the node's two axes.
    pub fn sides(&self, pattern: &Pattern) -> [Side; 2] {
        self.bits.map(|bits| pattern.side(bits.axis))
    }

    /// The number of visits that [`Node::for_each_slot`] makes.
    #[inline]
    pub fn copies(&self, sides: &[Side; 2]) -> u64 {
        self.bits[0].count(&sides[0]).saturating_mul(self.bits[1].count(&sides[1]))
    }

    /// Visits the slot of every key inside `sides`. A slot may come twice.
    #[inline(always)]
    pub fn for_each_slot(&self, sides: &[Side; 2], mut visit: impl FnMut(usize)) {
        if (0..2).all(|i| self.bits[i].mask & !sides[i].care == 0) {
            return visit(self.cut.base as usize + self.cut.offset([sides[0].low, sides[1].low]));
        }
        self.bits[0].for_each_value(&sides[0], |first| {
            self.bits[1].for_each_value(&sides[1], |second| {
                visit(self.cut.base as usize + self.cut.offset([first, second]))
            });
        });
    }
}
