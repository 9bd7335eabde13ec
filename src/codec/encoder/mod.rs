//! Frames to units.

mod layer;
mod lookahead;
mod presets;
