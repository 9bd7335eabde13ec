//! Each block's quantiser: the layer's nominal one, plus offsets from temporal propagation, for the
//! layer above, and from variance (adaptive quantisation, AQ).

use super::analysis::Analysis;
use super::block_map::{BlockMap, LayerMapping};
use super::propagation::Propagation;
use super::screen::Content;
use crate::codec::block::MAX_QP;
use crate::codec::format::Format;
use crate::codec::tools::Tools;

/// QP minus CRF, for a block that nothing predicts from. It matches x265's quality at the same CRF.
const BASE: f32 = 12.5;
/// The same without reordering, where less is propagated.
const LOW_DELAY_BASE: f32 = 8.0;
/// Added to either, as TCQ leaves a smaller error at the same QP.
const TCQ_OFFSET: f32 = 0.7;
/// How far the quantiser falls when a block's importance doubles. Theory says 3. This sets the
/// quantisers of the levels too: further offsets by level only cost bits.
pub const PER_DOUBLING: f32 = 2.8;
/// How far the quantiser rises when a block's variance doubles. It is kept so low that the default
/// tuning is no worse than `tune=psnr` by VMAF.
pub const AQ_STRENGTH: f32 = 0.35;
/// The base-2 logarithm of the variance that AQ leaves alone.
const AQ_NEUTRAL: f32 = 6.0;

// The layer above predicts from a block where earlier pictures don't serve, and where the block is
// complete (see `Completeness`). Such a block serves both layers, so it gets a lower QP. Viewers of
// the lower layer alone lose some quality by that: see docs/performance.md.
/// Added for every block of a lower layer.
const LOWER_OFFSET: f32 = 6.1;
/// Taken off for a block that is not predicted in time.
const LOWER_UNPREDICTED: f32 = 4.0;
/// Added for a complete block.
const LOWER_COMPLETE: f32 = 3.2;
/// Taken off for a block that is both.
const LOWER_BOTH: f32 = 10.0;
/// Added to [`PER_DOUBLING`].
const LOWER_PER_DOUBLING: f32 = 0.3;
/// The part of all this that applies without reordering.
const LOWER_LOW_DELAY: f32 = 0.4;

/// What one layer's block quantisers are made from.
#[derive(Clone, Copy)]
pub struct QuantizerParams {
    /// The quantiser of a block that nothing predicts from.
    pub base: f32,
    /// The part of the `LOWER_` offsets that applies: 0 to 1.
    pub serves_above: f32,
    /// Replaces all the rest.
    pub constant_qp: Option<f32>,
}

impl QuantizerParams {
    /// `reliance` is how far the layer above relies on this one: 0 to 1.
    pub fn new(nominal: f32, reordering: bool, reliance: f32, is_constant: bool) -> Self {
        let (base, part) = if reordering { (BASE, 1.0) } else { (LOW_DELAY_BASE, LOWER_LOW_DELAY) };
        let constant_qp = is_constant.then_some(nominal);
        Self { base: base + nominal, serves_above: reliance * part, constant_qp }
    }

    pub fn for_tools(self, tools: Tools) -> Self {
        let uses_tcq = tools.contains(Tools::TRELLIS_QUANTISATION);
        Self { base: self.base + if uses_tcq { TCQ_OFFSET } else { 0.0 }, ..self }
    }
}

/// How complete the layer below is, for each block of the layer of this `format`: from 0 where it
/// lacks much detail that this layer will code, to 1 where it lacks none.
pub struct Completeness {
    pub format: Format,
    pub blocks: BlockMap<f32>,
}

/// The picture's mean quantiser, and each block's offset from it.
pub fn block_quantizers(
    mapping: LayerMapping,
    params: QuantizerParams,
    propagated: &Propagation,
    aq_source: Option<&Analysis>,
    completeness: Option<&Completeness>,
) -> (f32, Vec<f32>) {
    if let Some(qp) = params.constant_qp {
        return (qp, Vec::new());
    }
    let per_doubling = PER_DOUBLING + params.serves_above * LOWER_PER_DOUBLING;
    let for_above = (params.serves_above > 0.0).then(|| {
        let completeness = completeness.map_or(BlockMap::filled(mapping.blocks(), 1.0), |above| {
            LayerMapping { input: above.format, ..mapping }.means(&above.blocks)
        });
        (mapping.means(&propagated.unpredicted).values, completeness.values)
    });
    let aq = aq_source.map(|analysis| mapping.means(&aq_offsets(analysis)).values);
    let quantizer = |block: usize, importance: f32| {
        let mut q = params.base - per_doubling * importance.log2();
        if let Some((unpredicted, completeness)) = &for_above {
            let complete = completeness[block];
            let finer = unpredicted[block].max(0.0) * (LOWER_UNPREDICTED + LOWER_BOTH * complete);
            q += params.serves_above * (LOWER_OFFSET + LOWER_COMPLETE * complete - finer);
        }
        (q + aq.as_ref().map_or(0.0, |aq| aq[block])).clamp(0.0, MAX_QP.into())
    };
    let mut quantizers = mapping.means(&propagated.importance).map(quantizer).values;
    if quantizers.iter().all(|&q| q == quantizers[0]) {
        return (quantizers[0], Vec::new());
    }
    let sum: f64 = quantizers.iter().copied().map(f64::from).sum();
    let mean = (sum / quantizers.len() as f64) as f32;
    quantizers.iter_mut().for_each(|q| *q -= mean);
    (mean, quantizers)
}

/// Quantiser offsets that move bits from busy blocks, which hide errors, to smooth ones.
fn aq_offsets(analysis: &Analysis) -> BlockMap<f32> {
    /// Below this variance a block is flat, and finer steps would only code its noise.
    const FLAT: f32 = 4.0;
    BlockMap::in_parallel(analysis.texture.size, |x, y| {
        // Text is busy, but hides nothing.
        if analysis.screen.as_ref().is_some_and(|map| map.at(x, y).content == Content::Sharp) {
            return 0.0;
        }
        let texture = (analysis.texture.at(x, y).variance + FLAT).log2();
        AQ_STRENGTH * (texture - AQ_NEUTRAL)
    })
}

/// The quantiser step for 8-bit samples.
pub fn step(quantizer: f32) -> f32 {
    ((quantizer - 4.0) / 6.0).exp2()
}
