//! Encodes one picture of a layer: its header, mode decision, the loop filters and the payload.

use std::sync::Arc;

use super::lookahead::LayerSource;
use super::presets::PresetSettings;
use super::refresh::RefreshLimit;
use super::search::{
    Budget, LookaheadVectors, PictureSearch, QpMap, Repeats, choose_header,
    has_independent_substreams, lambda, reads_below, search_picture,
};
use super::wiener;
use crate::codec::block::{Adaptation, Area, CTU_SIZE, InfoMap, MAX_QP};
use crate::codec::coded::{CodedPicture, InheritedState, LayerSetup, LayerShared, PictureRefs};
use crate::codec::error::Error;
use crate::codec::picture::Picture;
use crate::codec::schedule::{Promise, Scheduler, TakeOnce};
use crate::codec::syntax::PayloadWriter;

/// A screen picture gets Wiener filters only if this share of its blocks was searched.
const LEAST_FILTERED_SHARE: f32 = 0.06;

/// One coded picture, as it goes into a unit.
pub struct Payload {
    pub bytes: Vec<u8>,
    /// The mean QP over the picture's area.
    pub mean_quantizer: f32,
    /// From rate control, if it cannot meet its goal.
    pub warning: Option<&'static str>,
}

/// The result of encoding one picture: its reconstruction, what later pictures inherit, its bytes.
pub struct PictureResult {
    pub picture: Picture,
    pub records: InheritedState,
    pub payload: Payload,
    /// What steering has added to its quantiser, as one figure.
    pub shift: f32,
}

/// Turns pictures into payloads. It keeps no state between them but its pools.
#[derive(Clone)]
pub struct PictureEncoder {
    layer: Arc<LayerShared>,
    settings: PresetSettings,
    refresh: Option<RefreshLimit>,
}

impl PictureEncoder {
    pub fn new(setup: LayerSetup, settings: PresetSettings) -> Self {
        Self { layer: Arc::new(LayerShared::new(setup)), settings, refresh: None }
    }

    /// For a picture of an intra refresh.
    pub fn limited_to(&self, refresh: Option<RefreshLimit>) -> Self {
        // Refreshed rows need intra blocks at the top of a substream too.
        let parallel_substreams = self.settings.parallel_substreams && refresh.is_none();
        let settings = PresetSettings { parallel_substreams, ..self.settings };
        Self { layer: self.layer.clone(), settings, refresh }
    }

    /// Starts the tasks that encode one picture. The picture returned is what a decoder will get.
    pub fn encode(
        &self,
        scheduler: &Scheduler,
        refs: PictureRefs,
        source: Promise<LayerSource>,
    ) -> (CodedPicture, Promise<Payload>) {
        let (encoder, number) = (self.clone(), refs.number);
        let after: Vec<_> = refs
            .inherited_states_done()
            .chain(refs.pictures_done())
            .chain([source.done()])
            .collect();
        let (picture, rest) = scheduler.spawn_two(after, move || {
            let PictureResult { picture, records, payload, .. } =
                encoder.encode_now(&refs, source.get()?, None)?;
            Ok((picture, TakeOnce::new((records, payload))))
        });
        let (records, payload) = scheduler.spawn_two([rest.done()], move || rest.get()?.take());
        (CodedPicture { number, records, picture }, payload)
    }

    /// Encodes one picture in the calling task, which must have waited for `refs` and `source`.
    pub fn encode_now(
        &self,
        refs: &PictureRefs,
        source: &LayerSource,
        budget: Option<&Budget>,
    ) -> Result<PictureResult, Error> {
        let (layer, settings) = (&*self.layer, &self.settings);
        let mut setup = layer.picture_setup(refs)?;
        let repeats = Repeats::new(refs, source, self.refresh)?;
        setup.header = choose_header(&setup, settings, refs, source, repeats.as_ref(), budget)?;
        setup.header.resampling = adapt_resampling(layer, refs, source)?;
        let start = refs.probabilities(&setup)?;
        let search_settings = settings.search_at(source.level, !refs.references.is_empty());
        let resampled = layer.resample_below_in(&setup.header, refs, |column, row| {
            let ctu = Area::ctu(column, row);
            match &repeats {
                _ if setup.lossless || self.refresh.is_some() => true,
                Some(repeats) => !repeats.keeps(&setup, ctu),
                None => search_settings.realtime.is_none() || reads_below(&setup, ctu),
            }
        })?;
        let weighted = layer.weigh_references(&setup.header, refs)?;
        let (mut picture, writer) = (layer.pool.take(), PayloadWriter::new(&setup, &start));
        let search = PictureSearch {
            inputs: layer.inputs(&setup, refs, resampled.as_ref(), &weighted)?,
            motion: refs.motion_inputs(&setup)?,
            setup: &setup,
            settings: &search_settings,
            screen: &settings.screen,
            repeats: repeats.as_ref(),
            refresh: self.refresh,
            source: source.picture.get()?,
            lookahead_vectors: LookaheadVectors { setup: &setup, fields: &source.motion },
            early_exit_scale: source.early_exit_scale,
            qp_map: QpMap::new(&setup, source, budget),
            start: &start,
        };
        let independent = has_independent_substreams(&setup, settings, source);
        let infos = Arc::new(match setup.format.depth {
            8 => search_picture::<u8>(&search, &mut picture, &writer, independent),
            _ => search_picture::<u16>(&search, &mut picture, &writer, independent),
        });

        let inherited = refs.filter_sets()?;
        // Filters pay in pictures that others predict from. At level 0 they pay even if none does.
        let is_much_used = refs.is_reference && source.level < settings.wiener_levels;
        // On a screen, the few blocks that have changed do not repay a pass over the picture.
        let is_still =
            repeats.as_ref().is_some_and(|repeats| repeats.searched_share < LEAST_FILTERED_SHARE);
        let filters = match (is_much_used || source.level == 0) && !is_still {
            true => wiener::filter(
                &layer.setup,
                (source, setup.header.chroma_qp_offset),
                &inherited,
                &mut picture,
            )?,
            false => Default::default(),
        };
        match repeated_reference(&infos).filter(|_| is_still) {
            Some(reference) => picture = search.inputs.references[reference].clone(),
            None => picture.extend_edges(),
        }
        let (bytes, probabilities) = writer.finish(&filters);
        let shift = search.qp_map.mean_shift();
        let quantizer = (source.quantizer + shift).clamp(0.0, MAX_QP.into());
        let mean_quantizer = if setup.lossless { 0.0 } else { quantizer };
        let original = search.repeats.map(|it| it.original(&infos, source, &search.qp_map));
        Ok(PictureResult {
            picture: picture.shared(),
            records: InheritedState {
                infos,
                probabilities,
                filter_sets: inherited.with(&filters),
                original,
            },
            payload: Payload { bytes, mean_quantizer, warning: None },
            shift,
        })
    }
}

/// The reference that a picture is a copy of, if each CTU takes it as it is.
fn repeated_reference(infos: &InfoMap) -> Option<usize> {
    let (reference, ctus) =
        (infos.nearest(0, 0).repeated_reference(), |side| (0..side).step_by(CTU_SIZE));
    let repeats = |x, y| infos.nearest(x, y).repeated_reference() == reference;
    reference.filter(|_| ctus(infos.size.h).all(|y| ctus(infos.size.w).all(|x| repeats(x, y))))
}

/// Fits the resampler, unless temporal references leave the layer below too little use to repay it.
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
