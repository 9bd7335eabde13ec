use super::{MAX_FREQUENCIES, Transform};
use crate::codec::picture::{Sample, Size, View, ViewMut};

#[inline(never)]
pub fn subtract<S: Sample>(
    residual: &mut [i16],
    source: View<S>,
    prediction: View<S>,
    size: Size,
) -> u64 {
    let mut energy = 0;
    for (y, row) in residual.chunks_mut(size.w).enumerate().take(size.h) {
        for (value, (a, b)) in
            row.iter_mut().zip(source.row(y, size.w).iter().zip(prediction.row(y, size.w)))
        {
            *value = (a.get() - b.get()) as i16;
            energy += u64::from(value.unsigned_abs()).pow(2);
        }
    }
    energy
}

#[inline(never)]
pub fn add_residual<S: Sample>(mut target: ViewMut<S>, residual: &[i16], size: Size, depth: u8) {
    for (y, row) in residual.chunks(size.w).enumerate().take(size.h) {
        for (sample, &value) in target.row(y, size.w).iter_mut().zip(row) {
            *sample = S::clipped(sample.get() + i32::from(value), depth);
        }
    }
}

/// The rounded and saturated sum of `count` products.
fn dot(count: usize, shift: u32, factors: impl Fn(usize) -> (i16, i16)) -> i16 {
    let sum: i32 = (0..count).map(factors).map(|(a, b)| i32::from(a) * i32::from(b)).sum();
    ((sum + (1 << shift >> 1)) >> shift).clamp(i16::MIN.into(), i16::MAX.into()) as i16
}

#[inline(never)]
pub fn forward(coefficients: &mut [i16], residual: &[i16], transform: Transform, depth: u8) {
    let (Size { w, h }, kept) = (transform.size, transform.frequencies());
    let (across, down) = (transform.horizontal.matrix(w), transform.vertical.matrix(h));
    let (first_shift, second_shift) = transform.forward_shifts(depth);
    let mut rows = [[0; MAX_FREQUENCIES]; 64];
    for (y, row) in rows.iter_mut().enumerate().take(h) {
        for (u, value) in row.iter_mut().enumerate().take(kept.w) {
            *value = dot(w, first_shift, |x| (across[u * w + x], residual[y * w + x]));
        }
    }
    for (v, row) in coefficients.chunks_mut(kept.w).enumerate().take(kept.h) {
        for (u, value) in row.iter_mut().enumerate() {
            *value = dot(h, second_shift, |y| (down[v * h + y], rows[y][u]));
        }
    }
}

#[inline(never)]
pub fn inverse(
    residual: &mut [i16],
    coefficients: &[i16],
    extent: Size,
    transform: Transform,
    depth: u8,
) {
    let (Size { w, h }, stride) = (transform.size, transform.frequencies().w);
    let (across, down) = (transform.horizontal.matrix(w), transform.vertical.matrix(h));
    let (first_shift, second_shift) = Transform::inverse_shifts(depth);
    let mut columns = [0; MAX_FREQUENCIES];
    for (y, row) in residual.chunks_mut(w).enumerate().take(h) {
        for (u, value) in columns.iter_mut().enumerate().take(extent.w) {
            *value =
                dot(extent.h, first_shift, |v| (down[v * h + y], coefficients[v * stride + u]));
        }
        for (x, value) in row.iter_mut().enumerate() {
            *value = dot(extent.w, second_shift, |u| (across[u * w + x], columns[u]));
        }
    }
}
