//! Intra refresh: what a key frame takes from the GOP before, and which layers are whole.

use crate::codec::coded::CodedPicture;
use crate::codec::stream::{AccessUnit, MAX_LAYERS};

/// For each layer, the picture that a key frame with intra refresh predicts from.
pub type PreviousPictures = [Option<CodedPicture>; MAX_LAYERS];

/// Keeps pictures from being shown while they still depend on one that never came.
#[derive(Clone, Copy)]
pub struct Recovery {
    /// The first frame in which every layer is whole.
    frame: u32,
    /// How many of the lowest layers are whole before it.
    layers: usize,
}

impl Recovery {
    pub fn new(key_frame: &AccessUnit, previous: &PreviousPictures) -> Self {
        let mut predicted = key_frame.pictures.iter().filter(|picture| !picture.switch_point);
        let lacking = predicted.find(|picture| previous[picture.layer].is_none());
        Self {
            frame: key_frame.frame.refresh.map_or(0, |refresh| refresh.recovery),
            layers: lacking.map_or(MAX_LAYERS, |picture| picture.layer),
        }
    }

    /// How many of the lowest layers are whole in frame `number`.
    pub fn whole_layers(self, number: u32) -> usize {
        if number < self.frame { self.layers } else { MAX_LAYERS }
    }
}
