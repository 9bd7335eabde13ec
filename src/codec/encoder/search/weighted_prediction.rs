//! Weighted prediction: fits a gain and an offset to each plane of a reference, for fades.

use super::lookahead_vectors::ANALYSIS_BLOCK;
use crate::codec::block::{MotionVector, Weight};
use crate::codec::picture::{Picture, Sample};

/// Weights must take this share off the error. Less is seldom worth a weighted copy of a picture.
const LEAST_SAVING: f32 = 0.1;

/// About how many blocks are compared.
const SAMPLED_BLOCKS: usize = 256;

/// `motion` gives the vector into `reference` for each block of the look-ahead.
pub fn fit_weights(
    source: &Picture,
    reference: &Picture,
    motion: impl Fn(usize) -> MotionVector,
) -> [Weight; 3] {
    let format = source.format();
    let fit = |plane| match format.depth {
        8 => fit_plane(&matches::<u8>(source, reference, plane, &motion), 8),
        depth => fit_plane(&matches::<u16>(source, reference, plane, &motion), depth),
    };
    let luma = fit(0);
    let fits_chroma = format.chroma.planes() > 1 && luma != Weight::default();
    if fits_chroma { [luma, fit(1), fit(2)] } else { [luma, Weight::default(), Weight::default()] }
}

/// For some blocks, the mean of eight source samples and of their motion-compensated match.
fn matches<S: Sample>(
    source: &Picture,
    reference: &Picture,
    plane: usize,
    motion: impl Fn(usize) -> MotionVector,
) -> Vec<[f32; 2]> {
    let (format, planes) =
        (source.format(), [source, reference].map(|picture| picture.plane::<S>(plane)));
    let ((x_shift, y_shift), size) = (format.chroma.shifts(plane), planes[0].size);
    let [columns, rows] = [format.width, format.height].map(|side| side.div_ceil(ANALYSIS_BLOCK));
    let block_means = |index: usize| {
        let (x, y) = (index % columns * ANALYSIS_BLOCK + 4, index / columns * ANALYSIS_BLOCK + 8);
        [(0, MotionVector::ZERO), (1, motion(index))].map(|(picture, vector)| {
            let x = ((x as isize + isize::from(vector.x / 4)) >> x_shift).clamp(0, size.w as isize);
            let y = ((y as isize + isize::from(vector.y / 4)) >> y_shift).clamp(0, size.h as isize);
            planes[picture].at(x, y).row(0, 8).iter().map(|sample| sample.get()).sum::<i32>() as f32
                / 8.0
        })
    };
    // An odd step spreads the blocks over all columns.
    (0..columns * rows).step_by((columns * rows / SAMPLED_BLOCKS) | 1).map(block_means).collect()
}

/// Matches the reference's mean and mean absolute deviation to the source's.
fn fit_plane(matches: &[[f32; 2]], depth: u8) -> Weight {
    let mean = |value: &dyn Fn(&[f32; 2]) -> f32| {
        matches.iter().map(value).sum::<f32>() / matches.len() as f32
    };
    let means = [0, 1].map(|side| mean(&|both| both[side]));
    let deviations = [0, 1].map(|side| mean(&|both| (both[side] - means[side]).abs()) + 0.1);
    let gain = ((deviations[0] / deviations[1] - 1.0) * Weight::UNIT as f32).round() as i8;
    let (scale, middle) = (1.0 + f32::from(gain) / Weight::UNIT as f32, (1 << (depth - 1)) as f32);
    let unit = (1 << (depth - 8)) as f32;
    let offset = ((means[0] - middle - (means[1] - middle) * scale) / unit).round() as i8;
    let plain = mean(&|[own, other]| (own - other).abs());
    let weighted = mean(&|[own, other]| {
        (own - middle - (other - middle) * scale - f32::from(offset) * unit).abs()
    });
    let pays = weighted + unit / 4.0 < plain * (1.0 - LEAST_SAVING);
    if pays { Weight { gain, offset } } else { Weight::default() }
}
