//! The search of a picture, as a wavefront of rows.

use std::ops::Range;

use super::block_hash::PatternIndex;
use super::cost::{Choice, Cost, Site};
use super::motion::MotionBuffers;
use super::picture::Job;
use super::residual::ResidualCoder;
use crate::codec::block::{Area, Block, BlockRow, CTU_SIZE, InfoRow, MERGE_CANDIDATES, RowState};
use crate::codec::picture::{Aligned, Sample};
use crate::codec::reconstruct::{ReconRow, Scratch};
use crate::codec::syntax::{
    Adapter, BlockSyntax, Costs, Probabilities, Template, write_coding_tree,
};

/// The luma buffer of a block that is no merge candidate.
pub const SEARCHED: usize = MERGE_CANDIDATES;

/// Predictions of the block on trial. Their rows are as long as the block's.
#[derive(Default)]
pub struct InterBuffers<S: Copy + Default> {
    luma: [Aligned<S, { CTU_SIZE * CTU_SIZE }>; SEARCHED + 1],
    chroma: [Aligned<S, { CTU_SIZE * CTU_SIZE }>; 2],
    pub motion: MotionBuffers<S>,
}

impl<S: Sample> InterBuffers<S> {
    /// `slot` picks among the luma buffers.
    #[inline]
    pub fn plane(&mut self, plane: usize, slot: usize) -> &mut [S] {
        if plane == 0 { &mut self.luma[slot][..] } else { &mut self.chroma[plane - 1][..] }
    }
}

/// A place in a row's records.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mark {
    blocks: usize,
    coded_groups: usize,
}

pub struct RowSearch<'a, S: Sample> {
    pub job: &'a Job<'a>,
    pub recon: ReconRow<'a, S>,
    pub infos: InfoRow,
    pub state: RowState,
    pub records: BlockRow,
    /// Blocks are drawn only when an intra trial needs their samples, or their tree is settled.
    reconstructed: Mark,
    pub probabilities: Probabilities,
    pub coder: ResidualCoder<'a>,
    pub scratch: Scratch,
    pub buffers: InterBuffers<S>,
    pub patterns: PatternIndex,
    template: Template,
}

impl<'a, S: Sample> RowSearch<'a, S> {
    pub fn new(
        job: &'a Job,
        recon: ReconRow<'a, S>,
        row: usize,
        probabilities: Probabilities,
    ) -> Self {
        Self {
            job,
            recon,
            infos: InfoRow::new(job.setup, row),
            state: RowState::new(job.setup),
            records: BlockRow::default(),
            reconstructed: Mark::default(),
            coder: ResidualCoder::new(job, Costs::new(&probabilities)),
            probabilities,
            scratch: Scratch::default(),
            buffers: InterBuffers::default(),
            patterns: PatternIndex::default(),
            template: Template::default(),
        }
    }

    /// Adapts the probabilities and bit costs to the CTU recorded since `start`, from `state`.
    pub fn adapt_probabilities(&mut self, area: Area, start: Mark, mut state: RowState) {
        let (blocks, coded_groups) = (&self.records.blocks, &self.records.coded_groups);
        let mut ctu = (&blocks[start.blocks..], &coded_groups[start.coded_groups..]);
        let (around, state) = ((self.job.setup, &self.infos), (&mut state, &mut self.template));
        let mut adapter = Adapter::new(&mut self.probabilities);
        write_coding_tree(&mut adapter, around, state, area, &mut ctu);
        adapter.update(&mut self.coder.costs);
    }

    /// Whether the blocks to the left and above are both split at least `levels` times further.
    pub fn lies_among_smaller(&self, site: &Site, levels: usize) -> bool {
        let Area { x, y, w, .. } = site.area;
        let beside = [self.infos.left_of(x, y), self.infos.above(x, y)];
        w > self.job.limits.smallest_block
            && beside.iter().all(|info| usize::from(info.depth) >= site.area.depth() + levels)
    }

    pub fn mark(&self) -> Mark {
        Mark { blocks: self.records.blocks.len(), coded_groups: self.records.coded_groups.len() }
    }

    /// The blocks recorded since `mark`.
    pub fn since(&self, mark: Mark) -> &[Block] {
        &self.records.blocks[mark.blocks..]
    }

    /// Draws all blocks before `mark`, and frees the canvas beyond them for trials.
    pub fn reconstruct_up_to(&mut self, mark: Mark) {
        let from = self.reconstructed.min(mark);
        let mut coded_groups = &self.records.coded_groups[from.coded_groups..];
        for block in &self.records.blocks[from.blocks..mark.blocks] {
            self.recon.reconstruct(&mut self.scratch, block, &mut coded_groups);
        }
        self.reconstructed = mark;
    }

    /// Puts `choice` in place of all that was recorded since `mark`.
    pub fn record(&mut self, site: &Site, mark: Mark, choice: &Choice) {
        self.reconstructed = self.reconstructed.min(mark);
        self.records.blocks.truncate(mark.blocks);
        self.records.blocks.push(choice.block);
        self.records.coded_groups.truncate(mark.coded_groups);
        self.records
            .coded_groups
            .extend_from_slice(&self.coder.trials[choice.coded_groups.clone()]);
        self.infos.store(self.job.setup, &choice.block);
        self.state = site.state;
        self.state.advance(self.job.setup, &choice.block);
    }

    pub fn syntax<'b>(&'b self, site: &'b Site) -> BlockSyntax<'b> {
        BlockSyntax {
            setup: self.job.setup,
            infos: &self.infos,
            state: &site.state,
            footprint: site.footprint,
        }
    }

    /// Adds the bits of `block` to `cost`, which is that of its residuals, and keeps the better of
    /// it and `best`.
    pub fn offer(
        &self,
        site: &Site,
        best: &mut Choice,
        mut block: Block,
        (mut cost, coded_groups): (Cost, Range<usize>),
    ) {
        block.qp = if block.has_residual() { site.qp } else { site.state.qp };
        cost.bits += self.coder.costs.count(|coder| {
            self.syntax(site).split(coder, site.area, false);
            self.syntax(site).block(coder, &mut block.clone(), |_, _| ());
        });
        let total = site.total(cost);
        if total < best.total {
            *best = Choice { block, coded_groups, cost, total };
        }
    }
}
