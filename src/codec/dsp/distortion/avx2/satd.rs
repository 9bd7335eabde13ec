//! SATD: sums of absolute Hadamard coefficients.
//!
//! Neither the order of the stages nor that of the coefficients changes the sum, so nothing is
//! transposed. The last stage is never computed, as `|a + b| + |a - b| = 2 max(|a|, |b|)`. The
//! functions here return those maxima, summed into 32-bit lanes.

use super::difference;
use crate::codec::dsp::x86::*;
use crate::codec::picture::{Sample, Size, View};

#[target_feature(enable = "avx2")]
pub fn satd<S: Sample>(a: View<S>, b: View<S>, size: Size, depth: u8) -> u32 {
    let (four, eight) = (Size::square(4), Size::square(8));
    if size == four {
        total(four_by_four(Strided::new(a, four), Strided::new(b, four)))
    } else if !(size.w | size.h).is_multiple_of(8) {
        sum_over::<S, 4, 4>(&a, &b, size, |a, b| four_by_four(a, b))
    } else if S::WIDE && depth > 10 {
        sum_over::<S, 8, 8>(&a, &b, size, |a, b| deep_eight_by_eight(a, b)) / 2
    } else if size == eight {
        total(eight_by_eight(Strided::new(a, eight), Strided::new(b, eight))) / 2
    } else if size.w.is_multiple_of(16) {
        sum_over::<S, 16, 8>(&a, &b, size, |a, b| two_eight_by_eight(a, b)) / 2
    } else {
        sum_over::<S, 8, 8>(&a, &b, size, |a, b| eight_by_eight(a, b)) / 2
    }
}

#[inline(never)]
#[target_feature(enable = "avx2")]
fn sum_over<S: Sample, const W: usize, const H: usize>(
    a: &View<S>,
    b: &View<S>,
    size: Size,
    measure: impl Fn(Strided<S>, Strided<S>) -> __m256i,
) -> u32 {
    let (a, b, part) = (Strided::new(*a, size), Strided::new(*b, size), Size::new(W, H));
    let mut sums = _mm256_setzero_si256();
    for y in starts(size.h, part.h) {
        for x in starts(size.w, part.w) {
            sums = _mm256_add_epi32(sums, measure(a.part(x, y, part), b.part(x, y, part)));
        }
    }
    total(sums)
}

/// What a stage pairs up.
#[derive(Clone, Copy)]
enum Between {
    /// The same lanes of vectors this far apart.
    Vectors(usize),
    Halves,
    Quarters,
    Eighths,
}

#[inline]
#[target_feature(enable = "avx2")]
fn split(a: __m256i, b: __m256i, between: Between) -> [__m256i; 2] {
    match between {
        Between::Vectors(_) => [a, b],
        Between::Halves => {
            [_mm256_permute2x128_si256::<0x20>(a, b), _mm256_permute2x128_si256::<0x31>(a, b)]
        }
        Between::Quarters => [_mm256_unpacklo_epi64(a, b), _mm256_unpackhi_epi64(a, b)],
        Between::Eighths => {
            let (a, b) = (cast(a), cast(b));
            [cast(_mm256_shuffle_ps::<0x88>(a, b)), cast(_mm256_shuffle_ps::<0xDD>(a, b))]
        }
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn stage<const N: usize>(rows: &mut [__m256i; N], between: Between) {
    let span = if let Between::Vectors(span) = between { span } else { 1 };
    for pair in 0..N / 2 {
        let first = pair + (pair & !(span - 1));
        let [a, b] = split(rows[first], rows[first + span], between);
        (rows[first], rows[first + span]) = (_mm256_add_epi16(a, b), _mm256_sub_epi16(a, b));
    }
}

/// The last stage, between neighbouring lanes.
#[inline]
#[target_feature(enable = "avx2")]
fn maxima<S: Sample, const N: usize>(rows: &[__m256i; N]) -> __m256i {
    let low_words = |v| _mm256_and_si256(v, _mm256_set1_epi32(0xFFFF));
    let mut sums = _mm256_setzero_si256();
    for &row in rows {
        let magnitudes = _mm256_abs_epi16(row);
        let larger = _mm256_max_epi16(magnitudes, _mm256_srli_epi32::<16>(magnitudes));
        // At 8 bits, eight maxima fit the low word, and the high word is dropped only once.
        sums = _mm256_add_epi32(sums, if S::WIDE { low_words(larger) } else { larger });
    }
    if S::WIDE { sums } else { low_words(sums) }
}

/// Widens 8-bit samples, takes their difference and makes the stage between neighbours, all in one.
/// Each sample must be there twice: `signs` adds in one place and subtracts in the other.
#[inline]
#[target_feature(enable = "avx2")]
fn first_stage(a: __m256i, b: __m256i, signs: [[[i8; 2]; 4]; 4]) -> __m256i {
    _mm256_sub_epi16(_mm256_maddubs_epi16(a, cast(signs)), _mm256_maddubs_epi16(b, cast(signs)))
}

const ADD: [[i8; 2]; 4] = [[1, 1]; 4];
const SUBTRACT: [[i8; 2]; 4] = [[1, -1]; 4];

#[inline]
#[target_feature(enable = "avx2")]
fn two_eight_by_eight<S: Sample>(a: Strided<S>, b: Strided<S>) -> __m256i {
    let mut rows = [_mm256_setzero_si256(); 8];
    for (y, row) in rows.iter_mut().enumerate() {
        let twice = |block: Strided<S>| _mm256_broadcastsi128_si256(block.read(0, y));
        *row = match S::WIDE {
            true => difference::<S, 16>(a, b, y),
            false => first_stage(twice(a), twice(b), [ADD, ADD, SUBTRACT, SUBTRACT]),
        };
    }
    stage(&mut rows, Between::Vectors(1));
    stage(&mut rows, Between::Vectors(2));
    stage(&mut rows, Between::Vectors(4));
    if S::WIDE {
        stage(&mut rows, Between::Quarters);
    }
    stage(&mut rows, Between::Eighths);
    maxima::<S, 8>(&rows)
}

/// The three vertical stages of one 8x8 tile. At 8 bits, the first horizontal one too.
#[inline]
#[target_feature(enable = "avx2")]
fn vertical_stages<S: Sample>(a: Strided<S>, b: Strided<S>) -> [__m256i; 4] {
    let mut rows = [_mm256_setzero_si256(); 4];
    for (pair, row) in rows.iter_mut().enumerate() {
        let twice = |block: Strided<S>| {
            let row = |y| _mm256_set1_epi64x(block.read(0, y));
            _mm256_blend_epi32::<0xF0>(row(2 * pair), row(2 * pair + 1))
        };
        *row = match S::WIDE {
            true => difference::<S, 8>(a, b, 2 * pair),
            false => first_stage(twice(a), twice(b), [ADD, SUBTRACT, ADD, SUBTRACT]),
        };
    }
    stage(&mut rows, Between::Vectors(1));
    stage(&mut rows, Between::Vectors(2));
    stage(&mut rows, Between::Halves);
    rows
}

#[inline]
#[target_feature(enable = "avx2")]
fn eight_by_eight<S: Sample>(a: Strided<S>, b: Strided<S>) -> __m256i {
    let mut rows = vertical_stages(a, b);
    if S::WIDE {
        stage(&mut rows, Between::Quarters);
    }
    stage(&mut rows, Between::Eighths);
    maxima::<S, 4>(&rows)
}

/// At 12 bits, the horizontal stages need 32-bit lanes.
#[inline]
#[target_feature(enable = "avx2")]
fn deep_eight_by_eight<S: Sample>(a: Strided<S>, b: Strided<S>) -> __m256i {
    let mut sums = _mm256_setzero_si256();
    for &row in &vertical_stages(a, b) {
        let added = _mm256_madd_epi16(row, splat(1));
        let subtracted = _mm256_madd_epi16(row, cast([[1_i16, -1]; 8]));
        let [a, b] = split(added, subtracted, Between::Quarters);
        let [a, b] = split(_mm256_add_epi32(a, b), _mm256_sub_epi32(a, b), Between::Eighths);
        sums = _mm256_add_epi32(sums, _mm256_max_epi32(_mm256_abs_epi32(a), _mm256_abs_epi32(b)));
    }
    sums
}

#[inline]
#[target_feature(enable = "avx2")]
fn four_by_four<S: Sample>(a: Strided<S>, b: Strided<S>) -> __m256i {
    let butterfly = |v, swapped, signs| _mm256_add_epi16(swapped, _mm256_sign_epi16(v, signs));
    let v = difference::<S, 4>(a, b, 0);
    let v = butterfly(v, swap_halves(v), cast([[1_i16; 8], [-1; 8]]));
    let v = butterfly(v, _mm256_shuffle_epi32::<0x4E>(v), cast([[[1_i16; 4], [-1; 4]]; 2]));
    let v = butterfly(v, _mm256_shuffle_epi32::<0xB1>(v), cast([[1_i16, 1, -1, -1]; 4]));
    maxima::<S, 1>(&[v])
}
