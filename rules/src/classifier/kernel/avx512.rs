//! Eight rules in one pass of 512-bit vectors.

use std::arch::x86_64::*;

use crate::Key;
use crate::classifier::block::Block;
use crate::classifier::lanes::Lanes;
use crate::classifier::search::{self, Probe};
use crate::classifier::store::View;

pub(super) fn is_available() -> bool {
    super::avx2::is_available()
        && is_x86_feature_detected!("avx512f")
        && is_x86_feature_detected!("avx512bw")
}

#[target_feature(enable = "avx512f,avx512bw,bmi1,bmi2")]
pub(super) fn search(views: &[View], keys: &[&Key], out: &mut [u32]) {
    // SAFETY: this function runs only with the features that `Avx512` uses.
    unsafe { search::search::<Avx512>(views, keys, out) }
}

/// Permutations that repeat a key's lanes once for each rule.
#[derive(Clone, Copy)]
struct Avx512 {
    words: __m512i,
    halves: __m512i,
    half_masks: __m512i,
}

impl Probe for Avx512 {
    #[inline(always)]
    unsafe fn new(lanes: &Lanes) -> Self {
        let [first, second] = lanes.words();
        let [a, b, c, d] = lanes.halves();
        // SAFETY: the caller promises the instructions.
        unsafe {
            Avx512 {
                words: _mm512_set1_epi64(i64::from_le_bytes([first, 0, 0, 0, second, 0, 0, 0])),
                halves: _mm512_set1_epi64(i64::from_le_bytes([a, 0, b, 0, c, 0, d, 0])),
                half_masks: _mm512_set1_epi64(bytemuck::cast(lanes.half_masks())),
            }
        }
    }

    #[inline(always)]
    fn matches(&self, block: &Block, key: &Key) -> u8 {
        // SAFETY: `self` exists, so the instructions do. The loads cover exactly the key's 72 bytes
        // and the block's four arrays, which are aligned to 64.
        unsafe {
            let head = _mm512_loadu_si512(key.words.as_ptr().cast());
            let tail = _mm512_zextsi128_si512(_mm_loadl_epi64(key.words[16..].as_ptr().cast()));
            let words = _mm512_permutex2var_epi32(head, self.words, tail);
            let halves = _mm512_permutex2var_epi16(head, self.halves, tail);
            let halves = _mm512_and_si512(halves, self.half_masks);

            let words = _mm512_sub_epi32(words, _mm512_load_si512(block.word_low.as_ptr().cast()));
            let span = _mm512_load_si512(block.word_span.as_ptr().cast());
            let word_excess = _mm512_xor_si512(_mm512_max_epu32(words, span), span);
            let halves =
                _mm512_sub_epi16(halves, _mm512_load_si512(block.half_low.as_ptr().cast()));
            let span = _mm512_load_si512(block.half_span.as_ptr().cast());
            let excess = _mm512_or_si512(word_excess, _mm512_subs_epu16(halves, span));
            _mm512_testn_epi64_mask(excess, excess)
        }
    }
}
