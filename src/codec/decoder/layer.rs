//! Decodes the pictures of one layer.

use std::sync::Arc;

use crate::codec::block::{Block, BlockRow, CellRow, Region, TREE};
use crate::codec::coded::{CodedPicture, LayerSetup, LayerShared, Links};
use crate::codec::error::Error;
use crate::codec::picture::{Picture, Sample};
use crate::codec::reconstruct::{Canvas, Scene, Scratch, TreeEdges, deblock_seams, wiener};
use crate::codec::schedule::{Scheduler, wavefront};
use crate::codec::syntax::PictureRecords;

/// Turns payloads into pictures. It keeps no state between them but its pools.
pub struct LayerDecoder {
    layer: Arc<LayerShared>,
}

impl LayerDecoder {
    pub fn new(setup: LayerSetup) -> Self {
        Self { layer: Arc::new(LayerShared::new(setup)) }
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
    picture.extend_edges();
    Ok(picture)
}

/// A row of trees, and what is left to draw of it.
struct Row<'a, S> {
    canvas: Canvas<'a, S>,
    scratch: Option<Box<Scratch>>,
    cells: &'a CellRow,
    blocks: &'a [Block],
    regions: &'a [Region],
}

fn draw<S: Sample>(scene: &Scene, parsed: &PictureRecords, picture: &mut Picture) {
    let (edges, columns) = (TreeEdges::<S>::new(scene.setup), scene.setup.trees().w);
    let rows = edges.canvases(scene, picture).into_iter().zip(&parsed.cells.rows).zip(&parsed.rows);
    let rows = rows.map(|((canvas, cells), BlockRow { blocks, regions })| Row {
        canvas,
        scratch: None,
        cells,
        blocks,
        regions,
    });
    wavefront(rows.collect(), columns, |row, column| {
        let scratch = row.scratch.get_or_insert_default();
        while let [block, rest @ ..] = row.blocks
            && block.area.x / TREE == column
        {
            row.canvas.draw(scratch, block, &mut row.regions);
            row.blocks = rest;
        }
        row.canvas.finish_tree(column);
        if column + 1 == columns {
            row.canvas.deblock(row.cells);
        }
    });
    deblock_seams::<S>(scene, picture, &parsed.cells);
}
