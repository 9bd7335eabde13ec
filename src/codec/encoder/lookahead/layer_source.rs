//! Makes each layer's source picture, block quantisers and motion hints from the input's analysis.

use std::sync::Arc;

use super::analysis::Analysis;
use super::block_map::{BlockMap, LayerMapping};
use super::detail;
use super::motion::MotionField;
use super::propagation::{MotionLink, Propagation};
use super::quantizers::{self, Completeness, PER_DOUBLING, QuantizerParams, block_quantizers};
use super::screen::{self, ScreenMap};
use crate::codec::block::CTU_SIZE;
use crate::codec::coded::LayerSetup;
use crate::codec::dsp::Kernels;
use crate::codec::encoder::presets::PresetSettings;
use crate::codec::format::Format;
use crate::codec::picture::{Picture, PicturePool};
use crate::codec::resample::Resampler;
use crate::codec::schedule::{Promise, Scheduler};

/// How far a layer relies on one below that has the same size. On a smaller one it is 1.
const SAME_SIZE_RELIANCE: f32 = 0.55;
/// A block is half complete where it lacks this much, in squared steps of its own quantiser.
const HALF_COMPLETE_ERROR: f32 = 0.06;
/// Stands for all blocks in real time, which cannot afford to upsample each source.
const USUAL_COMPLETENESS: f32 = 0.5;
/// The mean residual, in steps, at which the search's thresholds are not scaled.
const TYPICAL_RESIDUAL: f32 = 0.2;
/// Scales a lower layer's thresholds, as the layer above gains from a longer search too.
const LOWER_THRESHOLD_SCALE: f32 = 0.6;
/// Scales the thresholds of level 0 at zero latency. Its fine quantiser makes it the slowest by far.
const REALTIME_ANCHOR_SCALE: f32 = 1.5;

/// What the encoder of one layer is to code.
#[derive(Clone)]
pub struct LayerSource {
    /// Ready, with its edges extended.
    pub picture: Promise<Picture>,
    /// The mean of the blocks' quantisers, on the scale of the syntax.
    pub quantizer: f32,
    /// To add to `quantizer`, for each 16x16 block in raster order. Empty if all are zero.
    pub offsets: Vec<f32>,
    /// Scales the search's early-exit thresholds. It is about 1 at common bitrates, and less where
    /// there are few bits, as each is then a larger share of the stream.
    pub early_exit_scale: f32,
    /// Depth in the hierarchy.
    pub level: u8,
    /// For each of the first two references, a vector in quarter samples for each 16x16 block in
    /// raster order. Empty where the motion is not known.
    pub motion: Vec<Vec<(i16, i16)>>,
    /// What each 16x16 block shows. None for camera video.
    pub screen: Option<ScreenMap>,
}

/// What all layers of one frame share.
#[derive(Clone)]
pub struct SharedInputs {
    /// At the input's size, after MCTF.
    pub picture: Promise<Picture>,
    pub analysis: Promise<Analysis>,
    /// False if the encoder is tuned for PSNR.
    pub uses_aq: bool,
    /// Of the whole mini-GOP, in which this picture is at `index`. It is ready only after
    /// `analysis` and `links` are.
    pub propagations: Promise<Vec<Propagation>>,
    pub index: usize,
    pub links: Vec<MotionLink>,
    pub references: usize,
    pub reordering: bool,
    pub level: u8,
}

pub struct SourceBuilder {
    /// How far the layer below should spend its bits for this layer's sake: 0 to 1.
    pub reliance_on_below: f32,
    kernels: Kernels,
    mapping: LayerMapping,
    pool: PicturePool,
    /// From the input's format, unless the layer has it.
    resampler: Option<Arc<Resampler>>,
    /// From the format of the layer above, if that is quicker and real time asks for it.
    cascade: Option<Arc<Resampler>>,
    is_realtime: bool,
    /// Whether frames come in order and unfiltered, so that a screen is resampled only where it changes.
    keeps_last: bool,
    last: Option<(Promise<Picture>, Promise<Analysis>)>,
    /// From the format of the layer below, if that is smaller.
    upsampler: Option<Arc<Resampler>>,
}

pub fn sources(
    scheduler: &Scheduler,
    layers: &mut [SourceBuilder],
    all_params: &[QuantizerParams],
    shared: &SharedInputs,
) -> Vec<Promise<LayerSource>> {
    let mut pictures = Vec::with_capacity(layers.len());
    for layer in layers.iter_mut().rev() {
        pictures.insert(0, layer.resampled(scheduler, shared, pictures.first()));
    }
    let source = |(index, &params): (usize, &QuantizerParams)| {
        let above = layers.get(index + 1).filter(|_| params.serves_above > 0.0);
        let completeness = above.and_then(|above| {
            let pictures = [index, index + 1].map(|layer| pictures[layer].clone());
            above.completeness(scheduler, pictures, shared, all_params[index + 1])
        });
        let (mapping, picture, shared) =
            (layers[index].mapping, pictures[index].clone(), shared.clone());
        let is_anchor = layers[index].is_realtime && shared.level == 0 && !shared.reordering;
        let evening = if is_anchor { REALTIME_ANCHOR_SCALE } else { 1.0 };
        let needs = [picture.done(), shared.propagations.done()];
        let needs = needs.into_iter().chain(completeness.as_ref().map(Promise::done));
        scheduler.spawn(needs, move || {
            let analysis = shared.analysis.get()?;
            let aq_source = shared.uses_aq.then_some(analysis);
            let propagated = &shared.propagations.get()?[shared.index];
            let completeness = completeness.as_ref().map(Promise::get).transpose()?;
            // Reduced text is of little use to the layer above, so it is coded for its own viewers.
            let is_text = analysis.screen.as_ref().is_some_and(|map| !screen::is_mostly_video(map));
            let params =
                if is_text { QuantizerParams { serves_above: 0.0, ..params } } else { params };
            let (quantizer, offsets) =
                block_quantizers(mapping, params, propagated, aq_source, completeness);
            let mut motion = vec![Vec::new(); shared.references.min(2)];
            for (hints, link) in motion.iter_mut().zip(&shared.links) {
                *hints = motion_hints(mapping, link.field.get()?);
            }
            let scale = (propagated.mean_residual / TYPICAL_RESIDUAL).sqrt().clamp(0.25, 4.0);
            let early_exit_scale =
                evening * scale * LOWER_THRESHOLD_SCALE.powf(params.serves_above);
            Ok(LayerSource {
                picture,
                quantizer,
                offsets,
                early_exit_scale,
                level: shared.level,
                motion,
                screen: analysis.screen.as_ref().map(|map| screen::of_layer(mapping, map)),
            })
        })
    };
    all_params.iter().enumerate().map(source).collect()
}

impl SourceBuilder {
    pub fn new(
        input: Format,
        setup: LayerSetup,
        above: Option<&LayerSetup>,
        settings: &PresetSettings,
    ) -> Self {
        let is_realtime = settings.is_realtime();
        let LayerSetup { format, siting, kernels, .. } = setup;
        let below = setup.below.filter(|_| !setup.lossless);
        let smaller =
            below.filter(|below| (below.width, below.height) != (format.width, format.height));
        let reliance_on_below = match (below, smaller) {
            (None, _) => 0.0,
            (_, None) => SAME_SIZE_RELIANCE,
            _ => 1.0,
        };
        let resampler = |from, to| Arc::new(Resampler::new(from, to, siting));
        let lies_between = |above: &Format| {
            (format.width + 1..input.width).contains(&above.width)
                && (above.depth, above.chroma) == (input.depth, input.chroma)
        };
        let above =
            above.map(|above| above.format).filter(|above| is_realtime && lies_between(above));
        Self {
            cascade: above.map(|above| resampler(above, format)),
            is_realtime,
            keeps_last: is_realtime && settings.mctf_radius == 0,
            last: None,
            reliance_on_below,
            kernels,
            mapping: LayerMapping { input, layer: format },
            pool: PicturePool::new(format),
            resampler: (format != input).then(|| resampler(input, format)),
            upsampler: smaller.map(|below| resampler(below, format)),
        }
    }

    /// `pictures` are the lower layer's and this one's. None if they have one size.
    fn completeness(
        &self,
        scheduler: &Scheduler,
        [below, own]: [Promise<Picture>; 2],
        shared: &SharedInputs,
        params: QuantizerParams,
    ) -> Option<Promise<Completeness>> {
        let (kernels, mapping, upsampler) = (self.kernels, self.mapping, self.upsampler.clone()?);
        if self.is_realtime {
            let blocks = BlockMap::filled(mapping.blocks(), USUAL_COMPLETENESS);
            return Some(Promise::ready(Completeness { format: mapping.layer, blocks }));
        }
        let (propagations, index) = (shared.propagations.clone(), shared.index);
        Some(scheduler.spawn([below.done(), own.done(), propagations.done()], move || {
            let mut blocks = detail::missing(kernels, &upsampler, [below.get()?, own.get()?]);
            let importance = mapping.means(&propagations.get()?[index].importance);
            for (block, importance) in blocks.values.iter_mut().zip(importance.values) {
                let step = quantizers::step(params.base - PER_DOUBLING * importance.log2());
                *block = 1.0 / (1.0 + *block / (HALF_COMPLETE_ERROR * step * step));
            }
            Ok(Completeness { format: mapping.layer, blocks })
        }))
    }

    fn resampled(
        &mut self,
        scheduler: &Scheduler,
        SharedInputs { picture: input, analysis, .. }: &SharedInputs,
        above: Option<&Promise<Picture>>,
    ) -> Promise<Picture> {
        let from = self.cascade.as_ref().zip(above).or(self.resampler.as_ref().zip(Some(input)));
        let Some((resampler, input)) = from else { return input.clone() };
        let (resampler, input, own) = (resampler.clone(), input.clone(), analysis.clone());
        let (kernels, mapping, pool, last) =
            (self.kernels, self.mapping, self.pool.clone(), self.last.take());
        let of_screens = last
            .iter()
            .flat_map(|(picture, _)| [picture.done(), own.done()])
            .chain(last.iter().map(|(_, before)| before.done()));
        let picture =
            scheduler.spawn(Vec::from_iter(of_screens.chain([input.done()])), move || {
                let (input, mut picture) = (input.get()?, pool.take());
                let maps = match &last {
                    Some((_, before)) => {
                        own.get()?.screen.as_ref().zip(before.get()?.screen.as_ref())
                    }
                    None => None,
                };
                match last.as_ref().zip(maps) {
                    Some(((before, _), maps)) => {
                        let before = before.get()?;
                        picture
                            .fill_rows(|plane, y, row| row.copy_from_slice(before.row(plane, y)));
                        let has_changed =
                            |x, y| screen::has_changed(mapping, maps.into(), CTU_SIZE, (x, y));
                        resampler.resample_where(
                            kernels,
                            input,
                            &mut picture,
                            CTU_SIZE,
                            has_changed,
                        );
                    }
                    None => resampler.resample(kernels, input, &mut picture),
                }
                picture.extend_edges();
                Ok(picture)
            });
        self.last = self.keeps_last.then(|| (picture.clone(), analysis.clone()));
        picture
    }
}

/// For each of the layer's blocks, the vector at its centre, in the layer's quarter samples.
fn motion_hints(mapping: LayerMapping, field: &MotionField) -> Vec<(i16, i16)> {
    let LayerMapping { input, layer } = mapping;
    if mapping.is_identity() {
        let narrow = |value: i32| value.clamp(-0x7fff, 0x7fff) as i16;
        return field.values.iter().map(|m| (narrow(m.vector.x), narrow(m.vector.y))).collect();
    }
    let centre = |block: usize, input: usize, layer: usize| (2 * block + 1) * input / layer / 2;
    let scale = |value: i32, input: usize, layer: usize| {
        let (input, layer) = (input as i32, layer as i32);
        (2 * value * layer + input).div_euclid(2 * input).clamp(-0x7fff, 0x7fff) as i16
    };
    let hint = |x, y| {
        let (x, y) = (centre(x, input.width, layer.width), centre(y, input.height, layer.height));
        let vector = field.at(x, y).vector;
        (scale(vector.x, input.width, layer.width), scale(vector.y, input.height, layer.height))
    };
    BlockMap::in_parallel(mapping.blocks(), hint).values
}
