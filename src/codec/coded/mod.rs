//! What the encoder and the decoder of one layer share: its setup, and its pictures' references.

mod layer;
mod original;
mod reference_samples;
mod references;

pub use layer::{LayerSetup, LayerShared};
pub use original::{Original, OriginalBlock};
pub use references::{CodedPicture, InheritedState, MAX_TEMPORAL_REFERENCES, PictureRefs};
