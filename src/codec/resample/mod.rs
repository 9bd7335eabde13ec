//! Inter-layer upsampling, as in SHVC: polyphase filters (`axis`) change size and depth at once.
//!
//! Pictures of all sizes cover the same view, edge to edge. Nothing is rounded to the lower depth
//! on the way: the deeper the output, the less the last pass shifts.

mod axis;
mod downscale;
mod fit;
mod least_squares;
mod plane;
#[cfg(test)]
mod tests;

use std::sync::{Arc, OnceLock};

use super::block::{Adaptation, TapChanges};
use super::dsp::{GUIDE_DEPTH, Kernels};
use super::format::{ChromaSiting, Format};
use super::picture::{Picture, Sample, Size, View, ViewMut};
use super::schedule::map_rows;
use axis::{Axis, Lattice};
use plane::{FilterInput, PlaneFilter};

/// The luma rows of one parallel job, when a whole picture is resampled.
const BAND: usize = 64;

#[derive(Clone, Copy, Debug)]
pub struct Rect {
    pub x: usize,
    pub y: usize,
    pub size: Size,
}

impl Rect {
    /// The visible samples of `plane` that an area of luma covers.
    fn in_plane(self, format: Format, plane: usize) -> Self {
        let ((x_shift, y_shift), (width, height)) =
            (format.chroma.shifts(plane), format.plane_size(plane));
        let (x, y) = (self.x >> x_shift, self.y >> y_shift);
        let w = self.size.w.div_ceil(1 << x_shift).min(width - x);
        Self { x, y, size: Size::new(w, self.size.h.div_ceil(1 << y_shift).min(height - y)) }
    }
}

/// The rounding offsets that `steps` describe, unless they change nothing.
fn offsets(steps: [i8; 8]) -> Option<[i32; 8]> {
    let mut offset = 0;
    (steps != [0; 8]).then(|| {
        steps.map(|step| {
            offset += i32::from(step);
            offset
        })
    })
}

#[derive(Clone, Copy)]
struct Geometry {
    from: Format,
    to: Format,
    siting: ChromaSiting,
}

impl Geometry {
    /// Along the rows, and down the columns.
    fn lattices(&self, format: Format, plane: usize) -> [Lattice; 2] {
        let (x_shift, y_shift) = format.chroma.shifts(plane);
        [
            Lattice { luma_length: format.width, shift: x_shift, cosited: self.siting.left },
            Lattice { luma_length: format.height, shift: y_shift, cosited: self.siting.top },
        ]
    }

    fn filter(&self, plane: usize, changes: &[TapChanges; 2]) -> PlaneFilter {
        let (from, to) = (self.lattices(self.from, plane), self.lattices(self.to, plane));
        let [columns, rows] = [0, 1].map(|i| match from[i].ratio_to(to[i]) > 1.0 {
            true => Axis::downscaling(from[i], to[i]),
            false => Axis::interpolating(from[i], to[i], 0..to[i].length() as i64, &changes[i]),
        });
        PlaneFilter::new(&columns, rows, from[1].length())
    }

    /// Samples the input's luma where the output's chroma lies, with a border of one sample.
    fn guide(&self) -> PlaneFilter {
        let (from, to) = (self.lattices(self.from, 0), self.lattices(self.to, 1));
        let [columns, rows] = [0, 1]
            .map(|i| Axis::interpolating(from[i], to[i], -1..to[i].length() as i64 + 1, &[0; 8]));
        PlaneFilter::new(&columns, rows, from[1].length())
    }
}

/// What the resamplers of all of a layer's pictures share.
struct LayerFilters {
    geometry: Geometry,
    chroma: PlaneFilter,
    guide: OnceLock<PlaneFilter>,
    /// For fitting taps: the luma filter with each change alone.
    probes: OnceLock<Vec<PlaneFilter>>,
}

/// A conversion between two formats, up or down.
pub struct Resampler {
    shared: Arc<LayerFilters>,
    luma: Arc<PlaneFilter>,
    adaptation: Adaptation,
}

impl Resampler {
    pub fn new(from: Format, to: Format, siting: ChromaSiting) -> Self {
        let (geometry, adaptation) = (Geometry { from, to, siting }, Adaptation::default());
        let [luma, chroma] = [0, 1].map(|plane| geometry.filter(plane, &adaptation.taps));
        let shared =
            LayerFilters { geometry, chroma, guide: OnceLock::new(), probes: OnceLock::new() };
        Self { shared: Arc::new(shared), luma: Arc::new(luma), adaptation }
    }

    /// The same conversion with the parameters of one picture.
    pub fn adapted(&self, adaptation: &Adaptation) -> Self {
        let luma = match adaptation.taps == self.adaptation.taps {
            true => self.luma.clone(),
            false => Arc::new(self.shared.geometry.filter(0, &adaptation.taps)),
        };
        Self { shared: self.shared.clone(), luma, adaptation: *adaptation }
    }

    /// Writes the visible samples of `target`. The margins of `source` don't count.
    pub fn resample(&self, kernels: Kernels, source: &Picture, target: &mut Picture) {
        let Geometry { from, to, .. } = self.shared.geometry;
        if from == to && self.adaptation == Adaptation::default() {
            for plane in 0..to.chroma.planes() {
                for y in 0..to.plane_size(plane).1 {
                    target.row_mut(plane, y).copy_from_slice(source.row(plane, y));
                }
            }
            return;
        }
        self.resample_where(kernels, source, target, BAND, |_, _| true);
    }

    /// Writes only the squares of `side` luma samples that `is_wanted` names by column and row.
    pub fn resample_where(
        &self,
        kernels: Kernels,
        source: &Picture,
        target: &mut Picture,
        side: usize,
        is_wanted: impl Fn(usize, usize) -> bool + Sync,
    ) {
        match self.shared.geometry.to.depth {
            8 => self.resample_squares::<u8>(kernels, source, target, side, is_wanted),
            _ => self.resample_squares::<u16>(kernels, source, target, side, is_wanted),
        }
    }

    fn resample_squares<T: Sample>(
        &self,
        kernels: Kernels,
        source: &Picture,
        target: &mut Picture,
        side: usize,
        is_wanted: impl Fn(usize, usize) -> bool + Sync,
    ) {
        let to = self.shared.geometry.to;
        let bands = target.bands::<T>(0, side, to.height.div_ceil(side));
        map_rows(bands.into_iter().enumerate().collect(), |(row, mut band)| {
            let wanted: Vec<_> =
                (0..to.width.div_ceil(side)).map(|column| is_wanted(column, row)).collect();
            let mut x = 0;
            for run in wanted.chunk_by(bool::eq) {
                if run[0] {
                    let planes = band.iter_mut().enumerate();
                    let mut corners: Vec<_> = planes
                        .map(|(plane, band)| band.at(x >> to.chroma.shifts(plane).0, 0))
                        .collect();
                    let area = Rect { x, y: row * side, size: Size::new(run.len() * side, side) };
                    self.resample_area(kernels, source, &mut corners, area);
                }
                x += run.len() * side;
            }
        });
    }

    /// Writes the visible samples of an area of luma and of its chroma, just as they are in the
    /// whole picture. Each plane of `target` starts at the area's corner, which lies in the picture,
    /// at a multiple of 32 columns and of 2 rows.
    pub fn resample_area<T: Sample>(
        &self,
        kernels: Kernels,
        source: &Picture,
        target: &mut [ViewMut<T>],
        area: Rect,
    ) {
        let (to, mut input) = (self.shared.geometry.to, FilterInput::new(kernels, source));
        let mut guide = None;
        for (plane, target) in target.iter_mut().enumerate().take(to.chroma.planes()) {
            let area = area.in_plane(to, plane);
            if plane >= source.format().chroma.planes() {
                let neutral = T::new(1 << (to.depth - 1));
                (0..area.size.h).for_each(|y| target.row(y, area.size.w).fill(neutral));
                continue;
            }
            let offsets = offsets(self.adaptation.offset_steps[plane]);
            self.filter(plane).run((&mut input, plane), target.at(0, 0), area, to.depth, offsets);
            if plane > 0 && self.adaptation.detail[plane - 1] != [0; 4] {
                let guide = guide.get_or_insert_with(|| self.guide(&mut input, area));
                let (guide, weights) =
                    (View::new(guide, area.size.w + 2), self.adaptation.detail[plane - 1]);
                kernels.add_detail(target.at(0, 0), guide, area.size, weights, to.depth);
            }
        }
    }

    fn filter(&self, plane: usize) -> &PlaneFilter {
        if plane == 0 { &self.luma } else { &self.shared.chroma }
    }

    /// The lower layer's luma over an area of chroma, with a border of one sample.
    fn guide(&self, input: &mut FilterInput, area: Rect) -> Vec<u16> {
        let filter = self.shared.guide.get_or_init(|| self.shared.geometry.guide());
        let size = Size::new(area.size.w + 2, area.size.h + 2);
        let mut guide = vec![0; size.area()];
        let (target, area) = (ViewMut::new(&mut guide, size.w), Rect { size, ..area });
        filter.run((input, 0), target, area, GUIDE_DEPTH, None);
        guide
    }
}
