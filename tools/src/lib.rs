//! What works on the codec but is no part of the plugin.

pub mod conformance;
pub mod footage;
pub mod fuzzing;
pub mod h264;
pub mod replay;
pub mod training;
pub mod video;
