//! Inter-layer prediction of motion and of contexts, from the block info of the layer below.

use std::sync::Arc;

use super::area::{Area, MIN_BLOCK_SIZE};
use super::info::{BlockInfo, InfoFlags, InfoMap};
use super::motion::{Motion, References};
use crate::codec::picture::Size;

/// The cells of the same instant in the layer below, seen from this layer.
#[derive(Clone)]
pub struct Below {
    infos: Arc<InfoMap>,
    /// Its size over this layer's, in 65536ths.
    shrink: [usize; 2],
    /// This layer's size over its size, in 256ths: at most 2048.
    grow: [i32; 2],
    /// For each of its own layer's references, this picture's reference at the same instant.
    references: [Option<u8>; References::MAX],
}

/// What lies under a block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Footprint {
    /// More than one motion.
    pub is_varied: bool,
    /// A luma residual or an intra block: something that no earlier picture had.
    pub is_renewed: bool,
}

impl Below {
    pub fn new(infos: Arc<InfoMap>, size: Size, own: &References) -> Self {
        let sides = [(size.w, infos.size.w), (size.h, infos.size.h)];
        let same_instant = |index: usize| {
            let distance = infos.references.distances.get(index)?;
            own.distances.iter().position(|own| own == distance).map(|own| own as u8)
        };
        Self {
            shrink: sides.map(|(own, lower)| (lower << 16) / own),
            grow: sides.map(|(own, lower)| ((own * 256 + lower / 2) / lower) as i32),
            references: std::array::from_fn(same_instant),
            infos,
        }
    }

    #[inline]
    fn position(&self, x: usize, y: usize) -> (usize, usize) {
        ((x * self.shrink[0]) >> 16, (y * self.shrink[1]) >> 16)
    }

    /// Of the cells under the centres of the cells of `area`.
    pub fn footprint(&self, area: Area) -> Footprint {
        let (left, top) = self.position(area.x + MIN_BLOCK_SIZE / 2, area.y + MIN_BLOCK_SIZE / 2);
        let (right, bottom) = self
            .position(area.x + area.w - MIN_BLOCK_SIZE / 2, area.y + area.h - MIN_BLOCK_SIZE / 2);
        let (first, mut footprint) = (self.infos.nearest(left, top).motion, Footprint::default());
        for row in top / MIN_BLOCK_SIZE..bottom / MIN_BLOCK_SIZE + 1 {
            for info in self.infos.run(left, right, row * MIN_BLOCK_SIZE) {
                footprint.is_varied |= info.motion != first;
                footprint.is_renewed |= is_renewed(info);
            }
        }
        footprint
    }

    /// The motion under the centre of `area`, scaled, as far as this picture has references at
    /// the same instants.
    #[inline]
    pub fn motion(&self, area: Area) -> Motion {
        let (x, y) = self.position(area.x + area.w / 2, area.y + area.h / 2);
        let mut inherited =
            self.infos.nearest(x, y).motion.iter().filter_map(|(reference, vector)| {
                Some((usize::from(self.references[reference]?), vector.scaled(self.grow)))
            });
        match (inherited.next(), inherited.next()) {
            (Some(a), Some(b)) => Motion::pair(a, b),
            (Some((reference, vector)), None) => Motion::single(reference, vector),
            _ => Motion::NONE,
        }
    }
}

#[inline]
fn is_renewed(info: &BlockInfo) -> bool {
    info.motion.is_none() || info.flags.contains(InfoFlags::LUMA_CODED)
}
