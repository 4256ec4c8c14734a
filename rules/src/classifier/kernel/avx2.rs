//! Eight rules in two passes of 256-bit vectors.

use std::arch::x86_64::*;

use bytemuck::cast;

use crate::Key;
use crate::classifier::block::Block;
use crate::classifier::direct::Direct;
use crate::classifier::lanes::Lanes;
use crate::classifier::places::{CHUNK, GROUP, Places, Vectors, WINDOW, window};
use crate::classifier::search;
use crate::classifier::store::View;
use crate::classifier::walker::Probe;

pub(super) fn is_available() -> bool {
    is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
}

pub(super) const SEARCHES: super::Searches = super::Searches { direct, shallow, forest };

#[target_feature(enable = "avx2,bmi1,bmi2")]
fn direct(direct: &Direct, keys: &[&Key], out: &mut [u32]) {
    direct.search(Ymm, keys, out);
}

/// # Safety
/// The tree must have at most one node.
#[target_feature(enable = "avx2,bmi1,bmi2")]
unsafe fn shallow(view: &View, keys: &[&Key], out: &mut [u32]) -> usize {
    // SAFETY: this function runs only with the features that the probes use,
    // and the caller promises the rest.
    unsafe { search::shallow::<Near, Far>(view, keys, out) }
}

#[target_feature(enable = "avx2,bmi1,bmi2")]
fn forest(views: &[View], keys: &[&Key], out: &mut [u32]) {
    // SAFETY: this function runs only with the features that the probes use.
    unsafe { search::forest::<Near, Far>(Ymm, views, keys, out) }
}

/// Made only where the instructions are known to exist.
#[derive(Clone, Copy)]
struct Ymm;

impl Vectors for Ymm {
    #[inline(always)]
    fn transpose(self, keys: &[&Key; GROUP], first: usize) -> [[u32; GROUP]; WINDOW] {
        // SAFETY: `self` exists, so the instructions do.
        unsafe {
            let mut columns = [[_mm256_setzero_si256(); 2]; WINDOW];
            for (part, keys) in keys.as_chunks::<8>().0.iter().enumerate() {
                // Each half is transposed by itself, so a row takes every fourth key.
                let mut rows = [_mm256_setzero_si256(); 4];
                for (at, row) in rows.iter_mut().enumerate() {
                    *row = _mm256_setr_m128i(
                        cast(window(keys[at], first)),
                        cast(window(keys[at + 4], first)),
                    );
                }
                let [a, b, c, d] = rows;
                let low = [_mm256_unpacklo_epi32(a, b), _mm256_unpacklo_epi32(c, d)];
                let high = [_mm256_unpackhi_epi32(a, b), _mm256_unpackhi_epi32(c, d)];
                columns[0][part] = _mm256_unpacklo_epi64(low[0], low[1]);
                columns[1][part] = _mm256_unpackhi_epi64(low[0], low[1]);
                columns[2][part] = _mm256_unpacklo_epi64(high[0], high[1]);
                columns[3][part] = _mm256_unpackhi_epi64(high[0], high[1]);
            }
            cast(columns)
        }
    }

    #[inline(always)]
    fn above(self, among: Places, words: &[u32; CHUNK], limit: u32) -> Places {
        // SAFETY: `self` exists, so the instructions do.
        among.by_vectors(words, |part: [u32; 8]| unsafe {
            let signed = _mm256_xor_si256(cast(part), _mm256_set1_epi32(i32::MIN));
            let above = _mm256_cmpgt_epi32(signed, _mm256_set1_epi32(limit as i32 ^ i32::MIN));
            _mm256_movemask_ps(_mm256_castsi256_ps(above)) as u64
        })
    }

    #[inline(always)]
    fn ranked_after(self, among: Places, ranks: &[u64; CHUNK], limit: u64) -> Places {
        // SAFETY: `self` exists, so the instructions do.
        among.by_vectors(ranks, |part: [u64; 4]| unsafe {
            let signed = _mm256_xor_si256(cast(part), _mm256_set1_epi64x(i64::MIN));
            let above = _mm256_cmpgt_epi64(signed, _mm256_set1_epi64x(limit as i64 ^ i64::MIN));
            _mm256_movemask_pd(_mm256_castsi256_pd(above)) as u64
        })
    }

    #[inline(always)]
    fn having(self, among: Places, bytes: &[u8; CHUNK], bit: u8) -> Places {
        // SAFETY: `self` exists, so the instructions do.
        among.by_vectors(bytes, |part: [u8; 32]| unsafe {
            let bits = _mm256_and_si256(cast(part), _mm256_set1_epi8(bit as i8));
            u64::from(!_mm256_movemask_epi8(_mm256_cmpeq_epi8(bits, _mm256_setzero_si256())) as u32)
        })
    }
}

/// The shuffle that repeats near halves once for each rule.
#[derive(Clone, Copy)]
struct Near {
    shuffle: __m256i,
    half_masks: __m256i,
}

impl Probe for Near {
    #[inline(always)]
    unsafe fn new(lanes: &Lanes) -> Self {
        // SAFETY: the caller promises the instructions.
        unsafe {
            Near {
                shuffle: _mm256_set1_epi64x(i64::from_le_bytes(lanes.near().unwrap_or_default())),
                half_masks: _mm256_set1_epi64x(cast(lanes.half_masks())),
            }
        }
    }

    #[inline(always)]
    fn matches(&self, block: &Block, key: &Key) -> u8 {
        // SAFETY: `self` exists, so the instructions do. The loads cover the key's first 24 bytes.
        unsafe {
            let words = _mm256_set1_epi64x(key.words.as_ptr().cast::<i64>().read_unaligned());
            let after =
                _mm256_broadcastsi128_si256(_mm_loadu_si128(key.words[2..].as_ptr().cast()));
            let halves = _mm256_shuffle_epi8(after, self.shuffle);
            compare(block, words, _mm256_and_si256(halves, self.half_masks))
        }
    }
}

/// Fetches each lane by itself.
#[derive(Clone, Copy)]
struct Far {
    words: [u8; 2],
    halves: [u8; 4],
    half_masks: __m256i,
}

impl Probe for Far {
    #[inline(always)]
    unsafe fn new(lanes: &Lanes) -> Self {
        // SAFETY: the caller promises the instructions.
        let half_masks = unsafe { _mm256_set1_epi64x(cast(lanes.half_masks())) };
        Far { words: lanes.words(), halves: lanes.halves(), half_masks }
    }

    #[inline(always)]
    fn matches(&self, block: &Block, key: &Key) -> u8 {
        // SAFETY: `self` exists, so the instructions do. Lanes lie in the key.
        unsafe {
            let word = |lane: usize| *key.words.as_ptr().cast::<i32>().add(self.words[lane].into());
            let half =
                |lane: usize| *key.words.as_ptr().cast::<i16>().add(self.halves[lane].into());
            let words =
                _mm256_blend_epi32::<0xaa>(_mm256_set1_epi32(word(0)), _mm256_set1_epi32(word(1)));
            let halves = _mm_setr_epi16(half(0), half(1), half(2), half(3), 0, 0, 0, 0);
            compare(
                block,
                words,
                _mm256_and_si256(_mm256_broadcastq_epi64(halves), self.half_masks),
            )
        }
    }
}

/// # Safety
/// The processor must have AVX2.
#[inline(always)]
unsafe fn compare(block: &Block, words: __m256i, halves: __m256i) -> u8 {
    // SAFETY: the caller promises the instructions. Each load is half an array of the block, aligned to 32.
    unsafe {
        let mut matches = 0;
        for at in [0, 4] {
            let low = _mm256_load_si256(block.word_low[at..].as_ptr().cast());
            let span = _mm256_load_si256(block.word_span[at..].as_ptr().cast());
            let word_excess =
                _mm256_xor_si256(_mm256_max_epu32(_mm256_sub_epi32(words, low), span), span);
            let low = _mm256_load_si256(block.half_low[at..].as_ptr().cast());
            let span = _mm256_load_si256(block.half_span[at..].as_ptr().cast());
            let half_excess = _mm256_subs_epu16(_mm256_sub_epi16(halves, low), span);
            let excess = _mm256_or_si256(word_excess, half_excess);
            let inside = _mm256_cmpeq_epi64(excess, _mm256_setzero_si256());
            matches |= _mm256_movemask_pd(_mm256_castsi256_pd(inside)) << at;
        }
        matches as u8
    }
}
