//! What the encoder remembers of a screen picture's source, to find what repeats in later ones.

use std::sync::Arc;

use crate::codec::picture::{CornerIndex, Picture};
use crate::codec::schedule::Promise;

pub struct Original {
    /// Ready, with its edges extended.
    pub picture: Promise<Picture>,
    /// Of this picture, or of an earlier one that is nearly the same.
    pub corners: Arc<CornerIndex>,
    /// At most this many blocks have changed since `corners` was made.
    pub unindexed: usize,
    /// For each 16x16 block in raster order.
    pub blocks: Vec<OriginalBlock>,
}

#[derive(Clone, Copy)]
pub struct OriginalBlock {
    /// Of its source samples.
    pub hash: u64,
    /// The QP at which those samples were last searched.
    pub qp: f32,
}
