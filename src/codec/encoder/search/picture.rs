//! The inputs that all rows of a picture's search share.

use super::lookahead_vectors::LookaheadVectors;
use super::qp_map::QpMap;
use super::repeats::Repeats;
use crate::codec::block::{Area, MIN_BLOCK_SIZE, Motion, MotionInputs, PictureSetup};
use crate::codec::encoder::presets::{ScreenSettings, SearchSettings};
use crate::codec::encoder::refresh::RefreshLimit;
use crate::codec::picture::{Picture, Sample, View};
use crate::codec::reconstruct::ReconInputs;
use crate::codec::syntax::Probabilities;

pub struct PictureSearch<'a> {
    pub setup: &'a PictureSetup,
    pub inputs: ReconInputs<'a>,
    pub motion: MotionInputs<'a>,
    pub settings: &'a SearchSettings,
    pub screen: &'a ScreenSettings,
    /// None for camera video.
    pub repeats: Option<&'a Repeats<'a>>,
    pub refresh: Option<RefreshLimit>,
    pub source: &'a Picture,
    pub lookahead_vectors: LookaheadVectors<'a>,
    /// Scales the costs below which the search stops early. The look-ahead sets it.
    pub early_exit_scale: f32,
    pub qp_map: QpMap<'a>,
    /// The CABAC probabilities at the start of each substream.
    pub start: &'a Probabilities,
}

impl<'a> PictureSearch<'a> {
    /// `area` is in the samples of `plane`.
    #[inline]
    pub fn source<S: Sample>(&self, plane: usize, area: Area) -> View<'a, S> {
        self.source.plane(plane).at(area.x as isize, area.y as isize)
    }

    /// Whether intra refresh lets `area` take `motion`.
    #[inline]
    pub fn allows(&self, area: Area, motion: Motion) -> bool {
        let references = self.setup.references.distances.len();
        self.refresh.is_none_or(|limit| limit.allows(area, motion, references))
    }

    /// The most matches of the hash search that `area` is compared with.
    #[inline]
    pub fn matches(&self, area: Area) -> usize {
        (self.screen.matches * MIN_BLOCK_SIZE / area.w).max(8)
    }

    /// The SATD of a prediction against the source.
    #[inline]
    pub fn satd<S: Sample>(&self, plane: usize, area: Area, prediction: View<S>) -> f32 {
        let (source, depth) = (self.source(plane, area), self.setup.format.depth);
        self.inputs.kernels.satd(source, prediction, area.size(), depth) as f32
    }
}
