//! What is settled before the search: the picture header, and the quantiser of each block.

use crate::codec::block::{Area, MAX_QP, PictureHeader, PictureSetup};
use crate::codec::encoder::lookahead::LayerSource;
use crate::codec::encoder::presets::Limits;

/// The side of the blocks that the look-ahead gives offsets and vectors for.
pub const ANALYSIS_BLOCK: usize = 16;

pub fn choose_header(setup: &PictureSetup, limits: &Limits, source: &LayerSource) -> PictureHeader {
    // The nearest reference lies deepest in the hierarchy, so it is most like this picture.
    let distances = setup.references.distances.iter().enumerate();
    let parent = distances.min_by_key(|(_, distance)| (distance.abs(), **distance < 0));
    let header =
        PictureHeader { parent: parent.map_or(0, |(index, _)| index), ..Default::default() };
    if setup.lossless {
        return header;
    }
    let varies = source.offsets.iter().any(|offset| offset.abs() > 1.5);
    PictureHeader {
        qp: rounded(source.quantizer),
        chroma_qp_offset: limits.chroma_qp_offset,
        qp_depth: varies.then_some(1),
        deblock_offset: if setup.references.has_below { -2 } else { 0 },
        ..header
    }
}

pub fn rounded(qp: f32) -> u8 {
    ((qp + 0.5) as u8).min(MAX_QP)
}

/// The quantiser that the look-ahead wants for each part of a picture.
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
        (self.base + sum / count.max(1) as f32).clamp(0.0, MAX_QP.into())
    }
}
