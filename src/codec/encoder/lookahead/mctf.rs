//! Motion-compensated temporal filtering (MCTF) of the source. A picture that many others predict
//! from should hold what they have in common: its own noise costs bits and predicts nothing.

use arrayvec::ArrayVec;

use super::analysis::Analysis;
use super::block_map::BLOCK;
use super::frame::{LookaheadFrame, PlannedFrame};
use super::motion::{BlockMatcher, MotionField, Mv};
use super::motion_cache::{MotionCache, SearchDensity};
use super::screen::{Content, ScreenMap};
use crate::codec::coded::LayerSetup;
use crate::codec::dsp::{Blend, Kernels, MOST_BLENDED, Subsample};
use crate::codec::encoder::presets::PresetSettings;
use crate::codec::picture::{Picture, PictureBand, PicturePool, Sample, Size, ViewMut};
use crate::codec::schedule::{Promise, Scheduler, map_rows};

/// The weight of a perfect match in the next frame, for the anchor of a mini-GOP of 32. The picture
/// itself weighs 1. More removes more noise, and more true detail.
const STRENGTH: f32 = 1.2;
const KEY_STRENGTH: f32 = 1.0;
const LOW_DELAY_STRENGTH: f32 = 0.15;
/// Strength is proportional to this power of the distance to the picture's references.
const SPAN_POWER: f32 = 0.7;
/// Each further frame weighs this much of the one before.
const FALLOFF: f32 = 0.9;
/// How fast the gaps between the frames grow. Far frames share less of the picture's noise.
const SPREAD: f32 = 0.2;
/// An 8x8 block's weight halves at this MSE, in quantiser steps squared.
const HALF_WEIGHT_ERROR: f32 = 0.06;
/// In the same unit: errors below this are not compared with the best match's.
const ERROR_FLOOR: f32 = 0.004;
/// In the same unit: a block with a larger error is left out.
const MAX_ERROR: f32 = 0.3;
/// In the same unit: the vector of a block with a smaller error is not refined.
const REFINE_ERROR: f32 = 0.001;
/// A sample's difference counts as this many steps at most.
const SAMPLE_LIMIT: f32 = 1.6;

/// Decides which pictures are filtered, how strongly, and with which neighbours.
pub struct Mctf {
    input: LayerSetup,
    settings: PresetSettings,
    reordering: bool,
    pool: PicturePool,
}

impl Mctf {
    pub fn new(input: LayerSetup, settings: PresetSettings, reordering: bool) -> Self {
        Self { input, settings, reordering, pool: PicturePool::new(input.format) }
    }

    /// None if the picture is not worth filtering.
    fn strength(&self, planned: &PlannedFrame) -> Option<f32> {
        if self.input.lossless || !planned.is_reference {
            return None;
        }
        let Some(span) = planned.references.first().map(|distance| distance.abs() as f32) else {
            return Some(KEY_STRENGTH);
        };
        if !self.reordering {
            return (planned.level == 0).then_some(LOW_DELAY_STRENGTH);
        }
        (span >= self.settings.mctf_min_distance || planned.level == 0)
            .then(|| STRENGTH * (span / 32.0).powf(SPAN_POWER))
    }

    /// The picture that is coded in place of the input.
    pub fn start(
        &self,
        scheduler: &Scheduler,
        cache: &mut MotionCache,
        planned: &PlannedFrame,
        step: f32,
    ) -> Promise<Picture> {
        let LookaheadFrame { number, picture, analysis, .. } = planned.source.clone();
        let Some(strength) = self.strength(planned) else { return picture };
        // A picture that few others copy from gains nothing from distant frames.
        let useful = match planned.references.first() {
            Some(distance) if planned.level > 0 => distance.unsigned_abs().max(2).ilog2() as usize,
            _ => MOST_BLENDED / 2,
        };
        let reach = self.settings.mctf_radius.min(useful);
        // A key frame has neighbours on one side only.
        let reach = if planned.references.is_empty() { 2 * reach } else { reach };
        let mut neighbours = Vec::new();
        for rank in 0..reach {
            let distance = ((rank + 1) as f32 * (1.0 + SPREAD * rank as f32)).round() as u64;
            for other in [number.wrapping_sub(distance), number + distance] {
                let link = cache.link(scheduler, number, other, SearchDensity::Full);
                neighbours.extend(link.zip(cache.analysis(other)).map(|found| (found, rank)));
            }
        }
        if neighbours.is_empty() {
            return picture;
        }
        let (kernels, pool) = (self.input.kernels, self.pool.clone());
        let needs: Vec<_> = neighbours.iter().map(|((link, _), _)| link.field.done()).collect();
        scheduler.spawn(needs, move || {
            let mut ready = Vec::with_capacity(neighbours.len());
            for &((ref link, ref analysis), rank) in &neighbours {
                ready.push(Neighbour { analysis: analysis.get()?, field: link.field.get()?, rank });
            }
            let (analysis, neighbours, mut target) = (analysis.get()?, &ready, pool.take());
            let filter = TemporalFilter { kernels, analysis, neighbours, strength, step };
            match target.format().depth {
                8 => filter.filter_rows::<u8>(&mut target),
                _ => filter.filter_rows::<u16>(&mut target),
            }
            target.extend_edges();
            Ok(target)
        })
    }
}

struct Neighbour<'a> {
    analysis: &'a Analysis,
    /// From the filtered frame to this one.
    field: &'a MotionField,
    /// How many others on its side are nearer.
    rank: usize,
}

struct TemporalFilter<'a> {
    kernels: Kernels,
    analysis: &'a Analysis,
    neighbours: &'a [Neighbour<'a>],
    /// The weight of a perfect match at a distance of 1.
    strength: f32,
    /// The quantiser step of a block that nothing predicts from, for 8-bit samples.
    step: f32,
}

/// A block of a neighbour that goes into the blend.
struct MatchedBlock<'a> {
    picture: &'a Picture,
    vector: Mv,
    weight: f32,
}

impl TemporalFilter<'_> {
    fn filter_rows<S: Sample>(&self, target: &mut Picture) {
        let blocks = self.analysis.texture.size;
        let bands = target.bands::<S>(0, BLOCK, blocks.h);
        map_rows(bands.into_iter().enumerate().collect(), |(row, mut band)| {
            let mut predictions = [[S::default(); BLOCK * BLOCK]; MOST_BLENDED];
            for column in 0..blocks.w {
                self.blend(&mut band, (column, row), &mut predictions);
            }
        });
    }

    fn matches(&self, column: usize, row: usize) -> ArrayVec<MatchedBlock<'_>, MOST_BLENDED> {
        let [good, max_error] = [REFINE_ERROR, MAX_ERROR].map(|e| e * self.step * self.step);
        let mut matches = ArrayVec::new();
        // Text has no noise to remove, and nor has what stands still on a screen.
        let is_text = |map: &ScreenMap| map.at(column, row).content == Content::Sharp;
        let is_still = |other: &Neighbour| self.analysis.is_same(other.analysis, column, row, 1);
        if self
            .analysis
            .screen
            .as_ref()
            .is_some_and(|map| is_text(map) || self.neighbours.iter().any(is_still))
        {
            return matches;
        }
        for neighbour in self.neighbours {
            let found = neighbour.field.at(column, row);
            if found.error < max_error {
                let planes = [self.analysis.luma(), neighbour.analysis.luma()];
                let matcher = BlockMatcher::<BLOCK>::new(self.kernels, planes, column, row);
                matcher.prefetch(found.vector);
                let vector = if found.error > good { matcher.refine(found) } else { found.vector };
                let weight = self.strength * FALLOFF.powi(neighbour.rank as i32);
                let picture = neighbour.analysis.picture();
                matches.push(MatchedBlock { picture, vector, weight });
            }
        }
        matches
    }

    fn blend<S: Sample>(
        &self,
        band: &mut PictureBand<S>,
        (column, row): (usize, usize),
        predictions: &mut [[S; BLOCK * BLOCK]],
    ) {
        let (format, matches) = (self.analysis.picture().format(), self.matches(column, row));
        let unit = f32::from(1_u8 << (format.depth - 8));
        let step = self.step * unit;
        let mut weights: ArrayVec<_, MOST_BLENDED> = matches.iter().map(|m| m.weight).collect();
        for (plane, target) in band.iter_mut().enumerate() {
            let (x_shift, y_shift) = format.chroma.shifts(plane);
            let size = Size::new(BLOCK >> x_shift, BLOCK >> y_shift);
            let (x, y) = ((column * size.w) as isize, (row * size.h) as isize);
            let source = self.analysis.picture().plane(plane).at(x, y);
            if matches.is_empty() {
                self.kernels.copy(target.at(column * size.w, 0), source, size);
                continue;
            }
            for (prediction, matched) in predictions.iter_mut().zip(&matches) {
                let prediction = ViewMut::new(prediction, size.w);
                matched.predict(self.kernels, prediction, plane, (x, y), size);
            }
            // Luma shows better than chroma whether a match is true, so chroma takes its weights.
            let tolerance = if plane == 0 { 1.0 } else { 1000.0 };
            let blend = Blend {
                size,
                others: &predictions[..matches.len()],
                weights: &weights,
                half_weight_error: tolerance * HALF_WEIGHT_ERROR * step * step,
                error_floor: tolerance * ERROR_FLOOR * step * step,
                limit: SAMPLE_LIMIT * step,
            };
            let given = self.kernels.blend(target.at(column * size.w, 0), source, &blend);
            if plane == 0 {
                weights.copy_from_slice(&given[..matches.len()]);
            }
        }
    }
}

impl MatchedBlock<'_> {
    /// Predicts the block at (`x`, `y`) of `plane`.
    fn predict<S: Sample>(
        &self,
        kernels: Kernels,
        target: ViewMut<S>,
        plane: usize,
        (x, y): (isize, isize),
        size: Size,
    ) {
        let format = self.picture.format();
        let (x_shift, y_shift) = format.chroma.shifts(plane);
        // In eighths of this plane's samples.
        let (dx, dy) = ((2 * self.vector.x) >> x_shift, (2 * self.vector.y) >> y_shift);
        let at = match plane {
            0 => Subsample::Luma { x: (dx & 7) as u8 / 2, y: (dy & 7) as u8 / 2 },
            _ => Subsample::Chroma { x: (dx & 7) as u8, y: (dy & 7) as u8 },
        };
        let corner = |start: isize, by: i32| start + (by >> 3) as isize - at.reach() as isize;
        let source = self.picture.plane(plane).at(corner(x, dx), corner(y, dy));
        kernels.interpolate(target, source, size, at, format.depth);
    }
}
