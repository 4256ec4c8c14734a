//! The block comparison in plain Rust, written so that the compiler can vectorise it.

use crate::Key;
use crate::classifier::block::{Block, WIDTH};
use crate::classifier::direct::Direct;
use crate::classifier::lanes::Lanes;
use crate::classifier::places::Vectors;
use crate::classifier::search;
use crate::classifier::store::View;
use crate::classifier::walker::Probe;

pub(super) const SEARCHES: super::Searches = super::Searches { direct, shallow, forest };

fn direct(direct: &Direct, keys: &[&Key], out: &mut [u32]) {
    direct.search(Scalars, keys, out);
}

/// # Safety
/// The tree must have at most one node.
unsafe fn shallow(view: &View, keys: &[&Key], out: &mut [u32]) -> usize {
    // SAFETY: `Portable` needs no special instructions,
    // and the caller promises the rest.
    unsafe { search::shallow::<Portable, Portable>(view, keys, out) }
}

fn forest(views: &[View], keys: &[&Key], out: &mut [u32]) {
    // SAFETY: `Portable` needs no special instructions.
    unsafe { search::forest::<Portable, Portable>(Scalars, views, keys, out) }
}

#[derive(Clone, Copy)]
struct Scalars;

impl Vectors for Scalars {}

#[derive(Clone, Copy)]
struct Portable(Lanes);

impl Probe for Portable {
    #[inline(always)]
    unsafe fn new(lanes: &Lanes) -> Self {
        Portable(*lanes)
    }

    #[inline(always)]
    fn matches(&self, block: &Block, key: &Key) -> u8 {
        let words = self.0.words().map(|word| key.words[usize::from(word)]);
        let halves: [u16; 4] = std::array::from_fn(|lane| {
            let half = self.0.halves()[lane];
            (key.words[usize::from(half / 2)] >> (16 * (half % 2))) as u16
                & self.0.half_masks()[lane]
        });
        let mut matches = 0;
        for at in 0..WIDTH {
            let word_excess: [u32; 2] = std::array::from_fn(|lane| {
                u32::from(
                    words[lane].wrapping_sub(block.word_low[at][lane]) > block.word_span[at][lane],
                )
            });
            let half_excess: [u16; 4] = std::array::from_fn(|lane| {
                halves[lane]
                    .wrapping_sub(block.half_low[at][lane])
                    .saturating_sub(block.half_span[at][lane])
            });
            let excess =
                bytemuck::cast::<_, u64>(word_excess) | bytemuck::cast::<_, u64>(half_excess);
            matches |= u8::from(excess == 0) << at;
        }
        matches
    }
}
