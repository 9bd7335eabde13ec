//! Decodes the pictures of one layer in two tasks: parsing, then reconstruction by CTU rows.

use std::cell::RefCell;
use std::sync::Arc;

use crate::codec::block::{Block, CTU_SIZE, CodedGroup, InfoRow};
use crate::codec::coded::{CodedPicture, LayerSetup, LayerShared, PictureRefs};
use crate::codec::error::Error;
use crate::codec::picture::{Picture, PicturePool, Sample};
use crate::codec::reconstruct::{
    CtuEdges, ReconInputs, ReconRow, ReconScratch, deblock_row_edges, reads_row_above, wiener,
};
use crate::codec::schedule::{Scheduler, SteppedRow, run_rows};
use crate::codec::syntax::PictureRecords;

thread_local! {
    static SCRATCH: RefCell<Box<ReconScratch>> = RefCell::default();
}

/// Turns payloads into pictures. It keeps no state between them but its pools.
pub struct PictureDecoder {
    layer: Arc<LayerShared>,
}

impl PictureDecoder {
    pub fn new(setup: LayerSetup) -> Self {
        let pool = PicturePool::packed(setup.format);
        Self { layer: Arc::new(LayerShared { pool, ..LayerShared::new(setup) }) }
    }

    /// Starts the tasks that decode one picture. If a picture in `refs` fails, so does this one.
    pub fn decode(
        &self,
        scheduler: &Scheduler,
        refs: PictureRefs,
        payload: Vec<u8>,
    ) -> CodedPicture {
        let (number, refs) = (refs.number, Arc::new(refs));
        let (records, parsed) = scheduler.spawn_two(refs.inherited_states_done(), {
            let (layer, refs) = (self.layer.clone(), refs.clone());
            move || layer.parse(&refs, &payload)
        });
        let picture = scheduler.spawn(refs.pictures_done().chain([parsed.done()]), {
            let (layer, refs) = (self.layer.clone(), refs.clone());
            move || reconstruct(&layer, &refs, parsed.get()?)
        });
        CodedPicture { number, records, picture }
    }
}

fn reconstruct(
    layer: &LayerShared,
    refs: &PictureRefs,
    parsed: &PictureRecords,
) -> Result<Picture, Error> {
    let resampled = layer.resample_below(&parsed.setup.header, refs, parsed)?;
    let weighted = layer.weigh_references(&parsed.setup.header, refs)?;
    let inputs = layer.inputs(&parsed.setup, refs, resampled.as_ref(), &weighted)?;
    let mut picture = layer.pool.take();
    match parsed.setup.format.depth {
        8 => reconstruct_rows::<u8>(&inputs, parsed, &mut picture),
        _ => reconstruct_rows::<u16>(&inputs, parsed, &mut picture),
    }
    wiener::apply(inputs.kernels, &mut picture, &parsed.filters, &refs.filter_sets()?);
    Ok(picture)
}

/// What is left to reconstruct of a CTU row. It waits for the row above only where a block reads
/// samples there, so the rows of an inter picture are nearly independent.
struct CtuRow<'a, S> {
    recon: ReconRow<'a, S>,
    infos: &'a InfoRow,
    blocks: &'a [Block],
    coded_groups: &'a [CodedGroup],
    /// A bit for each CTU that reads the row above.
    readers: u128,
    /// A bit for each CTU that the row below reads.
    read: u128,
    /// A bit for each CTU that copies from rows above.
    copiers: u128,
    /// A bit for each CTU that rows below copy from.
    copied: u128,
}

impl<S: Sample> CtuRow<'_, S> {
    fn column(&self) -> usize {
        self.blocks.first().map_or(0, |block| block.area.x / CTU_SIZE)
    }
}

impl<S: Sample> SteppedRow for CtuRow<'_, S> {
    fn is_ready(&self) -> bool {
        let column = self.column();
        let mut blocks = self.blocks.iter().take_while(|block| block.area.x / CTU_SIZE == column);
        (self.readers >> column & 1 == 0 || (column..column + 2).all(|x| self.recon.has_above(x)))
            && (self.copiers >> column & 1 == 0 || blocks.all(|block| self.recon.can_copy(block)))
    }

    fn step(&mut self) -> bool {
        let column = self.column();
        let ctus = SCRATCH.with_borrow_mut(|scratch| {
            let still = self.recon.copy_static_ctus(scratch, self.blocks);
            self.blocks = &self.blocks[still..];
            while let [block, rest @ ..] = self.blocks
                && block.area.x / CTU_SIZE == column
            {
                self.recon.reconstruct(scratch, block, &mut self.coded_groups);
                self.blocks = rest;
            }
            still.max(1)
        });
        for column in (column..column + ctus).filter(|column| self.read >> column & 1 != 0) {
            self.recon.finish_ctu(column);
        }
        for column in (column..column + ctus).filter(|column| self.copied >> column & 1 != 0) {
            self.recon.keep_ctu(column, self.infos);
        }
        if self.blocks.is_empty() {
            self.recon.deblock(self.infos);
        }
        !self.blocks.is_empty()
    }
}

fn reconstruct_rows<S: Sample>(
    inputs: &ReconInputs,
    parsed: &PictureRecords,
    picture: &mut Picture,
) {
    let edges = CtuEdges::<S>::new(inputs.setup);
    let mut rows: Vec<CtuRow<S>> = Vec::with_capacity(parsed.rows.len());
    let records = parsed.infos.rows.iter().zip(&parsed.rows);
    for (recon, (infos, records)) in edges.recon_rows(inputs, picture).into_iter().zip(records) {
        let (blocks, coded_groups) = (&records.blocks[..], &records.coded_groups[..]);
        let readers = blocks.iter().filter(|block| reads_row_above(block));
        let readers = readers.fold(0, |ctus, block| ctus | 1 << (block.area.x / CTU_SIZE));
        if let Some(above) = rows.last_mut() {
            above.read = readers << 1 | readers | readers >> 1;
        }
        let (columns, mut copiers) = (inputs.setup.ctus().w, 0);
        for block in blocks.iter().take_while(|_| inputs.setup.copies_from_picture()) {
            recon.for_each_copied_ctu(block, |index| {
                rows[index / columns].copied |= 1 << (index % columns);
                copiers |= 1 << (block.area.x / CTU_SIZE);
            });
        }
        rows.push(CtuRow {
            recon,
            infos,
            blocks,
            coded_groups,
            readers,
            read: 0,
            copiers,
            copied: 0,
        });
    }
    run_rows(rows);
    deblock_row_edges::<S>(inputs, picture, &parsed.infos);
}
