//! Interpolation, in columns of 8x2 tiles. The vertical filter's window stays in registers, so
//! nothing is stored between the passes.

use super::super::{PRECISE_DEPTH, Subsample};
use super::common::{clip_to, prefetch, single_taps, taps};
use super::{wide_8bit, wide_16bit};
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
            copy(target, source.at(at.reach(), at.reach()), size)
        }
        Subsample::Luma { x, y } => filter::<S, S, 4>(target, &source, size, [x, y], [depth; 2]),
        Subsample::Chroma { x, y } => filter::<S, S, 2>(target, &source, size, [x, y], [depth; 2]),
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
            copy_precise(target, &source, size, depth)
        }
        Subsample::Luma { x, y } => filter::<S, u16, 4>(target, &source, size, [x, y], depths),
        Subsample::Chroma { x, y } => filter::<S, u16, 2>(target, &source, size, [x, y], depths),
    }
}

#[target_feature(enable = "avx2")]
pub fn copy<S: Sample>(target: ViewMut<S>, source: View<S>, size: Size) {
    if size.w > 64 {
        return super::super::scalar::copy(target, source, size);
    }
    by_shape!(size, W, squares [4 8 16], widths [64 32 16 8], {
        let (mut target, source) = (StridedMut::new(target, size), Strided::new(source, size));
        let part = Size::new(W, 4);
        for y in starts(size.h, 4) {
            for x in starts(size.w, W) {
                let (mut target, source) = (target.part(x, y, part), source.part(x, y, part));
                prefetch(source, x, size);
                prefetch(target.as_const(), x, size);
                for y in 0..4 {
                    target.write(0, y, source.read::<[S; W]>(0, y));
                }
            }
        }
    })
}

#[target_feature(enable = "avx2")]
fn copy_precise<S: Sample>(target: ViewMut<u16>, source: &View<S>, size: Size, depth: u8) {
    by_shape!(size, W, {
        let (mut target, source) = (StridedMut::new(target, size), Strided::new(*source, size));
        let (part, factor) = (Size::new(W, 4), splat(1 << (PRECISE_DEPTH - depth)));
        for y in starts(size.h, 4) {
            for x in starts(size.w, W) {
                let (mut target, source) = (target.part(x, y, part), source.part(x, y, part));
                prefetch(source, x, size);
                for y in tile_rows::<W>() {
                    let precise = _mm256_mullo_epi16(load::<S, W>(source, 0, y), factor);
                    store::<_, W>(&mut target, 0, y, precise);
                }
            }
        }
    })
}

/// Filters samples of type `S` into values of type `T`, from one depth to another. The source is
/// borrowed because a copy would read it back in wider pieces than it was written, which stalls.
#[inline]
#[target_feature(enable = "avx2")]
fn filter<S: Sample, T: Sample, const PAIRS: usize>(
    target: ViewMut<T>,
    source: &View<S>,
    size: Size,
    phases: [u8; 2],
    depths: [u8; 2],
) {
    if !S::WIDE && phases[0] != 0 && size.w.is_multiple_of(32) {
        return match phases[1] {
            0 => wide_8bit::filter_h::<S, T, PAIRS>(target, source, size, phases[0]),
            _ => wide_8bit::filter_hv::<S, T, PAIRS>(target, source, size, phases),
        };
    }
    if S::WIDE && phases[0] != 0 && size.w.is_multiple_of(16) {
        return match phases[1] {
            0 => wide_16bit::filter_h::<S, T, PAIRS>(target, source, size, phases[0], depths),
            _ => wide_16bit::filter_hv::<S, T, PAIRS>(target, source, size, phases, depths),
        };
    }
    by_shape!(size, W, squares [], widths [16 8], {
        const EIGHT: usize = if W < 8 { W } else { 8 };
        match phases {
            [_, 0] => filter_h::<S, T, PAIRS, W>(target, source, size, phases[0], depths),
            [0, _] if !S::WIDE => {
                filter_bytes_v::<S, T, PAIRS, W>(target, source, size, phases[1], depths)
            }
            _ if !S::WIDE => filter_bytes_hv::<S, T, PAIRS, EIGHT>(target, source, size, phases),
            [0, _] => filter_v::<S, T, PAIRS, EIGHT, false>(target, source, size, phases, depths),
            _ => filter_v::<S, T, PAIRS, EIGHT, true>(target, source, size, phases, depths),
        }
    })
}

/// The depths, as constants where the types tell them.
#[inline(always)]
fn const_depths<S: Sample, T: Sample>(depths: [u8; 2]) -> [u8; 2] {
    match (S::WIDE, T::WIDE) {
        (false, false) => [8, 8],
        (false, true) => [8, PRECISE_DEPTH],
        _ => depths,
    }
}

/// An 8x2 tile of precise values, from 16 samples of two rows.
#[inline]
#[target_feature(enable = "avx2")]
fn horizontal<S: Sample, const PAIRS: usize>(
    taps: &Taps<PAIRS>,
    block: Strided<S>,
    x: usize,
    rows: [usize; 2],
    depth: u8,
) -> __m256i {
    let first = read_rows(block, x, rows);
    if S::WIDE {
        let rounding = Rounding::new((depth + 6 - PRECISE_DEPTH).into());
        taps.filter_words(first, read_rows(block, x + 8, rows), rounding)
    } else {
        round_shift(taps.filter_bytes(first), 1)
    }
}

/// Loads run on by this many samples past a column, into the slack that the caller promises.
const SLACK: usize = 16;

#[inline(never)]
#[target_feature(enable = "avx2")]
fn filter_h<S: Sample, T: Sample, const PAIRS: usize, const W: usize>(
    target: ViewMut<T>,
    source: &View<S>,
    size: Size,
    phase: u8,
    depths: [u8; 2],
) {
    let mut target = StridedMut::new(target, size);
    let source = Strided::new(source.at(0, PAIRS - 1), Size::new(size.w + SLACK, size.h));
    let (taps, [from, to]) = (taps::<S, PAIRS>(phase), const_depths::<S, T>(depths));
    for x in starts(size.w, W) {
        for y in starts(size.h, 2) {
            let rows = source.part(x, y, Size::new(W + SLACK, 2));
            prefetch(rows, x, size);
            put::<T, W>(&mut target, x, y, |half| {
                let precise = horizontal(&taps, rows, 8 * half, [0, 1], from);
                match PRECISE_DEPTH - to {
                    0 => precise,
                    shift => clip::<S>(round_shift(precise, shift), to),
                }
            });
        }
    }
}

/// The rows that a vertical filter covers, for two rows of output: one in each half of a vector.
struct RowWindow<const PAIRS: usize> {
    /// Neighbouring rows, as `combine` left them.
    pairs: [[__m256i; 2]; PAIRS],
    /// The upper half holds the newest row.
    newest: __m256i,
}

impl<const PAIRS: usize> RowWindow<PAIRS> {
    #[inline]
    #[target_feature(enable = "avx2")]
    fn new(first_row: __m256i) -> Self {
        Self { pairs: [[first_row; 2]; PAIRS], newest: first_row }
    }

    /// Moves down by two rows.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn push(&mut self, rows: __m256i, combine: impl Fn(__m256i, __m256i) -> [__m256i; 2]) {
        let above = _mm256_permute2x128_si256::<0x21>(self.newest, rows);
        for index in 1..PAIRS {
            self.pairs[index - 1] = self.pairs[index];
        }
        self.pairs[PAIRS - 1] = combine(above, rows);
        self.newest = rows;
    }
}

#[inline(never)]
#[target_feature(enable = "avx2")]
fn filter_bytes_v<S: Sample, T: Sample, const PAIRS: usize, const W: usize>(
    target: ViewMut<T>,
    source: &View<S>,
    size: Size,
    phase: u8,
    depths: [u8; 2],
) {
    assert!(size.h <= 64);
    let (mut target, rows) = (StridedMut::new(target, size), size.h + 2 * PAIRS - 1);
    let source = Strided::new(*source, Size::new(size.w + SLACK, rows));
    let (taps, [from, to]) = (taps::<u8, PAIRS>(phase), const_depths::<S, T>(depths));
    for x in starts(size.w, W) {
        let two_rows = |y| source.part(x, y, Size::new(W + SLACK, 2));
        let load = |y| read_rows(two_rows(y), PAIRS - 1, [0, 1]);
        let combine = |a, b| [_mm256_unpacklo_epi8(a, b), _mm256_unpackhi_epi8(a, b)];
        let mut window = RowWindow::<PAIRS>::new(read_rows(two_rows(0), PAIRS - 1, [0, 0]));
        for pair in 1..PAIRS {
            window.push(load(2 * pair - 1), combine);
        }
        for y in starts(size.h, 2) {
            prefetch(two_rows(y + 2 * PAIRS - 1), x, size);
            window.push(load(y + 2 * PAIRS - 1), combine);
            put::<T, W>(&mut target, x, y, |half| {
                let mut sums = _mm256_setzero_si256();
                for (rows, &pair) in window.pairs.iter().zip(&taps.0) {
                    sums = _mm256_add_epi16(sums, _mm256_maddubs_epi16(rows[half], pair));
                }
                round_shift(sums, from + 6 - to)
            });
        }
    }
}

#[inline(never)]
#[target_feature(enable = "avx2")]
fn filter_bytes_hv<S: Sample, T: Sample, const PAIRS: usize, const W: usize>(
    target: ViewMut<T>,
    source: &View<S>,
    size: Size,
    phases: [u8; 2],
) {
    assert!(size.h <= 64);
    let (mut target, rows) = (StridedMut::new(target, size), size.h + 2 * PAIRS - 1);
    let source = Strided::new(*source, Size::new(size.w + SLACK, rows));
    let (x_taps, y_taps) = (taps::<u8, PAIRS>(phases[0]), single_taps::<PAIRS>(phases[1]));
    for x in starts(size.w, W) {
        let load = |y, rows| {
            x_taps.filter_bytes(read_rows(source.part(x, y, Size::new(W + SLACK, 2)), 0, rows))
        };
        let mut window = RowWindow::<PAIRS>::new(load(0, [0, 0]));
        for pair in 1..PAIRS {
            window.push(load(2 * pair - 1, [0, 1]), |a, b| [a, b]);
        }
        for y in starts(size.h, 2) {
            window.push(load(y + 2 * PAIRS - 1, [0, 1]), |a, b| [a, b]);
            let mut precise = _mm256_setzero_si256();
            for (&rows, &tap) in window.pairs.as_flattened().iter().zip(y_taps.as_flattened()) {
                precise = _mm256_add_epi16(precise, _mm256_mulhrs_epi16(rows, tap));
            }
            let tile = if T::WIDE { precise } else { round_shift(precise, PRECISE_DEPTH - 8) };
            put::<T, W>(&mut target, x, y, |_| tile);
        }
    }
}

/// Filters 16-bit samples: as they are, or with `HV` after the horizontal filter.
#[inline(never)]
#[target_feature(enable = "avx2")]
fn filter_v<S: Sample, T: Sample, const PAIRS: usize, const W: usize, const HV: bool>(
    target: ViewMut<T>,
    source: &View<S>,
    size: Size,
    phases: [u8; 2],
    depths: [u8; 2],
) {
    assert!(size.h <= 64);
    let (mut target, rows) = (StridedMut::new(target, size), size.h + 2 * PAIRS - 1);
    let source = Strided::new(*source, Size::new(size.w + SLACK, rows));
    let (first_taps, taps) = (taps::<S, PAIRS>(phases[0]), taps::<i16, PAIRS>(phases[1]));
    let [from, to] = const_depths::<S, T>(depths);
    let rounding = Rounding::new((if HV { PRECISE_DEPTH } else { from } + 6 - to).into());
    for x in starts(size.w, W) {
        let load = |y, rows| {
            let block = source.part(x, y, Size::new(W + SLACK, 2));
            prefetch(block, x, size);
            match HV {
                true => horizontal(&first_taps, block, 0, rows, from),
                false => read_rows(block, PAIRS - 1, rows),
            }
        };
        let mut window = RowWindow::<PAIRS>::new(load(0, [0, 0]));
        for pair in 1..PAIRS {
            window.push(load(2 * pair - 1, [0, 1]), |a, b| interleave(a, b));
        }
        for y in starts(size.h, 2) {
            window.push(load(y + 2 * PAIRS - 1, [0, 1]), |a, b| interleave(a, b));
            let (mut first, mut last) = (rounding.half, rounding.half);
            for (rows, &pair) in window.pairs.iter().zip(&taps.0) {
                first = add_products(first, rows[0], pair);
                last = add_products(last, rows[1], pair);
            }
            put::<T, W>(&mut target, x, y, |_| clip_to::<S>(rounding.pack(first, last), to));
        }
    }
}

/// Stores two rows of `W` values, from the 8x2 tiles that `tile(0)` and `tile(1)` give.
#[inline]
#[target_feature(enable = "avx2")]
fn put<T: Sample, const W: usize>(
    target: &mut StridedMut<T>,
    x: usize,
    y: usize,
    tile: impl Fn(usize) -> __m256i,
) {
    let (mut target, left) = (target.part(x, y, Size::new(W, 2)), tile(0));
    match (W, T::WIDE) {
        (4, false) => {
            let eighths: [u32; 8] = cast(_mm256_packus_epi16(left, left));
            target.write(0, 0, eighths[0]);
            target.write(0, 1, eighths[4]);
        }
        (4, true) => {
            let quarters: [u64; 4] = cast(left);
            target.write(0, 0, quarters[0]);
            target.write(0, 1, quarters[2]);
        }
        (8, _) => store::<T, 8>(&mut target, 0, 0, left),
        (_, false) => {
            let rows = _mm256_packus_epi16(left, tile(1));
            target.write(0, 0, low_half(rows));
            target.write(0, 1, high_half(rows));
        }
        (_, true) => {
            let right = tile(1);
            target.write(0, 0, _mm256_permute2x128_si256::<0x20>(left, right));
            target.write(0, 1, _mm256_permute2x128_si256::<0x31>(left, right));
        }
    }
}
