//! Interpolation of 8-bit samples, 32 columns at a time. Even and odd columns are kept apart until
//! they are stored, so that plain loads line the samples up with their taps.

use arrayvec::ArrayVec;

use super::super::PRECISE_DEPTH;
use super::common::{single_taps, taps};
use crate::codec::dsp::x86::*;
use crate::codec::picture::{Sample, Size, View, ViewMut};

/// The even columns of a row, and the odd ones.
type EvenOdd = [__m256i; 2];

#[inline]
#[target_feature(enable = "avx2")]
fn horizontal<S: Sample, const PAIRS: usize>(
    source: Strided<S>,
    x: usize,
    y: usize,
    taps: &Taps<PAIRS>,
) -> EvenOdd {
    let samples = source.part(x, y, Size::new(32 + 2 * PAIRS - 1, 1));
    samples.prefetch_ahead();
    let mut row = [_mm256_setzero_si256(); 2];
    for (odd, sums) in row.iter_mut().enumerate() {
        for (pair, &taps) in taps.0.iter().enumerate() {
            let products = _mm256_maddubs_epi16(samples.read(2 * pair + odd, 0), taps);
            *sums = _mm256_add_epi16(*sums, products);
        }
    }
    row
}

/// Stores precise values as they are, or as samples.
#[inline]
#[target_feature(enable = "avx2")]
fn put<T: Sample>(target: &mut StridedMut<T>, x: usize, y: usize, [even, odd]: EvenOdd) {
    let mut target = target.part(x, y, Size::new(32, 1));
    if T::WIDE {
        let [a, b] = interleave(even, odd);
        target.write(0, 0, _mm256_permute2x128_si256::<0x20>(a, b));
        target.write(16, 0, _mm256_permute2x128_si256::<0x31>(a, b));
    } else {
        target.as_const().prefetch_ahead();
        let round = |precise| round_shift(precise, PRECISE_DEPTH - 8);
        let order = cast([[0_u8, 8, 1, 9, 2, 10, 3, 11, 4, 12, 5, 13, 6, 14, 7, 15]; 2]);
        let packed = _mm256_packus_epi16(round(even), round(odd));
        target.write(0, 0, _mm256_shuffle_epi8(packed, order));
    }
}

#[inline(never)]
#[target_feature(enable = "avx2")]
pub fn filter_h<S: Sample, T: Sample, const PAIRS: usize>(
    target: ViewMut<T>,
    source: &View<S>,
    size: Size,
    phase: u8,
) {
    let (mut target, taps) = (StridedMut::new(target, size), taps::<u8, PAIRS>(phase));
    let source = Strided::new(source.at(0, PAIRS - 1), Size::new(size.w + 2 * PAIRS - 1, size.h));
    for x in starts(size.w, 32) {
        for y in 0..size.h {
            let [even, odd] = horizontal(source, x, y, &taps);
            put(&mut target, x, y, [round_shift(even, 1), round_shift(odd, 1)]);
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
) {
    assert!(size.h <= 64);
    let (mut target, height) = (StridedMut::new(target, size), size.h + 2 * PAIRS - 1);
    let source = Strided::new(*source, Size::new(size.w + 2 * PAIRS - 1, height));
    for x in starts(size.w, 32) {
        let (mut rows, taps) =
            (ArrayVec::<EvenOdd, { 64 + 7 }>::new(), taps::<u8, PAIRS>(phases[0]));
        for y in 0..height {
            rows.push(horizontal(source, x, y, &taps));
        }
        let taps = single_taps::<PAIRS>(phases[1]);
        for (y, rows) in rows.windows(2 * PAIRS).enumerate() {
            let mut precise = [_mm256_setzero_si256(); 2];
            for (odd, sums) in precise.iter_mut().enumerate() {
                for (row, &tap) in rows.iter().zip(taps.as_flattened()) {
                    *sums = _mm256_add_epi16(*sums, _mm256_mulhrs_epi16(row[odd], tap));
                }
            }
            put(&mut target, x, y, precise);
        }
    }
}

#[inline(never)]
#[target_feature(enable = "avx2")]
pub fn average<S: Sample>(target: ViewMut<S>, a: &[i16], b: &[i16], size: Size) {
    let (mut target, part) = (StridedMut::new(target, size), Size::new(32, 4));
    let (a, b) = (Strided::packed(a, size), Strided::packed(b, size));
    for x in starts(size.w, 32) {
        for y in starts(size.h, 4) {
            let (mut target, a, b) =
                (target.part(x, y, part), a.part(x, y, part), b.part(x, y, part));
            if x == 0 {
                target.as_const().prefetch_ahead();
            }
            for y in 0..4 {
                let sum = |x| _mm256_adds_epi16(a.read(x, y), b.read(x, y));
                let mean = |x| round_shift(sum(x), PRECISE_DEPTH + 1 - 8);
                target.write(0, y, swap_middle(_mm256_packus_epi16(mean(0), mean(16))));
            }
        }
    }
}
