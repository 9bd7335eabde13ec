//! Pairs of a permutation and a transform, and the set that each kind of block chooses from.

use super::{PictureSetup, Shape};
use crate::codec::dsp::Basis::{self, Dct, Dst};
use crate::codec::dsp::Transform;
use crate::codec::picture::Size;
use crate::codec::tools::Tools;

/// A reordering of a residual's samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Permutation {
    Identity,
    MirrorColumns,
    MirrorRows,
    MirrorBoth,
    /// For square blocks.
    Transpose,
    /// Each row turns one sample further left than the row above, which straightens a diagonal.
    ShearLeft,
    ShearRight,
}

impl Permutation {
    pub fn inverse(self) -> Self {
        match self {
            Self::ShearLeft => Self::ShearRight,
            Self::ShearRight => Self::ShearLeft,
            own_inverse => own_inverse,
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
            Self::ShearLeft => {
                samples.chunks_exact_mut(w).enumerate().for_each(|(y, row)| row.rotate_left(y % w));
            }
            Self::ShearRight => {
                let rows = samples.chunks_exact_mut(w).enumerate();
                rows.for_each(|(y, row)| row.rotate_right(y % w));
            }
        }
    }
}

/// The encoder permutes, then transforms.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pair {
    pub permutation: Permutation,
    horizontal: Basis,
    vertical: Basis,
}

const fn pair(permutation: Permutation, horizontal: Basis, vertical: Basis) -> Pair {
    Pair { permutation, horizontal, vertical }
}

const DCT: Pair = pair(Permutation::Identity, Dct, Dct);
/// Suits a residual that grows away from the top left, as intra prediction leaves it.
const DST: Pair = pair(Permutation::Identity, Dst, Dst);
const DST_ACROSS: Pair = pair(Permutation::Identity, Dst, Dct);
const DST_DOWN: Pair = pair(Permutation::Identity, Dct, Dst);
const DST_TRANSPOSED: Pair = pair(Permutation::Transpose, Dst, Dct);
const DST_LEFTWARDS: Pair = pair(Permutation::MirrorColumns, Dst, Dst);
const DST_UPWARDS: Pair = pair(Permutation::MirrorRows, Dst, Dst);
const DST_BACKWARDS: Pair = pair(Permutation::MirrorBoth, Dst, Dst);
const SHEARED_LEFT: Pair = pair(Permutation::ShearLeft, Dct, Dct);
const SHEARED_RIGHT: Pair = pair(Permutation::ShearRight, Dct, Dct);

impl Pair {
    /// In place of an index into [`Self::set`]: the samples are quantised as they are.
    pub const UNTRANSFORMED: u8 = u8::MAX;

    /// The pairs that a transform block may use. The first is its default.
    #[inline]
    pub fn set(setup: &PictureSetup, shape: &Shape) -> &'static [Self] {
        let Size { w, h } = shape.size;
        let set: &[Self] = match (w.max(h), shape.intra) {
            _ if shape.plane > 0 || setup.lossless => &[DCT],
            (64, _) => &[DCT],
            (_, false) => &[DCT, DST, DST_LEFTWARDS, DST_UPWARDS, DST_BACKWARDS],
            (32, true) => &[DCT, DST, DST_ACROSS, DST_DOWN],
            _ if w != h => &[DST, DCT, DST_ACROSS, DST_DOWN, DST_LEFTWARDS, DST_UPWARDS],
            (4, true) => &[DST, DCT, DST_ACROSS, DST_TRANSPOSED, SHEARED_LEFT, SHEARED_RIGHT],
            _ => &[DST, DCT, DST_ACROSS, DST_TRANSPOSED, DST_LEFTWARDS, DST_UPWARDS],
        };
        if setup.tools.contains(Tools::TRANSFORM_PAIRS) { set } else { &set[..1] }
    }

    /// Whether a transform block may say that it is [`Self::UNTRANSFORMED`].
    #[inline]
    pub fn may_skip(setup: &PictureSetup, shape: &Shape) -> bool {
        setup.tools.contains(Tools::TRANSFORM_SKIP)
            && !setup.lossless
            && shape.plane == 0
            && shape.size.w.max(shape.size.h) <= 16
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
