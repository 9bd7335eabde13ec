//! Forward transforms. A step is four samples. Where a line is *folded* (a partial butterfly), a
//! step is instead two sums of samples with their mirror images, which give the even frequencies,
//! and two differences, which give the odd ones.

use std::array::from_fn;

use arrayvec::ArrayVec;
use once_cell::sync::Lazy;

use super::super::{Basis, MAX_FREQUENCIES, Transform};
use super::matrix4x4::Matrix;
use super::{MulStep, PerBasis, make_step, multiply, pair_up, put_rows};
use crate::codec::dsp::x86::*;
use crate::codec::picture::Size;

/// Folding pays once there are eight even frequencies to fill a vector.
const FOLDED_WIDTH: usize = 16;
const FOLDED_HEIGHT: usize = 8;

struct ForwardTable {
    symmetric: bool,
    /// The steps for each run of 8 frequencies, or 16 if folded.
    across: Vec<Vec<MulStep>>,
    /// The steps for each run of 4 frequencies, or 8 if folded.
    down: Vec<Vec<[[i32; 4]; 2]>>,
}

static TABLES: Lazy<PerBasis<ForwardTable>> = Lazy::new(|| {
    PerBasis::new(|basis, points| {
        let (symmetric, kept) = (basis == Basis::Dct, points.min(MAX_FREQUENCIES));
        let value = |k: usize, n: usize| basis.value(points, k % points, n);
        let folded = symmetric && points >= FOLDED_WIDTH;
        let across = |run: usize, step: usize| {
            make_step(|pair, lane, member| match folded {
                // In the order that interleaving the even and the odd frequencies undoes.
                true => {
                    value(16 * run + [0, 2, 8, 10, 4, 6, 12, 14][lane] + pair, 2 * step + member)
                }
                false => value(8 * run + lane, 4 * step + 2 * pair + member),
            })
        };
        let across = steps(kept.div_ceil(if folded { 16 } else { 8 }), points, across);
        let folded = symmetric && points >= FOLDED_HEIGHT;
        let down = |run: usize, step: usize| {
            let (k, n) = if folded { (8 * run, 2 * step) } else { (4 * run, 4 * step) };
            let pair = |k, n| cast([value(k, n), value(k, n + 1)]);
            from_fn(|second| {
                from_fn(|line| match folded {
                    true => pair(k + 2 * line + second, n),
                    false => pair(k + line, n + 2 * second),
                })
            })
        };
        let down = steps(kept / if folded { 8 } else { 4 }, points, down);
        ForwardTable { symmetric, across, down }
    })
});

fn steps<T>(runs: usize, points: usize, make: impl Fn(usize, usize) -> T) -> Vec<Vec<T>> {
    (0..runs).map(|run| (0..points / 4).map(|step| make(run, step)).collect()).collect()
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn forward(coefficients: &mut [i16], residual: &[i16], transform: Transform, depth: u8) {
    match (transform.size.w, transform.size.h) {
        (4, 4) => four_by_four(coefficients, residual, &transform, depth),
        (8, 8) => passes::<8>(coefficients, residual, &transform, depth),
        (FOLDED_WIDTH.., _) if TABLES.get(transform.horizontal, transform.size.w).symmetric => {
            fold_and_transform(coefficients, residual, &transform, depth)
        }
        _ => passes::<0>(coefficients, residual, &transform, depth),
    }
}

#[target_feature(enable = "avx2")]
fn four_by_four(coefficients: &mut [i16], residual: &[i16], transform: &Transform, depth: u8) {
    let (first_shift, second_shift) = transform.forward_shifts(depth);
    let (across, down) =
        (Matrix::forward(transform.horizontal), Matrix::forward(transform.vertical));
    let tile = Strided::packed(residual, Size::new(16, 1)).read(0, 0);
    let tile = down.down(across.across(tile, first_shift), second_shift);
    StridedMut::packed(coefficients, Size::new(16, 1)).write(0, 0, tile);
}

#[inline(never)]
#[target_feature(enable = "avx2")]
fn fold_and_transform(
    coefficients: &mut [i16],
    residual: &[i16],
    transform: &Transform,
    depth: u8,
) {
    let size = transform.size;
    let residual = Strided::packed(residual, size);
    let mut folded = ArrayVec::<__m256i, { 64 * 64 / 16 }>::new();
    for y in 0..size.h {
        for x in starts(size.w / 2, 8) {
            let twice = |x| _mm256_broadcastsi128_si256(residual.read(x, y));
            let left =
                shuffle_words(twice(x), [[0, 1, 0, 1, 2, 3, 2, 3], [4, 5, 4, 5, 6, 7, 6, 7]]);
            let right = twice(size.w - 8 - x);
            let right = shuffle_words(right, [[7, 6, 7, 6, 5, 4, 5, 4], [3, 2, 3, 2, 1, 0, 1, 0]]);
            let signs = cast([[1_i16, 1, -1, -1]; 4]);
            folded.push(_mm256_add_epi16(left, _mm256_sign_epi16(right, signs)));
        }
    }
    let folded = bytemuck::cast_slice(&folded);
    match (size.w, size.h) {
        (16, 16) => passes::<16>(coefficients, folded, transform, depth),
        _ => passes::<0>(coefficients, folded, transform, depth),
    }
}

/// Both passes, on rows that are already folded if they are to be. `SIDE` is that of a square
/// block, which unrolls the loops, or 0 for any size.
#[target_feature(enable = "avx2")]
fn passes<const SIDE: usize>(
    coefficients: &mut [i16],
    residual: &[i16],
    transform: &Transform,
    depth: u8,
) {
    let size = if SIDE > 0 { Size::square(SIDE) } else { transform.size };
    let transform = Transform { size, ..*transform };
    let (tables, zero) = (&*TABLES, _mm256_setzero_si256());
    let (across, down) =
        (tables.get(transform.horizontal, size.w), tables.get(transform.vertical, size.h));
    let folded_rows = across.symmetric && size.w >= FOLDED_WIDTH;
    let folded_columns = down.symmetric && size.h >= FOLDED_HEIGHT;
    let (first_shift, second_shift) = transform.forward_shifts(depth);
    let (first, second) = (Rounding::new(first_shift), Rounding::new(second_shift));
    let residual = Strided::packed(residual, size);
    let mut coefficients = StridedMut::packed(coefficients, transform.frequencies());

    for (run, steps) in across.across.iter().enumerate() {
        let steps = &steps[..size.w / 4];
        // The steps of the vertical pass, for eight columns each.
        let (mut left, mut right) =
            (ArrayVec::<MulStep, 16>::new(), ArrayVec::<MulStep, 16>::new());
        for step in 0..size.h / 4 {
            let (upper, lower) = match folded_columns {
                true => (2 * step, size.h - 2 - 2 * step),
                false => (4 * step, 4 * step + 2),
            };
            let two_rows = |y| residual.part(0, y, Size::new(size.w, 2));
            let rows = [two_rows(upper), two_rows(lower)];
            let factor = |step: usize, pair: usize, y: usize| {
                rows[y / 2].part(4 * step, 0, Size::new(4, 2)).read(2 * pair, y % 2)
            };
            let start = [first.half, if folded_rows { first.half } else { zero }];
            let [a, b] = multiply(steps, start, factor);
            let to_step = |lines: [__m256i; 4]| {
                let upper = pair_up(first, lines[0], lines[1]);
                if !folded_columns {
                    return [upper, pair_up(first, lines[2], lines[3])];
                }
                let image = pair_up(first, lines[3], lines[2]);
                [_mm256_add_epi16(upper, image), _mm256_sub_epi16(upper, image)]
            };
            if folded_rows {
                let (even, odd) = (to_step(a), to_step(b));
                let low = |i: usize| _mm256_unpacklo_epi32(even[i], odd[i]);
                let high = |i: usize| _mm256_unpackhi_epi32(even[i], odd[i]);
                left.push([low(0), low(1)]);
                right.push([high(0), high(1)]);
            } else {
                left.push(to_step(add_lines(a, b)));
            }
        }
        let x = if folded_rows { 16 * run } else { 8 * run };
        for (x, columns) in
            [(x, &left), (x + 8, &right)].into_iter().take(1 + usize::from(folded_rows))
        {
            let columns = &columns[..size.h / 4];
            for (run, steps) in down.down.iter().enumerate() {
                let steps = &steps[..size.h / 4];
                let start = [second.half, if folded_columns { second.half } else { zero }];
                let [a, b] = multiply(columns, start, |step, pair, line| steps[step][pair][line]);
                let width = coefficients.size().w;
                if folded_columns {
                    let mut rows = coefficients.part(0, 8 * run, Size::new(width, 8));
                    for line in 0..4 {
                        put_rows(&mut rows, x, 2 * line, second.pack(a[line], b[line]));
                    }
                } else {
                    let mut rows = coefficients.part(0, 4 * run, Size::new(width, 4));
                    let lines = add_lines(a, b);
                    put_rows(&mut rows, x, 0, second.pack(lines[0], lines[1]));
                    put_rows(&mut rows, x, 2, second.pack(lines[2], lines[3]));
                }
            }
        }
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn add_lines(mut a: [__m256i; 4], b: [__m256i; 4]) -> [__m256i; 4] {
    for (a, &b) in a.iter_mut().zip(&b) {
        *a = _mm256_add_epi32(*a, b);
    }
    a
}
