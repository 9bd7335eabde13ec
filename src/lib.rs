//! Strata, a scalable video codec, as a GStreamer plugin.

pub mod codec;
