//! Intra block copy (IBC): the samples that a block may copy, and the prediction of its vectors.

use arrayvec::ArrayVec;

use super::area::{Area, CTU_SIZE, MIN_BLOCK_SIZE, Partition};
use super::info::InfoRow;
use super::motion::BlockVector;
use super::setup::PictureSetup;
use crate::codec::tools::Tools;

const HISTORY: usize = 14;

/// The vectors that a part can name by an index, the likeliest first.
pub type CopyCandidates = ArrayVec<BlockVector, { HISTORY + 6 }>;

/// The last few different block vectors in a CTU row, the newest first. Unused entries are zero.
#[derive(Clone, Copy, Default)]
pub struct CopyHistory([BlockVector; HISTORY]);

impl CopyHistory {
    #[inline]
    pub fn last(&self) -> BlockVector {
        self.0[0]
    }

    #[inline]
    pub fn add(&mut self, vector: BlockVector) {
        let old = self.0.iter().position(|&other| other == vector).unwrap_or(HISTORY - 1);
        self.0.copy_within(..old, 1);
        self.0[0] = vector;
    }

    /// For the part of `block` that follows those with the `earlier` vectors.
    pub fn candidates(
        &self,
        infos: &InfoRow,
        (block, partition): (Area, Partition),
        earlier: &[BlockVector],
    ) -> CopyCandidates {
        let Area { x, y, .. } = block.part(partition, earlier.len());
        let above = infos.above(x, block.y).copy_vector(x);
        let left = infos.left_of(block.x, y).copy_vector(MIN_BLOCK_SIZE - 1);
        let above_right =
            infos.above(block.x + block.w - 1, block.y).copy_vector(MIN_BLOCK_SIZE - 1);
        // Two halves with one vector would have been sent as a whole block.
        let (inner, excluded) = match partition {
            Partition::Quarters => (earlier, None),
            _ => (&[][..], earlier.first()),
        };
        let spatial = [above, left, above_right];
        let mut list = CopyCandidates::new();
        for vector in inner.iter().rev().chain(&spatial).chain(&self.0) {
            if *vector != BlockVector::ZERO && Some(vector) != excluded && !list.contains(vector) {
                list.push(*vector);
            }
        }
        list
    }
}

/// Rises with the place of a luma sample's 8x8 in coding order, so also to the right and down.
#[inline]
fn coding_order(x: usize, y: usize) -> usize {
    const SPREAD: [usize; 8] = [0, 1, 4, 5, 16, 17, 20, 21];
    let spread = |at: usize| SPREAD[at % CTU_SIZE / MIN_BLOCK_SIZE];
    (y / CTU_SIZE) << 16 | (x / CTU_SIZE) << 6 | spread(y) << 1 | spread(x)
}

impl PictureSetup {
    /// Whether copies are those of `picture-copy`, and not confined to their CTU row.
    #[inline]
    pub fn copies_from_picture(&self) -> bool {
        self.has_screen_tool(Tools::PICTURE_COPY)
    }

    #[inline]
    pub fn may_copy(&self, area: Area) -> bool {
        self.copies_from_picture()
            || (self.has_screen_tool(Tools::BLOCK_COPY) && area.x >= CTU_SIZE)
    }

    /// The luma samples that `part` of `block` copies. `None` unless all precede the block.
    #[inline]
    pub fn copy_source(&self, block: Area, part: Area, vector: BlockVector) -> Option<Area> {
        if !self.copies_from_picture() {
            return Some(self.source_in_row(part, vector));
        }
        let x = part.x.checked_add_signed(vector.x.into())?;
        let y = part.y.checked_add_signed(vector.y.into())?;
        let (right, bottom, coded) = (x + part.w - 1, y + part.h - 1, self.coded_size());
        let is_coded = coding_order(right, bottom) < coding_order(block.x, block.y);
        (right < coded.w && bottom < coded.h && is_coded).then_some(Area { x, y, ..part })
    }

    /// Clamps the source into the CTUs to the left of `area`.
    fn source_in_row(&self, area: Area, vector: BlockVector) -> Area {
        let ctu = Area::ctu(area.x / CTU_SIZE, area.y / CTU_SIZE).clipped(self.coded_size());
        let x = area.x.saturating_add_signed(vector.x.into()).min(ctu.x - area.w);
        let y = area.y.saturating_add_signed(vector.y.into()).clamp(ctu.y, ctu.y + ctu.h - area.h);
        Area { x, y, ..area }
    }
}
