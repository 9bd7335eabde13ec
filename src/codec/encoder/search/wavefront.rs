//! Searches the CTU rows of a picture as a wavefront (WPP), and writes each row when it ends.

use std::sync::{Mutex, OnceLock};

use super::ibc::COPY_LAG;
use super::motion::SearchHints;
use super::picture::PictureSearch;
use super::repeats::Repeats;
use super::row::RowSearch;
use crate::codec::block::{Area, BlockInfo, CTU_SIZE, InfoMap, InfoRow, MIN_BLOCK_SIZE};
use crate::codec::picture::{Picture, Sample};
use crate::codec::reconstruct::{CtuEdges, deblock_row_edges};
use crate::codec::schedule::{lock, wavefront};
use crate::codec::syntax::{PayloadWriter, Probabilities};

/// Steps after a row's last CTU. The row is deblocked and written in the last of them, which the
/// CTUs of the row below don't wait for, and which the wavefront runs from the top row down.
const CLOSING_STEPS: usize = 2;

/// What a CTU row passes to the row below, and in the end to later pictures.
struct RowSync {
    bottoms: Vec<OnceLock<[BlockInfo; CTU_SIZE / MIN_BLOCK_SIZE]>>,
    /// For rate estimates only: the probabilities after CTU 2, which the row below starts from.
    probabilities: OnceLock<Probabilities>,
    result: OnceLock<InfoRow>,
}

/// Reconstructs the chosen blocks into `picture`, deblocked, and gives them to `writer`.
pub fn search_picture<S: Sample>(
    pic: &PictureSearch,
    picture: &mut Picture,
    writer: &mut PayloadWriter,
) -> InfoMap {
    let (setup, ctus, writer) = (pic.setup, pic.setup.ctus(), Mutex::new(writer));
    let new_sync = |_| RowSync {
        bottoms: (0..ctus.w).map(|_| OnceLock::new()).collect(),
        probabilities: OnceLock::new(),
        result: OnceLock::new(),
    };
    let syncs: Vec<_> = (0..ctus.h).map(new_sync).collect();
    let spare = Mutex::new(Vec::new());
    let edges = CtuEdges::<S>::new(setup);
    let recon_rows = edges.recon_rows(&pic.inputs, picture).into_iter().enumerate();
    // A row takes its working memory only while it runs.
    let rows = recon_rows.map(|(index, recon)| (index, Some(recon), None));
    let lag = if setup.copies_from_picture()
        && pic.repeats.is_some_and(|r| r.last_searched_row.is_some())
    {
        COPY_LAG
    } else {
        2
    };
    wavefront(rows.collect(), (ctus.w + CLOSING_STEPS, lag), |(index, recon, search), column| {
        let starts_substream = setup.substreams().any(|rows| rows.start == *index);
        let (above, own) = ((!starts_substream).then(|| &syncs[*index - 1]), &syncs[*index]);
        if let Some(recon) = recon.take() {
            let start = above.and_then(|above| above.probabilities.get()).unwrap_or(pic.start);
            let memory = lock(&spare).pop().unwrap_or_default();
            *search = Some(Box::new(RowSearch::new(pic, recon, *index, start.clone(), memory)));
        }
        if let Some(search) = search.as_mut().filter(|_| column < ctus.w) {
            search.search_ctu(Area::ctu(column, *index), above, own);
        }
        if let Some(mut search) = search.take_if(|_| column + 1 == ctus.w + CLOSING_STEPS) {
            search.recon.deblock(&search.infos);
            lock(&writer).push_row(&search.infos, &search.records);
            let RowSearch { scratch, buffers, infos, .. } = *search;
            lock(&spare).push((scratch, buffers));
            own.result.get_or_init(|| infos);
        }
    });
    let rows = syncs.into_iter().filter_map(|row| row.result.into_inner());
    let infos = InfoMap::new(setup, rows.collect());
    deblock_row_edges::<S>(&pic.inputs, picture, &infos);
    infos
}

impl<S: Sample> RowSearch<'_, S> {
    fn search_ctu(&mut self, area: Area, above: Option<&RowSync>, own: &RowSync) {
        let (column, start, state) = (area.x / CTU_SIZE, self.mark(), self.state);
        for column in [column, column + 1] {
            if let Some(infos) = above.and_then(|above| above.bottoms.get(column)?.get()) {
                self.infos.set_above(column, infos);
            }
        }
        let repeats = self.pic.repeats;
        self.is_synthetic = repeats.is_some_and(|repeats| repeats.is_synthetic(area));
        self.search(area, &SearchHints::default());
        self.reconstruct_up_to(self.mark());
        self.recon.finish_ctu(column);
        let is_copied = |repeats: &Repeats| Some(area.y / CTU_SIZE) < repeats.last_searched_row;
        if self.pic.setup.copies_from_picture() && repeats.is_some_and(is_copied) {
            self.recon.keep_ctu(column, &self.infos);
        }
        self.adapt_probabilities(area, start, state);
        own.bottoms[column].get_or_init(|| self.infos.bottom(column));
        if column + 1 == own.bottoms.len().min(2) {
            own.probabilities.get_or_init(|| self.probabilities.clone());
        }
    }
}
