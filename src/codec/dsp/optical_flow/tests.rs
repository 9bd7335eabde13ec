use super::*;
use crate::codec::dsp::testing::*;

fn corrected(kernels: Kernels, a: &[i16], b: &[i16]) -> (u32, Vec<i16>) {
    let (mut changed, b) = (a.to_vec(), View::new(b, FLOW_BLOCK));
    kernels.optical_flow(ViewMut::new(&mut changed, FLOW_BLOCK), b);
    (kernels.precise_sad(View::new(a, FLOW_BLOCK), b), changed)
}

#[test]
fn any_values_give_the_same_on_every_tier() {
    let rng = &mut fastrand::Rng::with_seed(1);
    for case in 0..300 {
        let [a, b] = [0; 2].map(|_| words(rng, 256, i16::MAX >> (case % 8)));
        checked(case, |kernels| corrected(kernels, &a, &b));
    }
}

#[test]
fn the_flow_sharpens_the_mean_of_two_displaced_waves() {
    let wave = |shift: f32| -> Vec<i16> {
        let phase = |index: usize| 0.7 * ((index % 16) as f32 + shift) + 0.3 * (index / 16) as f32;
        (0..256).map(|index| (4000.0 + 3000.0 * phase(index).sin()) as i16).collect()
    };
    let (a, b, truth) = (wave(-0.5), wave(0.5), wave(0.0));
    let error = |a: &[i16]| -> i32 {
        (0..256).map(|i| i32::from((a[i] + b[i]) / 2 - truth[i]).abs()).sum()
    };
    let after = error(&corrected(Kernels::fastest(), &a, &b).1);
    assert!(2 * after < error(&a), "{after} after {}", error(&a));
}
