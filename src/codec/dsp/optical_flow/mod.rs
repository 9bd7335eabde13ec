//! Bi-directional optical flow (VVC's BDOF): corrects a bi-prediction where its two halves show
//! that the true motion differs a little from their vectors.
//!
//! It works on the precise values of [`Kernels::interpolate_precise`], and reads nothing outside
//! the block. The reference is in plain loops that the compiler vectorises.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod scalar;
#[cfg(test)]
mod tests;

use self::scalar as portable;
use super::Kernels;
use crate::codec::picture::{View, ViewMut};

/// The side of a block.
pub const FLOW_BLOCK: usize = 16;
/// The side of the tiles that have a flow each.
const TILE: usize = 8;
/// Added to the squared gradients of a tile, so that the noise in a flat one moves nothing.
const DAMPING: i64 = 2560;
/// The flow in 32nds of a sample, less a quarter: a first-order correction overshoots.
const GAIN: i64 = 24;
const MAX_FLOW: i64 = 15;

impl Kernels {
    /// The SAD between the two halves of a block, with each difference divided by 16.
    #[inline]
    pub fn precise_sad(self, a: View<i16>, b: View<i16>) -> u32 {
        dispatch!(self, precise_sad(a, b))
    }

    /// Changes `a`, so that its mean with `b` is the corrected prediction.
    #[inline]
    pub fn optical_flow(self, a: ViewMut<i16>, b: View<i16>) {
        dispatch!(self, optical_flow(a, b));
    }
}

/// The flow that best explains a tile's differences `t` by its gradients `x` and `y` (Lucas-Kanade).
/// Takes the sums of `xx`, `yy`, `xy`, `xt` and `yt`.
#[inline(always)]
fn flow(sums: [i32; 5]) -> [i16; 2] {
    // Sixteenths keep the solution within 64 bits.
    let [xx, yy, xy, xt, yt] = sums.map(|sum| i64::from(sum >> 4));
    let (xx, yy) = (xx + DAMPING, yy + DAMPING);
    let solve = |part: i64| (GAIN * part / (xx * yy - xy * xy)).clamp(-MAX_FLOW, MAX_FLOW) as i16;
    [solve(xy * yt - yy * xt), solve(xy * xt - xx * yt)]
}
