//! Copies and averages.

mod interpolate;
mod wide;

pub use interpolate::{interpolate, interpolate_precise};

use super::PRECISE_DEPTH;
use crate::codec::dsp::x86::*;
use crate::codec::picture::{Sample, Size, View, ViewMut};

/// Prefetches for a part at column `x` of a block of `size`: about once for each cache line, and
/// only in wide blocks. Narrow ones are mostly the encoder's trials, which return to one place.
#[inline(always)]
fn prefetch<S: Sample>(part: Block<S>, x: usize, size: Size) {
    if size.w >= 32 && x.is_multiple_of(32) {
        part.prefetch_ahead();
    }
}

#[target_feature(enable = "avx2")]
pub fn average<S: Sample>(target: ViewMut<S>, a: &[i16], b: &[i16], size: Size, depth: u8) {
    by_shape!(size, W, {
        let mut target = BlockMut::new(target, size);
        let (a, b, part) = (Block::packed(a, size), Block::packed(b, size), Size::new(W, 4));
        for y in starts(size.h, 4) {
            for x in starts(size.w, W) {
                let (mut target, a, b) =
                    (target.part(x, y, part), a.part(x, y, part), b.part(x, y, part));
                prefetch(target.as_block(), x, size);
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
    by_shape!(size, W, squares [8 16], widths [16 8], {
           let mut target = BlockMut::new(target, size);
           let (a, b, part) = (Block::new(a, size), Block::new(b, size), Size::new(W, 4));
           for y in starts(size.h, 4) {
               for x in starts(size.w, W) {
                   let (mut target, a, b) =
                       (target.part(x, y, part), a.part(x, y, part), b.part(x, y, part));
                   prefetch(a, x, size);
    prefetch(b, x, size);
    prefetch(target.as_block(), x, size);
                   for y in 0..4 {
                       let (a, b) = (read_low::<S, W>(a, 0, y), read_low::<S, W>(b, 0, y));
                       let mean = if S::WIDE { _mm256_avg_epu16(a, b) } else { _mm256_avg_epu8(a, b) };
                       match W * size_of::<S>() {
                           4 => target.write(0, y, _mm256_cvtsi256_si32(mean)),
                           8 => target.write(0, y, _mm_cvtsi128_si64(low_half(mean))),
                           16 => target.write(0, y, low_half(mean)),
                           _ => target.write(0, y, mean),
                       }
                   }
               }
           }
       })
}

#[target_feature(enable = "avx2")]
pub fn copy<S: Sample>(target: ViewMut<S>, source: View<S>, size: Size) {
    by_shape!(size, W, squares [4 8 16], widths [64 32 16 8], {
           let (mut target, source) = (BlockMut::new(target, size), Block::new(source, size));
           let part = Size::new(W, 4);
           for x in starts(size.w, W) {
               for y in starts(size.h, 4) {
                   let (mut target, source) = (target.part(x, y, part), source.part(x, y, part));
                   prefetch(source, x, size);
    prefetch(target.as_block(), x, size);
                   for y in 0..4 {
                       target.write(0, y, source.read::<[S; W]>(0, y));
                   }
               }
           }
       })
}
