//! Mode decision for real time, with no rate-distortion trials. A CTU takes two passes.
//!
//! The first plans its coding tree and predictions, from costs that `model` estimates. With
//! references that is `inter_plan`, which takes vectors from `motion` and has `trials` measure
//! them. Without, it is `intra_plan`. The second pass codes each planned block once, and
//! reconstructs it in place: `inter_block` and `intra_block`.
//!
//! All costs are in bits: a squared error is divided by the CTU's lambda.

mod inter_block;
mod inter_plan;
mod intra_block;
mod intra_plan;
mod model;
mod motion;
mod trials;

use arrayvec::ArrayVec;

use super::cost::RdCost;
use super::lambda::lambda;
use super::picture::PictureSearch;
use super::row::RowSearch;
use crate::codec::block::{
    Area, CTU_SIZE, IntraMode, MIN_BLOCK_SIZE, Motion, Partition, PictureSetup,
};
use crate::codec::encoder::presets::RealtimeSettings;
use crate::codec::picture::Sample;
use intra_plan::SourceGradients;
use model::CostModel;
use trials::Trials;

/// The side of the squares that errors are measured in, and of the smallest planned inter block.
const UNIT: usize = 16;
const UNITS: usize = (CTU_SIZE / UNIT).pow(2);

/// The index in its CTU of the unit that holds the corner of `area`. Units are in coding order, so
/// those of a block follow one another.
#[inline]
fn first_unit(area: Area) -> usize {
    const SPREAD: [usize; 4] = [0, 1, 4, 5];
    SPREAD[area.x / UNIT % 4] + 2 * SPREAD[area.y / UNIT % 4]
}

/// The units that a block covers or lies in.
#[inline]
fn units(area: Area) -> std::ops::Range<usize> {
    first_unit(area)..first_unit(area) + area.size().area().div_ceil(UNIT * UNIT)
}

/// The corner of a unit in its CTU.
#[inline]
fn unit_corner(unit: usize) -> (usize, usize) {
    let gather = |bits: usize| (bits & 1 | bits >> 1 & 2) * UNIT;
    (gather(unit), gather(unit >> 1))
}

/// The tile of its unit that an 8x8 block is.
#[inline]
fn tile(area: Area) -> usize {
    area.x / MIN_BLOCK_SIZE % 2 + area.y / MIN_BLOCK_SIZE % 2 * 2
}

/// Whether a CTU may predict from the samples of the layer below. Where that layer only repeats its
/// earlier pictures, it has nothing that this layer's own lack, and is not even upsampled.
pub fn reads_below(setup: &PictureSetup, ctu: Area) -> bool {
    setup.below_summary(ctu).is_none_or(|below| below.has_new_content)
}

/// How a planned block is predicted.
#[derive(Clone, Copy)]
enum Choice {
    /// With its merge index, if it is known to have one.
    Inter(Motion, Option<u8>),
    /// With the mode to start from.
    Intra(IntraMode),
}

/// Working memory that is too large to clear for each CTU.
#[derive(Default)]
pub struct RealtimeMemory<S: Copy + Default> {
    trials: Trials<S>,
    gradients: SourceGradients,
    /// In coding order.
    plan: ArrayVec<(Area, Choice), { (CTU_SIZE / MIN_BLOCK_SIZE).pow(2) }>,
}

/// The search of one CTU.
struct CtuSearch<'r, 'a, S: Sample> {
    row: &'r mut RowSearch<'a, S>,
    memory: &'r mut RealtimeMemory<S>,
    pic: &'a PictureSearch<'a>,
    settings: &'a RealtimeSettings,
    ctu: Area,
    model: CostModel,
    /// Whether the row's luma holds the source, for intra trials to predict from.
    holds_source: bool,
    reads_below: bool,
    /// The estimated bits of the blocks that have been coded.
    bits: f32,
}

impl<'a, S: Sample> RowSearch<'a, S> {
    /// Records and reconstructs the blocks of a CTU. Of their cost, only the bits are known.
    pub fn search_in_real_time(&mut self, ctu: Area, settings: &'a RealtimeSettings) -> RdCost {
        let (pic, mut memory) = (self.pic, self.buffers.realtime.take().unwrap_or_default());
        memory.trials.clear();
        memory.gradients.clear();
        memory.plan.clear();
        let format = pic.setup.format;
        for plane in 0..format.chroma.planes() {
            let area = ctu.clipped(pic.setup.coded_size()).subsampled(format.chroma.shifts(plane));
            pic.inputs.kernels.prefetch_ahead(pic.source::<S>(plane, area), area.size());
        }
        let model = CostModel::new(pic, settings, lambda(pic.qp_map.mean(ctu), format.depth));
        let mut history = self.state.history;
        let mut search = CtuSearch {
            row: self,
            memory: &mut memory,
            pic,
            settings,
            ctu,
            model,
            holds_source: false,
            reads_below: reads_below(pic.setup, ctu),
            bits: 0.0,
        };
        if pic.setup.references.is_empty() {
            search.plan_intra_ctu();
        } else {
            search.plan_inter(ctu, &mut history, None);
        }
        for index in 0..search.memory.plan.len() {
            let (area, choice) = search.memory.plan[index];
            search.code(area, choice);
        }
        let bits = search.bits;
        self.buffers.realtime = Some(memory);
        RdCost::bits(bits)
    }
}

impl<S: Sample> CtuSearch<'_, '_, S> {
    /// A block that reaches past the picture's edge is split, unless it can be skipped.
    fn code(&mut self, area: Area, choice: Choice) {
        let setup = self.pic.setup;
        let quarters = match choice {
            Choice::Inter(motion, merge) if self.code_inter(area, motion, merge) => return,
            Choice::Inter(motion, _) => Choice::Inter(motion, None),
            Choice::Intra(mode) if !setup.overhangs(area) => return self.code_intra(area, mode),
            Choice::Intra(_) => choice,
        };
        for quarter in area.parts(Partition::Quarters).filter(|&area| !setup.is_outside(area)) {
            self.code(quarter, quarters);
        }
    }

    /// A preset's threshold as a cost. `bits` is for each sample of the block's side.
    #[inline]
    fn threshold(&self, area: Area, bits: f32) -> f32 {
        bits * self.model.threshold_scale * area.w as f32
    }
}
