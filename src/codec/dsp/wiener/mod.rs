//! The Wiener loop filter (VVC's adaptive loop filter, ALF), and the statistics to fit it from.
//!
//! A filter adds to each sample a weighted sum of twelve features. A feature is the sum of two
//! samples less twice the one in the centre, clamped so that strong edges count little. Luma's
//! come from a 7x7 diamond. Half of chroma's come from a 5x5 diamond and half from its guide: the
//! filtered luma at chroma's resolution.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod classify;
mod portable;
mod scalar;
#[cfg(test)]
mod tests;
mod tile;

use super::Kernels;
use crate::codec::picture::{Sample, Size, ViewMut};
pub use classify::{CHROMA_CLASSES, LUMA_CLASSES};
pub use tile::{Luma, REACH, TILE, Tile, TileRect};

pub const TAPS: usize = 12;
/// Weights are fractions of 2 to this power.
pub const WEIGHT_BITS: u32 = 8;
/// Features stay within this, so that the products of `MOST_BLOCKS` blocks add up in 32 bits.
pub const HIGHEST_LIMIT: i16 = 2047;
pub const MOST_BLOCKS: usize = 32;
/// The geometric transformations of a filter. Bit 0 swaps its axes, and bit 1 mirrors it.
pub const TRANSPOSES: usize = 4;
/// 4x4 blocks along a tile's side.
pub const BLOCKS: usize = TILE / 4;
/// The distinct products of two of: the features and the error.
pub const PRODUCTS: usize = (TAPS + 1) * (TAPS + 2) / 2;

/// For each 4x4 block by row and column, its class times `TRANSPOSES`, plus its transpose.
pub type Classes = [[u8; BLOCKS]; BLOCKS];

/// A block's features as its transposed filter sees them, then its error: each for all 16 samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C, align(32))]
pub struct Features([[i16; 16]; TAPS + 1]);

/// The weights for each class and transpose, padded to a whole vector.
#[derive(Clone)]
pub struct Weights([[i16; 16]; 128]);

/// The two samples of a feature, relative to the centre.
#[derive(Clone, Copy)]
struct Tap {
    guide: bool,
    offsets: [(isize, isize); 2],
}

const fn opposite(guide: bool, x: isize, y: isize) -> Tap {
    Tap { guide, offsets: [(x, y), (-x, -y)] }
}

/// The guide's nearest samples count singly, since chroma may lie off its centre.
const fn single(x: isize, y: isize) -> Tap {
    Tap { guide: true, offsets: [(x, y); 2] }
}

const fn own(x: isize, y: isize) -> Tap {
    opposite(false, x, y)
}

#[rustfmt::skip]
const SHAPES: [[Tap; TAPS]; 2] = [
    [
        own(1, 0), own(0, 1), own(1, 1), own(-1, 1), own(2, 0), own(0, 2),
        own(2, 1), own(1, 2), own(-2, 1), own(-1, 2), own(3, 0), own(0, 3),
    ],
    [
        own(1, 0), own(0, 1), own(1, 1), own(-1, 1), own(2, 0), own(0, 2),
        single(-1, 0), single(1, 0), single(0, -1), single(0, 1),
        opposite(true, 2, 0), opposite(true, 0, 2),
    ],
];

/// For each transpose, the weight that each of luma's features gets.
const TRANSPOSED: [[usize; TAPS]; TRANSPOSES] = [
    [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11],
    [1, 0, 2, 3, 5, 4, 7, 6, 9, 8, 11, 10],
    [0, 1, 3, 2, 4, 5, 8, 9, 6, 7, 10, 11],
    [1, 0, 3, 2, 5, 4, 9, 8, 7, 6, 11, 10],
];

impl Weights {
    /// Takes the weights of each class. Any values are safe.
    pub fn new(classes: impl Iterator<Item = [i16; TAPS]>) -> Self {
        let mut table = [[0; 16]; 128];
        for (transposes, weights) in table.chunks_mut(TRANSPOSES).zip(classes) {
            for (entry, order) in transposes.iter_mut().zip(TRANSPOSED) {
                entry[..TAPS].copy_from_slice(&order.map(|tap| weights[tap]));
            }
        }
        Self(table)
    }

    #[inline]
    fn of(&self, class: u8) -> &[i16; 16] {
        &self.0[usize::from(class) % self.0.len()]
    }
}

/// A tile that is ready to be filtered.
#[derive(Clone, Default)]
pub struct Patch {
    tile: Tile,
    guide: Tile,
    guided: bool,
    classes: Classes,
    size: Size,
    depth: u8,
}

impl Patch {
    pub fn tile(&self) -> &Tile {
        &self.tile
    }

    pub fn class(&self, column: usize, row: usize) -> usize {
        usize::from(self.classes[row][column]) / TRANSPOSES
    }

    #[inline(always)]
    fn classify(&mut self, curvatures: impl Fn(&Tile, isize) -> classify::Curvatures) {
        let Self { classes, tile, guide, size, depth, .. } = self;
        match self.guided {
            true => classify::chroma(classes, tile, guide, size.h, *depth),
            false => classify::luma(classes, tile, size.h, *depth, curvatures),
        }
    }
}

impl Kernels {
    /// Copies `area` and its surroundings from a plane, of which `rows(y)` gives a row.
    pub fn load_tile<'a, S: Sample>(
        self,
        tile: &mut Tile,
        plane: Size,
        area: TileRect,
        rows: impl Fn(usize) -> &'a [S],
    ) {
        dispatch!(self, load(tile, plane, area, rows))
    }

    /// Loads a patch and classifies its blocks. Chroma planes have a `guide`.
    pub fn load_patch<'a, S: Sample>(
        self,
        patch: &mut Patch,
        (plane, depth): (Size, u8),
        area: TileRect,
        rows: impl Fn(usize) -> &'a [S],
        guide: Option<Luma<S>>,
    ) {
        self.load_tile(&mut patch.tile, plane, area, rows);
        if let Some(luma) = guide {
            self.vectorised(
                #[inline(always)]
                || patch.guide.load_guide(luma, plane, area),
            );
        }
        (patch.guided, patch.size, patch.depth) = (guide.is_some(), area.size, depth);
        self.classify(patch);
    }

    fn classify(self, patch: &mut Patch) {
        dispatch!(self, classify(patch))
    }

    pub fn store_tile<S: Sample>(self, target: ViewMut<S>, tile: &Tile, size: Size) {
        dispatch!(self, store(target, tile, size))
    }

    /// Filters a patch, with its features clamped to `limit`, from 0 to `HIGHEST_LIMIT`.
    pub fn wiener(self, target: &mut Tile, patch: &Patch, weights: &Weights, limit: i16) {
        dispatch!(self, filter(target, patch, weights, limit))
    }

    /// The features of one row of a patch's blocks, with their errors against `source`.
    pub fn wiener_features(
        self,
        target: &mut [Features; BLOCKS],
        patch: &Patch,
        source: &Tile,
        row: usize,
        limit: i16,
    ) {
        dispatch!(self, features(target, patch, source, row, limit))
    }

    /// The upper triangle of the products of the features and the error, row by row, summed over
    /// up to `MOST_BLOCKS` blocks.
    pub fn wiener_products(self, blocks: &[&Features]) -> [i32; PRODUCTS] {
        dispatch!(self, products(blocks))
    }
}
