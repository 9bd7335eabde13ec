//! The deblocking filters. Each call takes 16 samples along an edge, as four segments.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod portable;
mod scalar;
#[cfg(test)]
mod tests;

use super::Kernels;
use crate::codec::picture::{Sample, ViewMut};

/// The direction in which an edge runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Edge {
    Vertical,
    Horizontal,
}

/// The thresholds for four samples along an edge, at the picture's depth.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Segment {
    /// How far the weak filter may move a sample: up to `105 << (depth - 8)`. 0 turns all off.
    pub limit: i16,
    /// Sides that bend more than this hold detail, and are left alone: up to `105 << (depth - 8)`.
    pub flatness: i16,
    /// No other edge lies within 16 samples, so seven on each side may change instead of three.
    pub wide: bool,
}

/// The wide filter's weight of the middle, of 64, and its limit in halves of `Segment::limit`.
const WIDE_TAPS: [(i16, i16); 7] = [(59, 6), (50, 5), (41, 4), (32, 3), (23, 2), (14, 1), (5, 1)];

impl Kernels {
    /// `samples` starts 8 samples before the edge.
    #[inline]
    pub fn deblock_luma<S: Sample>(
        self,
        samples: ViewMut<S>,
        edge: Edge,
        segments: &[Segment; 4],
        depth: u8,
    ) {
        dispatch!(self, luma(samples, edge, segments, depth));
    }

    /// `samples` starts 2 samples before the edge. `limits` are as `Segment::limit`.
    #[inline]
    pub fn deblock_chroma<S: Sample>(
        self,
        samples: ViewMut<S>,
        edge: Edge,
        limits: [i16; 4],
        depth: u8,
    ) {
        dispatch!(self, chroma(samples, edge, limits, depth));
    }
}
