//! The deblocking filter: boundary strength (bS, in `filter_run`), tc and beta on the 8x8 grid.
//!
//! Vertical edges come first. No edge reads what another of its direction changes, so each CTU row
//! filters its own as soon as it is reconstructed, and the edges between CTU rows follow.

use super::{inputs::ReconInputs, row::ReconRow};
use crate::codec::block::{
    BlockInfo, CTU_SIZE, InfoFlags, InfoMap, InfoRow, MAX_QP, MIN_BLOCK_SIZE,
};
use crate::codec::dsp::{Edge, EdgeSegment};
use crate::codec::picture::{Picture, PictureBand, Sample, Size, ViewMut};
use crate::codec::schedule::map_rows;

/// The samples along an edge that a kernel takes at once.
const RUN: usize = 16;
/// Edges are visited in squares of this many 8x8s a side, so that skipped areas are passed quickly.
const SQUARE: usize = 4;
/// Chroma edges lie on a grid of this many chroma samples.
const CHROMA_GRID: usize = 8;

/// Rows of samples, with the first luma row that they hold.
struct Deblocker<'a, 'b, S> {
    inputs: &'a ReconInputs<'a>,
    band: &'a mut PictureBand<'b, S>,
    top: usize,
}

/// The block info on each side of an edge: HEVC's P and Q.
#[derive(Clone, Copy)]
struct EdgeSides<'a> {
    before: &'a BlockInfo,
    after: &'a BlockInfo,
    /// No other edge lies 8 samples from this one, so the wide filter may run.
    allows_wide: bool,
}

impl EdgeSides<'_> {
    #[inline]
    fn is_intra(&self) -> bool {
        self.before.motion.is_none() || self.after.motion.is_none()
    }

    #[inline]
    fn either_has(&self, flag: InfoFlags) -> bool {
        (self.before.flags | self.after.flags).contains(flag)
    }

    #[inline]
    fn qp(&self) -> u8 {
        (self.before.qp + self.after.qp).div_ceil(2)
    }
}

impl<S: Sample> ReconRow<'_, S> {
    /// Filters all edges of the row but the one along its top.
    pub fn deblock(&mut self, infos: &InfoRow) {
        if self.inputs.setup.lossless {
            return;
        }
        let (top, size) = (self.top, self.inputs.setup.coded_size());
        let (rows, columns) =
            ((size.h - top).min(CTU_SIZE) / MIN_BLOCK_SIZE, size.w / MIN_BLOCK_SIZE);
        let lines: [&[BlockInfo]; CTU_SIZE / MIN_BLOCK_SIZE] =
            std::array::from_fn(|i| infos.line(top + i * MIN_BLOCK_SIZE));
        let mut deblocker = Deblocker { inputs: self.inputs, band: &mut self.band, top };
        for first in (0..rows).step_by(SQUARE) {
            let lines = &lines[first..rows.min(first + SQUARE)];
            for start in (0..columns).step_by(SQUARE) {
                let is_whole = has_no_inner_edges(&lines[0][start]);
                if is_whole
                    && (start == 0 || has_no_outer_edge(&lines[0][start - 1], &lines[0][start]))
                {
                    continue;
                }
                for column in start.max(1)..columns.min(start + if is_whole { 1 } else { SQUARE }) {
                    deblocker.filter_vertical(top + first * MIN_BLOCK_SIZE, lines, column);
                }
            }
        }
        for first in (0..rows).step_by(SQUARE) {
            for start in (0..columns).step_by(SQUARE) {
                let count = if has_no_inner_edges(&lines[first][start]) { 1 } else { SQUARE };
                for row in first.max(1)..rows.min(first + count) {
                    let next = lines.get(row + 1).copied().unwrap_or_default();
                    let lines = [&lines[row - 1][..columns], &lines[row][..columns], next];
                    deblocker.filter_horizontal(top + row * MIN_BLOCK_SIZE, lines, start);
                }
            }
        }
    }
}

/// Whether `info` lies in a skipped block that covers its whole square.
#[inline(always)]
fn has_no_inner_edges(info: &BlockInfo) -> bool {
    info.flags.contains(InfoFlags::SKIPPED) & (CTU_SIZE >> info.depth >= SQUARE * MIN_BLOCK_SIZE)
}

/// Whether the side between two squares needs no filter, given that `after` has no inner edges.
#[inline(always)]
fn has_no_outer_edge(before: &BlockInfo, after: &BlockInfo) -> bool {
    has_no_inner_edges(before) && !before.motion.differs_visibly(&after.motion)
}

/// Filters the edges between CTU rows, once each row has filtered its own.
pub fn deblock_row_edges<S: Sample>(inputs: &ReconInputs, picture: &mut Picture, infos: &InfoMap) {
    if inputs.setup.lossless {
        return;
    }
    let bands = picture.bands::<S>(CTU_SIZE - MIN_BLOCK_SIZE, CTU_SIZE, infos.rows.len() - 1);
    map_rows(bands.into_iter().enumerate().collect(), |(row, mut band)| {
        let y = (row + 1) * CTU_SIZE;
        let before = infos.rows[row].line(y - MIN_BLOCK_SIZE);
        let [after, next] = [y, y + MIN_BLOCK_SIZE].map(|y| infos.rows[row + 1].line(y));
        let mut deblocker = Deblocker { inputs, band: &mut band, top: y - MIN_BLOCK_SIZE };
        let columns = inputs.setup.coded_size().w / MIN_BLOCK_SIZE;
        for start in (0..columns).step_by(SQUARE) {
            deblocker.filter_horizontal(y, [&before[..columns], &after[..columns], next], start);
        }
    });
}

/// The sides of an edge, if there is one before `after`. `next` is the info beyond `after`.
#[inline(always)]
fn sides<'a>(
    edge: InfoFlags,
    before: &'a BlockInfo,
    after: &'a BlockInfo,
    next: Option<&BlockInfo>,
) -> Option<EdgeSides<'a>> {
    let is_clear = |info: &BlockInfo| !info.flags.contains(edge);
    (!is_clear(after)).then(|| EdgeSides {
        before,
        after,
        allows_wide: is_clear(before) && next.is_some_and(is_clear),
    })
}

impl<S: Sample> Deblocker<'_, '_, S> {
    /// Filters the edges to the left of `column`, in `lines` of block info from luma row `y` down.
    #[inline(always)]
    fn filter_vertical(&mut self, y: usize, lines: &[&[BlockInfo]], column: usize) {
        let flags = lines.iter().fold(InfoFlags::empty(), |flags, line| flags | line[column].flags);
        if flags.contains(InfoFlags::LEFT_EDGE) {
            self.filter_run(Edge::Vertical, (column * MIN_BLOCK_SIZE, y), lines.len(), |row| {
                let line = lines[row];
                sides(InfoFlags::LEFT_EDGE, &line[column - 1], &line[column], line.get(column + 1))
            });
        }
    }

    /// Filters the edges at luma row `y` of the square that starts at column `start`, given the
    /// lines of block info before the edge, after it, and beyond that.
    #[inline(always)]
    fn filter_horizontal(
        &mut self,
        y: usize,
        [before, after, next]: [&[BlockInfo]; 3],
        start: usize,
    ) {
        let infos = &after[start..after.len().min(start + SQUARE)];
        if has_no_inner_edges(&infos[0]) && has_no_outer_edge(&before[start], &infos[0]) {
            return;
        }
        let flags = infos.iter().fold(InfoFlags::empty(), |flags, info| flags | info.flags);
        if flags.contains(InfoFlags::TOP_EDGE) {
            self.filter_run(Edge::Horizontal, (start * MIN_BLOCK_SIZE, y), infos.len(), |i| {
                sides(InfoFlags::TOP_EDGE, &before[start + i], &infos[i], next.get(start + i))
            });
        }
    }

    /// Filters the edges of up to four 8x8s from a luma position on: one run of subsampled chroma.
    #[inline(always)]
    fn filter_run<'c>(
        &mut self,
        edge: Edge,
        (x, y): (usize, usize),
        count: usize,
        sides: impl Fn(usize) -> Option<EdgeSides<'c>>,
    ) {
        let (mut segments, mut limits) = ([EdgeSegment::default(); 4], [0; 4]);
        for index in 0..count.min(4) {
            let sides = sides(index).filter(|sides| !sides.either_has(InfoFlags::SHARP));
            let Some(sides) = sides else { continue };
            if sides.is_intra()
                || sides.either_has(InfoFlags::LUMA_CBF)
                || sides.before.motion.differs_visibly(&sides.after.motion)
            {
                segments[index] = self.segment(sides.qp(), &sides);
            }
            if sides.is_intra() || sides.either_has(InfoFlags::CHROMA_CBF) {
                limits[index] =
                    self.segment(self.inputs.setup.plane_qp(sides.qp(), 1), &sides).limit;
            }
        }
        self.filter_luma(edge, (x, y - self.top), &segments);
        if limits != [0; 4] {
            self.filter_chroma(edge, (x, y - self.top), limits);
        }
    }

    #[inline]
    fn filter_luma(&mut self, edge: Edge, position: (usize, usize), segments: &[EdgeSegment; 4]) {
        for (run, &[a, b]) in segments.as_chunks().0.iter().enumerate() {
            if a.limit | b.limit != 0 {
                let corner = back(edge, along(edge, position, run * RUN), 8);
                let (kernels, depth) = (self.inputs.kernels, self.inputs.setup.format.depth);
                filter_within_plane(&mut self.band[0], corner, Size::square(RUN), |samples| {
                    kernels.deblock_luma(samples, edge, &[a, a, b, b], depth);
                });
            }
        }
    }

    #[inline]
    fn filter_chroma(&mut self, edge: Edge, (x, y): (usize, usize), limits: [i16; 4]) {
        let (kernels, format) = (self.inputs.kernels, &self.inputs.setup.format);
        let (x_shift, y_shift) = format.chroma.shifts(1);
        let (across, along_shift) = match edge {
            Edge::Vertical => (x >> x_shift, y_shift),
            Edge::Horizontal => ((self.top + y) >> y_shift, x_shift),
        };
        if !across.is_multiple_of(CHROMA_GRID) {
            return;
        }
        for run in 0..2 >> along_shift {
            let limits = std::array::from_fn(|i| limits[(4 * run + i) >> (1 - along_shift)]);
            if limits != [0; 4] {
                let corner = back(edge, along(edge, (x >> x_shift, y >> y_shift), run * RUN), 2);
                let size =
                    if edge == Edge::Vertical { Size::new(4, RUN) } else { Size::new(RUN, 4) };
                for plane in self.band.iter_mut().skip(1) {
                    filter_within_plane(plane, corner, size, |samples| {
                        kernels.deblock_chroma(samples, edge, limits, format.depth);
                    });
                }
            }
        }
    }

    /// HEVC's tc (`limit`) and beta (`flatness`). The limit is about a tenth of the QP's step.
    #[inline]
    fn segment(&self, qp: u8, sides: &EdgeSides) -> EdgeSegment {
        let setup = self.inputs.setup;
        let qp = i32::from(qp.saturating_add_signed(setup.header.deblock_offset).min(MAX_QP));
        let extra_bits = setup.format.depth - 8;
        let sixteenths = LIMITS[qp as usize + 2 * usize::from(sides.is_intra())];
        EdgeSegment {
            limit: (((sixteenths << extra_bits) + 8) >> 4) as i16,
            flatness: ((2 * qp - 38).max(qp - 10).max(0) << extra_bits) as i16,
            wide: sides.allows_wide,
        }
    }
}

/// Runs a kernel on `size` samples from (`x`, `y`) on, though the plane may end within them.
#[inline(always)]
fn filter_within_plane<S: Sample>(
    plane: &mut ViewMut<S>,
    (x, y): (usize, usize),
    size: Size,
    filter: impl Fn(ViewMut<S>),
) {
    if x + size.w <= plane.stride && (y + size.h) * plane.stride <= plane.data.len() {
        return filter(plane.at(x, y));
    }
    let width = size.w.min(plane.stride - x);
    filter_a_copy(plane.at(x, y), width, &filter);
}

#[cold]
fn filter_a_copy<S: Sample>(plane: ViewMut<S>, width: usize, filter: &dyn Fn(ViewMut<S>)) {
    let mut copy = [[S::default(); RUN]; RUN];
    for (copy, row) in copy.iter_mut().zip(plane.data.chunks(plane.stride)) {
        copy[..width].copy_from_slice(&row[..width]);
    }
    filter(ViewMut::new(copy.as_flattened_mut(), RUN));
    for (copy, row) in copy.iter().zip(plane.data.chunks_mut(plane.stride)) {
        row[..width].copy_from_slice(&copy[..width]);
    }
}

/// The limit (tc) for each QP, in sixteenths of an 8-bit sample value. It doubles every 6.
const LIMITS: [i32; MAX_QP as usize + 3] = {
    let mut limits = [0; MAX_QP as usize + 3];
    let mut qp = 16;
    while qp < limits.len() {
        limits[qp] = ([29, 33, 37, 41, 46, 52][qp % 6] << (qp / 6)) / 32 + 4;
        qp += 1;
    }
    limits
};

#[inline]
fn along(edge: Edge, (x, y): (usize, usize), distance: usize) -> (usize, usize) {
    if edge == Edge::Vertical { (x, y + distance) } else { (x + distance, y) }
}

#[inline]
fn back(edge: Edge, (x, y): (usize, usize), distance: usize) -> (usize, usize) {
    if edge == Edge::Vertical { (x - distance, y) } else { (x, y - distance) }
}
