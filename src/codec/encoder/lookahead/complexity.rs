//! How many bytes a picture is likely to take, for rate control.
//!
//! A residual is taken to be a number of equal coefficients. Its SATD is their sum and its squared
//! error the sum of their squares, which gives both their number and their size. So noise, which
//! costs nothing until the step is fine, is told from a few sharp edges.

use std::ops::Range;

use once_cell::sync::Lazy;

use super::block_map::{BLOCK, BlockMap, LayerMapping, blocks};
use super::motion::MotionField;
use super::propagation::{BIPRED_ERROR, Node, Propagation};
use super::quantizers::{QuantizerParams, block_quantizers};
use crate::codec::block::CTU_SIZE;
use crate::codec::error::Error;
use crate::codec::format::Format;
use crate::codec::picture::Size;

/// A quantiser at which few blocks meet the ends of the syntax's range.
const MIDDLE: f32 = 24.0;

/// The quantisers at which a [`SizeCurve`] is known.
const FIRST: f32 = -24.0;
const SPACING: f32 = 4.0;
const POINTS: usize = 31;

/// Coefficients are counted by the quantiser whose step is their size, in bins from here up.
const SMALLEST: f32 = -40.0;
const BINS: usize = 64;
const BINS_PER_POINT: usize = 2;
const BIN: f32 = SPACING / BINS_PER_POINT as f32;

/// The bytes of a coefficient in each bin at the last point, and on for the points before it.
type BytesPerBin = [f32; BINS + BINS_PER_POINT * (POINTS - 1)];

// Fitted to real footage. Inter pictures skip what is small, and intra pictures cannot.
static INTRA_BYTES: Lazy<BytesPerBin> =
    Lazy::new(|| bytes_per_bin(|steps| 0.18 * (1.0 + steps / 1.08).log2().powf(1.72)));
static INTER_BYTES: Lazy<BytesPerBin> =
    Lazy::new(|| bytes_per_bin(|steps| 0.33 * (1.0 + (steps / 1.41).powf(4.5)).log2().powf(0.43)));

/// `bytes` is given a coefficient's size in quantiser steps.
fn bytes_per_bin(bytes: fn(f32) -> f32) -> BytesPerBin {
    let first = SMALLEST + BIN / 2.0 - FIRST - SPACING * (POINTS - 1) as f32;
    std::array::from_fn(|bin| bytes(((first + bin as f32 * BIN) / 6.0).exp2()))
}

/// Bytes for each value of the user's quantiser.
#[derive(Clone, Copy, Debug, Default)]
pub struct SizeCurve([f32; POINTS]);

impl SizeCurve {
    pub fn from_fn(bytes: impl Fn(f32) -> f64) -> Self {
        Self(std::array::from_fn(|point| bytes(FIRST + point as f32 * SPACING) as f32))
    }

    pub fn try_from_fn(bytes: impl Fn(f32) -> Result<f64, Error>) -> Result<Self, Error> {
        let mut curve = Self::default();
        for (point, value) in curve.0.iter_mut().enumerate() {
            *value = bytes(FIRST + point as f32 * SPACING)? as f32;
        }
        Ok(curve)
    }

    /// Scales the curve by `keep`, and adds `bytes` to it.
    pub fn accumulate(&mut self, keep: f64, bytes: impl Fn(f32) -> f64) {
        for (point, value) in self.0.iter_mut().enumerate() {
            *value = (keep * f64::from(*value) + bytes(FIRST + point as f32 * SPACING)) as f32;
        }
    }

    pub fn at(&self, quantizer: f32) -> f32 {
        let position = ((quantizer - FIRST) / SPACING).clamp(0.0, (POINTS - 1) as f32);
        let point = (position as usize).min(POINTS - 2);
        let part = position - point as f32;
        self.0[point] * (1.0 - part) + self.0[point + 1] * part
    }

    /// The lowest quantiser `within` a range that takes no more than `bytes`, or else the highest.
    pub fn quantizer_for(&self, bytes: f32, within: Range<f32>) -> f32 {
        let point = self.0.iter().position(|&size| size <= bytes).unwrap_or(POINTS - 1).max(1);
        let (before, after) = (self.0[point - 1], self.0[point]);
        let position = (point - 1) as f32 + (before - bytes) / (before - after).max(1e-6);
        (FIRST + position * SPACING).clamp(within.start, within.end)
    }
}

/// What the look-ahead expects of a picture at the input's size. Only the shapes of the curves and
/// their ratios can be trusted: rate control finds their scale.
#[derive(Clone, Debug)]
pub struct Complexity {
    /// Coded without references.
    pub intra_bytes: SizeCurve,
    /// Coded from references that have no errors.
    pub inter_bytes: SizeCurve,
    /// The mean of its blocks' quantisers, less the user's.
    pub offset: f32,
    /// Its SATD with prediction over its intra SATD: the share that its references don't hold.
    pub cost_ratio: f32,
    /// With references, and without.
    blocks: BlockMap<[Coefficients; 2]>,
}

impl Complexity {
    /// Blocks get the quantiser offsets that a single layer of the `input` format would give them.
    pub fn new(
        (node, propagated): (&Node, &Propagation),
        input: Format,
        reordering: bool,
        uses_aq: bool,
    ) -> Result<Self, Error> {
        let analysis = node.analysis.get()?;
        let fields: Vec<&MotionField> =
            node.links.iter().map(|link| link.field.get()).collect::<Result<_, _>>()?;
        let params = QuantizerParams::new(MIDDLE, reordering, 0.0, false);
        let mapping = LayerMapping { input, layer: input };
        let (mean, offsets) =
            block_quantizers(mapping, params, propagated, uses_aq.then_some(analysis), None);
        let (mut alone, mut predicted) = (Histogram([0.0; BINS]), Histogram([0.0; BINS]));
        let (mut best_cost, mut intra_cost) = (0.0, 0.0);
        let mut blocks = BlockMap::filled(analysis.texture.size, [Coefficients::default(); 2]);
        for (block, texture) in analysis.texture.values.iter().enumerate() {
            let offset = mean - MIDDLE + offsets.get(block).unwrap_or(&0.0);
            let intra = ResidualCost { satd: texture.intra, error: texture.variance };
            let best = inter(&fields, block).filter(|inter| inter.satd < intra.satd);
            let best = best.unwrap_or(intra);
            let both = [best, intra].map(|cost| Coefficients::new(cost, offset));
            predicted.0[usize::from(both[0].bin)] += both[0].count;
            alone.0[usize::from(both[1].bin)] += both[1].count;
            blocks.values[block] = both;
            best_cost += best.satd;
            intra_cost += intra.satd;
        }
        Ok(Self {
            intra_bytes: alone.curve(&INTRA_BYTES),
            inter_bytes: predicted.curve(&INTER_BYTES),
            offset: mean - MIDDLE,
            cost_ratio: best_cost / intra_cost.max(1.0),
            blocks,
        })
    }

    /// How `bytes` fall on the CTUs of a `layer`, in raster order. The first figure is spread as
    /// [`Self::inter_bytes`] are, and the second as [`Self::intra_bytes`].
    pub fn spread(&self, bytes: [f32; 2], quantizer: f32, layer: Size) -> Vec<f32> {
        let point = (((quantizer - FIRST) / SPACING).round() as usize).min(POINTS - 1);
        let [inter, intra] = [(&INTER_BYTES, &self.inter_bytes), (&INTRA_BYTES, &self.intra_bytes)]
            .map(|(table, curve)| (at_point(table, point), curve.0[point].max(1e-3)));
        let scales = [bytes[0] / inter.1, bytes[1] / intra.1];
        let (ctus, size) = (blocks(layer, CTU_SIZE), self.blocks.size);
        let columns: Vec<_> = (0..size.w).map(|x| x * layer.w / size.w / CTU_SIZE).collect();
        let mut spread = vec![0.0; ctus.area()];
        for (y, row) in self.blocks.values.chunks(size.w).enumerate() {
            let sums = &mut spread[y * layer.h / size.h / CTU_SIZE * ctus.w..];
            for (&column, [predicted, alone]) in columns.iter().zip(row) {
                sums[column] +=
                    scales[0] * predicted.bytes(inter.0) + scales[1] * alone.bytes(intra.0);
            }
        }
        spread
    }
}

/// What is left of a block after prediction.
#[derive(Clone, Copy)]
struct ResidualCost {
    satd: f32,
    /// The mean square.
    error: f32,
}

fn inter(fields: &[&MotionField], block: usize) -> Option<ResidualCost> {
    let matches = fields.iter().map(|field| field.values[block]);
    let best = matches.clone().min_by(|a, b| a.satd.total_cmp(&b.satd))?;
    let worst = matches.map(|other| other.error).fold(0.0, f32::max);
    let evenness = if fields.len() > 1 { (best.error + 0.1) / (worst + 0.1) } else { 0.0 };
    let gain = 1.0 - (1.0 - BIPRED_ERROR) * evenness;
    Some(ResidualCost { satd: best.satd * gain.sqrt(), error: best.error * gain })
}

/// A block's residual, as equal coefficients.
#[derive(Clone, Copy, Debug, Default)]
struct Coefficients {
    count: f32,
    bin: u8,
}

impl Coefficients {
    fn new(ResidualCost { satd, error }: ResidualCost, offset: f32) -> Self {
        if satd <= 0.0 || error <= 0.0 {
            return Self::default();
        }
        let size = error * BLOCK.pow(2) as f32 / (satd / 2.0);
        let bin = (4.0 + 6.0 * size.log2() - offset - SMALLEST) / BIN;
        Self { count: satd / 2.0 / size, bin: (bin as u8).min(BINS as u8 - 1) }
    }

    fn bytes(&self, bytes_per_bin: &[f32]) -> f32 {
        self.count * bytes_per_bin[usize::from(self.bin)]
    }
}

/// The bytes of a coefficient in each bin, at a point of a curve.
fn at_point(bytes_per_bin: &BytesPerBin, point: usize) -> &[f32] {
    &bytes_per_bin[BINS_PER_POINT * (POINTS - 1 - point)..]
}

/// How many coefficients there are of each size.
struct Histogram([f32; BINS]);

impl Histogram {
    fn curve(&self, bytes_per_bin: &BytesPerBin) -> SizeCurve {
        SizeCurve(std::array::from_fn(|point| {
            let bytes = at_point(bytes_per_bin, point);
            self.0.iter().zip(bytes).map(|(count, bytes)| count * bytes).sum()
        }))
    }
}
