use std::array::from_fn;

use super::classify::curvatures;
use super::tile::{Tile, TileRect, index, widen};
use super::{
    BLOCKS, Features, HIGHEST_LIMIT, PRODUCTS, Patch, SHAPES, TAPS, TRANSPOSED, TRANSPOSES,
    WEIGHT_BITS, Weights,
};
use crate::codec::picture::{Sample, Size, ViewMut};

/// Four samples of a row: the part of a block that shares its weights.
#[inline]
fn run(tile: &Tile, x: isize, y: isize) -> [i16; 4] {
    let samples = &tile.0[index(x, y)..][..4];
    from_fn(|i| samples[i] as i16)
}

#[inline]
fn feature(patch: &Patch, tap: usize, x: isize, y: isize, limit: i16) -> [i16; 4] {
    let tap = SHAPES[usize::from(patch.guided)][tap];
    let tile = if tap.guide { &patch.guide } else { &patch.tile };
    let ([a, b], centre) = (tap.offsets.map(|(dx, dy)| run(tile, x + dx, y + dy)), run(tile, x, y));
    from_fn(|i| (a[i] + b[i] - 2 * centre[i]).min(limit).max(-limit))
}

pub fn filter(target: &mut Tile, patch: &Patch, weights: &Weights, limit: i16) {
    let highest = (1 << patch.depth) - 1;
    for row in 0..patch.size.h {
        for (column, &class) in patch.classes[row / 4].iter().enumerate().take(patch.size.w / 4) {
            let (x, y) = (4 * column as isize, row as isize);
            let mut sums = [1 << (WEIGHT_BITS - 1); 4];
            for (tap, &weight) in weights.of(class).iter().enumerate().take(TAPS) {
                let feature = feature(patch, tap, x, y, limit);
                sums = from_fn(|i| sums[i] + i32::from(weight) * i32::from(feature[i]));
            }
            let changed = sums.into_iter().zip(run(&patch.tile, x, y));
            for (sample, (sum, centre)) in target.0[index(x, y)..].iter_mut().zip(changed) {
                *sample = (i32::from(centre) + (sum >> WEIGHT_BITS)).clamp(0, highest) as u16;
            }
        }
    }
}

pub fn features(
    target: &mut [Features; BLOCKS],
    patch: &Patch,
    source: &Tile,
    row: usize,
    limit: i16,
) {
    for (column, block) in target.iter_mut().enumerate().take(patch.size.w / 4) {
        let order = TRANSPOSED[usize::from(patch.classes[row][column]) % TRANSPOSES];
        for line in 0..4 {
            let (x, y) = (4 * column as isize, (4 * row + line) as isize);
            let mut put =
                |at: usize, values: [i16; 4]| block.0[at].as_chunks_mut().0[line] = values;
            for (tap, &at) in order.iter().enumerate() {
                put(at, feature(patch, tap, x, y, limit));
            }
            let (wanted, coded) = (run(source, x, y), run(&patch.tile, x, y));
            let error = |i: usize| wanted[i].wrapping_sub(coded[i]);
            put(TAPS, from_fn(|i| error(i).clamp(-HIGHEST_LIMIT, HIGHEST_LIMIT)));
        }
    }
}

pub fn products(blocks: &[&Features]) -> [i32; PRODUCTS] {
    let mut sums = [0; PRODUCTS];
    let pairs = (0..=TAPS).flat_map(|a| (a..=TAPS).map(move |b| (a, b)));
    for (sum, (a, b)) in sums.iter_mut().zip(pairs) {
        for block in blocks {
            let pairs = block.0[a].iter().zip(&block.0[b]);
            *sum += pairs.map(|(&a, &b)| i32::from(a) * i32::from(b)).sum::<i32>();
        }
    }
    sums
}

pub fn load<'a, S: Sample>(
    tile: &mut Tile,
    plane: Size,
    area: TileRect,
    rows: impl Fn(usize) -> &'a [S],
) {
    tile.load(plane, area, rows, widen);
}

#[inline(never)]
pub fn store<S: Sample>(mut target: ViewMut<S>, tile: &Tile, size: Size) {
    for y in 0..size.h {
        for (sample, &wide) in target.row(y, size.w).iter_mut().zip(tile.view().row(y, size.w)) {
            *sample = S::new(wide.into());
        }
    }
}

pub fn classify(patch: &mut Patch) {
    patch.classify(curvatures);
}
