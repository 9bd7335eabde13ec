//! The codec core. It knows nothing of GStreamer.

pub mod block;
pub mod coded;
mod decoder;
pub mod dsp;
mod encoder;
mod error;
mod external_base;
mod format;
pub mod picture;
mod previous_gop;
mod reconstruct;
pub mod resample;
pub mod schedule;
pub mod stream;
pub mod syntax;
pub mod token_bucket;
mod tools;
pub mod wiener;

pub use decoder::{BaseMatcher, BasePictures, DecodedFrame, Decoder, DecoderConfig, Event};
pub use encoder::{
    BaseCodec, BaseConfig, BaseInput, BaseOutput, BasePacket, BaseRate, Encoder, EncoderConfig,
    InputFrame, Ladder, LayerStats, LossReport, Packet, Preset, Rate, RateControl, ScalabilityMode,
};
pub use error::{ConfigError, Error};
pub use format::{ChromaFormat, ChromaSiting, Format};
pub use picture::Picture;
#[cfg(feature = "internals")]
pub use schedule::work_and_chain;
#[cfg(feature = "internals")]
pub use stream::{
    Attachment, Colour, InterLayerPrediction, Interlacing, Layer, LightLevel, MasteringDisplay,
    Orientation, Timing, VideoDescription,
};
pub use stream::{
    LayerLimits, LayerSet, OperatingPoint, Ratio, Request, Selected, Selector, SequenceHeader,
};
pub use tools::Tools;
