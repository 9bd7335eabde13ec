//! Decodes the pictures of one access unit, with one picture decoder for each layer.

use arrayvec::ArrayVec;

use super::dpb::Dpb;
use super::picture_decoder::PictureDecoder;
use super::refresh::PreviousPictures;
use crate::codec::coded::{CodedPicture, PictureRefs};
use crate::codec::dsp::Kernels;
use crate::codec::error::Error;
use crate::codec::external_base::ExternalLayer;
use crate::codec::picture::Picture;
use crate::codec::previous_gop;
use crate::codec::schedule::Scheduler;
use crate::codec::stream::{AccessUnit, BaseUnit, MAX_LAYERS, SequenceHeader};

/// Pictures of one frame with their layers, lowest first.
pub type Pictures = ArrayVec<(usize, CodedPicture), MAX_LAYERS>;

/// Where the pictures of an external base layer come from.
pub trait BasePictures {
    /// That of a frame since the last key frame, if it can be had. A frame that has been shown is
    /// asked for again only to catch up, and then in coding order.
    fn picture(&mut self, id: u64) -> Result<Option<Picture>, Error>;
}

pub struct NoBase;

impl BasePictures for NoBase {
    fn picture(&mut self, _: u64) -> Result<Option<Picture>, Error> {
        Err(Error::NoBaseDecoder)
    }
}

pub struct LadderDecoder {
    pub kernels: Kernels,
    header: Option<SequenceHeader>,
    /// Each is made when it is first needed.
    layers: [Option<PictureDecoder>; MAX_LAYERS],
    external: Option<ExternalLayer>,
    /// For the present GOP. Catching up needs them again.
    pub previous: PreviousPictures,
    pub scheduler: Scheduler,
}

impl LadderDecoder {
    pub fn new(threads: usize, kernels: Kernels) -> Result<Self, Error> {
        let scheduler = Scheduler::or_inline(threads)?;
        let (layers, previous) = Default::default();
        Ok(Self { kernels, header: None, layers, external: None, previous, scheduler })
    }

    fn follow(&mut self, header: &SequenceHeader) {
        if self.header.as_ref() != Some(header) {
            self.header = Some(header.clone());
            (self.layers, self.external) = Default::default();
        }
    }

    /// The picture of an external base layer, if there is one and it is what the encoder had.
    pub fn external_picture(
        &mut self,
        header: &SequenceHeader,
        (id, unit): (u64, &AccessUnit),
        pictures: &mut dyn BasePictures,
    ) -> Result<Option<CodedPicture>, Error> {
        let Some(stated) = header.external_base.then(|| BaseUnit::of(unit)).flatten() else {
            return Ok(None);
        };
        let is_exact = |picture: &Picture| {
            picture.format() == header.layers[0].format
                && BaseUnit::checksum_of(picture) == stated.checksum
        };
        let Some(picture) = pictures.picture(id)?.filter(is_exact) else { return Ok(None) };
        self.follow(header);
        let layer = match &mut self.external {
            Some(layer) => layer,
            none => none.insert(ExternalLayer::new(header.setups(self.kernels)[0])),
        };
        Ok(Some(layer.adopt(unit.frame.number, picture)))
    }

    /// Starts decoding the picture of `layer`, if any, and those that it may predict from. Over an
    /// external base, nothing is decoded without `base`.
    pub fn decode(
        &mut self,
        header: &SequenceHeader,
        dpb: &mut Dpb<CodedPicture>,
        unit: &AccessUnit,
        layer: Option<usize>,
        mut base: Option<CodedPicture>,
    ) -> Pictures {
        self.follow(header);
        let layer = layer.filter(|_| base.is_some() || !header.external_base);
        // Even where this picture does without the layer below, a later one may need it.
        let needed = layer.map(|layer| header.needed_for(layer, unit.key.is_some()));
        dpb.advance(unit, needed.unwrap_or_default(), |picture, references, below| {
            if let Some(base) = base.take_if(|_| picture.layer == 0) {
                return base;
            }
            let decoder = self.layers[picture.layer].get_or_insert_with(|| {
                PictureDecoder::new(header.setups(self.kernels)[picture.layer])
            });
            let (number, is_reference) = (unit.frame.number, unit.frame.slot.is_some());
            let mut refs = PictureRefs { number, references, below, is_reference };
            if unit.frame.refresh.is_some() && !picture.switch_point {
                let layer = (header.setups(self.kernels)[picture.layer], header.frame_step(0));
                previous_gop::refer_to(self.previous[picture.layer].as_ref(), layer, &mut refs);
            }
            let coded = decoder.decode(&self.scheduler, refs, picture.payload.to_vec());
            CodedPicture { number, ..coded }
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
