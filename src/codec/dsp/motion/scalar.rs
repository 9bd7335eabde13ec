use super::{CHROMA_TAPS, LUMA_TAPS, PRECISE_DEPTH, Subsample};
use crate::codec::picture::{Sample, Size, View, ViewMut};

fn round_shift(value: i32, shift: u8) -> i32 {
    (value + (1 << shift >> 1)) >> shift
}

/// Hands `store` each position with its value at `PRECISE_DEPTH + 6` bits.
fn filter<S: Sample>(
    source: View<S>,
    size: Size,
    at: Subsample,
    depth: u8,
    store: impl FnMut(usize, usize, i32),
) {
    match at {
        Subsample::Luma { x, y } => {
            separable(source, size, [x, y].map(|f| LUMA_TAPS[usize::from(f)]), depth, store)
        }
        Subsample::Chroma { x, y } => {
            separable(source, size, [x, y].map(|f| CHROMA_TAPS[usize::from(f)]), depth, store)
        }
    }
}

fn separable<S: Sample, const N: usize>(
    source: View<S>,
    size: Size,
    [x_taps, y_taps]: [[i8; N]; 2],
    depth: u8,
    mut store: impl FnMut(usize, usize, i32),
) {
    // At 8 bits the first pass is exact, and the second rounds each product to a precise value.
    // That keeps it in 16 bits, at an error of about 1/40 of a sample.
    let rounds_products = !S::WIDE && x_taps[N / 2 - 1] != 64 && y_taps[N / 2 - 1] != 64;
    let first_shift = if rounds_products { 0 } else { depth + 6 - PRECISE_DEPTH };
    let mut rows = [[0_i16; 64]; 64 + 7];
    for (y, row) in rows.iter_mut().enumerate().take(size.h + N - 1) {
        for (value, samples) in row.iter_mut().zip(source.row(y, size.w + N - 1).windows(N)) {
            let sum = x_taps.iter().zip(samples).map(|(&tap, s)| i32::from(tap) * s.get()).sum();
            *value = round_shift(sum, first_shift) as i16;
        }
    }
    for (y, rows) in rows.windows(N).enumerate().take(size.h) {
        for x in 0..size.w {
            let products =
                y_taps.iter().zip(rows).map(|(&tap, row)| i32::from(tap) * i32::from(row[x]));
            let sum = match rounds_products {
                true => products.map(|product| round_shift(product, 7)).sum::<i32>() << 6,
                false => products.sum(),
            };
            store(x, y, sum);
        }
    }
}

#[inline(never)]
pub fn interpolate<S: Sample>(
    target: ViewMut<S>,
    source: View<S>,
    size: Size,
    at: Subsample,
    depth: u8,
) {
    filter(source, size, at, depth, |x, y, value| {
        target.data[y * target.stride + x] =
            S::clipped(round_shift(value, PRECISE_DEPTH + 6 - depth), depth);
    });
}

#[inline(never)]
pub fn interpolate_precise<S: Sample>(
    target: &mut [i16],
    source: View<S>,
    size: Size,
    at: Subsample,
    depth: u8,
) {
    filter(source, size, at, depth, |x, y, value| {
        target[y * size.w + x] = round_shift(value, 6) as i16
    });
}

#[inline(never)]
pub fn average<S: Sample>(mut target: ViewMut<S>, a: &[i16], b: &[i16], size: Size, depth: u8) {
    for (y, (a, b)) in a.chunks(size.w).zip(b.chunks(size.w)).enumerate().take(size.h) {
        for (sample, (&a, &b)) in target.row(y, size.w).iter_mut().zip(a.iter().zip(b)) {
            let mean = round_shift(i32::from(a) + i32::from(b), PRECISE_DEPTH + 1 - depth);
            *sample = S::clipped(mean, depth);
        }
    }
}

#[inline(never)]
pub fn average_samples<S: Sample>(mut target: ViewMut<S>, a: View<S>, b: View<S>, size: Size) {
    for y in 0..size.h {
        let pairs = a.row(y, size.w).iter().zip(b.row(y, size.w));
        for (sample, (a, b)) in target.row(y, size.w).iter_mut().zip(pairs) {
            *sample = S::new(round_shift(a.get() + b.get(), 1));
        }
    }
}

#[inline(never)]
pub fn copy<S: Sample>(mut target: ViewMut<S>, source: View<S>, size: Size) {
    for y in 0..size.h {
        target.row(y, size.w).copy_from_slice(source.row(y, size.w));
    }
}
