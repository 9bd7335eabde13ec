//! The encoder's least-squares fit of a picture's resampling parameters: taps, rounding offsets and
//! cross-component weights.
//!
//! The fit uses a sample of patches, made by the real filters. An error is weighted by the bits
//! that it will cost, which grow only with its logarithm. Plain squared error would let a few sharp
//! edges decide, and spread their ringing over areas that needed no residual.

use std::array::from_fn;
use std::f64::consts::LN_2;
use std::ops::Range;

use super::least_squares::{bits, solve};
use super::plane::{FilterInput, PlaneFilter};
use super::{Rect, Resampler, offsets};
use crate::codec::block::{Adaptation, TapChanges};
use crate::codec::dsp::{GUIDE_DEPTH, Kernels};
use crate::codec::format::Format;
use crate::codec::picture::{Picture, Sample, Size, View, ViewMut};
use crate::codec::tools::Tools;

const PATCH: Size = Size::new(32, 4);
/// The most patches of luma that are sampled. With a quarter of these, most of the gain is lost.
const PATCHES: u64 = 1024;

/// Each tap's effect is measured as a finite difference: with this change, at this bit depth.
const PROBE: i8 = 64;
const PROBE_DEPTH: u8 = 12;

/// The share of the prediction's estimated saving that the coded picture is taken to realise. A
/// lower value sends parameters less often.
const REALISED_GAIN: f64 = 0.5;

impl Resampler {
    /// The parameters, of those that `tools` allow, with which `lower` best predicts `source`.
    /// `lambda` is the squared error that one bit is worth.
    pub fn fit(
        &self,
        kernels: Kernels,
        lower: &Picture,
        source: &Picture,
        tools: Tools,
        lambda: f64,
    ) -> Adaptation {
        let mut adaptation = Adaptation::default();
        if !tools.intersects(Tools::RESAMPLING) {
            return adaptation;
        }
        for plane in 0..source.format().chroma.planes() {
            let mut fit =
                PlaneFit::new(self, FilterInput::new(kernels, lower), source, plane, lambda);
            if plane == 0 && tools.contains(Tools::ADAPTIVE_RESAMPLING) {
                adaptation.taps = fit.taps(self);
            }
            if tools.contains(Tools::OFFSET_TABLE) {
                adaptation.offset_steps[plane] =
                    fit.offset_steps(self.adapted(&adaptation).filter(plane));
            }
            if plane > 0 && tools.contains(Tools::CROSS_COMPONENT) {
                adaptation.detail[plane - 1] = fit.detail(self);
            }
        }
        adaptation
    }
}

/// A part of a plane, and where its samples lie among those of all sampled patches.
struct FitPatch {
    area: Rect,
    samples: Range<usize>,
}

/// Patchs from all over a plane, and the share of all its patches that they are.
fn sample_patches(format: Format, plane: usize) -> (Vec<FitPatch>, f64) {
    let (width, height) = format.plane_size(plane);
    let columns = width.div_ceil(PATCH.w);
    let all = columns * height.div_ceil(PATCH.h);
    let count = (PATCHES * (width * height) as u64).div_ceil((format.width * format.height) as u64);
    let (count, mut end) = (all.min(count as usize), 0);
    let patch = |stratum: usize| {
        // Stratified sampling: a hashed position in each stratum avoids columns of patches.
        let (first, next) = (stratum * all / count, (stratum + 1) * all / count);
        let index =
            first + ((stratum as u32).wrapping_mul(0x9E37_79B9) >> 8) as usize % (next - first);
        let (x, y) = (index % columns * PATCH.w, index / columns * PATCH.h);
        let size = Size::new(PATCH.w.min(width - x), PATCH.h.min(height - y));
        end += size.area();
        FitPatch { area: Rect { x, y, size }, samples: end - size.area()..end }
    };
    ((0..count).map(patch).collect(), count as f64 / all as f64)
}

fn copy_patches<S: Sample>(picture: &Picture, plane: usize, patches: &[FitPatch]) -> Vec<u16> {
    let mut samples = Vec::new();
    for FitPatch { area, .. } in patches {
        let view = picture.plane::<S>(plane).at(area.x as isize, area.y as isize);
        for y in 0..area.size.h {
            samples.extend(view.row(y, area.size.w).iter().map(|sample| sample.get() as u16));
        }
    }
    samples
}

/// Held to 13 bits, which only samples beyond their depth would pass.
fn difference(a: &[u16], b: &[u16]) -> Vec<i16> {
    a.iter().zip(b).map(|(a, b)| (a.wrapping_sub(*b) as i16).clamp(-4095, 4095)).collect()
}

/// The sample of one plane, patch after patch.
struct PlaneFit<'a> {
    input: FilterInput<'a>,
    plane: usize,
    depth: u8,
    patches: Vec<FitPatch>,
    /// The share of the plane's patches that are sampled.
    share: f64,
    original: Vec<u16>,
    /// With the parameters that have been accepted so far.
    predicted: Vec<u16>,
    /// The mean squared error that quantising leaves. A smaller one is not coded at all.
    noise: f64,
    /// The bits that a bit of parameters must save in the sample.
    per_bit: f64,
}

impl<'a> PlaneFit<'a> {
    fn new(
        resampler: &Resampler,
        input: FilterInput<'a>,
        source: &Picture,
        plane: usize,
        lambda: f64,
    ) -> Self {
        let (patches, share) = sample_patches(source.format(), plane);
        let depth = source.format().depth;
        let original = match depth {
            8 => copy_patches::<u8>(source, plane, &patches),
            _ => copy_patches::<u16>(source, plane, &patches),
        };
        let (noise, per_bit) = (lambda / (2.0 * LN_2), share / REALISED_GAIN);
        let mut fit = Self {
            input,
            plane,
            depth,
            patches,
            share,
            original,
            predicted: Vec::new(),
            noise,
            per_bit,
        };
        fit.predicted = fit.predict(resampler.filter(plane), depth, None);
        fit
    }

    fn predict(&mut self, filter: &PlaneFilter, depth: u8, offsets: Option<[i32; 8]>) -> Vec<u16> {
        let mut samples = vec![0; self.original.len()];
        for patch in &self.patches {
            let target = ViewMut::new(&mut samples[patch.samples.clone()], patch.area.size.w);
            filter.run((&mut self.input, self.plane), target, patch.area, depth, offsets);
        }
        samples
    }

    fn dot(&self, patch: &FitPatch, a: &[i16], b: &[i16]) -> f64 {
        self.input.kernels.dot(&a[patch.samples.clone()], &b[patch.samples.clone()]) as f64
    }

    /// A patch's residual costs half a bit more for each sample whenever this variance doubles.
    fn variance(&self, patch: &FitPatch, error: &[i16]) -> f64 {
        self.noise + self.dot(patch, error, error) / patch.samples.len() as f64
    }

    /// The bits that one more unit of squared error would cost in a patch.
    fn weight(&self, patch: &FitPatch, error: &[i16]) -> f64 {
        1.0 / (2.0 * LN_2 * self.variance(patch, error))
    }

    /// The whole multiples of `scale` times each feature that best explain the error.
    fn regress<const N: usize>(&self, features: &[Vec<i16>; N], scale: f64) -> [i8; N] {
        let error = difference(&self.original, &self.predicted);
        let (mut products, mut targets) = ([[0.0; N]; N], [0.0; N]);
        for patch in &self.patches {
            let weight = self.weight(patch, &error) * scale;
            for (i, feature) in features.iter().enumerate() {
                targets[i] += weight * self.dot(patch, feature, &error);
                for (product, other) in products[i].iter_mut().zip(&features[..=i]) {
                    *product += weight * scale * self.dot(patch, feature, other);
                }
            }
        }
        solve(&from_fn(|i| from_fn(|j| products[i.max(j)][i.min(j)])), &targets, self.per_bit)
    }

    /// Adopts `predicted` if it saves more than the bits of `parameters`, plus what so many
    /// parameters could gain by overfitting the sampled patches.
    fn accept(&mut self, predicted: Vec<u16>, parameters: &[i8]) -> bool {
        let [old, new] =
            [&self.predicted, &predicted].map(|samples| difference(&self.original, samples));
        let (mut gain, mut spread) = (0.0, 0.0);
        for patch in &self.patches {
            let doublings = (self.variance(patch, &old) / self.variance(patch, &new)).log2();
            let saved = doublings * patch.samples.len() as f64 / 2.0;
            (gain, spread) = (gain + saved, spread + saved * saved);
        }
        let overfit = (spread * (1.0 - self.share) * parameters.len() as f64).sqrt() / 2.0;
        let pays = gain
            > overfit + self.per_bit * parameters.iter().map(|&value| bits(value)).sum::<f64>();
        if pays {
            self.predicted = predicted;
        }
        pays
    }

    /// Changes in both directions are taken to add up, which holds while they are small.
    fn taps(&mut self, resampler: &Resampler) -> [TapChanges; 2] {
        let filter =
            |changes: [i8; 16]| resampler.shared.geometry.filter(0, &bytemuck::cast(changes));
        let probe = |index| filter(from_fn(|i| if i == index { PROBE } else { 0 }));
        let probes = resampler.shared.probes.get_or_init(|| (0..16).map(probe).collect());
        let plain = self.predict(&resampler.luma, PROBE_DEPTH, None);
        let effects = from_fn(|i| difference(&self.predict(&probes[i], PROBE_DEPTH, None), &plain));
        let changes =
            self.regress(&effects, 1.0 / f64::from(i32::from(PROBE) << (PROBE_DEPTH - self.depth)));
        let predicted = self.predict(&filter(changes), self.depth, None);
        bytemuck::cast(if self.accept(predicted, &changes) { changes } else { [0; 16] })
    }

    fn offset_steps(&mut self, filter: &PlaneFilter) -> [i8; 8] {
        let error = difference(&self.original, &self.predicted);
        let (mut sums, mut weights) = ([0.0; 8], [0.0; 8]);
        for patch in &self.patches {
            let (weight, mut own) = (self.weight(patch, &error), [(0, 0); 8]);
            for index in patch.samples.clone() {
                let (sum, count) = &mut own[usize::from(self.predicted[index] >> (self.depth - 3))];
                (*sum, *count) = (*sum + i32::from(error[index]), *count + 1);
            }
            for (eighth, (sum, count)) in own.into_iter().enumerate() {
                sums[eighth] += weight * f64::from(sum) / 4.0;
                weights[eighth] += weight * f64::from(count) / 16.0;
            }
        }
        // A step moves its own eighth and all above it.
        let from = |values: &[f64; 8], first: usize| values[first..].iter().sum();
        let products = from_fn(|i| from_fn(|j| from(&weights, i.max(j))));
        let steps = solve(&products, &from_fn(|i| from(&sums, i)), self.per_bit);
        let Some(offsets) = offsets(steps) else { return steps };
        let predicted = self.predict(filter, self.depth, Some(offsets));
        if self.accept(predicted, &steps) { steps } else { [0; 8] }
    }

    fn detail(&mut self, resampler: &Resampler) -> [i8; 4] {
        let guides: Vec<_> =
            self.patches.iter().map(|patch| resampler.guide(&mut self.input, patch.area)).collect();
        let guides = || {
            let patches = self.patches.iter().zip(&guides);
            patches.map(|(patch, guide)| (patch, View::new(guide, patch.area.size.w + 2)))
        };
        let shifted = |(x, y): (usize, usize)| {
            let mut samples = Vec::with_capacity(self.original.len());
            for (FitPatch { area, .. }, guide) in guides() {
                for row in 0..area.size.h {
                    samples.extend_from_slice(guide.at(x, y).row(row, area.size.w));
                }
            }
            samples
        };
        let middle = shifted((1, 1));
        let details =
            [(1, 0), (0, 1), (2, 1), (1, 2)].map(|place| difference(&shifted(place), &middle));
        let weights = self.regress(&details, 1.0 / f64::from(128 << (GUIDE_DEPTH - self.depth)));
        let mut predicted = self.predicted.clone();
        for (FitPatch { area, samples }, guide) in guides() {
            let target = ViewMut::new(&mut predicted[samples.clone()], area.size.w);
            self.input.kernels.add_detail(target, guide, area.size, weights, self.depth);
        }
        if self.accept(predicted, &weights) { weights } else { [0; 4] }
    }
}
