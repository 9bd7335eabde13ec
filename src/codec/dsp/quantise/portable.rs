use std::array::from_fn;

use super::{CoefficientGroup, QuantStep, Scan};
use crate::codec::dsp::portable::*;
use crate::codec::picture::{Size, View, ViewMut};

#[inline(never)]
pub fn significant_groups(coefficients: &[i16], size: Size, threshold: i16) -> u64 {
    let (block, mut groups) = (Strided::packed(coefficients, size), 0);
    by_width!(size, W in [8], each_part::<W>(size, |x, y, part| {
        let (mut lowest, mut highest) = (i16x8::ZERO, i16x8::ZERO);
        for row in 0..4 {
            let row = load_row(block.part(x, y, part), 0, row);
            (lowest, highest) = (lowest.min(row), highest.max(row));
        }
        let largest = highest.max(i16x8::ZERO.saturating_sub(lowest));
        let [left, right]: [u64; 2] = cast(largest.simd_gt(i16x8::splat(threshold - 1)));
        groups |= (u64::from(left != 0) | u64::from(right != 0) << 1) << (2 * y + x / 4);
    }));
    groups
}

/// Expands `permute` for each scan, so that it becomes a few shuffles.
#[inline(always)]
fn by_scan(scan: Scan, permute: impl Fn(&[u8; 16]) -> CoefficientGroup) -> CoefficientGroup {
    match scan {
        Scan::Diagonal => permute(Scan::Diagonal.positions()),
        Scan::Horizontal => permute(Scan::Horizontal.positions()),
        Scan::Vertical => permute(Scan::Vertical.positions()),
    }
}

#[inline(never)]
pub fn scan_group(coefficients: View<i16>, scan: Scan) -> CoefficientGroup {
    let block = Strided::new(coefficients, Size::square(4));
    let group: CoefficientGroup = cast([load::<_, 4>(block, 0, 0), load::<_, 4>(block, 0, 2)]);
    by_scan(
        scan,
        #[inline(always)]
        |positions| from_fn(|i| group[usize::from(positions[i])]),
    )
}

#[inline]
pub fn measure_in_steps(
    group: &CoefficientGroup,
    inverse_step: f32,
    threshold: f32,
) -> ([f32; 16], u16) {
    let [first, last]: [i16x8; 2] = cast(*group);
    let widen = |v: i16x8| zip([v.abs(), i16x8::ZERO]);
    let magnitudes: [i32x4; 4] = cast([widen(first), widen(last)]);
    let steps: [f32x4; 4] = from_fn(|i| magnitudes[i].round_float() * inverse_step);
    let reach = |i: usize| steps[i].simd_ge(f32x4::splat(threshold)).to_bitmask() << (4 * i);
    (cast(steps), (reach(0) | reach(1) | reach(2) | reach(3)) as u16)
}

#[inline(never)]
pub fn place_group(
    coefficients: ViewMut<i16>,
    levels: &CoefficientGroup,
    scan: Scan,
    step: QuantStep,
) {
    let group = by_scan(
        scan,
        #[inline(always)]
        |positions| {
            let mut group = [0; 16];
            for i in 0..16 {
                group[usize::from(positions[i])] = levels[i];
            }
            group
        },
    );
    // The scale has nine significant bits, which fit a lane.
    let octave = step.scale.ilog2() - 8;
    let (scale, limit) =
        (i16x8::splat((step.scale >> octave) as i16), step.largest_level.min(32767));
    let mut block = StridedMut::new(coefficients, Size::square(4));
    for (half, levels) in cast::<_, [i16x8; 2]>(group).into_iter().enumerate() {
        let magnitudes = levels.saturating_abs().min(i16x8::splat(limit as i16));
        let scaled = round_sums(magnitudes.widening_mul(scale) << octave, 8);
        store::<_, 4>(&mut block, 0, 2 * half, levels.is_negative().select(-scaled, scaled));
    }
}
