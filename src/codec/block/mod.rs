//! Block records: what the syntax carries and the reconstruction reads.

mod adaptation;
mod area;
mod below;
mod candidates;
mod info;
mod intra;
mod motion;
mod residual;
mod setup;
mod tcq;
pub mod transform_pairs;

pub use adaptation::{Adaptation, TapChanges};
pub use area::{Area, CTU_SIZE, MIN_BLOCK_SIZE, Partition};
pub use below::{Below, Footprint};
pub use candidates::{History, MERGE_CANDIDATES, MotionInputs, Neighbours};
pub use info::{BlockInfo, InfoFlags, InfoMap, InfoRow};
pub use intra::{ChromaMode, IntraMode};
pub use motion::{InterPart, Motion, References, Vector};
pub use residual::{CodedGroup, Leaf, Shape, TransformTree, take_residual};
pub use setup::{MAX_QP, PictureHeader, PictureSetup, Weight};
pub use tcq::TcqState;
pub use transform_pairs::{TransformChoice, TransformPair};

/// Where a block's prediction comes from, for each part of its partition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Prediction {
    Intra {
        luma: [IntraMode; 4],
        chroma: ChromaMode,
    },
    Inter([InterPart; 2]),
    /// From the same picture, before its loop filters. The residual is as an inter block's.
    Copy(Offset),
}

/// From a block to the samples that it copies, in whole luma samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Offset {
    pub left: u16,
    pub down: i8,
}

/// A leaf of the coding tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Block {
    pub area: Area,
    pub partition: Partition,
    pub prediction: Prediction,
    pub qp: u8,
    pub transforms: TransformTree,
    /// For each plane, a bit for each leaf of `transforms` that has a residual.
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

    #[inline]
    pub fn is_skipped(&self) -> bool {
        self.is_merged() && !self.has_residual()
    }

    /// Visits each part of an inter block with its motion, as far as it lies in the picture.
    #[inline]
    pub fn for_each_motion(&self, setup: &PictureSetup, mut visit: impl FnMut(Area, Motion)) {
        if let Prediction::Inter(parts) = &self.prediction {
            for (area, part) in self.area.parts(self.partition).zip(parts) {
                visit(area.clipped(setup.coded_size()), part.motion);
            }
        }
    }

    /// The mode that predicts `plane` in `leaf`. `None` for motion and for chroma from luma.
    #[inline]
    pub fn intra_mode(&self, plane: usize, leaf: &Leaf) -> Option<IntraMode> {
        let Prediction::Intra { luma, chroma } = self.prediction else { return None };
        let luma = luma[if self.partition == Partition::Whole { 0 } else { leaf.part }];
        if plane == 0 { Some(luma) } else { chroma.resolve(luma) }
    }
}

/// The blocks of one row of trees, in coding order.
#[derive(Default)]
pub struct BlockRow {
    pub blocks: Vec<Block>,
    /// The residuals of all those blocks, one after another.
    pub coded_groups: Vec<CodedGroup>,
}

/// What each block hands to the next. It starts anew in each row of trees.
#[derive(Clone, Copy)]
pub struct RowState {
    pub history: History,
    pub last_copy: Offset,
    /// The quantiser last sent. Blocks that send none have this one.
    pub qp: u8,
    /// The quantiser group in which it was sent.
    sent_in: Option<(usize, usize)>,
}

impl RowState {
    pub fn new(setup: &PictureSetup) -> Self {
        Self {
            history: History::default(),
            last_copy: Offset::default(),
            qp: setup.header.qp,
            sent_in: None,
        }
    }

    /// Whether a block at `area` sends a quantiser, if it has a residual.
    #[inline]
    pub fn may_send_qp(&self, setup: &PictureSetup, area: Area) -> bool {
        setup.qp_group(area).is_some_and(|group| self.sent_in != Some(group))
    }

    #[inline]
    pub fn advance(&mut self, setup: &PictureSetup, block: &Block) {
        if block.has_residual() {
            (self.qp, self.sent_in) = (block.qp, setup.qp_group(block.area));
        }
        if let Prediction::Copy(offset) = block.prediction {
            self.last_copy = offset;
        }
        if let Prediction::Inter(parts) = &block.prediction {
            parts[..block.partition.count()].iter().for_each(|part| self.history.add(part.motion));
        }
    }
}
