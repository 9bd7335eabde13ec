use fastrand::Rng;

use super::*;
use crate::codec::dsp::testing::*;

fn transforms() -> impl Iterator<Item = Transform> {
    let bases =
        |points| [Basis::Dct, Basis::Dst].into_iter().take(if points == 64 { 1 } else { 2 });
    transform_sizes().flat_map(move |size| {
        bases(size.w).flat_map(move |horizontal| {
            bases(size.h).map(move |vertical| Transform { size, horizontal, vertical })
        })
    })
}

fn forward(residual: &[i16], transform: Transform, depth: u8) -> Vec<i16> {
    checked((transform, depth), |kernels| {
        let mut coefficients = vec![1; transform.frequencies().area()];
        kernels.forward(&mut coefficients, residual, transform, depth);
        coefficients
    })
}

fn inverse(coefficients: &[i16], extent: Size, transform: Transform, depth: u8) -> Vec<i16> {
    checked((transform, extent, depth), |kernels| {
        let mut residual = vec![1; transform.size.area()];
        kernels.inverse(&mut residual, coefficients, extent, transform, depth);
        residual
    })
}

#[test]
fn the_bases_are_the_rounded_functions() {
    use std::f64::consts::PI;
    for Transform { size, horizontal: basis, .. } in transforms() {
        let points = size.w as f64;
        for (index, &value) in basis.matrix(size.w).iter().enumerate() {
            let (k, n) = ((index / size.w) as f64, (index % size.w) as f64);
            let exact = match basis {
                Basis::Dct if k == 0.0 => 1.0,
                Basis::Dct => 2_f64.sqrt() * (PI * k * (n + 0.5) / points).cos(),
                Basis::Dst => {
                    let period = 2.0 * points + 1.0;
                    2.0 * (points / period).sqrt()
                        * (PI * (2.0 * k + 1.0) * (n + 1.0) / period).sin()
                }
            };
            assert_eq!(value, (512.0 * exact).round() as i16, "{basis:?} {points} {k} {n}");
        }
    }
}

#[test]
fn the_inverse_undoes_the_forward_transform() {
    let mut rng = Rng::with_seed(1);
    for transform in transforms().filter(|t| t.frequencies() == t.size) {
        let residual: Vec<i16> = (0..transform.size.area()).map(|_| rng.i16(-255..=255)).collect();
        let back = inverse(&forward(&residual, transform, 8), transform.size, transform, 8);
        assert!(residual.iter().zip(back).all(|(a, b)| (a - b).abs() <= 1), "{transform:?}");
    }
}

#[test]
fn a_flat_residual_is_one_coefficient() {
    for (size, depth) in transform_sizes().flat_map(|size| [(size, 8), (size, 10), (size, 12)]) {
        let transform = Transform { size, horizontal: Basis::Dct, vertical: Basis::Dct };
        let residual = vec![1 - (1 << depth); size.area()];
        let coefficients = forward(&residual, transform, depth);
        assert_eq!(coefficients[0], residual[0] << (15 - depth));
        assert!(coefficients[1..].iter().all(|&c| c == 0));
        assert_eq!(inverse(&coefficients, Size::square(4), transform, depth), residual);
    }
}

#[test]
fn the_forward_transform_equals_the_reference() {
    let rng = &mut Rng::with_seed(1);
    for (transform, depth) in transforms().flat_map(|t| [(t, 8), (t, 10), (t, 12)]) {
        let (Size { w, h }, max) = (transform.size, (1 << depth) - 1);
        for _ in 0..4 {
            let residual: Vec<i16> = words(rng, w * h, max).iter().map(|&v| v.max(-max)).collect();
            forward(&residual, transform, depth);
            // The signs of one basis function make its coefficient as large as it can be.
            let kept = transform.frequencies();
            let across = &transform.horizontal.matrix(w)[rng.usize(..kept.w) * w..];
            let down = &transform.vertical.matrix(h)[rng.usize(..kept.h) * h..];
            let worst = (0..w * h).map(|i| max * across[i % w].signum() * down[i / w].signum());
            forward(&worst.collect::<Vec<_>>(), transform, depth);
        }
    }
}

#[test]
fn the_inverse_ignores_all_beyond_the_extent_and_survives_any_coefficients() {
    let rng = &mut Rng::with_seed(1);
    for (transform, depth) in transforms().flat_map(|t| [(t, 8), (t, 10), (t, 12)]) {
        let kept = transform.frequencies();
        for limit in [100, 3000, i16::MAX, i16::MAX] {
            let mut coefficients = words(rng, kept.area(), limit);
            inverse(&coefficients, kept, transform, depth);
            let extent = Size::new(4 * rng.usize(1..=kept.w / 4), 4 * rng.usize(1..=kept.h / 4));
            let partial = inverse(&coefficients, extent, transform, depth);
            for (index, value) in coefficients.iter_mut().enumerate() {
                *value *= i16::from(index % kept.w < extent.w && index / kept.w < extent.h);
            }
            assert_eq!(inverse(&coefficients, kept, transform, depth), partial);
        }
    }
}

#[test]
fn adding_the_residual_restores_the_source() {
    fn test<S: Sample>(rng: &mut Rng, depth: u8) {
        for size in transform_sizes().flat_map(|size| [size; 8]) {
            let [source, prediction] = [0; 2].map(|_| Samples::<S>::random(rng, size, depth));
            let (energy, residual) = checked(size, |kernels| {
                let mut residual = vec![0; size.area()];
                (kernels.subtract(&mut residual, source.view(), prediction.view(), size), residual)
            });
            assert_eq!(energy, Kernels::SCALAR.sse(source.view(), prediction.view(), size));
            let add = |residual: &[i16]| {
                checked(size, |k| prediction.changed(|t| k.add_residual(t, residual, size, depth)))
            };
            assert!(add(&residual).all(|x, y, value| value == source.get(x, y)));
            assert!(add(&words(rng, size.area(), i16::MAX)).all(|_, _, value| value < 1 << depth));
        }
    }
    at_every_depth!(test);
}
