//! Statistics from which the search for real time estimates costs, without coding anything.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod portable;
mod scalar;
#[cfg(test)]
mod tests;

use super::Kernels;
use crate::codec::picture::{Sample, Size, View};

/// The differences between two 16x16 blocks, for each of their four 8x8 tiles in raster order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TileErrors {
    pub squares: [i32; 4],
    pub sums: [i32; 4],
}

/// The structure tensor of each 8x8 tile of a 16x16 block, less its trace. It is made of the
/// differences along the two diagonals (the Roberts cross): `falling` to the right, and `rising`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Gradients {
    /// The sums of `falling * rising`.
    pub products: [i32; 4],
    /// The sums of `falling^2 - rising^2`.
    pub imbalances: [i32; 4],
}

impl Kernels {
    #[inline]
    pub fn tile_errors<S: Sample>(self, a: View<S>, b: View<S>) -> TileErrors {
        dispatch!(self, tile_errors(a, b))
    }

    /// Reads 17x17 samples.
    #[inline]
    pub fn gradients<S: Sample>(self, block: View<S>) -> Gradients {
        dispatch!(self, gradients(block))
    }

    /// Each coefficient's square times `scale` is its energy. Returns the sum of the energies, and
    /// that of the least of each and `least_bits` plus about its base-2 logarithm: the cost of
    /// either dropping or coding it. The number of coefficients is a multiple of 8.
    #[inline]
    pub fn coefficient_costs(self, coefficients: &[i16], scale: f32, least_bits: f32) -> [f32; 2] {
        let mut sums = [[0.0; 8]; 2];
        self.vectorised(
            #[inline(always)]
            || sums = scalar::coefficient_costs(coefficients, scale, least_bits),
        );
        sums.map(|lanes| lanes.iter().sum())
    }

    /// Asks the processor for the samples that lie two cache lines to the right of a block.
    #[inline]
    pub fn prefetch_ahead<S: Sample>(self, block: View<S>, size: Size) {
        dispatch!(self, prefetch_ahead(block, size));
    }
}
