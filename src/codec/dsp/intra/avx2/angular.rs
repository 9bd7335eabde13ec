//! Angular prediction, in squares of 4x4 or 8x8.
//!
//! A *line* runs parallel to the main side: it is a row, or a column if that side is the left one.

use super::super::{Angle, Border, TAPS, angular_pdpc_scale, inverse_slope, pdpc_scale};
use super::{PDPC_WEIGHTS, by_column, by_row};
use crate::codec::dsp::x86::*;
use crate::codec::picture::{Sample, Size, ViewMut};

/// Room for the samples that are projected to before the corner.
const BEFORE: usize = 64;

#[inline]
#[target_feature(enable = "avx2")]
pub fn angular<S: Sample>(
    target: ViewMut<S>,
    border: &Border,
    size: Size,
    angle: Angle,
    depth: u8,
) {
    match angle.from_left {
        false => by_size::<S, false>(target, border, size, &angle, depth),
        true => by_size::<S, true>(target, border, size, &angle, depth),
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn by_size<S: Sample, const FROM_LEFT: bool>(
    target: ViewMut<S>,
    border: &Border,
    size: Size,
    angle: &Angle,
    depth: u8,
) {
    match (size.w, size.h) {
        (4, 4) => squares::<S, 4, FROM_LEFT, true>(target, border, size, angle, depth),
        (8, 8) => squares::<S, 8, FROM_LEFT, true>(target, border, size, angle, depth),
        (4, _) | (_, 4) => squares::<S, 4, FROM_LEFT, false>(target, border, size, angle, depth),
        _ => squares::<S, 8, FROM_LEFT, false>(target, border, size, angle, depth),
    }
}

/// The tiles of a square, from the first values of its lines. `lines` gives two of those, one in
/// each half of a vector. A 4x4 square is one tile.
#[inline]
#[target_feature(enable = "avx2")]
fn square<const W: usize>(as_columns: bool, lines: impl Fn([usize; 2]) -> __m256i) -> [__m256i; 4] {
    let mut tiles = [_mm256_setzero_si256(); 4];
    for (index, tile) in tiles.iter_mut().enumerate().take(W / 2) {
        *tile = lines(match W == 4 || as_columns {
            true => [index, index + W / 2],
            false => [2 * index, 2 * index + 1],
        });
    }
    match (W, as_columns) {
        (4, false) => [_mm256_unpacklo_epi64(tiles[0], tiles[1]); 4],
        (4, true) => {
            let pairs = _mm256_unpacklo_epi16(tiles[0], tiles[1]);
            [_mm256_permutevar8x32_epi32(pairs, cast([0, 4, 1, 5, 2, 6, 3, 7])); 4]
        }
        (_, false) => tiles,
        (_, true) => {
            let (left, right) = (interleave(tiles[0], tiles[1]), interleave(tiles[2], tiles[3]));
            let upper = |i: usize| swap_middle(_mm256_unpacklo_epi32(left[i], right[i]));
            let lower = |i: usize| swap_middle(_mm256_unpackhi_epi32(left[i], right[i]));
            [upper(0), lower(0), upper(1), lower(1)]
        }
    }
}

/// A block that is a `SINGLE` square needs no loops.
#[inline(never)]
#[target_feature(enable = "avx2")]
fn squares<S: Sample, const W: usize, const FROM_LEFT: bool, const SINGLE: bool>(
    target: ViewMut<S>,
    border: &Border,
    size: Size,
    &Angle { slope, smooth, .. }: &Angle,
    depth: u8,
) {
    let size = if SINGLE { Size::square(W) } else { size };
    assert!(size.w <= 64 && size.h <= 64 && (-32..=32).contains(&slope));
    let depth = if S::WIDE { depth } else { 8 };
    let mut target = StridedMut::new(target, size);
    let (main, mut side, length, lines) = match FROM_LEFT {
        false => (&border.top, &border.left, size.w, size.h),
        true => (&border.left, &border.top, size.h, size.w),
    };
    let (mut extended, mut padded);
    let (mut reference, mut corner) = (main, 0);
    if slope < 0 {
        extended = [0; Border::LENGTH];
        let kept = if SINGLE { 16 } else { 80 };
        extended[BEFORE..][..kept].copy_from_slice(&main[..kept]);
        let (first, step) = (BEFORE as i32 + ((lines as i32 * slope) >> 5), inverse_slope(slope));
        extended[first as usize] = side[lines];
        let (mut index, mut position) = (BEFORE, 256 + step);
        // The second condition also keeps the compiler from a slow attempt to vectorise this.
        while index > first as usize && position >> 9 <= lines {
            index -= 1;
            extended[index] = side[position >> 9];
            position += step;
        }
        (reference, corner) = (&extended, BEFORE as i32);
    }
    let pdpc = match slope {
        ..0 => None,
        0 => Some(pdpc_scale(size)),
        _ => angular_pdpc_scale(slope, lines),
    };
    if slope > 0 && pdpc.is_some() && lines > length {
        // Only in such a block can the direction meet the other side beyond its end.
        padded = *side;
        padded[length + lines..][..48].fill(side[length + lines]);
        side = &padded;
    }
    let (pdpc_length, weights) = match pdpc {
        Some(scale) => (3 << scale, &PDPC_WEIGHTS[scale as usize]),
        None => (0, &PDPC_WEIGHTS[0]),
    };
    let (reference, side_block) = (whole(reference), whole(side));
    let (taps, rounding) = (&TAPS[usize::from(smooth)], Rounding::new(6));

    for first_line in starts(lines, W) {
        for along in starts(length, W) {
            let mut tiles = square::<W>(FROM_LEFT, |[a, b]| {
                let position = |line: usize| (first_line + line + 1) as i32 * slope + 32 * corner;
                let phase = |line| _mm256_set1_epi64x(cast(taps[(position(line) & 31) as usize]));
                let taps = Taps::<2>::new::<S>(_mm256_blend_epi32::<0xF0>(phase(a), phase(b)));
                let samples = |line| {
                    reference.part((position(line) >> 5) as usize + along, 0, Size::new(16, 1))
                };
                let (a, b) = (samples(a), samples(b));
                let eight = |x| _mm256_setr_m128i(a.read(x, 0), b.read(x, 0));
                // Four values take seven samples.
                let (first, next) = (eight(0), eight(if W == 4 { 0 } else { 8 }));
                match S::WIDE {
                    true => clip::<S>(taps.filter_words(first, next, rounding), depth),
                    false => round_shift(taps.filter_bytes(_mm256_packus_epi16(first, next)), 6),
                }
            });
            if along < pdpc_length {
                let opposite = square::<W>(!FROM_LEFT, |[a, b]| {
                    let across = |i: usize| {
                        let reach = ((along + i + 1) * inverse_slope(slope) + 256) >> 9;
                        // Beyond 64, the weight is 0.
                        side_block.read(1 + first_line + reach.min(80), 0)
                    };
                    _mm256_setr_m128i(across(a), across(b))
                });
                for (index, tile) in tiles.iter_mut().enumerate().take(W * W / 16) {
                    let weights = match FROM_LEFT {
                        false => by_column::<W>(weights, along),
                        true => by_row::<W>(weights, along + 2 * index),
                    };
                    let value = clip::<u16>(*tile, depth);
                    let from = if slope == 0 { _mm256_set1_epi16(side[0]) } else { value };
                    let difference = _mm256_sub_epi16(opposite[index], from);
                    let change = _mm256_mulhrs_epi16(difference, _mm256_slli_epi16::<9>(weights));
                    *tile = clip::<S>(_mm256_add_epi16(value, change), depth);
                }
            }
            let (x, y) = if FROM_LEFT { (first_line, along) } else { (along, first_line) };
            let mut target = target.part(x, y, Size::square(W));
            for (index, &tile) in tiles.iter().enumerate().take(W * W / 16) {
                store::<S, W>(&mut target, 0, 2 * index, tile);
            }
        }
    }
}

#[inline]
fn whole(side: &[i16; Border::LENGTH]) -> Strided<'_, i16> {
    Strided::packed(side, Size::new(Border::LENGTH, 1))
}
