//! The CABAC contexts of each syntax element, and what selects them (for levels, `template`).

use std::ops::Range;

/// A context's initial probability of a 1 in 256ths, and its fast and slow rates: shifts of 2 to 9.
pub type ContextInit = (u8, u8, u8);

#[derive(Clone, Copy, Debug)]
pub struct Contexts {
    start: usize,
    count: usize,
}

impl Contexts {
    #[inline(always)]
    pub const fn at(self, index: usize) -> usize {
        debug_assert!(index < self.count);
        self.start + index
    }

    pub fn range(self) -> Range<usize> {
        self.start..self.start + self.count
    }
}

/// Numbers the contexts of the elements one after another.
macro_rules! contexts {
    ($($(#[$doc:meta])* $name:ident: $count:expr,)*) => {
        contexts!(@from 0; $($(#[$doc])* $name: $count,)*);
        #[cfg(any(test, feature = "internals"))]
        pub const NAMED: &[(&str, Contexts)] = &[$((stringify!($name), $name)),*];
    };
    (@from $start:expr;) => {
        pub const COUNT: usize = $start;
    };
    (@from $start:expr; $(#[$doc:meta])* $name:ident: $count:expr, $($rest:tt)*) => {
        $(#[$doc])*
        pub const $name: Contexts = Contexts { start: $start, count: $count };
        contexts!(@from $name.start + $name.count; $($rest)*);
    };
}

contexts! {
    /// By the layer below, depth and how many neighbours are deeper; then one for overhangs.
    SPLIT: 4 * 3 * 3 + 1,
    /// By the layer below, depth and how many neighbours are skipped.
    SKIP: 3 * 4 * 3,
    /// One for each bin: is intra, is unsplit (inter, then intra), quarters, direction, not AMP.
    PREDICTION_TYPE: 6,
    /// For a whole block, and for a part.
    MERGE: 2,
    MERGE_INDEX: 1,
    BIPRED: 3,
    REFERENCE_INDEX: 2,
    MVP_INDEX: 1,
    /// Above 0, 1, 2 and 4; for the first component, and after a first that is or is not zero.
    MVD: 3 * 4,
    /// By the neighbours' modes: the MPM flag, then the first three bins of the MPM index.
    LUMA_MODE: 4 * 4,
    CHROMA_MODE: 2,
    /// The IBC flag, by depth; then whether the vector is new, and whether it has a vertical part.
    COPY: 4 + 2,
    ROOT_CBF: 2,
    /// By depth, for intra, whole and partitioned blocks.
    TRANSFORM_SPLIT: 3 * 4,
    /// For intra, whole, rows and columns: quarters, then direction.
    TRANSFORM_SPLIT_KIND: 4 * 2,
    TRANSFORM_SPLIT_AGAIN: 2,
    QP_DELTA: 3,
    /// For intra and inter, whole and split, with and without chroma.
    LUMA_CBF: 2 * 2 * 2,
    CHROMA_CBF: 5,
    /// 24 bins over the sides of luma and 12 over those of chroma, for each axis.
    LAST_POSITION: 2 * (24 + 12),
    REGION: 4,
    CODED_GROUP: 4,
    /// Five classes of neighbours, in four bands of three luma sizes and three bands of chroma.
    /// All that for each of the two quantisers.
    SIGNIFICANT: 2 * (3 * 4 + 3) * 5,
    /// Six classes of neighbours, in four bands of luma and two of chroma.
    ABOVE_ONE: 6 * 6,
    ABOVE_TWO: 6 * 7,
    TRANSFORM_SKIP_FLAG: 2,
    /// By size, for inter and intra.
    OTHER_PAIR: 2 * 4,
    PAIR_INDEX: 2 * 4,
    /// For luma, and for chroma after no or some filtered plane.
    WIENER_PLANE: 3,
    WIENER_NEW_SET: 2,
    WIENER_CHOICE: 2,
    /// Five bins for near, middle, far and guiding taps.
    WIENER_VALUE: 4 * 5,
    /// By how many neighbours are filtered.
    WIENER_TILE: 3,
    /// For later bins, and the first without and with a new set; by whether it names the last set.
    WIENER_SET: 3 * 2,
    /// By depth, and by how many neighbours are copies.
    PICTURE_COPY_FLAG: 4 * 3,
    /// Is whole at 16x16 and at 8x8, quarters, direction; has a residual, if whole and if not.
    COPY_PARTITION: 4 + 2,
    /// For whole blocks, halves and quarters: is a candidate, then three bins of its index.
    COPY_CANDIDATE: 3 * 4,
    /// The vertical part is zero, is a candidate's, two bins of that index, its sign; the
    /// horizontal part is zero, its sign.
    COPY_VECTOR: 7,
    /// Ten bins of a prefix: for the vertical part, and the horizontal one with and without it.
    COPY_DISTANCE: 3 * 10,
    /// For intra and other blocks: luma by size, then each chroma plane by the plane before it.
    PALETTE_FLAG: 2 * (4 + 2 * 4),
    SAMPLES_FLAG: 2 * (4 + 2 * 4),
    /// For luma and chroma: by the row before, and by whether the guide repeats its row.
    PALETTE_ROW: 2 * 2 * 3,
    /// By patterns of neighbours: in luma, in chroma, with a guide, and in the first row.
    PALETTE_LEFT: 48 + 10 + 16 + 6,
    /// Eight patterns each of luma, of chroma, and with a guide.
    PALETTE_ABOVE: 3 * 8,
    /// For the same three: the learned colour, above right and above left, by whether left and
    /// above are alike.
    PALETTE_OTHER: 3 * 3 * 2,
    /// For luma and chroma: is new, then five bins of the prefix of its rank.
    PALETTE_RANK: 2 * 6,
    /// For intra and other blocks: is on, direction.
    SAMPLES_DPCM: 2 * 2,
    /// For luma and chroma: by how many neighbours have levels.
    SAMPLES_GROUP: 2 * 3,
    /// With and without DPCM, by three neighbours; then with a guide, by it and two neighbours.
    SAMPLES_NONZERO: 2 * 18 + 3 * 4,
    /// With and without DPCM, by the signs of two neighbours; then by those and the guide's.
    SAMPLES_SIGN: 2 * 9 + 2 * 3,
    /// By how the neighbours' magnitudes compare.
    SAMPLES_SAME: 4,
    /// Five bins of a prefix and two first bins of a suffix, for six classes of neighbours.
    SAMPLES_MAGNITUDE: 6 * 7,
}
