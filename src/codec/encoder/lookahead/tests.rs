use super::*;
use crate::codec::dsp::Kernels;
use crate::codec::encoder::presets::Preset;
use crate::codec::format::{ChromaFormat, ChromaSiting, Format};
use crate::codec::tools::Tools;

const SMALL: Format = Format { width: 160, height: 96, depth: 8, chroma: ChromaFormat::Yuv420 };

/// An endless picture with detail at several scales. Each `scene` is a different one.
fn landscape(scene: u64, x: f32, y: f32) -> f32 {
    let mut random = fastrand::Rng::with_seed(scene);
    let wave = |i: i32| {
        let (angle, phase) = (random.f32() * 6.3, random.f32() * 6.3);
        ((x * angle.cos() + y * angle.sin()) * 0.03 * 1.35_f32.powi(i) + phase).sin()
    };
    128.0 + 9.0 * (0..12).map(wave).sum::<f32>()
}

/// `shade` gives 8-bit values.
fn paint(format: Format, mut shade: impl FnMut(f32, f32) -> f32) -> Picture {
    let mut picture = Picture::new(format);
    for plane in 0..format.chroma.planes() {
        let (x_shift, y_shift) = format.chroma.shifts(plane);
        for y in 0..format.plane_size(plane).1 {
            let samples = picture.row_mut(plane, y).chunks_mut(format.bytes_per_sample());
            for (x, sample) in samples.enumerate() {
                let value = shade((x << x_shift) as f32, (y << y_shift) as f32).clamp(0.0, 255.0);
                let value = (value * f32::from(1_u8 << (format.depth - 8))).round() as u16;
                match sample {
                    [byte] => *byte = value as u8,
                    _ => sample.copy_from_slice(&value.to_ne_bytes()),
                }
            }
        }
    }
    picture
}

fn panning(format: Format, count: usize, speed: (f32, f32), noise: f32) -> Vec<Picture> {
    let mut random = fastrand::Rng::with_seed(7);
    let frame = |time: f32| {
        paint(format, |x, y| {
            landscape(1, x + speed.0 * time, y + speed.1 * time) + noise * (random.f32() - 0.5)
        })
    };
    (0..count).map(|time| time as f32).map(frame).collect()
}

fn setup(format: Format) -> LayerSetup {
    let (siting, tools, kernels) = (ChromaSiting::default(), Tools::all(), Kernels::detect());
    LayerSetup { format, below: None, siting, tools, lossless: false, kernels }
}

struct Fixture {
    scheduler: Scheduler,
    lookahead: Lookahead,
    sources: Vec<LookaheadFrame>,
}

impl Fixture {
    fn new(layers: &[LayerSetup], threads: usize, perceptual: bool, frames: &[Picture]) -> Self {
        let scheduler = Scheduler::new(threads).unwrap();
        let mut lookahead = Lookahead::new(layers, Preset::Medium.settings(), perceptual, true);
        let sources = frames.iter().map(|f| lookahead.admit(&scheduler, f.clone())).collect();
        Self { scheduler, lookahead, sources }
    }

    fn plain(frames: &[Picture]) -> Self {
        Self::new(&[setup(frames[0].format())], 2, false, frames)
    }

    /// Takes each picture's number, level and references, and waits for its layers.
    fn prepare(&mut self, plan: &[(usize, u8, &[i32])], goes_on: bool) -> Sources {
        let planned = |&(number, level, references): &(usize, u8, &[i32])| PlannedFrame {
            source: self.sources[number].clone(),
            level,
            references: references.to_vec(),
            is_reference: level < 2,
        };
        let mini_gop: Vec<_> = plan.iter().map(planned).collect();
        let (later, quantizers) = (&self.sources[plan[0].0 + 1..], [30.0; 8]);
        let quantizers = &quantizers[..self.lookahead.layers.len()];
        let (layers, _) =
            self.lookahead.prepare(&self.scheduler, &mini_gop, later, goes_on, quantizers);
        layers.iter().flatten().for_each(|layer| assert!(layer.wait().is_ok()));
        layers
    }

    fn key(&mut self, goes_on: bool) -> Promise<LayerSource> {
        self.prepare(&[(0, 0, &[])], goes_on).remove(0).pop().unwrap()
    }

    fn mini_gop_of_four(&mut self) -> Sources {
        self.key(false);
        self.prepare(&[(4, 0, &[-4]), (2, 1, &[-2, 2]), (1, 2, &[-1, 1]), (3, 2, &[-1, 1])], false)
    }
}

fn luma_error(a: &Picture, b: &Picture) -> f32 {
    let Format { width, height, .. } = a.format();
    let pairs = (0..height).flat_map(|y| a.row(0, y).iter().zip(b.row(0, y)));
    pairs.map(|(&a, &b)| f32::from(a.abs_diff(b)).powi(2)).sum::<f32>() / (width * height) as f32
}

#[test]
fn only_a_cut_starts_a_scene() {
    let frame = |time: u8| {
        paint(SMALL, |x, y| landscape(u64::from(time / 4), x + 9.0 * f32::from(time), y))
    };
    let fixture = Fixture::plain(&(0..7).map(frame).collect::<Vec<_>>());
    let cuts: Vec<_> = fixture.sources.iter().map(|s| s.starts_scene().unwrap()).collect();
    assert_eq!(cuts, [false, false, false, false, true, false, false]);
}

#[test]
fn hints_follow_the_motion_in_every_layer() {
    let layers = [setup(Format { width: 80, height: 48, ..SMALL }), setup(SMALL)];
    let mini_gop =
        Fixture::new(&layers, 2, false, &panning(SMALL, 5, (5.25, -1.5), 0.0)).mini_gop_of_four();
    let centre = |picture: usize, layer: usize, reference: usize| {
        let columns = [5, 10][layer];
        mini_gop[picture][layer].get().unwrap().motion[reference]
            [(1 + layer) * columns + columns / 2]
    };
    let near = |(x, y): (i16, i16), to: (i16, i16)| (x - to.0).abs().max((y - to.1).abs()) <= 1;
    for (found, expected) in [
        (centre(0, 1, 0), (84, -24)),
        (centre(0, 0, 0), (42, -12)),
        (centre(2, 1, 0), (21, -6)),
        (centre(2, 1, 1), (-21, 6)),
    ] {
        assert!(near(found, expected), "{found:?} is not {expected:?}");
    }
}

#[test]
fn blocks_that_last_get_finer_quantisers() {
    let frame = |time| paint(SMALL, |x, y| landscape(if x < 80.0 { 99 } else { time }, x, y));
    let key = Fixture::plain(&(0..9).map(frame).collect::<Vec<_>>()).key(false);
    let offsets = &key.get().unwrap().offsets;
    assert!(offsets[21] < offsets[28] - 4.0, "{offsets:?}");
    assert!(offsets.iter().sum::<f32>().abs() < 0.01);
}

#[test]
fn quantisers_rise_with_the_level() {
    let mini_gop = Fixture::plain(&panning(SMALL, 9, (1.0, 0.0), 2.0)).mini_gop_of_four();
    let quantizers: Vec<_> =
        mini_gop.iter().map(|layers| layers[0].get().unwrap().quantizer).collect();
    assert!(quantizers[0] + 1.0 < quantizers[1] && quantizers[1] + 1.0 < quantizers[2]);
}

#[test]
fn a_key_frame_with_no_look_ahead_gets_its_share_if_frames_will_follow() {
    let frames = panning(SMALL, 1, (0.0, 0.0), 0.0);
    let quantizer = |goes_on| Fixture::plain(&frames).key(goes_on).get().unwrap().quantizer;
    assert!(quantizer(true) < quantizer(false) - 5.0);
}

#[test]
fn the_filter_removes_noise_from_moving_pictures_unless_they_are_lossless() {
    let (clean, noisy) = (panning(SMALL, 1, (0.0, 0.0), 0.0), panning(SMALL, 5, (1.25, 0.5), 12.0));
    let key = Fixture::plain(&noisy).key(false);
    let filtered = key.get().unwrap().picture.get().unwrap();
    assert!(luma_error(filtered, &clean[0]) < 0.6 * luma_error(&noisy[0], &clean[0]));

    let key =
        Fixture::new(&[LayerSetup { lossless: true, ..setup(SMALL) }], 2, false, &noisy).key(false);
    assert_eq!(key.get().unwrap().picture.get().unwrap(), &noisy[0]);
}

#[test]
fn a_layer_that_serves_another_moves_its_bits_to_the_key_frame() {
    let (lower, frames) =
        (Format { width: 80, height: 48, ..SMALL }, panning(SMALL, 9, (1.0, 0.0), 2.0));
    let key_to_leaf = |below| {
        let layers = [setup(lower), LayerSetup { below, ..setup(SMALL) }];
        let key = Fixture::new(&layers, 1, false, &frames).prepare(&[(0, 0, &[])], false);
        let mini_gop = Fixture::new(&layers, 1, false, &frames).mini_gop_of_four();
        mini_gop[2][0].get().unwrap().quantizer - key[0][0].get().unwrap().quantizer
    };
    assert!(key_to_leaf(Some(lower)) > key_to_leaf(None) + 3.0);
}

#[test]
fn mini_gops_shorten_when_nothing_lasts() {
    let length = |frames: Vec<Picture>| {
        let mut fixture = Fixture::plain(&frames);
        fixture.key(false);
        fixture.lookahead.mini_gop_length(&fixture.scheduler, &fixture.sources[1..]).unwrap()
    };
    assert_eq!(length(panning(SMALL, 33, (0.5, 0.0), 0.0)), 32);
    assert!(length((0..33).map(|time| paint(SMALL, |x, y| landscape(time, x, y))).collect()) < 32);
}

#[test]
fn perceptual_tuning_favours_smooth_blocks() {
    let frames = [paint(SMALL, |x, y| if x < 80.0 { 90.0 } else { landscape(1, x, y) })];
    let key = |perceptual| Fixture::new(&[setup(SMALL)], 1, perceptual, &frames).key(false);
    assert!(key(false).get().unwrap().offsets.is_empty());
    let key = key(true);
    let offsets = &key.get().unwrap().offsets;
    // The busy block has over ten times the variance that the smooth one counts for.
    assert!(offsets[21] < offsets[28] - 3.4 * quantizers::AQ_STRENGTH);
}

#[test]
fn every_format_gives_the_same_on_any_number_of_threads() {
    use ChromaFormat::*;
    for (width, height, depth, chroma) in
        [(1, 1, 8, Yuv420), (3, 70, 10, Yuv422), (67, 2, 12, Yuv444), (49, 33, 8, Grey)]
    {
        let format = Format { width, height, depth, chroma };
        let lower =
            Format { width: width.div_ceil(3), height: height.div_ceil(3), depth: 8, chroma };
        let (layers, frames) = ([setup(lower), setup(format)], panning(format, 7, (9.0, 7.0), 6.0));
        let [one, three] =
            [1, 3].map(|threads| Fixture::new(&layers, threads, true, &frames).mini_gop_of_four());
        for (index, (a, b)) in one.iter().flatten().zip(three.iter().flatten()).enumerate() {
            let (a, b, format) = (a.get().unwrap(), b.get().unwrap(), layers[index % 2].format);
            assert_eq!(a.picture.get().unwrap().format(), format);
            assert_eq!(a.motion[0].len(), format.width.div_ceil(16) * format.height.div_ceil(16));
            assert_eq!(a.picture.get(), b.picture.get());
            assert_eq!((a.quantizer, &a.offsets, &a.motion), (b.quantizer, &b.offsets, &b.motion));
        }
    }
}
