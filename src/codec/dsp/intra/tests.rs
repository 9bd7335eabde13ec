use fastrand::Rng;

use super::*;
use crate::codec::dsp::testing::*;

fn sizes() -> impl Iterator<Item = Size> {
    transform_sizes().filter(|size| size.w <= 2 * size.h && size.h <= 2 * size.w)
}

fn angles() -> impl Iterator<Item = Angle> {
    let angle = |slope, i| Angle { from_left: i % 2 == 1, slope, smooth: i / 2 == 1 };
    (-32..=32).flat_map(move |slope| (0..4).map(move |i| angle(slope, i)))
}

/// Both sides as they must be for `size`, with random values after them.
fn border(rng: &mut Rng, size: Size, top: &[i32], left: &[i32]) -> Border {
    let last = size.w + size.h;
    let mut side = |values: &[i32]| {
        std::array::from_fn(|i| match i {
            0 => top[0] as i16,
            _ if i <= last + Border::PADDING => values[i.min(last)] as i16,
            _ => rng.i16(..),
        })
    };
    Border { top: side(top), left: side(left) }
}

fn random_border(rng: &mut Rng, size: Size, depth: u8) -> Border {
    let [top, left] = [0; 2].map(|_| values(rng, Border::LENGTH, 0, (1 << depth) - 1));
    border(rng, size, &top, &left)
}

fn angular<S: Sample>(border: &Border, size: Size, angle: Angle, depth: u8) -> Samples<S> {
    checked((size, angle, depth), |k| {
        Samples::written(size, |t| k.angular(t, border, size, angle, depth))
    })
}

fn planar_and_dc<S: Sample>(border: &Border, size: Size) -> [Samples<S>; 2] {
    [
        checked(("planar", size), |k| Samples::written(size, |t| k.planar(t, border, size))),
        checked(("dc", size), |k| Samples::written(size, |t| k.dc(t, border, size))),
    ]
}

#[test]
fn predictions_equal_the_reference() {
    fn test<S: Sample>(rng: &mut Rng, depth: u8) {
        for (size, angle) in sizes().flat_map(|size| angles().map(move |angle| (size, angle))) {
            let border = random_border(rng, size, depth);
            angular::<S>(&border, size, angle, depth);
            if angle.slope % 8 == 0 {
                planar_and_dc::<S>(&border, size);
            }
        }
    }
    at_every_depth!(test);
}

#[test]
fn a_flat_border_predicts_a_flat_block() {
    let (rng, flat) = (&mut Rng::with_seed(1), [1000; Border::LENGTH]);
    for size in sizes() {
        let border = border(rng, size, &flat, &flat);
        let blocks = angles().map(|angle| angular::<u16>(&border, size, angle, 10));
        for block in blocks.chain(planar_and_dc(&border, size)) {
            assert!(block.all(|_, _, value| value == 1000));
        }
    }
}

#[test]
fn a_ramp_is_carried_on_along_its_direction() {
    let (rng, size) = (&mut Rng::with_seed(1), Size::square(16));
    for angle in angles() {
        let ramp = |along: i32, away: i32| 1000 + 32 * along + angle.slope * away;
        let main: Vec<i32> = (0..=32).map(|i| ramp(i, 0)).collect();
        let side: Vec<i32> = (0..=32).map(|i| ramp(0, i)).collect();
        let (top, left) = if angle.from_left { (&side, &main) } else { (&main, &side) };
        let block = angular::<u16>(&border(rng, size, top, left), size, angle, 12);
        // Projecting one side on the other rounds to whole samples, which are 32 apart.
        let on_ramp = |x: usize, y: usize, value: i32| {
            let (along, away) = if angle.from_left { (y, x) } else { (x, y) };
            (value - ramp(along as i32 + 1, away as i32 + 1)).abs() <= 16
        };
        assert!(block.all(on_ramp), "{angle:?}");
    }
}

#[test]
fn chroma_follows_the_mean_of_its_luma() {
    fn test<S: Sample>(rng: &mut Rng, depth: u8) {
        for size in sizes() {
            for shifts in [(0, 0), (1, 0), (1, 1)].repeat(6) {
                let luma_size = Size::new(size.w << shifts.0, size.h << shifts.1);
                let luma = Samples::<S>::random(rng, luma_size, depth);
                let offset = values(rng, 1, -32767, 32767)[0] / (1 << rng.u32(0..10));
                let model = LumaModel { slope: values(rng, 1, -1024, 1024)[0], offset, shifts };
                let chroma = checked((size, model), |k| {
                    Samples::written(size, |t| {
                        k.chroma_from_luma(t, luma.view(), size, model, depth)
                    })
                });
                assert!(chroma.all(|x, y, value| {
                    let at = |i: usize| {
                        luma.get(
                            (x << shifts.0) + (i & shifts.0),
                            (y << shifts.1) + ((i / 2) & shifts.1),
                        )
                    };
                    let scaled = f64::from((0..4).map(at).sum::<i32>() * model.slope) / 1024.0;
                    value == S::clipped((scaled + 0.5).floor() as i32 + offset, depth).get()
                }));
            }
        }
    }
    at_every_depth!(test);
}
