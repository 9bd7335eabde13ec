//! Averages, for bi-prediction.

mod common;
mod interpolate;
mod wide_16bit;
mod wide_8bit;

use common::prefetch;
pub use interpolate::{copy, interpolate, interpolate_precise};

use super::PRECISE_DEPTH;
use crate::codec::dsp::x86::*;
use crate::codec::picture::{Sample, Size, View, ViewMut};

#[target_feature(enable = "avx2")]
pub fn average<S: Sample>(target: ViewMut<S>, a: &[i16], b: &[i16], size: Size, depth: u8) {
    if !S::WIDE && size.w.is_multiple_of(32) {
        return wide_8bit::average(target, a, b, size);
    }
    by_shape!(size, W, {
        let mut target = StridedMut::new(target, size);
        let (a, b, part) = (Strided::packed(a, size), Strided::packed(b, size), Size::new(W, 4));
        for y in starts(size.h, 4) {
            for x in starts(size.w, W) {
                let (mut target, a, b) =
                    (target.part(x, y, part), a.part(x, y, part), b.part(x, y, part));
                prefetch(target.as_const(), x, size);
                for y in tile_rows::<W>() {
                    // A sum that saturates is clipped anyway.
                    let sum = _mm256_adds_epi16(load::<_, W>(a, 0, y), load::<_, W>(b, 0, y));
                    let mean = round_shift(sum, PRECISE_DEPTH + 1 - depth);
                    store::<S, W>(&mut target, 0, y, clip::<S>(mean, depth));
                }
            }
        }
    })
}

#[target_feature(enable = "avx2")]
pub fn average_samples<S: Sample>(target: ViewMut<S>, a: View<S>, b: View<S>, size: Size) {
    if size.w > 64 {
        return average_rows(target, a, b, size);
    }
    by_shape!(size, W, squares [8 16], widths [64 32 16 8], {
        average_parts::<S, W>(StridedMut::new(target, size), [a, b].map(|v| Strided::new(v, size)))
    })
}

/// The processor's own prefetching follows long rows best, if they come one at a time.
#[inline(never)]
#[target_feature(enable = "avx2")]
fn average_rows<S: Sample>(mut target: ViewMut<S>, a: View<S>, b: View<S>, size: Size) {
    for y in 0..size.h {
        let pairs = a.row(y, size.w).iter().zip(b.row(y, size.w));
        for (sample, (a, b)) in target.row(y, size.w).iter_mut().zip(pairs) {
            *sample = S::new((a.get() + b.get() + 1) >> 1);
        }
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn average_parts<S: Sample, const W: usize>(mut target: StridedMut<S>, [a, b]: [Strided<S>; 2]) {
    let (size, part) = (target.size(), Size::new(W, 2));
    let mean = |a, b| if S::WIDE { _mm256_avg_epu16(a, b) } else { _mm256_avg_epu8(a, b) };
    for y in starts(size.h, 2) {
        for x in starts(size.w, W) {
            let (mut target, a, b) =
                (target.part(x, y, part), a.part(x, y, part), b.part(x, y, part));
            for block in [a, b, target.as_const()] {
                prefetch(block, x, size);
            }
            for y in 0..2 {
                for x in (0..W).step_by(32 / size_of::<S>()) {
                    let mean = mean(read_low::<S, W>(a, x, y), read_low::<S, W>(b, x, y));
                    match W * size_of::<S>() {
                        4 => target.write(x, y, _mm256_cvtsi256_si32(mean)),
                        8 => target.write(x, y, _mm_cvtsi128_si64(low_half(mean))),
                        16 => target.write(x, y, low_half(mean)),
                        _ => target.write(x, y, mean),
                    }
                }
            }
        }
    }
}
