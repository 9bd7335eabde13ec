//! Residuals of screen content, which have no transform: palettes, and levels with block DPCM.

use super::inputs::ReconInputs;
use super::residual::{CodedResidual, ResidualScratch, Scaling};
use crate::codec::block::{CodedGroup, Dpcm, TransformChoice};
use crate::codec::picture::{Sample, ViewMut};

impl ReconInputs<'_> {
    /// `target` holds the prediction.
    #[inline(never)]
    pub(super) fn add_samples<S: Sample>(
        &self,
        scratch: &mut ResidualScratch,
        target: ViewMut<S>,
        residual: &CodedResidual,
        choice: TransformChoice,
    ) {
        let TransformChoice::Samples(dpcm) = choice else {
            return paint(target, residual.coded_groups);
        };
        let size = residual.shape.size;
        let levels = &mut scratch.samples[..size.area()];
        levels.fill(0);
        for group in residual.coded_groups {
            let (x, y) = CodedGroup::corner(group.position);
            for (y, row) in (y..).zip(group.levels.as_chunks::<4>().0) {
                levels[y * size.w + x..][..4].copy_from_slice(row);
            }
        }
        match dpcm {
            Dpcm::Off => {}
            Dpcm::Left => levels.chunks_exact_mut(size.w).for_each(|row| accumulate(row, 1)),
            Dpcm::Above => accumulate(levels, size.w),
        }
        let scaling = Scaling::new(self.setup, residual.shape, residual.qp, choice);
        levels.iter_mut().for_each(|level| *level = scaling.sample(*level));
        self.kernels.add_residual(target, &scratch.samples[..], size, self.setup.format.depth);
    }
}

/// Adds to each level the one that lies `distance` before it.
#[inline]
fn accumulate(levels: &mut [i16], distance: usize) {
    for index in distance..levels.len() {
        levels[index] = levels[index].wrapping_add(levels[index - distance]);
    }
}

fn paint<S: Sample>(mut target: ViewMut<S>, groups: &[CodedGroup]) {
    for group in groups {
        let (x, y) = CodedGroup::corner(group.position);
        let mut target = target.at(x, y);
        for (y, colours) in group.levels.as_chunks::<4>().0.iter().enumerate() {
            for (sample, &colour) in target.row(y, 4).iter_mut().zip(colours) {
                *sample = if colour == 0 { *sample } else { S::new(i32::from(colour) - 1) };
            }
        }
    }
}
