//! What each 8x8 cell remembers of its block: for neighbours, deblocking and later pictures.

use super::{
    Area, Block, CTU_SIZE, IntraMode, MIN_BLOCK_SIZE, Motion, Partition, PictureSetup, Prediction,
    References,
};
use crate::codec::picture::Size;

const INFOS_PER_CTU: usize = CTU_SIZE / MIN_BLOCK_SIZE;

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct InfoFlags: u8 {
        const SKIPPED = 1 << 0;
        /// A part or a transform block starts at the cell's left side.
        const LEFT_EDGE = 1 << 1;
        const TOP_EDGE = 1 << 2;
        const LUMA_CODED = 1 << 3;
        const CHROMA_CODED = 1 << 4;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockInfo {
    /// None in an intra block.
    pub motion: Motion,
    /// Of the top-right, bottom-left and bottom-right quarters. No later block touches the other.
    modes: [IntraMode; 3],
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

    /// The intra mode at luma position (`x`, `y`), on the cell's right or bottom side.
    #[inline]
    pub fn mode(&self, x: usize, y: usize) -> IntraMode {
        self.modes[((y & 4) / 2 + (x & 4) / 4).saturating_sub(1)]
    }
}

/// The cells of one row of trees, with a copy of the line above and a spare cell at each end.
pub struct InfoRow {
    infos: Vec<BlockInfo>,
    stride: usize,
    top: usize,
}

impl InfoRow {
    pub fn new(setup: &PictureSetup, row: usize) -> Self {
        let stride = setup.ctus().w * INFOS_PER_CTU + 2;
        Self {
            infos: vec![BlockInfo::ABSENT; stride * (INFOS_PER_CTU + 1)],
            stride,
            top: row * CTU_SIZE,
        }
    }

    #[inline]
    fn index(&self, x: usize, y: usize) -> usize {
        let line = y.wrapping_add(MIN_BLOCK_SIZE).wrapping_sub(self.top) / MIN_BLOCK_SIZE;
        line * self.stride + x.wrapping_add(MIN_BLOCK_SIZE) / MIN_BLOCK_SIZE
    }

    /// The cell at a luma position. Either coordinate may have wrapped to just below zero.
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

    /// The cells at luma row `y`, from the first column on.
    #[inline]
    pub fn line(&self, y: usize) -> &[BlockInfo] {
        &self.infos[self.index(0, y)..][..self.stride - 2]
    }

    /// The last line of the tree in `column`.
    pub fn bottom(&self, column: usize) -> [BlockInfo; INFOS_PER_CTU] {
        let line = &self.line(self.top + CTU_SIZE - 1)[column * INFOS_PER_CTU..];
        std::array::from_fn(|x| line[x])
    }

    pub fn set_above(&mut self, column: usize, infos: &[BlockInfo; INFOS_PER_CTU]) {
        self.infos[1 + column * INFOS_PER_CTU..][..INFOS_PER_CTU].copy_from_slice(infos);
    }

    #[inline]
    fn update(&mut self, area: Area, change: impl Fn(&mut BlockInfo)) {
        let (start, columns) = (self.index(area.x, area.y), area.w.div_ceil(MIN_BLOCK_SIZE));
        for line in 0..area.h.div_ceil(MIN_BLOCK_SIZE) {
            self.infos[start + line * self.stride..][..columns].iter_mut().for_each(&change);
        }
    }

    #[inline]
    fn mark_edges(&mut self, area: Area) {
        self.update(Area { w: 1, ..area }, |info| info.flags |= InfoFlags::LEFT_EDGE);
        self.update(Area { h: 1, ..area }, |info| info.flags |= InfoFlags::TOP_EDGE);
    }

    /// Sets all cells of a part, and marks its edges.
    #[inline]
    fn fill(&mut self, area: Area, info: BlockInfo) {
        let (start, columns) = (self.index(area.x, area.y), area.w.div_ceil(MIN_BLOCK_SIZE));
        let first = Area { h: area.h.min(1), ..area };
        self.update(first, |target| *target = info);
        self.update(Area { w: 1, ..first }, |info| info.flags |= InfoFlags::LEFT_EDGE);
        // Copying whole lines is much faster than writing each cell's fields.
        for line in 1..area.h.div_ceil(MIN_BLOCK_SIZE) {
            self.infos.copy_within(start..start + columns, start + line * self.stride);
        }
        self.update(first, |info| info.flags |= InfoFlags::TOP_EDGE);
    }

    pub fn store(&mut self, setup: &PictureSetup, block: &Block) {
        let mut info =
            BlockInfo { depth: block.area.depth() as u8, qp: block.qp, ..BlockInfo::ABSENT };
        info.flags.set(InfoFlags::SKIPPED, block.is_skipped());
        block.for_each_motion(setup, |area, motion| self.fill(area, BlockInfo { motion, ..info }));
        if let Prediction::Copy(_) = block.prediction {
            self.fill(block.area, info);
        }
        if let Prediction::Intra { luma, .. } = block.prediction {
            for (index, area) in block.area.parts(block.partition).enumerate() {
                let parts = match block.partition {
                    _ if block.area.w > MIN_BLOCK_SIZE => [index; 3],
                    Partition::Whole => [0, 0, 0],
                    Partition::Rows(_) => [0, 1, 1],
                    Partition::Columns(_) => [1, 0, 1],
                    Partition::Quarters => [1, 2, 3],
                };
                self.fill(area, BlockInfo { modes: parts.map(|part| luma[part]), ..info });
            }
        }
        if block.has_residual() || block.is_intra() {
            self.store_transforms(setup, block);
        }
    }

    fn store_transforms(&mut self, setup: &PictureSetup, block: &Block) {
        block.transforms.for_each_leaf(block.area, setup.format.chroma, |leaf| {
            self.mark_edges(leaf.area);
            if block.coded[0] & leaf.bit() != 0 {
                self.update(leaf.area, |info| info.flags |= InfoFlags::LUMA_CODED);
            }
            if let Some(area) = leaf.chroma
                && (block.coded[1] | block.coded[2]) & leaf.bit() != 0
            {
                self.update(area, |info| info.flags |= InfoFlags::CHROMA_CODED);
            }
        });
    }
}

/// The cells of a whole picture.
pub struct InfoMap {
    pub rows: Vec<InfoRow>,
    /// In luma samples.
    pub size: Size,
    pub references: References,
}

impl InfoMap {
    pub fn new(setup: &PictureSetup, rows: Vec<InfoRow>) -> Self {
        let size = Size::new(setup.format.width, setup.format.height);
        Self { rows, size, references: setup.references.clone() }
    }

    /// The cells nearest to luma columns `left` to `right` of row `y`.
    #[inline]
    pub fn run(&self, left: usize, right: usize, y: usize) -> &[BlockInfo] {
        let [left, right] = [left, right].map(|x| x.min(self.size.w - 1) / MIN_BLOCK_SIZE);
        let y = y.min(self.size.h - 1);
        &self.rows[y / CTU_SIZE].line(y)[left..=right]
    }

    /// The cell nearest to a luma position.
    #[inline]
    pub fn nearest(&self, x: usize, y: usize) -> &BlockInfo {
        let (x, y) = (x.min(self.size.w - 1), y.min(self.size.h - 1));
        self.rows[y / CTU_SIZE].at(x, y)
    }
}
