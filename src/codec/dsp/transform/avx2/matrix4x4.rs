//! 4x4 transforms, which fit one vector.

use once_cell::sync::Lazy;

use super::{Basis, MulStep, make_step};
use crate::codec::dsp::x86::*;

/// A 4x4 matrix, laid out for both passes.
pub struct Matrix {
    across: MulStep,
    /// For the even rows of the result, then for the odd ones.
    down: [MulStep; 2],
}

impl Matrix {
    fn new(value: impl Fn(usize, usize) -> i16) -> Self {
        let down = |odd| {
            make_step(|swapped, lane, member| {
                value(lane / 4 * 2 + odd, ((lane / 4) ^ swapped) * 2 + member)
            })
        };
        let across = make_step(|pair, lane, member| value(lane % 4, 2 * pair + member));
        Self { across, down: [down(0), down(1)] }
    }

    #[inline]
    pub fn forward(basis: Basis) -> &'static Self {
        static BOTH: Lazy<[Matrix; 2]> = Lazy::new(|| {
            [Basis::Dct, Basis::Dst].map(|basis| Matrix::new(|k, n| basis.value(4, k, n)))
        });
        &BOTH[basis as usize]
    }

    #[inline]
    pub fn inverse(basis: Basis) -> &'static Self {
        static BOTH: Lazy<[Matrix; 2]> = Lazy::new(|| {
            [Basis::Dct, Basis::Dst].map(|basis| Matrix::new(|n, k| basis.value(4, k, n)))
        });
        &BOTH[basis as usize]
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn across(&self, tile: __m256i, shift: u32) -> __m256i {
        let even = [_mm256_shuffle_epi32::<0x00>(tile), _mm256_shuffle_epi32::<0x55>(tile)];
        let odd = [_mm256_shuffle_epi32::<0xAA>(tile), _mm256_shuffle_epi32::<0xFF>(tile)];
        let rounding = Rounding::new(shift);
        rounding.pack(dot(even, self.across, rounding), dot(odd, self.across, rounding))
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn down(&self, tile: __m256i, shift: u32) -> __m256i {
        let pairs = shuffle_words(tile, [[0, 4, 1, 5, 2, 6, 3, 7]; 2]);
        let (pairs, rounding) = ([pairs, swap_halves(pairs)], Rounding::new(shift));
        rounding.pack(dot(pairs, self.down[0], rounding), dot(pairs, self.down[1], rounding))
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn dot(a: MulStep, b: MulStep, rounding: Rounding) -> __m256i {
    add_products(add_products(rounding.half, a[0], b[0]), a[1], b[1])
}
