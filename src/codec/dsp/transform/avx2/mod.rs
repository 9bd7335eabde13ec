//! Residuals, and what the forward and inverse transforms share.
//!
//! A pass is a matrix product. One factor is held in vectors and the other is broadcast from
//! memory, two values at a time, so that no block is ever transposed. The larger DCTs take half the
//! products, as their even basis functions are symmetric and their odd ones antisymmetric.

mod forward;
mod inverse;
mod matrix4x4;

use std::array::from_fn;

pub use forward::forward;
pub use inverse::inverse;

use super::Basis;
use crate::codec::dsp::x86::*;
use crate::codec::picture::{Sample, Size, View, ViewMut};

/// One step of a product takes four inputs as two pairs. These are both pairs for eight outputs.
type MulStep = [__m256i; 2];

/// For each of a step's two pairs, eight sums for each of four lines.
type Sums = [[__m256i; 4]; 2];

/// Multiplies each step by the pairs that `factor(step, pair, line)` gives. The sums of the first
/// pairs start at `start[0]`, and those of the second at `start[1]`.
#[inline]
#[target_feature(enable = "avx2")]
fn multiply(
    steps: &[MulStep],
    start: MulStep,
    factor: impl Fn(usize, usize, usize) -> i32,
) -> Sums {
    let mut sums = [[start[0]; 4], [start[1]; 4]];
    for (index, step) in steps.iter().enumerate() {
        for (pair, sums) in sums.iter_mut().enumerate() {
            for (line, sum) in sums.iter_mut().enumerate() {
                *sum = add_products(*sum, step[pair], _mm256_set1_epi32(factor(index, pair, line)));
            }
        }
    }
    sums
}

/// Saturates the sums of two lines to 16 bits, and pairs them up.
#[inline]
#[target_feature(enable = "avx2")]
fn pair_up(rounding: Rounding, a: __m256i, b: __m256i) -> __m256i {
    shuffle_words(rounding.pack(a, b), [[0, 4, 1, 5, 2, 6, 3, 7]; 2])
}

/// Stores the sums of rows `y` and `y + 1`, of which there are eight or, in a narrow block, four.
#[inline]
#[target_feature(enable = "avx2")]
fn put_rows(target: &mut StridedMut<i16>, x: usize, y: usize, packed: __m256i) {
    if target.size().w == 4 {
        let (rows, mut target): ([u64; 4], _) = (cast(packed), target.part(0, y, Size::new(4, 2)));
        target.write(0, 0, rows[0]);
        target.write(0, 1, rows[1]);
    } else {
        store::<_, 8>(target, x, y, swap_middle(packed));
    }
}

/// Something for each basis and each size.
struct PerBasis<T>([[T; 5]; 2]);

impl<T> PerBasis<T> {
    fn new(make: impl Fn(Basis, usize) -> T) -> Self {
        // There is no DST of 64 points. Like `Basis::matrix`, this puts the DCT in its place.
        let make = |basis, points| make(if points == 64 { Basis::Dct } else { basis }, points);
        Self([Basis::Dct, Basis::Dst].map(|basis| from_fn(|log2| make(basis, 4 << log2))))
    }

    #[inline]
    fn get(&self, basis: Basis, points: usize) -> &T {
        &self.0[basis as usize][points.trailing_zeros() as usize - 2]
    }
}

/// Lays out `value(pair, lane, member)`.
fn make_step(value: impl Fn(usize, usize, usize) -> i16) -> MulStep {
    let values: [[[i16; 2]; 8]; 2] =
        from_fn(|pair| from_fn(|lane| from_fn(|member| value(pair, lane, member))));
    cast(values)
}

#[target_feature(enable = "avx2")]
pub fn subtract<S: Sample>(
    residual: &mut [i16],
    source: View<S>,
    prediction: View<S>,
    size: Size,
) -> u64 {
    let (a, b) = (source, prediction);
    by_shape!(size, W, {
        let mut residual = StridedMut::packed(residual, size);
        let (a, b, part) = (Strided::new(a, size), Strided::new(b, size), Size::new(W, 4));
        let mut energy = 0;
        for x in starts(size.w, W) {
            let mut sums = _mm256_setzero_si256();
            for y in starts(size.h, 4) {
                let (mut residual, a, b) =
                    (residual.part(x, y, part), a.part(x, y, part), b.part(x, y, part));
                for y in tile_rows::<W>() {
                    let difference = _mm256_sub_epi16(load::<S, W>(a, 0, y), load::<S, W>(b, 0, y));
                    store::<_, W>(&mut residual, 0, y, difference);
                    sums = add_products(sums, difference, difference);
                }
            }
            energy += total_of_squares::<S>(sums);
        }
        energy
    })
}

#[target_feature(enable = "avx2")]
pub fn add_residual<S: Sample>(target: ViewMut<S>, residual: &[i16], size: Size, depth: u8) {
    by_shape!(size, W, {
        let (mut target, residual) =
            (StridedMut::new(target, size), Strided::packed(residual, size));
        let part = Size::new(W, 4);
        for y in starts(size.h, 4) {
            for x in starts(size.w, W) {
                let (mut target, residual) = (target.part(x, y, part), residual.part(x, y, part));
                for y in tile_rows::<W>() {
                    let prediction = load::<S, W>(target.as_const(), 0, y);
                    let sum = _mm256_adds_epi16(prediction, load::<_, W>(residual, 0, y));
                    store::<S, W>(&mut target, 0, y, clip::<S>(sum, depth));
                }
            }
        }
    })
}
