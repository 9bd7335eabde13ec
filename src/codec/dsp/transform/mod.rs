//! Residuals and their forward and inverse DCT-II and DST-VII. Sides are powers of two, 4 to 64.
//!
//! A residual is `size.h` rows of `size.w` values. Its coefficients are rows of `size.w` values
//! too, but cut to [`MAX_FREQUENCIES`] each way, at `2^(15 - depth) / sqrt(w h)` times the
//! orthonormal scale. Each pass saturates to 16 bits, and no sum can pass 31.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod bases;
mod portable;
mod scalar;
#[cfg(test)]
mod tests;

use super::Kernels;
use crate::codec::picture::{Sample, Size, View, ViewMut};
pub use bases::Basis;

/// High-frequency zero-out: a side of 64 keeps only its lower half of frequencies.
pub const MAX_FREQUENCIES: usize = 32;

#[derive(Clone, Copy, Debug)]
pub struct Transform {
    pub size: Size,
    pub horizontal: Basis,
    pub vertical: Basis,
}

impl Transform {
    /// The size of the block of coefficients.
    #[inline]
    pub fn frequencies(&self) -> Size {
        Size::new(self.size.w.min(MAX_FREQUENCIES), self.size.h.min(MAX_FREQUENCIES))
    }

    /// The shifts after the horizontal pass and after the vertical one, which comes second.
    #[inline]
    fn forward_shifts(&self, depth: u8) -> (u32, u32) {
        let (log2_w, log2_h) = self.size.log2();
        // The first pass leaves a bit spare, so that two of its results can be added in 16 bits.
        (log2_w + u32::from(depth) - 5, log2_h + 8)
    }

    /// The shifts after the vertical pass and after the horizontal one, which comes second.
    #[inline]
    fn inverse_shifts(depth: u8) -> (u32, u32) {
        (10, 23 - u32::from(depth))
    }
}

impl Kernels {
    /// Writes `source - prediction`, and returns the sum of its squares.
    #[inline]
    pub fn subtract<S: Sample>(
        self,
        residual: &mut [i16],
        source: View<S>,
        prediction: View<S>,
        size: Size,
    ) -> u64 {
        dispatch!(self, subtract(residual, source, prediction, size))
    }

    /// Adds any 16-bit residual to a prediction, and clips.
    #[inline]
    pub fn add_residual<S: Sample>(
        self,
        target: ViewMut<S>,
        residual: &[i16],
        size: Size,
        depth: u8,
    ) {
        dispatch!(self, add_residual(target, residual, size, depth));
    }

    /// `residual` must be a difference of samples.
    #[inline]
    pub fn forward(
        self,
        coefficients: &mut [i16],
        residual: &[i16],
        transform: Transform,
        depth: u8,
    ) {
        dispatch!(self, forward(coefficients, residual, transform, depth));
    }

    /// Only the top-left `extent` of the coefficients is read, in multiples of 4: the
    /// coefficient groups beyond it are empty and cost nothing.
    #[inline]
    pub fn inverse(
        self,
        residual: &mut [i16],
        coefficients: &[i16],
        extent: Size,
        transform: Transform,
        depth: u8,
    ) {
        dispatch!(self, inverse(residual, coefficients, extent, transform, depth));
    }
}
