//! One value for each block of a picture.

use crate::codec::picture::Size;
use crate::codec::schedule::map_rows;

/// The side of the blocks that the look-ahead describes, in luma samples.
pub const BLOCK: usize = 16;

/// The rows of blocks that one task takes.
const BAND: usize = 6;

/// Values in raster order.
#[derive(Clone, Debug)]
pub struct Grid<T> {
    /// In blocks.
    pub size: Size,
    pub cells: Vec<T>,
}

/// How many blocks of `side` samples cover `picture`.
pub fn blocks(picture: Size, side: usize) -> Size {
    Size::new(picture.w.div_ceil(side), picture.h.div_ceil(side))
}

/// Each column and row of `size`, in raster order.
pub fn positions(size: Size) -> impl Iterator<Item = (usize, usize)> {
    (0..size.h).flat_map(move |y| (0..size.w).map(move |x| (x, y)))
}

impl<T: Copy> Grid<T> {
    pub fn filled(size: Size, value: T) -> Self {
        Self { size, cells: vec![value; size.area()] }
    }

    pub fn from_fn(size: Size, mut cell: impl FnMut(usize, usize) -> T) -> Self {
        let mut cells = Vec::with_capacity(size.area());
        positions(size).for_each(|(x, y)| cells.push(cell(x, y)));
        Self { size, cells }
    }

    /// Joins bands of rows that are made side by side. `band` gets the first row and the size.
    pub fn from_bands(size: Size, band: impl Fn(usize, Size) -> Self + Sync) -> Self
    where
        T: Send,
    {
        let tops = (0..size.h).step_by(BAND).collect();
        let bands =
            map_rows(tops, |top| band(top, Size::new(size.w, BAND.min(size.h - top))).cells);
        Self { size, cells: bands.concat() }
    }

    /// Like [`Self::from_fn`], on all threads.
    pub fn in_parallel(size: Size, cell: impl Fn(usize, usize) -> T + Sync) -> Self
    where
        T: Send,
    {
        Self::from_bands(size, |top, size| Self::from_fn(size, |x, y| cell(x, top + y)))
    }

    /// Positions beyond the last column or row get the nearest value.
    #[inline]
    pub fn at(&self, x: usize, y: usize) -> T {
        self.cells[y.min(self.size.h - 1) * self.size.w + x.min(self.size.w - 1)]
    }

    #[inline]
    pub fn at_mut(&mut self, x: usize, y: usize) -> &mut T {
        &mut self.cells[y.min(self.size.h - 1) * self.size.w + x.min(self.size.w - 1)]
    }
}
