//! The QP of each part of a picture, with the look-ahead's offsets (AQ and mbtree) and the shift
//! from `steering` added.

use super::lookahead_vectors::ANALYSIS_BLOCK;
use super::steering::{Budget, Steering};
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
    steering: Option<Steering<'a>>,
}

impl<'a> QpMap<'a> {
    pub fn new(setup: &PictureSetup, source: &'a LayerSource, budget: Option<&'a Budget>) -> Self {
        let columns = setup.format.width.div_ceil(ANALYSIS_BLOCK);
        let steering = budget.map(|budget| Steering::new(budget, setup));
        Self { base: source.quantizer, offsets: &source.offsets, columns, steering }
    }

    /// Sets a CTU's QPs. The CTUs to its left and to its upper right must be finished.
    pub fn start_ctu(&self, area: Area) {
        if let Some(steering) = &self.steering {
            steering.start(area.x / CTU_SIZE, area.y / CTU_SIZE);
        }
    }

    /// `bits` is the search's estimate for the CTU.
    pub fn finish_ctu(&self, area: Area, bits: f32) {
        if let Some(steering) = &self.steering {
            steering.finish(area.x / CTU_SIZE, area.y / CTU_SIZE, bits / 8.0);
        }
    }

    /// What steering adds to the QP at a sample, whose CTU has been started.
    #[inline]
    pub fn shift(&self, x: usize, y: usize) -> f32 {
        self.steering.as_ref().map_or(0.0, |steering| steering.shift(x / CTU_SIZE, y / CTU_SIZE))
    }

    /// The same for the whole picture, once it is searched.
    pub fn mean_shift(&self) -> f32 {
        self.steering.as_ref().map_or(0.0, Steering::mean_shift)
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
        let base = self.base + self.shift(area.x, area.y);
        (base + sum / count.max(1) as f32).clamp(0.0, base.max(MAX_QP.into()))
    }
}
