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
        /// The parity of a group's levels stands for one of their signs.
        const SIGN_HIDING = 1 << 4;
        /// Filters that the encoder fits to a picture restore it after deblocking.
        const WIENER_FILTER = 1 << 5;
    }
}

impl Tools {
    /// Each tool with the name by which users switch it, and what it does.
    pub(crate) const NAMED: &[(Self, &str, &str)] = &[
        (Self::MODE_SCAN, "mode-scan", "The intra mode picks the coefficient scan"),
        (Self::REGION_TREE, "region-tree", "Large blocks flag their frequency regions as a tree"),
        (
            Self::TRANSFORM_PAIRS,
            "transform-pairs",
            "Residuals choose a permutation and a transform",
        ),
        (Self::TRANSFORM_SKIP, "transform-skip", "Small residuals may skip the transform"),
        (Self::SIGN_HIDING, "sign-hiding", "The parity of a group's levels stands for a sign"),
        (Self::WIENER_FILTER, "wiener-filter", "Fitted filters restore each picture in the loop"),
    ];
}
