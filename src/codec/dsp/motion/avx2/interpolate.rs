//! Interpolation, in columns of 8x2 tiles. The vertical filter's window stays in registers, so
//! nothing is stored between the passes.

use super::super::{CHROMA_TAPS, LUMA_TAPS, PRECISE_DEPTH, Subsample};
use crate::codec::dsp::x86::*;
use crate::codec::picture::{Sample, Size, View, ViewMut};

#[inline]
#[target_feature(enable = "avx2")]
pub fn interpolate<S: Sample>(
    target: ViewMut<S>,
    source: View<S>,
    size: Size,
    at: Subsample,
    depth: u8,
) {
    match at {
        Subsample::Luma { x: 0, y: 0 } | Subsample::Chroma { x: 0, y: 0 } => {
            super::copy(target, source.at(at.reach(), at.reach()), size)
        }
        Subsample::Luma { x, y } => filter::<S, S, 4>(target, source, size, [x, y], [depth; 2]),
        Subsample::Chroma { x, y } => filter::<S, S, 2>(target, source, size, [x, y], [depth; 2]),
    }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn interpolate_precise<S: Sample>(
    target: &mut [i16],
    source: View<S>,
    size: Size,
    at: Subsample,
    depth: u8,
) {
    let target = ViewMut::new(bytemuck::cast_slice_mut(target), size.w);
    let depths = [depth, PRECISE_DEPTH];
    match at {
        Subsample::Luma { x: 0, y: 0 } | Subsample::Chroma { x: 0, y: 0 } => {
            let source = source.at(at.reach(), at.reach());
            by_tile_width!(size.w, deepen::<S>(target, source, size, depth))
        }
        Subsample::Luma { x, y } => filter::<S, u16, 4>(target, source, size, [x, y], depths),
        Subsample::Chroma { x, y } => filter::<S, u16, 2>(target, source, size, [x, y], depths),
    }
}

#[target_feature(enable = "avx2")]
fn deepen<S: Sample, const W: usize>(target: ViewMut<u16>, source: View<S>, size: Size, depth: u8) {
    let (mut target, source) = (BlockMut::new(target, size), Block::new(source, size));
    let (part, factor) = (Size::new(W, 4), splat(1 << (PRECISE_DEPTH - depth)));
    for y in starts(size.h, 4) {
        for x in starts(size.w, W) {
            let (mut target, source) = (target.part(x, y, part), source.part(x, y, part));
            for y in tile_rows::<W>() {
                let precise = _mm256_mullo_epi16(load::<S, W>(source, 0, y), factor);
                store::<_, W>(&mut target, 0, y, precise);
            }
        }
    }
}

/// The taps of a phase, for values of type `T`.
#[inline]
#[target_feature(enable = "avx2")]
fn taps<T, const PAIRS: usize>(phase: u8) -> Taps<PAIRS> {
    let bytes = match PAIRS {
        4 => _mm_set1_epi64x(cast(LUMA_TAPS[usize::from(phase)])),
        _ => _mm_set1_epi32(cast(CHROMA_TAPS[usize::from(phase)])),
    };
    Taps::new::<T>(_mm256_cvtepi8_epi16(bytes))
}

/// Filters samples of type `S` into values of type `T`, from one depth to another.
#[target_feature(enable = "avx2")]
fn filter<S: Sample, T: Sample, const PAIRS: usize>(
    target: ViewMut<T>,
    source: View<S>,
    size: Size,
    [x_phase, y_phase]: [u8; 2],
    [from, to]: [u8; 2],
) {
    assert!(size.w <= 64 && size.h <= 64);
    let (from, to) = match (S::WIDE, T::WIDE) {
        (false, false) => (8, 8),
        (false, true) => (8, PRECISE_DEPTH),
        _ => (from, to),
    };
    let range = if to == PRECISE_DEPTH { [-32768, 32767] } else { [0, (1 << to) - 1] };
    let (low, high) = (splat(range[0]), splat(range[1]));
    let clip = |v| if S::WIDE { clamp(v, low, high) } else { v };

    let mut target = BlockMut::new(target, size);
    let (reach, rows) = (PAIRS - 1, size.h + 2 * PAIRS - 1);
    // Loads run on past the samples that count, into the slack that the caller promises.
    let source = Block::new(source, Size::new(size.w + 32, rows));
    let column = |x| source.part(x, 0, Size::new(24, rows));

    if x_phase == 0 && !S::WIDE {
        let down = taps::<u8, PAIRS>(y_phase);
        for x in starts(size.w + 15, 16) {
            filter_bytes_down(&mut target, x, column(x), &down, from + 6 - to);
        }
        return;
    }
    let across = taps::<S, PAIRS>(x_phase);
    let to_precise = Rounding::new((from + 6 - PRECISE_DEPTH).into());
    // Takes 16 samples of each of two rows.
    let filter_across = |column: Block<S>, rows| {
        let first = read_rows(column, 0, rows);
        if S::WIDE {
            across.filter_words(first, read_rows(column, 8, rows), to_precise)
        } else {
            round_shift(across.filter_bytes(first), 1)
        }
    };
    if y_phase == 0 {
        let finish = |precise| match PRECISE_DEPTH - to {
            0 => precise,
            shift => clip(round_shift(precise, shift)),
        };
        let source = source.part(0, reach, Size::new(size.w + 32, size.h));
        for x in starts(size.w + 15, 16) {
            for y in starts(size.h, 2) {
                let rows = source.part(x, y, Size::new(24, 2));
                let tile = |x| finish(filter_across(rows.part(x, 0, Size::new(16, 2)), [0, 1]));
                put_two(&mut target, x, y, tile(0), || tile(8));
            }
        }
        return;
    }
    let down = taps::<i16, PAIRS>(y_phase);
    if x_phase == 0 {
        let rounding = Rounding::new((from + 6 - to).into());
        for x in starts(size.w + 7, 8) {
            let load = |column, rows| read_rows(column, reach, rows);
            filter_words_down(&mut target, x, column(x), &down, rounding, load, clip);
        }
    } else {
        let rounding = Rounding::new((PRECISE_DEPTH + 6 - to).into());
        for x in starts(size.w + 7, 8) {
            filter_words_down(&mut target, x, column(x), &down, rounding, filter_across, clip);
        }
    }
}

/// The rows that a vertical filter covers, for two rows of output: one in each half of a vector.
struct Window<const PAIRS: usize> {
    /// Neighbouring rows, interleaved: their first columns, and their last.
    pairs: [[__m256i; 2]; PAIRS],
    /// The upper half holds the newest row.
    newest: __m256i,
}

impl<const PAIRS: usize> Window<PAIRS> {
    #[inline]
    #[target_feature(enable = "avx2")]
    fn new(first_row: __m256i) -> Self {
        Self { pairs: [[first_row; 2]; PAIRS], newest: first_row }
    }

    /// Moves down by two rows of values of type `T`.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn push<T>(&mut self, rows: __m256i) {
        let above = _mm256_permute2x128_si256::<0x21>(self.newest, rows);
        for index in 1..PAIRS {
            self.pairs[index - 1] = self.pairs[index];
        }
        self.pairs[PAIRS - 1] = match size_of::<T>() {
            1 => [_mm256_unpacklo_epi8(above, rows), _mm256_unpackhi_epi8(above, rows)],
            _ => interleave(above, rows),
        };
        self.newest = rows;
    }
}

/// Filters 16 columns of 8-bit samples.
#[inline]
#[target_feature(enable = "avx2")]
fn filter_bytes_down<S: Sample, T: Sample, const PAIRS: usize>(
    target: &mut BlockMut<T>,
    x: usize,
    column: Block<S>,
    taps: &Taps<PAIRS>,
    shift: u8,
) {
    let load = |y| read_rows(column.part(PAIRS - 1, y, Size::new(16, 2)), 0, [0, 1]);
    let mut window = Window::<PAIRS>::new(read_rows(column, PAIRS - 1, [0, 0]));
    for pair in 1..PAIRS {
        window.push::<u8>(load(2 * pair - 1));
    }
    for y in starts(target.size().h, 2) {
        window.push::<u8>(load(y + 2 * PAIRS - 1));
        let tile = |half: usize| {
            let mut sums = _mm256_setzero_si256();
            for (rows, &pair) in window.pairs.iter().zip(&taps.0) {
                sums = _mm256_add_epi16(sums, _mm256_maddubs_epi16(rows[half], pair));
            }
            round_shift(sums, shift)
        };
        put_two(target, x, y, tile(0), || tile(1));
    }
}

/// Filters eight columns of the 16-bit values that `load` makes of two rows.
#[inline]
#[target_feature(enable = "avx2")]
fn filter_words_down<'a, S: Sample, T: Sample, const PAIRS: usize>(
    target: &mut BlockMut<T>,
    x: usize,
    column: Block<'a, S>,
    taps: &Taps<PAIRS>,
    rounding: Rounding,
    load: impl Fn(Block<'a, S>, [usize; 2]) -> __m256i,
    clip: impl Fn(__m256i) -> __m256i,
) {
    let two_rows = |y| column.part(0, y, Size::new(16, 2));
    let mut window = Window::<PAIRS>::new(load(two_rows(0), [0, 0]));
    for pair in 1..PAIRS {
        window.push::<i16>(load(two_rows(2 * pair - 1), [0, 1]));
    }
    for y in starts(target.size().h, 2) {
        window.push::<i16>(load(two_rows(y + 2 * PAIRS - 1), [0, 1]));
        let (mut first, mut last) = (rounding.half, rounding.half);
        for (rows, &pair) in window.pairs.iter().zip(&taps.0) {
            first = add_products(first, rows[0], pair);
            last = add_products(last, rows[1], pair);
        }
        put(target, x, y, clip(rounding.pack(first, last)));
    }
}

/// Stores an 8x2 tile, or its left half at the block's edge.
#[inline]
#[target_feature(enable = "avx2")]
fn put<T: Sample>(target: &mut BlockMut<T>, x: usize, y: usize, tile: __m256i) {
    if x + 8 <= target.size().w {
        return store::<T, 8>(target, x, y, tile);
    }
    let mut target = target.part(x, y, Size::new(4, 2));
    if T::WIDE {
        let quarters: [u64; 4] = cast(tile);
        target.write(0, 0, quarters[0]);
        target.write(0, 1, quarters[2]);
    } else {
        let eighths: [u32; 8] = cast(_mm256_packus_epi16(tile, tile));
        target.write(0, 0, eighths[0]);
        target.write(0, 1, eighths[4]);
    }
}

/// Stores two 8x2 tiles side by side, as far as they lie in the block.
#[inline]
#[target_feature(enable = "avx2")]
fn put_two<T: Sample>(
    target: &mut BlockMut<T>,
    x: usize,
    y: usize,
    left: __m256i,
    right: impl FnOnce() -> __m256i,
) {
    if x + 8 >= target.size().w {
        return put(target, x, y, left);
    }
    let right = right();
    if x + 16 > target.size().w {
        store::<T, 8>(target, x, y, left);
        return put(target, x + 8, y, right);
    }
    let mut target = target.part(x, y, Size::new(16, 2));
    if T::WIDE {
        target.write(0, 0, _mm256_permute2x128_si256::<0x20>(left, right));
        target.write(0, 1, _mm256_permute2x128_si256::<0x31>(left, right));
    } else {
        let rows = _mm256_packus_epi16(left, right);
        target.write(0, 0, low_half(rows));
        target.write(0, 1, high_half(rows));
    }
}
