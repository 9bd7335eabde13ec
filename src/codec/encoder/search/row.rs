//! The search of a picture, as a wavefront of rows.

use std::ops::Range;
use std::sync::{Mutex, OnceLock, PoisonError};

use super::Job;
use super::copies::PatternIndex;
use super::cost::{Choice, Cost, Site};
use super::inter::InterBuffers;
use super::motion::Seeds;
use super::residual::ResidualCoder;
use crate::codec::block::{
    Area, Block, BlockInfo, BlockRow, CTU_SIZE, InfoMap, InfoRow, MIN_BLOCK_SIZE, RowState,
};
use crate::codec::picture::{Picture, Sample};
use crate::codec::reconstruct::{CtuEdges, ReconRow, Scratch, deblock_seams};
use crate::codec::schedule::wavefront;
use crate::codec::syntax::{
    Adapter, BlockSyntax, Costs, PayloadWriter, Probabilities, Template, write_coding_tree,
};

/// Steps that follow a row's trees. It is deblocked and written in the last, which the trees of the
/// row below don't wait for, and which the wavefront takes from the top down.
const CLOSING_STEPS: usize = 2;

/// What a row leaves for the row below, and in the end for later pictures.
struct Handover {
    bottoms: Vec<OnceLock<[BlockInfo; CTU_SIZE / MIN_BLOCK_SIZE]>>,
    /// As they stand after its second tree.
    probabilities: OnceLock<Probabilities>,
    result: OnceLock<InfoRow>,
}

/// Draws the chosen blocks into `picture`, deblocked, and gives them to `writer`.
pub fn search_picture<S: Sample>(
    job: &Job,
    picture: &mut Picture,
    writer: &mut PayloadWriter,
) -> InfoMap {
    let (setup, ctus, writer) = (job.setup, job.setup.ctus(), Mutex::new(writer));
    let handover = |_| Handover {
        bottoms: (0..ctus.w).map(|_| OnceLock::new()).collect(),
        probabilities: OnceLock::new(),
        result: OnceLock::new(),
    };
    let handovers: Vec<_> = (0..ctus.h).map(handover).collect();
    let edges = CtuEdges::<S>::new(setup);
    let recon_rows = edges.recon_rows(&job.inputs, picture).into_iter().enumerate();
    // A row takes its working memory only while it runs.
    let rows = recon_rows.map(|(index, recon)| (index, Some(recon), None));
    wavefront(rows.collect(), ctus.w + CLOSING_STEPS, |(index, recon, search), column| {
        let starts_substream = setup.substreams().any(|rows| rows.start == *index);
        let (above, own) =
            ((!starts_substream).then(|| &handovers[*index - 1]), &handovers[*index]);
        if let Some(recon) = recon.take() {
            let start = above.and_then(|above| above.probabilities.get()).unwrap_or(job.start);
            *search = Some(Box::new(RowSearch::new(job, recon, *index, start.clone())));
        }
        if let Some(search) = search.as_mut().filter(|_| column < ctus.w) {
            search.search_ctu(Area::ctu(column, *index), above, own);
        }
        if let Some(mut search) = search.take_if(|_| column + 1 == ctus.w + CLOSING_STEPS) {
            search.recon.deblock(&search.infos);
            let mut writer = writer.lock().unwrap_or_else(PoisonError::into_inner);
            writer.push_row(&search.infos, &search.records);
            own.result.get_or_init(|| search.infos);
        }
    });
    let rows = handovers.into_iter().filter_map(|row| row.result.into_inner());
    let infos = InfoMap::new(setup, rows.collect());
    deblock_seams::<S>(&job.inputs, picture, &infos);
    infos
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
    probabilities: Probabilities,
    pub coder: ResidualCoder<'a>,
    pub scratch: Scratch,
    pub buffers: InterBuffers<S>,
    pub patterns: PatternIndex,
    template: Template,
}

impl<'a, S: Sample> RowSearch<'a, S> {
    fn new(job: &'a Job, recon: ReconRow<'a, S>, row: usize, probabilities: Probabilities) -> Self {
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

    fn search_ctu(&mut self, area: Area, above: Option<&Handover>, own: &Handover) {
        let (column, start, mut state) = (area.x / CTU_SIZE, self.mark(), self.state);
        for column in [column, column + 1] {
            if let Some(infos) = above.and_then(|above| above.bottoms.get(column)?.get()) {
                self.infos.set_above(column, infos);
            }
        }
        self.search(area, &Seeds::default());
        self.reconstruct_up_to(self.mark());
        self.recon.finish_ctu(column);

        let mut adapter = Adapter::new(&mut self.probabilities);
        write_coding_tree(
            &mut adapter,
            (self.job.setup, &self.infos),
            (&mut state, &mut self.template),
            area,
            &mut (
                &self.records.blocks[start.blocks..],
                &self.records.coded_groups[start.coded_groups..],
            ),
        );
        adapter.update(&mut self.coder.costs);
        own.bottoms[column].get_or_init(|| self.infos.bottom(column));
        if column + 1 == own.bottoms.len().min(2) {
            own.probabilities.get_or_init(|| self.probabilities.clone());
        }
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
