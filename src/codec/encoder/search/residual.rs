//! Tries the residual of one transform block.

use std::ops::Range;

use super::Job;
use super::cost::{Cost, Site};
use super::quantise::Quantiser;
use crate::codec::block::{Area, Leaf, Pair, Region, Shape, TREE};
use crate::codec::dsp::MAX_FREQUENCIES;
use crate::codec::picture::{Aligned, Sample, View};
use crate::codec::reconstruct::Scaling;
use crate::codec::syntax::{Costs, Template, coded_context, transform_pair};

const COEFFICIENTS: usize = MAX_FREQUENCIES * MAX_FREQUENCIES;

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
    pub regions: Range<usize>,
}

impl Outcome {
    pub fn is_coded(&self) -> bool {
        !self.regions.is_empty()
    }
}

/// Which transform pairs a trial takes in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pairs {
    Default,
    All,
}

pub struct ResidualCoder<'a> {
    job: &'a Job<'a>,
    pub costs: Costs,
    /// The levels of all choices that are still in the running.
    pub trials: Vec<Region>,
    template: Template,
    residual: Aligned<i16, { TREE * TREE }>,
    permuted: Aligned<i16, COEFFICIENTS>,
    coefficients: Aligned<i16, COEFFICIENTS>,
}

impl<'a> ResidualCoder<'a> {
    pub fn new(job: &'a Job, costs: Costs) -> Self {
        let (residual, permuted, coefficients) = Default::default();
        let (trials, template) = Default::default();
        Self { job, costs, trials, template, residual, permuted, coefficients }
    }

    /// Finds the best levels for what `prediction` leaves of `area`, which is `leaf` in one plane.
    pub fn code<S: Sample>(
        &mut self,
        site: &Site,
        shape: &Shape,
        (leaf, area): (&Leaf, Area),
        prediction: View<S>,
        pairs: Pairs,
    ) -> Outcome {
        let (job, start) = (self.job, self.trials.len());
        let source = job.source(shape.plane, area);
        let energy =
            job.scene.kernels.subtract(&mut self.residual[..], source, prediction, shape.size);
        let energy = energy as f32 * site.weight(shape.plane);
        let flag = self.costs.of(coded_context(shape.plane, shape.intra, leaf, false));
        let mut best = Outcome {
            cost: Cost { distortion: energy, bits: 0.0 },
            total: energy + site.lambda * flag[0],
            energy,
            regions: start..start,
        };
        // No level is worth its bits in so faint a residual.
        if energy <= site.lambda * (10.0 + 0.1 * shape.size.area() as f32) {
            return best;
        }
        let first = if job.setup.lossless { Pair::UNTRANSFORMED } else { 0 };
        self.transform(site, shape, first);
        self.quantise(site, shape, first, flag[1], &mut best);
        if pairs == Pairs::All && best.is_coded() && !job.setup.lossless {
            self.try_other_pairs(site, shape, flag[1], &mut best);
        }
        best
    }

    /// Only pairs whose coefficients are about as sparse as the best so far are quantised.
    fn try_other_pairs(&mut self, site: &Site, shape: &Shape, flag: f32, best: &mut Outcome) {
        let setup = self.job.setup;
        let count = Pair::set(setup, shape).len().min(self.job.limits.transform_pairs) as u8;
        let skip = Pair::may_skip(setup, shape).then_some(Pair::UNTRANSFORMED);
        let mut bar = self.spread(site, shape, 0);
        for pair in (1..count).chain(skip) {
            self.transform(site, shape, pair);
            let spread = self.spread(site, shape, pair);
            if spread < bar * 1.0 {
                bar = bar.min(spread);
                self.quantise(site, shape, pair, flag, best);
            }
        }
    }

    /// The sum of the coefficients' magnitudes, in steps.
    fn spread(&self, site: &Site, shape: &Shape, pair: u8) -> f32 {
        let coefficients = &self.coefficients[..shape.frequencies().area()];
        let sum: u32 = coefficients.iter().map(|value| u32::from(value.unsigned_abs())).sum();
        sum as f32 / Scaling::new(self.job.setup, shape, site.qp, pair).step.size()
    }

    fn transform(&mut self, site: &Site, shape: &Shape, pair: u8) {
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
        let (kernels, depth) = (self.job.scene.kernels, setup.format.depth);
        kernels.forward(&mut self.coefficients[..], samples, pair.transform(size), depth);
    }

    /// Quantises the coefficients, and keeps the better of the result and `best`.
    fn quantise(&mut self, site: &Site, shape: &Shape, pair: u8, flag: f32, best: &mut Outcome) {
        let (setup, start) = (self.job.setup, self.trials.len());
        let scaling = Scaling::new(setup, shape, site.qp, pair);
        let step_energy = scaling.step_energy(setup, shape) * site.weight(shape.plane);
        let mut quantiser = Quantiser {
            setup,
            kernels: self.job.scene.kernels,
            costs: &self.costs,
            template: &mut self.template,
            regions: &mut self.trials,
            coefficients: &self.coefficients[..],
            shape,
            step: scaling.step.size(),
            bits_per_error: step_energy / site.lambda,
        };
        let mut cost = if setup.lossless {
            Cost::bits(quantiser.keep_all())
        } else {
            let Some(change) = quantiser.run() else { return self.trials.truncate(start) };
            let distortion = (best.energy + site.lambda * change.distortion).max(0.0);
            Cost { distortion, bits: change.bits }
        };
        cost.bits += self.costs.count(|coder| transform_pair(coder, setup, shape, pair));
        let total = site.total(cost) + site.lambda * flag;
        if total >= best.total {
            return self.trials.truncate(start);
        }
        self.trials.drain(best.regions.start..start);
        let regions = best.regions.start..self.trials.len();
        self.trials[regions.clone()].iter_mut().for_each(|region| region.pair = pair);
        *best = Outcome { cost, total, regions, energy: best.energy };
    }
}
