//! Block classification: sorts 4x4 blocks into classes that get filters of their own.
//!
//! A class depends on the 8x8 samples around the block: four 4x4 subblocks, shared with its
//! neighbours. The loops have fixed lengths and no branches, so the compiler vectorises them.

use std::array::from_fn;

use super::tile::{TILE, Tile, index};
use super::{BLOCKS, Classes, TRANSPOSES};

/// Samples in a row of subblocks, which starts two to the left of the tile.
const SPAN: usize = TILE + 16;
const SUBBLOCKS: usize = SPAN / 4;

/// For each direction, a sum for each subblock of a row.
pub type Curvatures = [[i32; SUBBLOCKS]; 4];
pub const DIRECTIONS: [(isize, isize); 4] = [(1, 0), (0, 1), (1, 1), (-1, 1)];

/// The sums of a block's horizontal and vertical curvature at which its activity rises by one.
const ACTIVITIES: [i32; 4] = [48, 128, 320, 800];
/// Chroma's class changes where its slope against luma is 2 to the minus these powers.
const SLOPES: [u32; 3] = [5, 3, 2];
/// Below this sum of squared gradients, luma is too flat to guide chroma.
const FLAT_GUIDE: i32 = 256;

pub const LUMA_CLASSES: usize = 5 * (ACTIVITIES.len() + 1);
pub const CHROMA_CLASSES: usize = 2 * SLOPES.len() + 2;

#[inline(always)]
fn span(tile: &Tile, x: isize, y: isize) -> &[u16; SPAN] {
    tile.0[index(x - 2, y)..].first_chunk().expect("a span lies within its row")
}

/// Calls `class` with the sums over each block's four subblocks. `strip(y)` sums a row of them.
#[inline(always)]
fn each_block<const N: usize>(
    classes: &mut Classes,
    height: usize,
    strip: impl Fn(isize) -> [[i32; SUBBLOCKS]; N],
    class: impl Fn([i32; N]) -> i32,
) {
    let mut above = strip(-2);
    for (row, classes) in classes.iter_mut().enumerate().take(height / 4) {
        let below = strip(4 * row as isize + 2);
        let mut wide = [0; BLOCKS];
        for x in 0..BLOCKS {
            let mut sums = [0; N];
            for i in 0..N {
                sums[i] = above[i][x] + above[i][x + 1] + below[i][x] + below[i][x + 1];
            }
            wide[x] = class(sums);
        }
        *classes = wide.map(|class| class as u8);
        above = below;
    }
}

/// The curvature (1-D Laplacian) in each direction, summed over every other sample of a subblock.
#[inline(always)]
pub fn curvatures(tile: &Tile, top: isize) -> Curvatures {
    // Even columns take the upper of two rows, and odd columns the lower.
    const ODD: [u16; SPAN] = {
        let (mut mask, mut x) = ([0; SPAN], 1);
        while x < SPAN {
            mask[x] = u16::MAX;
            x += 2;
        }
        mask
    };
    let mut subblocks = [[0; SUBBLOCKS]; 4];
    for (subblocks, (dx, dy)) in subblocks.iter_mut().zip(DIRECTIONS) {
        let mut columns = [0_u16; SPAN];
        for y in [top, top + 2] {
            let rows = |dx, dy| [span(tile, dx, y + dy), span(tile, dx, y + dy + 1)];
            let (centre, before, after) = (rows(0, 0), rows(-dx, -dy), rows(dx, dy));
            for x in 0..SPAN {
                let pick = |rows: [&[u16; SPAN]; 2]| rows[0][x] & !ODD[x] | rows[1][x] & ODD[x];
                let sum = pick(before).wrapping_add(pick(after)).wrapping_sub(pick(centre) << 1);
                columns[x] = columns[x].wrapping_add((sum as i16).unsigned_abs());
            }
        }
        // At 12 bits a subblock's sum is at most 8 x 8190, so no part of a word overflows.
        let words: [u64; SUBBLOCKS] = bytemuck::cast(columns);
        for (subblock, word) in subblocks.iter_mut().zip(words) {
            let halves = word.wrapping_add(word >> 32);
            *subblock = (halves.wrapping_add(halves >> 16) & 0xffff) as i32;
        }
    }
    subblocks
}

/// Five degrees of activity, times: no direction, weakly or strongly straight, weakly or strongly
/// diagonal. The transpose maps the block's direction to one of two that the filters are made for.
#[inline(always)]
pub fn luma(
    classes: &mut Classes,
    tile: &Tile,
    height: usize,
    depth: u8,
    curvatures: impl Fn(&Tile, isize) -> Curvatures,
) {
    each_block(
        classes,
        height,
        #[inline(always)]
        |top| curvatures(tile, top),
        #[inline(always)]
        |sums| {
            let [across, down, falling, rising] = from_fn(|i| sums[i] >> (depth - 8));
            let straight = (across.max(down), across.min(down));
            let diagonal = (falling.max(rising), falling.min(rising));
            let is_diagonal =
                diagonal.0.wrapping_mul(straight.1) > straight.0.wrapping_mul(diagonal.1);
            let (most, least) = if is_diagonal { diagonal } else { straight };
            let strength = i32::from(most > 2 * least) + i32::from(2 * most > 9 * least);
            let direction = strength + 2 * i32::from(is_diagonal & (strength > 0));
            let activity: i32 =
                ACTIVITIES.iter().map(|&from| i32::from(across + down >= from)).sum();
            let transpose = i32::from(across > down) + 2 * i32::from(falling > rising);
            (5 * direction + activity) * TRANSPOSES as i32 + transpose
        },
    );
}

/// The products of the guide's gradients with chroma's and with themselves, over a subblock's
/// middle rows, at 8 bits.
#[inline(always)]
fn gradient_products(tile: &Tile, guide: &Tile, top: isize, depth: u8) -> [[i32; SUBBLOCKS]; 2] {
    let mut columns = [[0_i32; SPAN]; 2];
    for (y, dx, dy) in [(top + 1, 1, 0), (top + 2, 0, 1)] {
        let ends = |tile| [span(tile, dx, y + dy), span(tile, -dx, y - dy)];
        let (chroma, luma) = (ends(tile), ends(guide));
        for x in 0..SPAN {
            let gradient = |ends: [&[u16; SPAN]; 2]| ends[0][x].wrapping_sub(ends[1][x]) as i16;
            let (chroma, luma) = (i32::from(gradient(chroma)), i32::from(gradient(luma)));
            columns[0][x] += chroma * luma;
            columns[1][x] += luma * luma;
        }
    }
    let mut subblocks = [[0; SUBBLOCKS]; 2];
    for (subblocks, columns) in subblocks.iter_mut().zip(&columns) {
        for (subblock, [a, b, c, d]) in subblocks.iter_mut().zip(columns.as_chunks().0) {
            *subblock = (a + b + c + d) >> (2 * (depth - 8));
        }
    }
    subblocks
}

/// Classifies by the signed slope of chroma against luma. That tells a filter how much of luma's
/// detail to add: in one filter for the whole picture, opposite slopes would cancel.
#[inline(always)]
pub fn chroma(classes: &mut Classes, tile: &Tile, guide: &Tile, height: usize, depth: u8) {
    each_block(
        classes,
        height,
        #[inline(always)]
        |top| gradient_products(tile, guide, top, depth),
        #[inline(always)]
        |[shared, own]| {
            let steepness: i32 =
                SLOPES.iter().map(|&log2| i32::from(shared.abs() > own >> log2)).sum();
            let class = 1 + SLOPES.len() as i32 + steepness * shared.signum();
            if own < FLAT_GUIDE { 0 } else { class * TRANSPOSES as i32 }
        },
    );
}
