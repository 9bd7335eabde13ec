//! Prediction from references.

use super::Scene;
use crate::codec::block::{Area, Block, Motion, TREE, Vector};
use crate::codec::dsp::Subsample;
use crate::codec::picture::{Aligned, Sample, View, ViewMut};

/// The two predictions of a pair, before they are averaged.
#[derive(Default)]
pub struct InterScratch([Aligned<i16, { TREE * TREE }>; 2]);

/// The place in a reference that a block is predicted from.
struct Window<'a, S> {
    /// From the first sample that the filter reads.
    samples: View<'a, S>,
    at: Subsample,
    is_whole: bool,
}

impl<'a, S> Window<'a, S> {
    #[inline]
    fn block(&self) -> View<'a, S> {
        self.samples.at(self.at.reach(), self.at.reach())
    }
}

impl<'a> Scene<'a> {
    #[inline(always)]
    fn window<S: Sample>(
        &self,
        plane: usize,
        area: Area,
        (reference, vector): (usize, Vector),
    ) -> Window<'a, S> {
        let (x_shift, y_shift) = self.setup.format.chroma.shifts(plane);
        let eighths = |quarters: i16, shift: usize| (2 * isize::from(quarters)) >> shift;
        let (dx, dy) = (eighths(vector.x, x_shift), eighths(vector.y, y_shift));
        let (x, y) = ((dx & 7) as u8, (dy & 7) as u8);
        let at = match plane {
            0 => Subsample::Luma { x: x / 2, y: y / 2 },
            _ => Subsample::Chroma { x, y },
        };
        let (samples, reach) = (self.references[reference].plane(plane), at.reach() as isize);
        // Further out, all that the filter reads is the picture's edge repeated.
        let first = |start: usize, eighths: isize, length: usize, end: usize| {
            let start = start as isize + (eighths >> 3);
            start.clamp(-(length as isize) - reach - 1, end as isize + reach) - reach
        };
        let left = first(area.x, dx, area.w, samples.size.w);
        let top = first(area.y, dy, area.h, samples.size.h);
        Window { samples: samples.at(left, top), at, is_whole: x | y == 0 }
    }

    /// Predicts one plane of an inter block. `target` starts at the block's corner.
    pub fn predict_block<S: Sample>(
        &self,
        scratch: &mut InterScratch,
        mut target: ViewMut<S>,
        plane: usize,
        block: &Block,
    ) {
        let shifts = self.setup.format.chroma.shifts(plane);
        let whole = block.area.subsampled(shifts);
        block.for_each_motion(self.setup, |area, motion| {
            let area = area.subsampled(shifts);
            let target = target.at(area.x - whole.x, area.y - whole.y);
            self.predict_inter(scratch, target, plane, area, motion);
        });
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
        let first = self.window::<S>(plane, area, motion.get(0));
        if !motion.is_pair() {
            return match first.is_whole {
                true => kernels.copy(target, first.block(), size),
                false => kernels.interpolate(target, first.samples, size, first.at, depth),
            };
        }
        let second = self.window::<S>(plane, area, motion.get(1));
        if first.is_whole && second.is_whole {
            return kernels.average_samples(target, first.block(), second.block(), size);
        }
        let [a, b] = &mut scratch.0;
        kernels.interpolate_precise(&mut a[..], first.samples, size, first.at, depth);
        kernels.interpolate_precise(&mut b[..], second.samples, size, second.at, depth);
        kernels.average(target, &a[..], &b[..], size, depth);
    }
}
