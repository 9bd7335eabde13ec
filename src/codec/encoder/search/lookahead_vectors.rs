//! The look-ahead's motion field, as start points for the motion search and weighted prediction.

use crate::codec::block::{Area, MotionVector, PictureSetup};

/// The side of the blocks that the look-ahead gives QP offsets and vectors for, in luma samples.
pub const ANALYSIS_BLOCK: usize = 16;

pub struct LookaheadVectors<'a> {
    pub setup: &'a PictureSetup,
    pub fields: &'a [Vec<(i16, i16)>],
}

impl LookaheadVectors<'_> {
    /// The vector into `reference` at the centre of `area`.
    pub fn at(&self, area: Area, reference: usize) -> Option<MotionVector> {
        let format = self.setup.format;
        let column = (area.x + area.w / 2).min(format.width - 1) / ANALYSIS_BLOCK;
        let row = (area.y + area.h / 2).min(format.height - 1) / ANALYSIS_BLOCK;
        self.of_block(row * format.width.div_ceil(ANALYSIS_BLOCK) + column, reference)
    }

    /// The look-ahead searches two references. Vectors into the others are scaled by distance.
    pub fn of_block(&self, block: usize, reference: usize) -> Option<MotionVector> {
        let &(x, y) = self.fields.get(reference % 2)?.get(block)?;
        let distances = &self.setup.references.distances;
        Some(MotionVector::new(x, y).scaled_in_time(distances[reference % 2], distances[reference]))
    }
}
