use std::array::from_fn;

use crate::codec::dsp::portable::*;
use crate::codec::picture::{Sample, Size, View};

#[inline(always)]
fn difference<S: Sample, const W: usize>(a: Strided<S>, b: Strided<S>, y: usize) -> i16x8 {
    load::<S, W>(a, 0, y) - load::<S, W>(b, 0, y)
}

#[inline(never)]
pub fn sad<S: Sample>(a: View<S>, b: View<S>, size: Size) -> u32 {
    let (a, b) = (Strided::new(a, size), Strided::new(b, size));
    if !S::WIDE && size.w.is_multiple_of(16) {
        return sad_of_bytes(a, b);
    }
    let mut sums = i32x4::ZERO;
    by_width!(size, W in [8], each_part::<W>(size, |x, y, part| {
        let (a, b) = (a.part(x, y, part), b.part(x, y, part));
        let rows: i16x8 = tile_rows::<W>().map(|y| difference::<S, W>(a, b, y).abs()).sum();
        sums += rows.dot(i16x8::ONE);
    }));
    sums.reduce_add() as u32
}

/// `wide` lacks the instructions for this, but the compiler finds them in the plain loop.
#[inline(always)]
fn sad_of_bytes<S: Sample>(a: Strided<S>, b: Strided<S>) -> u32 {
    let mut sum = 0;
    each_part::<16>(a.size(), |x, y, part| {
        let (a, b) = (a.part(x, y, part), b.part(x, y, part));
        for y in 0..4 {
            let (a, b): ([u8; 16], [u8; 16]) = (a.read(0, y), b.read(0, y));
            sum += (0..16).map(|i| (i32::from(a[i]) - i32::from(b[i])).unsigned_abs()).sum::<u32>();
        }
    });
    sum
}

#[inline(never)]
pub fn sse<S: Sample>(a: View<S>, b: View<S>, size: Size) -> u64 {
    squared_differences(a, b, size, |_, _, _, _| ())
}

/// The sum of squared differences. `keep(x, y, W, tile)` sees them all on the way.
#[inline(always)]
pub fn squared_differences<S: Sample>(
    a: View<S>,
    b: View<S>,
    size: Size,
    mut keep: impl FnMut(usize, usize, usize, i16x8),
) -> u64 {
    let (a, b, mut energy) = (Strided::new(a, size), Strided::new(b, size), 0);
    by_width!(size, W in [8], for x in starts(size.w, W) {
        // The squares of one column of tiles fit 32-bit lanes.
        let (mut sums, part) = (i32x4::ZERO, Size::new(W, 4));
        for top in starts(size.h, 4) {
            for y in tile_rows::<W>() {
                let tile = difference::<S, W>(a.part(x, top, part), b.part(x, top, part), y);
                keep(x, top + y, W, tile);
                sums += tile.dot(tile);
            }
        }
        energy += total(sums);
    });
    energy
}

/// The order of the stages doesn't change the sum, so a zip between them is all the transposing
/// that it takes. The last is never computed, as `|a + b| + |a - b| = 2 max(|a|, |b|)`.
#[inline(never)]
pub fn satd<S: Sample>(a: View<S>, b: View<S>, size: Size, depth: u8) -> u32 {
    let (a, b, mut sums) = (Strided::new(a, size), Strided::new(b, size), i32x4::ZERO);
    if !(size.w | size.h).is_multiple_of(8) {
        each_part::<4>(size, |x, y, part| {
            let half = |row| difference::<S, 4>(a.part(x, y, part), b.part(x, y, part), row);
            sums += last_stages(butterfly([half(0), half(2)])).dot(i16x8::ONE);
        });
        return sums.reduce_add() as u32;
    }
    for y in starts(size.h, 8) {
        for x in starts(size.w, 8) {
            let (a, b) = (a.part(x, y, Size::square(8)), b.part(x, y, Size::square(8)));
            let mut rows: [i16x8; 8] = from_fn(|y| difference::<S, 8>(a, b, y));
            for _ in 0..3 {
                let pairs: [_; 4] = from_fn(|i| butterfly([rows[i], rows[i + 4]]));
                rows = cast(pairs);
            }
            let pairs: [[i16x8; 2]; 4] = cast(rows);
            sums += match S::WIDE {
                false => pairs.into_iter().map(last_stages).sum::<i16x8>().dot(i16x8::ONE),
                true if depth > 10 => rows.into_iter().map(last_stages_in_32_bits).sum(),
                true => pairs.into_iter().map(|pair| last_stages(pair).dot(i16x8::ONE)).sum(),
            };
        }
    }
    sums.reduce_add() as u32 / 2
}

#[inline(always)]
fn butterfly([a, b]: [i16x8; 2]) -> [i16x8; 2] {
    [a + b, a - b]
}

/// The three stages between the lanes of each of two vectors.
#[inline(always)]
fn last_stages(pair: [i16x8; 2]) -> i16x8 {
    let [a, b] = zip(butterfly(zip(butterfly(zip(pair)))));
    a.abs().max(b.abs())
}

#[inline(always)]
fn last_stages_in_32_bits(row: i16x8) -> i32x4 {
    let (a, b) = (row.dot(i16x8::ONE), row.dot(cast([[1_i16, -1]; 4])));
    let (a, b) = (a.interleave_low(b), a.interleave_high(b));
    let (a, b) = (a + b, a - b);
    a.interleave_low(b).abs().max(a.interleave_high(b).abs())
}
