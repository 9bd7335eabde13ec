use std::array::from_fn;

use arrayvec::ArrayVec;
use bytemuck::Pod;

use super::{CHROMA_TAPS, LUMA_TAPS, PRECISE_DEPTH, Subsample};
use crate::codec::dsp::portable::*;
use crate::codec::picture::{Sample, Size, View, ViewMut};

#[inline(never)]
pub fn interpolate<S: Sample>(
    target: ViewMut<S>,
    source: View<S>,
    size: Size,
    at: Subsample,
    depth: u8,
) {
    filter::<S, S, false>(StridedMut::new(target, size), source, at, depth);
}

#[inline(never)]
pub fn interpolate_precise<S: Sample>(
    target: &mut [i16],
    source: View<S>,
    size: Size,
    at: Subsample,
    depth: u8,
) {
    filter::<S, i16, true>(StridedMut::packed(target, size), source, at, depth);
}

#[inline(always)]
fn filter<S: Sample, T: Pod, const PRECISE: bool>(
    target: StridedMut<T>,
    source: View<S>,
    at: Subsample,
    depth: u8,
) {
    match at {
        Subsample::Luma { x, y } => {
            separable::<S, T, PRECISE, 8>(target, source, &LUMA_TAPS, [x, y], depth)
        }
        Subsample::Chroma { x, y } => {
            separable::<S, T, PRECISE, 4>(target, source, &CHROMA_TAPS, [x, y], depth)
        }
    }
}

/// Works down strips of eight columns, of which a narrow block keeps four.
#[inline(always)]
fn separable<S: Sample, T: Pod, const PRECISE: bool, const N: usize>(
    mut target: StridedMut<T>,
    source: View<S>,
    filters: &[[i8; N]],
    phases: [u8; 2],
    depth: u8,
) {
    let (size, depth, reach) = (target.size(), if S::WIDE { depth } else { 8 }, N / 2 - 1);
    let source =
        Strided::new(source, Size::new(size.w.next_multiple_of(8) + N - 1, size.h + N - 1));
    let [x_taps, y_taps]: [[i16; N]; 2] =
        from_fn(|i| from_fn(|tap| filters[usize::from(phases[i])][tap].into()));
    // The bits that a precise value has beyond a sample's, and those of them that the target drops.
    let extra = u32::from(PRECISE_DEPTH - depth);
    let dropped = if PRECISE { 0 } else { extra };
    let narrow = |precise| if PRECISE { precise } else { round_shift(precise, extra) };
    let mut rows = ArrayVec::<i16x8, { 64 + 7 }>::new();

    for x in (0..size.w).step_by(8) {
        let strip = source.part(x, 0, Size::new(8 + N - 1, size.h + N - 1));
        let row = |y: usize| strip.part(0, y, Size::new(8 + N - 1, 1));
        let whole = |y| load::<S, 8>(row(y), reach, 0);
        let filtered =
            |y, shift| fir_samples::<S, N>(&x_taps, |x| load::<S, 8>(row(y), x, 0), shift);
        // Each case gets a loop of its own.
        macro_rules! fill {
            (|$y:ident| $values:expr) => {
                for $y in 0..size.h {
                    let values = if PRECISE { $values } else { clip::<S>($values, depth) };
                    store_row(&mut target, x, $y, values);
                }
            };
        }
        rows.clear();
        match phases {
            [0, 0] => fill!(|y| whole(y + reach) << (extra - dropped)),
            [_, 0] => fill!(|y| narrow(filtered(y + reach, 6 - extra))),
            [0, _] => {
                rows.extend((0..size.h + N - 1).map(whole));
                let shift = 6 - extra + dropped;
                fill!(|y| fir_samples::<S, N>(&y_taps, window::<N>(&rows, y), shift));
            }
            _ => {
                let shift = if S::WIDE { 6 - extra } else { 0 };
                for y in 0..size.h + N - 1 {
                    rows.push(filtered(y, shift));
                }
                fill!(|y| {
                    let rows = window::<N>(&rows, y);
                    match S::WIDE {
                        true => round_sums(fir(&y_taps, rows), 6 + dropped),
                        false => narrow((0..N).map(|i| rounded_product(rows(i), y_taps[i])).sum()),
                    }
                });
            }
        }
    }
}

/// The `N` rows from `first` on, by their index.
#[inline(always)]
fn window<const N: usize>(rows: &[i16x8], first: usize) -> impl Fn(usize) -> i16x8 {
    let rows = &rows[first..first + N];
    move |index| rows[index]
}

/// Filters samples, and rounds off `shift` bits. At 8 bits the sums fit 16-bit lanes.
#[inline(always)]
fn fir_samples<S: Sample, const N: usize>(
    taps: &[i16; N],
    samples: impl Fn(usize) -> i16x8,
    shift: u32,
) -> i16x8 {
    if S::WIDE {
        return round_sums(fir(taps, samples), shift);
    }
    let mut sums = i16x8::splat(1 << shift >> 1);
    for (index, &tap) in taps.iter().enumerate() {
        sums += samples(index) * tap;
    }
    sums >> shift
}

/// `v * tap / 128`, rounded, for a tap below 64.
#[inline(always)]
fn rounded_product(v: i16x8, tap: i16) -> i16x8 {
    if cfg!(all(target_feature = "sse2", not(target_feature = "ssse3"))) {
        // With no instruction for it, this takes half as many as `mul_scale_round`.
        let tap = i16x8::splat(tap << 9);
        v.mul_keep_high(tap) - ((v * tap) >> 15)
    } else {
        v.mul_scale_round(i16x8::splat(tap << 8))
    }
}

#[inline(never)]
pub fn average<S: Sample>(target: ViewMut<S>, a: &[i16], b: &[i16], size: Size, depth: u8) {
    let (mut target, shift) = (StridedMut::new(target, size), (PRECISE_DEPTH + 1 - depth).into());
    let (a, b) = (Strided::packed(a, size), Strided::packed(b, size));
    by_width!(size, W in [8], each_part::<W>(size, |x, y, part| {
        let (mut target, a, b) = (target.part(x, y, part), a.part(x, y, part), b.part(x, y, part));
        for y in tile_rows::<W>() {
            // A sum that saturates is clipped anyway.
            let sum = load::<_, W>(a, 0, y).saturating_add(load::<_, W>(b, 0, y));
            store::<S, W>(&mut target, 0, y, clip::<S>(round_shift(sum, shift), depth));
        }
    }));
}

#[inline(never)]
pub fn average_samples<S: Sample>(target: ViewMut<S>, a: View<S>, b: View<S>, size: Size) {
    let (mut target, a, b) =
        (StridedMut::new(target, size), Strided::new(a, size), Strided::new(b, size));
    if size.w.is_multiple_of(16) {
        // `wide` lacks the instruction for this, but the compiler finds it in the plain loop.
        return each_part::<16>(size, |x, y, part| {
            let (mut target, a, b) =
                (target.part(x, y, part), a.part(x, y, part), b.part(x, y, part));
            for y in 0..4 {
                let (a, b): ([S; 16], [S; 16]) = (a.read(0, y), b.read(0, y));
                let mean: [S; 16] = from_fn(|i| S::new((a[i].get() + b[i].get() + 1) >> 1));
                target.write(0, y, mean);
            }
        });
    }
    by_width!(size, W in [8], each_part::<W>(size, |x, y, part| {
        let (mut target, a, b) = (target.part(x, y, part), a.part(x, y, part), b.part(x, y, part));
        for y in tile_rows::<W>() {
            let sum = load::<S, W>(a, 0, y) + load::<S, W>(b, 0, y);
            store::<S, W>(&mut target, 0, y, round_shift(sum, 1));
        }
    }));
}

#[inline(never)]
pub fn copy<S: Sample>(target: ViewMut<S>, source: View<S>, size: Size) {
    let (mut target, source) = (StridedMut::new(target, size), Strided::new(source, size));
    by_width!(size, W in [32 16 8], each_part::<W>(size, |x, y, part| {
        let (mut target, source) = (target.part(x, y, part), source.part(x, y, part));
        for y in 0..4 {
            target.write(0, y, source.read::<[S; W]>(0, y));
        }
    }));
}
