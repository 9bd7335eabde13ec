//! Makes a picture that another codec decoded serve as the layer below (SHVC's external base layer).

use std::sync::Arc;

use super::block::{InfoMap, InfoRow, PictureSetup};
use super::coded::{CodedPicture, InheritedState, LayerSetup};
use super::picture::Picture;
use super::schedule::Promise;
use super::syntax::Probabilities;

/// What every picture of an external base hands on beside its samples: intra blocks, and the
/// initial probabilities.
pub struct ExternalLayer(Promise<InheritedState>);

impl ExternalLayer {
    pub fn new(setup: LayerSetup) -> Self {
        let LayerSetup { format, tools, lossless, .. } = setup;
        let (references, header) = Default::default();
        let setup = PictureSetup { format, tools, lossless, references, below: None, header };
        let rows = (0..setup.ctus().h).map(|row| InfoRow::new(&setup, row)).collect();
        Self(Promise::ready(InheritedState {
            original: None,
            infos: Arc::new(InfoMap::new(&setup, rows)),
            probabilities: Probabilities::trained(),
            filter_sets: Default::default(),
        }))
    }

    pub fn records(&self) -> Promise<InheritedState> {
        self.0.clone()
    }

    pub fn adopt(&self, number: u32, mut picture: Picture) -> CodedPicture {
        picture.extend_edges();
        CodedPicture { number, records: self.0.clone(), picture: Promise::ready(picture) }
    }
}
