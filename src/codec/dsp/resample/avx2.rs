//! Where a function has the constant `PAIRS`, that is the number of pairs of taps, or 0 for any.

use super::{Advance, ColumnFilters, GUIDE_DEPTH, OutputStage, RUN, scalar};
use crate::codec::dsp::x86::*;
use crate::codec::picture::{Sample, Size, View, ViewMut};

#[inline]
#[target_feature(enable = "avx2")]
pub fn filter_rows<S: Sample>(target: &mut [i16], source: View<S>, taps: &[i16], shift: u32) {
    match taps.len() / 2 {
        1 => fir_rows::<S, 1>(target, &source, taps, shift),
        4 => fir_rows::<S, 4>(target, &source, taps, shift),
        6 => fir_rows::<S, 6>(target, &source, taps, shift),
        _ => fir_rows::<S, 0>(target, &source, taps, shift),
    }
}

#[target_feature(enable = "avx2")]
fn fir_rows<S: Sample, const PAIRS: usize>(
    target: &mut [i16],
    source: &View<S>,
    taps: &[i16],
    shift: u32,
) {
    let taps = if PAIRS > 0 { &taps[..2 * PAIRS] } else { taps };
    let (width, rounding) = (target.len(), Rounding::new(shift));
    let source = Strided::new(*source, Size::new(width, taps.len()));
    let mut target = StridedMut::packed(target, Size::new(width, 1));
    for x in starts(width, RUN) {
        let (mut first, mut last) = (rounding.half, rounding.half);
        for (pair, &taps) in taps.as_chunks::<2>().0.iter().enumerate() {
            let rows = source.part(x, 2 * pair, Size::new(RUN, 2));
            let samples = if S::WIDE {
                interleave(rows.read(0, 0), rows.read(0, 1))
            } else {
                let twice = |y| cast(_mm256_broadcastsi128_si256(rows.read(0, y)));
                let both = cast(_mm256_shuffle_pd::<0b1100>(twice(0), twice(1)));
                let widen = |i: i16| {
                    let order = [i, i + 8, i + 1, i + 9, i + 2, i + 10, i + 3, i + 11];
                    _mm256_shuffle_epi8(both, _mm256_or_si256(cast([order; 2]), splat(0x8000)))
                };
                [widen(0), widen(4)]
            };
            let taps = _mm256_set1_epi32(cast(taps));
            first = add_products(first, samples[0], taps);
            last = add_products(last, samples[1], taps);
        }
        target.write(x, 0, rounding.pack(first, last));
    }
}

/// [`OutputStage`], in vectors.
struct OutputVectors {
    rounding: Rounding,
    index_shift: __m256i,
    offsets: Option<__m256i>,
    depth: u8,
}

impl OutputVectors {
    #[inline]
    #[target_feature(enable = "avx2")]
    fn new(stage: &OutputStage) -> Self {
        let offsets = stage.offsets.map(|offsets| offsets.map(|o| o << (stage.shift() - 2)));
        Self {
            rounding: Rounding::new(stage.shift()),
            index_shift: _mm256_set1_epi32(stage.index_shift() as i32),
            offsets: offsets.map(cast),
            depth: stage.depth,
        }
    }

    /// As [`Rounding::pack`].
    #[inline]
    #[target_feature(enable = "avx2")]
    fn pack<T: Sample>(&self, mut a: __m256i, mut b: __m256i) -> __m256i {
        if let Some(offsets) = self.offsets {
            let offset = |sums| {
                let index = _mm256_srav_epi32(sums, self.index_shift);
                let index = clamp(index, _mm256_setzero_si256(), _mm256_set1_epi32(7));
                _mm256_add_epi32(sums, _mm256_permutevar8x32_epi32(offsets, index))
            };
            (a, b) = (offset(a), offset(b));
        }
        clip::<T>(self.rounding.pack(a, b), self.depth)
    }
}

/// Stores as much of a run as lies in the block.
#[inline]
#[target_feature(enable = "avx2")]
fn put<T: Sample>(target: &mut StridedMut<T>, x: usize, y: usize, run: __m256i) {
    if x + RUN <= target.size().w {
        store::<T, RUN>(target, x, y, run);
    } else {
        put_rest(target, x, y, cast(run));
    }
}

#[cold]
#[inline(never)]
fn put_rest<T: Sample>(target: &mut StridedMut<T>, x: usize, y: usize, run: [i16; RUN]) {
    for (x, value) in (x..target.size().w).zip(run) {
        target.write(x, y, T::clipped(value.into(), 16));
    }
}

#[target_feature(enable = "avx2")]
pub fn filter_columns<T: Sample>(
    target: ViewMut<T>,
    source: View<i16>,
    size: Size,
    columns: &ColumnFilters,
    x: usize,
    stage: &OutputStage,
) {
    let source = Strided::new(source, Size::new(columns.room(x, size.w), size.h));
    let target = StridedMut::new(target, size);
    match (columns.advance, columns.pairs) {
        (Advance::Doubling, _) => double(target, source, columns, stage),
        (Advance::Short, 4) => by_run::<T, 4, false>(target, source, columns, x, stage),
        (Advance::Short, 6) => by_run::<T, 6, false>(target, source, columns, x, stage),
        (Advance::Short, _) => by_run::<T, 0, false>(target, source, columns, x, stage),
        (Advance::Long, _) => by_run::<T, 0, true>(target, source, columns, x, stage),
    }
}

/// Every fourth column has the same taps two samples on, so plain loads fetch eight such columns.
#[target_feature(enable = "avx2")]
fn double<T: Sample>(
    mut target: StridedMut<T>,
    source: Strided<i16>,
    columns: &ColumnFilters,
    stage: &OutputStage,
) {
    let (size, output) = (target.size(), OutputVectors::new(stage));
    let second = ((columns.starts[1] - columns.starts[0]) as usize).min(1);
    let mut taps = [[_mm256_setzero_si256(); 4]; 2];
    for (pair, run) in columns.taps[..4].iter().enumerate() {
        taps[0][pair] = _mm256_set1_epi32(cast(run[0]));
        taps[1][pair] = _mm256_set1_epi32(cast(run[1]));
    }
    for y in 0..size.h {
        for x in (0..size.w).step_by(2 * RUN) {
            let sums = |column: usize| {
                let values = source.part(x / 2 + column % 2 * second, y, Size::new(RUN + 7, 1));
                let mut sums = output.rounding.half;
                for (pair, &taps) in taps[column % 2].iter().enumerate() {
                    sums = add_products(sums, values.read(column / 2 + 2 * pair, 0), taps);
                }
                sums
            };
            let [even, odd] =
                interleave(output.pack::<T>(sums(0), sums(1)), output.pack::<T>(sums(2), sums(3)));
            let [a, b] = interleave(even, odd);
            if !T::WIDE && x + 2 * RUN <= size.w {
                target.write(x, y, _mm256_packus_epi16(a, b));
            } else {
                put(&mut target, x, y, _mm256_permute2x128_si256::<0x20>(a, b));
                put(&mut target, x + RUN, y, _mm256_permute2x128_si256::<0x31>(a, b));
            }
        }
    }
}

/// One run of columns after the other, so that their taps and shuffles serve all rows.
#[target_feature(enable = "avx2")]
fn by_run<T: Sample, const PAIRS: usize, const LONG: bool>(
    mut target: StridedMut<T>,
    source: Strided<i16>,
    columns: &ColumnFilters,
    first: usize,
    stage: &OutputStage,
) {
    let (size, output) = (target.size(), OutputVectors::new(stage));
    let pairs = if PAIRS > 0 { PAIRS } else { columns.pairs };
    for x in (0..size.w).step_by(RUN) {
        let run = (first + x) / RUN;
        let (starts, taps) =
            (columns.starts.as_chunks::<RUN>().0[run], &columns.taps[run * pairs..][..pairs]);
        let (origin, window) = (columns.starts[first], Size::new(2 * pairs + 6, size.h));
        let mut windows = [source; RUN];
        for column in (0..RUN).step_by(if LONG { 1 } else { 4 }) {
            windows[column] = source.part((starts[column] - origin) as usize, 0, window);
        }
        let order = |half: usize| {
            let starts = cast::<_, [__m256i; 2]>(starts)[half];
            let offsets = _mm256_sub_epi32(starts, _mm256_shuffle_epi32::<0>(starts));
            let bytes = _mm256_mullo_epi32(offsets, _mm256_set1_epi32(0x0202_0202));
            _mm256_add_epi32(bytes, _mm256_set1_epi32(0x0302_0100))
        };
        let orders = [order(0), order(1)];
        for y in 0..size.h {
            let mut sums = [output.rounding.half; 2];
            for (half, sums) in sums.iter_mut().enumerate() {
                let taps = taps.iter().map(|&taps| cast::<_, [__m256i; 2]>(taps)[half]);
                if LONG {
                    *sums = dot_long(*sums, taps, &windows.as_chunks().0[half], y);
                    continue;
                }
                for (pair, taps) in taps.enumerate() {
                    let four = |index: usize| windows[8 * half + 4 * index].read(2 * pair, y);
                    let values =
                        _mm256_shuffle_epi8(_mm256_setr_m128i(four(0), four(1)), orders[half]);
                    *sums = add_products(*sums, values, taps);
                }
            }
            put(&mut target, x, y, swap_middle(output.pack::<T>(sums[0], sums[1])));
        }
    }
}

/// Loads four pairs of values for each of eight columns, and transposes them to fit the taps.
#[inline]
#[target_feature(enable = "avx2")]
fn dot_long(
    mut sums: __m256i,
    mut taps: impl ExactSizeIterator<Item = __m256i>,
    windows: &[Strided<i16>; 8],
    y: usize,
) -> __m256i {
    for x in (0..2 * taps.len()).step_by(8) {
        let load = |i: usize| _mm256_setr_m128i(windows[i].read(x, y), windows[i + 4].read(x, y));
        let (a, b, c, d) = (load(0), load(1), load(2), load(3));
        let low = [_mm256_unpacklo_epi32(a, b), _mm256_unpacklo_epi32(c, d)];
        let high = [_mm256_unpackhi_epi32(a, b), _mm256_unpackhi_epi32(c, d)];
        for [left, right] in [low, high] {
            for values in [_mm256_unpacklo_epi64(left, right), _mm256_unpackhi_epi64(left, right)] {
                sums = add_products(sums, values, taps.next().unwrap_or(_mm256_setzero_si256()));
            }
        }
    }
    sums
}

#[target_feature(enable = "avx2")]
pub fn add_detail<T: Sample>(
    mut target: ViewMut<T>,
    guide: View<u16>,
    size: Size,
    weights: [i8; 4],
    depth: u8,
) {
    let whole = size.w / RUN * RUN;
    if whole < size.w {
        let rest = Size::new(size.w - whole, size.h);
        scalar::add_detail(target.at(whole, 0), guide.at(whole, 0), rest, weights, depth);
    }
    let mut target = StridedMut::new(target, size);
    let guide = Strided::new(guide, Size::new(size.w + 2, size.h + 2));
    let rounding = Rounding::new((7 + GUIDE_DEPTH - depth).into());
    let pair = |i: usize| _mm256_set1_epi32(cast([i16::from(weights[i]), weights[i + 1].into()]));
    for y in 0..size.h {
        for x in starts(size.w, RUN) {
            let around = guide.part(x, y, Size::new(RUN + 2, 3));
            let change = |x, y| _mm256_sub_epi16(around.read(x, y), around.read(1, 1));
            let (first, last) =
                (interleave(change(1, 0), change(0, 1)), interleave(change(2, 1), change(1, 2)));
            let sum = |i: usize| {
                add_products(add_products(rounding.half, first[i], pair(0)), last[i], pair(2))
            };
            let sum = _mm256_adds_epi16(
                load::<T, RUN>(target.as_const(), x, y),
                rounding.pack(sum(0), sum(1)),
            );
            store::<T, RUN>(&mut target, x, y, clip::<T>(sum, depth));
        }
    }
}

#[target_feature(enable = "avx2")]
pub fn dot(a: &[i16], b: &[i16]) -> i64 {
    let length = a.len().min(b.len());
    let ((a, a_rest), (b, b_rest)) =
        (a[..length].as_chunks::<RUN>(), b[..length].as_chunks::<RUN>());
    let mut sum = scalar::dot(a_rest, b_rest);
    // The products of so many runs fit 32-bit lanes.
    for (a, b) in a.chunks(32).zip(b.chunks(32)) {
        let mut sums = _mm256_setzero_si256();
        for (&a, &b) in a.iter().zip(b) {
            sums = add_products(sums, cast(a), cast(b));
        }
        sum += cast::<_, [i32; 8]>(sums).iter().map(|&lane| i64::from(lane)).sum::<i64>();
    }
    sum
}
