//! The transform tree of a block: HEVC's residual quadtree (RQT), with halves as well as quarters.

use super::area::{Area, Partition};
use crate::codec::format::ChromaFormat;

/// The side of the smallest transform block.
const SMALLEST: usize = 4;

/// How a block is cut into transform blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TransformTree {
    /// Never asymmetric.
    pub root: Partition,
    /// A bit for each part of `root` that is cut again: a square into four, a half into two squares.
    pub deeper: u8,
}

/// One luma transform block, and the chroma that is coded after it.
#[derive(Clone, Copy, Debug)]
pub struct Leaf {
    pub area: Area,
    /// In luma samples. Chroma that would be too narrow stays whole, and goes with the last leaf
    /// that it covers.
    pub chroma: Option<Area>,
    /// The part of the root that holds the leaf.
    pub part: usize,
    /// How often the block's area was halved: 0 to 4.
    pub depth: usize,
    index: usize,
}

impl Leaf {
    /// The leaf's bit in [`Block::coded`].
    #[inline]
    pub fn bit(&self) -> u16 {
        1 << self.index
    }

    /// The leaf's transform block in `plane`, in that plane's samples.
    #[inline]
    pub fn in_plane(&self, plane: usize, chroma: ChromaFormat) -> Option<Area> {
        if plane == 0 { Some(self.area) } else { Some(self.chroma?.subsampled(chroma.shifts(1))) }
    }

    #[inline]
    fn child(&self, cut: Partition, index: usize, format: ChromaFormat) -> Self {
        let area = self.area.part(cut, index);
        let own = area.subsampled(format.shifts(1));
        let chroma = match own.w.min(own.h) >= SMALLEST {
            true => self.chroma.and(Some(area)),
            false => self.chroma.filter(|_| index + 1 == cut.count()),
        };
        Self { area, chroma, depth: self.depth + cut.count() / 2, ..*self }
    }
}

impl TransformTree {
    pub const WHOLE: Self = Self::cut(Partition::Whole);

    pub const fn cut(root: Partition) -> Self {
        Self { root, deeper: 0 }
    }

    /// How a part of the root is cut again, if it can be.
    #[inline]
    pub fn second_cut(part: Area) -> Option<Partition> {
        match part.w.cmp(&part.h) {
            std::cmp::Ordering::Less => Some(Partition::HALF_ROWS),
            std::cmp::Ordering::Greater => Some(Partition::HALF_COLUMNS),
            std::cmp::Ordering::Equal => (part.w > SMALLEST).then_some(Partition::Quarters),
        }
    }

    /// Visits the leaves in coding order.
    #[inline]
    pub fn for_each_leaf(self, area: Area, format: ChromaFormat, mut visit: impl FnMut(&Leaf)) {
        let chroma = (format != ChromaFormat::Grey).then_some(area);
        let root = Leaf { area, chroma, part: 0, depth: 0, index: 0 };
        let mut index = 0;
        for part in 0..self.root.count() {
            let node = root.child(self.root, part, format);
            let cut = Self::second_cut(node.area).filter(|_| self.deeper >> part & 1 != 0);
            let cut = cut.unwrap_or(Partition::Whole);
            for child in 0..cut.count() {
                visit(&Leaf { part, index, ..node.child(cut, child, format) });
                index += 1;
            }
        }
    }
}
