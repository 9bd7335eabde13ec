//! What the encoder and the decoder of one layer share: its setup, and its pictures' references.

mod layer;
mod reference_samples;
mod references;

pub use layer::{LayerSetup, LayerShared};
pub use references::{CodedPicture, InheritedState, MAX_TEMPORAL_REFERENCES, PictureRefs};
