//! Decoder-side refinement of a bi-prediction between an earlier and a later reference. Where its
//! two halves disagree, a 16x16 cell searches for vectors that match better (VVC's DMVR), and
//! optical flow corrects what is left (BDOF). Neighbours and deblocking see the coded vectors.

use super::inputs::ReconInputs;
use super::inter::InterScratch;
use crate::codec::block::{Area, Block, CTU_SIZE, Motion, MotionVector};
use crate::codec::dsp::{FLOW_BLOCK as CELL, Subsample};
use crate::codec::picture::{Aligned, EdgeScratch, Sample, Size, View, ViewMut};

/// The cells in a row of the largest block.
const CELLS: usize = CTU_SIZE / CELL;
/// A cell is refined from this SAD on: a mean difference of 3 in 8-bit samples.
const LEAST_SAD: u32 = 1536;
/// The search compares every other row of a square of this side around the cell...
const WINDOW: usize = 24;
/// ...in predictions of this side.
const PATCH: usize = 32;
const MAX_STEPS: usize = 2;

/// For each cell of a block, what is added to its first vector and taken from its second.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct CellOffsets([[MotionVector; CELLS]; CELLS]);

/// The cells that lie wholly in `area`, with their columns and rows.
#[inline]
fn cells(area: Area) -> impl Iterator<Item = (usize, usize, Area)> {
    let cell =
        move |x, y| Area { x: area.x + x * CELL, y: area.y + y * CELL, w: CELL, h: CELL, ..area };
    (0..area.h / CELL).flat_map(move |y| (0..area.w / CELL).map(move |x| (x, y, cell(x, y))))
}

#[inline]
fn mirrored(mut motion: Motion, offset: MotionVector) -> Motion {
    motion.vectors = [motion.vectors[0] + offset, motion.vectors[1] - offset];
    motion
}

impl ReconInputs<'_> {
    /// Predicts the luma of a block that has this [`Block::refined_motion`].
    pub(super) fn predict_refined_luma<S: Sample>(
        &self,
        scratch: &mut InterScratch,
        target: ViewMut<S>,
        block: &Block,
        motion: Motion,
    ) -> CellOffsets {
        let (kernels, area) = (self.kernels, block.area.clipped(self.setup.coded_size()));
        let InterScratch { precise: [a, b], edges: [edges, _] } = scratch;
        for (half, side) in [(&mut *a, 0), (&mut *b, 1)] {
            self.predict_precise::<S>(edges, &mut half[..], area, motion.get(side));
        }
        let mut offsets = CellOffsets::default();
        for (column, row, cell) in cells(area) {
            let start = row * CELL * area.w + column * CELL;
            let [a, b] = [&mut a[start..], &mut b[start..]];
            if kernels.precise_sad(View::new(a, area.w), View::new(b, area.w)) < LEAST_SAD {
                continue;
            }
            let offset = if block.is_merged() {
                self.search::<S>(edges, cell, motion)
            } else {
                MotionVector::ZERO
            };
            if offset != MotionVector::ZERO {
                offsets.0[row][column] = offset;
                let mut moved = Aligned::<i16, { CELL * CELL }>::default();
                for (half, side) in [(&mut *a, 0), (&mut *b, 1)] {
                    let prediction = mirrored(motion, offset).get(side);
                    self.predict_precise::<S>(edges, &mut moved[..], cell, prediction);
                    for (row, moved) in half.chunks_mut(area.w).zip(moved.as_chunks::<CELL>().0) {
                        row[..CELL].copy_from_slice(moved);
                    }
                }
            }
            kernels.optical_flow(ViewMut::new(a, area.w), View::new(b, area.w));
        }
        kernels.average(target, &a[..], &b[..], area.size(), self.setup.format.depth);
        offsets
    }

    /// Predicts the cells of a chroma plane again whose vectors have changed.
    #[inline]
    pub(super) fn refine_chroma<S: Sample>(
        &self,
        scratch: &mut InterScratch,
        mut target: ViewMut<S>,
        (plane, block): (usize, &Block),
        offsets: &CellOffsets,
    ) {
        let Some(motion) = block.refined_motion(self.setup) else { return };
        let shifts = self.setup.format.chroma.shifts(plane);
        for (column, row, cell) in cells(block.area) {
            let (offset, cell) = (offsets.0[row][column], cell.subsampled(shifts));
            if offset != MotionVector::ZERO {
                let target = target.at(column * cell.w, row * cell.h);
                self.predict_inter(scratch, target, plane, cell, mirrored(motion, offset));
            }
        }
    }

    /// The offset at which the two references agree best: a descent by whole samples, and then the
    /// lowest point of a parabola along each axis.
    fn search<S: Sample>(
        &self,
        edges: &mut EdgeScratch,
        cell: Area,
        motion: Motion,
    ) -> MotionVector {
        const MARGIN: isize = (PATCH - CELL) as isize / 2;
        let mut patches = <[Aligned<S, { PATCH * PATCH }>; 2]>::default();
        for (patch, (reference, vector)) in patches.iter_mut().zip(motion.iter()) {
            // Chroma's short filter matches as well as luma's, in half the time.
            let at = Subsample::Chroma { x: (vector.x & 3) as u8 * 2, y: (vector.y & 3) as u8 * 2 };
            let corner = |start: usize, by: i16| start as isize + isize::from(by >> 2) - MARGIN - 1;
            let (x, y) = (corner(cell.x, vector.x), corner(cell.y, vector.y));
            let source =
                self.references[reference].plane(0).window(x, y, Size::square(PATCH + 3), edges);
            let target = ViewMut::new(&mut patch[..], PATCH);
            self.kernels.interpolate(
                target,
                source,
                Size::square(PATCH),
                at,
                self.setup.format.depth,
            );
        }
        let sad = |x: isize, y: isize| {
            let (centre, step) = ((PATCH - WINDOW) / 2 * (PATCH + 1), y * PATCH as isize + x);
            let window = |side: usize, step| {
                View::new(&patches[side][centre.wrapping_add_signed(step)..], 2 * PATCH)
            };
            self.kernels.sad(window(0, step), window(1, -step), Size::new(WINDOW, WINDOW / 2))
                as i32
        };
        // The coded vectors are likelier to be right than any other.
        let (mut x, mut y, mut least) = (0, 0, sad(0, 0) * 7 / 8);
        for _ in 0..MAX_STEPS {
            let around = [(-1, 0), (1, 0), (0, -1), (0, 1)].map(|(i, j)| (sad(x + i, y + j), i, j));
            let (cost, i, j) =
                around.into_iter().fold((least, 0, 0), |a, b| if b.0 < a.0 { b } else { a });
            if cost == least {
                let [left, right, up, down] = around.map(|(cost, ..)| cost);
                let whole = MotionVector::new(4 * x as i16, 4 * y as i16);
                return whole
                    + MotionVector::new(lowest(left, least, right), lowest(up, least, down));
            }
            (x, y, least) = (x + i, y + j, cost);
        }
        MotionVector::new(4 * x as i16, 4 * y as i16)
    }
}

/// In quarter samples, the lowest point of a parabola through three costs. `middle` is the least.
#[inline]
fn lowest(before: i32, middle: i32, after: i32) -> i16 {
    let curvature = (before + after - 2 * middle).max(1);
    ((4 * (before - after) + 5 * curvature) / (2 * curvature) - 2) as i16
}
