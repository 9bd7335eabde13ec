//! The presets, as one table of limits.

use crate::codec::tools::Tools;

/// How much time the encoder spends to save bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Preset {
    /// The fastest, for live video on small machines.
    Ultrafast,
    /// Slower and smaller than `Ultrafast`.
    Veryfast,
    /// Slower and smaller than `Veryfast`.
    Fast,
    /// The default.
    #[default]
    Medium,
    /// The smallest.
    Slow,
}

/// What a preset allows the encoder to try.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub tools: Tools,
    /// The most frames in a group of B pictures.
    pub longest_group: usize,
    /// Frames to see beyond the group being coded, where latency allows.
    pub lookahead: usize,
    /// The most references to pictures of the same layer.
    pub references: usize,
    /// Frames on each side that the temporal filter blends into a picture.
    pub filter_reach: usize,
    pub search: SearchLimits,
}

/// What the search of a coding tree tries.
#[derive(Clone, Copy, Debug)]
pub struct SearchLimits {
    /// How many merge candidates are screened by Hadamard cost.
    pub merge_candidates: usize,
    /// How many of those get a full trial.
    pub merge_trials: usize,
    /// Motion is searched if a skipped block costs more than this: bits for each sample of its side.
    pub search_above: f32,
    /// A block without a residual is split if it costs more than this, in the same unit.
    pub split_above: f32,
    /// A block with a residual is split if it takes more bits than this.
    pub split_above_bits: f32,
    /// The search for a vector looks up to two to the power of this many samples around its start.
    pub motion_rings: i16,
    /// How often one vector of a pair is refined against the other.
    pub pair_rounds: usize,
    /// Inter halves are tried if the whole block costs less than this many times its quarters.
    pub inter_halves_within: f32,
    pub asymmetric: bool,
    /// Whether inter residuals try smaller transform blocks.
    pub transform_cuts: bool,
    /// How many pairs of each set are tried.
    pub transform_pairs: usize,
    /// The distance between the intra directions that are screened first.
    pub intra_stride: usize,
    /// How many intra modes get a full trial.
    pub intra_trials: usize,
    /// As `inter_halves_within`.
    pub intra_halves_within: f32,
    /// The side of the largest intra block that is tried in halves.
    pub largest_intra_halves: usize,
}

impl Preset {
    pub(crate) fn limits(self) -> Limits {
        Limits {
            tools: Tools::all(),
            longest_group: 32,
            lookahead: 32,
            references: 4,
            filter_reach: 4,
            search: SearchLimits {
                merge_candidates: 6,
                merge_trials: 2,
                search_above: 3.0,
                split_above: 4.0,
                split_above_bits: 20.0,
                motion_rings: 3,
                pair_rounds: 2,
                inter_halves_within: 1.1,
                asymmetric: false,
                transform_cuts: true,
                transform_pairs: 11,
                intra_stride: 4,
                intra_trials: 3,
                intra_halves_within: 1.1,
                largest_intra_halves: 32,
            },
        }
    }
}
