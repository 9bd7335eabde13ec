//! Distortion metrics: SAD, SSE and SATD. Sides are multiples of 4, up to 64.

#[cfg(target_arch = "x86_64")]
mod avx2;
pub(super) mod portable;
mod scalar;
#[cfg(test)]
mod tests;

use super::Kernels;
use crate::codec::picture::{Sample, Size, View};

impl Kernels {
    /// The sum of absolute differences.
    #[inline]
    pub fn sad<S: Sample>(self, a: View<S>, b: View<S>, size: Size) -> u32 {
        dispatch!(self, sad(a, b, size))
    }

    /// The SAD of each quarter of a square, in raster order.
    #[inline]
    pub fn quarter_sads<S: Sample>(self, a: View<S>, b: View<S>, side: usize) -> [u32; 4] {
        let half = side / 2;
        [(0, 0), (half, 0), (0, half), (half, half)]
            .map(|(x, y)| self.sad(a.at(x, y), b.at(x, y), Size::square(half)))
    }

    /// The sum of squared differences.
    #[inline]
    pub fn sse<S: Sample>(self, a: View<S>, b: View<S>, size: Size) -> u64 {
        dispatch!(self, sse(a, b, size))
    }

    /// The sum of absolute Hadamard-transformed differences, at twice the orthonormal
    /// scale. It uses 8x8 tiles where both sides allow, else 4x4.
    #[inline]
    pub fn satd<S: Sample>(self, a: View<S>, b: View<S>, size: Size, depth: u8) -> u32 {
        dispatch!(self, satd(a, b, size, depth))
    }
}
