//! Links each picture to its references and to the layer below, and starts its coding.

use super::layer::{LayerEncoder, Payload};
use super::lookahead::LayerSource;
use super::rate::{self, Controller};
use super::structure::Place;
use crate::codec::coded::{CodedPicture, PictureRefs};
use crate::codec::picture::Picture;
use crate::codec::schedule::{Promise, Scheduler};
use crate::codec::stream::{InterLayerPrediction, SLOTS, UnitHeader};

/// A picture whose coding has begun.
pub struct Started {
    pub header: UnitHeader,
    pub payload: Promise<Payload>,
    /// Only kept for those who asked for it.
    pub reconstruction: Option<Promise<Picture>>,
}

/// One layer's encoder, and a mirror of the decoder's store for that layer.
pub struct LayerState {
    encoder: LayerEncoder,
    prediction: InterLayerPrediction,
    store: [Option<CodedPicture>; SLOTS],
    /// The number of the last key frame or switch point.
    entry: u32,
    /// The one before that, which binds the leading pictures.
    previous_entry: u32,
}

impl LayerState {
    pub fn new(encoder: LayerEncoder, prediction: InterLayerPrediction) -> Self {
        Self { encoder, prediction, store: Default::default(), entry: 0, previous_entry: 0 }
    }

    /// Forgets all pictures, at a key frame or while the layer is not coded.
    pub fn reset(&mut self) {
        (self.store, self.entry, self.previous_entry) = Default::default();
    }

    /// Makes the frame of this number, the next to be coded, a switch point.
    pub fn switch_at(&mut self, number: u32) {
        self.previous_entry = std::mem::replace(&mut self.entry, number);
    }

    fn find(&self, number: u32) -> Option<&CodedPicture> {
        self.store.iter().flatten().find(|picture| picture.number == number)
    }

    fn start(
        &mut self,
        scheduler: &Scheduler,
        (layer, place): (usize, &Place),
        below: Option<CodedPicture>,
        source: Promise<LayerSource>,
        control: Option<(&mut Controller, &rate::Frame)>,
    ) -> (CodedPicture, Started) {
        let (number, leading) = (place.number, place.number < self.entry);
        let references: Vec<CodedPicture> = (place.references.iter())
            .filter(|&&other| other >= if leading { self.previous_entry } else { self.entry })
            .filter_map(|&other| self.find(other).cloned())
            .collect();
        let below = below.filter(|_| self.prediction.applies(number == 0));
        let header = UnitHeader {
            layer,
            switch_point: number == self.entry,
            leading,
            uses_below: below.is_some(),
            references: references.iter().map(|picture| picture.number).collect(),
        };
        let refs = PictureRefs { number, references, below, is_reference: place.slot.is_some() };
        let (picture, payload) = match control {
            None => self.encoder.encode(scheduler, refs, source),
            Some((controller, frame)) => {
                let steering = controller.steer(scheduler, layer, frame);
                let (picture, payload, account) =
                    steering.encode(scheduler, &self.encoder, (header.clone(), refs), source);
                controller.hand_on(layer, account);
                (picture, payload)
            }
        };
        if let Some(slot) = place.slot {
            self.store[usize::from(slot)] = Some(picture.clone());
        }
        (picture, Started { header, payload, reconstruction: None })
    }
}

/// Starts one picture for each of `sources`, lowest layer first.
pub fn start_frame(
    scheduler: &Scheduler,
    layers: &mut [LayerState],
    place: &Place,
    sources: Vec<Promise<LayerSource>>,
    mut control: Option<(&mut Controller, &rate::Frame)>,
    keep_reconstruction: bool,
) -> Vec<Started> {
    let mut below = None;
    let start = |(index, (layer, source)): (usize, (&mut LayerState, _))| {
        let control = control.as_mut().map(|(controller, frame)| (&mut **controller, *frame));
        let (picture, mut started) =
            layer.start(scheduler, (index, place), below.take(), source, control);
        started.reconstruction = keep_reconstruction.then(|| picture.picture.clone());
        below = Some(picture);
        started
    };
    layers.iter_mut().zip(sources).enumerate().map(start).collect()
}
