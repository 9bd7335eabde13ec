use fastrand::Rng;

use super::*;
use crate::codec::dsp::testing::*;

#[test]
fn statistics_equal_the_reference() {
    fn test<S: Sample>(rng: &mut Rng, depth: u8) {
        for _ in 0..200 {
            let [a, b] = [0; 2].map(|_| Samples::<S>::random(rng, Size::square(17), depth));
            checked(depth, |k| (k.tile_errors(a.view(), b.view()), k.gradients(a.view())));
            let (coefficients, scale) = (words(rng, 256, i16::MAX >> depth << 4), rng.f32());
            checked(depth, |k| k.coefficient_costs(&coefficients, scale, 4.0));
        }
    }
    at_every_depth!(test);
}

#[test]
fn a_coefficient_costs_its_energy_or_its_bits() {
    let costs = Kernels::fastest().coefficient_costs(&[0, 1, -1, 0, 0, 0, 0, 0], 3.0, 4.0);
    assert_eq!(costs, [6.0, 6.0]);
    let costs = Kernels::fastest().coefficient_costs(&[0, 1, -1, 0, 0, 0, 0, 0], 255.0, 4.0);
    assert_eq!(costs, [510.0, 24.0]);
}
