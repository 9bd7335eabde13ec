//! Times each kernel on every tier: `cargo bench --bench kernels [FILTER]`.

use std::array::from_fn;
use std::fmt::{self, Display};

use divan::{Bencher, black_box};
use gststrata::codec::block::Adaptation;
use gststrata::codec::dsp::wiener::{
    BLOCKS, Features, LUMA_CLASSES, Luma, MOST_BLOCKS, Patch, TAPS, TILE, Tile, TileRect, Weights,
};
use gststrata::codec::dsp::{
    Angle, Basis, Blend, Border, Edge, EdgeSegment, Kernels, LevelRates, LumaModel, QuantStep,
    Scan, Subsample, Transform, TrellisGroup,
};
use gststrata::codec::picture::{Picture, Sample, Size, View, ViewMut};
use gststrata::codec::resample::Resampler;
use gststrata::codec::{ChromaFormat, ChromaSiting, Format};
use once_cell::sync::Lazy;

const STRIDE: usize = 192;

fn main() {
    divan::main();
}

/// The side of a square block, or the height of a picture, and the code that works on it.
#[derive(Clone, Copy)]
struct Case {
    side: usize,
    kernels: Kernels,
}

impl Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} {}", self.side, self.kernels.name())
    }
}

impl Case {
    fn run<T>(self, bencher: Bencher, mut kernel: impl FnMut(Kernels, Size) -> T) {
        bencher.bench_local(|| kernel(self.kernels, black_box(Size::square(self.side))));
    }
}

fn cases(sides: &[usize]) -> Vec<Case> {
    let tiers = |&side| Kernels::available().map(move |kernels| Case { side, kernels });
    sides.iter().flat_map(tiers).collect()
}

fn blocks() -> Vec<Case> {
    cases(&[4, 8, 16, 32, 64])
}

/// Slight noise, as in a flat part of a picture.
fn samples<S: Sample>() -> Vec<S> {
    let mut rng = fastrand::Rng::with_seed(1);
    (0..STRIDE * 160).map(|_| S::new(rng.i32(100..103))).collect()
}

fn words() -> Vec<i16> {
    let mut rng = fastrand::Rng::with_seed(1);
    (0..64 * 64).map(|_| rng.i16(-200..200)).collect()
}

/// Starts off a cache line's boundary, as blocks in a reference picture do.
fn view<S>(samples: &[S]) -> View<'_, S> {
    View::new(&samples[3..], STRIDE)
}

/// Declares benchmarks of kernels that take samples, at 8 bits as `u8` and 10 as `u16`. Each
/// is a call of the names that the first line gives.
macro_rules! on_samples {
    (
        |$kernels:ident, $size:ident, $depth:ident, $target:ident, $source:ident, $words:ident|
        $($name:ident for $cases:expr => $call:expr;)*
    ) => {$(
        #[divan::bench(types = [u8, u16], args = $cases)]
        #[allow(unused_variables)]
        fn $name<S: Sample>(bencher: Bencher, case: Case) {
            let (mut target, source, mut words) = (samples::<S>(), samples::<S>(), words());
            case.run(bencher, |$kernels, $size| {
                let $depth = black_box(if S::WIDE { 10 } else { 8 });
                let ($target, $source) = (ViewMut::new(&mut target, STRIDE), view(&source));
                let $words = &mut words[..];
                $call
            });
        }
    )*};
}

const fn luma(x: u8, y: u8) -> Subsample {
    Subsample::Luma { x, y }
}

const fn angle(from_left: bool, slope: i32) -> Angle {
    Angle { from_left, slope, smooth: false }
}

static BORDER: Border = Border { top: [90; Border::LENGTH], left: [110; Border::LENGTH] };
const MODEL: LumaModel = LumaModel { slope: 90, offset: 20, shifts: (1, 1) };
const SEGMENTS: [EdgeSegment; 4] = [EdgeSegment { limit: 4, flatness: 60, wide: true }; 4];

on_samples! {
    |k, size, depth, target, source, words|
    interpolate_h for blocks() => k.interpolate(target, source, size, luma(1, 0), depth);
    interpolate_v for blocks() => k.interpolate(target, source, size, luma(0, 1), depth);
    interpolate_hv for blocks() => k.interpolate(target, source, size, luma(1, 2), depth);
    interpolate_chroma for blocks() =>
        k.interpolate(target, source, size, Subsample::Chroma { x: 3, y: 6 }, depth);
    interpolate_precise for blocks() =>
        k.interpolate_precise(words, source, size, luma(1, 2), depth);
    average for blocks() => k.average(target, words, words, size, depth);
    average_samples for blocks() => k.average_samples(target, source, source.at(1, 1), size);
    copy for blocks() => k.copy(target, source, size);

    sad for blocks() => k.sad(target.view(), source, size);
    sse for blocks() => k.sse(target.view(), source, size);
    satd for blocks() => k.satd(target.view(), source, size, depth);
    tile_errors for cases(&[16]) => k.tile_errors(target.view(), source);
    gradients for cases(&[16]) => k.gradients(source);

    subtract for blocks() => k.subtract(words, target.view(), source, size);
    add_residual for blocks() => k.add_residual(target, words, size, depth);

    planar for blocks() => k.planar(target, &BORDER, size);
    dc for blocks() => k.dc(target, &BORDER, size);
    angular_from_top for blocks() => k.angular(target, &BORDER, size, angle(false, 20), depth);
    angular_from_left for blocks() => k.angular(target, &BORDER, size, angle(true, -12), depth);
    chroma_from_luma for cases(&[4, 8, 16, 32]) =>
        k.chroma_from_luma(target, source, size, MODEL, depth);

    deblock_luma_vertical for cases(&[16]) =>
        k.deblock_luma(target, Edge::Vertical, &SEGMENTS, depth);
    deblock_luma_horizontal for cases(&[16]) =>
        k.deblock_luma(target, Edge::Horizontal, &SEGMENTS, depth);
    deblock_chroma_vertical for cases(&[16]) =>
        k.deblock_chroma(target, Edge::Vertical, [4; 4], depth);
    deblock_chroma_horizontal for cases(&[16]) =>
        k.deblock_chroma(target, Edge::Horizontal, [4; 4], depth);
}

/// Declares benchmarks of kernels from one block of 16-bit values to another.
macro_rules! on_words {
    (
        |$kernels:ident, $size:ident, $target:ident, $source:ident|
        $($name:ident for $cases:expr => $call:expr;)*
    ) => {$(
        #[divan::bench(args = $cases)]
        #[allow(unused_variables)]
        fn $name(bencher: Bencher, case: Case) {
            let (mut target, source) = (words(), words());
            case.run(bencher, |$kernels, $size| {
                let ($target, $source) = black_box((&mut target[..], &source[..]));
                $call
            });
        }
    )*};
}

fn dct(size: Size) -> Transform {
    Transform { size, horizontal: Basis::Dct, vertical: Basis::Dct }
}

fn dst(size: Size) -> Transform {
    Transform { size, horizontal: Basis::Dst, vertical: Basis::Dst }
}

on_words! {
    |k, size, target, source|
    forward_dct for blocks() => k.forward(target, source, dct(size), 8);
    forward_dst for cases(&[4, 8, 16, 32]) => k.forward(target, source, dst(size), 8);
    inverse_dct for blocks() => k.inverse(target, source, dct(size).frequencies(), dct(size), 8);
    inverse_dct_of_one_group for blocks() =>
        k.inverse(target, source, Size::square(4), dct(size), 8);
    inverse_dst for cases(&[4, 8, 16, 32]) => k.inverse(target, source, size, dst(size), 8);

    significant_groups for cases(&[4, 8, 16, 32]) => k.significant_groups(source, size, 195);
    scan_group for cases(&[4]) => k.scan_group(View::new(source, 8), Scan::Diagonal);
    measure_in_steps for cases(&[4]) => k.measure_in_steps(&source.as_chunks().0[0], 0.01, 0.5);
    place_group for cases(&[4]) =>
        k.place_group(ViewMut::new(target, 8), &source.as_chunks().0[0], Scan::Diagonal, QuantStep::ONE);
    coefficient_costs for cases(&[32]) => k.coefficient_costs(&source[..size.area()], 0.01, 4.0);
    precise_sad for cases(&[16]) => k.precise_sad(View::new(target, 64), View::new(source, 64));
    optical_flow for cases(&[16]) => k.optical_flow(ViewMut::new(target, 64), View::new(source, 64));
    dot for cases(&[64]) => k.dot(target, source);
}

#[divan::bench(args = cases(&[4]))]
fn trellis(bencher: Bencher, case: Case) {
    let group = TrellisGroup {
        scan: Scan::Diagonal,
        count: 16,
        values: from_fn(|index| 6.0 / (1 + index) as f32),
        starts: [f32::INFINITY; 16],
        templates: Default::default(),
        bands: &[0; 16],
        rates: &[LevelRates::default()],
        bits_per_error: 3.0,
    };
    let mut decisions = Default::default();
    case.run(bencher, |kernels, _| {
        kernels.trellis(black_box(&group), &mut [0.0; 8], &mut decisions)
    });
}

#[divan::bench(types = [u8, u16], args = cases(&[8, 16]))]
fn blend_eight_frames<S: Sample>(bencher: Bencher, case: Case) {
    let (mut target, source) = (samples::<S>(), samples::<S>());
    let (others, weights) = (&source.as_chunks().0[..8], &[0.5; 8]);
    case.run(bencher, |kernels, size| {
        let blend =
            Blend { size, others, weights, half_weight_error: 9.0, error_floor: 1.0, limit: 20.0 };
        kernels.blend(ViewMut::new(&mut target, STRIDE), view(&source), &blend)
    });
}

/// Loads and classifies a tile that has samples on both sides, of luma or of `guided` chroma.
fn load_patch<S: Sample>(kernels: Kernels, patch: &mut Patch, samples: &[S], guided: bool) {
    let (plane, depth) = (Size::new(STRIDE, TILE), if S::WIDE { 10 } else { 8 });
    let size = Size::new(2 * STRIDE, 2 * TILE);
    let guide =
        guided.then_some(Luma { samples: View::new(samples, STRIDE), size, shifts: (1, 1) });
    let rows = |y| &samples[y * STRIDE..][..STRIDE];
    kernels.load_patch(patch, (plane, depth), TileRect::new(plane, 1, 0), rows, guide);
}

#[divan::bench(types = [u8, u16], consts = [false, true], args = cases(&[TILE]))]
fn wiener_load_patch<S: Sample, const GUIDED: bool>(bencher: Bencher, case: Case) {
    let (mut patch, samples) = (Patch::default(), samples::<S>());
    case.run(bencher, |kernels, _| load_patch(kernels, black_box(&mut patch), &samples, GUIDED));
}

/// Declares benchmarks of kernels on a loaded patch, of luma and of guided chroma.
macro_rules! on_patches {
    (|$kernels:ident, $patch:ident, $tile:ident, $features:ident| $($name:ident => $call:expr;)*) => {$(
        #[divan::bench(consts = [false, true], args = cases(&[TILE]))]
        #[allow(unused_variables)]
        fn $name<const GUIDED: bool>(bencher: Bencher, case: Case) {
            let (mut patch, mut tile) = (Patch::default(), Tile::default());
            let mut features = [Features::default(); BLOCKS];
            load_patch(case.kernels, &mut patch, &samples::<u8>(), GUIDED);
            case.run(bencher, |$kernels, _| {
                let ($patch, $tile, $features) = black_box((&patch, &mut tile, &mut features));
                $call
            });
        }
    )*};
}

static WEIGHTS: Lazy<Weights> = Lazy::new(|| Weights::new([[5; TAPS]; LUMA_CLASSES].into_iter()));

on_patches! {
    |k, patch, tile, features|
    wiener_filter => k.wiener(tile, patch, &WEIGHTS, 40);
    wiener_features => k.wiener_features(features, patch, tile, 1, 40);
    wiener_products => k.wiener_products(&from_fn::<_, MOST_BLOCKS, _>(|i| &features[i % BLOCKS]));
}

#[divan::bench(types = [u8, u16], args = cases(&[TILE]))]
fn wiener_store_tile<S: Sample>(bencher: Bencher, case: Case) {
    let (mut target, tile) = (samples::<S>(), Tile::default());
    case.run(bencher, |k, size| {
        k.store_tile(ViewMut::new(&mut target, STRIDE), black_box(&tile), size)
    });
}

/// Between 16:9 pictures of 8 bits, given by their heights.
fn resample(bencher: Bencher, case: Case, heights: [usize; 2], adaptation: Adaptation) {
    let [from, to] = heights.map(|height| Format {
        width: height * 16 / 9,
        height,
        depth: 8,
        chroma: ChromaFormat::Yuv420,
    });
    let resampler = Resampler::new(from, to, ChromaSiting::default()).adapted(&adaptation);
    let (source, mut target) = (Picture::new(from), Picture::new(to));
    case.run(bencher, |kernels, _| resampler.resample(kernels, &source, &mut target));
}

#[divan::bench(args = cases(&[180, 360, 480]), sample_count = 20)]
fn resample_up_to_720p(bencher: Bencher, case: Case) {
    resample(bencher, case, [case.side, 720], Adaptation::default());
}

#[divan::bench(args = cases(&[360]), sample_count = 20)]
fn resample_up_to_720p_adapted(bencher: Bencher, case: Case) {
    let adaptation =
        Adaptation { taps: [[1; 8]; 2], offset_steps: [[1; 8]; 3], detail: [[1; 4]; 2] };
    resample(bencher, case, [case.side, 720], adaptation);
}

#[divan::bench(args = cases(&[180, 360, 480]), sample_count = 20)]
fn resample_down_from_720p(bencher: Bencher, case: Case) {
    resample(bencher, case, [720, case.side], Adaptation::default());
}
