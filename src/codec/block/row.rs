//! The blocks of a CTU row, and the state that is carried along the row.

use super::candidates::MotionHistory;
use super::coding_unit::{Block, Prediction};
use super::{area::Area, copy::CopyHistory, residual::CodedGroup, setup::PictureSetup};

/// The blocks of one CTU row, in coding order.
#[derive(Default)]
pub struct BlockRow {
    pub blocks: Vec<Block>,
    /// The residuals of all those blocks, one after another.
    pub coded_groups: Vec<CodedGroup>,
}

/// The predictors that each block updates for the next. They are reset in each CTU row.
#[derive(Clone, Copy)]
pub struct RowState {
    pub history: MotionHistory,
    pub copies: CopyHistory,
    /// The QP last coded. Blocks that code no QP delta have this one.
    pub qp: u8,
    /// The quantiser group in which `qp` was coded.
    sent_in: Option<(usize, usize)>,
}

impl RowState {
    pub fn new(setup: &PictureSetup) -> Self {
        let (history, copies) = (MotionHistory::EMPTY, CopyHistory::default());
        Self { history, copies, qp: setup.header.qp, sent_in: None }
    }

    /// Whether a block at `area` codes a QP delta, if it has a residual.
    #[inline]
    pub fn may_send_qp(&self, setup: &PictureSetup, area: Area) -> bool {
        setup.qp_group(area).is_some_and(|group| self.sent_in != Some(group))
    }

    #[inline]
    pub fn advance(&mut self, setup: &PictureSetup, block: &Block) {
        if block.has_residual() {
            (self.qp, self.sent_in) = (block.qp, setup.qp_group(block.area));
        }
        block.copies().for_each(|(_, vector)| self.copies.add(vector));
        if let Prediction::Inter(parts) = &block.prediction {
            parts[..block.partition.count()].iter().for_each(|part| self.history.add(part.motion));
        }
    }
}
