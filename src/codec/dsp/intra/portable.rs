//! Works on eight columns at a time, of which a narrow block keeps four.

use std::array::from_fn;

use super::{
    Angle, Border, LumaModel, PDPC_LENGTH, PDPC_WEIGHTS, TAPS, angular_pdpc_scale, inverse_slope,
    pdpc_scale,
};
use crate::codec::dsp::portable::*;
use crate::codec::picture::{Sample, Size, View, ViewMut};

#[inline(always)]
fn eight(values: &[i16], first: usize) -> i16x8 {
    i16x8::from_slice_unaligned(&values[first..][..8])
}

/// Stores the rows that `predict(y)` gives from column `x` on, blended with both sides.
#[inline(always)]
fn blend_strip<S: Sample>(
    target: &mut StridedMut<S>,
    border: &Border,
    x: usize,
    predict: impl Fn(usize) -> i16x8,
) {
    let weights = &PDPC_WEIGHTS[pdpc_scale(target.size()) as usize];
    let (top, left_weights) = (eight(&border.top, 1 + x), eight(weights, x));
    for y in 0..target.size().h {
        let mut value = predict(y);
        if x.min(y) < PDPC_LENGTH {
            let (to_left, to_top) = (i16x8::splat(border.left[1 + y]) - value, top - value);
            value += if S::WIDE {
                let weights = Zipped::new(left_weights, i16x8::splat(weights[y]));
                round_sums(Zipped::new(to_left, to_top).dot(weights), 6)
            } else {
                round_shift(to_left * left_weights + to_top * weights[y], 6)
            };
        }
        store_row(target, x, y, value);
    }
}

#[inline(never)]
pub fn planar<S: Sample>(target: ViewMut<S>, border: &Border, size: Size) {
    let (mut target, shift) = (StridedMut::new(target, size), size.area().ilog2() + 1);
    let (w, h, area) = (size.w as i16, size.h as i16, i16x8::splat(size.area() as i16));
    let (right, bottom) =
        (i16x8::splat(border.top[1 + size.w]), i16x8::splat(border.left[1 + size.h]));
    for x in (0..size.w).step_by(8) {
        let top = eight(&border.top, 1 + x);
        let right_weights = (i16x8::from_array([1, 2, 3, 4, 5, 6, 7, 8]) + x as i16) * h;
        // The sum is what a column's samples share, plus multiples of `left` and of the row.
        let shared = Zipped::new(right, top).dot(Zipped::new(right_weights, area));
        let factors = Zipped::new(area - right_weights, bottom - top);
        blend_strip(&mut target, border, x, |y| {
            let row = Zipped::splat([border.left[1 + y], (y as i16 + 1) * w]);
            round_sums(shared + row.dot(factors), shift)
        });
    }
}

#[inline(never)]
pub fn dc<S: Sample>(target: ViewMut<S>, border: &Border, size: Size) {
    let sum = |side: &[i16]| side.iter().map(|&sample| sample as u32).sum::<u32>();
    let (mut target, count) = (StridedMut::new(target, size), (size.w + size.h) as u32);
    let mean = (sum(&border.top[1..=size.w]) + sum(&border.left[1..=size.h]) + count / 2) / count;
    for x in (0..size.w).step_by(8) {
        blend_strip(&mut target, border, x, |_| i16x8::splat(mean as i16));
    }
}

/// Works on squares of 8x8. A *line* runs parallel to the main side: it is a row, or a column if
/// that side is the left one.
#[inline(never)]
pub fn angular<S: Sample>(
    target: ViewMut<S>,
    border: &Border,
    size: Size,
    Angle { from_left, slope, smooth }: Angle,
    depth: u8,
) {
    /// Room for the samples that are projected to before the corner.
    const BEFORE: usize = 64;
    let (main, side, length, lines) = match from_left {
        false => (&border.top, &border.left, size.w, size.h),
        true => (&border.left, &border.top, size.h, size.w),
    };
    let reach = |distance: usize| (distance * inverse_slope(slope) + 256) >> 9;
    let (mut reference, mut corner, mut extended) = (main, 0, None);
    if slope < 0 {
        let extended = extended.insert([0; Border::LENGTH]);
        extended[BEFORE..][..72].copy_from_slice(&main[..72]);
        for distance in 1..=(lines * slope.unsigned_abs() as usize).div_ceil(32) {
            extended[BEFORE - distance] = side[reach(distance).min(lines)];
        }
        (reference, corner) = (extended, BEFORE as i32);
    }
    let pdpc = match slope {
        ..0 => None,
        0 => Some(pdpc_scale(size)),
        _ => angular_pdpc_scale(slope, lines),
    };
    // Eight samples of the other side, where the last one repeats for ever.
    let last = length + lines;
    let beyond = |first: usize| match first + 7 <= last {
        true => eight(side, first),
        false => i16x8::from_array(from_fn(|i| side[(first + i).min(last)])),
    };
    let (mut target, taps) = (StridedMut::new(target, size), &TAPS[usize::from(smooth)]);
    let mut square = [i16x8::ZERO; 8];
    for first_line in (0..lines).step_by(8) {
        for along in (0..length).step_by(8) {
            for (values, line) in square.iter_mut().zip(first_line..lines) {
                let position = (line as i32 + 1) * slope + 32 * corner;
                let samples = &reference[(position >> 5) as usize + along..][..8 + 3];
                let sums = fir(&taps[(position & 31) as usize], |i| eight(samples, i));
                *values = clip::<u16>(round_sums(sums, 6), depth);
            }
            // PDPC takes a vector for each distance from the other side, as the left one does.
            let pdpc_here = pdpc.filter(|scale| along < 3 << scale);
            if from_left || pdpc_here.is_some() {
                square = i16x8::transpose(square);
            }
            if let Some(scale) = pdpc_here {
                for (values, x) in square.iter_mut().zip(along..length.min(3 << scale)) {
                    let from = if slope == 0 { i16x8::splat(side[0]) } else { *values };
                    let difference = beyond(1 + first_line + reach(x + 1)) - from;
                    let change = difference
                        .mul_scale_round(i16x8::splat(PDPC_WEIGHTS[scale as usize][x] << 9));
                    *values = clip::<S>(*values + change, depth);
                }
                if !from_left {
                    square = i16x8::transpose(square);
                }
            }
            let (x, y) = if from_left { (first_line, along) } else { (along, first_line) };
            for (&row, y) in square.iter().zip(y..size.h) {
                store_row(&mut target, x, y, row);
            }
        }
    }
}

#[inline(never)]
pub fn chroma_from_luma<S: Sample>(
    target: ViewMut<S>,
    luma: View<S>,
    size: Size,
    model: LumaModel,
    depth: u8,
) {
    let (mut target, (x_shift, y_shift)) = (StridedMut::new(target, size), model.shifts);
    let luma = Strided::new(luma, Size::new(size.w << x_shift, size.h << y_shift));
    let (slope, offset) = (i16x8::splat(model.slope as i16), i16x8::splat(model.offset as i16));
    for y in 0..size.h {
        let two = |x| load_row(luma, x, y << y_shift) + load_row(luma, x, (y << y_shift) + y_shift);
        for x in (0..size.w).step_by(8) {
            let four = if x_shift == 0 {
                two(x) << 1_u32
            } else {
                let right = if size.w > 4 { two(2 * x + 8) } else { i16x8::ZERO };
                i16x8::from_i32x8_saturate(cast([
                    two(2 * x).dot(i16x8::ONE),
                    right.dot(i16x8::ONE),
                ]))
            };
            let value = round_sums(four.widening_mul(slope), 10).saturating_add(offset);
            store_row(&mut target, x, y, clip::<S>(value, depth));
        }
    }
}
