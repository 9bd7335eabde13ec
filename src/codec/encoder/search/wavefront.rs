//! Searches the CTU rows of a picture as a wavefront (WPP), and writes each row when it ends.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, OnceLock};

use super::ibc::COPY_LAG;
use super::motion::SearchHints;
use super::picture::PictureSearch;
use super::repeats::Repeats;
use super::row::{RowMemory, RowSearch};
use crate::codec::block::{Area, BlockInfo, CTU_SIZE, InfoMap, InfoRow, MIN_BLOCK_SIZE};
use crate::codec::picture::{Picture, Sample};
use crate::codec::reconstruct::{CtuEdges, ReconRow, deblock_row_edges};
use crate::codec::schedule::{SteppedRow, lock, run_rows};
use crate::codec::syntax::{PayloadWriter, Probabilities};

/// A CTU needs the one above and to its right.
const LAG: usize = 2;

/// What a CTU row passes to the row below, and in the end to later pictures.
struct RowSync {
    /// The steps that the row has taken.
    steps: AtomicUsize,
    bottoms: Vec<OnceLock<[BlockInfo; CTU_SIZE / MIN_BLOCK_SIZE]>>,
    /// For rate estimates only: the probabilities after CTU 2, which the row below starts from.
    probabilities: OnceLock<Probabilities>,
    result: OnceLock<InfoRow>,
}

struct Wavefront<'a, S: Sample> {
    pic: &'a PictureSearch<'a>,
    writer: &'a PayloadWriter<'a>,
    lag: usize,
    /// A row takes its working memory only while it runs.
    spare: Mutex<Vec<RowMemory<S>>>,
}

/// Takes a step for each CTU, one to be written, and one to be deblocked.
struct WaveRow<'a, 'b, S: Sample> {
    wavefront: &'b Wavefront<'a, S>,
    index: usize,
    /// The last row of a substream is deblocked while it waits. Others are waited for.
    writing_step: usize,
    own: &'a RowSync,
    /// The row above, if it is in the same substream.
    above: Option<&'a RowSync>,
    /// The row above, if its samples may be read.
    followed: Option<&'a RowSync>,
    /// Until the first step.
    recon: Option<ReconRow<'a, S>>,
    search: Option<Box<RowSearch<'a, S>>>,
}

/// Reconstructs the chosen blocks into `picture`, deblocked, and gives them to `writer`. With
/// `independent_substreams`, a substream reads no samples of the one above, and starts at once,
/// unless intra refresh has reached it.
pub fn search_picture<S: Sample>(
    pic: &PictureSearch,
    picture: &mut Picture,
    writer: &PayloadWriter,
    independent_substreams: bool,
) -> InfoMap {
    let (setup, ctus) = (pic.setup, pic.setup.ctus());
    let new_sync = |_| RowSync {
        steps: AtomicUsize::new(0),
        bottoms: (0..ctus.w).map(|_| OnceLock::new()).collect(),
        probabilities: OnceLock::new(),
        result: OnceLock::new(),
    };
    let (syncs, edges) = (Vec::from_iter((0..ctus.h).map(new_sync)), CtuEdges::<S>::new(setup));
    let copies =
        setup.copies_from_picture() && pic.repeats.is_some_and(|r| r.last_searched_row.is_some());
    let lag = if copies { COPY_LAG } else { LAG };
    let wavefront = Wavefront { pic, writer, lag, spare: Mutex::default() };
    let mut rows = Vec::with_capacity(ctus.h);
    for (index, mut recon) in edges.recon_rows(&pic.inputs, picture).into_iter().enumerate() {
        let starts_substream = setup.substreams().any(|rows| rows.start == index);
        let (own, mut followed) = (&syncs[index], syncs[..index].last());
        let above = followed.filter(|_| !starts_substream);
        let may_need_intra = pic.refresh.is_some_and(|limit| index * CTU_SIZE < limit.refreshed);
        if starts_substream && independent_substreams && !may_need_intra {
            recon.detach_from_above();
            followed = None;
        }
        let writing_step =
            ctus.w + usize::from(setup.substreams().any(|rows| rows.end == index + 1));
        let (wavefront, recon) = (&wavefront, Some(recon));
        rows.push(WaveRow {
            wavefront,
            index,
            writing_step,
            own,
            above,
            followed,
            recon,
            search: None,
        });
    }
    run_rows(rows);
    let rows = syncs.into_iter().filter_map(|row| row.result.into_inner());
    let infos = InfoMap::new(setup, rows.collect());
    deblock_row_edges::<S>(&pic.inputs, picture, &infos);
    infos
}

impl<S: Sample> SteppedRow for WaveRow<'_, '_, S> {
    fn is_ready(&self) -> bool {
        let (step, columns) = (self.own.steps.load(Ordering::Relaxed), self.own.bottoms.len());
        let (other, needed) = match step < columns {
            true => (self.followed, columns.min(step + self.wavefront.lag)),
            false => (self.above.filter(|_| step == self.writing_step), columns + 1),
        };
        other.is_none_or(|other| other.steps.load(Ordering::Acquire) >= needed)
    }

    fn step(&mut self) -> bool {
        let (Wavefront { pic, writer, spare, .. }, own) = (self.wavefront, self.own);
        if let Some(recon) = self.recon.take() {
            let start = self.above.and_then(|above| above.probabilities.get()).unwrap_or(pic.start);
            let memory = lock(spare).pop().unwrap_or_default();
            self.search =
                Some(Box::new(RowSearch::new(pic, recon, self.index, start.clone(), memory)));
        }
        let (step, columns) = (own.steps.load(Ordering::Relaxed), own.bottoms.len());
        let Some(search) = &mut self.search else { return false };
        if step < columns {
            search.search_ctu(Area::ctu(step, self.index), self.above, own);
        } else if step == self.writing_step {
            writer.push_row(self.index, &search.infos, &search.records);
        } else {
            search.recon.deblock(&search.infos);
        }
        own.steps.store(step + 1, Ordering::Release);
        if let Some(search) = self.search.take_if(|_| step > columns) {
            let RowSearch { scratch, buffers, infos, .. } = *search;
            lock(spare).push((scratch, buffers));
            own.result.get_or_init(|| infos);
        }
        self.search.is_some()
    }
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
        // The sharp edges in a webcam's picture would hold up the wavefront in real time.
        let is_realtime = self.pic.settings.realtime.is_some();
        self.is_synthetic = repeats.is_some_and(|repeats| {
            repeats.is_synthetic(area) && !(is_realtime && repeats.is_busy_video(area))
        });
        self.pic.qp_map.start_ctu(area);
        let cost = self.search(area, &SearchHints::default());
        self.pic.qp_map.finish_ctu(area, cost.bits);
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
