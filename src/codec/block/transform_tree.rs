//! The transform tree of a block: HEVC's residual quadtree (RQT), with halves as well as quarters.

use super::area::{Area, Partition};
use crate::codec::format::ChromaFormat;

/// The side of the smallest transform block.
const MIN_TRANSFORM_SIZE: usize = 4;

/// How a block is split into transform blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TransformTree {
    /// Never asymmetric.
    pub root: Partition,
    /// A bit for each part of `root` that is split again: a square in four, a half in two.
    pub split_again: u8,
}

/// A leaf of the transform tree (TU): one luma transform block, and the chroma coded after it.
#[derive(Clone, Copy, Debug)]
pub struct TransformUnit {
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

impl TransformUnit {
    /// The leaf's bit in `Block::coded`.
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
    fn child(&self, split: Partition, index: usize, format: ChromaFormat) -> Self {
        let area = self.area.part(split, index);
        let own = area.subsampled(format.shifts(1));
        let chroma = match own.w.min(own.h) >= MIN_TRANSFORM_SIZE {
            true => self.chroma.and(Some(area)),
            false => self.chroma.filter(|_| index + 1 == split.count()),
        };
        Self { area, chroma, depth: self.depth + split.count() / 2, ..*self }
    }
}

impl TransformTree {
    pub const WHOLE: Self = Self { root: Partition::Whole, split_again: 0 };

    pub const fn split(root: Partition) -> Self {
        Self { root, split_again: 0 }
    }

    /// How a part of the root is split again, if it can be.
    #[inline]
    pub fn second_split(part: Area) -> Option<Partition> {
        match part.w.cmp(&part.h) {
            std::cmp::Ordering::Less => Some(Partition::HALF_ROWS),
            std::cmp::Ordering::Greater => Some(Partition::HALF_COLUMNS),
            std::cmp::Ordering::Equal => {
                (part.w > MIN_TRANSFORM_SIZE).then_some(Partition::Quarters)
            }
        }
    }

    /// Visits the leaves in coding order.
    #[inline]
    pub fn for_each_leaf(
        self,
        area: Area,
        format: ChromaFormat,
        mut visit: impl FnMut(&TransformUnit),
    ) {
        let chroma = (format != ChromaFormat::Grey).then_some(area);
        let root = TransformUnit { area, chroma, part: 0, depth: 0, index: 0 };
        let mut index = 0;
        for part in 0..self.root.count() {
            let node = root.child(self.root, part, format);
            let split = Self::second_split(node.area).filter(|_| self.split_again >> part & 1 != 0);
            let split = split.unwrap_or(Partition::Whole);
            for child in 0..split.count() {
                visit(&TransformUnit { part, index, ..node.child(split, child, format) });
                index += 1;
            }
        }
    }
}
