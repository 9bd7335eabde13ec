//! The tool flags of the sequence header: the coding tools that a stream may switch on.

bitflags::bitflags! {
    /// [`Self::NAMED`] says what each does. The comments here give other codecs' names.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Tools: u32 {
        /// HEVC's mode-dependent coefficient scanning (MDCS).
        const MODE_SCAN = 1 << 0;
        const REGION_TREE = 1 << 1;
        /// In the place of VVC's multiple transform selection (MTS).
        const TRANSFORM_PAIRS = 1 << 2;
        const TRANSFORM_SKIP = 1 << 3;
        /// TCQ, VVC's dependent quantisation. Unlike x264's `trellis`, it replaces RDOQ.
        const TRELLIS_QUANTISATION = 1 << 4;
        /// VVC's adaptive loop filter (ALF).
        const WIENER_FILTER = 1 << 5;
        const OFFSET_TABLE = 1 << 6;
        const ADAPTIVE_RESAMPLING = 1 << 7;
        const CROSS_COMPONENT = 1 << 8;
        const PAIR_INFERENCE = 1 << 9;
        /// Intra block copy (IBC).
        const BLOCK_COPY = 1 << 10;
        const WEIGHTED_PREDICTION = 1 << 11;
        /// Palette mode, for each transform block and plane, with a transparent colour.
        const PALETTE = 1 << 13;
        /// IBC from the whole picture, with parts and a merge list, as in HEVC's SCC extensions.
        const PICTURE_COPY = 1 << 14;
        /// VVC's transform skip residual coding (TSRC), and its block DPCM (BDPCM).
        const SKIP_CODING = 1 << 15;
        /// VVC's decoder-side vector refinement (DMVR) and bi-directional optical flow (BDOF).
        const MOTION_REFINEMENT = 1 << 17;
    }
}

impl Tools {
    /// The tools of release 1.0, which every decoder has.
    pub const BASE_PROFILE: Self = Self::from_bits_retain((1 << 12) - 1);

    /// The tools that a picture's header switches on for screen content.
    pub const SCREEN: Self =
        Self::BLOCK_COPY.union(Self::PALETTE).union(Self::PICTURE_COPY).union(Self::SKIP_CODING);

    /// The tools that adapt the resampling of the layer below.
    pub const RESAMPLING: Self =
        Self::OFFSET_TABLE.union(Self::ADAPTIVE_RESAMPLING).union(Self::CROSS_COMPONENT);

    /// Each tool with the name by which users switch it, and what it does.
    pub const NAMED: &[(Self, &str, &str)] = &[
        (Self::MODE_SCAN, "mode-scan", "The intra mode picks the coefficient scan"),
        (Self::REGION_TREE, "region-tree", "Large blocks flag their frequency regions as a tree"),
        (
            Self::TRANSFORM_PAIRS,
            "transform-pairs",
            "Residuals choose a permutation and a transform",
        ),
        (Self::PAIR_INFERENCE, "pair-inference", "The decoder ranks transform pairs by smoothness"),
        (Self::TRANSFORM_SKIP, "transform-skip", "Small residuals may skip the transform"),
        (Self::TRELLIS_QUANTISATION, "trellis", "Levels switch between two quantisers"),
        (Self::WIENER_FILTER, "wiener-filter", "Fitted filters restore each picture in the loop"),
        (Self::BLOCK_COPY, "block-copy", "Screen content repeats blocks within a picture"),
        (Self::WEIGHTED_PREDICTION, "weighted-prediction", "References follow a fade"),
        (Self::OFFSET_TABLE, "offset-table", "Fitted rounding offsets refine the layer below"),
        (Self::ADAPTIVE_RESAMPLING, "adaptive-resampling", "Fitted taps resample the layer below"),
        (Self::CROSS_COMPONENT, "cross-component", "The luma of the layer below refines chroma"),
        (Self::PALETTE, "palette", "Screen content is painted in a few colours"),
        (
            Self::PICTURE_COPY,
            "picture-copy",
            "Screen content repeats any earlier part of a picture",
        ),
        (Self::SKIP_CODING, "skip-coding", "Screen content has its own coding for transform skip"),
        (
            Self::MOTION_REFINEMENT,
            "motion-refinement",
            "The decoder refines the motion of B frames",
        ),
    ];
}
