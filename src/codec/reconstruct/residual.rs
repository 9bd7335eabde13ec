//! Dequantisation, the inverse transform, and the decoder-side inference of transform pairs.

use arrayvec::ArrayVec;

use super::{inputs::ReconInputs, intra::IntraBorder};
use crate::codec::block::{
    CTU_SIZE, CodedGroup, PictureSetup, TransformChoice, TransformPair, TxShape,
};
use crate::codec::dsp::{Border, MAX_FREQUENCIES, QuantStep};
use crate::codec::picture::{Aligned, Sample, Size, View, ViewMut};

#[derive(Default)]
pub struct ResidualScratch {
    pub coefficients: Aligned<i16, { MAX_FREQUENCIES * MAX_FREQUENCIES }>,
    pub samples: Aligned<i16, { CTU_SIZE * CTU_SIZE }>,
}

/// The quantiser step and the transform that turn one residual's levels into samples.
#[derive(Clone, Copy)]
pub struct Scaling {
    pub step: QuantStep,
    /// `None` for transform skip: the coefficients are the samples, shifted left by `shift`.
    pub pair: Option<TransformPair>,
    pub shift: u32,
}

impl Scaling {
    /// `qp` is the block's. A rank must have been resolved to an index.
    #[inline]
    pub fn new(setup: &PictureSetup, shape: &TxShape, qp: u8, choice: TransformChoice) -> Self {
        let qp = setup.plane_qp(qp, shape.plane);
        let step = if setup.uses_tcq() { QuantStep::for_tcq } else { QuantStep::new };
        match choice {
            _ if setup.lossless => Self { step: QuantStep::ONE, pair: None, shift: 0 },
            TransformChoice::Index(index) | TransformChoice::Rank(index) => {
                let pair =
                    TransformPair::set(setup, shape)[usize::from(index)].for_size(shape.size);
                Self { step: step(qp, shape.size), pair: Some(pair), shift: 0 }
            }
            // The scale of an 8x8 transform's coefficients.
            _ => Self {
                step: if choice.codes_samples() { QuantStep::new } else { step }(
                    qp,
                    Size::square(8),
                ),
                pair: None,
                shift: 12 - u32::from(setup.format.depth),
            },
        }
    }

    /// The step of a residual that skips the transform, in sample values.
    #[inline]
    pub fn sample_step(&self) -> f32 {
        self.step.size() / (1 << self.shift) as f32
    }

    /// The residual sample of a level of `skip-coding`.
    #[inline(always)]
    pub fn sample(&self, level: i16) -> i16 {
        self.step.scale(level, self.shift)
    }

    /// The squared error that one step puts into the samples.
    #[inline]
    pub fn step_energy(&self, setup: &PictureSetup, shape: &TxShape) -> f32 {
        let gain = match self.pair {
            Some(_) => (1 << (2 * (15 - setup.format.depth))) as f32 / shape.size.area() as f32,
            None => (1 << (2 * self.shift)) as f32,
        };
        self.step.size() * self.step.size() / gain
    }
}

/// The levels of one transform block, with all that is needed to reconstruct it.
pub struct CodedResidual<'a> {
    pub shape: &'a TxShape,
    /// The block's QP, without the chroma offset.
    pub qp: u8,
    pub coded_groups: &'a [CodedGroup],
    /// The samples around an intra block.
    pub border: &'a IntraBorder,
}

impl ReconInputs<'_> {
    /// `target` holds the prediction.
    pub fn add_residual<S: Sample>(
        &self,
        scratch: &mut ResidualScratch,
        target: ViewMut<S>,
        residual: &CodedResidual,
    ) {
        let CodedResidual { shape, qp, coded_groups, .. } = *residual;
        let Some(mut pair) = coded_groups.first().map(|group| group.pair) else {
            return;
        };
        if pair.codes_samples() {
            return self.add_samples(scratch, target, residual, pair);
        }
        if let TransformChoice::Rank(rank) = pair {
            let ranked = self.rank_pairs(scratch, target.view(), residual);
            pair = TransformChoice::Index(ranked[usize::from(rank)]);
        }
        let scaling = Scaling::new(self.setup, shape, qp, pair);
        let extent = self.dequantise(scratch, residual, &scaling);
        self.inverse_transform(scratch, shape.size, extent, &scaling);
        let depth = self.setup.format.depth;
        self.kernels.add_residual(target, &scratch.samples[..], shape.size, depth);
    }

    /// The indices of the block's pairs, ordered by how smoothly its levels would then join the
    /// samples above and to the left.
    pub fn rank_pairs<S: Sample>(
        &self,
        scratch: &mut ResidualScratch,
        prediction: View<S>,
        residual: &CodedResidual,
    ) -> ArrayVec<u8, { TransformPair::MAX_SET_LEN }> {
        let CodedResidual { shape, qp, border, .. } = *residual;
        // Scales each pair's cost by its index: a rarer pair must fit better to rank higher.
        const RANK_WEIGHTS: [i32; 4] = [8, 11, 18, 21];
        let (size @ Size { w, h }, Border { top, left }) = (shape.size, &border.unfiltered);
        let scaling = Scaling::new(self.setup, shape, qp, TransformChoice::Index(0));
        let extent = self.dequantise(scratch, residual, &scaling);
        // The residuals that would continue the gradient of the two lines outside the block.
        let [mut above, mut beside] = [[0; MAX_FREQUENCIES]; 2];
        let ideal = |near: i16, far: i16, inside: &S| i32::from(2 * near - far) - inside.get();
        for (x, inside) in prediction.row(0, w).iter().enumerate() {
            above[x] = ideal(top[1 + x], border.outer[0][x], inside);
        }
        for (y, beside) in beside[..h].iter_mut().enumerate() {
            *beside =
                ideal(left[1 + y], border.outer[1][y], &prediction.data[y * prediction.stride]);
        }

        // Pairs that differ only in their permutation share one inverse transform.
        let set = TransformPair::set(self.setup, shape)
            .iter()
            .map(|pair| pair.for_size(size).without_permutation(size));
        let set: ArrayVec<_, { TransformPair::MAX_SET_LEN }> = set.collect();
        let mut ranked = ArrayVec::<(i32, u8), { TransformPair::MAX_SET_LEN }>::new();
        for (first, &(shared, _)) in set.iter().enumerate() {
            if set[..first].iter().any(|earlier| earlier.0 == shared) {
                continue;
            }
            self.inverse_transform(
                scratch,
                size,
                extent,
                &Scaling { pair: Some(shared), ..scaling },
            );
            for index in (first..set.len()).filter(|&index| set[index].0 == shared) {
                let ([start, right, down], samples) = (set[index].1, &scratch.samples[..]);
                let cost = discontinuity(samples, start, right, &above[..w])
                    + discontinuity(samples, start, down, &beside[..h]);
                ranked.push(((cost + (w + h) as i32) * RANK_WEIGHTS[index.min(3)], index as u8));
            }
        }
        ranked.sort_unstable();
        ranked.iter().map(|&(_, index)| index).collect()
    }

    /// Returns the corner of the coefficients beyond which all groups are empty.
    #[inline]
    fn dequantise(
        &self,
        scratch: &mut ResidualScratch,
        residual: &CodedResidual,
        scaling: &Scaling,
    ) -> Size {
        let CodedResidual { shape, coded_groups, .. } = *residual;
        let corners = coded_groups.iter().map(|group| CodedGroup::corner(group.position));
        let extent = match scaling.pair {
            Some(_) => corners.fold(Size::square(4), |extent, (x, y)| {
                Size::new(extent.w.max(x + 4), extent.h.max(y + 4))
            }),
            None => shape.size,
        };
        let stride = shape.frequencies().w;
        if extent.area() > 16 * coded_groups.len() {
            scratch.coefficients[..extent.h * stride].fill(0);
        }
        for group in coded_groups {
            let (x, y) = CodedGroup::corner(group.position);
            let place = ViewMut::new(&mut scratch.coefficients[y * stride + x..], stride);
            self.kernels.place_group(place, &group.levels, shape.scan, scaling.step);
        }
        extent
    }

    /// The inverse transform, then the inverse permutation.
    #[inline]
    fn inverse_transform(
        &self,
        scratch: &mut ResidualScratch,
        size: Size,
        extent: Size,
        scaling: &Scaling,
    ) {
        let ResidualScratch { coefficients, samples } = scratch;
        if let Some(pair) = scaling.pair {
            let (transform, depth) = (pair.transform(size), self.setup.format.depth);
            self.kernels.inverse(&mut samples[..], &coefficients[..], extent, transform, depth);
            if pair.permutes() {
                pair.permutation.apply(&mut samples[..], size);
            }
        } else {
            for (sample, value) in samples.iter_mut().zip(&coefficients[..size.area()]) {
                *sample = value.saturating_add(1 << scaling.shift >> 1) >> scaling.shift;
            }
        }
    }
}

/// The SAD between a line of `samples` and `ideal`.
#[inline]
fn discontinuity(samples: &[i16], start: isize, step: isize, ideal: &[i32]) -> i32 {
    let sample = |index: usize| i32::from(samples[(start + index as isize * step) as usize]);
    ideal.iter().enumerate().map(|(index, ideal)| (sample(index) - ideal).abs()).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::block::{PictureHeader, ReferenceList};
    use crate::codec::dsp::{Kernels, Scan};
    use crate::codec::{ChromaFormat, Format, Tools};

    #[test]
    fn the_pair_whose_block_joins_its_neighbours_ranks_first() {
        let setup = PictureSetup {
            format: Format { width: 8, height: 8, depth: 8, chroma: ChromaFormat::Grey },
            tools: Tools::TRANSFORM_PAIRS | Tools::PAIR_INFERENCE,
            lossless: false,
            references: ReferenceList::default(),
            below: None,
            header: PictureHeader::default(),
        };
        let inputs =
            ReconInputs { setup: &setup, kernels: Kernels::SCALAR, references: ArrayVec::new() };
        let shape = TxShape {
            size: Size::square(8),
            plane: 0,
            intra: true,
            scan: Scan::Diagonal,
            follows_plane: false,
        };
        let reconstruct = |group, border: &IntraBorder| {
            let (mut scratch, mut block) = (ResidualScratch::default(), [100_u8; 64]);
            let residual = CodedResidual { shape: &shape, qp: 28, coded_groups: &[group], border };
            inputs.add_residual(&mut scratch, ViewMut::new(&mut block, 8), &residual);
            block
        };
        for index in 0..TransformPair::set(&setup, &shape).len() as u8 {
            let mut group =
                CodedGroup { pair: TransformChoice::Index(index), ..CodedGroup::default() };
            group.levels[..3].copy_from_slice(&[20, 3, -4]);
            let mut border = IntraBorder::default();
            let block = reconstruct(group, &border);

            // A border that continues the block's edges.
            for i in 0..8 {
                (border.unfiltered.top[1 + i], border.unfiltered.left[1 + i]) =
                    (block[i].into(), block[8 * i].into());
                (border.outer[0][i], border.outer[1][i]) = (block[i].into(), block[8 * i].into());
            }
            group.pair = TransformChoice::Rank(0);
            assert_eq!(reconstruct(group, &border), block, "pair {index}");
        }
    }
}
