use super::{CoefficientGroup, QuantStep, Scan};
use crate::codec::picture::{Size, View, ViewMut};

#[inline(never)]
pub fn significant_groups(coefficients: &[i16], size: Size, threshold: i16) -> u64 {
    let mut groups = 0;
    for (y, row) in coefficients.chunks(size.w).enumerate().take(size.h) {
        for (x, four) in row.chunks(4).enumerate() {
            groups |=
                u64::from(four.iter().any(|c| c.saturating_abs() >= threshold)) << (y / 4 * 8 + x);
        }
    }
    groups
}

fn offset(position: u8, stride: usize) -> usize {
    usize::from(position / 4) * stride + usize::from(position % 4)
}

#[inline(never)]
pub fn scan_group(coefficients: View<i16>, scan: Scan) -> CoefficientGroup {
    scan.positions().map(|position| coefficients.data[offset(position, coefficients.stride)])
}

#[inline(never)]
pub fn measure_in_steps(
    group: &CoefficientGroup,
    inverse_step: f32,
    threshold: f32,
) -> ([f32; 16], u16) {
    let steps = group.map(|value| f32::from(value.unsigned_abs()) * inverse_step);
    (steps, steps.iter().rev().fold(0, |mask, &value| mask << 1 | u16::from(value >= threshold)))
}

#[inline(never)]
pub fn place_group(
    coefficients: ViewMut<i16>,
    levels: &CoefficientGroup,
    scan: Scan,
    step: QuantStep,
) {
    for (&position, &level) in scan.positions().iter().zip(levels) {
        let magnitude = u32::from(level.unsigned_abs()).min(step.largest_level);
        let scaled = ((magnitude * step.scale + 128) >> 8).min(32767) as i16;
        coefficients.data[offset(position, coefficients.stride)] = scaled * level.signum();
    }
}
