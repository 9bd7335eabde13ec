//! Rate-distortion (RD) costs, and the coding tree node whose QP and lambda they are judged by.

use std::ops::{Add, AddAssign, Range};

use super::hash_search::Seeds;
use super::lambda::{error_weight, lambda};
use super::picture::PictureSearch;

use crate::codec::block::{Area, BelowSummary, Block, InterPart, Prediction, RowState};
use crate::codec::encoder::presets::ScreenSettings;
use crate::codec::picture::Sample;

/// The SATD that a bit is worth, over the root of lambda.
const SATD_LAMBDA_FACTOR: f32 = 1.3;
/// Errors in text are large, and take fewer bits to correct than their SAD suggests.
const MATCH_LAMBDA_FACTOR: f32 = 2.3;

/// Distortion and rate are kept apart, since a CU and its quarters may differ in lambda.
#[derive(Clone, Copy, Debug, Default)]
pub struct RdCost {
    /// Squared error, with chroma weighted.
    pub distortion: f32,
    pub bits: f32,
}

impl RdCost {
    pub const fn bits(bits: f32) -> Self {
        Self { distortion: 0.0, bits }
    }
}

impl Add for RdCost {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self { distortion: self.distortion + other.distortion, bits: self.bits + other.bits }
    }
}

impl AddAssign for RdCost {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

/// A position in a row's records, to which the search can roll back.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mark {
    pub blocks: usize,
    pub coded_groups: usize,
}

/// A node of the coding tree that is being searched. A `Block` is one way to code it unsplit.
pub struct SearchNode {
    pub area: Area,
    /// Whether its CTU shows text or graphics.
    pub is_synthetic: bool,
    /// Some of its corners, for the hash search. Only a synthetic CU has any.
    pub seeds: Seeds,
    /// Whether it has corners, and no part of a video.
    pub is_text: bool,
    /// Whether it has too much text to be worth a residual at its size.
    pub is_crowded: bool,
    /// The row's state before this CU.
    pub state: RowState,
    /// Where the CU's records start.
    pub mark: Mark,
    pub below_summary: Option<BelowSummary>,
    /// The QP of a block that has a residual.
    pub qp: u8,
    /// Squared error for each bit.
    pub lambda: f32,
    /// SAD or SATD for each bit.
    pub sqrt_lambda: f32,
    pub early_exit_scale: f32,
    /// The side of a square as large as the part of the CU that lies in the picture.
    side: f32,
    /// The weights of squared error in luma and in chroma.
    weights: [f32; 2],
}

impl SearchNode {
    pub fn new<S: Sample>(
        pic: &PictureSearch,
        area: Area,
        is_synthetic: bool,
        state: RowState,
        mark: Mark,
    ) -> Self {
        let side = (area.clipped(pic.setup.coded_size()).size().area() as f32).sqrt();
        let (setup, below_summary) = (pic.setup, pic.setup.below_summary(area));
        let (qp, lambda, sqrt_lambda, early_exit_scale, weights) = if setup.lossless {
            // No saving in bits makes up for the smallest error.
            (0, 1.0, 2.0, 1.0, [1e9; 2])
        } else {
            let lambda = lambda(pic.qp_map.mean(area), setup.format.depth);
            let weights = [1.0, error_weight(setup.header.chroma_qp_offset.into())];
            let qp = pic.qp_map.block_qp(setup, area, &state);
            (
                qp,
                lambda,
                lambda.sqrt() * SATD_LAMBDA_FACTOR,
                if is_synthetic { pic.screen.early_exit_scale } else { pic.early_exit_scale },
                weights,
            )
        };
        let is_searched =
            is_synthetic && pic.repeats.is_some_and(|repeats| repeats.still_in(area) == 0);
        let seeds = if is_searched {
            Seeds::new::<S>(pic, area.clipped(setup.coded_size()))
        } else {
            Seeds::default()
        };
        let is_text =
            seeds.count() > 0 && !pic.repeats.is_some_and(|repeats| repeats.has_video(area));
        // Large blocks of text may gain from the layer below, whatever their corners.
        let tries_below = setup.references.has_below && pic.screen.searches_motion;
        let ScreenSettings { crowded_corners, largest_crowded, .. } = *pic.screen;
        Self {
            area,
            is_synthetic,
            is_text,
            is_crowded: is_text
                && !tries_below
                && area.w > largest_crowded
                && seeds.count() >= crowded_corners,
            seeds,
            state,
            mark,
            below_summary,
            qp,
            lambda,
            sqrt_lambda,
            early_exit_scale,
            side,
            weights,
        }
    }

    #[inline]
    pub fn weight(&self, plane: usize) -> f32 {
        self.weights[plane.min(1)]
    }

    /// The SAD that a bit is worth, in a match of the hash search.
    pub fn match_lambda(&self) -> f32 {
        MATCH_LAMBDA_FACTOR * self.sqrt_lambda
    }

    /// A preset's threshold as an RD cost. `bits` is for each sample of the CU's side.
    #[inline]
    pub fn threshold(&self, bits: f32) -> f32 {
        bits * self.early_exit_scale * self.lambda * self.side
    }

    /// Distortion plus lambda times rate.
    #[inline]
    pub fn total(&self, cost: RdCost) -> f32 {
        cost.distortion + self.lambda * cost.bits
    }
}

/// One way to code a CU as a single block, with its cost.
#[derive(Clone)]
pub struct CuMode {
    pub block: Block,
    /// Where its levels lie in `ResidualCoder::levels`.
    pub coded_groups: Range<usize>,
    pub cost: RdCost,
    pub total: f32,
}

impl CuMode {
    /// Loses to any real mode.
    pub fn none(cu: &SearchNode) -> Self {
        let block = Block::new(cu.area, Prediction::Inter([InterPart::NONE; 2]), cu.qp);
        Self { block, coded_groups: 0..0, cost: RdCost::default(), total: f32::INFINITY }
    }
}
