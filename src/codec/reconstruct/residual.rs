//! Levels to a residual, added to the prediction.

use super::Scene;
use crate::codec::block::{Pair, PictureSetup, Region, Shape, TREE};
use crate::codec::dsp::{MAX_FREQUENCIES, Step};
use crate::codec::picture::{Aligned, Sample, Size, ViewMut};

#[derive(Default)]
pub struct ResidualScratch {
    pub coefficients: Aligned<i16, { MAX_FREQUENCIES * MAX_FREQUENCIES }>,
    pub samples: Aligned<i16, { TREE * TREE }>,
}

/// How the levels of one residual stand for its samples.
#[derive(Clone, Copy)]
pub struct Scaling {
    pub step: Step,
    /// `None` if the coefficients are the samples, shifted left by `shift`.
    pub pair: Option<Pair>,
    pub shift: u32,
}

impl Scaling {
    /// `qp` is the block's, and `pair` is as the syntax gives it.
    #[inline]
    pub fn new(setup: &PictureSetup, shape: &Shape, qp: u8, pair: u8) -> Self {
        let qp = setup.plane_qp(qp, shape.plane);
        match Pair::set(setup, shape).get(usize::from(pair)) {
            _ if setup.lossless => Self { step: Step::ONE, pair: None, shift: 0 },
            Some(&pair) => Self { step: Step::new(qp, shape.size), pair: Some(pair), shift: 0 },
            // The scale of an 8x8 transform's coefficients.
            None => Self {
                step: Step::new(qp, Size::square(8)),
                pair: None,
                shift: 12 - u32::from(setup.format.depth),
            },
        }
    }

    /// The squared error that one step puts into the samples.
    #[inline]
    pub fn step_energy(&self, setup: &PictureSetup, shape: &Shape) -> f32 {
        let gain = match self.pair {
            Some(_) => (1 << (2 * (15 - setup.format.depth))) as f32 / shape.size.area() as f32,
            None => (1 << (2 * self.shift)) as f32,
        };
        self.step.size() * self.step.size() / gain
    }
}

impl Scene<'_> {
    pub fn add_residual<S: Sample>(
        &self,
        scratch: &mut ResidualScratch,
        target: ViewMut<S>,
        shape: &Shape,
        qp: u8,
        regions: &[Region],
    ) {
        let (kernels, size, depth) = (self.kernels, shape.size, self.setup.format.depth);
        let Some(first) = regions.first() else { return };
        let scaling = Scaling::new(self.setup, shape, qp, first.pair);
        let ResidualScratch { coefficients, samples } = scratch;

        let corners = regions.iter().map(|region| Region::corner(region.position));
        let extent = match scaling.pair {
            Some(_) => corners.fold(Size::square(4), |extent, (x, y)| {
                Size::new(extent.w.max(x + 4), extent.h.max(y + 4))
            }),
            None => size,
        };
        let stride = shape.frequencies().w;
        if extent.area() > 16 * regions.len() {
            coefficients[..extent.h * stride].fill(0);
        }
        for region in regions {
            let (x, y) = Region::corner(region.position);
            let place = ViewMut::new(&mut coefficients[y * stride + x..], stride);
            kernels.place_group(place, &region.levels, shape.scan, scaling.step);
        }

        if let Some(pair) = scaling.pair {
            kernels.inverse(
                &mut samples[..],
                &coefficients[..],
                extent,
                pair.transform(size),
                depth,
            );
            pair.permutation.inverse().apply(&mut samples[..], size);
        } else {
            for (sample, value) in samples.iter_mut().zip(&coefficients[..size.area()]) {
                *sample = value.saturating_add(1 << scaling.shift >> 1) >> scaling.shift;
            }
        }
        kernels.add_residual(target, &samples[..], size, depth);
    }
}
