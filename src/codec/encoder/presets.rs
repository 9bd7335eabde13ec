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
    /// Pictures nearer than this to their references are not filtered in time.
    pub least_filtered_span: f32,
    /// The look-ahead samples one block in four between frames that are no further apart.
    pub rough_within: u64,
    /// Only pictures of this many levels of the hierarchy get Wiener filters.
    pub wiener_levels: u8,
    /// Added to the quantiser for chroma.
    pub chroma_qp_offset: i8,
    pub search: SearchLimits,
    /// In its place for a picture without references in time, if that must be quick.
    pub hurried: Option<SearchLimits>,
}

/// What the search of a coding tree tries.
#[derive(Clone, Copy, Debug)]
pub struct SearchLimits {
    /// Nothing else is tried if skipping with the first merge candidate costs less than this: bits
    /// for each sample of the block's side.
    pub skip_below: f32,
    /// How many merge candidates are screened by Hadamard cost.
    pub merge_candidates: usize,
    /// How many of those get a full trial.
    pub merge_trials: usize,
    /// Motion is searched if a skipped block costs more than this, in the same unit.
    pub search_above: f32,
    /// Above this error of the best merge candidate, in the same unit, motion is searched at once
    /// and only the winner gets a full trial.
    pub search_first_above: f32,
    /// Above this error, a block whose neighbours are split further is split without a trial.
    pub split_at_once_above: f32,
    /// In an intra picture it is, if they are split this many times further.
    pub intra_split_at_once: usize,
    /// A block is split if it costs more than this, in the same unit. Its bits count several times.
    pub split_above: f32,
    /// An inter block's halves and transform trees are tried if the geometric mean of its cost and
    /// its bits is above this, in the same unit.
    pub refine_above: f32,
    /// The side of the smallest block in a picture that has references.
    pub smallest_block: usize,
    /// The search for a vector looks up to two to the power of this many samples around its start.
    pub motion_rings: i16,
    /// How often the search for a vector may move on by a quarter sample.
    pub quarter_steps: usize,
    /// How often one vector of a pair is refined against the other.
    pub pair_rounds: usize,
    /// Inter halves are tried if the whole block costs less than this many times its quarters.
    pub inter_halves_within: f32,
    pub asymmetric: bool,
    /// Whether inter residuals try smaller transform blocks.
    pub transform_cuts: bool,
    /// How many pairs of each set are tried.
    pub transform_pairs: usize,
    /// Intra blocks are tried if their Hadamard cost is less than this many times that of motion.
    pub intra_within: f32,
    /// The distance between the intra directions that are screened first.
    pub intra_stride: usize,
    /// How many intra modes get a full trial.
    pub intra_trials: usize,
    /// As `inter_halves_within`.
    pub intra_halves_within: f32,
    /// The side of the largest intra block that is tried in halves.
    pub largest_intra_halves: usize,
}

const SLOW: Limits = Limits {
    tools: Tools::all(),
    longest_group: 32,
    lookahead: 32,
    references: 4,
    filter_reach: 4,
    least_filtered_span: 4.0,
    rough_within: 0,
    wiener_levels: 5,
    chroma_qp_offset: -1,
    hurried: None,
    search: SearchLimits {
        skip_below: 0.3,
        merge_candidates: 6,
        merge_trials: 4,
        search_above: 1.0,
        search_first_above: f32::INFINITY,
        split_at_once_above: f32::INFINITY,
        intra_split_at_once: 4,
        split_above: 3.0,
        refine_above: 0.0,
        smallest_block: 8,
        motion_rings: 5,
        quarter_steps: 3,
        pair_rounds: 4,
        inter_halves_within: f32::INFINITY,
        asymmetric: true,
        transform_cuts: true,
        transform_pairs: 6,
        intra_within: 1.2,
        intra_stride: 4,
        intra_trials: 4,
        intra_halves_within: 1.2,
        largest_intra_halves: 64,
    },
};

const MEDIUM: Limits = Limits {
    tools: SLOW.tools.difference(Tools::TRELLIS_QUANTISATION).difference(Tools::PAIR_INFERENCE),
    references: 3,
    wiener_levels: 4,
    search: SearchLimits {
        skip_below: 1.2,
        merge_trials: 2,
        search_above: 4.0,
        split_above: 6.0,
        refine_above: 2.5,
        motion_rings: 3,
        quarter_steps: 1,
        pair_rounds: 0,
        inter_halves_within: 1.1,
        asymmetric: false,
        intra_within: 1.1,
        intra_trials: 3,
        intra_halves_within: 1.1,
        largest_intra_halves: 32,
        ..SLOW.search
    },
    ..SLOW
};

const FAST: Limits = Limits {
    references: 2,
    filter_reach: 2,
    least_filtered_span: 8.0,
    rough_within: 2,
    wiener_levels: 3,
    search: SearchLimits {
        skip_below: 2.4,
        merge_candidates: 4,
        merge_trials: 1,
        search_above: 6.0,
        search_first_above: 30.0,
        split_at_once_above: 25.0,
        intra_split_at_once: 2,
        split_above: 11.0,
        motion_rings: 2,
        inter_halves_within: 0.0,
        transform_cuts: false,
        transform_pairs: 2,
        intra_within: 1.0,
        intra_stride: 8,
        intra_trials: 2,
        largest_intra_halves: 16,
        ..MEDIUM.search
    },
    ..MEDIUM
};

const VERYFAST: Limits = Limits {
    tools: FAST.tools.difference(Tools::TRANSFORM_PAIRS),
    least_filtered_span: 16.0,
    rough_within: 8,
    wiener_levels: 2,
    search: SearchLimits {
        skip_below: 4.0,
        merge_candidates: 3,
        search_above: 8.0,
        search_first_above: 20.0,
        split_above: 20.0,
        smallest_block: 16,
        motion_rings: 1,
        quarter_steps: 0,
        intra_within: 0.9,
        intra_trials: 1,
        largest_intra_halves: 0,
        ..FAST.search
    },
    ..FAST
};

const ULTRAFAST: Limits = Limits {
    tools: VERYFAST.tools.difference(Tools::WIENER_FILTER).difference(Tools::TRANSFORM_SKIP),
    filter_reach: 0,
    search: SearchLimits {
        skip_below: 7.0,
        merge_candidates: 2,
        search_above: 16.0,
        search_first_above: 16.0,
        split_at_once_above: 20.0,
        intra_split_at_once: 1,
        split_above: 36.0,
        motion_rings: 0,
        intra_within: 0.8,
        intra_stride: 16,
        intra_halves_within: 0.0,
        ..VERYFAST.search
    },
    ..VERYFAST
};

impl Preset {
    pub fn limits(self) -> Limits {
        [ULTRAFAST, VERYFAST, FAST, MEDIUM, SLOW][self as usize]
    }

    /// At zero latency nothing hides a slow frame, and a key frame has by far the most to code. So
    /// it is searched as the next faster preset would.
    pub fn limits_at_zero_latency(self) -> Limits {
        let faster = [ULTRAFAST, ULTRAFAST, VERYFAST, FAST, MEDIUM][self as usize];
        Limits { hurried: Some(faster.search), ..self.limits() }
    }
}

impl Limits {
    /// PSNR, as it is commonly weighted, sets more store by chroma than the eye does.
    pub fn tuned_for_psnr(self) -> Self {
        Self { chroma_qp_offset: -3, ..self }
    }
}
