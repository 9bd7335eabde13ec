//! Intra prediction: planar, DC and angular with position-dependent prediction combination (PDPC),
//! and chroma from luma (CCLM). Sides are powers of two from 4 to 64, in a ratio of 2 at most.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod portable;
mod scalar;
#[cfg(test)]
mod tests;

use super::Kernels;
use crate::codec::picture::{Sample, Size, View, ViewMut};

/// The reference samples of a block. Both sides start with the corner, then hold `w + h` samples.
/// What lies beyond those never changes a prediction.
#[derive(Clone)]
pub struct Border {
    pub top: [i16; Self::LENGTH],
    pub left: [i16; Self::LENGTH],
}

impl Border {
    /// With room for vector loads past the end.
    pub const LENGTH: usize = 160;
    /// Copies of the last sample that must follow each side, for the outer filter taps.
    pub const PADDING: usize = 2;
}

/// A direction of prediction.
#[derive(Clone, Copy, Debug)]
pub struct Angle {
    /// Predict from the left side instead of the top.
    pub from_left: bool,
    /// 32nds of a sample along that side for each sample away from it: -32 to 32.
    pub slope: i32,
    /// Interpolate with a low-pass filter instead of a cubic one.
    pub smooth: bool,
}

/// The linear model of CCLM: chroma as `(luma * slope >> 8) + offset`, rounded and clipped.
#[derive(Clone, Copy, Debug)]
pub struct LumaModel {
    /// From -1024 to 1024.
    pub slope: i32,
    /// From -32767 to 32767.
    pub offset: i32,
    /// The chroma plane's subsampling.
    pub shifts: (usize, usize),
}

/// Four taps that sum to 64, for each 32nd of a sample: cubic, then low-pass.
static TAPS: [[[i16; 4]; 32]; 2] = {
    let mut taps = [[[0; 4]; 32]; 2];
    let mut phase = 0;
    while phase < 32 {
        // Catmull-Rom: the outer taps are -t(1-t)^2/2 and -t^2(1-t)/2.
        let (t, rest) = (phase as i32, 32 - phase as i32);
        let (before, after) = (-((t * rest * rest + 512) >> 10), -((t * t * rest + 512) >> 10));
        let next = (-3 * t * t * t + 128 * t * t + 1024 * t + 512) >> 10;
        taps[0][phase] =
            [before as i16, (64 - before - next - after) as i16, next as i16, after as i16];
        let half = (phase / 2) as i16;
        taps[1][phase] = [16 - half, 32 - half, 16 + half, half];
        phase += 1;
    }
    taps
};

/// A reference sample's weight in 64ths, at `distance` from it. A larger `scale` decays slower.
#[inline]
const fn pdpc_weight(distance: usize, scale: u32) -> i32 {
    let halvings = (2 * distance) >> scale;
    if halvings < 6 { 32 >> halvings } else { 0 }
}

/// From this distance on, [`pdpc_weight`] is 0 at every scale.
const PDPC_LENGTH: usize = 12;

/// [`pdpc_weight`] by scale and distance, with room for loads past the end.
static PDPC_WEIGHTS: [[i16; 68]; 3] = {
    let mut weights = [[0; 68]; 3];
    let mut index = 0;
    while index < 3 * PDPC_LENGTH {
        weights[index % 3][index / 3] = pdpc_weight(index / 3, index as u32 % 3) as i16;
        index += 1;
    }
    weights
};

/// The `scale` of [`pdpc_weight`] for modes without a slope.
#[inline]
fn pdpc_scale(size: Size) -> u32 {
    let (log2_w, log2_h) = size.log2();
    (log2_w + log2_h - 2) / 4
}

/// 512ths of a sample along the other side for each sample away from it, or 0 without a slope.
#[inline]
fn inverse_slope(slope: i32) -> usize {
    static INVERSES: [u16; 33] = {
        let mut inverses = [0; 33];
        let mut slope = 1;
        while slope <= 32 {
            inverses[slope] = ((16384 + slope / 2) / slope) as u16;
            slope += 1;
        }
        inverses
    };
    INVERSES[slope.unsigned_abs() as usize].into()
}

/// The `scale` of [`pdpc_weight`] for a positive slope, over `rows` away from the main side.
/// `None` if the line meets the other side too far away.
#[inline]
fn angular_pdpc_scale(slope: i32, rows: usize) -> Option<u32> {
    (rows.ilog2() + 8).checked_sub((3 * inverse_slope(slope) - 2).ilog2()).map(|scale| scale.min(2))
}

/// All predictions but CCLM include PDPC, which blends in the nearest reference samples.
impl Kernels {
    #[inline]
    pub fn planar<S: Sample>(self, target: ViewMut<S>, border: &Border, size: Size) {
        dispatch!(self, planar(target, border, size));
    }

    #[inline]
    pub fn dc<S: Sample>(self, target: ViewMut<S>, border: &Border, size: Size) {
        dispatch!(self, dc(target, border, size));
    }

    #[inline]
    pub fn angular<S: Sample>(
        self,
        target: ViewMut<S>,
        border: &Border,
        size: Size,
        angle: Angle,
        depth: u8,
    ) {
        dispatch!(self, angular(target, border, size, angle, depth));
    }

    /// Predicts chroma from the mean of the luma samples that each chroma sample covers.
    #[inline]
    pub fn chroma_from_luma<S: Sample>(
        self,
        target: ViewMut<S>,
        luma: View<S>,
        size: Size,
        model: LumaModel,
        depth: u8,
    ) {
        dispatch!(self, chroma_from_luma(target, luma, size, model, depth));
    }
}
