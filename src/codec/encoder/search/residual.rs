//! Codes one transform block (TU) on trial: chooses its transform pair (as in MTS), and quantises.

use std::ops::Range;

use arrayvec::ArrayVec;

use super::cost::{RdCost, SearchNode};
use super::picture::PictureSearch;
use super::quantiser::Quantiser;
use super::screen_residual::ScreenScratch;
use super::tcq::TcqMemory;
use crate::codec::block::{
    Area, CTU_SIZE, CodedGroup, TransformChoice, TransformPair, TransformUnit, TxShape,
};
use crate::codec::dsp::MAX_FREQUENCIES;
use crate::codec::picture::{Aligned, Sample, View};
use crate::codec::reconstruct::{CodedResidual, IntraBorder, ResidualScratch, Scaling};
use crate::codec::syntax::{BinCosts, Template, coded_context, transform_pair};
use crate::codec::tools::Tools;

const COEFFICIENTS: usize = MAX_FREQUENCIES * MAX_FREQUENCIES;
/// No residual takes fewer bits, so one whose energy is worth less is not even transformed.
const LEAST_BITS: f32 = 4.0;
/// Another pair is quantised if its rough cost exceeds the least by no more than these bits...
const PAIR_WITHIN_BITS: f32 = 2.0;
/// ...and this share of the bits of the first pair.
const PAIR_WITHIN_SHARE: f32 = 0.02;
/// In a rough cost, the bits of a level beside the logarithm of its energy: where pairs are
/// compared, and where predictions are.
const PAIR_LEVEL_BITS: f32 = 2.0;
const MODE_LEVEL_BITS: f32 = 3.5;
/// About the bits of a last position that no level accounts for.
const LAST_BITS: f32 = 3.0;

/// A transform block, coded or left empty.
#[derive(Clone)]
pub struct TuResult {
    /// Without the coded-block flag (CBF), which is counted with the rest of the CU.
    pub cost: RdCost,
    /// The RD cost with the CBF.
    pub total: f32,
    /// The weighted error if the block is left empty.
    pub energy: f32,
    /// Where its levels lie in `ResidualCoder::levels`: at the end, or nowhere.
    pub coded_groups: Range<usize>,
}

impl TuResult {
    pub fn is_coded(&self) -> bool {
        !self.coded_groups.is_empty()
    }
}

/// How hard a transform block is worked on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    /// Only an estimate of the RD cost from the coefficients of the first pair, with no levels.
    Rough,
    /// The first transform pair only, to compare predictions. An intra block cannot be sent like
    /// this, because the pair's rank is not inferred.
    Quick,
    /// All transform pairs, and transform skip.
    Final,
}

/// A transform block whose prediction is ready.
pub struct TuTrial<'a, S> {
    pub cu: &'a SearchNode,
    pub shape: TxShape,
    pub prediction: View<'a, S>,
    /// The samples around an intra block.
    pub border: &'a IntraBorder,
    pub effort: Effort,
    /// Above this RD cost the block loses anyway, so a screen's residual may be left empty.
    pub limit: f32,
}

pub struct ResidualCoder<'a> {
    pub(super) pic: &'a PictureSearch<'a>,
    pub costs: BinCosts,
    /// A stack of the levels of all candidates that may still win.
    pub levels: Vec<CodedGroup>,
    pub(super) template: Template,
    scratch: ResidualScratch,
    /// Only TCQ needs it.
    pub tcq: Option<Box<TcqMemory>>,
    pub(super) residual: Aligned<i16, { CTU_SIZE * CTU_SIZE }>,
    pub(super) permuted: Aligned<i16, COEFFICIENTS>,
    pub(super) coefficients: Aligned<i16, COEFFICIENTS>,
    /// Only screen pictures need it.
    pub(super) screen: Option<Box<ScreenScratch>>,
}

impl<'a> ResidualCoder<'a> {
    pub fn new(pic: &'a PictureSearch, costs: BinCosts) -> Self {
        let (residual, permuted, coefficients) = Default::default();
        let (levels, template, scratch, tcq) = Default::default();
        Self {
            pic,
            costs,
            levels,
            template,
            scratch,
            tcq,
            residual,
            permuted,
            coefficients,
            screen: None,
        }
    }

    /// Whether [`Effort::Final`] does more than [`Effort::Quick`].
    pub fn has_final_effort(&self) -> bool {
        let (setup, tools) = (self.pic.setup, Tools::TRANSFORM_PAIRS | Tools::TRANSFORM_SKIP);
        setup.tools.intersects(tools) && !setup.lossless
    }

    /// Finds the best levels for `area`, which is `leaf` in one plane.
    pub fn code<S: Sample>(
        &mut self,
        trial: &TuTrial<S>,
        leaf: &TransformUnit,
        area: Area,
    ) -> TuResult {
        let TuTrial { cu, ref shape, prediction, .. } = *trial;
        let (pic, start) = (self.pic, self.levels.len());
        let source = pic.source(shape.plane, area);
        let sse =
            pic.inputs.kernels.subtract(&mut self.residual[..], source, prediction, shape.size);
        let energy = sse as f32 * cu.weight(shape.plane);
        let cbf = self.costs.of(coded_context(shape.plane, shape.intra, leaf, false));
        let mut best = TuResult {
            cost: RdCost { distortion: energy, bits: 0.0 },
            total: energy + cu.lambda * cbf[0],
            energy,
            coded_groups: start..start,
        };
        if energy <= cu.lambda * LEAST_BITS {
            return best;
        }
        if pic.setup.has_screen_tool(Tools::PALETTE | Tools::SKIP_CODING)
            && trial.effort != Effort::Rough
        {
            self.try_screen(trial, source, cbf[1], &mut best);
        } else {
            self.try_transforms(trial, cbf[1], &mut best);
        }
        best
    }

    /// `cbf` is in bits.
    pub(super) fn try_transforms<S: Sample>(
        &mut self,
        trial: &TuTrial<S>,
        cbf: f32,
        best: &mut TuResult,
    ) {
        let TuTrial { cu, ref shape, effort, .. } = *trial;
        let (lossless, before) = (self.pic.setup.lossless, best.total);
        let first = if lossless { TransformChoice::TransformSkip } else { Default::default() };
        self.transform(cu, shape, first);
        if effort == Effort::Rough {
            let [energy, cost] = self.rough_costs(cu, shape, first, MODE_LEVEL_BITS);
            best.total = before.min(best.energy + cu.lambda * (cbf + LAST_BITS + cost - energy));
            return;
        }
        self.quantise(trial, first, cbf, best);
        if effort == Effort::Final && best.total < before && !lossless {
            self.try_other_pairs(trial, cbf, best);
        }
    }

    /// Ranks the other pairs by their rough costs, and quantises those that could beat the first,
    /// whose coefficients are at hand.
    fn try_other_pairs<S: Sample>(&mut self, trial: &TuTrial<S>, cbf: f32, best: &mut TuResult) {
        let (setup, settings, cu, shape) =
            (self.pic.setup, self.pic.settings, trial.cu, &trial.shape);
        let count = TransformPair::set(setup, shape).len().min(settings.transform_pairs) as u8;
        let skip = TransformPair::allows_transform_skip(setup, shape)
            .then_some(TransformChoice::TransformSkip);
        let mut others = (1..count).map(TransformChoice::Index).chain(skip).peekable();
        if others.peek().is_none() {
            return;
        }
        let first = self.rough_cost(cu, shape, TransformChoice::default());
        let mut ranked = ArrayVec::<_, { TransformPair::MAX_SET_LEN }>::new();
        for pair in others {
            self.transform(cu, shape, pair);
            let cost = self.rough_cost(cu, shape, pair);
            ranked.insert(ranked.partition_point(|&(_, other)| other <= cost), (pair, cost));
        }
        let limit = first.min(ranked[0].1) + PAIR_WITHIN_BITS + PAIR_WITHIN_SHARE * best.cost.bits;
        for &(pair, _) in ranked.iter().take(settings.pair_trials).filter(|pair| pair.1 < limit) {
            self.transform(cu, shape, pair);
            self.quantise(trial, pair, cbf, best);
        }
    }

    /// About the RD cost of the coefficients as those of `pair`, in bits.
    fn rough_cost(&self, cu: &SearchNode, shape: &TxShape, pair: TransformChoice) -> f32 {
        let [_, cost] = self.rough_costs(cu, shape, pair, PAIR_LEVEL_BITS);
        cost + self.costs.count(|coder| transform_pair(coder, self.pic.setup, shape, pair))
    }

    /// In bits: the energy of the coefficients, and the cost of dropping or coding each of them.
    fn rough_costs(
        &self,
        cu: &SearchNode,
        shape: &TxShape,
        pair: TransformChoice,
        level_bits: f32,
    ) -> [f32; 2] {
        let (setup, coefficients) =
            (self.pic.setup, &self.coefficients[..shape.frequencies().area()]);
        let scaling = Scaling::new(setup, shape, cu.qp, pair);
        let step_energy = scaling.step_energy(setup, shape) * cu.weight(shape.plane);
        let scale = step_energy / (cu.lambda * scaling.step.size().powi(2));
        self.pic.inputs.kernels.coefficient_costs(coefficients, scale, level_bits)
    }

    pub(super) fn transform(&mut self, cu: &SearchNode, shape: &TxShape, pair: TransformChoice) {
        let (setup, size) = (self.pic.setup, shape.size);
        let scaling = Scaling::new(setup, shape, cu.qp, pair);
        let mut samples = &self.residual[..size.area()];
        let Some(pair) = scaling.pair else {
            let shifted = samples.iter().map(|sample| sample << scaling.shift);
            return self.coefficients.iter_mut().zip(shifted).for_each(|(value, new)| *value = new);
        };
        if pair.permutes() {
            self.permuted[..size.area()].copy_from_slice(samples);
            pair.permutation.apply(&mut self.permuted[..], size);
            samples = &self.permuted[..];
        }
        let (kernels, depth) = (self.pic.inputs.kernels, setup.format.depth);
        kernels.forward(&mut self.coefficients[..], samples, pair.transform(size), depth);
    }

    /// Quantises the coefficients, and replaces `best` if that is cheaper. `cbf` is in bits.
    fn quantise<S: Sample>(
        &mut self,
        trial: &TuTrial<S>,
        mut pair: TransformChoice,
        cbf: f32,
        best: &mut TuResult,
    ) {
        let TuTrial { cu, ref shape, prediction, border, effort, .. } = *trial;
        let (setup, start) = (self.pic.setup, self.levels.len());
        let scaling = Scaling::new(setup, shape, cu.qp, pair);
        let step_energy = scaling.step_energy(setup, shape) * cu.weight(shape.plane);
        let realtime = self.pic.settings.realtime.as_ref().filter(|_| !cu.is_synthetic);
        let mut quantiser = Quantiser {
            setup,
            kernels: self.pic.inputs.kernels,
            costs: &self.costs,
            template: &mut self.template,
            coded_groups: &mut self.levels,
            coefficients: &self.coefficients[..],
            shape,
            step: scaling.step.size(),
            bits_per_error: step_energy / cu.lambda,
        };
        let mut cost = if setup.lossless {
            RdCost::bits(quantiser.lossless())
        } else {
            let change = match realtime {
                _ if setup.uses_tcq() => quantiser.tcq(self.tcq.get_or_insert_default()),
                Some(settings) if !settings.rdoq => quantiser.dead_zone(),
                _ => quantiser.rdoq(),
            };
            let Some(change) = change else { return self.levels.truncate(start) };
            let distortion = (best.energy + cu.lambda * change.distortion).max(0.0);
            RdCost { distortion, bits: change.bits }
        };
        if let TransformChoice::Index(index) = pair
            && effort == Effort::Final
            && TransformPair::is_inferred(setup, shape)
            && cu.total(cost) + cu.lambda * cbf < best.total
        {
            let residual =
                CodedResidual { shape, qp: cu.qp, coded_groups: &self.levels[start..], border };
            let ranked = self.pic.inputs.rank_pairs(&mut self.scratch, prediction, &residual);
            let rank = ranked.iter().take_while(|&&other| other != index).count();
            pair = TransformChoice::Rank(rank as u8);
        }
        cost.bits += self.costs.count(|coder| transform_pair(coder, setup, shape, pair));
        let total = cu.total(cost) + cu.lambda * cbf;
        if total >= best.total {
            return self.levels.truncate(start);
        }
        self.levels.drain(best.coded_groups.start..start);
        let coded_groups = best.coded_groups.start..self.levels.len();
        self.levels[coded_groups.clone()].iter_mut().for_each(|group| group.pair = pair);
        *best = TuResult { cost, total, coded_groups, energy: best.energy };
    }
}
