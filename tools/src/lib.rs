//! What works on the codec but is no part of the plugin.

pub mod fuzzing;
pub mod random_syntax;
pub mod replay;
pub mod training;
