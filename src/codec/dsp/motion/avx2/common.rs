//! Taps, clipping and prefetching, for blocks of every width.

use super::super::{CHROMA_TAPS, LUMA_TAPS, PRECISE_DEPTH};
use crate::codec::dsp::x86::*;
use crate::codec::picture::{Sample, Size};

/// The taps of a phase, for values of type `T`.
#[inline]
#[target_feature(enable = "avx2")]
pub fn taps<T, const PAIRS: usize>(phase: u8) -> Taps<PAIRS> {
    Taps::new::<T>(_mm256_cvtepi8_epi16(low_half(tap_bytes::<PAIRS>(phase))))
}

#[inline]
#[target_feature(enable = "avx2")]
fn tap_bytes<const PAIRS: usize>(phase: u8) -> __m256i {
    match PAIRS {
        4 => _mm256_set1_epi64x(cast(LUMA_TAPS[usize::from(phase)])),
        _ => _mm256_set1_epi32(cast(CHROMA_TAPS[usize::from(phase)])),
    }
}

/// Each tap of a phase, scaled so that a rounding multiplication shifts its product by 7.
#[inline]
#[target_feature(enable = "avx2")]
pub fn single_taps<const PAIRS: usize>(phase: u8) -> [[__m256i; 2]; PAIRS] {
    let bytes = tap_bytes::<PAIRS>(phase);
    let mut taps = [[_mm256_setzero_si256(); 2]; PAIRS];
    for (index, tap) in taps.as_flattened_mut().iter_mut().enumerate() {
        *tap = _mm256_shuffle_epi8(bytes, splat((index as i32) << 8 | 0x80));
    }
    taps
}

/// Clips samples, and leaves precise values alone.
#[inline]
#[target_feature(enable = "avx2")]
pub fn clip_to<S: Sample>(v: __m256i, depth: u8) -> __m256i {
    let [low, high] = if depth == PRECISE_DEPTH { [-32768, 32767] } else { [0, (1 << depth) - 1] };
    if S::WIDE { clamp(v, splat(low), splat(high)) } else { v }
}

/// Prefetches for a part at column `x` of a block of `size`: about once for each cache line, and
/// only in wide blocks. Narrow ones are mostly the encoder's trials, which return to one place.
#[inline(always)]
pub fn prefetch<S: Sample>(part: Strided<S>, x: usize, size: Size) {
    if size.w >= 32 && x.is_multiple_of(32) {
        part.prefetch_ahead();
    }
}
