//! Interpolation of 16-bit samples, 16 columns at a time. Even and odd columns are kept apart in
//! 32-bit lanes until they are stored, so that neither pass needs a shuffle.

use arrayvec::ArrayVec;

use super::super::PRECISE_DEPTH;
use super::common::{clip_to, taps};
use crate::codec::dsp::x86::*;
use crate::codec::picture::{Sample, Size, View, ViewMut};

/// Shifts the sums in both vectors, and pairs the lower 16 bits of each lane.
#[inline]
#[target_feature(enable = "avx2")]
fn join(low: __m256i, high: __m256i, shift: u8) -> __m256i {
    let low = _mm256_srav_epi32(low, _mm256_set1_epi32(shift.into()));
    let high = _mm256_sllv_epi32(high, _mm256_set1_epi32(16 - i32::from(shift)));
    _mm256_blend_epi16::<0b1010_1010>(low, high)
}

/// The sums of the even columns of a row, and of the odd ones, ready to be shifted by `shift`.
#[inline]
#[target_feature(enable = "avx2")]
fn horizontal<S: Sample, const PAIRS: usize>(
    source: Strided<S>,
    (x, y): (usize, usize),
    taps: &Taps<PAIRS>,
    shift: u8,
) -> [__m256i; 2] {
    let samples = source.part(x, y, Size::new(16 + 2 * PAIRS - 1, 1));
    samples.prefetch_ahead();
    let mut row = [_mm256_set1_epi32(1 << shift >> 1); 2];
    for (odd, sums) in row.iter_mut().enumerate() {
        for (pair, &taps) in taps.0.iter().enumerate() {
            *sums = add_products(*sums, samples.read(2 * pair + odd, 0), taps);
        }
    }
    row
}

#[inline(never)]
#[target_feature(enable = "avx2")]
pub fn filter_h<S: Sample, T: Sample, const PAIRS: usize>(
    target: ViewMut<T>,
    source: &View<S>,
    size: Size,
    phase: u8,
    [from, to]: [u8; 2],
) {
    let (mut target, taps) = (StridedMut::new(target, size), taps::<S, PAIRS>(phase));
    let source = Strided::new(source.at(0, PAIRS - 1), Size::new(size.w + 2 * PAIRS - 1, size.h));
    let shift = from + 6 - PRECISE_DEPTH;
    for x in starts(size.w, 16) {
        for y in 0..size.h {
            let [even, odd] = horizontal(source, (x, y), &taps, shift);
            let values = match (join(even, odd, shift), PRECISE_DEPTH - to) {
                (precise, 0) => precise,
                (precise, shift) => clip::<S>(round_shift(precise, shift), to),
            };
            target.write(x, y, values);
        }
    }
}

#[inline(never)]
#[target_feature(enable = "avx2")]
pub fn filter_hv<S: Sample, T: Sample, const PAIRS: usize>(
    target: ViewMut<T>,
    source: &View<S>,
    size: Size,
    phases: [u8; 2],
    [from, to]: [u8; 2],
) {
    assert!(size.h <= 64);
    let (mut target, height) = (StridedMut::new(target, size), size.h + 2 * PAIRS - 1);
    let source = Strided::new(*source, Size::new(size.w + 2 * PAIRS - 1, height));
    let (first_shift, second_shift) = (from + 6 - PRECISE_DEPTH, PRECISE_DEPTH + 6 - to);
    let (first_taps, second_taps) = (taps::<S, PAIRS>(phases[0]), taps::<S, PAIRS>(phases[1]));
    for x in starts(size.w, 16) {
        // Each row, paired with the one below it.
        let mut pairs = ArrayVec::<[__m256i; 2], { 64 + 6 }>::new();
        let mut above = horizontal(source, (x, 0), &first_taps, first_shift);
        for y in 1..height {
            let row = horizontal(source, (x, y), &first_taps, first_shift);
            pairs.push([join(above[0], row[0], first_shift), join(above[1], row[1], first_shift)]);
            above = row;
        }
        for (y, pairs) in pairs.windows(2 * PAIRS - 1).enumerate() {
            let mut sums = [_mm256_set1_epi32(1 << second_shift >> 1); 2];
            for (odd, sums) in sums.iter_mut().enumerate() {
                for (pair, &taps) in second_taps.0.iter().enumerate() {
                    *sums = add_products(*sums, pairs[2 * pair][odd], taps);
                }
            }
            target.write(x, y, clip_to::<S>(join(sums[0], sums[1], second_shift), to));
        }
    }
}
