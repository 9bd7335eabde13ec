//! Loading, classifying and storing tiles.

use super::super::classify::{Curvatures, DIRECTIONS};
use super::super::tile::{LOADED, STRIDE, TILE, Tile, TileRect, index, widen};
use super::super::{Patch, scalar};
use crate::codec::dsp::x86::{self, *};
use crate::codec::picture::{Sample, Size, View, ViewMut};

#[target_feature(enable = "avx2")]
pub fn load<'a, S: Sample>(
    tile: &mut Tile,
    plane: Size,
    area: TileRect,
    rows: impl Fn(usize) -> &'a [S],
) {
    tile.load(plane, area, rows, |target, source| {
        if target.len() != LOADED {
            return widen(target, source);
        }
        let size = Size::new(LOADED, 1);
        let (mut target, source) =
            (StridedMut::packed(target, size), Strided::packed(source, size));
        source.prefetch_ahead();
        for x in [0, 16, 32, 48, LOADED - 16] {
            target.write(x, 0, x86::load::<S, 16>(source, x, 0));
        }
    });
}

#[target_feature(enable = "avx2")]
pub fn store<S: Sample>(target: ViewMut<S>, tile: &Tile, size: Size) {
    if size.w != TILE {
        return scalar::store(target, tile, size);
    }
    let (mut target, tile) = (StridedMut::new(target, size), Strided::new(tile.view(), size));
    for y in 0..size.h {
        for x in starts(TILE, 16) {
            x86::store::<S, 16>(&mut target, x, y, tile.read(x, y));
        }
    }
}

#[target_feature(enable = "avx2")]
pub fn classify(patch: &mut Patch) {
    patch.classify(|tile, top| curvatures(tile, top));
}

#[inline(never)]
#[target_feature(enable = "avx2")]
fn curvatures(tile: &Tile, top: isize) -> Curvatures {
    let rows = &tile.0[index(-3, top - 1)..];
    // Sums over pairs of columns, for each direction and each 16 columns.
    let mut pairs = [[_mm256_setzero_si256(); 6]; 4];
    for run in 0..5 {
        let around = Strided::new(View::new(&rows[16 * run..], STRIDE), Size::new(18, 6));
        for (pairs, (dx, dy)) in pairs.iter_mut().zip(DIRECTIONS) {
            let curvature = |line: usize| {
                let pick = |dx: isize, dy: isize| {
                    let (x, y) = ((1 + dx) as usize, line + (1 + dy) as usize);
                    _mm256_blend_epi16::<0b1010_1010>(around.read(x, y), around.read(x, y + 1))
                };
                let (centre, ends) = (pick(0, 0), _mm256_add_epi16(pick(-dx, -dy), pick(dx, dy)));
                _mm256_abs_epi16(_mm256_sub_epi16(ends, _mm256_add_epi16(centre, centre)))
            };
            pairs[run] = _mm256_madd_epi16(_mm256_add_epi16(curvature(0), curvature(2)), splat(1));
        }
    }
    let mut subblocks = Curvatures::default();
    for (subblocks, pairs) in subblocks.iter_mut().zip(&pairs) {
        let eight = |i: usize| swap_middle(_mm256_hadd_epi32(pairs[2 * i], pairs[2 * i + 1]));
        let sums: [i32; 24] = cast([eight(0), eight(1), eight(2)]);
        subblocks.copy_from_slice(&sums[..20]);
    }
    subblocks
}
