use fastrand::Rng;

use super::*;
use crate::codec::dsp::testing::{Samples, at_every_depth, checked, words};

fn patch<S: Sample>(
    kernels: Kernels,
    plane: &Samples<S>,
    size: Size,
    depth: u8,
    guide: Option<Luma<S>>,
) -> Patch {
    let (mut patch, area) = (Patch::default(), TileRect::new(size, 0, 0));
    kernels.load_patch(&mut patch, (size, depth), area, |y| plane.view().row(y, size.w), guide);
    patch
}

fn filtered(kernels: Kernels, patch: &Patch, weights: &Weights, limit: i16) -> Samples<u16> {
    let mut tile = Tile::default();
    kernels.wiener(&mut tile, patch, weights, limit);
    Samples::written(patch.size, |target| kernels.store_tile(target, &tile, patch.size))
}

#[test]
fn vector_code_equals_the_reference() {
    fn test<S: Sample>(rng: &mut Rng, depth: u8) {
        for case in 0..60 {
            let size = Size::new(rng.usize(1..80), rng.usize(1..80));
            let [plane, wanted] = [(); 2].map(|()| Samples::<S>::random(rng, size, depth));
            let luma = Samples::random(rng, Size::new(2 * size.w, 2 * size.h), depth);
            let guide = [None, Some((0, 0)), Some((1, 0)), Some((1, 1))][case % 4].map(|shifts| {
                let size = Size::new(size.w << shifts.0, size.h << shifts.1);
                Luma { samples: luma.view(), size, shifts }
            });
            let weights = words(rng, LUMA_CLASSES * TAPS, i16::MAX);
            let weights = weights.as_chunks().0.iter().map(|w| w.map(|w| w >> (case % 3 * 5)));
            let (weights, limit) = (Weights::new(weights), [HIGHEST_LIMIT, 40][case / 4 % 2]);
            checked((depth, case), |kernels| {
                let (patch, mut source) =
                    (patch(kernels, &plane, size, depth, guide), Tile::default());
                kernels.load_tile(&mut source, size, TileRect::new(size, 0, 0), |y| {
                    wanted.view().row(y, size.w)
                });
                let mut features = [Features::default(); BLOCKS];
                kernels.wiener_features(&mut features, &patch, &source, patch.size.h / 8, limit);
                let blocks: Vec<_> =
                    features[..patch.size.w / 4].iter().cycle().take(MOST_BLOCKS).collect();
                (filtered(kernels, &patch, &weights, limit), kernels.wiener_products(&blocks))
            });
        }
    }
    at_every_depth!(test);
}

#[test]
fn transposes_permute_the_shape_as_they_do_the_plane() {
    for (transpose, order) in TRANSPOSED.iter().enumerate() {
        for (tap, &weight) in order.iter().enumerate() {
            let (x, y) = SHAPES[0][tap].offsets[0];
            let (x, y) = if transpose & 1 == 1 { (y, x) } else { (x, y) };
            let transposed = if transpose & 2 == 2 { (-x, y) } else { (x, y) };
            assert!(SHAPES[0][weight].offsets.contains(&transposed), "{transpose}, {tap}");
        }
    }
}

#[test]
fn stripes_share_a_class_with_their_transposition_and_not_with_diagonals() {
    let class = |across: usize, down: usize| {
        let size = Size::square(32);
        let plane =
            Samples::<u8>::from_fn(size, |x, y| [90, 90, 140, 140][(x * across + y * down) % 4]);
        let class = usize::from(patch(Kernels::fastest(), &plane, size, 8, None).classes[3][3]);
        (class / TRANSPOSES, class % TRANSPOSES)
    };
    assert_eq!(class(1, 0).0, class(0, 1).0);
    assert_ne!(class(1, 0).1, class(0, 1).1);
    assert_eq!(class(1, 1).0, class(1, 3).0);
    assert_ne!(class(1, 1).1, class(1, 3).1);
    assert_ne!(class(1, 1).0, class(1, 0).0);
    assert_eq!(class(0, 0).0, 0);
}
