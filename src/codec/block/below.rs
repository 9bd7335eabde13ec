//! What a block takes from the blocks of the layer below.

use std::sync::Arc;

use super::{Area, CELL, Cell, CellFlags, CellMap, Motion, References};
use crate::codec::picture::Size;

/// The cells of the same instant in the layer below, seen from this layer.
#[derive(Clone)]
pub struct Below {
    cells: Arc<CellMap>,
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
    pub fn new(cells: Arc<CellMap>, size: Size, own: &References) -> Self {
        let sides = [(size.w, cells.size.w), (size.h, cells.size.h)];
        let same_instant = |index: usize| {
            let distance = cells.references.distances.get(index)?;
            own.distances.iter().position(|own| own == distance).map(|own| own as u8)
        };
        Self {
            shrink: sides.map(|(own, lower)| (lower << 16) / own),
            grow: sides.map(|(own, lower)| ((own * 256 + lower / 2) / lower) as i32),
            references: std::array::from_fn(same_instant),
            cells,
        }
    }

    #[inline]
    fn position(&self, x: usize, y: usize) -> (usize, usize) {
        ((x * self.shrink[0]) >> 16, (y * self.shrink[1]) >> 16)
    }

    /// Of the cells under the centres of the cells of `area`.
    pub fn footprint(&self, area: Area) -> Footprint {
        let (left, top) = self.position(area.x + CELL / 2, area.y + CELL / 2);
        let (right, bottom) = self.position(area.x + area.w - CELL / 2, area.y + area.h - CELL / 2);
        let (first, mut footprint) = (self.cells.nearest(left, top).motion, Footprint::default());
        for row in top / CELL..bottom / CELL + 1 {
            for cell in self.cells.run(left, right, row * CELL) {
                footprint.is_varied |= cell.motion != first;
                footprint.is_renewed |= is_renewed(cell);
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
            self.cells.nearest(x, y).motion.iter().filter_map(|(reference, vector)| {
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
fn is_renewed(cell: &Cell) -> bool {
    cell.motion.is_none() || cell.flags.contains(CellFlags::LUMA_CODED)
}
