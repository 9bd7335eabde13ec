//! The contexts of the arithmetic coder.

use std::ops::Range;

/// A context's initial probability of a 1 in 256ths, then its fast and slow rates as shifts, 2 to 9.
pub type Start = (u8, u8, u8);

/// The contexts of one syntax element.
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
    /// By what lies below, by depth and by how many neighbours are deeper; then one for overhangs.
    SPLIT: 4 * 3 * 3 + 1,
    /// By what lies below, by depth and by how many neighbours are skipped.
    SKIP: 3 * 4 * 3,
    /// Intra; whole, if inter; whole, if intra; quarters; direction; symmetric.
    PREDICTION_TYPE: 6,
    /// For a whole block, and for a part.
    MERGE: 2,
    MERGE_INDEX: 1,
    TWO_REFERENCES: 3,
    REFERENCE_INDEX: 2,
    PREDICTOR: 1,
    /// Above 0, 1, 2 and 4; for the first component, and after a first that is or is not zero.
    VECTOR_DIFFERENCE: 3 * 4,
    /// By the kind of neighbours: in the list, then the first three bins of the index.
    LUMA_MODE: 4 * 4,
    CHROMA_MODE: 2,
    /// The flag, by depth; then whether the offset is new, and whether it leaves the row.
    COPY: 4 + 2,
    HAS_RESIDUAL: 2,
    /// By depth, for intra, whole and partitioned blocks.
    TRANSFORM_CUT: 3 * 4,
    /// For intra, whole, rows and columns: quarters, then direction.
    TRANSFORM_CUT_KIND: 4 * 2,
    TRANSFORM_DEEPER: 2,
    QP_CHANGE: 3,
    /// For intra and inter, whole and cut, with and without chroma.
    LUMA_CODED: 2 * 2 * 2,
    CHROMA_CODED: 5,
    /// 24 bins over the sides of luma and 12 over those of chroma, for each axis.
    LAST_POSITION: 2 * (24 + 12),
    LARGE_REGION: 4,
    GROUP: 4,
    /// Five classes of neighbours, in four bands of three luma sizes and three bands of chroma.
    /// All that for each of the two quantisers.
    SIGNIFICANT: 2 * (3 * 4 + 3) * 5,
    /// Six classes of neighbours, in four bands of luma and two of chroma.
    ABOVE_ONE: 6 * 6,
    ABOVE_TWO: 6 * 7,
    UNTRANSFORMED: 2,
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
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lean_context_model_is_kept() {
        let limits = [
            (CHROMA_CODED, 5),
            (PREDICTION_TYPE, 6),
            (MERGE_INDEX, 1),
            (TWO_REFERENCES, 3),
            (REFERENCE_INDEX, 2),
            (ABOVE_ONE, 36),
            (ABOVE_TWO, 42),
            (GROUP, 4),
        ];
        for (contexts, limit) in limits {
            assert!(contexts.count <= limit, "{contexts:?} is over {limit}");
        }
    }
}
