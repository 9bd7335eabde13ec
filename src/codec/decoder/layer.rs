//! Decodes the pictures of one layer.

use std::cell::RefCell;
use std::sync::Arc;

use crate::codec::block::{Block, CellRow, Region, TREE};
use crate::codec::coded::{CodedPicture, LayerSetup, LayerShared, Links};
use crate::codec::error::Error;
use crate::codec::picture::{Picture, PicturePool, Sample};
use crate::codec::reconstruct::{
    Canvas, Scene, Scratch, TreeEdges, deblock_seams, reads_row_above, wiener,
};
use crate::codec::schedule::{Scheduler, Steps, run_rows};
use crate::codec::syntax::PictureRecords;

thread_local! {
    static SCRATCH: RefCell<Box<Scratch>> = RefCell::default();
}

/// Turns payloads into pictures. It keeps no state between them but its pools.
pub struct LayerDecoder {
    layer: Arc<LayerShared>,
}

impl LayerDecoder {
    pub fn new(setup: LayerSetup) -> Self {
        let pool = PicturePool::packed(setup.format);
        Self { layer: Arc::new(LayerShared { pool, ..LayerShared::new(setup) }) }
    }

    /// Starts the tasks that decode one picture. If a picture in `links` fails, so does this one.
    pub fn decode(&self, scheduler: &Scheduler, links: Links, payload: Vec<u8>) -> CodedPicture {
        let (number, links) = (links.number, Arc::new(links));
        let (records, parsed) = scheduler.spawn_two(links.records_done(), {
            let (layer, links) = (self.layer.clone(), links.clone());
            move || layer.parse(&links, &payload)
        });
        let picture = scheduler.spawn(links.pictures_done().chain([parsed.done()]), {
            let (layer, links) = (self.layer.clone(), links.clone());
            move || reconstruct(&layer, &links, parsed.get()?)
        });
        CodedPicture { number, records, picture }
    }
}

fn reconstruct(
    layer: &LayerShared,
    links: &Links,
    parsed: &PictureRecords,
) -> Result<Picture, Error> {
    let resampled = layer.resample_below(&parsed.setup.header, links, Some(parsed))?;
    let weighted = layer.weigh_references(&parsed.setup.header, links)?;
    let scene = layer.scene(&parsed.setup, links, resampled.as_ref(), &weighted)?;
    let mut picture = layer.pool.take();
    match parsed.setup.format.depth {
        8 => draw::<u8>(&scene, parsed, &mut picture),
        _ => draw::<u16>(&scene, parsed, &mut picture),
    }
    wiener::apply(scene.kernels, &mut picture, &parsed.filters, &links.filter_sets()?);
    Ok(picture)
}

/// A row of trees, and what is left to draw of it. It waits for the row above only where a block
/// reads that, so the rows of a predicted picture are nearly independent.
struct Row<'a, S> {
    canvas: Canvas<'a, S>,
    cells: &'a CellRow,
    blocks: &'a [Block],
    regions: &'a [Region],
    /// A bit for each tree that reads the row above.
    readers: u128,
    /// A bit for each tree that the row below reads.
    read: u128,
}

impl<S: Sample> Row<'_, S> {
    fn column(&self) -> usize {
        self.blocks.first().map_or(0, |block| block.area.x / TREE)
    }
}

impl<S: Sample> Steps for Row<'_, S> {
    fn is_ready(&self) -> bool {
        let column = self.column();
        self.readers >> column & 1 == 0 || (column..column + 2).all(|x| self.canvas.has_above(x))
    }

    fn step(&mut self) -> bool {
        let column = self.column();
        let trees = SCRATCH.with_borrow_mut(|scratch| {
            let still = self.canvas.draw_still(scratch, self.blocks);
            self.blocks = &self.blocks[still..];
            while let [block, rest @ ..] = self.blocks
                && block.area.x / TREE == column
            {
                self.canvas.draw(scratch, block, &mut self.regions);
                self.blocks = rest;
            }
            still.max(1)
        });
        for column in (column..column + trees).filter(|column| self.read >> column & 1 != 0) {
            self.canvas.finish_tree(column);
        }
        if self.blocks.is_empty() {
            self.canvas.deblock(self.cells);
        }
        !self.blocks.is_empty()
    }
}

fn draw<S: Sample>(scene: &Scene, parsed: &PictureRecords, picture: &mut Picture) {
    let edges = TreeEdges::<S>::new(scene.setup);
    let mut rows: Vec<Row<S>> = Vec::with_capacity(parsed.rows.len());
    let records = parsed.cells.rows.iter().zip(&parsed.rows);
    for (canvas, (cells, records)) in edges.canvases(scene, picture).into_iter().zip(records) {
        let (blocks, regions) = (&records.blocks[..], &records.regions[..]);
        let readers = blocks.iter().filter(|block| reads_row_above(block));
        let readers = readers.fold(0, |trees, block| trees | 1 << (block.area.x / TREE));
        if let Some(above) = rows.last_mut() {
            above.read = readers << 1 | readers | readers >> 1;
        }
        rows.push(Row { canvas, cells, blocks, regions, readers, read: 0 });
    }
    run_rows(rows);
    deblock_seams::<S>(scene, picture, &parsed.cells);
}
