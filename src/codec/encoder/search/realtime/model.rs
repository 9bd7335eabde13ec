//! Estimates what a prediction's error will cost, and which transforms are worth making.

use wide::{f32x4, i32x4};

use super::super::lambda::error_weight;
use super::super::picture::PictureSearch;
use crate::codec::dsp::TileErrors;
use crate::codec::encoder::presets::RealtimeSettings;

/// The energy of a tile, in bits, from which coding it starts to cost less than leaving it.
const KNEE: f32 = 24.0;
/// The share of the energy in a tile's mean that is not counted, as it is cheap to code.
const MEAN_DISCOUNT: f32 = 0.75;
/// The power of the look-ahead's scale that applies to the thresholds.
const SCALE_POWER: f32 = 1.4;
/// A factor on the thresholds of a layer that inherits motion from the one below.
const UPPER_SCALE: f32 = 1.5;
/// About the share of a tile's energy that its largest coefficient has.
const PEAK_SHARE: f32 = 0.3;
/// What noise alone adds to that peak for each tile, over the least that is worth a transform.
const NOISE_PEAK: f32 = 0.045;
/// A factor on the peaks of chroma, whose errors are smoother.
const CHROMA_PEAK: f32 = 1.2;

#[derive(Clone, Copy)]
pub struct CostModel {
    /// The bits that a squared error of 1 is worth, in luma and in chroma.
    pub bits_per_error: [f32; 2],
    /// SAD or SATD for each bit.
    pub sqrt_lambda: f32,
    /// What a preset's thresholds are multiplied by.
    pub threshold_scale: f32,
    least_peak: f32,
}

/// What decides whether a transform block is worth transforming.
#[derive(Clone, Copy, Default)]
pub struct Peaks {
    /// The squared error in the tiles' means. A large transform gathers it in a few coefficients.
    smooth: f32,
    /// The largest squared error of a tile.
    largest: f32,
    tiles: f32,
}

impl Peaks {
    #[inline]
    pub fn add_tile(&mut self, squares: f32, sum: f32) {
        self.smooth += sum * sum / 64.0;
        self.largest = if squares > self.largest { squares } else { self.largest };
        self.tiles += 1.0;
    }

    #[inline]
    pub fn add(&mut self, errors: &TileErrors) {
        let (squares, sums) = (floats(errors.squares), floats(errors.sums));
        self.smooth += total(sums * sums) / 64.0;
        let larger = |a: f32, b: f32| if a > b { a } else { b };
        self.largest = squares.to_array().into_iter().fold(self.largest, larger);
        self.tiles += 4.0;
    }
}

#[inline]
fn floats(values: [i32; 4]) -> f32x4 {
    i32x4::from(values).round_float()
}

/// In one order on all processors, unlike `reduce_add`.
#[inline]
fn total(values: f32x4) -> f32 {
    let [a, b, c, d] = values.to_array();
    (a + c) + (b + d)
}

/// The cost of tiles of these energies: the energy itself while it is small, and then its root.
#[inline]
fn tile_costs(energies: f32x4) -> f32x4 {
    ((energies * (1.0 / KNEE) + 1.0).sqrt() - 1.0) * (2.0 * KNEE)
}

impl CostModel {
    pub fn new(pic: &PictureSearch, settings: &RealtimeSettings, lambda: f32) -> Self {
        let chroma = error_weight(pic.setup.header.chroma_qp_offset.into());
        let scale = pic.early_exit_scale.powf(SCALE_POWER)
            * if pic.setup.references.has_below { UPPER_SCALE } else { 1.0 };
        Self {
            bits_per_error: [1.0 / lambda, chroma / lambda],
            least_peak: settings.transform_above,
            sqrt_lambda: lambda.sqrt(),
            threshold_scale: scale,
        }
    }

    /// The cost of a unit of luma with these errors.
    #[inline]
    pub fn cost(&self, errors: &TileErrors) -> f32 {
        let (squares, sums) = (floats(errors.squares), floats(errors.sums));
        total(tile_costs((squares - sums * sums * (MEAN_DISCOUNT / 64.0)) * self.bits_per_error[0]))
    }

    /// The cost of a unit of the source without its tiles' means, given its errors against zero.
    #[inline]
    pub fn detail(&self, errors: &TileErrors) -> f32 {
        let (squares, sums) = (floats(errors.squares), floats(errors.sums));
        total(tile_costs((squares - sums * sums * (1.0 / 64.0)).abs() * self.bits_per_error[0]))
    }

    /// What four transforms save over one, by how unevenly the squared error lies in the quarters.
    #[inline]
    pub fn split_gain(&self, quarters: [f32; 4], tiles_in_each: usize) -> f32 {
        let energies = f32x4::from(quarters) * (self.bits_per_error[0] / tiles_in_each as f32);
        let even = tile_costs(f32x4::splat(total(energies) / 4.0));
        total(even - tile_costs(energies)) * tiles_in_each as f32
    }

    #[inline]
    pub fn is_worth_transforming(&self, plane: usize, peaks: Peaks) -> bool {
        let peak = (peaks.smooth + PEAK_SHARE * peaks.largest) * self.bits_per_error[plane.min(1)];
        peak * (if plane > 0 { CHROMA_PEAK } else { 1.0 })
            > self.least_peak * (1.0 + NOISE_PEAK * peaks.tiles)
    }
}
