//! The inputs that all rows of a picture's search share.

use super::qp_map::QpMap;
use crate::codec::block::{Area, MotionInputs, PictureSetup};
use crate::codec::encoder::presets::SearchLimits;
use crate::codec::picture::{Picture, Sample, View};
use crate::codec::reconstruct::ReconInputs;
use crate::codec::syntax::Probabilities;

/// All that the search of one picture reads.
pub struct Job<'a> {
    pub setup: &'a PictureSetup,
    pub inputs: ReconInputs<'a>,
    pub motion: MotionInputs<'a>,
    pub limits: &'a SearchLimits,
    pub source: &'a Picture,
    /// The look-ahead's vectors, as in `LayerSource::motion`.
    pub hints: &'a [Vec<(i16, i16)>],
    /// As in `LayerSource::thrift`.
    pub thrift: f32,
    pub quantisers: QpMap<'a>,
    pub start: &'a Probabilities,
}

impl<'a> Job<'a> {
    /// `area` is in the samples of `plane`.
    #[inline]
    pub fn source<S: Sample>(&self, plane: usize, area: Area) -> View<'a, S> {
        self.source.plane(plane).at(area.x as isize, area.y as isize)
    }

    /// The Hadamard distance of a prediction from the source.
    #[inline]
    pub fn satd<S: Sample>(&self, plane: usize, area: Area, prediction: View<S>) -> f32 {
        let (source, depth) = (self.source(plane, area), self.setup.format.depth);
        self.inputs.kernels.satd(source, prediction, area.size(), depth) as f32
    }
}
