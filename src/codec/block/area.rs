//! Rectangles of a picture, and their partitions, which include HEVC's asymmetric ones (AMP).

use crate::codec::picture::Size;

/// The side of a coding tree unit (CTU), in luma samples.
pub const CTU_SIZE: usize = 64;
/// The side of the smallest block, and the spacing of the grid of block info.
pub const MIN_BLOCK_SIZE: usize = 8;

/// A rectangle of samples, with the availability of its neighbours.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Area {
    pub x: usize,
    pub y: usize,
    pub w: usize,
    pub h: usize,
    /// Samples above and to the right that are coded earlier, ignoring the picture's edge.
    pub above_right: usize,
    /// Samples below and to the left that are coded earlier, ignoring the picture's edge.
    pub below_left: usize,
}

impl Area {
    pub fn ctu(column: usize, row: usize) -> Self {
        Self {
            x: column * CTU_SIZE,
            y: row * CTU_SIZE,
            w: CTU_SIZE,
            h: CTU_SIZE,
            above_right: CTU_SIZE,
            below_left: 0,
        }
    }

    #[inline]
    pub fn size(self) -> Size {
        Size::new(self.w, self.h)
    }

    /// A block's depth in the coding tree: 0 to 3.
    #[inline]
    pub fn depth(self) -> usize {
        (CTU_SIZE.trailing_zeros() - self.w.trailing_zeros()) as usize
    }

    /// The same area in a subsampled plane.
    #[inline]
    pub fn subsampled(self, (x_shift, y_shift): (usize, usize)) -> Self {
        Self {
            x: self.x >> x_shift,
            y: self.y >> y_shift,
            w: self.w >> x_shift,
            h: self.h >> y_shift,
            above_right: self.above_right >> x_shift,
            below_left: self.below_left >> y_shift,
        }
    }

    /// The part that lies inside `bounds`. The top-left corner must lie inside.
    #[inline]
    pub fn clipped(self, bounds: Size) -> Self {
        Self { w: self.w.min(bounds.w - self.x), h: self.h.min(bounds.h - self.y), ..self }
    }

    #[inline]
    pub fn parts(self, partition: Partition) -> impl Iterator<Item = Self> {
        (0..partition.count()).map(move |index| self.part(partition, index))
    }

    #[inline]
    pub fn part(self, partition: Partition, index: usize) -> Self {
        match partition {
            Partition::Whole => self,
            Partition::Rows(quarters) => self.row(self.h * usize::from(quarters) / 4, index),
            Partition::Columns(quarters) => self.column(self.w * usize::from(quarters) / 4, index),
            Partition::Quarters => self.row(self.h / 2, index / 2).column(self.w / 2, index % 2),
        }
    }

    #[inline]
    fn row(self, first: usize, index: usize) -> Self {
        match index {
            0 => Self { h: first, below_left: self.below_left + self.h - first, ..self },
            _ => Self { y: self.y + first, h: self.h - first, above_right: 0, ..self },
        }
    }

    #[inline]
    fn column(self, first: usize, index: usize) -> Self {
        match index {
            0 => Self { w: first, above_right: self.above_right + self.w - first, ..self },
            _ => Self { x: self.x + first, w: self.w - first, below_left: 0, ..self },
        }
    }
}

/// A split of an area into prediction parts or transform blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Partition {
    Whole,
    /// Two parts, the upper of which is this many quarters high.
    Rows(u8),
    /// Two parts, the left of which is this many quarters wide.
    Columns(u8),
    Quarters,
}

impl Partition {
    pub const HALF_ROWS: Self = Self::Rows(2);
    pub const HALF_COLUMNS: Self = Self::Columns(2);

    #[inline]
    pub fn count(self) -> usize {
        match self {
            Self::Whole => 1,
            Self::Rows(_) | Self::Columns(_) => 2,
            Self::Quarters => 4,
        }
    }
}
