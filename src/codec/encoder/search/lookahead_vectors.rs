//! The look-ahead's motion field, as start points for the motion search and weighted prediction.

use crate::codec::block::{Area, PictureSetup, Vector};

/// The side of the blocks that the look-ahead gives QP offsets and vectors for, in luma samples.
pub const ANALYSIS_BLOCK: usize = 16;

/// The vector into `reference` at the centre of `area`. `field` is `LayerSource::motion`.
pub fn vector_at(
    setup: &PictureSetup,
    field: &[Vec<(i16, i16)>],
    area: Area,
    reference: usize,
) -> Option<Vector> {
    let column = (area.x + area.w / 2).min(setup.format.width - 1) / ANALYSIS_BLOCK;
    let row = (area.y + area.h / 2).min(setup.format.height - 1) / ANALYSIS_BLOCK;
    vector_of(setup, field, row * setup.format.width.div_ceil(ANALYSIS_BLOCK) + column, reference)
}

/// The look-ahead searches two references. Vectors into the others are scaled by their distance.
pub fn vector_of(
    setup: &PictureSetup,
    field: &[Vec<(i16, i16)>],
    block: usize,
    reference: usize,
) -> Option<Vector> {
    let (&(x, y), distances) = (field.get(reference % 2)?.get(block)?, &setup.references.distances);
    Some(Vector::new(x, y).retimed(distances[reference % 2], distances[reference]))
}
