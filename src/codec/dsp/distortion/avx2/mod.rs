//! Sums of absolute and of squared differences.

mod satd;

pub use satd::satd;

use crate::codec::dsp::x86::*;
use crate::codec::picture::{Sample, Size, View};

#[inline]
#[target_feature(enable = "avx2")]
fn difference<S: Sample, const W: usize>(a: Strided<S>, b: Strided<S>, y: usize) -> __m256i {
    _mm256_sub_epi16(load::<S, W>(a, 0, y), load::<S, W>(b, 0, y))
}

#[target_feature(enable = "avx2")]
pub fn sad<S: Sample>(a: View<S>, b: View<S>, size: Size) -> u32 {
    by_shape!(size, W, squares [4 8 16], widths [32 16 8], {
        let (a, b, part) = (Strided::new(a, size), Strided::new(b, size), Size::new(W, 4));
        let mut sums = _mm256_setzero_si256();
        for x in starts(size.w, W) {
            for y in starts(size.h, 4) {
                let (a, b) = (a.part(x, y, part), b.part(x, y, part));
                let mut rows = _mm256_setzero_si256();
                if S::WIDE {
                    const TILE: usize = if W < 16 { W } else { 16 };
                    for x in starts(W, TILE) {
                        for y in tile_rows::<TILE>() {
                            let (a, b) = (load::<S, TILE>(a, x, y), load::<S, TILE>(b, x, y));
                            rows = _mm256_add_epi16(rows, _mm256_abs_epi16(_mm256_sub_epi16(a, b)));
                        }
                    }
                    sums = add_products(sums, rows, splat(1));
                } else {
                    for y in 0..4 {
                        let (a, b) = (read_low::<S, W>(a, 0, y), read_low::<S, W>(b, 0, y));
                        let row = match W {
                            32 => _mm256_sad_epu8(a, b),
                            _ => _mm256_zextsi128_si256(_mm_sad_epu8(low_half(a), low_half(b))),
                        };
                        rows = _mm256_add_epi32(rows, row);
                    }
                    sums = _mm256_add_epi32(sums, rows);
                }
            }
        }
        total(sums)
    })
}

#[target_feature(enable = "avx2")]
pub fn sse<S: Sample>(a: View<S>, b: View<S>, size: Size) -> u64 {
    by_shape!(size, W, {
        let (a, b, part) = (Strided::new(a, size), Strided::new(b, size), Size::new(W, 4));
        let mut energy = 0;
        for x in starts(size.w, W) {
            let mut sums = _mm256_setzero_si256();
            for y in starts(size.h, 4) {
                let (a, b) = (a.part(x, y, part), b.part(x, y, part));
                for y in tile_rows::<W>() {
                    let difference = difference::<S, W>(a, b, y);
                    sums = add_products(sums, difference, difference);
                }
            }
            energy += total_of_squares::<S>(sums);
        }
        energy
    })
}
