//! Prediction from references.

use super::Scene;
use crate::codec::block::{Area, Block, Motion, TREE, Vector};
use crate::codec::dsp::Subsample;
use crate::codec::picture::{Aligned, Picture, Sample, View, ViewMut};

type Buffer = Aligned<i16, { TREE * TREE }>;

#[derive(Default)]
pub struct InterScratch {
    /// The two predictions of a pair, before they are averaged.
    pair: [Buffer; 2],
    /// The same motion in the layer below.
    below: Buffer,
}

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
        pictures: &[&'a Picture],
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
        let (samples, reach) = (pictures[reference].plane(plane), at.reach() as isize);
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
            let mut target = target.at(area.x - whole.x, area.y - whole.y);
            self.predict_inter(scratch, target.at(0, 0), plane, area, motion);
            if block.correction > 0 {
                self.correct(scratch, target, (plane, area), motion, block.correction);
            }
        });
    }

    /// Adds `halves` of what `motion` misses in the layer below.
    fn correct<S: Sample>(
        &self,
        scratch: &mut InterScratch,
        mut target: ViewMut<S>,
        (plane, area): (usize, Area),
        motion: Motion,
        halves: u8,
    ) {
        let Some(below) = self.references.last() else { return };
        let moved: &mut [S] = bytemuck::cast_slice_mut(&mut scratch.below[..]);
        self.compensate(
            &self.references_below,
            &mut scratch.pair,
            ViewMut::new(moved, area.w),
            (plane, area),
            motion,
        );
        let actual = below.plane::<S>(plane).at(area.x as isize, area.y as isize);
        let (halves, max) = (i16::from(halves), (1_i16 << self.setup.format.depth) - 1);
        for (y, moved) in moved.chunks_exact(area.w).enumerate().take(area.h) {
            for ((sample, actual), moved) in
                target.row(y, area.w).iter_mut().zip(actual.row(y, area.w)).zip(moved)
            {
                let [own, actual, moved] =
                    [*sample, *actual, *moved].map(|sample| sample.get() as i16);
                // Halves round to the even side, so that the picture does not drift.
                let twice = 2 * own + (actual - moved) * halves;
                *sample = S::new(((twice + (twice >> 1 & 1)) >> 1).clamp(0, max).into());
            }
        }
    }

    /// `area` is in the samples of `plane`.
    #[inline]
    pub fn predict_inter<S: Sample>(
        &self,
        scratch: &mut InterScratch,
        target: ViewMut<S>,
        plane: usize,
        area: Area,
        motion: Motion,
    ) {
        self.compensate(&self.references, &mut scratch.pair, target, (plane, area), motion);
    }

    fn compensate<S: Sample>(
        &self,
        pictures: &[&'a Picture],
        [a, b]: &mut [Buffer; 2],
        target: ViewMut<S>,
        (plane, area): (usize, Area),
        motion: Motion,
    ) {
        let (kernels, size, depth) = (self.kernels, area.size(), self.setup.format.depth);
        let first = self.window::<S>(pictures, plane, area, motion.get(0));
        if !motion.is_pair() {
            return match first.is_whole {
                true => kernels.copy(target, first.block(), size),
                false => kernels.interpolate(target, first.samples, size, first.at, depth),
            };
        }
        let second = self.window::<S>(pictures, plane, area, motion.get(1));
        if first.is_whole && second.is_whole {
            return kernels.average_samples(target, first.block(), second.block(), size);
        }
        kernels.interpolate_precise(&mut a[..], first.samples, size, first.at, depth);
        kernels.interpolate_precise(&mut b[..], second.samples, size, second.at, depth);
        kernels.average(target, &a[..], &b[..], size, depth);
    }
}
