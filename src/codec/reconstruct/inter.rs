//! Inter prediction (motion compensation), from one reference or as bi-prediction from two.

use super::{inputs::ReconInputs, refinement::CellOffsets};
use crate::codec::block::{Area, Block, CTU_SIZE, Motion, MotionVector};
use crate::codec::dsp::Subsample;
use crate::codec::picture::{Aligned, EdgeScratch, Plane, Sample, Size, View, ViewMut};

#[derive(Default)]
pub struct InterScratch {
    /// The two halves of a bi-prediction, at high precision, before they are averaged.
    pub(super) precise: [Aligned<i16, { CTU_SIZE * CTU_SIZE }>; 2],
    pub(super) edges: [EdgeScratch; 2],
}

/// The place in a reference that a block is predicted from.
struct ReferenceBlock<'a, S> {
    plane: Plane<'a, S>,
    /// The block's corner, rounded down.
    x: isize,
    y: isize,
    at: Subsample,
    is_full_sample: bool,
}

impl<'a, S: Sample> ReferenceBlock<'a, S> {
    #[inline(always)]
    fn block(&self, size: Size, edges: &'a mut EdgeScratch) -> View<'a, S> {
        self.plane.window(self.x, self.y, size, edges)
    }

    /// The block with the margin that the interpolation filter reads.
    #[inline(always)]
    fn samples(&self, size: Size, edges: &'a mut EdgeScratch) -> View<'a, S> {
        let reach = self.at.reach();
        let size = Size::new(size.w + 2 * reach + 1, size.h + 2 * reach + 1);
        self.plane.window(self.x - reach as isize, self.y - reach as isize, size, edges)
    }
}

impl<'a> ReconInputs<'a> {
    #[inline(always)]
    fn locate<S: Sample>(
        &self,
        plane: usize,
        area: Area,
        (reference, vector): (usize, MotionVector),
    ) -> ReferenceBlock<'a, S> {
        let (x_shift, y_shift) = self.setup.format.chroma.shifts(plane);
        let eighths = |quarters: i16, shift: usize| (2 * isize::from(quarters)) >> shift;
        let (dx, dy) = (eighths(vector.x, x_shift), eighths(vector.y, y_shift));
        let (x, y) = ((dx & 7) as u8, (dy & 7) as u8);
        let at = match plane {
            0 => Subsample::Luma { x: x / 2, y: y / 2 },
            _ => Subsample::Chroma { x, y },
        };
        ReferenceBlock {
            plane: self.references[reference].plane(plane),
            x: area.x as isize + (dx >> 3),
            y: area.y as isize + (dy >> 3),
            at,
            is_full_sample: x | y == 0,
        }
    }

    /// Predicts one plane of an inter block. `target` starts at the block's corner. Luma sets the
    /// `offsets` that chroma follows.
    pub fn predict_block<S: Sample>(
        &self,
        scratch: &mut InterScratch,
        mut target: ViewMut<S>,
        (plane, block): (usize, &Block),
        offsets: &mut CellOffsets,
    ) {
        if let Some(motion) = block.refined_motion(self.setup).filter(|_| plane == 0) {
            *offsets = self.predict_refined_luma(scratch, target, block, motion);
            return;
        }
        let shifts = self.setup.format.chroma.shifts(plane);
        let whole = block.area.subsampled(shifts);
        block.for_each_motion(self.setup, |area, motion| {
            let area = area.subsampled(shifts);
            let target = target.at(area.x - whole.x, area.y - whole.y);
            self.predict_inter(scratch, target, plane, area, motion);
        });
        self.refine_chroma(scratch, target, (plane, block), offsets);
    }

    /// One half of the luma of a bi-prediction, in rows of `area.w` values.
    #[inline(always)]
    pub(super) fn predict_precise<S: Sample>(
        &self,
        edges: &mut EdgeScratch,
        target: &mut [i16],
        area: Area,
        prediction: (usize, MotionVector),
    ) {
        let (from, size) = (self.locate::<S>(0, area, prediction), area.size());
        self.kernels.interpolate_precise(
            target,
            from.samples(size, edges),
            size,
            from.at,
            self.setup.format.depth,
        );
    }

    /// `area` is in the samples of `plane`.
    pub fn predict_inter<S: Sample>(
        &self,
        scratch: &mut InterScratch,
        target: ViewMut<S>,
        plane: usize,
        area: Area,
        motion: Motion,
    ) {
        let (kernels, size, depth) = (self.kernels, area.size(), self.setup.format.depth);
        let InterScratch { precise: [a, b], edges: [edges, other_edges] } = scratch;
        let first = self.locate::<S>(plane, area, motion.get(0));
        if !motion.is_bipred() {
            return match first.is_full_sample {
                true => kernels.copy(target, first.block(size, edges), size),
                false => {
                    kernels.interpolate(target, first.samples(size, edges), size, first.at, depth)
                }
            };
        }
        let second = self.locate::<S>(plane, area, motion.get(1));
        if first.is_full_sample && second.is_full_sample {
            let (a, b) = (first.block(size, edges), second.block(size, other_edges));
            return kernels.average_samples(target, a, b, size);
        }
        kernels.interpolate_precise(&mut a[..], first.samples(size, edges), size, first.at, depth);
        let samples = second.samples(size, edges);
        kernels.interpolate_precise(&mut b[..], samples, size, second.at, depth);
        kernels.average(target, &a[..], &b[..], size, depth);
    }
}
