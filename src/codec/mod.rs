//! The codec core. It knows nothing of GStreamer.

mod block;
mod coded;
#[cfg(test)]
mod conformance;
mod decoder;
mod dsp;
mod encoder;
mod error;
mod format;
#[cfg(any(test, feature = "internals"))]
pub mod fuzzing;
mod picture;
mod reconstruct;
#[cfg(any(test, feature = "training"))]
mod replay;
mod resample;
pub(crate) mod schedule;
pub(crate) mod stream;
mod syntax;
#[cfg(test)]
mod tests;
mod tools;
#[cfg(any(test, feature = "training"))]
pub mod training;
mod wiener;

pub use decoder::{Decoder, DecoderConfig, Event, Frame};
pub use encoder::{
    Encoder, EncoderConfig, InputFrame, Ladder, LayerStats, Packet, Preset, Rate, RateControl,
    ScalabilityMode,
};
pub use error::{ConfigError, Error};
pub use format::{ChromaFormat, ChromaSiting, Format};
pub use picture::Picture;
#[cfg(feature = "internals")]
pub use schedule::work_and_chain;
pub use stream::{
    Attachment, Colour, InterLayerPrediction, Interlacing, Layer, LayerLimits, LayerSet,
    LightLevel, MasteringDisplay, OperatingPoint, Orientation, Ratio, Request, Selected, Selector,
    SequenceHeader, Timing, VideoDescription,
};
pub use tools::Tools;
