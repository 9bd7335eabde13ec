use std::array::from_fn;

use super::{Advance, ColumnFilters, GUIDE_DEPTH, OutputStage, RUN, scalar};
use crate::codec::dsp::portable::*;
use crate::codec::picture::{Sample, Size, View, ViewMut};

/// The rows whose sums are gathered together.
const BAND: usize = 32;

#[inline(never)]
pub fn filter_rows<S: Sample>(target: &mut [i16], source: View<S>, taps: &[i16], shift: u32) {
    match taps.len() {
        // A constant length keeps the commonest filters' taps in registers.
        8 => fir_rows(target, source, &taps[..8], shift),
        12 => fir_rows(target, source, &taps[..12], shift),
        _ => fir_rows(target, source, taps, shift),
    }
}

#[inline(always)]
fn fir_rows<S: Sample>(target: &mut [i16], source: View<S>, taps: &[i16], shift: u32) {
    let source = Strided::new(source, Size::new(target.len(), taps.len()));
    for (index, values) in target.as_chunks_mut().0.iter_mut().enumerate() {
        let strip = source.part(8 * index, 0, Size::new(8, taps.len()));
        *values = round_sums(fir(taps, |y| load::<S, 8>(strip, 0, y)), shift).to_array();
    }
}

/// Makes samples of sums. `steps` has the first offset, then what each adds to the one before.
#[inline(always)]
fn to_samples<T: Sample>(sums: i32x8, stage: &OutputStage, steps: &Option<[i16x8; 8]>) -> i16x8 {
    let mut sums = sums + i32x8::splat(1 << stage.shift() >> 1);
    if let Some(steps) = steps {
        let index = i16x8::from_i32x8_saturate(sums >> stage.index_shift());
        let mut offsets = steps[0];
        for (below, &step) in steps[1..].iter().enumerate() {
            offsets += step & index.simd_gt(i16x8::splat(below as i16));
        }
        sums += i32x8::from_i16x8(offsets) << (stage.shift() - 2);
    }
    clip::<T>(i16x8::from_i32x8_saturate(sums >> stage.shift()), stage.depth)
}

/// Stores as much of eight values as lies in the block.
#[inline(always)]
fn put<T: Sample>(target: &mut StridedMut<T>, x: usize, y: usize, values: i16x8) {
    if x + 8 <= target.size().w {
        return store::<T, 8>(target, x, y, values);
    }
    for (x, value) in (x..target.size().w).zip(values.to_array()) {
        target.write(x, y, T::clipped(value.into(), 16));
    }
}

#[inline(never)]
pub fn filter_columns<T: Sample>(
    target: ViewMut<T>,
    source: View<i16>,
    size: Size,
    columns: &ColumnFilters,
    first: usize,
    stage: &OutputStage,
) {
    let source = Strided::new(source, Size::new(columns.room(first, size.w), size.h));
    let mut target = StridedMut::new(target, size);
    let steps = stage.offsets.map(|offsets| {
        from_fn(|i| i16x8::splat((offsets[i] - if i > 0 { offsets[i - 1] } else { 0 }) as i16))
    });
    let start = |x: usize| (columns.starts[first + x] - columns.starts[first]) as usize;
    if columns.advance == Advance::Doubling {
        // Every other column has the same taps one sample on, so plain loads fetch eight of them.
        let taps: [[i16; 8]; 2] = from_fn(|phase| from_fn(|i| columns.taps[i / 2][phase][i % 2]));
        let second = (columns.starts[1] - columns.starts[0]) as usize;
        for y in 0..size.h {
            for x in (0..size.w).step_by(RUN) {
                let sums = |phase: usize| {
                    let values = source.part(x / 2 + phase * second, y, Size::new(8 + 7, 1));
                    fir(&taps[phase], |i| values.read(i, 0))
                };
                let (even, odd) = (sums(0), sums(1));
                let [a, b] = zip([
                    to_samples::<T>(even, stage, &steps),
                    to_samples::<T>(odd, stage, &steps),
                ]);
                put(&mut target, x, y, a);
                put(&mut target, x + 8, y, b);
            }
        }
        return;
    }
    // Each column multiplies eight of its values at a time, so its taps are put side by side.
    let (pairs, groups) = (columns.pairs, columns.pairs.div_ceil(4));
    let mut sums = [i32x8::ZERO; BAND];
    for x in (0..size.w).step_by(8) {
        let run = &columns.taps[(first + x) / RUN * pairs..][..pairs];
        for top in (0..size.h).step_by(BAND) {
            let sums = &mut sums[..BAND.min(size.h - top)];
            sums.fill(i32x8::ZERO);
            for group in 0..groups {
                let pair = |i, column| {
                    run.get(4 * group + i).map_or([0; 2], |run: &[_; RUN]| run[x % RUN + column])
                };
                let taps: [i16x8; 8] =
                    from_fn(|column| cast::<[_; 4], _>(from_fn(|i| pair(i, column))));
                let windows: [_; 8] = from_fn(|column| {
                    source.part(start(x + column) + 8 * group, top, Size::new(8, sums.len()))
                });
                for (y, sums) in sums.iter_mut().enumerate() {
                    let four = |from: usize| {
                        let products =
                            from_fn(|i| taps[from + i].dot(windows[from + i].read(0, y)));
                        let [a, b, c, d] = i32x4::transpose(products);
                        a + b + c + d
                    };
                    *sums += cast::<_, i32x8>([four(0), four(4)]);
                }
            }
            for (y, &sums) in (top..).zip(&*sums) {
                put(&mut target, x, y, to_samples::<T>(sums, stage, &steps));
            }
        }
    }
}

#[inline(never)]
pub fn add_detail<T: Sample>(
    mut target: ViewMut<T>,
    guide: View<u16>,
    size: Size,
    weights: [i8; 4],
    depth: u8,
) {
    let whole = size.w / 8 * 8;
    if whole < size.w {
        let rest = Size::new(size.w - whole, size.h);
        scalar::add_detail(target.at(whole, 0), guide.at(whole, 0), rest, weights, depth);
    }
    let (mut target, weights) = (StridedMut::new(target, size), weights.map(i16::from));
    let guide = Strided::new(guide, Size::new(size.w + 2, size.h + 2));
    for y in 0..size.h {
        for x in starts(size.w, 8) {
            let around = guide.part(x, y, Size::new(8 + 2, 3));
            let change = |x, y| around.read::<i16x8>(x, y) - around.read::<i16x8>(1, 1);
            let change = [change(1, 0), change(0, 1), change(2, 1), change(1, 2)];
            let detail = round_sums(fir(&weights, |i| change[i]), (7 + GUIDE_DEPTH - depth).into());
            let sum = load::<T, 8>(target.as_const(), x, y).saturating_add(detail);
            store::<T, 8>(&mut target, x, y, clip::<T>(sum, depth));
        }
    }
}

#[inline(never)]
pub fn dot(a: &[i16], b: &[i16]) -> i64 {
    let length = a.len().min(b.len());
    let ((a, a_rest), (b, b_rest)) = (a[..length].as_chunks(), b[..length].as_chunks());
    let mut sum = scalar::dot(a_rest, b_rest);
    // The products of so many vectors fit 32-bit lanes.
    for (a, b) in a.chunks(32).zip(b.chunks(32)) {
        let sums: i32x4 =
            a.iter().zip(b).map(|(&a, &b)| i16x8::from_array(a).dot(i16x8::from_array(b))).sum();
        sum += sums.to_array().into_iter().map(i64::from).sum::<i64>();
    }
    sum
}
