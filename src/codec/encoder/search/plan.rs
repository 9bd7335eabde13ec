//! What is settled before the search: the picture header, and the quantiser of each block.

use super::copies::looks_like_screen;
use super::cost::LEAST_QP_CHANGE;
use super::fades::fit_weights;
use crate::codec::block::{Area, MAX_QP, PictureHeader, PictureSetup, Vector};
use crate::codec::coded::PictureRefs;
use crate::codec::encoder::lookahead::LayerSource;
use crate::codec::encoder::presets::Limits;
use crate::codec::error::Error;
use crate::codec::tools::Tools;

/// The side of the blocks that the look-ahead gives offsets and vectors for.
pub const ANALYSIS_BLOCK: usize = 16;

/// At common bitrates.
const CTUS_PER_SUBSTREAM: f32 = 256.0;

pub fn choose_header(
    setup: &PictureSetup,
    limits: &Limits,
    refs: &PictureRefs,
    source: &LayerSource,
) -> Result<PictureHeader, Error> {
    // The nearest reference lies deepest in the hierarchy, so it is most like this picture.
    let distances = setup.references.distances.iter().enumerate();
    let parent = distances.min_by_key(|(_, distance)| (distance.abs(), **distance < 0));
    let mut header =
        PictureHeader { parent: parent.map_or(0, |(index, _)| index), ..Default::default() };
    header.cuts = substreams(setup, source) - 1;
    let picture = source.picture.get()?;
    header.copies = setup.tools.contains(Tools::BLOCK_COPY)
        && if setup.format.depth == 8 {
            looks_like_screen::<u8>(picture)
        } else {
            looks_like_screen::<u16>(picture)
        };
    if setup.tools.contains(Tools::WEIGHTED_PREDICTION) {
        for (index, reference) in refs.references.iter().enumerate() {
            let motion = |block| hint(setup, &source.motion, block, index).unwrap_or_default();
            header.weights[index] = fit_weights(picture, reference.picture.get()?, motion);
        }
    }
    if !setup.lossless {
        header.qp = rounded(source.quantizer);
        header.chroma_qp_offset = limits.chroma_qp_offset;
        header.qp_depth =
            source.offsets.iter().any(|offset| offset.abs() > LEAST_QP_CHANGE).then_some(1);
        // What comes from the layer below has been deblocked once already.
        header.deblock_offset = if setup.references.has_below { -2 } else { 0 };
    }
    Ok(header)
}

/// Each substream costs a few bytes, and lets one more core parse. So there are more where a picture
/// is likely to be large, and where many others have to wait for it.
fn substreams(setup: &PictureSetup, source: &LayerSource) -> usize {
    let weight = match source.level {
        _ if setup.references.distances.is_empty() => 4.0,
        0 => 1.5,
        _ => 0.5,
    };
    let work = weight * source.thrift * setup.ctus().area() as f32;
    ((work / CTUS_PER_SUBSTREAM).ceil() as usize).clamp(1, setup.ctus().h)
}

/// The look-ahead's vector for one of its blocks. It knows two references, and the others are
/// taken to lie on the same path.
pub fn hint(
    setup: &PictureSetup,
    hints: &[Vec<(i16, i16)>],
    block: usize,
    reference: usize,
) -> Option<Vector> {
    let (&(x, y), distances) = (hints.get(reference % 2)?.get(block)?, &setup.references.distances);
    Some(Vector::new(x, y).retimed(distances[reference % 2], distances[reference]))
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
        // Rate control's last resort lies beyond the syntax's range, where only lambda follows.
        (self.base + sum / count.max(1) as f32).clamp(0.0, self.base.max(MAX_QP.into()))
    }
}
