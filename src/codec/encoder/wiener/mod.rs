//! Chooses a picture's Wiener filters (VVC's adaptive loop filter, ALF), and applies them.
//!
//! Every cost and gain here is in bits: a squared error is divided by its tile's lambda.

mod covariance;
mod design;
mod selection;
mod statistics;
#[cfg(test)]
mod tests;

use super::lookahead::LayerSource;
use super::search::{ANALYSIS_BLOCK, bits_per_error, error_weight};
use crate::codec::coded::LayerSetup;
use crate::codec::dsp::Kernels;
use crate::codec::dsp::wiener::TILE;
use crate::codec::error::Error;
use crate::codec::picture::Picture;
use crate::codec::reconstruct::wiener::{apply_to_planes, stages};
use crate::codec::schedule::map_rows;
use crate::codec::tools::Tools;
use crate::codec::wiener::{FilterBank, Filters, MAX_CLAMP, feature_limit, tiling};
use selection::choose;
use statistics::PlaneStatistics;

/// Features are clamped at about this many quantiser steps.
const CLAMP_STEPS: f32 = 2.0;

/// Filters the deblocked `picture` as a decoder will, given the parameters returned.
pub fn filter(
    layer: &LayerSetup,
    (source, chroma_qp_offset): (&LayerSource, i8),
    inherited: &FilterBank,
    picture: &mut Picture,
) -> Result<Filters, Error> {
    if layer.lossless || !layer.tools.contains(Tools::WIENER_FILTER) {
        return Ok(Filters::default());
    }
    let LayerSource { quantizer, ref offsets, .. } = *source;
    let (kernels, source) = (layer.kernels, source.picture.get()?);
    let chroma_weight = error_weight(chroma_qp_offset.into());
    Ok(WienerSearch { kernels, source, inherited, quantizer, offsets, chroma_weight }
        .filter(picture))
}

/// A picture to be filtered, and what its errors cost.
struct WienerSearch<'a> {
    kernels: Kernels,
    source: &'a Picture,
    inherited: &'a FilterBank,
    quantizer: f32,
    /// To add to `quantizer`, for each 16x16 block in raster order. Empty if all are zero.
    offsets: &'a [f32],
    /// Of squared error, as in mode decision.
    chroma_weight: f32,
}

impl WienerSearch<'_> {
    fn filter(&self, picture: &mut Picture) -> Filters {
        let (mut filters, format) = (Filters::default(), picture.format());
        let steps = (self.quantizer - 4.0) / 6.0 + CLAMP_STEPS.log2();
        let clamp = ((steps - 2.0).round() as u8).min(MAX_CLAMP);
        for planes in stages(format) {
            map_rows(planes.clone().zip(&mut filters[planes.clone()]).collect(), |(plane, own)| {
                let statistics = PlaneStatistics {
                    kernels: self.kernels,
                    source: self.source,
                    coded: picture,
                    plane,
                    bits_per_error: &self.tile_bits_per_error(plane),
                    limit: feature_limit(clamp, format.depth),
                };
                *own = choose(&statistics, &self.inherited.0[plane], clamp).unwrap_or_default();
            });
            apply_to_planes(self.kernels, picture, planes, &filters, self.inherited);
        }
        filters
    }

    /// For each tile, the bits that a squared error of 1 is worth: the mean of 1 / lambda.
    fn tile_bits_per_error(&self, plane: usize) -> Vec<f32> {
        let format = self.source.format();
        let plane_weight = if plane == 0 { 1.0 } else { self.chroma_weight };
        let usual = bits_per_error(self.quantizer, format.depth, plane_weight);
        let (tiles, (x_shift, y_shift)) = (tiling(format, plane).1, format.chroma.shifts(plane));
        let [across, down] = [x_shift, y_shift].map(|shift| (TILE << shift) / ANALYSIS_BLOCK);
        let columns = format.width.div_ceil(ANALYSIS_BLOCK);
        let row_of_tiles = |y: usize| {
            let mut sums = vec![(0.0, 0.0); tiles.w];
            for row in self.offsets.chunks(columns).skip(y * down).take(down) {
                for (sum, offsets) in sums.iter_mut().zip(row.chunks(across)) {
                    sum.0 += offsets.iter().map(|&offset| error_weight(offset)).sum::<f32>();
                    sum.1 += offsets.len() as f32;
                }
            }
            sums
        };
        let mean = |(sum, count): (f32, f32)| if count > 0.0 { usual * sum / count } else { usual };
        map_rows((0..tiles.h).collect(), row_of_tiles).into_iter().flatten().map(mean).collect()
    }
}
