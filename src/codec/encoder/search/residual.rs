//! Tries the residual of one transform block.

use std::ops::Range;

use super::cost::{Cost, Site};
use super::picture::Job;
use super::quantiser::Quantiser;
use super::tcq::Stage;
use crate::codec::block::{
    Area, CTU_SIZE, CodedGroup, Leaf, Shape, TransformChoice, TransformPair,
};
use crate::codec::dsp::MAX_FREQUENCIES;
use crate::codec::picture::{Aligned, Sample, View};
use crate::codec::reconstruct::{IntraBorder, Residual, ResidualScratch, Scaling};
use crate::codec::syntax::{Costs, Template, coded_context, transform_pair};
use crate::codec::tools::Tools;

const COEFFICIENTS: usize = MAX_FREQUENCIES * MAX_FREQUENCIES;
/// No residual takes fewer bits, so one whose energy is worth less is not even transformed.
const LEAST_BITS: f32 = 7.0;

/// A transform block, coded or left empty.
#[derive(Clone)]
pub struct Outcome {
    /// Without the coded-block flag, which is counted with the rest of the block.
    pub cost: Cost,
    /// With the flag.
    pub total: f32,
    /// The weighted error if the block is left empty.
    pub energy: f32,
    /// Empty, or the last of the regions on trial.
    pub coded_groups: Range<usize>,
}

impl Outcome {
    pub fn is_coded(&self) -> bool {
        !self.coded_groups.is_empty()
    }
}

/// How hard a transform block is worked on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    /// Enough to compare predictions by. An intra block is not fit to be sent, as its
    /// pair is not ranked.
    Quick,
    /// With all pairs.
    Final,
}

/// A transform block whose prediction is ready.
pub struct Trial<'a, S> {
    pub site: &'a Site,
    pub shape: Shape,
    pub prediction: View<'a, S>,
    /// The samples around an intra block.
    pub border: &'a IntraBorder,
    pub effort: Effort,
}

pub struct ResidualCoder<'a> {
    job: &'a Job<'a>,
    pub costs: Costs,
    /// The levels of all choices that are still in the running.
    pub trials: Vec<CodedGroup>,
    template: Template,
    scratch: ResidualScratch,
    stages: Vec<Stage>,
    residual: Aligned<i16, { CTU_SIZE * CTU_SIZE }>,
    permuted: Aligned<i16, COEFFICIENTS>,
    coefficients: Aligned<i16, COEFFICIENTS>,
}

impl<'a> ResidualCoder<'a> {
    pub fn new(job: &'a Job, costs: Costs) -> Self {
        let (residual, permuted, coefficients) = Default::default();
        let (trials, template, scratch, stages) = Default::default();
        Self { job, costs, trials, template, scratch, stages, residual, permuted, coefficients }
    }

    /// Whether [`Effort::Final`] does more than [`Effort::Quick`].
    pub fn has_final_effort(&self) -> bool {
        let tools = Tools::TRANSFORM_PAIRS | Tools::TRANSFORM_SKIP;
        self.job.setup.tools.intersects(tools) && !self.job.setup.lossless
    }

    /// Finds the best levels for `area`, which is `leaf` in one plane.
    pub fn code<S: Sample>(&mut self, trial: &Trial<S>, leaf: &Leaf, area: Area) -> Outcome {
        let Trial { site, ref shape, prediction, effort, .. } = *trial;
        let (job, start) = (self.job, self.trials.len());
        let source = job.source(shape.plane, area);
        let energy =
            job.inputs.kernels.subtract(&mut self.residual[..], source, prediction, shape.size);
        let energy = energy as f32 * site.weight(shape.plane);
        let flag = self.costs.of(coded_context(shape.plane, shape.intra, leaf, false));
        let mut best = Outcome {
            cost: Cost { distortion: energy, bits: 0.0 },
            total: energy + site.lambda * flag[0],
            energy,
            coded_groups: start..start,
        };
        if energy <= site.lambda * LEAST_BITS {
            return best;
        }
        let first = if job.setup.lossless {
            TransformChoice::Untransformed
        } else {
            TransformChoice::default()
        };
        self.transform(site, shape, first);
        self.quantise(trial, first, flag[1], &mut best);
        if effort == Effort::Final && best.is_coded() && !job.setup.lossless {
            self.try_other_pairs(trial, flag[1], &mut best);
        }
        best
    }

    /// Only pairs whose coefficients are sparser than the best so far are quantised.
    fn try_other_pairs<S: Sample>(&mut self, trial: &Trial<S>, flag: f32, best: &mut Outcome) {
        let (setup, site, shape) = (self.job.setup, trial.site, &trial.shape);
        let count =
            TransformPair::set(setup, shape).len().min(self.job.limits.transform_pairs) as u8;
        let skip = TransformPair::may_skip(setup, shape).then_some(TransformChoice::Untransformed);
        let mut bar = self.spread(site, shape, TransformChoice::default());
        for pair in (1..count).map(TransformChoice::Index).chain(skip) {
            self.transform(site, shape, pair);
            let spread = self.spread(site, shape, pair);
            if spread < bar {
                bar = spread;
                self.quantise(trial, pair, flag, best);
            }
        }
    }

    /// The sum of the coefficients' magnitudes, in steps.
    fn spread(&self, site: &Site, shape: &Shape, pair: TransformChoice) -> f32 {
        let coefficients = &self.coefficients[..shape.frequencies().area()];
        let sum: u32 = coefficients.iter().map(|value| u32::from(value.unsigned_abs())).sum();
        sum as f32 / Scaling::new(self.job.setup, shape, site.qp, pair).step.size()
    }

    fn transform(&mut self, site: &Site, shape: &Shape, pair: TransformChoice) {
        let (setup, size) = (self.job.setup, shape.size);
        let scaling = Scaling::new(setup, shape, site.qp, pair);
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
        let (kernels, depth) = (self.job.inputs.kernels, setup.format.depth);
        kernels.forward(&mut self.coefficients[..], samples, pair.transform(size), depth);
    }

    /// Quantises the coefficients, and keeps the better of the result and `best`.
    fn quantise<S: Sample>(
        &mut self,
        trial: &Trial<S>,
        mut pair: TransformChoice,
        flag: f32,
        best: &mut Outcome,
    ) {
        let Trial { site, ref shape, prediction, border, effort } = *trial;
        let (setup, start) = (self.job.setup, self.trials.len());
        let scaling = Scaling::new(setup, shape, site.qp, pair);
        let step_energy = scaling.step_energy(setup, shape) * site.weight(shape.plane);
        let mut quantiser = Quantiser {
            setup,
            kernels: self.job.inputs.kernels,
            costs: &self.costs,
            template: &mut self.template,
            coded_groups: &mut self.trials,
            coefficients: &self.coefficients[..],
            shape,
            step: scaling.step.size(),
            bits_per_error: step_energy / site.lambda,
        };
        let mut cost = if setup.lossless {
            Cost::bits(quantiser.keep_all())
        } else {
            let change = if setup.uses_tcq() {
                quantiser.run_trellis(&mut self.stages)
            } else {
                quantiser.run()
            };
            let Some(change) = change else { return self.trials.truncate(start) };
            let distortion = (best.energy + site.lambda * change.distortion).max(0.0);
            Cost { distortion, bits: change.bits }
        };
        if let TransformChoice::Index(index) = pair
            && effort == Effort::Final
            && TransformPair::is_inferred(setup, shape)
            && site.total(cost) + site.lambda * flag < best.total
        {
            let residual =
                Residual { shape, qp: site.qp, coded_groups: &self.trials[start..], border };
            let ranked = self.job.inputs.rank_pairs(&mut self.scratch, prediction, &residual);
            pair = TransformChoice::Rank(
                ranked.iter().take_while(|&&other| other != index).count() as u8,
            );
        }
        cost.bits += self.costs.count(|coder| transform_pair(coder, setup, shape, pair));
        let total = site.total(cost) + site.lambda * flag;
        if total >= best.total {
            return self.trials.truncate(start);
        }
        self.trials.drain(best.coded_groups.start..start);
        let coded_groups = best.coded_groups.start..self.trials.len();
        self.trials[coded_groups.clone()]
            .iter_mut()
            .for_each(|coded_group| coded_group.pair = pair);
        *best = Outcome { cost, total, coded_groups, energy: best.energy };
    }
}
