//! Codes a planned inter block. Its errors choose the transform tree, and which of its leaves are
//! transformed at all.

use arrayvec::ArrayVec;

use super::super::cost::SearchNode;
use super::super::motion::{difference_bits, with_predictors};
use super::super::residual::{Effort, TuTrial};
use super::model::Peaks;
use super::{CtuSearch, UNIT, UNITS, first_unit, tile, units};
use crate::codec::block::{
    Area, Block, CTU_SIZE, InterPart, MERGE_CANDIDATES, MIN_BLOCK_SIZE, Motion, MotionNeighbours,
    Partition, Prediction, TransformTree, TxShape, take_residual,
};
use crate::codec::dsp::TileErrors;
use crate::codec::picture::Sample;
use crate::codec::reconstruct::CodedResidual;

/// A transform is split if that seems to save more bits than this, by its depth in the CTU.
const SPLIT_GAINS: [f32; 3] = [28.0, 28.0, 24.0];
/// A transform of 64 drops its upper frequencies, so it is split if its tiles have more energy.
const MOST_ENERGY_AT_64: f32 = 24.0;
/// About the bits of the flags that a block needs only if it has a residual.
const RESIDUAL_BITS: f32 = 7.0;
/// About the bits of a skipped block.
const SKIP_BITS: f32 = 2.0;
/// The share of the energy of a small chroma block that is taken to lie in its mean.
const SMALL_MEAN_SHARE: f32 = 0.4;

type Errors = [TileErrors; UNITS];

impl<S: Sample> CtuSearch<'_, '_, S> {
    /// Returns false, and records nothing, if the block overhangs and cannot be skipped.
    pub(super) fn code_inter(&mut self, area: Area, motion: Motion, merge: Option<u8>) -> bool {
        let (setup, part) = (self.pic.setup, self.inter_part(area, motion, merge));
        let overhangs = setup.overhangs(area);
        if overhangs && part.merge.is_none() {
            return false;
        }
        let index =
            self.memory.trials.find(area, motion).unwrap_or_else(|| self.predict(area, motion));
        let errors = self.memory.trials.predictions[index].errors;
        let has_luma = self.is_luma_worth_transforming(area, &errors);
        if overhangs && has_luma {
            return false;
        }
        let (inputs, inside) = (&self.pic.inputs, area.clipped(setup.coded_size()));
        let luma = self.memory.trials.predictions[index].view(area);
        inputs.kernels.copy(self.row.recon.at(0, area.x, area.y), luma, inside.size());
        let mut is_promising = [has_luma, false, false];
        let planes = is_promising.iter_mut().enumerate().take(setup.format.chroma.planes());
        for (plane, is_promising) in planes.skip(1) {
            let area = inside.subsampled(setup.format.chroma.shifts(plane));
            let target = self.row.recon.at(plane, area.x, area.y);
            inputs.predict_inter(&mut self.row.scratch.inter, target, plane, area, motion);
            *is_promising = self.is_chroma_worth_transforming(plane, area);
        }
        let mut block = Block::new(area, Prediction::Inter([part; 2]), self.row.state.qp);
        if block.refined_motion(setup).is_some() {
            self.row.recon.reconstruct(&mut self.row.scratch, &block, &mut &[][..]);
        }
        if is_promising != [false; 3] {
            if overhangs {
                return false;
            }
            self.code_residuals(&mut block, &errors, is_promising);
        }
        let vector_bits =
            motion.iter().zip(part.differences).map(|(_, d)| difference_bits(d) + 2.0);
        self.bits += SKIP_BITS + part.merge.map_or_else(|| vector_bits.sum(), f32::from);
        self.row.record_reconstructed(block);
        true
    }

    /// How `motion` is coded. The plan has seen only the first few merge candidates.
    fn inter_part(&self, area: Area, motion: Motion, merge: Option<u8>) -> InterPart {
        if let Some(index) = merge {
            return InterPart::merged(index.into(), motion);
        }
        let (infos, history) = (&self.row.infos, &self.row.state.history);
        let neighbours =
            MotionNeighbours::new(&self.pic.motion, infos, history, area, Partition::Whole, None);
        match neighbours.merge_candidates(MERGE_CANDIDATES).iter().position(|&m| m == motion) {
            Some(index) => InterPart::merged(index, motion),
            None => with_predictors(motion, &neighbours),
        }
    }

    #[inline]
    fn is_luma_worth_transforming(&self, area: Area, errors: &Errors) -> bool {
        let mut peaks = Peaks::default();
        if area.w == MIN_BLOCK_SIZE {
            let TileErrors { squares, sums } = errors[first_unit(area)];
            peaks.add_tile(squares[tile(area)] as f32, sums[tile(area)] as f32);
        } else {
            errors[units(area)].iter().for_each(|errors| peaks.add(errors));
        }
        self.model.is_worth_transforming(0, peaks)
    }

    /// `area` is in the samples of `plane`, and has been predicted.
    fn is_chroma_worth_transforming(&self, plane: usize, area: Area) -> bool {
        let (kernels, mut peaks) = (self.pic.inputs.kernels, Peaks::default());
        let source = self.pic.source::<S>(plane, area);
        let prediction = self.row.recon.view(plane, area.x, area.y);
        if area.w.min(area.h) < UNIT {
            let tiles = (area.size().area() as f32 / 64.0).max(1.0);
            let squares = kernels.sse(source, prediction, area.size()) as f32;
            peaks.add_tile(squares / tiles, (64.0 * SMALL_MEAN_SHARE * squares / tiles).sqrt());
            return self.model.is_worth_transforming(plane, peaks);
        }
        // At the picture's edge the last units overlap those before them.
        let starts =
            |side: usize| (0..side.div_ceil(UNIT)).map(move |i| (i * UNIT).min(side - UNIT));
        for y in starts(area.h) {
            for x in starts(area.w) {
                peaks.add(&kernels.tile_errors(source.at(x, y), prediction.at(x, y)));
            }
        }
        self.model.is_worth_transforming(plane, peaks)
    }

    fn is_transform_split(&self, area: Area, errors: &Errors) -> bool {
        let (errors, tiles) = (&errors[units(area)], area.size().area() / (4 * 64));
        let squares = |errors: &TileErrors| errors.squares.map(|squares| squares as f32);
        let quarters = match area.w {
            MIN_BLOCK_SIZE => return false,
            UNIT => squares(&errors[0]),
            _ => std::array::from_fn(|quarter| {
                errors[quarter * tiles / 4..][..tiles / 4].iter().flat_map(squares).sum()
            }),
        };
        let energy = quarters.iter().sum::<f32>() * self.model.bits_per_error[0];
        self.model.split_gain(quarters, tiles) > SPLIT_GAINS[area.depth()]
            || (area.w == CTU_SIZE && energy > MOST_ENERGY_AT_64 * 64.0)
    }

    fn transform_tree(&self, area: Area, errors: &Errors) -> TransformTree {
        if !self.is_transform_split(area, errors) {
            return TransformTree::WHOLE;
        }
        let again =
            area.parts(Partition::Quarters).map(|part| self.is_transform_split(part, errors));
        let split_again = again.enumerate().map(|(part, again)| u8::from(again) << part).sum();
        TransformTree { root: Partition::Quarters, split_again }
    }

    /// Gives a predicted block its residuals, and adds them to its samples, if they pay.
    fn code_residuals(&mut self, block: &mut Block, errors: &Errors, is_promising: [bool; 3]) {
        let (pic, chroma) = (self.pic, self.pic.setup.format.chroma);
        let cu = SearchNode::new::<S>(pic, block.area, false, self.row.state, self.row.mark());
        let tree = match is_promising[0] {
            true => self.transform_tree(block.area, errors),
            false => TransformTree::WHOLE,
        };
        let mut coded = ArrayVec::<(TxShape, usize, usize), { 3 * UNITS }>::new();
        let (mut saving, mut bits, mut coded_block) = (0.0, RESIDUAL_BITS, *block);
        tree.for_each_leaf(block.area, chroma, |leaf| {
            for plane in (0..3).filter(|&plane| is_promising[plane]) {
                let Some(area) = leaf.in_plane(plane, chroma) else { break };
                let is_worth_it = tree == TransformTree::WHOLE
                    || match plane {
                        0 => self.is_luma_worth_transforming(area, errors),
                        _ => self.is_chroma_worth_transforming(plane, area),
                    };
                if !is_worth_it {
                    continue;
                }
                let row = &mut *self.row;
                let trial = TuTrial {
                    cu: &cu,
                    shape: TxShape::new(pic.setup, &coded_block, plane, leaf, area.size()),
                    prediction: row.recon.view(plane, area.x, area.y),
                    border: &row.scratch.border,
                    effort: Effort::Quick,
                    limit: f32::INFINITY,
                };
                let result = row.coder.code(&trial, leaf, area);
                if result.is_coded() {
                    coded_block.coded[plane] |= leaf.bit();
                    coded.push((trial.shape, area.x, area.y));
                    saving += result.energy - cu.total(result.cost);
                    bits += result.cost.bits + 1.0;
                }
            }
        });
        let flags = RESIDUAL_BITS + if tree == TransformTree::WHOLE { 0.0 } else { RESIDUAL_BITS };
        if coded.is_empty() || saving < cu.lambda * flags {
            return self.row.coder.levels.clear();
        }
        *block = Block { qp: cu.qp, transforms: tree, ..coded_block };
        self.bits += bits;
        let row = &mut *self.row;
        let mut levels = &row.coder.levels[..];
        for (shape, x, y) in &coded {
            let (coded_groups, border) = (take_residual(&mut levels), &row.scratch.border);
            let residual = CodedResidual { shape, qp: cu.qp, coded_groups, border };
            let target = row.recon.at(shape.plane, *x, *y);
            pic.inputs.add_residual(&mut row.scratch.residual, target, &residual);
        }
    }
}
