//! The samples of one CTU row, and the line buffers that let rows run as a wavefront (WPP).

use std::sync::OnceLock;

use super::copy::KeptCtu;
use super::inputs::ReconInputs;
use crate::codec::block::{Area, CTU_SIZE, PictureSetup};
use crate::codec::picture::{Picture, PictureBand, Sample, View, ViewMut};

/// The last line of a CTU in each plane.
type CtuEdge<S> = [[S; CTU_SIZE]; 3];

/// Each CTU's last line before deblocking, which the row below reads for intra prediction.
pub struct CtuEdges<S> {
    edges: Vec<OnceLock<CtuEdge<S>>>,
    /// Whole CTUs, if blocks may copy from other rows.
    kept: Vec<OnceLock<KeptCtu<S>>>,
}

impl<S: Sample> CtuEdges<S> {
    pub fn new(setup: &PictureSetup) -> Self {
        let edges = (0..setup.ctus().area()).map(|_| OnceLock::new()).collect();
        let kept = if setup.copies_from_picture() { setup.ctus().area() } else { 0 };
        Self { edges, kept: (0..kept).map(|_| OnceLock::new()).collect() }
    }

    pub fn recon_rows<'a>(
        &'a self,
        inputs: &'a ReconInputs,
        picture: &'a mut Picture,
    ) -> Vec<ReconRow<'a, S>> {
        let ctus = inputs.setup.ctus();
        let edges = |row: usize| &self.edges[row * ctus.w..][..ctus.w];
        let recon = |(row, band): (usize, PictureBand<'a, S>)| ReconRow {
            inputs,
            band,
            top: row * CTU_SIZE,
            above: row.checked_sub(1).map_or(&[], edges),
            own: edges(row),
            kept: &self.kept,
        };
        picture.bands(0, CTU_SIZE, ctus.h).into_iter().enumerate().map(recon).collect()
    }
}

pub struct ReconRow<'a, S> {
    pub(super) inputs: &'a ReconInputs<'a>,
    pub(super) band: PictureBand<'a, S>,
    /// The first luma row.
    pub(super) top: usize,
    above: &'a [OnceLock<CtuEdge<S>>],
    own: &'a [OnceLock<CtuEdge<S>>],
    pub(super) kept: &'a [OnceLock<KeptCtu<S>>],
}

impl<S: Sample> ReconRow<'_, S> {
    #[inline]
    pub(super) fn shifts(&self, plane: usize) -> (usize, usize) {
        self.inputs.setup.format.chroma.shifts(plane)
    }

    /// The samples from a position in `plane` on.
    #[inline]
    pub fn at(&mut self, plane: usize, x: usize, y: usize) -> ViewMut<'_, S> {
        let top = self.top >> self.shifts(plane).1;
        self.band[plane].at(x, y - top)
    }

    #[inline]
    pub fn view(&self, plane: usize, x: usize, y: usize) -> View<'_, S> {
        self.band[plane].view().at(x, y - (self.top >> self.shifts(plane).1))
    }

    /// Fills `line` from the row above `y`, from column `x` on. Those samples must be ready.
    #[inline]
    pub(super) fn read_above(&self, plane: usize, mut x: usize, y: usize, mut line: &mut [i16]) {
        let widen = |line: &mut [i16], samples: &[S]| {
            line.iter_mut().zip(samples).for_each(|(value, sample)| *value = sample.get() as i16);
        };
        let (x_shift, y_shift) = self.shifts(plane);
        if y > self.top >> y_shift {
            return widen(line, self.view(plane, x, y - 1).data);
        }
        let side = CTU_SIZE >> x_shift;
        while !line.is_empty()
            && let Some(edge) = self.above[(x << x_shift) / CTU_SIZE].get()
        {
            let samples = &edge[plane][x & (side - 1)..side];
            widen(line, samples);
            let count = samples.len().min(line.len());
            (x, line) = (x + count, &mut line[count..]);
        }
    }

    /// Frees the row from the one above. No block at its top edge may then be intra.
    pub fn detach_from_above(&mut self) {
        self.above = &[];
    }

    /// Whether the samples above `area` can be read, if there are any.
    #[inline]
    pub fn may_be_intra(&self, area: Area) -> bool {
        area.y > self.top || area.y == 0 || !self.above.is_empty()
    }

    /// Whether the row above has handed over the last line of the CTU in `column`.
    pub fn has_above(&self, column: usize) -> bool {
        self.above.get(column).is_none_or(|edge| edge.get().is_some())
    }

    /// Hands the last line of the CTU in `column` to the row below.
    pub fn finish_ctu(&mut self, column: usize) {
        let coded = self.inputs.setup.coded_size();
        if self.top + CTU_SIZE >= coded.h {
            return;
        }
        let mut edge = [[S::default(); CTU_SIZE]; 3];
        for (plane, line) in edge.iter_mut().enumerate().take(self.band.len()) {
            let ctu = Area::ctu(column, 0).clipped(coded).subsampled(self.shifts(plane));
            let samples = self.band[plane].view().at(ctu.x, ctu.h - 1);
            line[..ctu.w].copy_from_slice(samples.row(0, ctu.w));
        }
        self.own[column].get_or_init(|| edge);
    }
}
