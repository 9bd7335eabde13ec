//! The codec core. It knows nothing of GStreamer.

mod block;
mod coded;
mod decoder;
mod dsp;
mod encoder;
mod error;
mod format;
mod picture;
mod resample;
mod schedule;
mod tools;

pub use error::Error;
pub use format::{ChromaFormat, ChromaSiting, Format};
pub use picture::Picture;
pub use tools::Tools;
