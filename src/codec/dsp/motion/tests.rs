use fastrand::Rng;

use super::*;
use crate::codec::dsp::testing::*;

fn positions() -> impl Iterator<Item = Subsample> {
    let luma = (0..16).map(|i| Subsample::Luma { x: i % 4, y: i / 4 });
    luma.chain((0..64).map(|i| Subsample::Chroma { x: i % 8, y: i / 8 }))
}

/// The least that a source must hold.
fn source_size(size: Size, at: Subsample) -> Size {
    Size::new(size.w + 2 * at.reach() + 1 + 32, size.h + 2 * at.reach() + 1)
}

/// A block interpolated directly, and as the mean of two precise predictions.
fn predict<S: Sample>(
    source: &Samples<S>,
    size: Size,
    at: Subsample,
    depth: u8,
) -> [Samples<S>; 2] {
    let run = |kernels: Kernels| {
        let mut precise = vec![0; size.area()];
        kernels.interpolate_precise(&mut precise, source.view(), size, at, depth);
        let direct =
            Samples::written(size, |t| kernels.interpolate(t, source.view(), size, at, depth));
        let mean = Samples::written(size, |t| kernels.average(t, &precise, &precise, size, depth));
        ([direct, mean], precise)
    };
    checked((size, at, depth), run).0
}

#[test]
fn interpolation_equals_the_reference() {
    fn test<S: Sample>(rng: &mut Rng, depth: u8) {
        for at in positions() {
            for w in [4, 8, 12, 16, 20, 24, 32, 48, 64] {
                let size = Size::new(w, 4 << rng.usize(0..5));
                predict(&Samples::<S>::random(rng, source_size(size, at), depth), size, at, depth);
            }
        }
    }
    at_every_depth!(test);
}

#[test]
fn the_largest_overshoot_is_clipped() {
    fn test<S: Sample>(_: &mut Rng, depth: u8) {
        let (size, at, max) = (Size::square(16), Subsample::Luma { x: 2, y: 2 }, (1 << depth) - 1);
        for expected in [0, max] {
            let positive =
                |x: usize, y: usize| LUMA_TAPS[2][x % 8].signum() == LUMA_TAPS[2][y % 8].signum();
            let worst = |x, y| if positive(x, y) { expected } else { max - expected };
            for block in
                predict(&Samples::<S>::from_fn(source_size(size, at), worst), size, at, depth)
            {
                assert_eq!(block.get(0, 0), expected);
            }
        }
    }
    at_every_depth!(test);
}

#[test]
fn a_ramp_is_sampled_where_the_position_says() {
    fn test<S: Sample>(_: &mut Rng, depth: u8) {
        let size = Size::square(4);
        for at in positions() {
            let ramp =
                Samples::<S>::from_fn(source_size(size, at), |x, y| 8 * (x.min(11) + y) as i32);
            let eighths = match at {
                Subsample::Luma { x, y } => 2 * (x + y),
                Subsample::Chroma { x, y } => x + y,
            };
            let expected = |x, y| 8 * (x + y + 2 * at.reach()) as i32 + i32::from(eighths);
            for block in predict(&ramp, size, at, depth) {
                // The taps for 3/8 and 5/8 are biased towards the middle by 1/32.
                let slack = i32::from(matches!(
                    at,
                    Subsample::Chroma { x: 3 | 5, .. } | Subsample::Chroma { y: 3 | 5, .. }
                ));
                assert!(block.all(|x, y, value| (value - expected(x, y)).abs() <= slack), "{at:?}");
            }
        }
    }
    at_every_depth!(test);
}

#[test]
fn averages_and_copies_equal_the_reference() {
    fn test<S: Sample>(rng: &mut Rng, depth: u8) {
        for size in all_sizes().chain([Size::new(96, 8), Size::new(192, 28)]) {
            let [a, b] = [0; 2].map(|_| words(rng, size.area(), i16::MAX));
            checked(size, |k| Samples::<S>::written(size, |t| k.average(t, &a, &b, size, depth)));
            let [a, b] = [0; 2].map(|_| Samples::<S>::random(rng, size, depth));
            let mean = checked(size, |k| {
                Samples::written(size, |t| k.average_samples(t, a.view(), b.view(), size))
            });
            assert!(mean.all(|x, y, value| value == (a.get(x, y) + b.get(x, y) + 1) / 2));
            let copy = checked(size, |k| Samples::written(size, |t| k.copy(t, a.view(), size)));
            assert!(copy.all(|x, y, value| value == a.get(x, y)));
        }
    }
    at_every_depth!(test);
}
