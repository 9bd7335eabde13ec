//! Chooses the kind of a screen picture's residual: a transform, `skip-coding` or a palette. Rough
//! costs pick those that get an RD trial.

use super::cost::RdCost;
use super::palette::{Histogram, PaletteSearch};
use super::residual::{Effort, ResidualCoder, TuResult, TuTrial};
use super::skip_levels::{SkipQuantiser, rank_dpcm, rough_cost};
use crate::codec::block::{Block, CodedGroup, Dpcm, TransformChoice, take_residual};
use crate::codec::picture::{Sample, View};
use crate::codec::reconstruct::Scaling;
use crate::codec::syntax::{
    BlockSyntax, PaletteCoder, SampleBlock, SampleMap, SkipCoder, residual,
};
use crate::codec::tools::Tools;

/// A residual seldom costs less than this share of its rough cost.
const LEAST_SHARE: f32 = 0.4;
/// A palette is tried if the rough cost without a transform is within this factor of that with one.
const PALETTE_WITHIN: f32 = 1.5;
/// No palette pays for a residual that costs fewer bits.
const LEAST_BITS_FOR_PALETTE: f32 = 16.0;
/// A palette is transparent where the prediction is good, if over this share of the samples are:
/// in inter blocks and copies, and in intra blocks.
const KEPT_SHARES: [f32; 2] = [0.5, 0.75];
/// The plain step that quantises about as coarsely as a step of TCQ.
const TCQ_STEPS: f32 = 1.8;

#[derive(Default)]
pub struct ScreenScratch {
    histogram: Histogram,
    sums: SampleMap,
}

/// A kind of residual without a transform.
#[derive(Clone, Copy)]
enum SampleTrial {
    Levels(Dpcm),
    Palette { keeps_prediction: bool },
}

impl ResidualCoder<'_> {
    /// Takes the colours of a chosen block into the rate estimates of later palettes.
    pub fn learn_colours(
        &mut self,
        syntax: &BlockSyntax,
        mut block: Block,
        mut groups: &[CodedGroup],
    ) {
        syntax.block(&mut self.costs.estimator(), &mut block, |coder, shape| {
            let given = take_residual(&mut groups);
            residual(coder, syntax.setup, shape, &mut self.template, given, &mut Vec::new());
        });
    }

    /// `cbf` is in bits.
    pub(super) fn try_screen<S: Sample>(
        &mut self,
        trial: &TuTrial<S>,
        source: View<S>,
        cbf: f32,
        best: &mut TuResult,
    ) {
        let (setup, shape) = (self.pic.setup, &trial.shape);
        if self.try_without_transform(trial, source, cbf, best) {
            let (contexts, before) = (self.template.samples(), best.total);
            let flags = self
                .costs
                .count(|coder| contexts.choice(coder, setup, shape, TransformChoice::default()));
            self.try_transforms(trial, cbf + flags, best);
            if best.total < before {
                best.cost.bits += flags;
            }
        }
        // The next plane's estimates are guided by this one's levels.
        let (groups, contexts) = (&self.levels[best.coded_groups.clone()], self.template.samples());
        let choice = groups.first().map(|group| group.pair).unwrap_or_default();
        if choice.codes_samples() {
            contexts.block(shape, choice).map.load(shape.size, groups);
        }
        contexts.finish(shape, choice);
    }

    /// Returns whether a transform is worth a trial too.
    fn try_without_transform<S: Sample>(
        &mut self,
        trial: &TuTrial<S>,
        source: View<S>,
        cbf: f32,
        best: &mut TuResult,
    ) -> bool {
        let (setup, settings, cu, shape) =
            (self.pic.setup, self.pic.screen, trial.cu, &trial.shape);
        let (mut is_sharp, mut tries_transform) = (cu.is_synthetic, true);
        if shape.allows(setup, Tools::SKIP_CODING) && (cu.is_synthetic || setup.lossless) {
            let step = Scaling::new(setup, shape, cu.qp, TransformChoice::Samples(Dpcm::Off))
                .sample_step();
            let residual = &self.residual[..shape.size.area()];
            let ranked = rank_dpcm(residual, shape.size.w, step, &mut self.permuted[..]);
            let transformed =
                if setup.lossless { f32::INFINITY } else { self.rough_transformed(trial) };
            let least = ranked[0].0.min(transformed);
            if least * LEAST_SHARE * cu.lambda > trial.limit {
                return false;
            }
            let close =
                ranked.into_iter().take_while(|&(cost, _)| cost <= least * settings.kinds_within);
            close.for_each(|(_, dpcm)| {
                self.try_samples(trial, source, SampleTrial::Levels(dpcm), cbf, best)
            });
            is_sharp &= ranked[0].0 <= transformed * PALETTE_WITHIN;
            tries_transform = transformed <= least * settings.kinds_within;
        }
        let is_due =
            if shape.intra { trial.effort == Effort::Final } else { settings.palette_over_all };
        if is_sharp
            && is_due
            && shape.allows(setup, Tools::PALETTE)
            && best.total > cu.lambda * LEAST_BITS_FOR_PALETTE
        {
            let tolerance = (cu.lambda / cu.weight(shape.plane)).sqrt() as i16;
            let residual = &self.residual[..shape.size.area()];
            let kept = residual.iter().filter(|error| error.abs() <= tolerance).count() as f32;
            let keeps_prediction =
                kept > KEPT_SHARES[usize::from(shape.intra)] * residual.len() as f32;
            // A palette may also sharpen all of the blurred text of the layer below.
            if keeps_prediction || shape.intra || setup.references.has_below {
                self.try_samples(
                    trial,
                    source,
                    SampleTrial::Palette { keeps_prediction },
                    cbf,
                    best,
                );
            }
        }
        tries_transform
    }

    /// The rough cost of the residual with its first transform pair.
    fn rough_transformed<S>(&mut self, TuTrial { cu, shape, .. }: &TuTrial<S>) -> f32 {
        let (setup, pair) = (self.pic.setup, TransformChoice::default());
        self.transform(cu, shape, pair);
        let step = Scaling::new(setup, shape, cu.qp, pair).step.size();
        let step = if setup.uses_tcq() { TCQ_STEPS * step } else { step };
        rough_cost(&self.coefficients[..shape.size.area()], step, &mut self.permuted[..])
    }

    /// Replaces `best` if `kind` is cheaper.
    fn try_samples<S: Sample>(
        &mut self,
        trial: &TuTrial<S>,
        source: View<S>,
        kind: SampleTrial,
        cbf: f32,
        best: &mut TuResult,
    ) {
        let TuTrial { cu, ref shape, prediction, .. } = *trial;
        let (setup, costs, contexts) = (self.pic.setup, &self.costs, self.template.samples());
        let choice = match kind {
            SampleTrial::Levels(dpcm) => TransformChoice::Samples(dpcm),
            SampleTrial::Palette { .. } => TransformChoice::Palette,
        };
        let flags = costs.count(|coder| contexts.choice(coder, setup, shape, choice));
        let limit = best.total.min(trial.limit) / cu.lambda - cbf - flags;
        let bits_per_error = cu.weight(shape.plane) / cu.lambda;
        let ScreenScratch { histogram, sums } = &mut **self.screen.get_or_insert_default();
        let SampleBlock { map, guide, colours } = contexts.block(shape, choice);
        let cost = match kind {
            SampleTrial::Levels(dpcm) => {
                let step = Scaling::new(setup, shape, cu.qp, choice).sample_step();
                let (coder, residual) = (SkipCoder { map, guide, shape, dpcm }, &self.residual[..]);
                let (inverse_step, bits_per_error) = (1.0 / step, bits_per_error * step * step);
                SkipQuantiser { coder, costs, residual, sums, inverse_step, bits_per_error }
                    .run(limit)
            }
            SampleTrial::Palette { keeps_prediction } => {
                let block = SampleBlock { map, guide, colours: &mut colours.clone() };
                let coder = PaletteCoder { block, shape, depth: setup.format.depth };
                let mut search = PaletteSearch {
                    coder,
                    costs,
                    source,
                    prediction,
                    keeps_prediction,
                    histogram,
                    bits_per_error,
                };
                search.run(limit)
            }
        };
        let Some(cost) = cost else { return };
        let cost = RdCost { distortion: cost.distortion * cu.lambda, bits: cost.bits + flags };
        let start = best.coded_groups.start;
        self.levels.truncate(start);
        map.store(shape.size, choice, &mut self.levels);
        let (total, coded_groups) = (cu.total(cost) + cu.lambda * cbf, start..self.levels.len());
        *best = TuResult { cost, total, coded_groups, energy: best.energy };
    }
}
