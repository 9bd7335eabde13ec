//! Inter-layer prediction of motion and of contexts, from the block info of the layer below.

use std::sync::Arc;

use super::area::{Area, MIN_BLOCK_SIZE};
use super::info::{InfoFlags, InfoMap};
use super::motion::{Motion, ReferenceList};
use crate::codec::picture::Size;

/// The block info of the same frame in the layer below, addressed in this layer's coordinates.
#[derive(Clone)]
pub struct LayerBelow {
    infos: Arc<InfoMap>,
    /// The lower layer's size over this layer's, in 65536ths.
    position_scale: [usize; 2],
    /// This layer's size over the lower layer's, in 256ths: at most 2048.
    vector_scale: [i32; 2],
    /// For each temporal reference of the lower picture, this picture's one to the same frame.
    references: [Option<u8>; ReferenceList::MAX],
}

/// A summary of the co-located blocks in the layer below, for the split and skip contexts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BelowSummary {
    pub has_mixed_motion: bool,
    /// A luma residual or an intra block: something that no earlier picture had.
    pub has_new_content: bool,
}

impl LayerBelow {
    pub fn new(infos: Arc<InfoMap>, size: Size, own: &ReferenceList) -> Self {
        let sides = [(size.w, infos.size.w), (size.h, infos.size.h)];
        let same_frame = |index: usize| {
            let distance = infos.references.distances.get(index)?;
            own.distances.iter().position(|own| own == distance).map(|own| own as u8)
        };
        Self {
            position_scale: sides.map(|(own, lower)| (lower << 16) / own),
            vector_scale: sides.map(|(own, lower)| ((own * 256 + lower / 2) / lower) as i32),
            references: std::array::from_fn(same_frame),
            infos,
        }
    }

    #[inline]
    fn position(&self, x: usize, y: usize) -> (usize, usize) {
        ((x * self.position_scale[0]) >> 16, (y * self.position_scale[1]) >> 16)
    }

    /// Summarises the block info that is co-located with the centres of the 8x8s of `area`.
    pub fn below_summary(&self, area: Area) -> BelowSummary {
        let (left, top) = self.position(area.x + MIN_BLOCK_SIZE / 2, area.y + MIN_BLOCK_SIZE / 2);
        let (right, bottom) = self
            .position(area.x + area.w - MIN_BLOCK_SIZE / 2, area.y + area.h - MIN_BLOCK_SIZE / 2);
        let (first, mut summary) = (self.infos.nearest(left, top).motion, BelowSummary::default());
        for row in top / MIN_BLOCK_SIZE..bottom / MIN_BLOCK_SIZE + 1 {
            for info in self.infos.span(left, right, row * MIN_BLOCK_SIZE) {
                summary.has_mixed_motion |=
                    info.motion != first && !(info.motion.is_none() && first.is_none());
                summary.has_new_content |=
                    info.motion.is_none() || info.flags.contains(InfoFlags::LUMA_CBF);
            }
        }
        summary
    }

    /// The co-located motion at the centre of `area`, scaled up. A vector into a frame that this
    /// picture doesn't refer to is dropped.
    #[inline]
    pub fn motion(&self, area: Area) -> Motion {
        let (x, y) = self.position(area.x + area.w / 2, area.y + area.h / 2);
        let mut inherited =
            self.infos.nearest(x, y).motion.iter().filter_map(|(reference, vector)| {
                Some((usize::from(self.references[reference]?), vector.scaled(self.vector_scale)))
            });
        match (inherited.next(), inherited.next()) {
            (Some(a), Some(b)) => Motion::bipred(a, b),
            (Some((reference, vector)), None) => Motion::single(reference, vector),
            _ => Motion::NONE,
        }
    }
}
