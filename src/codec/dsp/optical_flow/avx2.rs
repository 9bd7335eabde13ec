//! A row of a block is one vector, whose halves lie in different tiles.

use super::{FLOW_BLOCK, TILE, flow};
use crate::codec::dsp::x86::*;
use crate::codec::picture::{Size, View, ViewMut};

const SIZE: Size = Size::square(FLOW_BLOCK);
const UPPER_HALF: i32 = 0xf0;

type Rows = [__m256i; FLOW_BLOCK];

#[target_feature(enable = "avx2")]
pub fn precise_sad(a: View<i16>, b: View<i16>) -> u32 {
    let (a, b, zero) = (Strided::new(a, SIZE), Strided::new(b, SIZE), _mm256_setzero_si256());
    let mut columns = zero;
    for y in 0..FLOW_BLOCK {
        let (a, b) = (a.read(0, y), b.read(0, y));
        let distance = _mm256_sub_epi16(_mm256_max_epi16(a, b), _mm256_min_epi16(a, b));
        columns = _mm256_add_epi16(columns, _mm256_srli_epi16::<4>(distance));
    }
    let [first, last] = interleave(columns, zero);
    total(_mm256_add_epi32(first, last))
}

/// Along row `y`, the differences between each value's neighbours: across, and down.
#[inline]
#[target_feature(enable = "avx2")]
fn slopes(rows: &Rows, y: usize) -> [__m256i; 2] {
    let (row, swapped) = (rows[y], swap_halves(rows[y]));
    let after = _mm256_blend_epi32::<UPPER_HALF>(swapped, _mm256_srli_si256::<14>(row));
    let before = _mm256_blend_epi32::<UPPER_HALF>(_mm256_slli_si256::<14>(row), swapped);
    let (right, left) =
        (_mm256_alignr_epi8::<2>(after, row), _mm256_alignr_epi8::<14>(row, before));
    let (below, above) = (rows[(y + 1).min(FLOW_BLOCK - 1)], rows[y.saturating_sub(1)]);
    [_mm256_subs_epi16(right, left), _mm256_subs_epi16(below, above)]
}

#[target_feature(enable = "avx2")]
pub fn optical_flow(a: ViewMut<i16>, b: View<i16>) {
    let (mut a, b, zero) =
        (StridedMut::new(a, SIZE), Strided::new(b, SIZE), _mm256_setzero_si256());
    let [mut means, mut differences]: [Rows; 2] = [[zero; FLOW_BLOCK]; 2];
    for y in 0..FLOW_BLOCK {
        let (a, b) =
            (_mm256_srai_epi16::<1>(a.as_const().read(0, y)), _mm256_srai_epi16::<1>(b.read(0, y)));
        means[y] = _mm256_srai_epi16::<4>(_mm256_add_epi16(a, b));
        differences[y] = _mm256_sub_epi16(a, b);
    }
    for top in [0, TILE] {
        let [mut xx, mut yy, mut xy, mut xt, mut yt] = [zero; 5];
        for (row, &difference) in differences.iter().enumerate().skip(top).take(TILE) {
            let ([x, y], t) = (slopes(&means, row), _mm256_srai_epi16::<3>(difference));
            (xx, yy, xy) = (add_products(xx, x, x), add_products(yy, y, y), add_products(xy, x, y));
            (xt, yt) = (add_products(xt, x, t), add_products(yt, y, t));
        }
        let four = _mm256_hadd_epi32(_mm256_hadd_epi32(xx, yy), _mm256_hadd_epi32(xy, xt));
        let (four, last): ([[i32; 4]; 2], [[i32; 4]; 2]) = (cast(four), cast(yt));
        let [left, right] = [0, 1].map(|tile| {
            let [xx, yy, xy, xt] = four[tile];
            flow([xx, yy, xy, xt, last[tile].iter().sum()])
        });
        let both = |axis: usize| cast([[left[axis] << 11; TILE], [right[axis] << 11; TILE]]);
        for row in top..top + TILE {
            let [x, y] = slopes(&differences, row);
            let change =
                _mm256_add_epi16(_mm256_mulhi_epi16(x, both(0)), _mm256_mulhi_epi16(y, both(1)));
            let change = _mm256_add_epi16(change, splat(1));
            a.write(0, row, _mm256_adds_epi16(a.as_const().read(0, row), change));
        }
    }
}
