//! Deblocking: a weak and a strong filter like HEVC's, and a wide one like VVC's long filter.
//! Each call takes 16 samples along an edge, as four segments.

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

/// The thresholds for four samples along an edge, each up to `105 << (depth - 8)`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct EdgeSegment {
    /// tC: how far the weak filter may move a sample. 0 turns all filters off.
    pub limit: i16,
    /// Beta: sides with more curvature (second difference) hold detail, and are left alone.
    pub flatness: i16,
    /// No other edge lies within 16 samples, so seven on each side may change instead of three.
    pub wide: bool,
}

/// For each sample of the wide filter: the mean's weight in 64ths, and the limit in halves of tC.
const WIDE_TAPS: [(i16, i16); 7] = [(59, 6), (50, 5), (41, 4), (32, 3), (23, 2), (14, 1), (5, 1)];

impl Kernels {
    /// `samples` starts 8 samples before the edge.
    #[inline]
    pub fn deblock_luma<S: Sample>(
        self,
        samples: ViewMut<S>,
        edge: Edge,
        segments: &[EdgeSegment; 4],
        depth: u8,
    ) {
        dispatch!(self, luma(samples, edge, segments, depth));
    }

    /// `samples` starts 2 samples before the edge. `limits` are as `EdgeSegment::limit`.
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
