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
}

impl Preset {
    pub(crate) fn limits(self) -> Limits {
        Limits {
            tools: Tools::all(),
            longest_group: 32,
            lookahead: 32,
            references: 4,
            filter_reach: 4,
        }
    }
}
