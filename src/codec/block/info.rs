//! Block info: what each 8x8 of luma keeps of its block, for neighbours, deblocking and later
//! pictures. It is AV1's mode info (MI) grid, and the motion field for temporal prediction.

use super::area::{CTU_SIZE, MIN_BLOCK_SIZE};
use super::intra::IntraMode;
use super::motion::{BlockVector, Motion, ReferenceList};
use crate::codec::picture::Size;

pub const INFOS_PER_CTU: usize = CTU_SIZE / MIN_BLOCK_SIZE;

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct InfoFlags: u8 {
        const SKIPPED = 1 << 0;
        /// A part or a transform block starts at the left side of this 8x8.
        const LEFT_EDGE = 1 << 1;
        const TOP_EDGE = 1 << 2;
        const LUMA_CBF = 1 << 3;
        const CHROMA_CBF = 1 << 4;
        /// Screen content, whose edges are not deblocked.
        const SHARP = 1 << 5;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockInfo {
    /// Has no reference in an intra block or a block copy.
    pub motion: Motion,
    /// Of the top-right, bottom-left and bottom-right 4x4. No later block borders the top-left one.
    pub(super) modes: [IntraMode; 3],
    pub depth: u8,
    pub qp: u8,
    pub flags: InfoFlags,
}

impl BlockInfo {
    /// Stands in for all that lies outside the picture or the substream.
    pub const ABSENT: Self = Self {
        motion: Motion::NONE,
        modes: [IntraMode::PLANAR; 3],
        depth: 0,
        qp: 0,
        flags: InfoFlags::empty(),
    };

    /// For the info at the corner of a CTU: the reference that the whole CTU takes as it is.
    #[inline]
    pub fn repeated_reference(&self) -> Option<usize> {
        let (reference, vector) = self.motion.get(0);
        let is_whole = self.depth == 0 && self.flags.contains(InfoFlags::SKIPPED);
        (is_whole && !self.motion.is_bipred() && vector == BlockVector::ZERO).then_some(reference)
    }

    /// The block vector at luma column `x` of the bottom side. Zero unless the block is a copy.
    #[inline]
    pub fn copy_vector(&self, x: usize) -> BlockVector {
        if self.motion.is_none() { self.motion.vectors[x / 4 % 2] } else { BlockVector::ZERO }
    }

    /// The intra mode at luma position (`x`, `y`), on the right or bottom side of this 8x8.
    #[inline]
    pub fn mode(&self, x: usize, y: usize) -> IntraMode {
        self.modes[((y & 4) / 2 + (x & 4) / 4).saturating_sub(1)]
    }
}

/// The block info of one CTU row, with a copy of the line above and a spare entry at each end.
pub struct InfoRow {
    pub(super) infos: Vec<BlockInfo>,
    pub(super) stride: usize,
    pub(super) top: usize,
}

impl InfoRow {
    #[inline]
    pub(super) fn index(&self, x: usize, y: usize) -> usize {
        let line = y.wrapping_add(MIN_BLOCK_SIZE).wrapping_sub(self.top) / MIN_BLOCK_SIZE;
        line * self.stride + x.wrapping_add(MIN_BLOCK_SIZE) / MIN_BLOCK_SIZE
    }

    /// The info at a luma position. Either coordinate may have wrapped to just below zero.
    #[inline]
    pub fn at(&self, x: usize, y: usize) -> &BlockInfo {
        &self.infos[self.index(x, y)]
    }

    #[inline]
    pub fn left_of(&self, x: usize, y: usize) -> &BlockInfo {
        self.at(x.wrapping_sub(1), y)
    }

    #[inline]
    pub fn above(&self, x: usize, y: usize) -> &BlockInfo {
        self.at(x, y.wrapping_sub(1))
    }

    /// The infos at luma row `y`, from the first column on.
    #[inline]
    pub fn line(&self, y: usize) -> &[BlockInfo] {
        &self.infos[self.index(0, y)..][..self.stride - 2]
    }

    /// The last line of the CTU in `column`.
    pub fn bottom(&self, column: usize) -> [BlockInfo; INFOS_PER_CTU] {
        let line = &self.line(self.top + CTU_SIZE - 1)[column * INFOS_PER_CTU..];
        std::array::from_fn(|x| line[x])
    }

    pub fn set_above(&mut self, column: usize, infos: &[BlockInfo; INFOS_PER_CTU]) {
        self.infos[1 + column * INFOS_PER_CTU..][..INFOS_PER_CTU].copy_from_slice(infos);
    }
}

/// The block info of a whole picture.
pub struct InfoMap {
    pub rows: Vec<InfoRow>,
    /// In luma samples.
    pub size: Size,
    pub references: ReferenceList,
}

impl InfoMap {
    /// The infos nearest to luma columns `left` to `right` of row `y`.
    #[inline]
    pub fn span(&self, left: usize, right: usize, y: usize) -> &[BlockInfo] {
        let [left, right] = [left, right].map(|x| x.min(self.size.w - 1) / MIN_BLOCK_SIZE);
        let y = y.min(self.size.h - 1);
        &self.rows[y / CTU_SIZE].line(y)[left..=right]
    }

    /// The info nearest to a luma position.
    #[inline]
    pub fn nearest(&self, x: usize, y: usize) -> &BlockInfo {
        let (x, y) = (x.min(self.size.w - 1), y.min(self.size.h - 1));
        self.rows[y / CTU_SIZE].at(x, y)
    }
}
