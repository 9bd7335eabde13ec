//! The framing: access units, their headers, and operating points. docs/format.md describes it.
//!
//! Nothing here looks inside a picture's payload.

mod access_unit;
mod bitrate;
mod bits;
mod description;
mod frame_header;
mod key_header;
mod operating_point;
pub mod rtp;
mod scan;
mod selector;
mod sequence;
#[cfg(test)]
mod tests;
mod timing;
mod unit;

pub use access_unit::{AccessUnit, AccessUnitWriter, Attachment, PictureHeader, PictureUnit};
pub use description::{
    Colour, Interlacing, LightLevel, MasteringDisplay, Orientation, Ratio, VideoDescription,
};
pub use frame_header::{FrameHeader, References, SLOTS};
pub use key_header::{
    InterLayerPrediction, KeyHeader, Layer, MAGIC, MAX_KEY_HEADER_BYTES, Position, SequenceHeader,
    within_ratio,
};
pub use operating_point::{LayerLimits, LayerSet, OperatingPoint};
pub use scan::{Scan, find_key_frame, rfind_key_frame, scan};
pub use selector::{Selected, Selector};
pub use sequence::{Request, Sequence};
pub use timing::{CodedTiming, Timing};

/// The most layers in a ladder.
pub const MAX_LAYERS: usize = 8;
/// The most temporal layers.
pub const MAX_TEMPORAL_LAYERS: u8 = 4;
/// The longest side of a picture, in luma samples.
pub const MAX_SIDE: usize = 8192;
/// The most times that a layer's side may be as long as that of the layer it predicts from.
pub const MAX_LAYER_RATIO: usize = 8;
/// The most frames that may be decoded before a frame and shown after it.
pub const MAX_REORDER_DEPTH: u8 = 6;
/// The most frames from one key frame to the next.
pub const MAX_KEY_INTERVAL: u32 = 1 << 24;
