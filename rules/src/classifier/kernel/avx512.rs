//! Eight rules in one pass of 512-bit vectors.

use std::arch::x86_64::*;

use crate::Key;
use crate::classifier::block::Block;
use crate::classifier::lanes::Lanes;
use crate::classifier::search;
use crate::classifier::store::View;
use crate::classifier::walker::Probe;

pub(super) fn is_available() -> bool {
    super::avx2::is_available()
        && is_x86_feature_detected!("avx512f")
        && is_x86_feature_detected!("avx512bw")
}

pub(super) const SEARCHES: super::Searches = super::Searches { shallow, forest };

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
    unsafe { search::forest::<Near, Far>(views, keys, out) }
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
                half_masks: _mm512_set1_epi64(bytemuck::cast(lanes.half_masks())),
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
                half_masks: _mm512_set1_epi64(bytemuck::cast(lanes.half_masks())),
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
