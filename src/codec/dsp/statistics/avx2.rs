//! A row of a block is one vector, whose halves lie in different tiles.

use super::{Gradients, TileErrors};
use crate::codec::dsp::x86::*;
use crate::codec::picture::{Sample, Size, View};

/// Adds up the lanes of each tile. Each of the two sums is given for the upper and lower tiles.
#[inline]
#[target_feature(enable = "avx2")]
fn tile_totals(first: [__m256i; 2], second: [__m256i; 2]) -> [[i32; 4]; 2] {
    let totals = _mm256_hadd_epi32(
        _mm256_hadd_epi32(first[0], first[1]),
        _mm256_hadd_epi32(second[0], second[1]),
    );
    cast(_mm256_permutevar8x32_epi32(totals, cast([0, 4, 1, 5, 2, 6, 3, 7])))
}

#[target_feature(enable = "avx2")]
pub fn tile_errors<S: Sample>(a: View<S>, b: View<S>) -> TileErrors {
    let (a, b) = (Strided::new(a, Size::square(16)), Strided::new(b, Size::square(16)));
    let [mut squares, mut sums] = [[_mm256_setzero_si256(); 2]; 2];
    for half in 0..2 {
        for y in 8 * half..8 * half + 8 {
            let difference = _mm256_sub_epi16(load::<S, 16>(a, 0, y), load::<S, 16>(b, 0, y));
            squares[half] = add_products(squares[half], difference, difference);
            sums[half] = _mm256_add_epi16(sums[half], difference);
        }
        sums[half] = _mm256_madd_epi16(sums[half], splat(1));
    }
    let [squares, sums] = tile_totals(squares, sums);
    TileErrors { squares, sums }
}

#[target_feature(enable = "avx2")]
pub fn gradients<S: Sample>(block: View<S>) -> Gradients {
    let block = Strided::new(block, Size::square(17));
    let row = |y| [load::<S, 16>(block, 0, y), load::<S, 16>(block, 1, y)];
    let [mut products, mut imbalances] = [[_mm256_setzero_si256(); 2]; 2];
    let mut upper = row(0);
    for half in 0..2 {
        for y in 8 * half..8 * half + 8 {
            let lower = row(y + 1);
            let falling = _mm256_sub_epi16(lower[1], upper[0]);
            let rising = _mm256_sub_epi16(upper[1], lower[0]);
            products[half] = add_products(products[half], falling, rising);
            let (sum, difference) =
                (_mm256_add_epi16(falling, rising), _mm256_sub_epi16(falling, rising));
            imbalances[half] = add_products(imbalances[half], sum, difference);
            upper = lower;
        }
    }
    let [products, imbalances] = tile_totals(products, imbalances);
    Gradients { products, imbalances }
}

#[inline]
pub fn prefetch_ahead<S: Sample>(block: View<S>, size: Size) {
    Strided::new(block, size).prefetch_ahead();
}
