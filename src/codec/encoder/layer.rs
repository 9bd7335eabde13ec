//! Encodes the pictures of one layer.

use super::lookahead::LayerSource;
use super::presets::Limits;
use crate::codec::block::Records;
use crate::codec::coded::{CodedPicture, LayerSetup, Links};
use crate::codec::schedule::{Promise, Scheduler};

/// One coded picture, as it goes into a unit.
pub struct Payload {
    pub bytes: Vec<u8>,
    /// Over the picture's area.
    pub mean_quantizer: f32,
}

/// Turns pictures into payloads. It keeps no state between them but its pools.
pub struct LayerEncoder;

impl LayerEncoder {
    pub fn new(_setup: LayerSetup, _limits: Limits) -> Self {
        Self
    }

    /// Starts the tasks that encode one picture. The picture returned is what a decoder will get.
    pub fn encode(
        &self,
        scheduler: &Scheduler,
        links: Links,
        source: Promise<LayerSource>,
    ) -> (CodedPicture, Promise<Payload>) {
        let input = source.clone();
        let picture =
            scheduler.spawn([source.done()], move || Ok(input.get()?.picture.get()?.clone()));
        let payload = scheduler.spawn([source.done()], move || {
            let source = source.get()?;
            let picture = source.picture.get()?;
            let format = picture.format();
            let rows = (0..format.chroma.planes()).flat_map(|plane| {
                (0..format.plane_size(plane).1).map(move |y| picture.row(plane, y))
            });
            Ok(Payload {
                bytes: rows.collect::<Vec<_>>().concat(),
                mean_quantizer: source.quantizer,
            })
        });
        (CodedPicture { number: links.number, records: Promise::ready(Records), picture }, payload)
    }
}
