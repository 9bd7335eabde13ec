//! The coding tools that a stream may switch on.

bitflags::bitflags! {
    /// Coding tools, as flagged in the sequence header.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Tools: u32 {
        /// The intra mode picks the coefficient scan.
        const MODE_SCAN = 1 << 0;
        /// Large transform blocks flag their regions as a tree.
        const REGION_TREE = 1 << 1;
        /// Residuals choose among pairs of a permutation and a transform.
        const TRANSFORM_PAIRS = 1 << 2;
        /// Small luma residuals may be quantised without a transform.
        const TRANSFORM_SKIP = 1 << 3;
        /// The parity of each level picks one of two quantisers for the next.
        const TRELLIS_QUANTISATION = 1 << 4;
        /// Filters that the encoder fits to a picture restore it after deblocking.
        const WIENER_FILTER = 1 << 5;
        /// A picture sends the rounding offsets with which the layer below is resampled.
        const OFFSET_TABLE = 1 << 6;
        /// A picture sends the taps with which the layer below is resampled.
        const ADAPTIVE_RESAMPLING = 1 << 7;
        /// The luma of the layer below refines the chroma that is predicted from it.
        const CROSS_COMPONENT = 1 << 8;
        /// Intra blocks send their transform pair as its rank by how well it joins its neighbours.
        const PAIR_INFERENCE = 1 << 9;
        /// A block may copy samples from further left in its own picture.
        const BLOCK_COPY = 1 << 10;
        /// A picture may brighten or dim its references.
        const WEIGHTED_PREDICTION = 1 << 11;
    }
}

impl Tools {
    /// Those that adapt the resampling of the layer below.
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
    ];
}
