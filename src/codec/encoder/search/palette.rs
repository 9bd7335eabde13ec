//! Palette mode decision: clusters a block's samples into a few colours, then gives each sample the
//! colour, or the neighbour's, with the least RD cost.

use arrayvec::ArrayVec;

use super::cost::RdCost;
use crate::codec::block::MAX_SAMPLE_BLOCK;
use crate::codec::picture::{Sample, View};
use crate::codec::syntax::{BinCosts, PaletteCoder};

/// A block that needs more colours is not tried.
const MOST_COLOURS: usize = 24;
/// Nor is one whose samples have more different values.
const MOST_VALUES: usize = 160;
/// A neighbour's colour is tried if its error is worth fewer bits.
const NEIGHBOUR_BITS: f32 = 10.0;
/// A sample that takes its neighbour's colour makes its own dearer for later samples, so the bits
/// that it saves count for less.
const BITS_WEIGHT: f32 = 0.7;
/// A sample stays transparent if its error is worth fewer bits.
const KEPT_BITS: f32 = 2.0;
/// About the bits that one more colour takes, once and for each of its samples.
const COLOUR_BITS: f32 = 3.0;
const SAMPLE_BITS: f32 = 2.0;
/// About the bits that a new colour takes beyond a recent one.
const NEW_COLOUR_BITS: f32 = 4.0;

/// Working memory, by sample value.
pub struct Histogram {
    /// All zero between blocks.
    counts: Box<[u16; 1 << 12]>,
    nearest: Box<[i16; 1 << 12]>,
}

impl Default for Histogram {
    fn default() -> Self {
        Self { counts: Box::new([0; _]), nearest: Box::new([0; _]) }
    }
}

pub struct PaletteSearch<'a, S> {
    pub coder: PaletteCoder<'a>,
    pub costs: &'a BinCosts,
    pub source: View<'a, S>,
    pub prediction: View<'a, S>,
    /// Whether the samples that are predicted well stay transparent.
    pub keeps_prediction: bool,
    pub histogram: &'a mut Histogram,
    /// The bits that a squared error of 1 is worth.
    pub bits_per_error: f32,
}

impl<S: Sample> PaletteSearch<'_, S> {
    /// The distortion is in bits. Returns `None` if no palette suits, or the cost passes `limit`.
    pub fn run(&mut self, limit: f32) -> Option<RdCost> {
        self.choose_colours()?;
        let (size, mut cost, mut repeats) = (self.coder.shape.size, RdCost::default(), false);
        for y in 0..size.h {
            let flag = self.costs.of(self.coder.row_context(y, repeats));
            let above = self.coder.block.map.row(y.wrapping_sub(1), size.w);
            let samples = self.source.row(y, size.w).iter().zip(self.prediction.row(y, size.w));
            let error: f32 = samples
                .zip(above)
                .map(|((&own, &predicted), &colour)| self.error(own, predicted, colour))
                .sum();
            let repeated = RdCost { distortion: error, bits: flag[1] };
            // No row takes fewer bits.
            repeats = error + flag[1] <= flag[0] + 1.0;
            if !repeats {
                let row = self.choose_row(y) + RdCost::bits(flag[0]);
                let map = &*self.coder.block.map;
                repeats = error + flag[1] <= row.distortion + row.bits
                    || map.row(y, size.w) == map.row(y.wrapping_sub(1), size.w);
                if !repeats {
                    cost += row;
                }
            }
            if repeats {
                self.coder.block.map.repeat_row(y);
                cost += repeated;
            }
            if cost.distortion + cost.bits > limit {
                return None;
            }
        }
        Some(cost)
    }

    /// In bits.
    #[inline(always)]
    fn error(&self, own: S, predicted: S, colour: i16) -> f32 {
        let difference =
            own.get() - if colour == 0 { predicted.get() } else { i32::from(colour) - 1 };
        (difference * difference) as f32 * self.bits_per_error
    }

    #[inline(always)]
    fn is_kept(&self, own: S, predicted: S) -> bool {
        self.keeps_prediction && self.error(own, predicted, 0) < KEPT_BITS
    }

    fn choose_row(&mut self, y: usize) -> RdCost {
        let (width, mut sum) = (self.coder.shape.size.w, RdCost::default());
        let samples = self.source.row(y, width).iter().zip(self.prediction.row(y, width));
        for (x, (&own, &predicted)) in samples.enumerate() {
            let sample = self.coder.sample(x, y);
            let nearest = if self.is_kept(own, predicted) {
                0
            } else {
                self.histogram.nearest[own.get() as usize % (1 << 12)]
            };
            let bits = |colour| self.costs.count(|coder| self.coder.colour(coder, &sample, colour));
            let mut best = (
                nearest,
                RdCost { distortion: self.error(own, predicted, nearest), bits: bits(nearest) },
            );
            if best.1.bits > 1.0 {
                for colour in [sample.left, sample.above] {
                    let distortion = self.error(own, predicted, colour);
                    if colour != best.0 && distortion < best.1.distortion + NEIGHBOUR_BITS {
                        let cost = RdCost { distortion, bits: bits(colour) };

                        if distortion + BITS_WEIGHT * cost.bits
                            < best.1.distortion + BITS_WEIGHT * best.1.bits
                        {
                            best = (colour, cost);
                        }
                    }
                }
            }
            self.coder.put((x, y), &sample, best.0);
            sum += best.1;
        }
        sum
    }

    /// The values that are to be painted with their counts, the commonest first.
    fn count_values(&mut self) -> Option<ArrayVec<(u16, i16), MOST_VALUES>> {
        let size = self.coder.shape.size;
        let mut values = ArrayVec::<i16, { MAX_SAMPLE_BLOCK * MAX_SAMPLE_BLOCK }>::new();
        for y in 0..size.h {
            for (&own, &predicted) in
                self.source.row(y, size.w).iter().zip(self.prediction.row(y, size.w))
            {
                if !self.is_kept(own, predicted) {
                    let count = &mut self.histogram.counts[own.get() as usize % (1 << 12)];
                    *count += 1;
                    if *count == 1 {
                        values.push((own.get() % (1 << 12)) as i16);
                    }
                }
            }
        }
        let mut counted = ArrayVec::new();
        for &value in &values {
            let _ = counted
                .try_push((std::mem::take(&mut self.histogram.counts[value as usize]), value));
        }
        counted.sort_unstable_by(|a, b| b.cmp(a));
        (1..=MOST_VALUES).contains(&values.len()).then_some(counted)
    }

    /// Fills in the nearest colour of each value.
    fn choose_colours(&mut self) -> Option<()> {
        let values = self.count_values()?;
        let weigh = |count: f32, distance: f32| count * distance * distance * self.bits_per_error;
        let nearest = |centres: &[i16], value: i16| {
            centres
                .iter()
                .zip(0..)
                .map(|(centre, index)| u32::from(centre.abs_diff(value)) << 8 | index)
                .min()
        };
        let mut centres = ArrayVec::<i16, MOST_COLOURS>::new();
        for &(count, value) in &values {
            let count = f32::from(count);
            let is_far =
                |key: u32| weigh(count, (key >> 8) as f32) > COLOUR_BITS + SAMPLE_BITS * count;
            if nearest(&centres, value).is_none_or(is_far) {
                centres.try_push(value).ok()?;
            }
        }
        let mut sums = [(0.0, 0.0); MOST_COLOURS];
        for &(count, value) in &values {
            let sum = &mut sums[nearest(&centres, value)? as usize % 256];
            *sum = (sum.0 + f32::from(count), sum.1 + f32::from(count) * f32::from(value));
        }
        // Each centre moves to the mean of its samples, or to a recent colour nearly as good.
        let recent = &self.coder.block.colours.recent;
        for (centre, (count, sum)) in centres.iter_mut().zip(sums) {
            let mean = sum / count;
            *centre = (mean + 0.5) as i16;
            let known = recent[nearest(recent, *centre + 1)? as usize % 256] - 1;
            let extra =
                weigh(count, f32::from(known) - mean) - weigh(count, f32::from(*centre) - mean);
            if known >= 0 && extra < NEW_COLOUR_BITS {
                *centre = known;
            }
        }
        for &(_, value) in &values {
            self.histogram.nearest[value as usize] =
                centres[nearest(&centres, value)? as usize % 256] + 1;
        }
        Some(())
    }
}
