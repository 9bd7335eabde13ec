//! A viewer's limits, and the layers that are within them.

use super::MAX_TEMPORAL_LAYERS;
use super::description::Ratio;
use super::key_header::SequenceHeader;
use super::operating_point::{LayerSet, OperatingPoint};

/// What a viewer can take. The default is everything.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LayerLimits {
    /// The highest index into the ladder.
    pub layer: Option<usize>,
    pub temporal_layer: Option<u8>,
    /// In luma samples.
    pub width: Option<usize>,
    /// In luma samples.
    pub height: Option<usize>,
    /// Bits per sample.
    pub depth: Option<u32>,
    /// Has no effect on a stream that states no frame rate.
    pub frame_rate: Option<Ratio>,
    /// Layers that are ruled out for any other reason.
    pub excluded: LayerSet,
}

impl LayerLimits {
    pub fn layers(&self, header: &SequenceHeader) -> LayerSet {
        let fits = |&index: &usize| {
            let format = header.layers[index].format;
            self.layer.is_none_or(|limit| index <= limit)
                && self.width.is_none_or(|limit| format.width <= limit)
                && self.height.is_none_or(|limit| format.height <= limit)
                && self.depth.is_none_or(|limit| u32::from(format.depth) <= limit)
        };
        (0..header.layers.len()).filter(fits).collect::<LayerSet>().without(self.excluded)
    }

    /// The highest temporal layer within all limits, if any is.
    pub fn temporal_layer(&self, header: &SequenceHeader) -> Option<u8> {
        let highest = self.temporal_layer.unwrap_or(MAX_TEMPORAL_LAYERS);
        (0..header.temporal_layers).rfind(|&index| {
            let too_fast = |limit| header.frame_rate(index).exceeds(limit);
            index <= highest && !self.frame_rate.is_some_and(too_fast)
        })
    }

    /// Whether anything in `present` is within the limits.
    pub fn can_be_met(&self, header: &SequenceHeader, present: OperatingPoint) -> bool {
        !self.layers(header).intersection(present.layers).is_empty()
            && self.temporal_layer(header).is_some()
    }
}
