//! The search of a picture, as a wavefront of rows.

use std::ops::Range;
use std::sync::{Mutex, OnceLock, PoisonError};

use super::Job;
use super::copies::PatternIndex;
use super::cost::{Choice, Cost, Site};
use super::inter::InterBuffers;
use super::motion::Seeds;
use super::residual::ResidualCoder;
use crate::codec::block::{Area, Block, BlockRow, CELL, Cell, CellMap, CellRow, RowState, TREE};
use crate::codec::picture::{Picture, Sample};
use crate::codec::reconstruct::{Canvas, Scratch, TreeEdges, deblock_seams};
use crate::codec::schedule::wavefront;
use crate::codec::syntax::{
    Adapter, BlockSyntax, Costs, PayloadWriter, Probabilities, Template, write_tree,
};

/// Steps that follow a row's trees. It is deblocked and written in the last, which the trees of the
/// row below don't wait for, and which the wavefront takes from the top down.
const CLOSING_STEPS: usize = 2;

/// What a row leaves for the row below, and in the end for later pictures.
struct Handover {
    bottoms: Vec<OnceLock<[Cell; TREE / CELL]>>,
    /// As they stand after its second tree.
    probabilities: OnceLock<Probabilities>,
    result: OnceLock<CellRow>,
}

/// Draws the chosen blocks into `picture`, deblocked, and gives them to `writer`.
pub fn search_picture<S: Sample>(
    job: &Job,
    picture: &mut Picture,
    writer: &mut PayloadWriter,
) -> CellMap {
    let (setup, trees, writer) = (job.setup, job.setup.trees(), Mutex::new(writer));
    let handover = |_| Handover {
        bottoms: (0..trees.w).map(|_| OnceLock::new()).collect(),
        probabilities: OnceLock::new(),
        result: OnceLock::new(),
    };
    let handovers: Vec<_> = (0..trees.h).map(handover).collect();
    let edges = TreeEdges::<S>::new(setup);
    let canvases = edges.canvases(&job.scene, picture).into_iter().enumerate();
    // A row takes its working memory only while it runs.
    let rows = canvases.map(|(index, canvas)| (index, Some(canvas), None));
    wavefront(rows.collect(), trees.w + CLOSING_STEPS, |(index, canvas, search), column| {
        let starts_substream = setup.substreams().any(|rows| rows.start == *index);
        let (above, own) =
            ((!starts_substream).then(|| &handovers[*index - 1]), &handovers[*index]);
        if let Some(canvas) = canvas.take() {
            let start = above.and_then(|above| above.probabilities.get()).unwrap_or(job.start);
            *search = Some(Box::new(RowSearch::new(job, canvas, *index, start.clone())));
        }
        if let Some(search) = search.as_mut().filter(|_| column < trees.w) {
            search.run_tree(Area::tree(column, *index), above, own);
        }
        if let Some(mut search) = search.take_if(|_| column + 1 == trees.w + CLOSING_STEPS) {
            search.canvas.deblock(&search.cells);
            let mut writer = writer.lock().unwrap_or_else(PoisonError::into_inner);
            writer.push_row(&search.cells, &search.records);
            own.result.get_or_init(|| search.cells);
        }
    });
    let rows = handovers.into_iter().filter_map(|row| row.result.into_inner());
    let cells = CellMap::new(setup, rows.collect());
    deblock_seams::<S>(&job.scene, picture, &cells);
    cells
}

/// A place in a row's records.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mark {
    blocks: usize,
    regions: usize,
}

pub struct RowSearch<'a, S: Sample> {
    pub job: &'a Job<'a>,
    pub canvas: Canvas<'a, S>,
    pub cells: CellRow,
    pub state: RowState,
    pub records: BlockRow,
    /// Blocks are drawn only when an intra trial needs their samples, or their tree is settled.
    drawn: Mark,
    probabilities: Probabilities,
    pub coder: ResidualCoder<'a>,
    pub scratch: Scratch,
    pub buffers: InterBuffers<S>,
    pub patterns: PatternIndex,
    template: Template,
}

impl<'a, S: Sample> RowSearch<'a, S> {
    fn new(job: &'a Job, canvas: Canvas<'a, S>, row: usize, probabilities: Probabilities) -> Self {
        Self {
            job,
            canvas,
            cells: CellRow::new(job.setup, row),
            state: RowState::new(job.setup),
            records: BlockRow::default(),
            drawn: Mark::default(),
            coder: ResidualCoder::new(job, Costs::new(&probabilities)),
            probabilities,
            scratch: Scratch::default(),
            buffers: InterBuffers::default(),
            patterns: PatternIndex::default(),
            template: Template::default(),
        }
    }

    fn run_tree(&mut self, area: Area, above: Option<&Handover>, own: &Handover) {
        let (column, start, mut state) = (area.x / TREE, self.mark(), self.state);
        for column in [column, column + 1] {
            if let Some(cells) = above.and_then(|above| above.bottoms.get(column)?.get()) {
                self.cells.set_above(column, cells);
            }
        }
        self.search(area, &Seeds::default());
        self.draw_up_to(self.mark());
        self.canvas.finish_tree(column);

        let mut adapter = Adapter::new(&mut self.probabilities);
        write_tree(
            &mut adapter,
            (self.job.setup, &self.cells),
            (&mut state, &mut self.template),
            area,
            &mut (&self.records.blocks[start.blocks..], &self.records.regions[start.regions..]),
        );
        adapter.update(&mut self.coder.costs);
        own.bottoms[column].get_or_init(|| self.cells.bottom(column));
        if column + 1 == own.bottoms.len().min(2) {
            own.probabilities.get_or_init(|| self.probabilities.clone());
        }
    }

    pub fn mark(&self) -> Mark {
        Mark { blocks: self.records.blocks.len(), regions: self.records.regions.len() }
    }

    /// The blocks recorded since `mark`.
    pub fn since(&self, mark: Mark) -> &[Block] {
        &self.records.blocks[mark.blocks..]
    }

    /// Draws all blocks before `mark`, and frees the canvas beyond them for trials.
    pub fn draw_up_to(&mut self, mark: Mark) {
        let from = self.drawn.min(mark);
        let mut regions = &self.records.regions[from.regions..];
        for block in &self.records.blocks[from.blocks..mark.blocks] {
            self.canvas.draw(&mut self.scratch, block, &mut regions);
        }
        self.drawn = mark;
    }

    /// Puts `choice` in place of all that was recorded since `mark`.
    pub fn record(&mut self, site: &Site, mark: Mark, choice: &Choice) {
        self.drawn = self.drawn.min(mark);
        self.records.blocks.truncate(mark.blocks);
        self.records.blocks.push(choice.block);
        self.records.regions.truncate(mark.regions);
        self.records.regions.extend_from_slice(&self.coder.trials[choice.regions.clone()]);
        self.cells.store(self.job.setup, &choice.block);
        self.state = site.state;
        self.state.advance(self.job.setup, &choice.block);
    }

    pub fn syntax<'b>(&'b self, site: &'b Site) -> BlockSyntax<'b> {
        BlockSyntax {
            setup: self.job.setup,
            cells: &self.cells,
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
        (mut cost, regions): (Cost, Range<usize>),
    ) {
        block.qp = if block.has_residual() { site.qp } else { site.state.qp };
        cost.bits += self.coder.costs.count(|coder| {
            self.syntax(site).split(coder, site.area, false);
            self.syntax(site).block(coder, &mut block.clone(), |_, _| ());
        });
        let total = site.total(cost);
        if total < best.total {
            *best = Choice { block, regions, cost, total };
        }
    }
}
