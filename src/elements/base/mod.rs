//! The stock elements that code an H.264 base layer.
//!
//! They are no children of a bin. Our element drives them on its own thread, with buffers that it
//! times itself, so segments, seeks and key frame requests work as they do without them.

mod choice;
mod decoder;
mod driver;
mod encoder;
mod encoder_properties;

pub use choice::{Choice, Role};
pub use decoder::BaseDecoder;
pub use encoder::{BaseEncoder, SharedCaps};
