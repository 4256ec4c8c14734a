//! The 128 bits of a key that a tree's leaves compare: two whole words and four half words.

use std::cmp::Reverse;

use super::pattern::{AXES, AXIS_COUNT, Pattern, Side, Unchecked};
use crate::Key;

/// The half words of the ports, protocol and EtherType. They fill lanes that no rule asks for,
/// since rules inserted later are likely to.
const USUAL_HALVES: [u8; 4] = [4, 5, 7, 9];

/// A rule's bounding box in the lanes. A lane matches if `key - low <= span`, unsigned.
#[derive(Clone, Copy, Default)]
pub(super) struct Bounds {
    pub word_low: [u32; 2],
    pub word_span: [u32; 2],
    pub half_low: [u16; 4],
    pub half_span: [u16; 4],
}

impl Bounds {
    /// Whether some key lies within both.
    #[inline]
    pub fn overlaps(&self, other: &Bounds) -> bool {
        let meet = |low: u32, span: u32, other_low: u32, other_span: u32| {
            (low <= other_low + other_span) & (other_low <= low + span)
        };
        let word = |i: usize| {
            meet(self.word_low[i], self.word_span[i], other.word_low[i], other.word_span[i])
        };
        let half = |i: usize| {
            let [low, span] = [self.half_low[i], self.half_span[i]].map(u32::from);
            meet(low, span, other.half_low[i].into(), other.half_span[i].into())
        };
        word(0) & word(1) && (0..4).all(half)
    }
}

/// A tree's choice of lanes.
#[derive(Clone, Copy)]
pub(super) struct Lanes {
    /// Words that hold one axis each.
    words: [u8; 2],
    /// Half `2 * w` is the low half of word `w`, and `2 * w + 1` the high half.
    halves: [u8; 4],
    /// The bits of each half that count. Dropping unused axes keeps those below them exact.
    half_masks: [u16; 4],
    /// If the words are the IPv4 addresses and the halves lie in the sixteen bytes after them, the
    /// bytes of the halves there, on a little-endian processor. One shuffle then fetches them.
    near: Option<[u8; 8]>,
}

/// The part of `bits`, a mask on `word`, that lies in `half`.
fn in_half(half: u8, word: u8, bits: u32) -> u16 {
    if half / 2 == word { (bits >> (16 * (half % 2))) as u16 } else { 0 }
}

impl Lanes {
    /// The lanes that most of these rules constrain, favouring those on which they differ.
    pub fn choose<'a>(patterns: impl Iterator<Item = &'a Pattern>) -> Lanes {
        let mut scores = [0u64; 2 * Key::WORDS];
        let mut used = [0u16; 2 * Key::WORDS];
        let mut previous = [(0, 0); AXIS_COUNT];
        for side in patterns.flat_map(Pattern::sides) {
            let (axis, last) = (side.axis(), &mut previous[usize::from(side.axis)]);
            let changed = (side.low ^ last.0) | (side.high ^ last.1);
            *last = (side.low, side.high);
            for half in [2 * axis.word, 2 * axis.word + 1] {
                let part = |bits| in_half(half, axis.word, bits);
                if part(side.care | side.low | (axis.bits ^ side.high)) != 0 {
                    scores[usize::from(half)] += if part(changed) != 0 { 4 } else { 1 };
                    used[usize::from(half)] |= part(axis.bits);
                }
            }
        }
        let score = |half: u8| scores[usize::from(half)];

        let mut whole = Vec::from_iter(AXES.iter().filter(|a| a.bits == u32::MAX).map(|a| a.word));
        whole.sort_by_key(|&word| (Reverse(score(2 * word) + score(2 * word + 1)), word));
        let words = [whole[0].min(whole[1]), whole[0].max(whole[1])];
        let mut rest =
            Vec::from_iter((0..2 * Key::WORDS as u8).filter(|h| !words.contains(&(h / 2))));
        rest.sort_by_key(|&half| (Reverse(score(half)), !USUAL_HALVES.contains(&half)));
        let halves = [rest[0], rest[1], rest[2], rest[3]];
        let half_masks = halves.map(|half| match used[usize::from(half)] {
            0 => AXES
                .iter()
                .map(|axis| in_half(half, axis.word, axis.bits))
                .fold(0, |top, bits| if bits > top { bits } else { top }),
            bits => bits,
        });
        let is_near = words == [0, 1] && halves.iter().all(|half| (4..12).contains(half));
        let near =
            is_near.then(|| std::array::from_fn(|at| 2 * (halves[at / 2] - 4) + at as u8 % 2));
        Lanes { words, halves, half_masks, near }
    }

    /// The whole words. Each is a valid index into a key.
    #[inline(always)]
    pub fn words(&self) -> [u8; 2] {
        self.words
    }

    /// The half words. Each lies in a key.
    #[inline(always)]
    pub fn halves(&self) -> [u8; 4] {
        self.halves
    }

    #[inline(always)]
    pub fn half_masks(&self) -> [u16; 4] {
        self.half_masks
    }

    #[inline(always)]
    pub fn near(&self) -> Option<[u8; 8]> {
        self.near
    }

    /// The rule's bounding box, and what a key inside that box must still be checked for.
    pub fn project(&self, pattern: &Pattern) -> (Bounds, Unchecked) {
        let mut bounds = Bounds { word_span: [u32::MAX; 2], ..Bounds::default() };
        let mut half_high = self.half_masks;
        // The bits of each half on which the rule accepts one value only.
        let mut fixed = [0u16; 4];
        for side in pattern.sides() {
            let axis = side.axis();
            if let Some(lane) = self.words.iter().position(|&word| word == axis.word) {
                bounds.word_low[lane] = side.low;
                bounds.word_span[lane] = side.high - side.low;
                continue;
            }
            for lane in (0..4).filter(|&lane| self.halves[lane] / 2 == axis.word) {
                let part =
                    |bits| in_half(self.halves[lane], axis.word, bits) & self.half_masks[lane];
                let bits = part(axis.bits);
                if bits == 0 {
                    continue;
                }
                // The range binds the low half of a word only if the high half is fixed.
                let loose =
                    self.halves[lane].is_multiple_of(2) && (side.low ^ side.high) >> 16 != 0;
                let (low, high) = match loose {
                    true => (side.low & side.care, side.low | !side.care),
                    false => (side.low, side.high),
                };
                bounds.half_low[lane] |= part(low);
                half_high[lane] &= part(high) | !bits;
                fixed[lane] |= if side.low == side.high { bits } else { 0 };
            }
        }
        bounds.half_span = [0, 1, 2, 3].map(|lane| half_high[lane] - bounds.half_low[lane]);
        (bounds, pattern.unchecked(|side| self.decides(side, &fixed)))
    }

    /// Whether lying between the bounds implies lying in `side`.
    fn decides(&self, side: &Side, fixed: &[u16; 4]) -> bool {
        let axis = side.axis();
        let in_lane = |lane: usize| {
            let half = self.halves[lane];
            let bits = in_half(half, axis.word, axis.bits) & self.half_masks[lane];
            let above = || !(u16::MAX.checked_shr(bits.leading_zeros()).unwrap_or(0));
            u32::from(bits) << (16 * (half % 2)) == axis.bits
                && self.half_masks[lane] & above() & !fixed[lane] == 0
        };
        !side.has_holes() && (self.words.contains(&axis.word) || (0..4).any(in_lane))
    }
}
