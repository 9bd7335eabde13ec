use fastrand::Rng;

use super::*;
use crate::codec::dsp::testing::*;

fn metrics<S: Sample>(a: &Samples<S>, b: &Samples<S>, size: Size, depth: u8) -> (u32, u64, u32) {
    let (a, b) = (a.view(), b.view());
    checked((size, depth), |k| (k.sad(a, b, size), k.sse(a, b, size), k.satd(a, b, size, depth)))
}

#[test]
fn distortions_equal_the_reference() {
    fn test<S: Sample>(rng: &mut Rng, depth: u8) {
        for size in all_sizes().flat_map(|size| [size; 3]) {
            let [a, b] = [0; 2].map(|_| Samples::<S>::random(rng, size, depth));
            metrics(&a, &b, size, depth);
        }
    }
    at_every_depth!(test);
}

#[test]
fn the_largest_differences_are_measured_exactly() {
    fn test<S: Sample>(_: &mut Rng, depth: u8) {
        let max = (1_u32 << depth) - 1;
        for (size, tile) in [(Size::square(64), 8), (Size::new(24, 8), 8), (Size::new(64, 60), 4)] {
            // Each of these patterns is one Hadamard function.
            for (u, v) in (0..64).map(|i| (i % 8, i / 8)) {
                let sign = |x: usize, y: usize| ((x & u) ^ (y & v)).count_ones() % 2;
                let a = Samples::<S>::from_fn(size, |x, y| (max * sign(x, y)) as i32);
                let b = Samples::<S>::from_fn(size, |x, y| (max * (1 - sign(x, y))) as i32);
                let sad = max * size.area() as u32;
                let expected = (sad, u64::from(sad) * u64::from(max), 2 * sad / tile);
                assert_eq!(metrics(&a, &b, size, depth), expected);
            }
        }
    }
    at_every_depth!(test);
}
