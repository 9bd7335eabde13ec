//! The look-ahead's constants, found by measuring size at equal PSNR on real footage.
//!
//! A quantiser step here is that of a block that nothing predicts from.

/// What the user's quantiser means.
pub struct Quantizers {
    /// Added for a block that nothing predicts from, so that the whole has the quality of x265's
    /// CRF of the user's number.
    pub base: f32,
    /// The same without reordering, where blocks hand less on.
    pub forward_base: f32,
    /// How far the quantiser falls when a block's importance doubles. Theory says 3. This sets
    /// the quantisers of the levels too: further offsets by level only cost bits.
    pub per_doubling: f32,
    /// How far it rises when a block's variance doubles, unless tuned for PSNR.
    pub masking: f32,
    /// The logarithm of the variance that masking leaves alone.
    pub neutral_texture: f32,
}

pub const QUANTIZERS: Quantizers = Quantizers {
    base: 12.5,
    forward_base: 8.0,
    per_doubling: 2.8,
    masking: 0.35,
    neutral_texture: 6.0,
};

/// Changes to the quantisers of a layer that another predicts from. The layer above uses it where
/// earlier pictures don't serve and where it lacks no detail, so that is where its bits count
/// twice. Those who watch the lower layer pay for it: docs/performance.md says how much.
pub struct Ladder {
    /// Added for every block.
    pub offset: f32,
    /// Taken off for a block that is coded afresh.
    pub fresh: f32,
    /// Added for a soft block: one that holds all that the layer above will code of it.
    pub soft: f32,
    /// Taken off for a block that is both.
    pub fresh_and_soft: f32,
    /// A block is half soft where it lacks this much, in squared steps of its own quantiser.
    pub half_soft: f32,
    /// The search's thrift, as the layer above gains from what it finds too.
    pub thrift: f32,
    /// Added to [`Quantizers::per_doubling`].
    pub per_doubling: f32,
    /// The part of all this that applies without reordering.
    pub forward: f32,
    /// The part that applies between layers of one size.
    pub same_size: f32,
}

pub const LADDER: Ladder = Ladder {
    offset: 6.1,
    fresh: 4.0,
    soft: 3.2,
    fresh_and_soft: 10.0,
    half_soft: 0.06,
    thrift: 0.6,
    per_doubling: 0.3,
    forward: 0.4,
    same_size: 0.55,
};

/// The search's thrift at a given mean residual, in quantiser steps.
pub fn thrift(richness: f32) -> f32 {
    const COMMON: f32 = 0.2;
    (richness / COMMON).sqrt().clamp(0.25, 4.0)
}

/// How much of its importance a block hands to the blocks that it predicts from.
pub struct Propagation {
    /// The share halves where the squared prediction error is this many squared quantiser steps.
    /// A block far beyond that is coded afresh, whatever its reference looks like.
    pub error_scale: f32,
    /// How much of the share is lost where prediction is no better than intra.
    pub intra_loss: f32,
    /// The error of the mean of two equally good predictions, over that of one.
    pub two_way_error: f32,
    /// The part of their share that two such references lose, as their errors partly cancel.
    pub two_way_loss: f32,
    /// Frames taken to follow a picture where the look-ahead ends but the video doesn't.
    pub horizon: f32,
    /// The fewest frames taken to follow the last that can be seen.
    pub least_unseen: f32,
    /// Frames taken to predict from a picture of level 0 without reordering.
    pub forward_horizon: f32,
    /// Each deeper level has this much of the one before's.
    pub forward_falloff: f32,
    /// The share handed on from frame to frame, where nothing is known of motion.
    pub blind_share: f32,
}

pub const PROPAGATION: Propagation = Propagation {
    error_scale: 0.28,
    intra_loss: 0.45,
    two_way_error: 0.6,
    two_way_loss: 0.1,
    horizon: 48.0,
    least_unseen: 12.0,
    forward_horizon: 12.0,
    forward_falloff: 0.2,
    blind_share: 0.9,
};

/// The temporal filter.
pub struct Filter {
    /// The weight of a perfect match in the next frame, for a picture that ends a group of 32.
    /// The picture itself weighs 1.
    pub strength: f32,
    /// Strength is proportional to this power of the distance to the picture's references.
    pub span_power: f32,
    /// The same weight for key frames.
    pub key_strength: f32,
    /// The same weight without reordering, for pictures of level 0.
    pub forward_strength: f32,
    /// Each further frame weighs this much of the one before.
    pub falloff: f32,
    /// How fast the gaps between the frames grow. Far frames share less of the picture's noise.
    pub spread: f32,
    /// An 8x8 tile's weight halves at this mean squared error, in squared quantiser steps.
    pub block_error: f32,
    /// In the same unit: errors below this are not compared with the best match's.
    pub error_floor: f32,
    /// In the same unit: a block with a larger error is left out.
    pub hopeless_error: f32,
    /// In the same unit: the vector of a block with a smaller error is not polished.
    pub fine_error: f32,
    /// A sample's difference counts as this many quantiser steps at most.
    pub sample_limit: f32,
}

pub const FILTER: Filter = Filter {
    strength: 1.2,
    span_power: 0.7,
    key_strength: 1.0,
    forward_strength: 0.15,
    falloff: 0.9,
    spread: 0.2,
    block_error: 0.06,
    error_floor: 0.004,
    hopeless_error: 0.3,
    fine_error: 0.001,
    sample_limit: 1.6,
};

/// Scene cuts and group lengths, by the cost of inter prediction over that of intra prediction.
pub struct Structure {
    /// A frame starts a scene if the ratio to the frame before is above this...
    pub cut: f32,
    /// ...and above the previous frame's by this much, so that noise and flashes start few.
    pub cut_jump: f32,
    /// A group is halved while the ratio across it is above this.
    pub hard_motion: f32,
    /// No group is halved to less than this many frames.
    pub shortest_group: f32,
}

pub const STRUCTURE: Structure =
    Structure { cut: 0.75, cut_jump: 0.25, hard_motion: 0.85, shortest_group: 8.0 };

/// The quantiser step for 8-bit samples.
pub fn step(quantizer: f32) -> f32 {
    ((quantizer - 4.0) / 6.0).exp2()
}
