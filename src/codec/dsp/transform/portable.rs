//! A pass transforms eight lines at once, in place: one in each lane, with a vector for each point.
//! So the horizontal pass works on transposed squares. A DCT takes half the products, as its even
//! basis functions are symmetric and its odd ones antisymmetric.

use std::array::from_fn;

use super::{Basis, MAX_FREQUENCIES, Transform};
use crate::codec::dsp::distortion::portable::squared_differences;
use crate::codec::dsp::portable::*;
use crate::codec::picture::{Sample, Size, View, ViewMut};

#[inline(never)]
pub fn subtract<S: Sample>(
    residual: &mut [i16],
    source: View<S>,
    prediction: View<S>,
    size: Size,
) -> u64 {
    let mut residual = StridedMut::packed(residual, size);
    squared_differences(source, prediction, size, |x, y, width, tile| match width {
        8 => store::<_, 8>(&mut residual, x, y, tile),
        _ => store::<_, 4>(&mut residual, x, y, tile),
    })
}

#[inline(never)]
pub fn add_residual<S: Sample>(target: ViewMut<S>, residual: &[i16], size: Size, depth: u8) {
    let (mut target, residual) = (StridedMut::new(target, size), Strided::packed(residual, size));
    by_width!(size, W in [8], each_part::<W>(size, |x, y, part| {
        let (mut target, residual) = (target.part(x, y, part), residual.part(x, y, part));
        for y in tile_rows::<W>() {
            let sum = load::<S, W>(target.as_const(), 0, y).saturating_add(load::<_, W>(residual, 0, y));
            store::<S, W>(&mut target, 0, y, clip::<S>(sum, depth));
        }
    }));
}

/// Calls `passes::<SIDE, STRIPS>` with working memory to suit the size: room for `SIDE` points, and
/// for `STRIPS` times eight frequencies across. The small squares get code of their own.
macro_rules! by_side {
    ($transform:ident, $passes:ident($($argument:ident),*)) => {{
        let square = |side| Transform { size: Size::square(side), ..$transform };
        match ($transform.size.w, $transform.size.h) {
            (4, 4) => $passes::<8, 1>($($argument,)* square(4)),
            (8, 8) => $passes::<8, 1>($($argument,)* square(8)),
            (..=16, ..=16) => $passes::<16, 2>($($argument,)* $transform),
            _ => $passes::<64, 4>($($argument,)* $transform),
        }
    }};
}

#[inline(never)]
pub fn forward(coefficients: &mut [i16], residual: &[i16], transform: Transform, depth: u8) {
    by_side!(transform, forward_passes(coefficients, residual, depth));
}

#[inline(always)]
fn forward_passes<const SIDE: usize, const STRIPS: usize>(
    coefficients: &mut [i16],
    residual: &[i16],
    depth: u8,
    transform: Transform,
) {
    let (size, kept) = (transform.size, transform.frequencies());
    let (first_shift, second_shift) = transform.forward_shifts(depth);
    let (residual, mut target) =
        (Strided::packed(residual, size), StridedMut::packed(coefficients, kept));
    let (mut points, mut strips) = ([i16x8::ZERO; SIDE], [[i16x8::ZERO; SIDE]; STRIPS]);
    for band in 0..size.h.div_ceil(8) {
        for (index, square) in squares(&mut points, size.w).enumerate() {
            *square = i16x8::transpose(load_square(residual, 8 * index, 8 * band));
        }
        forward_1d(&mut points[..size.w], transform.horizontal, first_shift);
        for (strip, square) in strips.iter_mut().zip(squares(&mut points, kept.w)) {
            strip.as_chunks_mut().0[band] = i16x8::transpose(*square);
        }
    }
    for (strip, x) in strips.iter_mut().zip((0..kept.w).step_by(8)) {
        forward_1d(&mut strip[..size.h], transform.vertical, second_shift);
        for (y, &row) in strip[..kept.h].iter().enumerate() {
            store_row(&mut target, x, y, row);
        }
    }
}

/// The squares that hold the first `count` points.
#[inline(always)]
fn squares(points: &mut [i16x8], count: usize) -> impl Iterator<Item = &mut [i16x8; 8]> {
    points.as_chunks_mut().0.iter_mut().take(count.div_ceil(8))
}

/// What lies beyond a side of 4 is zero.
#[inline(always)]
fn load_square(block: Strided<i16>, x: usize, y: usize) -> [i16x8; 8] {
    let Size { w, h } = block.size();
    if w >= 8 && h >= 8 {
        let square = block.part(x, y, Size::square(8));
        return from_fn(|y| square.read(0, y));
    }
    from_fn(|row| if row < h { load_row(block, x, y + row) } else { i16x8::ZERO })
}

#[inline(always)]
fn forward_1d(points: &mut [i16x8], basis: Basis, shift: u32) {
    match points.len() {
        4 => forward_1d_of::<2>(points, basis, shift),
        8 => forward_1d_of::<4>(points, basis, shift),
        16 => forward_1d_of::<8>(points, basis, shift),
        32 => forward_1d_of::<16>(points, basis, shift),
        _ => forward_1d_of::<32>(points, basis, shift),
    }
}

#[inline(never)]
fn forward_1d_of<const PAIRS: usize>(points: &mut [i16x8], basis: Basis, shift: u32) {
    let (count, points) = (2 * PAIRS, &mut points[..2 * PAIRS]);
    let functions = basis.matrix(count).as_chunks::<2>().0.as_chunks::<PAIRS>().0;
    let mut pairs = [Zipped::default(); PAIRS];
    if basis == Basis::Dst {
        for (pair, &[a, b]) in pairs.iter_mut().zip(points.as_chunks().0) {
            *pair = Zipped::new(a, b);
        }
        for (point, function) in points.iter_mut().zip(functions) {
            *point = round_sums(dot(&pairs, function), shift);
        }
        return;
    }
    let (sums, differences) = pairs.split_at_mut(PAIRS / 2);
    for i in 0..PAIRS / 2 {
        let (a, b) = (points[2 * i], points[2 * i + 1]);
        let images = (points[count - 1 - 2 * i], points[count - 2 - 2 * i]);
        sums[i] = Zipped::new(a + images.0, b + images.1);
        differences[i] = Zipped::new(a - images.0, b - images.1);
    }
    for (two, [even, odd]) in points.as_chunks_mut().0.iter_mut().zip(functions.as_chunks().0) {
        *two = [round_sums(dot(sums, even), shift), round_sums(dot(differences, odd), shift)];
    }
}

#[inline(always)]
fn dot(values: &[Zipped], weights: &[[i16; 2]]) -> i32x8 {
    let mut sums = i32x8::ZERO;
    for (values, &weights) in values.iter().zip(weights) {
        sums += values.dot(Zipped::splat(weights));
    }
    sums
}

#[inline(never)]
pub fn inverse(
    residual: &mut [i16],
    coefficients: &[i16],
    extent: Size,
    transform: Transform,
    depth: u8,
) {
    by_side!(transform, inverse_passes(residual, coefficients, extent, depth));
}

#[inline(always)]
fn inverse_passes<const SIDE: usize, const STRIPS: usize>(
    residual: &mut [i16],
    coefficients: &[i16],
    extent: Size,
    depth: u8,
    transform: Transform,
) {
    let (size, (first_shift, second_shift)) = (transform.size, Transform::inverse_shifts(depth));
    let coefficients = Strided::new(View::new(coefficients, transform.frequencies().w), extent);
    let mut target = StridedMut::packed(residual, size);
    let (mut points, mut strips) = ([i16x8::ZERO; SIDE], [[i16x8::ZERO; SIDE]; STRIPS]);
    for (strip, x) in strips.iter_mut().zip((0..extent.w).step_by(8)) {
        for (y, row) in strip[..extent.h].iter_mut().enumerate() {
            *row = load_row(coefficients, x, y);
        }
        inverse_1d(&mut strip[..size.h], extent.h, transform.vertical, first_shift);
    }
    for band in 0..size.h.div_ceil(8) {
        for (square, strip) in squares(&mut points, extent.w).zip(&strips) {
            *square = i16x8::transpose(strip.as_chunks().0[band]);
        }
        inverse_1d(&mut points[..size.w], extent.w, transform.horizontal, second_shift);
        for (index, square) in squares(&mut points, size.w).enumerate() {
            let rows = i16x8::transpose(*square);
            let mut target =
                target.part(8 * index, 8 * band, Size::new(size.w.min(8), size.h.min(8)));
            for (y, &row) in rows[..size.h.min(8)].iter().enumerate() {
                store_row(&mut target, 0, y, row);
            }
        }
    }
}

/// For each basis, row `points + n` has the weights of the even frequencies at sample `n`, then
/// those of the odd ones.
static WEIGHTS: [[[[i16; MAX_FREQUENCIES / 2]; 2]; 128]; 2] = {
    let mut table = [[[[0; MAX_FREQUENCIES / 2]; 2]; 128]; 2];
    let mut index = 4 * MAX_FREQUENCIES;
    while index < 128 * MAX_FREQUENCIES {
        let (row, k) = (index / MAX_FREQUENCIES, index % MAX_FREQUENCIES);
        let points = 1 << row.ilog2();
        table[Basis::Dct as usize][row][k % 2][k / 2] = Basis::Dct.value(points, k, row - points);
        if points < 64 {
            table[Basis::Dst as usize][row][k % 2][k / 2] =
                Basis::Dst.value(points, k, row - points);
        }
        index += 1;
    }
    table
};

/// Of the frequencies in `points`, only the first `extent` count.
#[inline(always)]
fn inverse_1d(points: &mut [i16x8], extent: usize, basis: Basis, shift: u32) {
    // Each length that has code of its own serves those between it and the last.
    let padded = extent.next_power_of_two();
    points[extent..padded].fill(i16x8::ZERO);
    match padded {
        4 => inverse_1d_of::<1>(points, basis, shift),
        8 => inverse_1d_of::<2>(points, basis, shift),
        16 => inverse_1d_of::<4>(points, basis, shift),
        _ => inverse_1d_of::<8>(points, basis, shift),
    }
}

#[inline(never)]
fn inverse_1d_of<const GROUPS: usize>(points: &mut [i16x8], basis: Basis, shift: u32) {
    let (count, groups) = (points.len(), &points.as_chunks::<4>().0[..GROUPS]);
    let even: [Zipped; GROUPS] = from_fn(|i| Zipped::new(groups[i][0], groups[i][2]));
    let odd: [Zipped; GROUPS] = from_fn(|i| Zipped::new(groups[i][1], groups[i][3]));
    let mirrored = basis == Basis::Dct;
    let weights = &WEIGHTS[basis as usize][count..][..if mirrored { count / 2 } else { count }];
    for (n, weights) in weights.iter().enumerate() {
        let (even, odd) =
            (dot(&even, weights[0].as_chunks().0), dot(&odd, weights[1].as_chunks().0));
        points[n] = round_sums(even + odd, shift);
        if mirrored {
            points[count - 1 - n] = round_sums(even - odd, shift);
        }
    }
}
