//! Turns what is known of the input into each layer's source, quantisers and motion hints.

use std::sync::Arc;

use super::frame::Frame;
use super::grid::{BLOCK, Grid, blocks, positions};
use super::motion::Field;
use super::propagation::{Link, Standing};
use super::tuning::{self, LADDER, QUANTIZERS};
use super::{LayerSource, detail};
use crate::codec::block::MAX_QP;
use crate::codec::coded::LayerSetup;
use crate::codec::dsp::Kernels;
use crate::codec::format::Format;
use crate::codec::picture::{Picture, PicturePool, Size};
use crate::codec::resample::Resampler;
use crate::codec::schedule::{Promise, Scheduler};

/// What all layers of one picture share.
#[derive(Clone)]
pub struct Study {
    /// At the input's size, and filtered if it is to be.
    pub picture: Promise<Picture>,
    /// The frame whose texture masks errors, unless the encoder is tuned for PSNR.
    pub masked: Option<Promise<Frame>>,
    /// Of the whole group, in which this picture has the place `index`. It is ready only after
    /// `masked` and `links` are.
    pub standings: Promise<Vec<Standing>>,
    pub index: usize,
    pub links: Vec<Link>,
    pub references: usize,
    pub level: u8,
}

/// What a layer's quantisers are for.
#[derive(Clone, Copy)]
pub struct Aim {
    /// The quantiser of a block that nothing predicts from.
    pub base: f32,
    /// How far the layer's bits go where the layer above gains from them: 0 to 1.
    pub serves_above: f32,
}

pub struct Layer {
    /// How much of [`LADDER`] the layer below should apply for this one's sake: 0 to 1.
    pub leans_on_below: f32,
    kernels: Kernels,
    overlay: Overlay,
    pool: PicturePool,
    /// From the input's format, unless the layer has it.
    resampler: Option<Arc<Resampler>>,
    /// From the format of the layer below, if that is smaller.
    enlarger: Option<Arc<Resampler>>,
}

/// A source for each layer that has an aim.
pub fn sources(
    scheduler: &Scheduler,
    layers: &[Layer],
    aims: &[Aim],
    study: &Study,
) -> Vec<Promise<LayerSource>> {
    let layers = &layers[..aims.len()];
    let pictures: Vec<_> =
        layers.iter().map(|layer| layer.resampled(scheduler, study.picture.clone())).collect();
    let source = |index: usize| {
        let softness =
            layers.get(index + 1).filter(|_| aims[index].serves_above > 0.0).and_then(|above| {
                let pictures = [index, index + 1].map(|layer| pictures[layer].clone());
                above.softness(scheduler, pictures, study, aims[index + 1])
            });
        layers[index].source(
            scheduler,
            pictures[index].clone(),
            softness,
            study.clone(),
            aims[index],
        )
    };
    (0..layers.len()).map(source).collect()
}

/// For each block of a layer, from 0 where it codes much that the layer below lacks to 1 where
/// it codes nothing more.
struct Softness {
    format: Format,
    blocks: Grid<f32>,
}

impl Layer {
    pub fn new(input: Format, setup: LayerSetup) -> Self {
        let LayerSetup { format, siting, kernels, .. } = setup;
        let below = setup.below.filter(|_| !setup.lossless);
        let smaller =
            below.filter(|below| (below.width, below.height) != (format.width, format.height));
        let leans_on_below = match (below, smaller) {
            (None, _) => 0.0,
            (_, None) => LADDER.same_size,
            _ => 1.0,
        };
        let resampler = |from, to| Arc::new(Resampler::new(from, to, siting));
        Self {
            leans_on_below,
            kernels,
            overlay: Overlay { input, layer: format },
            pool: PicturePool::new(format),
            resampler: (format != input).then(|| resampler(input, format)),
            enlarger: smaller.map(|below| resampler(below, format)),
        }
    }

    fn source(
        &self,
        scheduler: &Scheduler,
        picture: Promise<Picture>,
        softness: Option<Promise<Softness>>,
        study: Study,
        aim: Aim,
    ) -> Promise<LayerSource> {
        let overlay = self.overlay;
        let needs = [picture.done(), study.standings.done()];
        scheduler.spawn(needs.into_iter().chain(softness.as_ref().map(Promise::done)), move || {
            let masking = study.masked.as_ref().map(Promise::get).transpose()?.map(masking);
            let standing = &study.standings.get()?[study.index];
            let softness = softness.as_ref().map(Promise::get).transpose()?;
            let (quantizer, offsets) =
                overlay.quantizers(aim, standing, masking.as_ref(), softness);
            let mut motion = vec![Vec::new(); study.references.min(2)];
            for (hints, link) in motion.iter_mut().zip(&study.links) {
                *hints = overlay.hints(link.field.get()?);
            }
            let thrift = tuning::thrift(standing.richness) * LADDER.thrift.powf(aim.serves_above);
            Ok(LayerSource { picture, quantizer, offsets, thrift, level: study.level, motion })
        })
    }

    /// `pictures` are the lower layer's and this one's. None if they have one size.
    fn softness(
        &self,
        scheduler: &Scheduler,
        [below, own]: [Promise<Picture>; 2],
        study: &Study,
        aim: Aim,
    ) -> Option<Promise<Softness>> {
        let (kernels, overlay, enlarger) = (self.kernels, self.overlay, self.enlarger.clone()?);
        let (standings, index) = (study.standings.clone(), study.index);
        Some(scheduler.spawn([below.done(), own.done(), standings.done()], move || {
            let mut blocks = detail::missing(kernels, &enlarger, below.get()?, own.get()?);
            let importance = overlay.means(&standings.get()?[index].importance);
            for (block, importance) in blocks.cells.iter_mut().zip(importance.cells) {
                let step = tuning::step(aim.base - QUANTIZERS.per_doubling * importance.log2());
                *block = 1.0 / (1.0 + *block / (LADDER.half_soft * step * step));
            }
            Ok(Softness { format: overlay.layer, blocks })
        }))
    }

    fn resampled(&self, scheduler: &Scheduler, input: Promise<Picture>) -> Promise<Picture> {
        let Some(resampler) = self.resampler.clone() else { return input };
        let (kernels, pool) = (self.kernels, self.pool.clone());
        scheduler.spawn([input.done()], move || {
            let mut picture = pool.take();
            resampler.resample(kernels, input.get()?, &mut picture);
            picture.extend_edges();
            Ok(picture)
        })
    }
}

/// How a layer's blocks lie over the input's.
#[derive(Clone, Copy)]
struct Overlay {
    input: Format,
    layer: Format,
}

impl Overlay {
    fn blocks(&self) -> Size {
        blocks(Size::new(self.layer.width, self.layer.height), BLOCK)
    }

    /// The mean of `values` under each of the layer's blocks.
    fn means(&self, values: &Grid<f32>) -> Grid<f32> {
        let covered = |block: usize, input: usize, layer: usize| {
            block * input / layer..((block + 1) * input).div_ceil(layer).min(input.div_ceil(BLOCK))
        };
        Grid::from_fn(self.blocks(), |x, y| {
            let columns = covered(x, self.input.width, self.layer.width);
            let rows = covered(y, self.input.height, self.layer.height);
            let under = Size::new(columns.len().max(1), rows.len().max(1));
            let value = |(x, y)| values.at(columns.start + x, rows.start + y);
            positions(under).map(value).sum::<f32>() / under.area() as f32
        })
    }

    /// The picture's quantiser and each block's offset from it.
    fn quantizers(
        &self,
        aim: Aim,
        standing: &Standing,
        masking: Option<&Grid<f32>>,
        softness: Option<&Softness>,
    ) -> (f32, Vec<f32>) {
        let per_doubling = QUANTIZERS.per_doubling + aim.serves_above * LADDER.per_doubling;
        let mut quantizers = self.means(&standing.importance).cells;
        quantizers.iter_mut().for_each(|q| *q = aim.base - per_doubling * q.log2());
        if aim.serves_above > 0.0 {
            let softness = softness.map_or(Grid::filled(self.blocks(), 1.0), |above| {
                Self { input: above.format, ..*self }.means(&above.blocks)
            });
            let blocks = self.means(&standing.freshness).cells.into_iter().zip(softness.cells);
            for (q, (fresh, soft)) in quantizers.iter_mut().zip(blocks) {
                let finer = fresh.max(0.0) * (LADDER.fresh + LADDER.fresh_and_soft * soft);
                *q += aim.serves_above * (LADDER.offset + LADDER.soft * soft - finer);
            }
        }
        if let Some(masking) = masking {
            quantizers.iter_mut().zip(self.means(masking).cells).for_each(|(q, mask)| *q += mask);
        }
        quantizers.iter_mut().for_each(|q| *q = q.clamp(0.0, MAX_QP.into()));
        if quantizers.iter().all(|&q| q == quantizers[0]) {
            return (quantizers[0], Vec::new());
        }
        let sum: f64 = quantizers.iter().copied().map(f64::from).sum();
        let mean = (sum / quantizers.len() as f64) as f32;
        quantizers.iter_mut().for_each(|q| *q -= mean);
        (mean, quantizers)
    }

    /// For each of the layer's blocks, the vector at its centre, in the layer's quarter samples.
    fn hints(&self, field: &Field) -> Vec<(i16, i16)> {
        let (input, layer) = (self.input, self.layer);
        let centre = |block: usize, input: usize, layer: usize| (2 * block + 1) * input / layer / 2;
        let scale = |value: i32, input: usize, layer: usize| {
            let (input, layer) = (input as i32, layer as i32);
            (2 * value * layer + input).div_euclid(2 * input).clamp(-0x7fff, 0x7fff) as i16
        };
        let hint = |x, y| {
            let (x, y) =
                (centre(x, input.width, layer.width), centre(y, input.height, layer.height));
            let vector = field.at(x, y).vector;
            (scale(vector.x, input.width, layer.width), scale(vector.y, input.height, layer.height))
        };
        Grid::from_fn(self.blocks(), hint).cells
    }
}

/// The quantiser and the blocks' offsets that a single layer of the input's size would get.
pub fn input_quantizers(
    input: Format,
    aim: Aim,
    standing: &Standing,
    masked: Option<&Frame>,
) -> (f32, Vec<f32>) {
    Overlay { input, layer: input }.quantizers(aim, standing, masked.map(masking).as_ref(), None)
}

/// Quantiser offsets that move bits from busy blocks, which hide errors, to smooth ones.
fn masking(frame: &Frame) -> Grid<f32> {
    /// Below this variance a block is flat, and finer steps would only code its noise.
    const FLAT: f32 = 4.0;
    Grid::from_fn(frame.texture.size, |x, y| {
        let texture = (frame.texture.at(x, y).variance + FLAT).log2();
        QUANTIZERS.masking * (texture - QUANTIZERS.neutral_texture)
    })
}
