//! Encodes the pictures of one layer.

use std::sync::Arc;

use super::lookahead::LayerSource;
use super::presets::Limits;
use super::search::{Job, QpMap, choose_header, lambda, search_picture};
use super::wiener;
use crate::codec::block::{Adaptation, MAX_QP};
use crate::codec::coded::{CodedPicture, InheritedState, LayerSetup, LayerShared, PictureRefs};
use crate::codec::error::Error;
use crate::codec::picture::Picture;
use crate::codec::schedule::{Parcel, Promise, Scheduler};
use crate::codec::syntax::PayloadWriter;

/// One coded picture, as it goes into a unit.
pub struct Payload {
    pub bytes: Vec<u8>,
    /// Over the picture's area.
    pub mean_quantizer: f32,
    /// From rate control, if it cannot meet its goal.
    pub warning: Option<&'static str>,
}

/// All that comes of coding one picture.
pub struct Coded {
    pub picture: Picture,
    pub records: InheritedState,
    pub payload: Payload,
}

/// Turns pictures into payloads. It keeps no state between them but its pools.
#[derive(Clone)]
pub struct LayerEncoder {
    layer: Arc<LayerShared>,
    limits: Limits,
}

impl LayerEncoder {
    pub fn new(setup: LayerSetup, limits: Limits) -> Self {
        Self { layer: Arc::new(LayerShared::new(setup)), limits }
    }

    /// Starts the tasks that encode one picture. The picture returned is what a decoder will get.
    pub fn encode(
        &self,
        scheduler: &Scheduler,
        refs: PictureRefs,
        source: Promise<LayerSource>,
    ) -> (CodedPicture, Promise<Payload>) {
        let (encoder, number) = (self.clone(), refs.number);
        let after: Vec<_> =
            refs.records_done().chain(refs.pictures_done()).chain([source.done()]).collect();
        let (picture, rest) = scheduler.spawn_two(after, move || {
            let Coded { picture, records, payload } = encoder.encode_now(&refs, source.get()?)?;
            Ok((picture, Parcel::new((records, payload))))
        });
        let (records, payload) = scheduler.spawn_two([rest.done()], move || rest.get()?.open());
        (CodedPicture { number, records, picture }, payload)
    }

    /// Does the same inside a task that has waited for `refs`.
    pub fn encode_now(&self, refs: &PictureRefs, source: &LayerSource) -> Result<Coded, Error> {
        let (layer, limits) = (&*self.layer, &self.limits);
        let mut setup = layer.picture_setup(refs)?;
        setup.header = choose_header(&setup, limits, refs, source)?;
        setup.header.resampling = adapt_resampling(layer, refs, source)?;
        let start = refs.probabilities(&setup)?;
        let resampled = layer.resample_below(&setup.header, refs, None)?;
        let weighted = layer.weigh_references(&setup.header, refs)?;
        let (mut picture, mut writer) = (layer.pool.take(), PayloadWriter::new(&setup, &start));
        let hurried = limits.hurried.as_ref().filter(|_| refs.references.is_empty());
        let job = Job {
            inputs: layer.inputs(&setup, refs, resampled.as_ref(), &weighted)?,
            motion: refs.motion_inputs(&setup)?,
            setup: &setup,
            limits: hurried.unwrap_or(&limits.search),
            source: source.picture.get()?,
            hints: &source.motion,
            thrift: source.thrift,
            quantisers: QpMap::new(&setup, source),
            start: &start,
        };
        let infos = Arc::new(match setup.format.depth {
            8 => search_picture::<u8>(&job, &mut picture, &mut writer),
            _ => search_picture::<u16>(&job, &mut picture, &mut writer),
        });

        let inherited = refs.filter_sets()?;
        let is_worth_fitting = refs.is_reference && source.level < limits.wiener_levels;
        let filters =
            wiener::filter(&layer.setup, source, &inherited, is_worth_fitting, &mut picture)?;
        picture.extend_edges();
        let (bytes, probabilities) = writer.finish(&filters);
        let mean_quantizer = if setup.lossless { 0.0 } else { source.quantizer.min(MAX_QP.into()) };
        Ok(Coded {
            picture,
            records: InheritedState { infos, probabilities, filter_sets: inherited.with(&filters) },
            payload: Payload { bytes, mean_quantizer, warning: None },
        })
    }
}

/// Pictures that can also predict in time rely too little on the layer below for this to pay.
fn adapt_resampling(
    layer: &LayerShared,
    refs: &PictureRefs,
    source: &LayerSource,
) -> Result<Adaptation, Error> {
    let (Some(resampler), Some(below), []) = (&layer.resampler, &refs.below, &*refs.references)
    else {
        return Ok(Adaptation::default());
    };
    let LayerSetup { format, tools, kernels, .. } = layer.setup;
    let lambda = lambda(source.quantizer, format.depth).into();
    Ok(resampler.fit(kernels, below.picture.get()?, source.picture.get()?, tools, lambda))
}
