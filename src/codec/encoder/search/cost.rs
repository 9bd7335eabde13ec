//! Rate and distortion, and how one is weighed against the other.

use std::ops::{Add, AddAssign, Range};

use super::lambda::{error_weight, lambda};
use super::picture::Job;
use super::qp_map::{LEAST_QP_CHANGE, rounded};
use crate::codec::block::{Area, Block, CTU_SIZE, Footprint, InterPart, Prediction, RowState};

/// The trellis's steps are a little larger than plain ones.
const TRELLIS_LAMBDA: f32 = 1.15;

/// Kept apart, since a block and its quarters may weigh them differently.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cost {
    /// Squared error, with chroma weighted.
    pub distortion: f32,
    pub bits: f32,
}

impl Cost {
    pub const fn bits(bits: f32) -> Self {
        Self { distortion: 0.0, bits }
    }
}

impl Add for Cost {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self { distortion: self.distortion + other.distortion, bits: self.bits + other.bits }
    }
}

impl AddAssign for Cost {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

/// A place where a block may go, and the terms on which it is judged.
pub struct Site {
    pub area: Area,
    /// As it stands before the block.
    pub state: RowState,
    pub footprint: Option<Footprint>,
    /// For a block with a residual.
    pub qp: u8,
    /// Squared error for each bit.
    pub lambda: f32,
    /// Absolute or Hadamard error for each bit.
    pub root_lambda: f32,
    /// Scales the costs below which the search stops. The finer the quantiser, the more of a cost
    /// is noise that no search removes, and the less a bit counts beside the others.
    pub thrift: f32,
    /// Of a square as large as the part of the block that lies in the picture.
    side: f32,
    /// Of the squared error in luma, and in chroma.
    weights: [f32; 2],
}

impl Site {
    pub fn new(job: &Job, area: Area, state: RowState) -> Self {
        let side = (area.clipped(job.setup.coded_size()).size().area() as f32).sqrt();
        let (setup, footprint) = (job.setup, job.setup.footprint(area));
        if setup.lossless {
            // No saving in bits makes up for the smallest error.
            return Self {
                area,
                state,
                footprint,
                qp: 0,
                lambda: 1.0,
                root_lambda: 2.0,
                thrift: 1.0,
                side,
                weights: [1e9; 2],
            };
        }
        let wanted = job.quantisers.mean(area);
        let mut qp = state.qp;
        if state.may_send_qp(setup, area) {
            let side = area.w.max(CTU_SIZE >> setup.header.qp_depth.unwrap_or(0));
            let group = Area { x: area.x / side * side, y: area.y / side * side, w: side, ..area };
            let wanted = job.quantisers.mean(group);
            if (wanted - f32::from(qp)).abs() > LEAST_QP_CHANGE {
                qp = rounded(wanted);
            }
        }
        let lambda = lambda(wanted, setup.format.depth)
            * if setup.uses_tcq() { TRELLIS_LAMBDA } else { 1.0 };
        let chroma_weight = error_weight(setup.header.chroma_qp_offset.into());
        Self {
            area,
            state,
            footprint,
            qp,
            lambda,
            root_lambda: lambda.sqrt(),
            thrift: job.thrift,
            side,
            weights: [1.0, chroma_weight],
        }
    }

    #[inline]
    pub fn weight(&self, plane: usize) -> f32 {
        self.weights[plane.min(1)]
    }

    /// The total of `bits` for each sample of the block's side, times the thrift.
    #[inline]
    pub fn allowance(&self, bits: f32) -> f32 {
        bits * self.thrift * self.lambda * self.side
    }

    /// Distortion plus lambda times rate.
    #[inline]
    pub fn total(&self, cost: Cost) -> f32 {
        cost.distortion + self.lambda * cost.bits
    }
}

/// One way to code a site as a single block.
#[derive(Clone)]
pub struct Choice {
    pub block: Block,
    /// Its residuals, among the regions on trial.
    pub coded_groups: Range<usize>,
    pub cost: Cost,
    pub total: f32,
}

impl Choice {
    /// Loses to any real choice.
    pub fn none(site: &Site) -> Self {
        let block = Block::new(site.area, Prediction::Inter([InterPart::NONE; 2]), site.qp);
        Self { block, coded_groups: 0..0, cost: Cost::default(), total: f32::INFINITY }
    }
}
