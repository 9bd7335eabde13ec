//! The record of one block, a leaf of the coding tree: HEVC's coding unit (CU).

use super::area::{Area, Partition};
use super::intra::{ChromaMode, IntraMode};
use super::motion::{BlockVector, InterPart, Motion, MotionVector};
use super::setup::PictureSetup;
use super::transform_tree::{TransformTree, TransformUnit};
use crate::codec::dsp::FLOW_BLOCK;
use crate::codec::tools::Tools;

/// Where a block's prediction comes from, for each part of its partition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Prediction {
    Intra {
        luma: [IntraMode; 4],
        chroma: ChromaMode,
    },
    Inter([InterPart; 2]),
    /// Intra block copy (IBC), from before the loop filters. The residual is coded as if inter.
    Copy([BlockVector; 4]),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Block {
    pub area: Area,
    pub partition: Partition,
    pub prediction: Prediction,
    pub qp: u8,
    pub transforms: TransformTree,
    /// The coded block flags (CBF): for each plane, a bit for each leaf of `transforms`.
    pub coded: [u16; 3],
}

impl Block {
    /// One part, and no residual.
    pub fn new(area: Area, prediction: Prediction, qp: u8) -> Self {
        let (partition, transforms) = (Partition::Whole, TransformTree::WHOLE);
        Self { area, partition, prediction, qp, transforms, coded: [0; 3] }
    }

    #[inline]
    pub fn is_intra(&self) -> bool {
        matches!(self.prediction, Prediction::Intra { .. })
    }

    #[inline]
    pub fn has_residual(&self) -> bool {
        self.coded != [0; 3]
    }

    /// Whether the whole block takes its motion from one merge candidate.
    #[inline]
    pub fn is_merged(&self) -> bool {
        self.partition == Partition::Whole
            && matches!(self.prediction, Prediction::Inter([InterPart { merge: Some(_), .. }, _]))
    }

    /// The motion of a block that `motion-refinement` applies to: one that is whole, moves, and lies
    /// about halfway between its two references.
    #[inline]
    pub fn refined_motion(&self, setup: &PictureSetup) -> Option<Motion> {
        let Prediction::Inter([InterPart { motion, .. }, _]) = self.prediction else { return None };
        let [first, second] = [0, 1].map(|side| setup.references.distances.get(motion.get(side).0));
        let (first, second) = (*first?, *second?);
        let applies = setup.tools.contains(Tools::MOTION_REFINEMENT)
            && self.partition == Partition::Whole
            && self.area.w >= FLOW_BLOCK
            && (first + second).abs() <= 1
            && motion.vectors != [MotionVector::ZERO; 2];
        applies.then_some(motion)
    }

    #[inline]
    pub fn is_skipped(&self) -> bool {
        self.is_merged() && !self.has_residual()
    }

    /// Visits each part of an inter block with its motion. Parts are clipped to the picture.
    #[inline]
    pub fn for_each_motion(&self, setup: &PictureSetup, mut visit: impl FnMut(Area, Motion)) {
        if let Prediction::Inter(parts) = &self.prediction {
            for (area, part) in self.area.parts(self.partition).zip(parts) {
                visit(area.clipped(setup.coded_size()), part.motion);
            }
        }
    }

    /// Each part of a block copy with its vector.
    #[inline]
    pub fn copies(&self) -> impl Iterator<Item = (Area, BlockVector)> {
        let vectors =
            if let Prediction::Copy(vectors) = &self.prediction { &vectors[..] } else { &[] };
        vectors.iter().zip(self.area.parts(self.partition)).map(|(&vector, area)| (area, vector))
    }

    /// The mode that predicts `plane` in `leaf`. `None` if the block is not intra, or for CCLM.
    #[inline]
    pub fn intra_mode(&self, plane: usize, leaf: &TransformUnit) -> Option<IntraMode> {
        let Prediction::Intra { luma, chroma } = self.prediction else { return None };
        let luma = luma[if self.partition == Partition::Whole { 0 } else { leaf.part }];
        if plane == 0 { Some(luma) } else { chroma.resolve(luma) }
    }
}
