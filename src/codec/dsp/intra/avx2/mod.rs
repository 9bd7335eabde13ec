//! Planar, DC and CCLM.

mod angular;

pub use angular::angular;

use super::{Border, LumaModel, PDPC_LENGTH, PDPC_WEIGHTS, pdpc_scale};
use crate::codec::dsp::x86::*;
use crate::codec::picture::{Sample, Size, View, ViewMut};

/// A tile that has `values[x]`, `values[x + 1]` and so on in its columns.
#[inline]
#[target_feature(enable = "avx2")]
fn by_column<const W: usize>(values: &[i16], x: usize) -> __m256i {
    let values = Strided::packed(values, Size::new(values.len(), 1));
    match W {
        4 => _mm256_set1_epi64x(values.read(x, 0)),
        8 => _mm256_broadcastsi128_si256(values.read(x, 0)),
        _ => values.read(x, 0),
    }
}

/// A tile that has `values[y]`, `values[y + 1]` and so on in its rows.
#[inline]
#[target_feature(enable = "avx2")]
fn by_row<const W: usize>(values: &[i16], y: usize) -> __m256i {
    let rows = match W {
        4 => [[0, 0, 0, 0, 1, 1, 1, 1], [2, 2, 2, 2, 3, 3, 3, 3]],
        8 => [[0; 8], [1; 8]],
        _ => return _mm256_set1_epi16(values[y]),
    };
    shuffle_words(by_column::<4>(values, y), rows)
}

/// Stores one column of the tiles that `predict(y)` gives, blended with both sides.
#[inline]
#[target_feature(enable = "avx2")]
fn blend_column<S: Sample, const W: usize>(
    target: &mut StridedMut<S>,
    border: &Border,
    x: usize,
    mut predict: impl FnMut(usize) -> __m256i,
) {
    let size = target.size();
    let weights = &PDPC_WEIGHTS[pdpc_scale(size) as usize];
    let (top, left_weights) = (by_column::<W>(&border.top, 1 + x), by_column::<W>(weights, x));
    let rounding = Rounding::new(6);
    for y in starts(size.h, 16 / W) {
        let mut value = predict(y);
        if x.min(y) < PDPC_LENGTH {
            let to_left = _mm256_sub_epi16(by_row::<W>(&border.left, 1 + y), value);
            let (to_top, top_weights) = (_mm256_sub_epi16(top, value), by_row::<W>(weights, y));
            let change = if S::WIDE {
                let (differences, weights) =
                    (interleave(to_left, to_top), interleave(left_weights, top_weights));
                let sum = |i: usize| add_products(rounding.half, differences[i], weights[i]);
                rounding.pack(sum(0), sum(1))
            } else {
                let from_left = _mm256_mullo_epi16(to_left, left_weights);
                round_shift(_mm256_add_epi16(from_left, _mm256_mullo_epi16(to_top, top_weights)), 6)
            };
            value = _mm256_add_epi16(value, change);
        }
        store::<S, W>(target, x, y, value);
    }
}

#[target_feature(enable = "avx2")]
pub fn planar<S: Sample>(target: ViewMut<S>, border: &Border, size: Size) {
    assert!(size.w <= 64 && size.h <= 64);
    by_shape!(size, W, squares [4 8], widths [16 8], {
        const COUNTING: [i16; 16] = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16];
        let mut target = StridedMut::new(target, size);
        let (w, h, area) = (size.w as i32, size.h as i32, splat(size.area() as i32));
        let rounding = Rounding::new(size.area().trailing_zeros() + 1);
        let right = _mm256_set1_epi16(border.top[1 + size.w]);
        let bottom = _mm256_set1_epi16(border.left[1 + size.h]);
        for x in starts(size.w, W) {
            let top = by_column::<W>(&border.top, 1 + x);
            let columns = _mm256_add_epi16(by_column::<W>(&COUNTING, 0), splat(x as i32));
            let right_weights = _mm256_mullo_epi16(columns, splat(h));
            // The sum is what a column's samples share, plus multiples of `left` and of the row.
            let (samples, weights) = (interleave(right, top), interleave(right_weights, area));
            let shared = |i: usize| add_products(rounding.half, samples[i], weights[i]);
            let shared = [shared(0), shared(1)];
            let factors =
                interleave(_mm256_sub_epi16(area, right_weights), _mm256_sub_epi16(bottom, top));
            let mut bottom_weights = _mm256_mullo_epi16(by_row::<W>(&COUNTING, 0), splat(w));
            blend_column::<S, W>(&mut target, border, x, |y| {
                let row = interleave(by_row::<W>(&border.left, 1 + y), bottom_weights);
                bottom_weights = _mm256_add_epi16(bottom_weights, splat(w * (16 / W) as i32));
                let sum = |i: usize| add_products(shared[i], row[i], factors[i]);
                rounding.pack(sum(0), sum(1))
            });
        }
    })
}

#[target_feature(enable = "avx2")]
pub fn dc<S: Sample>(target: ViewMut<S>, border: &Border, size: Size) {
    assert!(size.w <= 64 && size.h <= 64);
    by_shape!(size, W, squares [4 8], widths [16 8], {
        let mut target = StridedMut::new(target, size);
        let mut sums = _mm256_setzero_si256();
        for (side, length) in [(&border.top, size.w), (&border.left, size.h)] {
            let side = Strided::packed(&side[1..], Size::new(length, 1));
            for x in starts(length, 4) {
                sums = add_products(sums, read_low::<_, 4>(side, x, 0), splat(1));
            }
        }
        let count = (size.w + size.h) as u32;
        let mean = splat(((total(sums) + count / 2) / count) as i32);
        for x in starts(size.w, W) {
            blend_column::<S, W>(&mut target, border, x, |_| mean);
        }
    })
}

#[target_feature(enable = "avx2")]
pub fn chroma_from_luma<S: Sample>(
    target: ViewMut<S>,
    luma: View<S>,
    size: Size,
    model: LumaModel,
    depth: u8,
) {
    by_shape!(size, W, squares [4], widths [16 8], {
        let (mut target, (x_shift, y_shift)) = (StridedMut::new(target, size), model.shifts);
        let rows_from = |y| {
            let rows = View::new(luma.at(0, y).data, luma.stride << y_shift);
            Strided::new(rows, Size::new(size.w << x_shift, size.h))
        };
        let (upper, lower) = (rows_from(0), rows_from(y_shift));
        let two = |x, y| _mm256_add_epi16(load::<S, W>(upper, x, y), load::<S, W>(lower, x, y));
        for x in starts(size.w, W) {
            for y in starts(size.h, 16 / W) {
                let four = if x_shift == 0 {
                    _mm256_slli_epi16::<1>(two(x, y))
                } else {
                    let sums = _mm256_hadd_epi16(two(2 * x, y), two(2 * x + W, y));
                    match W {
                        4 => _mm256_shuffle_epi32::<0b11_01_10_00>(sums),
                        8 => sums,
                        _ => swap_middle(sums),
                    }
                };
                let scaled = _mm256_mulhrs_epi16(_mm256_slli_epi16::<1>(four), splat(model.slope << 4));
                let value = _mm256_adds_epi16(scaled, splat(model.offset));
                store::<S, W>(&mut target, x, y, clip::<S>(value, depth));
            }
        }
    })
}
