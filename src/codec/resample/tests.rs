use std::array::from_fn;

use fastrand::Rng;

use super::*;
use crate::codec::dsp::testing::checked;
use crate::codec::format::ChromaFormat::{self, *};
use crate::codec::tools::Tools;

const SITING: ChromaSiting = ChromaSiting { left: true, top: false };

fn format(width: usize, height: usize, depth: u8, chroma: ChromaFormat) -> Format {
    Format { width, height, depth, chroma }
}

/// `value(plane, x, y)` is rounded and clipped.
fn picture(format: Format, mut value: impl FnMut(usize, usize, usize) -> f64) -> Picture {
    let (mut picture, bytes) = (Picture::new(format), format.bytes_per_sample());
    for plane in 0..format.chroma.planes() {
        for y in 0..format.plane_size(plane).1 {
            for (x, sample) in picture.row_mut(plane, y).chunks_mut(bytes).enumerate() {
                let value = (value(plane, x, y).round() as u16).min((1 << format.depth) - 1);
                match bytes {
                    1 => sample[0] = value as u8,
                    _ => sample.copy_from_slice(&value.to_ne_bytes()),
                }
            }
        }
    }
    picture
}

fn sample(picture: &Picture, plane: usize, x: usize, y: usize) -> f64 {
    match picture.format().depth {
        8 => picture.row(plane, y)[x].into(),
        _ => u16::from_ne_bytes(picture.row(plane, y).as_chunks().0[x]).into(),
    }
}

/// Renders `image(plane, x, y)`, which runs from 0 to 1 each way and has 8-bit levels.
fn render(format: Format, siting: ChromaSiting, image: impl Fn(usize, f64, f64) -> f64) -> Picture {
    let place = |index: usize, shift: usize, cosited: bool, length: usize| {
        ((index << shift) as f64 + if shift == 1 && !cosited { 1.0 } else { 0.5 }) / length as f64
    };
    picture(format, |plane, x, y| {
        let (x_shift, y_shift) = format.chroma.shifts(plane);
        let (x, y) = (
            place(x, x_shift, siting.left, format.width),
            place(y, y_shift, siting.top, format.height),
        );
        image(plane, x, y) * f64::from(1 << (format.depth - 8))
    })
}

fn waves(plane: usize, x: f64, y: f64) -> f64 {
    128.0 + 50.0 * (9.0 * x + 4.0 * y + plane as f64).sin() + 40.0 * (11.0 * y - 3.0 * x).cos()
}

/// The root of the mean squared error in one plane, leaving out an eighth at each edge.
fn error(a: &Picture, b: &Picture, plane: usize) -> f64 {
    let (w, h) = a.format().plane_size(plane);
    let inner = || (h / 8..h - h / 8).flat_map(|y| (w / 8..w - w / 8).map(move |x| (x, y)));
    let sum: f64 =
        inner().map(|(x, y)| (sample(a, plane, x, y) - sample(b, plane, x, y)).powi(2)).sum();
    (sum / inner().count() as f64).sqrt()
}

/// Checks on the way that vector code equals the reference.
fn run(resampler: &Resampler, source: &Picture) -> Picture {
    checked(source, |kernels| {
        let mut target = Picture::new(resampler.shared.geometry.to);
        resampler.resample(kernels, source, &mut target);
        target
    })
}

fn convert(source: &Picture, to: Format) -> Picture {
    run(&Resampler::new(source.format(), to, SITING), source)
}

fn noise(rng: &mut Rng, format: Format) -> Picture {
    let extreme = rng.bool();
    picture(format, |_, _, _| {
        if extreme { 4095 * rng.u16(0..2) } else { rng.u16(..1 << format.depth) }.into()
    })
}

/// A smaller and a larger format, often tiny, and often exactly 2:1 or 1:1.
fn random_formats(rng: &mut Rng) -> (Format, Format) {
    let chroma = [Grey, Yuv420, Yuv420, Yuv422, Yuv444][rng.usize(..5)];
    let mut lengths = |most: usize| {
        let small = if rng.bool() { rng.usize(1..=4) } else { rng.usize(1..=most) };
        (
            small,
            [small, 2 * small, rng.usize(small..=2 * small), rng.usize(small..=8 * small)]
                [rng.usize(..4)],
        )
    };
    let (widths, heights) = (lengths(70), lengths(24));
    let [a, b] = [0; 2].map(|_| [8, 10, 12][rng.usize(..3)]);
    (format(widths.0, heights.0, a.min(b), chroma), format(widths.1, heights.1, a.max(b), chroma))
}

fn random_adaptation(rng: &mut Rng) -> Adaptation {
    let kind = rng.u8(0..4);
    let mut value =
        |_| [0, rng.i8(-9..9), rng.i8(..), [i8::MIN, i8::MAX][rng.usize(..2)]][usize::from(kind)];
    Adaptation {
        taps: from_fn(|_| from_fn(&mut value)),
        offset_steps: from_fn(|_| from_fn(&mut value)),
        detail: from_fn(|_| from_fn(&mut value)),
    }
}

#[test]
fn without_a_change_of_size_samples_are_only_shifted() {
    let source = noise(&mut Rng::with_seed(1), format(37, 21, 8, Yuv420));
    assert_eq!(convert(&source, source.format()), source);
    let deep =
        picture(format(37, 21, 10, Yuv420), |plane, x, y| 4.0 * sample(&source, plane, x, y));
    assert_eq!(convert(&source, deep.format()), deep);
    assert_eq!(convert(&deep, source.format()), source);
}

#[test]
fn flat_pictures_keep_their_level_to_the_very_edge() {
    let rng = &mut Rng::with_seed(1);
    let extreme = (format(1, 1, 8, Yuv420), format(8192, 3, 12, Yuv420));
    for (small, large) in (0..100).map(|_| random_formats(rng)).chain([extreme]) {
        let [small, large] = [small, large]
            .map(|format| render(format, SITING, |plane, _, _| [255.0, 1.0, 77.0][plane]));
        assert_eq!(convert(&small, large.format()), large);
        assert_eq!(convert(&large, small.format()), small);
    }
}

#[test]
fn every_plane_stays_in_place_at_any_ratio_and_siting() {
    for (width, height) in [(128, 96), (96, 72), (127, 95), (71, 49), (333, 251), (512, 384)] {
        for (chroma, left, top) in
            [(Yuv420, true, false), (Yuv420, false, true), (Yuv422, true, true)]
        {
            let siting = ChromaSiting { left, top };
            let [small, large] = [(64, 48), (width, height)]
                .map(|(w, h)| render(format(w, h, 12, chroma), siting, waves));
            for (from, to) in [(&small, &large), (&large, &small)] {
                let made = run(&Resampler::new(from.format(), to.format(), siting), from);
                // The wrong siting would make an error of about 30.
                assert!((0..3).all(|plane| error(&made, to, plane) < 8.0), "{from:?} to {to:?}");
            }
        }
    }
}

#[test]
fn downscaling_removes_what_would_alias() {
    let stripes = picture(format(96, 8, 8, Grey), |_, x, _| 128.0 + 100.0 * (2.6 * x as f64).sin());
    let grey = picture(format(48, 4, 8, Grey), |_, _, _| 128.0);
    assert!(error(&convert(&stripes, grey.format()), &grey, 0) < 1.0);
}

#[test]
fn one_stage_has_a_smaller_error_than_upsampling_and_then_shifting() {
    let truth = render(format(256, 192, 10, Grey), SITING, waves);
    let lower = convert(&truth, format(128, 96, 8, Grey));
    let one_stage = error(&convert(&lower, truth.format()), &truth, 0);
    let upsampled = convert(&lower, format(256, 192, 8, Grey));
    let two_stages = error(&convert(&upsampled, truth.format()), &truth, 0);
    println!("root mean squared error: {one_stage:.2} in one stage, {two_stages:.2} in two");
    assert!(one_stage < 0.75 * two_stages);
}

#[test]
fn areas_equal_the_whole_and_margins_do_not_count_whatever_the_parameters() {
    let rng = &mut Rng::with_seed(1);
    for _ in 0..300 {
        let (small, mut large) = random_formats(rng);
        convert(&noise(rng, large), small);
        let mut source = noise(rng, small);
        let adaptation = random_adaptation(rng);
        run(&Resampler::new(small, large, SITING).adapted(&adaptation), &source);

        large.depth = large.depth.max(10);
        let resampler = Resampler::new(small, large, SITING).adapted(&adaptation);
        let (whole, mut pieces) = (run(&resampler, &source), Picture::new(large));
        source.extend_edges();
        for (row, band) in
            pieces.bands::<u16>(0, 16, large.height.div_ceil(16)).iter_mut().enumerate()
        {
            for x in (0..large.width).step_by(32) {
                let area = Rect { x, y: 16 * row, size: Size::new(32, 16) };
                let corner = |plane| area.in_plane(large, plane).x;
                let mut planes: Vec<_> = band
                    .iter_mut()
                    .enumerate()
                    .map(|(plane, view)| view.at(corner(plane), 0))
                    .collect();
                resampler.resample_area(Kernels::fastest(), &source, &mut planes, area);
            }
        }
        assert_eq!(pieces, whole);
    }
}

/// How much of the error in `plane` is left once `tool` is fitted. No other tool removes as much.
fn error_left_by(tool: Tools, lower: &Picture, source: &Picture, plane: usize) -> f64 {
    let resampler = Resampler::new(lower.format(), source.format(), SITING);
    let with = |tools, lambda| {
        let adaptation = resampler.fit(Kernels::fastest(), lower, source, tools, lambda);
        error(&run(&resampler.adapted(&adaptation), lower), source, plane)
    };
    let (plain, fitted) = (error(&run(&resampler, lower), source, plane), with(tool, 1.0));
    assert!(with(tool.complement(), 1.0) > 1.2 * fitted);
    assert_eq!(with(tool, 1e9), plain, "parameters are sent where they don't pay");
    fitted / plain
}

#[test]
fn the_offset_table_stretches_full_range_to_white() {
    let ramp = |depth: u8| {
        picture(format(256, 16, depth, Grey), |_, x, _| {
            x as f64 * f64::from((1 << depth) - 1) / 255.0
        })
    };
    let (lower, source) = (ramp(8), ramp(10));
    assert!(error_left_by(Tools::OFFSET_TABLE, &lower, &source, 0) < 0.3);
    let resampler = Resampler::new(lower.format(), source.format(), SITING);
    let adaptation = resampler.fit(Kernels::fastest(), &lower, &source, Tools::OFFSET_TABLE, 1.0);
    let ends = |picture: Picture| [0, 255].map(|x| sample(&picture, 0, x, 0));
    assert_eq!(ends(run(&resampler, &lower)), [0.0, 1020.0]);
    assert_eq!(ends(run(&resampler.adapted(&adaptation), &lower)), [0.0, 1023.0]);
}

#[test]
fn fitted_taps_smooth_a_noisy_layer_and_sharpen_a_soft_one() {
    let rng = &mut Rng::with_seed(1);
    let source = render(format(144, 96, 8, Grey), SITING, waves);
    let noisy =
        picture(source.format(), |_, x, y| sample(&source, 0, x, y) + f64::from(rng.i8(-6..=6)));
    assert!(error_left_by(Tools::ADAPTIVE_RESAMPLING, &noisy, &source, 0) < 0.6);

    let ripples = |contrast: f64| {
        move |_, x: f64, y: f64| waves(0, x, y) + contrast * ((110.0 * x).sin() + (80.0 * y).sin())
    };
    let source = render(source.format(), SITING, ripples(15.0));
    for (width, height) in [(72, 48), (96, 64)] {
        let soft = render(format(width, height, 8, Grey), SITING, ripples(12.0));
        assert!(error_left_by(Tools::ADAPTIVE_RESAMPLING, &soft, &source, 0) < 0.4);
    }
}

#[test]
fn the_lower_luma_restores_detail_to_chroma() {
    let image = |plane: usize, x: f64, y: f64| {
        let texture = (130.0 * x + 20.0 * y).sin() + (100.0 * y).sin();
        waves(0, x / 3.0, y / 3.0) + [15.0, 6.0, -8.0][plane] * texture
    };
    let source = render(format(128, 96, 8, Yuv420), SITING, image);
    let lower = convert(&source, format(64, 48, 8, Yuv420));
    for plane in [1, 2] {
        assert!(error_left_by(Tools::CROSS_COMPONENT, &lower, &source, plane) < 0.5);
    }
}

#[test]
fn fitting_takes_any_format_and_is_the_same_on_every_processor() {
    let rng = &mut Rng::with_seed(1);
    for (small, large) in [0; 60].map(|_| random_formats(rng)) {
        let (lower, source) = (noise(rng, small), noise(rng, large));
        let resampler = Resampler::new(small, large, SITING);
        checked((small, large), |k| resampler.fit(k, &lower, &source, Tools::all(), 0.1));
    }
}
