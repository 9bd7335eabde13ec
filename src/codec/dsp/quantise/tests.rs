use fastrand::Rng;

use super::*;
use crate::codec::dsp::testing::*;

const SCANS: [Scan; 3] = [Scan::Diagonal, Scan::Horizontal, Scan::Vertical];

fn place(levels: &CoefficientGroup, scan: Scan, step: QuantStep) -> [i16; 28] {
    checked((levels, scan, step), |kernels| {
        let mut block = [7; 28];
        kernels.place_group(ViewMut::new(&mut block, 8), levels, scan, step);
        block
    })
}

#[test]
fn only_groups_that_reach_the_threshold_are_significant() {
    let rng = &mut Rng::with_seed(1);
    for size in transform_sizes().filter(|size| size.w.max(size.h) <= 32) {
        for threshold in [1, 2, 300, i16::MAX].repeat(8) {
            let mut coefficients: Vec<i16> =
                (0..size.area()).map(|_| rng.i16(1 - threshold..threshold)).collect();
            let mut expected = 0;
            for value in [threshold, -threshold, i16::MIN] {
                let (x, y) = (rng.usize(..size.w), rng.usize(..size.h));
                coefficients[y * size.w + x] = value;
                expected |= 1 << (y / 4 * 8 + x / 4);
            }
            assert_eq!(
                checked(size, |k| k.significant_groups(&coefficients, size, threshold)),
                expected
            );
        }
    }
}

#[test]
fn scanning_undoes_placing() {
    let levels: CoefficientGroup = std::array::from_fn(|i| 100 * i as i16 - 700);
    for (scan, second) in SCANS.into_iter().zip([8, 1, 8]) {
        let block = place(&levels, scan, QuantStep::ONE);
        assert_eq!(block[second], levels[1]);
        assert_eq!(checked(scan, |k| k.scan_group(View::new(&block, 8), scan)), levels);
    }
}

#[test]
fn any_level_scales_by_the_step_and_saturates() {
    let rng = &mut Rng::with_seed(1);
    for (qp, size) in (0..64).flat_map(|qp| transform_sizes().map(move |size| (qp, size))) {
        let (step, scan) = (QuantStep::new(qp, size), SCANS[rng.usize(..3)]);
        let limit = i16::MAX >> rng.u32(0..15);
        let levels: CoefficientGroup = words(rng, 16, limit).try_into().unwrap();
        let placed = Kernels::SCALAR.scan_group(View::new(&place(&levels, scan, step), 8), scan);
        for (level, value) in levels.into_iter().zip(placed) {
            let exact = (f64::from(level) * f64::from(step.size())).clamp(-32767.0, 32767.0);
            assert_eq!(value, exact.round() as i16);
        }
    }
}

#[test]
fn measuring_equals_the_reference() {
    let rng = &mut Rng::with_seed(1);
    for _ in 0..200 {
        let group: CoefficientGroup = words(rng, 16, i16::MAX).try_into().unwrap();
        let inverse_step = rng.f32();
        let threshold = f32::from(group[5].unsigned_abs()) * inverse_step;
        let (steps, mask) = checked(group, |k| k.measure_in_steps(&group, inverse_step, threshold));
        assert_eq!((steps[5], mask >> 5 & 1), (threshold, 1));
    }
}
