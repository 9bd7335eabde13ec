//! Works on strips of 8x4 samples: two blocks side by side.

use std::array::from_fn;

use super::tile::{REACH, STRIDE, Tile, index};
use super::{
    BLOCKS, Features, HIGHEST_LIMIT, PRODUCTS, Patch, SHAPES, TAPS, TRANSPOSED, TRANSPOSES,
    WEIGHT_BITS, Weights,
};
use crate::codec::dsp::portable::*;
use crate::codec::picture::{Size, View, ViewMut};

/// The strip at (`x`, `y`) and its surroundings.
#[inline(always)]
fn window(tile: &Tile, x: usize, y: usize) -> Strided<'_, u16> {
    let start = index(x as isize - REACH as isize, y as isize - REACH as isize);
    Strided::new(View::new(&tile.0[start..], STRIDE), Size::new(8 + 2 * REACH, 4 + 2 * REACH))
}

#[inline(always)]
fn read(window: Strided<u16>, line: usize, (x, y): (isize, isize)) -> i16x8 {
    window.read(REACH.wrapping_add_signed(x), (line + REACH).wrapping_add_signed(y))
}

/// The features of one line of a strip, given the windows of the tile and of its guide.
#[inline(always)]
fn line_features<const GUIDED: bool>(
    windows: [Strided<u16>; 2],
    line: usize,
    limit: i16,
) -> [i16x8; TAPS] {
    macro_rules! features {
        ($($tap:literal)*) => {[$({
            let tap = const { SHAPES[GUIDED as usize][$tap] };
            let at = |offset| read(windows[usize::from(tap.guide)], line, offset);
            let feature = at(tap.offsets[0]) + at(tap.offsets[1]) - (at((0, 0)) + at((0, 0)));
            feature.clamp(i16x8::splat(-limit), i16x8::splat(limit))
        }),*]};
    }
    features!(0 1 2 3 4 5 6 7 8 9 10 11)
}

#[inline(never)]
pub fn filter(target: &mut Tile, patch: &Patch, weights: &Weights, limit: i16) {
    match patch.guided {
        true => filter_strips::<true>(target, patch, weights, limit),
        false => filter_strips::<false>(target, patch, weights, limit),
    }
}

fn filter_strips<const GUIDED: bool>(
    target: &mut Tile,
    patch: &Patch,
    weights: &Weights,
    limit: i16,
) {
    for (row, classes) in patch.classes.iter().enumerate().take(patch.size.h / 4) {
        let strips = classes.as_chunks::<2>().0.iter().take(patch.size.w.div_ceil(8));
        for (column, &[left, right]) in strips.enumerate() {
            let (x, y) = (8 * column, 4 * row);
            let windows = [window(&patch.tile, x, y), window(&patch.guide, x, y)];
            let (left, right) = (weights.of(left).as_chunks().0, weights.of(right).as_chunks().0);
            let weights: [Zipped; TAPS / 2] = from_fn(|i| Zipped::by_halves(left[i], right[i]));
            let output = ViewMut::new(&mut target.0[index(x as isize, y as isize)..], STRIDE);
            let mut output = StridedMut::new(output, Size::new(8, 4));
            for line in 0..4 {
                let (features, mut sums) =
                    (line_features::<GUIDED>(windows, line, limit), i32x8::ZERO);
                for (&[a, b], &weights) in features.as_chunks().0.iter().zip(&weights) {
                    sums += Zipped::new(a, b).dot(weights);
                }
                let sum =
                    read(windows[0], line, (0, 0)).saturating_add(round_sums(sums, WEIGHT_BITS));
                output.write(0, line, clip::<u16>(sum, patch.depth));
            }
        }
    }
}

#[inline(never)]
pub fn features(
    target: &mut [Features; BLOCKS],
    patch: &Patch,
    source: &Tile,
    row: usize,
    limit: i16,
) {
    let strips =
        target.as_chunks_mut::<2>().0.iter_mut().zip(patch.classes[row].as_chunks::<2>().0);
    for (column, (blocks, classes)) in strips.enumerate().take(patch.size.w.div_ceil(8)) {
        let (x, y) = (8 * column, 4 * row);
        let (windows, source) =
            ([window(&patch.tile, x, y), window(&patch.guide, x, y)], window(source, x, y));
        let orders = classes.map(|class| &TRANSPOSED[usize::from(class) % TRANSPOSES]);
        for line in 0..4 {
            let mut put = |places: [usize; 2], values: i16x8| {
                for (block, values) in cast::<_, [[i16; 4]; 2]>(values).into_iter().enumerate() {
                    blocks[block].0[places[block]].as_chunks_mut().0[line] = values;
                }
            };
            let features = match patch.guided {
                true => line_features::<true>(windows, line, limit),
                false => line_features::<false>(windows, line, limit),
            };
            for tap in 0..TAPS {
                put([orders[0][tap], orders[1][tap]], features[tap]);
            }
            let error = read(source, line, (0, 0)) - read(windows[0], line, (0, 0));
            put([TAPS; 2], error.clamp(i16x8::splat(-HIGHEST_LIMIT), i16x8::splat(HIGHEST_LIMIT)));
        }
    }
}

/// One row of the triangle, which has `N` products. Its sums stay in registers.
#[inline(always)]
fn product_row<const N: usize>(blocks: &[&Features], products: &mut [i32; PRODUCTS]) {
    let mut sums = [i32x4::ZERO; N];
    for block in blocks {
        let rest = &block.0[TAPS + 1 - N..];
        let [a, b]: [i16x8; 2] = cast(rest[0]);
        for (sum, &other) in sums.iter_mut().zip(rest) {
            let [c, d]: [i16x8; 2] = cast(other);
            *sum += a.dot(c) + b.dot(d);
        }
    }
    for (product, sum) in products[PRODUCTS - N * (N + 1) / 2..].iter_mut().zip(sums) {
        *product = sum.reduce_add();
    }
}

#[inline(never)]
pub fn products(blocks: &[&Features]) -> [i32; PRODUCTS] {
    let mut products = [0; PRODUCTS];
    macro_rules! rows {
        ($($length:literal)*) => {$(product_row::<$length>(blocks, &mut products);)*};
    }
    rows!(13 12 11 10 9 8 7 6 5 4 3 2 1);
    products
}
