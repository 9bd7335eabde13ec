//! Chooses a picture's Wiener filters, and applies them.
//!
//! Every figure here is in bits: a squared error counts as what it is worth at its tile's lambda.

mod design;
mod moments;
mod survey;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use super::lookahead::LayerSource;
use super::search::{ANALYSIS_BLOCK, bits_per_error, error_weight};
use crate::codec::coded::LayerSetup;
use crate::codec::dsp::Kernels;
use crate::codec::dsp::wiener::TILE;
use crate::codec::error::Error;
use crate::codec::picture::Picture;
use crate::codec::reconstruct::wiener::apply_to_plane;
use crate::codec::schedule::map_rows;
use crate::codec::tools::Tools;
use crate::codec::wiener::{
    Bank, FilterSet, Filters, PlaneFilters, SETS, Sets, WIDEST_CLAMP, classes, feature_limit,
    tiling,
};
use design::{Design, design};
use moments::{Moments, Probe};
use survey::{Survey, TileMoments};

/// What switching a plane's filter on costs, before any tile or set.
const PLANE_BITS: f32 = 8.0;
/// The least gain for which a tile is filtered. It pays for the flag, and for the decoder's time.
const TILE_BITS: f32 = 1.0;
/// Planes with more tiles than this have only every other row of blocks measured.
const FULLY_MEASURED: usize = 40;
/// Features are clamped at about this many quantiser steps.
const CLAMP_STEPS: f32 = 2.0;
/// Of a squared error in chroma, over one in luma.
const CHROMA_WORTH: f32 = 1.3;

/// Filters the deblocked `picture` as a decoder will, given the parameters returned.
pub fn filter(
    layer: &LayerSetup,
    source: &LayerSource,
    inherited: &Bank,
    is_reference: bool,
    picture: &mut Picture,
) -> Result<Filters, Error> {
    // Only key frames gain enough for themselves alone.
    let pays = is_reference || source.level == 0;
    if !pays || layer.lossless || !layer.tools.contains(Tools::WIENER_FILTER) {
        return Ok(Filters::default());
    }
    let LayerSource { quantizer, ref offsets, .. } = *source;
    let (kernels, source) = (layer.kernels, source.picture.get()?);
    Ok(WienerSearch { kernels, source, inherited, quantizer, offsets }.filter(picture))
}

/// A picture to be filtered, and what its errors cost.
struct WienerSearch<'a> {
    kernels: Kernels,
    source: &'a Picture,
    inherited: &'a Bank,
    quantizer: f32,
    /// To add to `quantizer`, for each 16x16 block in raster order. Empty if all are zero.
    offsets: &'a [f32],
}

impl WienerSearch<'_> {
    fn filter(&self, picture: &mut Picture) -> Filters {
        let (mut filters, format) = (Filters::default(), picture.format());
        let steps = (self.quantizer - 4.0) / 6.0 + CLAMP_STEPS.log2();
        let clamp = ((steps - 2.0).round() as u8).min(WIDEST_CLAMP);
        for (plane, filters) in filters.iter_mut().enumerate().take(format.chroma.planes()) {
            let survey = Survey {
                kernels: self.kernels,
                source: self.source,
                coded: picture,
                plane,
                worth: &self.worth(plane),
                limit: feature_limit(clamp, format.depth),
            };
            let inherited = &self.inherited.0[plane];
            *filters = choose(&survey, inherited, clamp).unwrap_or_default();
            apply_to_plane(self.kernels, picture, plane, filters, inherited);
        }
        filters
    }

    /// For each tile, the bits that a squared error of 1 is worth: the mean of 1 / lambda.
    fn worth(&self, plane: usize) -> Vec<f32> {
        let format = self.source.format();
        let plane_weight = if plane == 0 { 1.0 } else { CHROMA_WORTH };
        let usual = bits_per_error(self.quantizer, format.depth, plane_weight);
        let (tiles, (x_shift, y_shift)) = (tiling(format, plane).1, format.chroma.shifts(plane));
        let [across, down] = [x_shift, y_shift].map(|shift| (TILE << shift) / ANALYSIS_BLOCK);
        let mut sums = vec![(0.0, 0.0); tiles.area()];
        for (y, row) in self.offsets.chunks(format.width.div_ceil(ANALYSIS_BLOCK)).enumerate() {
            for (sum, offsets) in sums[y / down * tiles.w..].iter_mut().zip(row.chunks(across)) {
                sum.0 += offsets.iter().map(|&offset| error_weight(offset)).sum::<f32>();
                sum.1 += offsets.len() as f32;
            }
        }
        sums.iter()
            .map(|&(sum, count)| if count > 0.0 { usual * sum / count } else { usual })
            .collect()
    }
}

/// The gain that the moments promise each tile from a set.
fn gains(tiles: &[TileMoments], set: &FilterSet, classes: usize) -> Vec<f32> {
    let probes: Vec<_> = (0..classes).map(|c| Probe::of_integers(set.weights_of(c))).collect();
    let gain = |tile: &TileMoments| tile.iter().map(|(c, moments)| moments.gain(&probes[*c])).sum();
    map_rows(tiles.iter().collect(), gain)
}

/// Each tile's set, and the gain of it all less the bits of the choices.
#[derive(Clone)]
struct Assignment {
    choices: Vec<u8>,
    profit: f32,
}

/// Lets each tile pick its best set, at the price that the choices of all tiles imply.
fn assign(tiles: usize, sets: &[&[f32]]) -> Assignment {
    let mut prices = [TILE_BITS; SETS + 1];
    prices[0] = 0.0;
    let mut assignment = Assignment { choices: vec![0; tiles], profit: 0.0 };
    for _ in 0..3 {
        let (mut counts, mut gain) = ([0.0_f32; SETS + 1], 0.0);
        for (tile, choice) in assignment.choices.iter_mut().enumerate() {
            let options = (1..).zip(sets).map(|(number, gains)| (number, gains[tile]));
            let net = |(number, gain): (usize, f32)| gain - prices[number];
            let best = options.fold((0, 0.0), |a, b| if net(b) > net(a) { b } else { a });
            *choice = best.0 as u8;
            counts[best.0] += 1.0;
            gain += best.1;
        }
        prices = counts.map(|count| ((tiles as f32 + 1.0) / (count + 0.25)).log2());
        assignment.profit = gain - counts.iter().zip(prices).map(|(n, bits)| n * bits).sum::<f32>();
        prices[1..].iter_mut().for_each(|price| *price += TILE_BITS / 2.0);
    }
    assignment
}

/// Fits a new set to the tiles that prefer it to the inherited ones, and asks them again.
fn fit_new_set(
    tiles: &[TileMoments],
    old: &[&[f32]],
    classes: usize,
) -> Option<(Design, Assignment)> {
    let mut best: Option<(Design, Assignment)> = None;
    let mut takers = vec![true; tiles.len()];
    for _ in 0..3 {
        let mut sums = vec![Moments::ZERO; classes];
        let taken =
            tiles.iter().zip(&takers).filter(|(_, takes)| **takes).flat_map(|(tile, _)| tile);
        taken.for_each(|(class, moments)| sums[*class].add(moments));
        let Some(design) = design(&sums) else { break };
        let new = gains(tiles, &design.set, classes);
        let sets: Vec<_> = [&new[..]].into_iter().chain(old.iter().copied()).take(SETS).collect();
        let mut assignment = assign(tiles.len(), &sets);
        assignment.profit -= design.bits;
        let now: Vec<_> = assignment.choices.iter().map(|&choice| choice == 1).collect();
        let changes = now.iter().zip(&takers).filter(|(now, before)| now != before).count();
        if best.as_ref().is_some_and(|(_, best)| best.profit >= assignment.profit) {
            break;
        }
        (best, takers) = (Some((design, assignment)), now);
        if 16 * changes < tiles.len() {
            break;
        }
    }
    best
}

fn choose(survey: &Survey, inherited: &Sets, clamp: u8) -> Option<PlaneFilters> {
    let (count, classes) = (survey.worth.len(), classes(survey.plane));
    let tiles = survey.moments(if count > FULLY_MEASURED { 2 } else { 1 });
    let old: Vec<_> = inherited.iter().map(|set| gains(&tiles, set, classes)).collect();
    let old: Vec<_> = old.iter().map(Vec::as_slice).collect();
    let reuse = assign(count, &old);
    let (design, assignment) = match fit_new_set(&tiles, &old, classes) {
        Some((design, assignment)) if assignment.profit > reuse.profit => {
            (Some(design), assignment)
        }
        _ => (None, reuse),
    };
    if assignment.profit <= PLANE_BITS {
        return None;
    }
    let set_bits = design.as_ref().map_or(0.0, |design| design.bits);
    let new = design.map(|design| Arc::new(design.set));
    let mut filters = PlaneFilters { new, clamp, tiles: assignment.choices };
    let weights: Vec<_> = filters.sets(inherited).iter().map(|set| set.weights()).collect();
    let checked = assign(count, &[&survey.true_gains(&filters.tiles, &weights)]);
    filters.tiles.iter_mut().zip(&checked.choices).for_each(|(choice, kept)| *choice *= kept);
    (checked.profit > PLANE_BITS + set_bits).then_some(filters)
}
