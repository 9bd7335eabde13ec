//! The framing, or high-level syntax: access units, their headers, and operating points.
//! docs/spec/framing.md defines it.
//!
//! Nothing here looks inside a picture's payload.

mod access_unit;
mod attachment;
mod base_unit;
mod bitrate;
mod bits;
mod description;
mod frame_header;
pub mod h264;
mod key_header;
mod limits;
mod operating_point;
pub mod rtp;
mod scan;
mod selector;
mod sequence;
#[cfg(test)]
mod tests;
mod timing;
mod unit;

pub use access_unit::{AccessUnit, AccessUnitWriter, PictureUnit, UnitHeader};
pub use attachment::{Attachment, CaptionCarrier, adopt_captions};
pub use base_unit::BaseUnit;
#[cfg(feature = "internals")]
pub use bits::BitWriter;
pub use description::{
    Colour, Interlacing, LightLevel, MasteringDisplay, Orientation, Ratio, VideoDescription,
};
pub use frame_header::{FrameHeader, ReferenceNumbers, RefreshHeader, SLOTS};
pub use key_header::{
    InterLayerPrediction, KeyHeader, Layer, MAGIC, MAX_KEY_HEADER_BYTES, Position, SequenceHeader,
    within_ratio,
};
pub use limits::LayerLimits;
pub use operating_point::{LayerSet, OperatingPoint};
pub use scan::{Scanned, Scanner};
pub use selector::{Selected, Selector};
pub use sequence::{PictureId, Request, Sequence};
pub use timing::{CodedTiming, Timing};
#[cfg(any(test, feature = "internals"))]
pub use unit::Unit;

pub const MAX_LAYERS: usize = 8;
pub const MAX_TEMPORAL_LAYERS: u8 = 4;
/// The longest side of a picture, in luma samples.
pub const MAX_SIDE: usize = 8192;
/// The most luma samples in all layers of a ladder together: twice the largest picture.
pub const MAX_LADDER_PIXELS: usize = 1 << 27;
/// The most times that a layer's side may be as long as that of the layer it predicts from.
pub const MAX_LAYER_RATIO: usize = 8;
/// The most frames that may be decoded before a frame and shown after it.
pub const MAX_REORDER_DEPTH: u8 = 6;
/// The most frames from one key frame to the next.
pub const MAX_KEY_INTERVAL: u32 = 1 << 24;
/// With this many units an access unit ends, so that none grows without bound.
const MAX_UNITS: usize = 256;
/// The most of them that are optional, which leaves room for the pictures and an operating point.
const MAX_OPTIONAL_UNITS: usize = 240;
/// Room for the largest ladder, coded without loss.
const MAX_ACCESS_UNIT_BYTES: usize = 1 << 30;
