//! Codes a planned intra block. A few modes around the planned one are ranked by SATD.

use super::super::cost::SearchNode;
use super::super::residual::{Effort, TuTrial};
use super::CtuSearch;
use crate::codec::block::{
    Area, Block, ChromaMode, IntraMode, Partition, Prediction, TransformUnit, TxShape,
};
use crate::codec::picture::Sample;
use crate::codec::reconstruct::CodedResidual;
use crate::codec::syntax::{chroma_mode, luma_mode};
use crate::codec::tools::Tools;

/// About the bits of a block's flags.
const FLAG_BITS: f32 = 4.0;
/// Chroma from luma is tried if the luma's mode leaves an SATD of more bits than this.
const LEAST_CHROMA_BITS: f32 = 30.0;

impl<S: Sample> CtuSearch<'_, '_, S> {
    pub(super) fn code_intra(&mut self, area: Area, planned: IntraMode) {
        let (pic, format) = (self.pic, self.pic.setup.format.chroma);
        let cu = SearchNode::new::<S>(pic, area, false, self.row.state, self.row.mark());
        let mode = self.predict_luma(&cu, planned);
        let with_chroma = |chroma| Prediction::Intra { luma: [mode; 4], chroma };
        let mut block = Block::new(area, with_chroma(ChromaMode::LikeLuma), cu.qp);
        block.transforms.for_each_leaf(area, format, |leaf| {
            self.code_plane(&cu, &mut block, 0, (leaf, area));
            let Some(area) = leaf.in_plane(1, format) else { return };
            let chroma = self.predict_chroma(&cu, area, mode);
            block.prediction = with_chroma(chroma);
            for plane in 1..3 {
                self.code_plane(&cu, &mut block, plane, (leaf, area));
            }
        });
        block.qp = if block.has_residual() { cu.qp } else { cu.state.qp };
        self.bits += FLAG_BITS;
        self.row.record_reconstructed(block);
    }

    /// Chooses the luma's mode, and leaves its prediction in place.
    fn predict_luma(&mut self, cu: &SearchNode, planned: IntraMode) -> IntraMode {
        let (pic, area, row) = (self.pic, cu.area, &mut *self.row);
        row.recon.gather(&mut row.scratch.border, 0, area);
        let neighbours = row.syntax(cu).neighbour_modes(area, Partition::Whole, &[]);
        let probable = IntraMode::most_probable(neighbours[0], neighbours[1]);
        let (mut tried, mut last) = (0_u128, planned);
        let mut check = |mode: IntraMode, best: &mut (IntraMode, f32, f32)| {
            if tried >> mode.0 & 1 != 0 {
                return;
            }
            (tried, last) = (tried | 1 << mode.0, mode);
            row.recon.predict_intra(&mut row.scratch.border, Some(mode));
            let bits = row.coder.costs.count(|coder| luma_mode(coder, neighbours, &probable, mode));
            let cost = pic.satd(0, area, row.recon.view(0, area.x, area.y)) + cu.sqrt_lambda * bits;
            if cost < best.1 {
                *best = (mode, cost, bits);
            }
        };
        let mut best = (planned, f32::INFINITY, 0.0);
        probable
            .into_iter()
            .take(self.settings.probable_modes)
            .chain([planned])
            .for_each(|m| check(m, &mut best));
        for round in (0..self.settings.intra_refinements).rev() {
            let (centre, steps) = (best.0, 1 << round);
            if centre.is_angular() {
                check(centre.rotated(-steps), &mut best);
                if best.0 == centre {
                    check(centre.rotated(steps), &mut best);
                }
            }
        }
        if last != best.0 {
            row.recon.predict_intra(&mut row.scratch.border, Some(best.0));
        }
        self.bits += best.2;
        best.0
    }

    /// Chooses between the luma's mode and chroma from luma, and leaves both predictions in place.
    fn predict_chroma(&mut self, cu: &SearchNode, area: Area, luma: IntraMode) -> ChromaMode {
        let (pic, row) = (self.pic, &mut *self.row);
        let mut cost = |mode: ChromaMode, is_measured: bool| {
            let mut cost = cu.sqrt_lambda * row.coder.costs.count(|coder| chroma_mode(coder, mode));
            for plane in 1..3 {
                row.recon.gather(&mut row.scratch.border, plane, area);
                row.recon.predict_intra(&mut row.scratch.border, mode.resolve(luma));
                if is_measured {
                    cost += pic.satd(plane, area, row.recon.view(plane, area.x, area.y));
                }
            }
            cost
        };
        let like_luma = cost(ChromaMode::LikeLuma, true);
        if like_luma < LEAST_CHROMA_BITS * cu.sqrt_lambda {
            return ChromaMode::LikeLuma;
        }
        if cost(ChromaMode::FromLuma, true) < like_luma {
            return ChromaMode::FromLuma;
        }
        cost(ChromaMode::LikeLuma, false);
        ChromaMode::LikeLuma
    }

    /// Codes and reconstructs one plane of a block, which has been predicted.
    fn code_plane(
        &mut self,
        cu: &SearchNode,
        block: &mut Block,
        plane: usize,
        (leaf, area): (&TransformUnit, Area),
    ) {
        let (pic, row) = (self.pic, &mut *self.row);
        let shape = TxShape::new(pic.setup, block, plane, leaf, area.size());
        let has_pairs = pic.setup.tools.contains(Tools::TRANSFORM_PAIRS);
        let effort = if has_pairs { Effort::Final } else { Effort::Quick };
        let (prediction, border) = (row.recon.view(plane, area.x, area.y), &row.scratch.border);
        let trial = TuTrial { cu, shape, prediction, border, effort, limit: f32::INFINITY };
        let result = row.coder.code(&trial, leaf, area);
        if result.is_coded() {
            block.coded[plane] |= leaf.bit();
            self.bits += result.cost.bits;
            let coded_groups = &row.coder.levels[result.coded_groups];
            let residual = CodedResidual { shape: &shape, qp: cu.qp, coded_groups, border };
            let target = row.recon.at(plane, area.x, area.y);
            pic.inputs.add_residual(&mut row.scratch.residual, target, &residual);
        }
    }
}
