//! Motion compensation (MC): sub-sample interpolation, and the average for bi-prediction.
//! Sides are multiples of 4, up to 64.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod portable;
mod scalar;
#[cfg(test)]
mod tests;

use super::Kernels;
use crate::codec::picture::{Sample, Size, View, ViewMut};

/// The intermediate depth of bi-prediction: *precise* values keep this many bits until they are
/// averaged. With one more, the filters' overshoot would not fit 16 bits.
const PRECISE_DEPTH: u8 = 13;

const LUMA_TAPS: [[i8; 8]; 4] = [
    [0, 0, 0, 64, 0, 0, 0, 0],
    [-1, 4, -10, 58, 17, -5, 1, 0],
    [-1, 4, -11, 40, 40, -11, 4, -1],
    [0, 1, -5, 17, 58, -10, 4, -1],
];

const CHROMA_TAPS: [[i8; 4]; 8] = [
    [0, 64, 0, 0],
    [-2, 58, 10, -2],
    [-4, 54, 16, -2],
    [-6, 46, 28, -4],
    [-4, 36, 36, -4],
    [-4, 28, 46, -6],
    [-2, 16, 54, -4],
    [-2, 10, 58, -2],
];

/// A position between samples, which picks the filter.
#[derive(Clone, Copy, Debug)]
pub enum Subsample {
    /// In quarters, with 8 taps.
    Luma { x: u8, y: u8 },
    /// In eighths, with 4 taps.
    Chroma { x: u8, y: u8 },
}

impl Subsample {
    /// How many samples the filter reads to the left of and above a block. It reads one more than
    /// that to the right and below.
    #[inline]
    pub fn reach(self) -> usize {
        match self {
            Self::Luma { .. } => 3,
            Self::Chroma { .. } => 1,
        }
    }
}

/// In all of these, `source` starts [`Subsample::reach`] samples above and to the left of the
/// block, and goes on for at least 32 samples past the last one that the filter needs.
impl Kernels {
    /// Interpolates a block, and rounds it to samples.
    #[inline]
    pub fn interpolate<S: Sample>(
        self,
        target: ViewMut<S>,
        source: View<S>,
        size: Size,
        at: Subsample,
        depth: u8,
    ) {
        dispatch!(self, interpolate(target, source, size, at, depth));
    }

    /// Interpolates a block for [`Self::average`], into rows of `size.w` values.
    #[inline]
    pub fn interpolate_precise<S: Sample>(
        self,
        target: &mut [i16],
        source: View<S>,
        size: Size,
        at: Subsample,
        depth: u8,
    ) {
        dispatch!(self, interpolate_precise(target, source, size, at, depth));
    }

    /// Rounds the mean of two precise predictions to samples.
    #[inline]
    pub fn average<S: Sample>(
        self,
        target: ViewMut<S>,
        a: &[i16],
        b: &[i16],
        size: Size,
        depth: u8,
    ) {
        dispatch!(self, average(target, a, b, size, depth));
    }

    /// The mean of two blocks of samples, rounded up. They may be of any width.
    #[inline]
    pub fn average_samples<S: Sample>(
        self,
        target: ViewMut<S>,
        a: View<S>,
        b: View<S>,
        size: Size,
    ) {
        dispatch!(self, average_samples(target, a, b, size));
    }

    /// The block may be of any width.
    #[inline]
    pub fn copy<S: Sample>(self, target: ViewMut<S>, source: View<S>, size: Size) {
        dispatch!(self, copy(target, source, size));
    }
}
