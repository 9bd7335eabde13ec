//! The QP of each part of a picture, with the look-ahead's offsets (AQ and mbtree) added.

use super::lookahead_vectors::ANALYSIS_BLOCK;
use crate::codec::block::{Area, CTU_SIZE, MAX_QP, PictureSetup, RowState};
use crate::codec::encoder::lookahead::LayerSource;

/// A smaller change of QP is not sent: lambda alone follows it, which costs no bits.
pub const LEAST_QP_CHANGE: f32 = 1.5;

pub fn rounded(qp: f32) -> u8 {
    ((qp + 0.5) as u8).min(MAX_QP)
}

pub struct QpMap<'a> {
    base: f32,
    offsets: &'a [f32],
    columns: usize,
}

impl<'a> QpMap<'a> {
    pub fn new(setup: &PictureSetup, source: &'a LayerSource) -> Self {
        let columns = setup.format.width.div_ceil(ANALYSIS_BLOCK);
        Self { base: source.quantizer, offsets: &source.offsets, columns }
    }

    /// The QP that a block at `area` has if it codes a residual: that of its quantiser group.
    pub fn block_qp(&self, setup: &PictureSetup, area: Area, state: &RowState) -> u8 {
        if !state.may_send_qp(setup, area) {
            return state.qp;
        }
        let side = area.w.max(CTU_SIZE >> setup.header.qp_depth.unwrap_or(0));
        let group = Area { x: area.x / side * side, y: area.y / side * side, w: side, ..area };
        let wanted = self.mean(group);
        let is_far = (wanted - f32::from(state.qp)).abs() > LEAST_QP_CHANGE;
        if is_far { rounded(wanted) } else { state.qp }
    }

    /// The mean over `area`, whose corner lies in the picture.
    pub fn mean(&self, area: Area) -> f32 {
        let [left, top] = [area.x, area.y].map(|start| start / ANALYSIS_BLOCK);
        let side = area.w.div_ceil(ANALYSIS_BLOCK);
        let (mut sum, mut count) = (0.0, 0);
        for row in self.offsets.chunks(self.columns).skip(top).take(side) {
            let offsets = &row[left..self.columns.min(left + side)];
            sum += offsets.iter().sum::<f32>();
            count += offsets.len();
        }
        // Rate control's last resort lies beyond the syntax's range, where only lambda follows.
        (self.base + sum / count.max(1) as f32).clamp(0.0, self.base.max(MAX_QP.into()))
    }
}
