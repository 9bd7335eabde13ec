//! Transform pairs: a permutation of the residual with a DCT-II or DST-VII in each direction. They
//! do the job of VVC's multiple transform selection (MTS) and AV1's flipped ADST.

use super::{residual::TxShape, setup::PictureSetup};
use crate::codec::dsp::Basis::{self, Dct, Dst};
use crate::codec::dsp::Transform;
use crate::codec::picture::Size;
use crate::codec::tools::Tools;

/// A reordering of a residual's samples. Each is its own inverse.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Permutation {
    Identity,
    MirrorColumns,
    MirrorRows,
    MirrorBoth,
    /// For square blocks.
    Transpose,
}

impl Permutation {
    /// The index to which [`Self::apply`] moves the first sample, then the steps in that index for
    /// one sample to the right and one down.
    #[inline]
    pub fn strides(self, size: Size) -> [isize; 3] {
        let (w, area) = (size.w as isize, size.area() as isize);
        match self {
            Self::Identity => [0, 1, w],
            Self::MirrorColumns => [w - 1, -1, w],
            Self::MirrorRows => [area - w, 1, -w],
            Self::MirrorBoth => [area - 1, -1, -w],
            Self::Transpose => [0, w, 1],
        }
    }

    pub fn apply(self, samples: &mut [i16], size: Size) {
        let (samples, Size { w, h }) = (&mut samples[..size.area()], size);
        match self {
            Self::Identity => {}
            Self::MirrorColumns => samples.chunks_exact_mut(w).for_each(<[i16]>::reverse),
            Self::MirrorRows => {
                let (upper, lower) = samples.split_at_mut(size.area() / 2);
                let rows = upper.chunks_exact_mut(w).zip(lower.rchunks_exact_mut(w));
                rows.for_each(|(upper, lower)| upper.swap_with_slice(lower));
            }
            Self::MirrorBoth => samples.reverse(),
            Self::Transpose => {
                (0..h).for_each(|y| (0..y).for_each(|x| samples.swap(y * w + x, x * w + y)));
            }
        }
    }
}

/// The encoder permutes, then transforms.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TransformPair {
    pub permutation: Permutation,
    horizontal: Basis,
    vertical: Basis,
}

const fn pair(permutation: Permutation, horizontal: Basis, vertical: Basis) -> TransformPair {
    TransformPair { permutation, horizontal, vertical }
}

/// Names the pairs that the sets are chosen from.
macro_rules! candidates {
    ($($(#[$doc:meta])* $name:ident: $permutation:ident, $horizontal:ident, $vertical:ident;)*) => {
        $(
            $(#[$doc])*
            #[allow(dead_code, reason = "no set may have chosen it")]
            const $name: TransformPair = pair(Permutation::$permutation, $horizontal, $vertical);
        )*

        #[cfg(feature = "training")]
        pub fn named_pairs() -> impl Iterator<Item = (&'static str, TransformPair)> {
            [$((stringify!($name), $name)),*].into_iter()
        }
    };
}

candidates! {
    /// Suits a residual whose energy is spread evenly. The others are named for where it peaks.
    DCT: Identity, Dct, Dct;
    /// Suits the residual of intra prediction, which grows away from the border.
    BOTTOM_RIGHT: Identity, Dst, Dst;
    RIGHT: Identity, Dst, Dct;
    BOTTOM: Transpose, Dst, Dct;
    BOTTOM_LEFT: MirrorColumns, Dst, Dst;
    TOP_RIGHT: MirrorRows, Dst, Dst;
    TOP_LEFT: MirrorBoth, Dst, Dst;
    LEFT: MirrorColumns, Dst, Dct;
    TOP: MirrorRows, Dct, Dst;
}

/// For inter and intra luma, and for a longer side of 4, 8, 16 and 32: the most used pair first.
pub type PairSets = [[&'static [TransformPair]; 4]; 2];

/// As `strata-train pairs` chose them.
const SETS: PairSets = [
    [
        &[DCT, BOTTOM_RIGHT, TOP_RIGHT, TOP_LEFT, BOTTOM_LEFT, BOTTOM],
        &[DCT, BOTTOM_RIGHT, RIGHT, BOTTOM_LEFT, BOTTOM, TOP_RIGHT],
        &[DCT, BOTTOM_RIGHT, TOP_LEFT, RIGHT, BOTTOM, BOTTOM_LEFT],
        &[DCT, BOTTOM_RIGHT, BOTTOM_LEFT, RIGHT, TOP_LEFT, BOTTOM],
    ],
    [
        &[BOTTOM_RIGHT, DCT, RIGHT, BOTTOM_LEFT, TOP_RIGHT, BOTTOM],
        &[BOTTOM_RIGHT, DCT, RIGHT, BOTTOM, BOTTOM_LEFT, TOP_RIGHT],
        &[BOTTOM_RIGHT, DCT, RIGHT, BOTTOM, TOP_RIGHT, BOTTOM_LEFT],
        &[DCT, BOTTOM_RIGHT, RIGHT, BOTTOM, TOP_RIGHT, BOTTOM_LEFT],
    ],
];

/// Stands in for `SETS` while sets are being chosen.
#[cfg(feature = "training")]
pub static SETS_ON_TRIAL: std::sync::RwLock<PairSets> = std::sync::RwLock::new(SETS);

impl TransformPair {
    /// The number of candidates, which training starts from. The format's sets have six.
    pub const MAX_SET_LEN: usize = 9;

    /// The pairs that a transform block may use. The first is its default.
    #[inline]
    pub fn set(setup: &PictureSetup, shape: &TxShape) -> &'static [Self] {
        #[cfg(not(feature = "training"))]
        let sets = &SETS;
        #[cfg(feature = "training")]
        let sets = SETS_ON_TRIAL.read().unwrap_or_else(std::sync::PoisonError::into_inner);
        match sets[usize::from(shape.intra)].get(shape.size_class()) {
            Some(set) if shape.plane == 0 && setup.tools.contains(Tools::TRANSFORM_PAIRS) => set,
            Some(set) if shape.plane == 0 => &set[..1],
            _ => &[DCT],
        }
    }

    /// Whether a transform block sends the rank of its pair by how well it joins its neighbours,
    /// instead of its index.
    #[inline]
    pub fn is_inferred(setup: &PictureSetup, shape: &TxShape) -> bool {
        shape.intra
            && setup.tools.contains(Tools::PAIR_INFERENCE)
            && Self::set(setup, shape).len() > 1
    }

    /// The pair for a block of `size`. A block that is not square swaps the bases to transpose.
    #[inline]
    pub fn for_size(self, size: Size) -> Self {
        match self.permutation {
            Permutation::Transpose if size.w != size.h => {
                pair(Permutation::Identity, self.vertical, self.horizontal)
            }
            _ => self,
        }
    }

    /// Whether a transform block has a transform skip flag.
    #[inline]
    pub fn allows_transform_skip(setup: &PictureSetup, shape: &TxShape) -> bool {
        setup.tools.contains(Tools::TRANSFORM_SKIP)
            && !setup.lossless
            && !setup.has_screen_tool(Tools::SKIP_CODING)
            && shape.plane == 0
            && shape.size.w.max(shape.size.h) <= 16
    }

    /// The pair without its permutation, and the strides that read its output as if permuted.
    #[inline]
    pub fn without_permutation(self, size: Size) -> (Self, [isize; 3]) {
        (Self { permutation: Permutation::Identity, ..self }, self.permutation.strides(size))
    }

    #[inline]
    pub fn permutes(self) -> bool {
        self.permutation != Permutation::Identity
    }

    #[inline]
    pub fn transform(self, size: Size) -> Transform {
        Transform { size, horizontal: self.horizontal, vertical: self.vertical }
    }
}

#[cfg(test)]
mod tests {
    use super::Permutation::*;
    use super::*;

    #[test]
    fn each_permutation_moves_samples_as_its_name_says_and_is_its_own_inverse() {
        let second_rows = [
            (Identity, [4, 5, 6, 7]),
            (MirrorColumns, [7, 6, 5, 4]),
            (MirrorRows, [8, 9, 10, 11]),
            (MirrorBoth, [11, 10, 9, 8]),
            (Transpose, [1, 5, 9, 13]),
        ];
        for (permutation, second_row) in second_rows {
            let original: [i16; 16] = std::array::from_fn(|index| index as i16);
            let mut samples = original;
            permutation.apply(&mut samples, Size::square(4));
            assert_eq!(samples[4..8], second_row, "{permutation:?}");
            let [first, right, down] = permutation.strides(Size::square(4));
            let place = |index: isize| (first + index % 4 * right + index / 4 * down) as usize;
            assert_eq!(std::array::from_fn(|index| samples[place(index as isize)]), original);
            permutation.apply(&mut samples, Size::square(4));
            assert_eq!(samples, original, "{permutation:?}");
        }
    }
}
