//! Units to frames.

mod layer;
