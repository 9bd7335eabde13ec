//! Decodes the pictures of one access unit, with one picture decoder for each layer.

use arrayvec::ArrayVec;

use super::dpb::Dpb;
use super::picture_decoder::PictureDecoder;
use crate::codec::coded::{CodedPicture, PictureRefs};
use crate::codec::dsp::Kernels;
use crate::codec::error::Error;
use crate::codec::schedule::Scheduler;
use crate::codec::stream::{AccessUnit, MAX_LAYERS, SequenceHeader};

/// Pictures of one frame with their layers, lowest first.
pub type Pictures = ArrayVec<(usize, CodedPicture), MAX_LAYERS>;

pub struct LadderDecoder {
    pub kernels: Kernels,
    header: Option<SequenceHeader>,
    /// Each is made when it is first needed.
    layers: [Option<PictureDecoder>; MAX_LAYERS],
    pub scheduler: Scheduler,
}

impl LadderDecoder {
    pub fn new(threads: usize, kernels: Kernels) -> Result<Self, Error> {
        let scheduler = Scheduler::or_inline(threads)?;
        Ok(Self { kernels, header: None, layers: Default::default(), scheduler })
    }

    /// Starts decoding the picture of `layer`, if any, and those that it may predict from.
    pub fn decode(
        &mut self,
        header: &SequenceHeader,
        dpb: &mut Dpb<CodedPicture>,
        unit: &AccessUnit,
        layer: Option<usize>,
    ) -> Pictures {
        if self.header.as_ref() != Some(header) {
            (self.header, self.layers) = (Some(header.clone()), Default::default());
        }
        // Even where this picture does without the layer below, a later one may need it.
        let needed = layer.map(|layer| header.needed_for(layer, unit.key.is_some()));
        dpb.advance(unit, needed.unwrap_or_default(), |picture, references, below| {
            let decoder = self.layers[picture.layer].get_or_insert_with(|| {
                PictureDecoder::new(header.setups(self.kernels)[picture.layer])
            });
            let (number, is_reference) = (unit.frame.number, unit.frame.slot.is_some());
            let refs = PictureRefs { number, references, below, is_reference };
            decoder.decode(&self.scheduler, refs, picture.payload.to_vec())
        })
    }
}

/// Refuses pictures that contradict the sequence header.
pub fn check(header: &SequenceHeader, unit: &AccessUnit) -> Result<(), Error> {
    for picture in &unit.pictures {
        let layer = header.layers.get(picture.layer);
        let layer = layer.ok_or(Error::Malformed("a picture's layer is not in the ladder"))?;
        if picture.uses_below && !layer.prediction.applies(unit.key.is_some()) {
            return Err(Error::Malformed("a picture predicts from a layer that it may not"));
        }
    }
    Ok(())
}
