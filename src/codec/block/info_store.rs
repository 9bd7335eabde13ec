//! Allocates the block info of a picture, and fills it from each coded block.

use super::area::{Area, CTU_SIZE, MIN_BLOCK_SIZE, Partition};
use super::coding_unit::{Block, Prediction};
use super::info::{BlockInfo, INFOS_PER_CTU, InfoFlags, InfoMap, InfoRow};
use super::{motion::Motion, residual::CodedGroup, setup::PictureSetup};
use crate::codec::picture::Size;
use crate::codec::tools::Tools;

/// The parts in the top-right, bottom-left and bottom-right 4x4 of the 8x8s of part `index`.
#[inline]
fn parts_at_sides(block: &Block, index: usize) -> [usize; 3] {
    match block.partition {
        _ if block.area.w > MIN_BLOCK_SIZE => [index; 3],
        Partition::Whole => [0, 0, 0],
        Partition::Rows(_) => [0, 1, 1],
        Partition::Columns(_) => [1, 0, 1],
        Partition::Quarters => [1, 2, 3],
    }
}

/// Whether a block of a screen picture is text or graphics, by the way that it is coded.
fn is_sharp(block: &Block, groups: &[CodedGroup]) -> bool {
    let is_whole = |motion: Motion| {
        !motion.is_bipred() && (motion.vectors[0].x | motion.vectors[0].y) % 4 == 0
    };
    match block.prediction {
        _ if block.has_residual() => groups.iter().any(|group| group.pair.codes_samples()),
        Prediction::Intra { .. } => false,
        Prediction::Inter(parts) => is_whole(parts[0].motion),
        Prediction::Copy(_) => true,
    }
}

impl InfoMap {
    pub fn new(setup: &PictureSetup, rows: Vec<InfoRow>) -> Self {
        let size = Size::new(setup.format.width, setup.format.height);
        Self { rows, size, references: setup.references.clone() }
    }
}

impl InfoRow {
    pub fn new(setup: &PictureSetup, row: usize) -> Self {
        let stride = setup.ctus().w * INFOS_PER_CTU + 2;
        let infos = vec![BlockInfo::ABSENT; stride * (INFOS_PER_CTU + 1)];
        Self { infos, stride, top: row * CTU_SIZE }
    }

    #[inline]
    fn update(&mut self, area: Area, change: impl Fn(&mut BlockInfo)) {
        let (start, columns) = (self.index(area.x, area.y), area.w.div_ceil(MIN_BLOCK_SIZE));
        for line in 0..area.h.div_ceil(MIN_BLOCK_SIZE) {
            self.infos[start + line * self.stride..][..columns].iter_mut().for_each(&change);
        }
    }

    /// Sets all infos of a part, and marks its edges.
    #[inline]
    fn fill(&mut self, area: Area, info: BlockInfo) {
        let (start, columns) = (self.index(area.x, area.y), area.w.div_ceil(MIN_BLOCK_SIZE));
        let first = Area { h: area.h.min(1), ..area };
        self.update(first, |target| *target = info);
        self.update(Area { w: 1, ..first }, |info| info.flags |= InfoFlags::LEFT_EDGE);
        // Copying whole lines is much faster than writing each info's fields.
        for line in 1..area.h.div_ceil(MIN_BLOCK_SIZE) {
            self.infos.copy_within(start..start + columns, start + line * self.stride);
        }
        self.update(first, |info| info.flags |= InfoFlags::TOP_EDGE);
    }

    /// Sets what later blocks' motion is predicted from: the right and bottom sides of `area`.
    /// [`Self::store`] must follow, once the block is decided.
    #[inline]
    pub fn set_motion(&mut self, setup: &PictureSetup, area: Area, motion: Motion) {
        let (depth, area) = (area.depth() as u8, area.clipped(setup.coded_size()));
        let (right, bottom) = (area.x + area.w - 1, area.y + area.h - 1);
        for side in [Area { x: right, w: 1, ..area }, Area { y: bottom, h: 1, ..area }] {
            self.update(side, |info| (info.motion, info.depth) = (motion, depth));
        }
    }

    /// `groups` are the block's residuals.
    pub fn store(&mut self, setup: &PictureSetup, block: &Block, groups: &[CodedGroup]) {
        let mut info =
            BlockInfo { depth: block.area.depth() as u8, qp: block.qp, ..BlockInfo::ABSENT };
        info.flags.set(InfoFlags::SKIPPED, block.is_skipped());
        if setup.has_screen_tool(Tools::SCREEN - Tools::BLOCK_COPY) {
            info.flags.set(InfoFlags::SHARP, is_sharp(block, groups));
        }
        block.for_each_motion(setup, |area, motion| self.fill(area, BlockInfo { motion, ..info }));
        if let Prediction::Copy(vectors) = block.prediction {
            for (index, area) in block.area.parts(block.partition).enumerate() {
                let [_, left, right] = parts_at_sides(block, index).map(|part| vectors[part]);
                self.fill(area, BlockInfo { motion: Motion::of_copy([left, right]), ..info });
            }
        }
        if let Prediction::Intra { luma, .. } = block.prediction {
            for (index, area) in block.area.parts(block.partition).enumerate() {
                let parts = parts_at_sides(block, index);
                self.fill(area, BlockInfo { modes: parts.map(|part| luma[part]), ..info });
            }
        }
        if block.has_residual() || block.is_intra() {
            self.store_transforms(setup, block);
        }
    }

    fn store_transforms(&mut self, setup: &PictureSetup, block: &Block) {
        block.transforms.for_each_leaf(block.area, setup.format.chroma, |leaf| {
            self.update(Area { w: 1, ..leaf.area }, |info| info.flags |= InfoFlags::LEFT_EDGE);
            self.update(Area { h: 1, ..leaf.area }, |info| info.flags |= InfoFlags::TOP_EDGE);
            if block.coded[0] & leaf.bit() != 0 {
                self.update(leaf.area, |info| info.flags |= InfoFlags::LUMA_CBF);
            }
            if let Some(area) = leaf.chroma
                && (block.coded[1] | block.coded[2]) & leaf.bit() != 0
            {
                self.update(area, |info| info.flags |= InfoFlags::CHROMA_CBF);
            }
        });
    }
}
