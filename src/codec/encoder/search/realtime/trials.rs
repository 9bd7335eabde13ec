//! Predicts and measures the luma of motion candidates, and keeps the results for the whole CTU:
//! most candidates of a block are those of the block that it was split from.

use std::ops::Range;

use super::{CtuSearch, UNIT, UNITS, unit_corner, units};
use crate::codec::block::{Area, CTU_SIZE, Motion, MotionVector};
use crate::codec::dsp::TileErrors;
use crate::codec::picture::{Aligned, Sample, Size, View, ViewMut};

/// Motions whose costs are kept. One that has the hash of another takes its place.
const KEPT_MOTIONS: usize = 32;
/// The depths of the coding tree at which inter blocks are planned.
const DEPTHS: usize = 3;

#[inline]
fn mask(units: &Range<usize>) -> u16 {
    ((1_u32 << units.end) - (1 << units.start)) as u16
}

#[inline]
fn slot(motion: Motion) -> usize {
    let word = |(reference, vector): (usize, MotionVector)| {
        (vector.x as u32)
            .wrapping_add((vector.y as u32) << 11)
            .wrapping_add((reference as u32) << 22)
    };
    let mixed = word(motion.get(0)).wrapping_add(word(motion.get(1)).wrapping_mul(0x85eb_ca6b));
    (mixed.wrapping_mul(0x9e37_79b9) >> (32 - KEPT_MOTIONS.ilog2())) as usize
}

/// Predictions of blocks of one size, each at its place in the CTU.
pub struct Predictions<S: Copy + Default> {
    samples: Aligned<S, { CTU_SIZE * CTU_SIZE }>,
    motions: [Motion; UNITS],
    pub errors: [TileErrors; UNITS],
    /// A bit for each unit that has been predicted.
    filled: u16,
}

impl<S: Copy + Default> Default for Predictions<S> {
    fn default() -> Self {
        let (samples, errors) = Default::default();
        Self { samples, motions: [Motion::NONE; _], errors, filled: 0 }
    }
}

impl<S: Sample> Predictions<S> {
    #[inline]
    pub fn view(&self, area: Area) -> View<'_, S> {
        View::new(&self.samples[..], CTU_SIZE).at(area.x % CTU_SIZE, area.y % CTU_SIZE)
    }
}

pub struct Trials<S: Copy + Default> {
    /// Two for each depth: one holds a block's best so far, while the other takes the next trial.
    pub predictions: [Predictions<S>; 2 * DEPTHS],
    /// For each depth, which of the two takes the next trial.
    spare: [usize; DEPTHS],
    motions: [Motion; KEPT_MOTIONS],
    /// For each of `motions`, a bit for each unit whose cost is known.
    known: [u16; KEPT_MOTIONS],
    costs: [[f32; UNITS]; KEPT_MOTIONS],
}

impl<S: Copy + Default> Default for Trials<S> {
    fn default() -> Self {
        let (predictions, spare, known, costs) = Default::default();
        Self { predictions, spare, motions: [Motion::NONE; _], known, costs }
    }
}

impl<S: Sample> Trials<S> {
    /// Nothing of one CTU may sway the next, as which row had this memory depends on threads.
    pub fn clear(&mut self) {
        (self.known, self.spare) = Default::default();
        self.predictions.iter_mut().for_each(|predictions| predictions.filled = 0);
    }

    /// Saves the last prediction of a block's size from the next trial, if it is of `motion`.
    #[inline]
    pub fn keep(&mut self, area: Area, motion: Motion) {
        let (depth, first) = (area.depth(), units(area).start);
        let last = &self.predictions[2 * depth + self.spare[depth]];
        self.spare[depth] ^=
            usize::from(last.filled >> first & 1 != 0 && last.motions[first] == motion);
    }

    /// The index of predictions that hold `area` with `motion`.
    #[inline]
    pub fn find(&self, area: Area, motion: Motion) -> Option<usize> {
        let (first, sizes) = (units(area).start, 2 * (area.depth() + 1).min(DEPTHS));
        self.predictions[..sizes]
            .iter()
            .position(|other| other.filled >> first & 1 != 0 && other.motions[first] == motion)
    }
}

impl<S: Sample> CtuSearch<'_, '_, S> {
    /// Whether `area` may be predicted with `motion`. All candidates pass through here.
    #[inline]
    fn allows(&self, area: Area, motion: Motion) -> bool {
        // References are in rising order, and the layer below is the last.
        let last = motion.get(motion.is_bipred().into()).0;
        (self.reads_below || last < self.pic.setup.references.distances.len())
            && self.pic.allows(area, motion)
    }

    /// The cost of the error that `motion` leaves in each unit of `area`. None if it is refused.
    #[inline]
    pub(super) fn unit_costs(&mut self, area: Area, motion: Motion) -> Option<&[f32]> {
        if !self.allows(area, motion) {
            return None;
        }
        let (trials, units, slot) = (&mut self.memory.trials, units(area), slot(motion));
        if trials.motions[slot] != motion {
            (trials.motions[slot], trials.known[slot]) = (motion, 0);
        }
        if !trials.known[slot] & mask(&units) != 0 {
            trials.known[slot] |= mask(&units);
            let index = self.predict(area, motion);
            let Trials { predictions, costs, .. } = &mut self.memory.trials;
            for unit in units.clone() {
                costs[slot][unit] = self.model.cost(&predictions[index].errors[unit]);
            }
        }
        Some(&self.memory.trials.costs[slot][units])
    }

    /// Predicts and measures `area`, or the unit that holds it. Returns the predictions' index.
    pub(super) fn predict(&mut self, area: Area, motion: Motion) -> usize {
        let (pic, trials, side) = (self.pic, &mut self.memory.trials, area.w.max(UNIT));
        let area =
            Area { x: area.x / UNIT * UNIT, y: area.y / UNIT * UNIT, w: side, h: side, ..area };
        let index = 2 * area.depth() + trials.spare[area.depth()];
        let (predictions, coded) = (&mut trials.predictions[index], pic.setup.coded_size());
        let bounds = Size::new(coded.w.next_multiple_of(UNIT), coded.h.next_multiple_of(UNIT));
        let mut samples = ViewMut::new(&mut predictions.samples[..], CTU_SIZE);
        let target = samples.at(area.x % CTU_SIZE, area.y % CTU_SIZE);
        pic.inputs.predict_inter(
            &mut self.row.scratch.inter,
            target,
            0,
            area.clipped(bounds),
            motion,
        );

        let source = pic.source::<S>(0, self.ctu);
        predictions.filled |= mask(&units(area));
        for unit in units(area) {
            let (x, y) = unit_corner(unit);
            let is_inside = self.ctu.x + x < bounds.w && self.ctu.y + y < bounds.h;
            predictions.motions[unit] = motion;
            predictions.errors[unit] = match is_inside {
                true => pic.inputs.kernels.tile_errors(source.at(x, y), samples.view().at(x, y)),
                false => TileErrors::default(),
            };
        }
        index
    }
}
