//! Scans, step sizes and dequantisation, for one 4x4 coefficient group at a time.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod portable;
mod scalar;
#[cfg(test)]
mod tests;

use super::Kernels;
use crate::codec::picture::{Size, View, ViewMut};

/// The 16 values of a 4x4 group, in scan order.
pub type CoefficientGroup = [i16; 16];

/// The order of the groups in a block, and of the positions in a group.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Scan {
    #[default]
    Diagonal,
    Horizontal,
    Vertical,
}

impl Scan {
    /// `4 y + x` of each position of a group, in scan order.
    #[inline]
    pub const fn positions(self) -> &'static [u8; 16] {
        match self {
            Self::Diagonal => &[0, 4, 1, 8, 5, 2, 12, 9, 6, 3, 13, 10, 7, 14, 11, 15],
            Self::Horizontal => &[0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15],
            Self::Vertical => &[0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15],
        }
    }
}

/// The quantiser's step size, in 256ths of a coefficient.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QuantStep {
    /// From 256 to 2^23.
    scale: u32,
    /// Any larger level saturates anyway, and would overflow the product.
    largest_level: u32,
}

impl QuantStep {
    /// Levels are the values themselves.
    pub const ONE: Self = Self::from_exponent(0);

    /// `2^(exponent / 6)`, for exponents up to 90.
    const fn from_exponent(exponent: u32) -> Self {
        let scale = [256, 287, 323, 362, 406, 456][exponent as usize % 6] << (exponent / 6);
        Self { scale, largest_level: 1 << (15 - exponent / 6) }
    }

    /// The step doubles every 6 of `qp` (0 to 63), and is one 8-bit sample value at 4.
    #[inline]
    pub fn new(qp: u8, size: Size) -> Self {
        Self::from_exponent(u32::from(qp) + 38 - 3 * size.area().ilog2())
    }

    /// For TCQ, whose two quantisers each use every second step. Two of these steps are a little
    /// more than a plain step, for about the same error.
    #[inline]
    pub fn for_tcq(qp: u8, size: Size) -> Self {
        Self::from_exponent((u32::from(qp) + 33).saturating_sub(3 * size.area().ilog2()))
    }

    /// `level` steps over `2^shift`, rounded. It saturates at 4095, the range of any residual.
    #[inline(always)]
    pub fn scale(self, level: i16, shift: u32) -> i16 {
        let product = u32::from(level.unsigned_abs()).min(self.largest_level) * self.scale;
        ((product + (128 << shift)) >> (8 + shift)).min(4095) as i16 * level.signum()
    }

    /// In coefficients.
    #[inline]
    pub fn size(self) -> f32 {
        self.scale as f32 / 256.0
    }
}

impl Kernels {
    /// Bit `8 y + x` is set for each group (x, y) that holds a magnitude of `threshold` or more.
    /// `size` is at most 32x32, and `threshold` at least 1. Magnitudes saturate at 32767.
    #[inline]
    pub fn significant_groups(self, coefficients: &[i16], size: Size, threshold: i16) -> u64 {
        dispatch!(self, significant_groups(coefficients, size, threshold))
    }

    /// Puts a group in scan order.
    #[inline]
    pub fn scan_group(self, coefficients: View<i16>, scan: Scan) -> CoefficientGroup {
        dispatch!(self, scan_group(coefficients, scan))
    }

    /// The magnitudes of a scanned group times `inverse_step`, unrounded, and a mask with a bit for
    /// each that is `threshold` or more.
    #[inline]
    pub fn measure_in_steps(
        self,
        group: &CoefficientGroup,
        inverse_step: f32,
        threshold: f32,
    ) -> ([f32; 16], u16) {
        dispatch!(self, measure_in_steps(group, inverse_step, threshold))
    }

    /// Dequantises a group's levels and undoes its scan, all 16 at once.
    #[inline]
    pub fn place_group(
        self,
        coefficients: ViewMut<i16>,
        levels: &CoefficientGroup,
        scan: Scan,
        step: QuantStep,
    ) {
        dispatch!(self, place_group(coefficients, levels, scan, step));
    }
}
