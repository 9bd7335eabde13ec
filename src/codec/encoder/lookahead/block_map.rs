//! One value for each block of a picture, and how a layer's blocks map onto the input's.

use crate::codec::format::Format;
use crate::codec::picture::Size;
use crate::codec::schedule::map_rows;

/// The side of the blocks that the look-ahead describes, in luma samples.
pub const BLOCK: usize = 16;

/// The rows of blocks that one task takes.
const BAND: usize = 2;
/// What a task takes where blocks start from their neighbours' results, which thin bands would lack.
const TILE: Size = Size::new(16, 6);

#[derive(Clone, Debug)]
pub struct BlockMap<T> {
    /// In blocks.
    pub size: Size,
    pub values: Vec<T>,
}

/// How many blocks of `side` samples cover `picture`.
pub fn blocks(picture: Size, side: usize) -> Size {
    Size::new(picture.w.div_ceil(side), picture.h.div_ceil(side))
}

/// Each column and row of `size`, in raster order.
pub fn positions(size: Size) -> impl Iterator<Item = (usize, usize)> {
    (0..size.h).flat_map(move |y| (0..size.w).map(move |x| (x, y)))
}

impl<T: Copy> BlockMap<T> {
    pub fn filled(size: Size, value: T) -> Self {
        Self { size, values: vec![value; size.area()] }
    }

    pub fn from_fn(size: Size, mut value: impl FnMut(usize, usize) -> T) -> Self {
        let mut values = Vec::with_capacity(size.area());
        positions(size).for_each(|(x, y)| values.push(value(x, y)));
        Self { size, values }
    }

    /// Joins bands of rows that are made in parallel. `band` gets the first row and the size.
    pub fn from_bands(size: Size, band: impl Fn(usize, Size) -> Self + Sync) -> Self
    where
        T: Send,
    {
        let tops = (0..size.h).step_by(BAND).collect();
        let bands =
            map_rows(tops, |top| band(top, Size::new(size.w, BAND.min(size.h - top))).values);
        Self { size, values: bands.concat() }
    }

    /// Joins tiles that are made in parallel. `tile` gets the first column and row, and the size.
    pub fn from_tiles(size: Size, tile: impl Fn((usize, usize), Size) -> Self + Sync) -> Self
    where
        T: Send,
    {
        let count = Size::new(size.w.div_ceil(TILE.w), size.h.div_ceil(TILE.h));
        let corners = positions(count).map(|(x, y)| (x * TILE.w, y * TILE.h));
        let tiles = map_rows(corners.collect(), |(x, y)| {
            tile((x, y), Size::new(TILE.w.min(size.w - x), TILE.h.min(size.h - y)))
        });
        let mut values = Vec::with_capacity(size.area());
        for (column, y) in positions(Size::new(count.w, size.h)) {
            let tile = &tiles[y / TILE.h * count.w + column];
            values.extend_from_slice(&tile.values[y % TILE.h * tile.size.w..][..tile.size.w]);
        }
        Self { size, values }
    }

    /// Like [`Self::from_fn`], on all threads.
    pub fn in_parallel(size: Size, value: impl Fn(usize, usize) -> T + Sync) -> Self
    where
        T: Send,
    {
        Self::from_bands(size, |top, size| Self::from_fn(size, |x, y| value(x, top + y)))
    }

    /// `value` of each block's index in raster order and its value here, on all threads.
    pub fn map<R: Copy + Send>(&self, value: impl Fn(usize, T) -> R + Sync) -> BlockMap<R>
    where
        T: Sync,
    {
        BlockMap::from_bands(self.size, |top, size| {
            let band = (top * size.w..).zip(&self.values[top * size.w..][..size.area()]);
            BlockMap { size, values: band.map(|(index, &own)| value(index, own)).collect() }
        })
    }

    /// Positions beyond the last column or row get the nearest value.
    #[inline]
    pub fn at(&self, x: usize, y: usize) -> T {
        self.values[y.min(self.size.h - 1) * self.size.w + x.min(self.size.w - 1)]
    }

    #[inline]
    pub fn at_mut(&mut self, x: usize, y: usize) -> &mut T {
        &mut self.values[y.min(self.size.h - 1) * self.size.w + x.min(self.size.w - 1)]
    }
}

/// How a layer's blocks lie over the input's.
#[derive(Clone, Copy)]
pub struct LayerMapping {
    pub input: Format,
    pub layer: Format,
}

impl LayerMapping {
    pub fn blocks(&self) -> Size {
        blocks(Size::new(self.layer.width, self.layer.height), BLOCK)
    }

    /// Whether the layer has the input's size.
    pub fn is_identity(&self) -> bool {
        (self.input.width, self.input.height) == (self.layer.width, self.layer.height)
    }

    /// The mean of `values` under each of the layer's blocks.
    pub fn means(&self, values: &BlockMap<f32>) -> BlockMap<f32> {
        if self.is_identity() {
            return values.clone();
        }
        let covered = |block: usize, input: usize, layer: usize| {
            block * input / layer..((block + 1) * input).div_ceil(layer).min(input.div_ceil(BLOCK))
        };
        BlockMap::in_parallel(self.blocks(), |x, y| {
            let columns = covered(x, self.input.width, self.layer.width);
            let rows = covered(y, self.input.height, self.layer.height);
            let under = Size::new(columns.len().max(1), rows.len().max(1));
            let value = |(x, y)| values.at(columns.start + x, rows.start + y);
            positions(under).map(value).sum::<f32>() / under.area() as f32
        })
    }
}
