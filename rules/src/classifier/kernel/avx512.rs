//! Eight rules in one pass of 512-bit vectors.

use std::arch::x86_64::*;
use std::mem::transmute;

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
    super::avx2::is_available()
        && is_x86_feature_detected!("avx512f")
        && is_x86_feature_detected!("avx512bw")
}

pub(super) const SEARCHES: super::Searches = super::Searches { direct, shallow, forest };

#[target_feature(enable = "avx512f,avx512bw,bmi1,bmi2")]
fn direct(direct: &Direct, keys: &[&Key], out: &mut [u32]) {
    direct.search(Zmm, keys, out);
}

/// # Safety
/// The tree must have at most one node.
#[target_feature(enable = "avx512f,avx512bw,bmi1,bmi2")]
unsafe fn shallow(view: &View, keys: &[&Key], out: &mut [u32]) -> usize {
    // SAFETY: this function runs only with the features that the probes use,
    // and the caller promises the rest.
    unsafe { search::shallow::<Near, Far>(view, keys, out) }
}

#[target_feature(enable = "avx512f,avx512bw,bmi1,bmi2")]
fn forest(views: &[View], keys: &[&Key], out: &mut [u32]) {
    // SAFETY: this function runs only with the features that the probes use.
    unsafe { search::forest::<Near, Far>(Zmm, views, keys, out) }
}

/// Made only where the instructions are known to exist.
#[derive(Clone, Copy)]
struct Zmm;

impl Vectors for Zmm {
    #[inline(always)]
    fn transpose(self, keys: &[&Key; GROUP], first: usize) -> [[u32; GROUP]; WINDOW] {
        // SAFETY: `self` exists, so the instructions do.
        unsafe {
            // Each quarter is transposed by itself, so a row takes every fourth key.
            let mut rows = [_mm512_setzero_si512(); 4];
            for (at, row) in rows.iter_mut().enumerate() {
                *row = _mm512_castsi128_si512(cast(window(keys[at], first)));
                *row = _mm512_inserti32x4::<1>(*row, cast(window(keys[at + 4], first)));
                *row = _mm512_inserti32x4::<2>(*row, cast(window(keys[at + 8], first)));
                *row = _mm512_inserti32x4::<3>(*row, cast(window(keys[at + 12], first)));
            }
            let [a, b, c, d] = rows;
            let low = [_mm512_unpacklo_epi32(a, b), _mm512_unpacklo_epi32(c, d)];
            let high = [_mm512_unpackhi_epi32(a, b), _mm512_unpackhi_epi32(c, d)];
            transmute::<[__m512i; WINDOW], [[u32; GROUP]; WINDOW]>([
                _mm512_unpacklo_epi64(low[0], low[1]),
                _mm512_unpackhi_epi64(low[0], low[1]),
                _mm512_unpacklo_epi64(high[0], high[1]),
                _mm512_unpackhi_epi64(high[0], high[1]),
            ])
        }
    }

    #[inline(always)]
    fn above(self, among: Places, words: &[u32; CHUNK], limit: u32) -> Places {
        // SAFETY: `self` exists, so the instructions do.
        among.by_vectors(words, |part: [u32; 16]| unsafe {
            _mm512_cmpgt_epu32_mask(
                transmute::<[u32; 16], __m512i>(part),
                _mm512_set1_epi32(limit as i32),
            )
            .into()
        })
    }

    #[inline(always)]
    fn ranked_after(self, among: Places, ranks: &[u64; CHUNK], limit: u64) -> Places {
        // SAFETY: `self` exists, so the instructions do.
        among.by_vectors(ranks, |part: [u64; 8]| unsafe {
            _mm512_cmpgt_epu64_mask(
                transmute::<[u64; 8], __m512i>(part),
                _mm512_set1_epi64(limit as i64),
            )
            .into()
        })
    }

    #[inline(always)]
    fn having(self, among: Places, bytes: &[u8; CHUNK], bit: u8) -> Places {
        // SAFETY: `self` exists, so the instructions do.
        among.by_vectors(bytes, |part: [u8; 64]| unsafe {
            _mm512_test_epi8_mask(transmute::<[u8; 64], __m512i>(part), _mm512_set1_epi8(bit as i8))
        })
    }
}

/// The shuffle that repeats near halves once for each rule.
#[derive(Clone, Copy)]
struct Near {
    shuffle: __m512i,
    half_masks: __m512i,
}

impl Probe for Near {
    #[inline(always)]
    unsafe fn new(lanes: &Lanes) -> Self {
        // SAFETY: the caller promises the instructions.
        unsafe {
            Near {
                shuffle: _mm512_set1_epi64(i64::from_le_bytes(lanes.near().unwrap_or_default())),
                half_masks: _mm512_set1_epi64(cast(lanes.half_masks())),
            }
        }
    }

    #[inline(always)]
    fn matches(&self, block: &Block, key: &Key) -> u8 {
        // SAFETY: `self` exists, so the instructions do. The loads cover the key's first 24 bytes.
        unsafe {
            let words = _mm512_set1_epi64(key.words.as_ptr().cast::<i64>().read_unaligned());
            let after = _mm512_broadcast_i32x4(_mm_loadu_si128(key.words[2..].as_ptr().cast()));
            let halves = _mm512_shuffle_epi8(after, self.shuffle);
            compare(block, words, _mm512_and_si512(halves, self.half_masks))
        }
    }
}

/// Permutations that repeat a key's lanes once for each rule.
#[derive(Clone, Copy)]
struct Far {
    words: __m512i,
    halves: __m512i,
    half_masks: __m512i,
}

impl Probe for Far {
    #[inline(always)]
    unsafe fn new(lanes: &Lanes) -> Self {
        let [first, second] = lanes.words();
        let [a, b, c, d] = lanes.halves();
        // SAFETY: the caller promises the instructions.
        unsafe {
            Far {
                words: _mm512_set1_epi64(i64::from_le_bytes([first, 0, 0, 0, second, 0, 0, 0])),
                halves: _mm512_set1_epi64(i64::from_le_bytes([a, 0, b, 0, c, 0, d, 0])),
                half_masks: _mm512_set1_epi64(cast(lanes.half_masks())),
            }
        }
    }

    #[inline(always)]
    fn matches(&self, block: &Block, key: &Key) -> u8 {
        const { assert!(Key::WORDS == 20, "the second load must end where the key does") };
        // SAFETY: `self` exists, so the instructions do. The loads cover exactly the key's 80 bytes.
        unsafe {
            let head = _mm512_loadu_si512(key.words.as_ptr().cast());
            let tail = _mm512_zextsi128_si512(_mm_loadu_si128(key.words[16..].as_ptr().cast()));
            let words = _mm512_permutex2var_epi32(head, self.words, tail);
            let halves = _mm512_permutex2var_epi16(head, self.halves, tail);
            compare(block, words, _mm512_and_si512(halves, self.half_masks))
        }
    }
}

/// # Safety
/// The processor must have AVX-512 F and BW.
#[inline(always)]
unsafe fn compare(block: &Block, words: __m512i, halves: __m512i) -> u8 {
    // SAFETY: the caller promises the instructions. Each load is one array of the block, aligned to 64.
    unsafe {
        let words = _mm512_sub_epi32(words, _mm512_load_si512(block.word_low.as_ptr().cast()));
        let span = _mm512_load_si512(block.word_span.as_ptr().cast());
        let word_excess = _mm512_xor_si512(_mm512_max_epu32(words, span), span);
        let halves = _mm512_sub_epi16(halves, _mm512_load_si512(block.half_low.as_ptr().cast()));
        let span = _mm512_load_si512(block.half_span.as_ptr().cast());
        let excess = _mm512_or_si512(word_excess, _mm512_subs_epu16(halves, span));
        _mm512_testn_epi64_mask(excess, excess)
    }
}
