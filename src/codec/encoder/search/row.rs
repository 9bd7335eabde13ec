//! The state of the search in one CTU row: the blocks chosen so far, and working memory.

use std::ops::Range;

use super::cost::{CuMode, Mark, RdCost, SearchNode};
use super::motion::MotionBuffers;
use super::picture::PictureSearch;
use super::realtime::RealtimeMemory;
use super::residual::ResidualCoder;
use crate::codec::block::{
    Area, Block, BlockRow, CTU_SIZE, InfoRow, MERGE_CANDIDATES, MIN_BLOCK_SIZE, RowState,
    TransformChoice,
};
use crate::codec::encoder::presets::RealtimeSettings;
use crate::codec::picture::{Aligned, Sample};
use crate::codec::reconstruct::{CellOffsets, ReconRow, ReconScratch};
use crate::codec::syntax::{
    BinCosts, BlockSyntax, Probabilities, ProbabilityUpdater, Template, write_coding_tree,
};

/// The luma buffer for motion that is not merged. Each merge candidate has the one of its index.
pub const SEARCHED: usize = MERGE_CANDIDATES;

/// Predictions of the block on trial. Their rows are as long as the block's.
#[derive(Default)]
pub struct InterBuffers<S: Copy + Default> {
    luma: [Aligned<S, { CTU_SIZE * CTU_SIZE }>; SEARCHED + 1],
    chroma: [Aligned<S, { CTU_SIZE * CTU_SIZE }>; 2],
    /// For each luma buffer. None while it holds a prediction that has not been refined.
    pub offsets: [Option<CellOffsets>; SEARCHED + 1],
    pub motion: MotionBuffers<S>,
    pub realtime: Option<Box<RealtimeMemory<S>>>,
}

impl<S: Sample> InterBuffers<S> {
    /// `slot` picks among the luma buffers.
    #[inline]
    pub fn plane(&mut self, plane: usize, slot: usize) -> &mut [S] {
        if plane == 0 { &mut self.luma[slot][..] } else { &mut self.chroma[plane - 1][..] }
    }
}

/// Working memory that one row hands on to a later one. To clear it took longer than to search a
/// row that stands still.
pub type RowMemory<S> = (Box<ReconScratch>, Box<InterBuffers<S>>);

pub struct RowSearch<'a, S: Sample> {
    pub pic: &'a PictureSearch<'a>,
    pub recon: ReconRow<'a, S>,
    pub infos: InfoRow,
    pub state: RowState,
    pub records: BlockRow,
    /// Blocks are reconstructed only when an intra trial needs their samples, or their CTU ends.
    reconstructed: Mark,
    pub probabilities: Probabilities,
    pub coder: ResidualCoder<'a>,
    pub scratch: Box<ReconScratch>,
    pub buffers: Box<InterBuffers<S>>,
    /// Whether the current CTU shows text or graphics.
    pub is_synthetic: bool,
    template: Template,
}

impl<'a, S: Sample> RowSearch<'a, S> {
    pub fn new(
        pic: &'a PictureSearch,
        recon: ReconRow<'a, S>,
        row: usize,
        probabilities: Probabilities,
        (scratch, buffers): RowMemory<S>,
    ) -> Self {
        Self {
            pic,
            recon,
            infos: InfoRow::new(pic.setup, row),
            state: RowState::new(pic.setup),
            records: BlockRow::default(),
            reconstructed: Mark::default(),
            coder: ResidualCoder::new(pic, BinCosts::new(&probabilities)),
            probabilities,
            scratch,
            buffers,
            is_synthetic: false,
            template: Template::default(),
        }
    }

    /// Adapts the probabilities and bit costs to the CTU recorded since `start`, from `state`.
    pub fn adapt_probabilities(&mut self, area: Area, start: Mark, mut state: RowState) {
        // Inherited probabilities are good enough for the rough choices of real time.
        let inherits = !self.pic.setup.references.distances.is_empty();
        if self.realtime_settings().is_some_and(|settings| inherits || !settings.rdoq) {
            return;
        }
        let (blocks, coded_groups) = (&self.records.blocks, &self.records.coded_groups);
        let mut ctu = (&blocks[start.blocks..], &coded_groups[start.coded_groups..]);
        let (around, state) = ((self.pic.setup, &self.infos), (&mut state, &mut self.template));
        let mut adapter = ProbabilityUpdater::new(&mut self.probabilities);
        write_coding_tree(&mut adapter, around, state, area, &mut ctu);
        adapter.update(&mut self.coder.costs);
        self.coder.tcq.iter_mut().for_each(|memory| memory.forget_rates());
    }

    /// Whether the left and upper neighbours are both at least `by` levels deeper than `cu`.
    pub fn has_deeper_neighbours(&self, cu: &SearchNode, by: usize) -> bool {
        let Area { x, y, w, .. } = cu.area;
        let beside = [self.infos.left_of(x, y), self.infos.above(x, y)];
        w > MIN_BLOCK_SIZE
            && beside.iter().all(|info| usize::from(info.depth) >= cu.area.depth() + by)
    }

    pub fn mark(&self) -> Mark {
        Mark { blocks: self.records.blocks.len(), coded_groups: self.records.coded_groups.len() }
    }

    /// How many blocks the split of `cu` has recorded.
    pub fn split_blocks(&self, cu: &SearchNode) -> usize {
        self.records.blocks.len() - cu.mark.blocks
    }

    /// Reconstructs all blocks before `mark`. Trials may then overwrite the samples of later ones.
    pub fn reconstruct_up_to(&mut self, mark: Mark) {
        let from = self.reconstructed.min(mark);
        let mut coded_groups = &self.records.coded_groups[from.coded_groups..];
        for block in &self.records.blocks[from.blocks..mark.blocks] {
            self.recon.reconstruct(&mut self.scratch, block, &mut coded_groups);
        }
        self.reconstructed = mark;
    }

    /// Puts `mode` in place of all that was recorded for `cu`.
    pub fn record(&mut self, cu: &SearchNode, mode: &CuMode) {
        self.reconstructed = self.reconstructed.min(cu.mark);
        self.records.blocks.truncate(cu.mark.blocks);
        self.records.blocks.push(mode.block);
        self.records.coded_groups.truncate(cu.mark.coded_groups);
        self.records.coded_groups.extend_from_slice(&self.coder.levels[mode.coded_groups.clone()]);
        let groups = &self.records.coded_groups[cu.mark.coded_groups..];
        if cu.is_synthetic && groups.iter().any(|group| group.pair == TransformChoice::Palette) {
            let (setup, infos) = (self.pic.setup, &self.infos);
            let syntax =
                BlockSyntax { setup, infos, state: &cu.state, below_summary: cu.below_summary };
            self.coder.learn_colours(&syntax, mode.block, groups);
        }
        self.infos.store(self.pic.setup, &mode.block, groups);
        self.state = cu.state;
        self.state.advance(self.pic.setup, &mode.block);
    }

    /// Appends a block that is reconstructed already, as all before it are. It takes all levels.
    pub fn record_reconstructed(&mut self, block: Block) {
        self.infos.store(self.pic.setup, &block, &self.coder.levels);
        self.state.advance(self.pic.setup, &block);
        self.records.blocks.push(block);
        self.records.coded_groups.append(&mut self.coder.levels);
        self.reconstructed = self.mark();
    }

    /// None unless the current CTU gets the search for real time.
    pub fn realtime_settings(&self) -> Option<&'a RealtimeSettings> {
        let settings = self.pic.settings.realtime.as_ref();
        settings.filter(|_| !self.is_synthetic && !self.pic.setup.lossless)
    }

    pub fn syntax<'b>(&'b self, cu: &'b SearchNode) -> BlockSyntax<'b> {
        let (setup, infos) = (self.pic.setup, &self.infos);
        BlockSyntax { setup, infos, state: &cu.state, below_summary: cu.below_summary }
    }

    /// Adds the bits of `block`'s modes to `cost`, its residuals' cost. Replaces `best` if cheaper.
    pub fn keep_if_better(
        &self,
        cu: &SearchNode,
        best: &mut CuMode,
        mut block: Block,
        (mut cost, coded_groups): (RdCost, Range<usize>),
    ) {
        if self.pic.refresh.is_some() && !self.is_allowed(&block) {
            return;
        }
        block.qp = if block.has_residual() { cu.qp } else { cu.state.qp };
        cost.bits += self.coder.costs.count(|coder| {
            self.syntax(cu).split(coder, cu.area, false);
            self.syntax(cu).block(coder, &mut block.clone(), |_, _| ());
        });
        let total = cu.total(cost);
        if total < best.total {
            *best = CuMode { block, coded_groups, cost, total };
        }
    }
}
