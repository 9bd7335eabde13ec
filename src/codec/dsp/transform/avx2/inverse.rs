//! Inverse transforms. A step is four frequencies: the two even ones, then the two odd ones. Both
//! passes stop at the extent of the coefficients.

use arrayvec::ArrayVec;
use once_cell::sync::Lazy;

use super::super::{Basis, MAX_FREQUENCIES, Transform};
use super::matrix4x4::Matrix;
use super::{MulStep, PerBasis, make_step, multiply, pair_up, put_rows};
use crate::codec::dsp::x86::*;
use crate::codec::picture::{Size, View};

const MAX_STEPS: usize = MAX_FREQUENCIES / 4;

struct InverseTable {
    /// Only the first half of the samples is held, and the second is its mirror image.
    mirrored: bool,
    /// The steps for each run of eight samples.
    runs: Vec<[MulStep; MAX_STEPS]>,
}

static TABLES: Lazy<PerBasis<InverseTable>> = Lazy::new(|| {
    PerBasis::new(|basis, points| {
        let mirrored = basis == Basis::Dct && points >= 16;
        let step = |run: usize, step: usize| {
            make_step(|odd, lane, member| {
                basis.value(
                    points,
                    (4 * step + 2 * member + odd) % points,
                    (8 * run + lane) % points,
                )
            })
        };
        let runs = 0..points.div_ceil(if mirrored { 16 } else { 8 });
        let runs = runs.map(|run| std::array::from_fn(|i| step(run, i))).collect();
        InverseTable { mirrored, runs }
    })
});

/// The even and the odd pair of frequencies of one step, for each of `LINES` lines.
type FrequencyPairs<const LINES: usize> = [[i32; LINES]; 2];

#[inline]
#[target_feature(enable = "avx2")]
pub fn inverse(
    residual: &mut [i16],
    coefficients: &[i16],
    extent: Size,
    transform: Transform,
    depth: u8,
) {
    match (transform.size.w, transform.size.h) {
        (4, 4) => four_by_four(residual, coefficients, &transform, depth),
        (8, 8) => eight_by_eight(residual, coefficients, extent, &transform, depth),
        _ => any_size(residual, coefficients, extent, &transform, depth),
    }
}

#[target_feature(enable = "avx2")]
fn four_by_four(residual: &mut [i16], coefficients: &[i16], transform: &Transform, depth: u8) {
    let (first_shift, second_shift) = Transform::inverse_shifts(depth);
    let (across, down) =
        (Matrix::inverse(transform.horizontal), Matrix::inverse(transform.vertical));
    let tile = Strided::packed(coefficients, Size::new(16, 1)).read(0, 0);
    let tile = across.across(down.down(tile, first_shift), second_shift);
    StridedMut::packed(residual, Size::new(16, 1)).write(0, 0, tile);
}

/// A 4x4 group of coefficients as the input of the vertical pass.
#[inline]
#[target_feature(enable = "avx2")]
fn pair_rows(coefficients: Strided<i16>, x: usize, y: usize) -> FrequencyPairs<4> {
    let group = coefficients.part(x, y, Size::square(4));
    let row = |y| _mm256_set1_epi64x(group.read(0, y));
    let upper = _mm256_blend_epi32::<0xF0>(row(0), row(1));
    let lower = _mm256_blend_epi32::<0xF0>(row(2), row(3));
    cast(_mm256_unpacklo_epi16(upper, lower))
}

/// Eight samples of each of four lines, and their mirror images (which mean nothing for a DST).
#[inline]
#[target_feature(enable = "avx2")]
fn inverse_1d(
    steps: &[MulStep],
    rounding: Rounding,
    factor: impl Fn(usize, usize, usize) -> i32,
) -> [[__m256i; 4]; 2] {
    let [mut even, mut odd] = multiply(steps, [rounding.half, _mm256_setzero_si256()], factor);
    for (even, odd) in even.iter_mut().zip(&mut odd) {
        (*even, *odd) = (_mm256_add_epi32(*even, *odd), _mm256_sub_epi32(*even, *odd));
    }
    [even, odd]
}

/// Turns four columns of the vertical pass into one step of the horizontal one.
#[inline]
#[target_feature(enable = "avx2")]
fn pair_columns(rounding: Rounding, columns: [__m256i; 4]) -> MulStep {
    [pair_up(rounding, columns[0], columns[2]), pair_up(rounding, columns[1], columns[3])]
}

#[target_feature(enable = "avx2")]
fn eight_by_eight(
    residual: &mut [i16],
    coefficients: &[i16],
    extent: Size,
    transform: &Transform,
    depth: u8,
) {
    let tables = &*TABLES;
    let across = &tables.get(transform.horizontal, 8).runs[0];
    let down = &tables.get(transform.vertical, 8).runs[0];
    let (first_shift, second_shift) = Transform::inverse_shifts(depth);
    let (first, second) = (Rounding::new(first_shift), Rounding::new(second_shift));
    let coefficients = Strided::packed(coefficients, Size::square(8));
    let mut residual = StridedMut::packed(residual, Size::new(16, 4));
    let steps = |length: usize| if length > 4 { 2 } else { 1 };

    let mut rows: [FrequencyPairs<8>; 2] = Default::default();
    for (group, rows) in rows.iter_mut().enumerate().take(steps(extent.w)) {
        let pairs = [pair_rows(coefficients, 4 * group, 0), pair_rows(coefficients, 4 * group, 4)];
        let [columns, _] =
            inverse_1d(&down[..steps(extent.h)], first, |step, odd, x| pairs[step][odd][x]);
        *rows = cast(pair_columns(first, columns));
    }
    for half in 0..2 {
        let factor = |step: usize, odd: usize, y: usize| rows[step][odd][4 * half + y];
        let [lines, _] = inverse_1d(&across[..steps(extent.w)], second, factor);
        residual.write(0, 2 * half, swap_middle(second.pack(lines[0], lines[1])));
        residual.write(0, 2 * half + 1, swap_middle(second.pack(lines[2], lines[3])));
    }
}

#[target_feature(enable = "avx2")]
fn any_size(
    residual: &mut [i16],
    coefficients: &[i16],
    extent: Size,
    transform: &Transform,
    depth: u8,
) {
    let (size, tables) = (transform.size, &*TABLES);
    let (across, down) =
        (tables.get(transform.horizontal, size.w), tables.get(transform.vertical, size.h));
    let (first_shift, second_shift) = Transform::inverse_shifts(depth);
    let first = Rounding::new(first_shift);
    let coefficients = Strided::new(View::new(coefficients, transform.frequencies().w), extent);
    let mut residual = StridedMut::packed(residual, size);

    let mut groups = ArrayVec::<FrequencyPairs<4>, { MAX_STEPS * MAX_STEPS }>::new();
    for x in starts(extent.w, 4) {
        for y in starts(extent.h, 4) {
            groups.push(pair_rows(coefficients, x, y));
        }
    }
    let (width, height) = (extent.w / 4, extent.h / 4);
    for (run, steps) in down.runs.iter().enumerate() {
        let mut upper = ArrayVec::<FrequencyPairs<8>, MAX_STEPS>::new();
        let mut lower = ArrayVec::<FrequencyPairs<8>, MAX_STEPS>::new();
        for column in 0..width {
            let groups = &groups[column * height..][..height];
            let [columns, images] =
                inverse_1d(&steps[..height], first, |step, odd, x| groups[step][odd][x]);
            upper.push(cast(pair_columns(first, columns)));
            if down.mirrored {
                let [even, odd] = pair_columns(first, images);
                let reverse = |v| _mm256_permutevar8x32_epi32(v, cast([7, 6, 5, 4, 3, 2, 1, 0]));
                lower.push(cast([reverse(even), reverse(odd)]));
            }
        }
        finish_rows(&mut residual, 8 * run, &upper, across, second_shift);
        if down.mirrored {
            finish_rows(&mut residual, size.h - 8 - 8 * run, &lower, across, second_shift);
        }
    }
}

/// The horizontal pass over the eight rows from `top` on.
#[target_feature(enable = "avx2")]
fn finish_rows(
    residual: &mut StridedMut<i16>,
    top: usize,
    rows: &[FrequencyPairs<8>],
    across: &InverseTable,
    shift: u32,
) {
    let (rounding, size) = (Rounding::new(shift), residual.size());
    for half in 0..size.h.min(8) / 4 {
        let mut target = residual.part(0, top + 4 * half, Size::new(size.w, 4));
        for (run, steps) in across.runs.iter().enumerate() {
            let factor = |step: usize, odd: usize, y: usize| rows[step][odd][4 * half + y];
            let [lines, images] = inverse_1d(&steps[..rows.len()], rounding, factor);
            if across.mirrored {
                for y in 0..4 {
                    let both = swap_middle(rounding.pack(lines[y], images[y]));
                    let both =
                        shuffle_words(both, [[0, 1, 2, 3, 4, 5, 6, 7], [7, 6, 5, 4, 3, 2, 1, 0]]);
                    target.write(8 * run, y, low_half(both));
                    target.write(size.w - 8 - 8 * run, y, high_half(both));
                }
            } else {
                put_rows(&mut target, 8 * run, 0, rounding.pack(lines[0], lines[1]));
                put_rows(&mut target, 8 * run, 2, rounding.pack(lines[2], lines[3]));
            }
        }
    }
}
